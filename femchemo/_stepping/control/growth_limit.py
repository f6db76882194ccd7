"""Keeps steps short enough for an outbreak to grow from a tiny seed at its true rate."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from femchemo._operators.small_growth import SmallGrowth
from femchemo._stepping.schemes.state import State
from femchemo._stepping.schemes.stepper import Stepper

# The rate is computed anew after this many steps.
_MAX_AGE = 32
# It is also after the time of so many longest steps, or of fewer if the formulas depend on t.
_MAX_SPAN, _MAX_SPAN_WITH_TIME = 3.5, 0.5
# The local error of a small value, relative to itself, may be this many tolerances.
_TOLERANCE_FACTOR = 4.0
# Beyond this product of step and rate, no scheme follows the growth at all.
_MAX_GROWTH = 0.5


class GrowthLimit:
    """For u' = r u the relative local error is C (r tau)^(p + 1), which bounds tau."""

    STORED: ClassVar = {"own": "estimate"}

    def __init__(self, state: State, max_step: float) -> None:
        self._state, self._growth = state, SmallGrowth(state.system)
        self._span = max_step * (_MAX_SPAN_WITH_TIME if state.system.depends_on_time else _MAX_SPAN)
        self.expire()

    def expire(self) -> None:
        self.estimate = [0.0, _MAX_AGE, 0.0]  # the rate r, its age in steps, and its time

    def update(self, t: float, sizes: Sequence[float]) -> None:
        """Called before each step."""
        rate, age, taken = self.estimate
        if age >= _MAX_AGE or t - taken > self._span:
            self.estimate = [self._growth.fastest(t, self._state.fields, np.array(sizes)), 0, t]
        else:
            self.estimate = [rate, age + 1, taken]

    def max_step(self, stepper: Stepper) -> float:
        rate, allowed = self.estimate[0], _TOLERANCE_FACTOR * self._state.time.tolerance
        growth = min((allowed / stepper.error_constant) ** (1 / (stepper.order + 1)), _MAX_GROWTH)
        return growth / rate if rate > 0 else math.inf
