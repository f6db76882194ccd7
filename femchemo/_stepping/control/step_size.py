"""The size of each step: fixed, or chosen under a tolerance."""

import math
from typing import ClassVar

import numpy as np

from femchemo._stepping.schemes.state import HIGH, LOW, State
from femchemo._stepping.schemes.stepper import Stepper

# Aiming below the tolerance saves more rejected steps than it adds accepted ones.
_SAFETY = 0.85
# Bounds on the ratio of two steps. Adams-Bashforth stays stable while a step at most doubles.
_MAX_RATIO, _MAX_MULTISTEP_RATIO = 5.0, 2.0
_MIN_RATIO, _MIN_RATIO_AFTER_REJECTION = 0.5, 0.1
# The PI controller's exponents of this error and of the last, times the order + 1.
_PI_EXPONENTS, _MIN_LAST_ERROR = (0.7, 0.3), 1e-3
# A step below this fraction of the time so far is lost in round-off.
_MIN_STEP = 1e-13
# A fraction of the longest step.
_FIRST_STEP = 1e-3
# The error's variation must be within this many tolerances of the field's range, so that a faint
# pattern grows at the right rate. That range counts as at least the second fraction of its size.
_RANGE_FACTOR, _MIN_RANGE = 10.0, 1e-7
# A field that is filling up from zero counts as at least this fraction of its expected size.
_FILLING_SIZE = 1e-3
# A signed field may fade into the round-off of its terms, so it keeps this fraction of its peak. A
# density does not, since an infection can come back from any level.
_FADED_SIZE = 1e-7
# A prediction may be negative by this many tolerances. Negative edge weights make it undershoot as
# much in many short steps as in one long one.
_UNDERSHOOT_FACTOR = 100.0


class FixedSteps:
    """Times are `origin + count * step`, so that round-off does not pile up."""

    STORED: ClassVar = {"origin": "origin", "count": "count"}

    def __init__(self, step: float) -> None:
        self.step = step
        self.origin, self.count = 0.0, 0

    def take(self, t: float, target: float) -> tuple[float, float]:
        """The step and the time after it. Only a target between two steps shortens one."""
        self.count += 1
        after = self.origin + self.count * self.step
        if abs(after - target) <= 1e-9 * self.step + 1e-11 * target:
            return self.step, target
        if after < target:
            return self.step, after
        self.origin, self.count = target, 0
        return target - t, target


class AutomaticSteps:
    """Keeps each field's local error, in the maximum norm, within the tolerance times its `scales`.

    The next step follows from a PI controller (Gustafsson, 1991), which keeps it steady where
    stability limits it: tau_next = tau * safety * error^(-0.7 / k) * last_error^(0.3 / k), where k
    is the order + 1.
    """

    STORED: ClassVar = {
        "wish": "next_step",
        "last_error": "last_error",
        "expected": "expected",
        "scales": "scales",
    }

    def __init__(self, state: State) -> None:
        self.state, self.tolerance = state, state.time.tolerance
        self.max_step, self.expected = state.time.longest_step, list(state.expected)
        self.scales: list[float] = np.abs(state.fields).max(axis=1).tolist()
        # Short enough to damp rough data. The first error estimate may shorten it further.
        bound = max((solver.laplacian.bound for solver in state.solvers if solver), default=0.0)
        self.next_step = 1 / max(bound, 1 / (_FIRST_STEP * self.max_step))
        self.last_error = 1.0

    def propose(
        self, stepper: Stepper, t: float, target: float, limit: float
    ) -> tuple[float, float, bool]:
        """The step, the time after it, and whether steps of that size are likely to recur."""
        step = max(min(self.next_step, self.max_step, limit), self.min_step(t))
        step, left = stepper.economical_step(t, step), target - t
        if left <= step * (1 + 1e-9):
            return left, target, False
        if stepper.is_multistep and left < 2 * step:
            return left / 2, t + left / 2, False
        return step, t + step, True

    def min_step(self, t: float) -> float:
        return _MIN_STEP * max(t, _FIRST_STEP**2 * self.max_step)

    def errors(self, stepper: Stepper, step: float) -> list[float]:
        """For each field, the estimated local error as a multiple of what is allowed."""
        statistics, weight = self.state.step_statistics.tolist(), stepper.error_weight(step)
        errors, projected = [], self.state.projected
        for row, (low, high, error_low, error_high, _) in enumerate(statistics):
            size = max(high, -low)
            floor = 1e-230 + _FILLING_SIZE * self.expected[row]
            floor += _FADED_SIZE * self.state.peaks[row] * self.state.signed[row]
            self.scales[row] = scale = size + floor
            span = _RANGE_FACTOR * (high - low + _MIN_RANGE * size) + floor
            error = max(
                weight * max(error_high, -error_low) / scale,
                weight * (error_high - error_low) / 2 / span,
                -low / scale / _UNDERSHOOT_FACTOR if projected[row] else 0.0,
            )
            is_finite = math.isfinite(error_high - error_low)
            errors.append(error / self.tolerance if is_finite else math.inf)
        return errors

    def late_errors(self, stepper: Stepper, step: float) -> list[float]:
        """The errors that are known only after the stepper's `evaluate`."""
        if stepper.estimates_late:
            return self.errors(stepper, step)
        pairs = zip(stepper.extrapolation_error(step), self.scales, strict=True)
        return [error / scale / self.tolerance for error, scale in pairs]

    def accepted(self, stepper: Stepper, step: float, error: float, cut_short: bool) -> None:
        error = max(error, 1e-10)
        of_error, of_last_error = (exponent / (stepper.order + 1) for exponent in _PI_EXPONENTS)
        ratio = _SAFETY * error**-of_error * self.last_error**of_last_error
        max_ratio = _MAX_MULTISTEP_RATIO if stepper.is_multistep else _MAX_RATIO
        next_step = step * min(max(ratio, _MIN_RATIO), max_ratio)
        if cut_short and not stepper.is_multistep and ratio >= 1:
            self.next_step = max(next_step, self.next_step)  # such a step says little
        else:
            self.next_step, self.last_error = next_step, max(error, _MIN_LAST_ERROR)

    def note_growth(self, t: float, after: float) -> None:
        """A field has filled up once it grows no faster than t, and is then measured by itself."""
        rows = zip(self.expected, self.state.accepted, self.state.step_statistics, strict=True)
        for row, (expected, old, new) in enumerate(rows):
            if expected and max(new[HIGH], -new[LOW]) * t < max(old[HIGH], -old[LOW]) * after:
                self.expected[row] = 0.0

    def rejected(self, stepper: Stepper, step: float, error: float) -> None:
        ratio = _SAFETY * error ** (-1 / (stepper.order + 1))
        self.next_step = step * max(ratio, _MIN_RATIO_AFTER_REJECTION)
