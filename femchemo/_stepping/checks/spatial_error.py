"""Estimates the error that the mesh leaves in each field which diffuses or drifts."""

import json
import math
from typing import Any, ClassVar

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.conductivities import Conductivity
from femchemo._formulas.trees import ONE, ZERO
from femchemo._mesh.interpolation_error import InterpolationError, scale
from femchemo._operators.evaluation import Evaluation
from femchemo._operators.form.edges import weight
from femchemo._operators.form.flux_errors import cancellation, flux_error
from femchemo._stepping.schemes.state import State

_MAX_ERROR = 0.08
# The paper's flux is exact for a density that varies as the square of its signal. If the signal is
# made of fields, and so is judged itself, only this fraction of the density's error counts.
_SINGULAR_SHARE = 0.25
# For each cell that the drift carries it, a profile with the interpolation error e loses this many
# times e² of its height. That is the third-order numerical diffusion of the limiter.
SMEARING = 60.0


def finer_mesh(excess: float) -> str:
    """The remedy for an error of second order that is so many times its limit."""
    factor = math.ceil(3 * math.sqrt(excess))
    return f"Use a mesh at least {factor} times finer, or mesh.adapt with a lower tolerance."


class SpatialError:
    """The estimate is e (1 + n + s), relative to the field's range.

    e is the typical interpolation error. A wave's rate of decay is wrong by about e, so n is the
    number of e-folds by which diffusion has lowered the range. The drift adds to a profile's
    squared width in proportion to s, the sum of SMEARING e over the cells that it has carried the
    profile. The `flux_error` takes the place of e (1 + n) if it is larger. An error that falls
    faster than 1 / sqrt(t) is that of rough data, and counts only at the end.
    """

    STORED: ClassVar = {
        "errors": "_last_errors",
        "scales": "_last_scales",
        "first_scales": "_first_scales",
        "smeared": "_smeared",
        "largest": "_stored_largest",
    }

    def __init__(self, state: State) -> None:
        self._state, self._system = state, state.system
        system, count = state.system, len(state.fields)
        self._rows = [
            row for row, each in enumerate(system.equations) if each.transport.conductivities
        ]
        self._last_errors, self._smeared = np.full(count, np.inf), np.zeros(count)
        self._first_scales, self._last_scales = np.array([[*map(scale, state.fields)]] * 2)
        self._interpolations: dict[Conductivity, InterpolationError] = {}
        self.largest: dict[str, Any] = {}

    def interpolation(self, *conductivities: Conductivity) -> InterpolationError:
        """Where a conductivity jumps, a field has a kink and its flux has none. So if a flux has
        one scalar conductivity, the edges are weighted by that."""
        k, *others = set(conductivities) or [ONE]
        k, system = ONE if others or isinstance(k, tuple) else k, self._system
        if k not in self._interpolations:
            weights = system.formulas.edge_data.matrix(weight(k))
            self._interpolations[k] = InterpolationError(
                weights, system.unknowns.mass, system.mesh.dimension
            )
        return self._interpolations[k]

    @property
    def _stored_largest(self) -> str:
        return json.dumps(self.largest)

    @_stored_largest.setter
    def _stored_largest(self, text: str) -> None:
        self.largest = json.loads(text)

    def estimate(self, t: float, interval: float, values: Evaluation) -> str | None:
        """The last one was this `interval` ago. Returns a warning if the error is too large."""
        system, end, mesh, found = self._system, self._state.time.end, self.interpolation(), []
        for row in self._rows:
            now, errors = scale(self._state.fields[row]), self._nodal_errors(row, values)
            e, worst = mesh.typical(errors), int(errors.argmax())
            diffused = 8 * errors[worst] / mesh.h2[worst] * self._diffusion(row, values)[worst] * t
            n = np.clip(math.log(self._first_scales[row] / now), 0, diffused)
            # The error on an edge is that in a cell over the dimension.
            on_edge = e / system.mesh.dimension
            cells = self.speed(row, t, values) * interval / math.sqrt(mesh.h2[worst])
            added = SMEARING * on_edge * cells
            if added and not self._is_open(row):
                # A front or a shock that keeps its height is sharpened as fast as it is smeared.
                added = np.clip(math.log(self._last_scales[row] / now) / on_edge, 0, added)
            self._smeared[row] += added
            flux = system.equations[row].transport, system.fields[row], system.graph, values
            error = max(e * (1 + n) * cancellation(*flux), flux_error(*flux))
            lasts = error * error * t >= self._last_errors[row] or t >= end
            self._last_errors[row], self._last_scales[row] = error * error * t, now
            total = on_edge * self._smeared[row] + error * lasts
            found.append((float(total), row, worst))
        return self._record(t, *max(found)) if found else None

    def speed(self, row: int, t: float, values: Evaluation) -> float:
        """How fast the drift carries a profile, which moves at |du/dt| / |grad u|.

        That counts as far as the transport causes it, what is gained ahead is lost behind, and the
        cell Péclet number is above 1. It does not if the profile is held together by its own
        signal.
        """
        system, mesh = self._system, self.interpolation()
        equation = system.equations[row]
        if not (equation.evolves and equation.transport.drifts) or system.feeds_back(row):
            return 0.0
        rates, (reaction,) = self._state.rates(t)[row], values.on_unknowns([system.reactions[row]])
        changes = mesh.mass * np.minimum(np.abs(rates), np.abs(rates - reaction))
        moved = 2 * min(changes[rates > 0].sum(), changes[rates < 0].sum())
        h = np.sqrt(mesh.h2)
        slopes = mesh.mass * mesh.jumps(self._state.fields[row]) / h
        peclet = moved / ((slopes * self._diffusion(row, values) / h).sum() + 1e-300)
        speed = moved / (slopes.sum() + 1e-300) * np.clip(peclet - 1, 0, 1)
        # What flows in through a boundary is carried only until it has crossed the domain.
        path = system.mesh.diagonal if self._is_open(row) else math.inf
        return float(min(speed, path / self._state.time.end))

    def _nodal_errors(self, row: int, values: Evaluation) -> Floats:
        """A field's own interpolation error, and what those of its signals make of it.

        Where the flux D_uu grad u + D_uv grad v is balanced, an error in v is one in u, times
        D_uv / D_uu. At a node with Dirichlet values the equation gives the Laplacian, as -R / D_uu.
        """
        system, fields, fixed = self._system, self._state.fields, self._system.boundaries[row].fixed
        u, d = fields[row], self._diffusion(row, values)
        singular = (transport := system.equations[row].transport).singular
        errors = np.nan_to_num(self.interpolation(*transport.conductivities).at_nodes(u))
        for (follower, signal), taxis in self._state.dispersion.diffusion.items():
            if follower == row != signal and not singular:
                gain = np.nan_to_num(np.abs(values.on_unknowns([taxis])[0]) / d, posinf=0)
                errors += gain * self.interpolation().at_nodes(fields[signal])
        if len(fixed):
            (reaction,) = values.at_nodes([system.reactions[row]], system.unknowns.nodes[fixed])
            laplacian = np.abs(reaction) / d[fixed]
            errors[fixed] = self.interpolation().h2[fixed] / 8 * np.nan_to_num(laplacian, posinf=0)
        share = _SINGULAR_SHARE if singular and singular.varying - {"t"} else 1
        return np.minimum(share * errors / scale(u), 1)

    def _diffusion(self, row: int, values: Evaluation) -> Floats:
        return values.on_unknowns([self._state.dispersion.diffusion.get((row, row), ZERO)])[0]

    def _is_open(self, row: int) -> bool:
        field = self._system.model.fields[self._system.names[row]]
        return bool(field.dirichlet or field.flux)

    def _record(self, t: float, error: float, row: int, unknown: int) -> str | None:
        system, mesh, error = self._system, self._system.mesh, min(error, 1.0)
        name, node = system.names[row], int(system.unknowns.nodes[unknown])
        time = self._state.time
        if error > self.largest.get("value", -1) and t >= min(time.longest_step, time.end):
            point = mesh.points[node].tolist()
            self.largest = {"value": error, "field": name, "t": t, "point": point}
        if not error > _MAX_ERROR:
            return None
        warning = (
            f"The field {name} is not resolved at t = {t:.6g}, {mesh.describe_node(node)}: the "
            f"mesh leaves an estimated error of {error:.0%} of its range. "
            f"{finer_mesh(error / _MAX_ERROR)}"
        )
        fed = self._is_open(row) and system.equations[row].transport.drifts
        if fed and node in mesh.outer_facets and unknown not in system.boundaries[row].fixed:
            warning += (
                f" If its drift runs into a closed wall there, and {name} should leave, add a line "
                f'such as "outflow({name}) on right".'
            )
        return warning
