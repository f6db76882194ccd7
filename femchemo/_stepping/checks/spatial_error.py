"""Estimates the error that the mesh leaves in each field which diffuses or drifts."""

import json
import math
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import call, maximum
from femchemo._formulas.trees import ONE, ZERO
from femchemo._mesh.interpolation_error import InterpolationError, scale
from femchemo._operators.evaluation import Evaluation
from femchemo._operators.form.edges import at_i, at_j, difference, midpoint, weight
from femchemo._operators.form.fluxes import conductance
from femchemo._stepping.schemes.state import State

# A run warns if the estimate is above this at its end, or for the second fraction of its time.
_MAX_ERROR, _LASTING = 0.08, 0.05
# The paper's flux is exact for a density that varies as the square of its signal. If the signal is
# the density's own, and so is judged too, only this fraction of the density's error counts.
_SINGULAR_SHARE = 0.25
# A flux below this fraction of the diffusive exchange is at rest, and its error is harmless.
_AT_REST = 0.1
# For each cell that the drift carries it, a profile with the interpolation error e loses this many
# times e² of its height. That is the third-order numerical diffusion of the limiter.
SMEARING = 60.0


def finer_mesh(factor: float) -> str:
    return f"Use a mesh at least {factor:.2g} times finer, or mesh.adapt with a lower tolerance."


