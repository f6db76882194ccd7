"""Estimates the error that the mesh leaves in each field which diffuses or drifts."""

import json
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.trees import ONE
from femchemo._mesh.interpolation_error import Differences, differences, scale, typical
from femchemo._operators.evaluation import Evaluation
from femchemo._operators.flux_errors import FluxErrors
from femchemo._operators.form.edges import weight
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


def field_differences(state: State, row: int) -> Differences:
    """Where a conductivity jumps, a field has a kink and its flux has none. So for the errors, the
    edges are weighted by the conductivity, if the flux has a single scalar one."""
    system = state.system

    def weighted_by(k: Any) -> Differences:
        weights = system.formulas.edge_data.matrix(weight(k))
        return differences(weights, system.unknowns.mass, system.mesh.dimension, state.fields[row])

    k, *others = set(system.equations[row].transport.conductivities) or [ONE]
    if others or k is ONE or isinstance(k, tuple):
        return weighted_by(ONE)
    return weighted_by(ONE)._replace(errors=weighted_by(k).errors)


def carrying_speed(state: State, row: int, t: float, own: Differences | None = None) -> float:
    """How fast the drift carries a profile, which moves at |du/dt| / |grad u|.

    That counts as far as the transport causes it, what is gained ahead is lost behind, and the cell
    Péclet number is above 1. It does not if the velocity depends on the field, as in a shock or
    a chemotactic band, which is sharpened as fast as it is smeared.
    """
    system, equation = state.system, state.system.equations[row]
    drifts = equation.transport.drifts
    nonlinear = any(drift.factors or equation.name in drift.speed.names for drift in drifts)
    if not (equation.evolves and drifts) or nonlinear or system.feeds_back(row):
        return 0.0
    own, mass = own or field_differences(state, row), system.unknowns.mass
    rates = system.present_rates(t, state.fields)[row]
    trees = [system.reactions[row], state.dispersion.own_diffusion(row)]
    reaction, d = system.at(t, state.fields).on_unknowns(trees)
    changes = mass * np.minimum(np.abs(rates), np.abs(rates - reaction))
    moved = 2 * min(changes[rates > 0].sum(), changes[rates < 0].sum())
    slopes = mass * own.jumps / np.sqrt(own.h2)
    peclet = moved / ((slopes * d / np.sqrt(own.h2)).sum() + 1e-300)
    speed = moved / (slopes.sum() + 1e-300) * np.clip(peclet - 1, 0, 1)
    # What flows in through a boundary is carried only until it has crossed the domain.
    limit = system.mesh.diagonal / state.time.end if system.is_open(row) else math.inf
    return float(min(speed, limit))


