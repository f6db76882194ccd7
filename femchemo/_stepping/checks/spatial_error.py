"""Estimates the error that the mesh leaves in each field which diffuses or drifts."""

import json
import math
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

# A run warns of an estimate above this.
_MAX_ERROR = 0.1
# The paper's flux is exact for a density that varies as the square of its signal, so only this
# fraction of that density's interpolation error counts.
_SINGULAR_SHARE = 0.4
# For each cell that the drift carries it, a profile loses this many times the square of its
# interpolation error on an edge. That is the third-order numerical diffusion of the limiter.
_SMEARING = 60.0
_AT_REST = 0.1


def finer_mesh(factor: float) -> str:
    """The remedy for an error that a mesh so many times finer brings down to a few percent."""
    return f"Use a mesh at least {factor:.2g} times finer, or mesh.adapt with a lower tolerance."


class SpatialError:
    """The estimate is e (1 + n) + s, relative to the field's range.

    e is the typical interpolation error. A wave's rate of decay is wrong by about e, so n counts
    the e-folds by which diffusion has lowered the range. s is the numerical diffusion of the drift,
    summed over the run. An error that is falling is that of rough data, and counts only at the end.
    """

    STORED: ClassVar = {
        "t": "_last_time",
        "errors": "_last_errors",
        "scales": "_largest_scales",
        "smeared": "_smeared",
        "largest": "_stored_largest",
    }

    def __init__(self, state: State, warnings: dict[str, str]) -> None:
        self._state, self._system, self._warnings = state, state.system, warnings
        system, count = state.system, len(state.fields)
        self._rows = [row for row, equation in enumerate(system.equations) if equation.flux]
        weights = system.formulas.edge_data.matrix(weight())
        self.interpolation = InterpolationError(
            weights, system.unknowns.mass, system.mesh.dimension
        )
        self._last_time, self._last_errors = 0.0, np.full(count, np.inf)
        self._largest_scales, self._smeared = np.array([*map(scale, state.fields)]), np.zeros(count)
        self.largest: dict[str, Any] = {}

    @property
    def _stored_largest(self) -> str:
        return json.dumps(self.largest)

    @_stored_largest.setter
    def _stored_largest(self, text: str) -> None:
        self.largest = json.loads(text)

    def estimate(self, t: float, values: Evaluation) -> None:
        for row in self._rows:
            u, errors = self._state.fields[row], self._nodal_errors(row, values)
            e, worst = self.interpolation.typical(errors), int(errors.argmax())
            self._largest_scales[row] = max(self._largest_scales[row], scale(u))
            decay = math.log(self._largest_scales[row] / scale(u))
            d = self._diffusion(row, values)[worst]
            by_diffusion = min(decay, 8 * errors[worst] * d * t / self.interpolation.h2[worst])
            self._smeared[row] += self.smearing_rate(row, t) * (t - self._last_time)
            # A front or a shock that keeps its height is sharpened as fast as it is smeared.
            smeared = self._smeared[row] if self._is_open(row) else min(self._smeared[row], decay)
            lasting = e >= self._last_errors[row] or t >= self._state.time.end
            total = e * (1 + by_diffusion) * self._cancellation(row, values) * lasting + smeared
            self._record(total + self._singular_flux_error(row, values), row, t, worst)
            self._last_errors[row] = e
        self._last_time = t

    def smearing_rate(self, row: int, t: float) -> float:
        """The growth of s in a unit of time.

        A profile moves over |du/dt| / (h |grad u|) cells in that time. That counts where the
        transport causes it, and at a cell Péclet number above 1.
        """
        system, interpolation, fields = self._system, self.interpolation, self._state.fields
        if row not in system.evolving or not system.equations[row].transport.drifts:
            return 0.0
        rates, values = self._state.rates(t), system.at(t, fields)
        (reaction,) = values.on_unknowns([system.reactions[row]])
        moving = np.minimum(np.abs(rates[row]), np.abs(rates[row] - reaction))
        jumps = interpolation.mass * interpolation.jumps(fields[row])
        speed = (interpolation.mass * moving).sum() / (jumps.sum() + 1e-300)
        d_over_h2 = (jumps * self._diffusion(row, values) / interpolation.h2).sum()
        peclet = speed * jumps.sum() / (d_over_h2 + 1e-300)
        e = interpolation.typical(interpolation.at_nodes(fields[row])) / system.mesh.dimension
        # What flows in through a boundary is smeared only until it has crossed the domain.
        cells = system.mesh.diagonal / system.mesh.spacing if self._is_open(row) else math.inf
        speed = min(speed, cells / self._state.time.end)
        return float(_SMEARING * e**2 * speed * np.clip(peclet - 1, 0, 1))

    def _nodal_errors(self, row: int, values: Evaluation) -> Floats:
        """At a node with Dirichlet values the equation itself gives the Laplacian, as -R / d."""
        system, u, fixed = self._system, self._state.fields[row], self._system.boundaries[row].fixed
        errors = self.interpolation.at_nodes(u)
        if len(fixed):
            (reaction,) = values.at_nodes([system.reactions[row]], system.unknowns.nodes[fixed])
            laplacian = np.abs(reaction) / self._diffusion(row, values)[fixed]
            on_boundary = self.interpolation.h2[fixed] / 8 * laplacian / scale(u)
            errors[fixed] = np.minimum(np.nan_to_num(on_boundary, posinf=0), 1)
        return errors * _SINGULAR_SHARE if system.equations[row].transport.singular else errors

    def _cancellation(self, row: int, values: Evaluation) -> float:
        """Anisotropic diffusion makes conductances of both signs, whose errors do not cancel."""
        system, transport = self._system, self._system.equations[row].transport
        if not any(isinstance(conductivity, tuple) for conductivity in transport.diffusion):
            return 1.0
        jump = difference(system.fields[row])
        (energy,) = values.on_edges([conductance(transport) * jump * jump], system.graph)
        return float(np.abs(energy).sum() / energy.sum()) if energy.sum() > 0 else 1.0

    def _singular_flux_error(self, row: int, values: Evaluation) -> float:
        """The paper's flux is too large by the factor sinh(p) / p, where p = log(a_j / a_i).

        This is its excess over all edges. A flux far below the diffusive exchange is at rest.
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

    def _record(self, error: float, row: int, t: float, unknown: int) -> None:
        system, mesh = self._system, self._system.mesh
        name, node = system.names[row], int(system.unknowns.nodes[unknown])
        if error > self.largest.get("value", -1):
            point = mesh.points[node].tolist()
            self.largest = {"value": float(error), "field": name, "t": t, "point": point}
        if error > _MAX_ERROR and "resolution" not in self._warnings:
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