class SpatialError:
    """The estimate is e (1 + n + s), relative to the field's range.

    e is the typical interpolation error. One that is falling is that of rough data, and counts only
    at the end. A wave's rate of decay is wrong by about e, so n is the number of e-folds by which
    diffusion has lowered the range. The drift adds to a profile's squared width in proportion to s,
    the sum of SMEARING e over the cells that it has carried the profile.
    """

    STORED: ClassVar = {
        "t": "_last_time",
        "errors": "_last_errors",
        "scales": "_last_scales",
        "first_scales": "_first_scales",
        "smeared": "_smeared",
        "unresolved": "_unresolved_for",
        "largest": "_stored_largest",
    }

    def __init__(self, state: State, warnings: dict[str, str]) -> None:
        self._state, self._system, self._warnings = state, state.system, warnings
        system, count = state.system, len(state.fields)
        self._rows = [row for row, equation in enumerate(system.equations) if equation.flux]
        self._last_time, self._last_errors = 0.0, np.full(count, np.inf)
        self._first_scales, self._last_scales = np.array([[*map(scale, state.fields)]] * 2)
        self._smeared, self._unresolved_for = np.zeros((2, count))
        self.largest: dict[str, Any] = {}

    @cached_property
    def interpolation(self) -> InterpolationError:
        system = self._system
        weights = system.formulas.edge_data.matrix(weight())
        return InterpolationError(weights, system.unknowns.mass, system.mesh.dimension)

    @property
    def _stored_largest(self) -> str:
        return json.dumps(self.largest)

    @_stored_largest.setter
    def _stored_largest(self, text: str) -> None:
        self.largest = json.loads(text)

    def estimate(self, t: float, values: Evaluation) -> None:
        interval, end, mesh = t - self._last_time, self._state.time.end, self.interpolation
        for row in self._rows:
            now, errors = scale(self._state.fields[row]), self._nodal_errors(row, values)
            e, worst = mesh.typical(errors), int(errors.argmax())
            diffused = 8 * errors[worst] / mesh.h2[worst] * self._diffusion(row, values)[worst] * t
            n = np.clip(math.log(self._first_scales[row] / now), 0, diffused)
            # The error on an edge is that in a cell over the dimension.
            on_edge = e / self._system.mesh.dimension
            added = SMEARING * on_edge * self.cells_per_time(row, t, values) * interval
            if added and not self._is_open(row):
                # A front or a shock that keeps its height is sharpened as fast as it is smeared.
                added = np.clip(math.log(self._last_scales[row] / now) / on_edge, 0, added)
            self._smeared[row] += added
            total = on_edge * self._smeared[row]
            if e >= self._last_errors[row] or t >= end:
                total += e * (1 + n) * self._cancellation(row, values)
            total = max(total, self._singular_flux_error(row, values))
            self._last_errors[row], self._last_scales[row] = e, now
            self._unresolved_for[row] += interval * (total > _MAX_ERROR)
            lasting = t >= end or self._unresolved_for[row] > _LASTING * end
            self._record(total, row, t, worst, lasting)
        self._last_time = t

    def cells_per_time(self, row: int, t: float, values: Evaluation) -> float:
        """How fast the drift carries a profile, which moves at |du/dt| / (h |grad u|).

        That counts where the transport causes it, and at a cell Péclet number above 1.
        """
        system, mesh = self._system, self.interpolation
        if row not in system.evolving or not system.equations[row].transport.drifts:
            return 0.0
        rates, (reaction,) = self._state.rates(t)[row], values.on_unknowns([system.reactions[row]])
        moved = (mesh.mass * np.minimum(np.abs(rates), np.abs(rates - reaction))).sum()
        jumps = mesh.mass * mesh.jumps(self._state.fields[row])
        peclet = moved / ((jumps * self._diffusion(row, values) / mesh.h2).sum() + 1e-300)
        speed = moved / (jumps.sum() + 1e-300) * np.clip(peclet - 1, 0, 1)
        # What flows in through a boundary is carried only until it has crossed the domain.
        cells = system.mesh.diagonal / system.mesh.spacing if self._is_open(row) else math.inf
        return float(min(speed, cells / self._state.time.end))

    def _nodal_errors(self, row: int, values: Evaluation) -> Floats:
        """At a node with Dirichlet values the equation itself gives the Laplacian, as -R / d."""
        system, u, fixed = self._system, self._state.fields[row], self._system.boundaries[row].fixed
        errors = self.interpolation.at_nodes(u)
        if len(fixed):
            (reaction,) = values.at_nodes([system.reactions[row]], system.unknowns.nodes[fixed])
            laplacian = np.abs(reaction) / self._diffusion(row, values)[fixed]
            on_boundary = self.interpolation.h2[fixed] / 8 * laplacian / scale(u)
            errors[fixed] = np.minimum(np.nan_to_num(on_boundary, posinf=0), 1)
        own_signal = system.equations[row].transport.singular and system.feeds_back(row)
        return errors * _SINGULAR_SHARE if own_signal else errors

    def _cancellation(self, row: int, values: Evaluation) -> float:
        """Anisotropic diffusion has conductances of both signs, whose errors do not cancel.

        The factor is the ratio of the energy norms of u with |d_ij| and with d_ij.
        """
        system, transport = self._system, self._system.equations[row].transport
        if not any(isinstance(conductivity, tuple) for conductivity in transport.diffusion):
            return 1.0
        jump = difference(system.fields[row])
        (energy,) = values.on_edges([conductance(transport) * jump * jump], system.graph)
        return math.sqrt(np.abs(energy).sum() / energy.sum()) if energy.sum() > 0 else 1.0

    def _singular_flux_error(self, row: int, values: Evaluation) -> float:
        """The paper's flux is too large by the factor sinh(p) / p, where p = log(a_j / a_i).

        This is its relative excess, over all edges.
        """
        system, transport = self._system, self._system.equations[row].transport
        if not (a := transport.singular):
            return 0.0
        u, d, ratio = system.fields[row], abs(conductance(transport)), at_j(a) / at_i(a)
        flux = d * abs(at_j(u) / ratio - at_i(u) * ratio)
        factor = (ratio - 1 / ratio) / (2 * call("log", ratio))
        trees = [flux, flux / maximum(ONE, factor), d * midpoint(u)]
        found, true, exchange = (each.sum() for each in values.on_edges(trees, system.graph))
        return float((found - true) / (true + _AT_REST * exchange + 1e-300))

    def _diffusion(self, row: int, values: Evaluation) -> Floats:
        return values.on_unknowns([self._state.dispersion.diffusion.get((row, row), ZERO)])[0]

    def _is_open(self, row: int) -> bool:
        field = self._system.model.fields[self._system.names[row]]
        return bool(field.dirichlet or field.flux)

    def _record(self, error: float, row: int, t: float, unknown: int, lasting: bool) -> None:
        system, mesh = self._system, self._system.mesh
        name, node = system.names[row], int(system.unknowns.nodes[unknown])
        if error > self.largest.get("value", -1):
            point = mesh.points[node].tolist()
            self.largest = {"value": float(error), "field": name, "t": t, "point": point}
        if lasting and error > _MAX_ERROR and "resolution" not in self._warnings:
            warning = (
                f"The field {name} is not resolved at t = {t:.6g}, {mesh.describe_node(node)}: the "
                f"mesh leaves an estimated error of {min(error, 1):.0%} of its range. "
                f"{finer_mesh(2 * math.sqrt(min(error, 1) / _MAX_ERROR))}"
            )
            at_wall = node in mesh.outer_facets and unknown not in system.boundaries[row].fixed
            if at_wall and system.equations[row].transport.drifts and self._is_open(row):
                warning += (
                    f" There its drift runs into a closed wall. If {name} should leave, add a line "
                    f'such as "outflow({name}) on right".'
                )
            self._warnings["resolution"] = warning