class SpatialError:
    """The estimate is e (1 + n + s), relative to the field's range.

    e is the typical interpolation error. A wave's rate of decay is wrong by about e, so n is the
    number of e-folds by which diffusion has lowered the range. The drift adds to a profile's
    squared width in proportion to s, the sum of SMEARING e over the cells that it has carried the
    profile. The error of a nonlinear flux takes the place of e (1 + n) if it is larger. An error
    that falls faster than 1 / sqrt(t) is that of rough data, and counts only at the end.
    """

    STORED: ClassVar = {
        "errors": "_last_errors",
        "first_scales": "_first_scales",
        "smeared": "_smeared",
        "largest": "_largest",
    }

    def __init__(self, state: State) -> None:
        self._state, self._system, count = state, state.system, len(state.fields)
        self._flux_errors = FluxErrors(state.system)
        # The last errors are kept times sqrt(t).
        self._last_errors, self._smeared = np.full(count, np.inf), np.zeros(count)
        self._first_scales = [*map(scale, state.fields)]
        self._largest = "{}"

    @property
    def largest(self) -> dict[str, Any]:
        """The largest estimate after the very first steps, with its field, time and point."""
        return json.loads(self._largest)

    def estimate(self, t: float, interval: float, fields: Mapping[int, Differences]) -> str | None:
        """The last one was this `interval` ago. Returns a warning if the error is too large."""
        state, system, found = self._state, self._system, []
        values = system.at(t, state.fields)
        for row, of_flux, cancellation in self._flux_errors(t, state.fields):
            (d,) = values.on_unknowns([state.dispersion.own_diffusion(row)])
            size, errors = scale(state.fields[row]), self._nodal_errors(row, d, values, fields)
            worst = int(errors.argmax())
            e, h2 = min(typical(errors, system.unknowns.mass) / size, 1), fields[row].h2[worst]
            diffused = 8 * errors[worst] / size * d[worst] * t / h2
            n = np.clip(math.log(self._first_scales[row] / size), 0, diffused)
            error = max(e * (1 + n) * cancellation, of_flux)
            lasts = error * math.sqrt(t) >= self._last_errors[row] or t >= state.time.end

            on_edge = e / system.mesh.dimension
            cells = carrying_speed(state, row, t, fields[row]) * interval / math.sqrt(h2)
            self._smeared[row] += SMEARING * on_edge * cells
            self._last_errors[row] = error * math.sqrt(t)
            found.append((min(float(error * lasts + on_edge * self._smeared[row]), 1), row, worst))
        return self._record(t, *max(found)) if found else None

    def _nodal_errors(
        self, row: int, d: Floats, values: Evaluation, fields: Mapping[int, Differences]
    ) -> Floats:
        """A field's own interpolation error, and what those of its signals make of it.

        Where the flux d grad u + c grad v is balanced, an error in v is one in u, times c / d. At a
        node with Dirichlet values the equation gives the Laplacian, as -R / d.
        """
        system, errors = self._system, fields[row].errors.copy()
        fixed, singular = system.boundaries[row].fixed, system.equations[row].transport.singular
        for (follower, signal), taxis in self._state.dispersion.diffusion.items():
            if follower == row != signal and not singular:
                (c,) = values.on_unknowns([taxis])
                errors += np.abs(c) * fields[signal].errors / np.where(d > 0, d, np.inf)
        (reaction,) = values.at_nodes([system.reactions[row]], system.unknowns.nodes[fixed])
        laplacian = np.nan_to_num(np.abs(reaction) / d[fixed], posinf=0)
        errors[fixed] = fields[row].h2[fixed] / 8 * laplacian
        if system.manufactured:  # its slope at a wall is data, and would pass for curvature
            errors[system.unknowns.of_node[system.mesh.outer_facets]] = 0
        if system.has_central_slope(row):
            return 4 * errors  # nothing damps a ripple, so its whole height counts
        return errors * _SINGULAR_SHARE if singular and singular.varying - {"t"} else errors

    def _record(self, t: float, error: float, row: int, unknown: int) -> str | None:
        system, mesh, time = self._system, self._system.mesh, self._state.time
        name, node = system.names[row], int(system.unknowns.nodes[unknown])
        if error > self.largest.get("value", -1) and t >= min(time.longest_step, time.end):
            point = mesh.points[node].tolist()
            self._largest = json.dumps({"value": error, "field": name, "t": t, "point": point})
        if not error > _MAX_ERROR:
            return None
        return (
            f"The field {name} is not resolved at t = {t:.6g}, {mesh.describe_node(node)}: the "
            f"mesh leaves an estimated error of {error:.0%} of its range. "
            f"{self._other_remedy(row, unknown) or finer_mesh(error / _MAX_ERROR)}"
        )

    def _other_remedy(self, row: int, unknown: int) -> str | None:
        """For an error that may come from the equations, and then grows on a finer mesh."""
        system, name, state = self._system, self._system.names[row], self._state
        if system.has_central_slope(row):
            return "Its slope is taken centrally. Add some diffusion or, if it has some, refine."
        fixed = {k for k, boundary in enumerate(system.boundaries) if unknown in boundary.fixed}
        if row in fixed or system.unknowns.nodes[unknown] not in system.mesh.outer_facets:
            return None
        if not system.laplacians[row] and any(
            (row, k) in state.dispersion.diffusion for k in fixed
        ):
            return f"Another field in its flux has boundary values there. Give {name} values too."
        piles_up = unknown == state.fields[row].argmax() and system.equations[row].transport.drifts
        if piles_up and system.is_open(row):
            return (
                f"Its drift runs into a closed wall there. If {name} should leave, add a line such "
                f'as "outflow({name}) on right". If not, use a finer mesh.'
            )
        return None
