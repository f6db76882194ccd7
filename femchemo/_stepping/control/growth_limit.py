"""Keeps steps short enough for small disturbances to grow, and small values to decay, on time.

An error that is measured against a field's largest value does not see these.
"""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._operators.evaluation import Evaluation
from femchemo._operators.form.edges import weight
from femchemo._operators.local_dispersion import spread_over
from femchemo._stepping.schemes.state import LOW, State
from femchemo._stepping.schemes.stepper import Stepper

# A value or a disturbance below this fraction of its field's size is small.
_SMALL = 0.05
# The rate is computed anew after this many steps.
_MAX_AGE = 32
# It is also after the time of so many longest steps, or of fewer if the formulas depend on t.
_MAX_SPAN, _MAX_SPAN_WITH_TIME = 3.5, 0.5
# The local error of a small value, relative to itself, may be this many tolerances.
_TOLERANCE_FACTOR = 4.0
# Beyond this product of step and rate, no scheme follows the growth at all.
_MAX_GROWTH = 0.5


class GrowthLimit:
    """For u' = r u the relative local error is C |r tau|^(p + 1), which bounds tau."""

    STORED: ClassVar = {"own": "estimate"}

    def __init__(self, state: State) -> None:
        self._state, self._system = state, state.system
        self._dispersion = state.dispersion
        span = _MAX_SPAN_WITH_TIME if self._system.depends_on_time else _MAX_SPAN
        self._span = span * state.time.longest_step
        self._rows = [row for block in state.dispersion.blocks for row in block.tolist()]
        self.expire()

    def expire(self) -> None:
        self.estimate = [0.0, _MAX_AGE, 0.0]  # the rate |r|, its age in steps, and its time

    def update(self, t: float, sizes: Sequence[float]) -> None:
        """Called before each step."""
        rate, age, taken = self.estimate
        if age >= _MAX_AGE or t - taken > self._span:
            self.estimate = [self.rate(t, np.array(sizes)), 0, t]
        else:
            self.estimate = [rate, age + 1, taken]

    def max_step(self, stepper: Stepper) -> float:
        rate, allowed = self.estimate[0], _TOLERANCE_FACTOR * self._state.time.tolerance
        growth = min((allowed / stepper.error_constant) ** (1 / (stepper.order + 1)), _MAX_GROWTH)
        return growth / rate if rate > 0 else math.inf

    def rate(self, t: float, sizes: Floats) -> float:
        """The fastest growth of a disturbance, or decay of a small value that may grow again.

        Growth is sought at nodes all over the mesh, and where small values grow fastest.
        """
        if not self._rows:
            return 0.0
        system, fields = self._system, self._state.fields
        state, decay = system.at(t, fields), 0.0
        places = spread_over(range(system.unknowns.size), max(map(len, self._dispersion.blocks)))
        rows = [row for row in self._rows if self._state.accepted[row][LOW] < _SMALL * sizes[row]]
        small = {row: (fields[row] > 0) & (fields[row] < _SMALL * sizes[row]) for row in rows}
        reactions = state.on_unknowns([system.reactions[row] for row in rows])
        for row, reaction in zip(rows, reactions, strict=True):
            places.append(int(np.where(small[row], reaction / fields[row], -np.inf).argmax()))
        if regrowing := {row: r for row, r in self._dispersion.amplified.items() if row in rows}:
            net, linear = system.present_rates(t, fields), state.on_unknowns([*regrowing.values()])
            for row, rate in zip(regrowing, linear, strict=True):
                # A value that sources or neighbours hold up does not decay, whatever its own rate.
                falling = -np.maximum(rate, net[row] / fields[row])
                decay = max(decay, falling.max(where=small[row], initial=0))
        return max(self._growth(state, np.unique(places), sizes), float(decay))

    def _growth(self, state: Evaluation, places: Ints, sizes: Floats) -> float:
        """The largest |lambda| among the growing eigenvalues of the reactions at these unknowns.

        Inside a front or a peak, a disturbance diffuses away before it can grow. So an eigenvalue
        counts only if one also grows when each field decays at the rate d / l². Here l is the
        distance over which the field changes by a small part of its size, at its slope or its
        curvature there.
        """
        system, dispersion, fields = self._system, self._dispersion, self._state.fields
        J, present = dispersion.matrices(dispersion.jacobian, state, places), fields[:, places] != 0
        # An exact equilibrium has no disturbance to grow from, and neither has a Dirichlet value.
        J[~np.any(state.at_nodes(system.reactions, system.unknowns.nodes[places]), axis=0)] = 0
        for row, boundary in enumerate(system.boundaries):
            J[np.isin(places, boundary.fixed), row] = 0
        leading = np.array(
            [dispersion.leading_eigenvalues(J, present, b) for b in dispersion.blocks]
        )
        if not (rates := np.abs(leading) * (leading.real * self._state.time.end > 1)).any():
            return 0.0
        D = dispersion.matrices(dispersion.diffusion, state, places)
        edges = system.formulas.edge_data.matrix(weight())[places].tocoo()
        for row in system.evolving:
            jumps = (fields[row, edges.col] - fields[row, places[edges.row]]) / (
                _SMALL * sizes[row]
            )
            slope, curvature = (
                np.abs(np.bincount(edges.row, edges.data * jumps**power, len(places)))
                for power in (2, 1)
            )
            J[:, row, row] -= D[:, row, row] * (slope + curvature) / system.unknowns.mass[places]
        damped = np.array(
            [dispersion.leading_eigenvalues(J, present, b) for b in dispersion.blocks]
        )
        return float((rates * (damped.real > 0)).max())
