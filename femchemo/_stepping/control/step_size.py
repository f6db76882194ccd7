"""The size of each step: fixed, or chosen under a tolerance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._stepping.schemes.kernels import CHANGE_HIGH, CHANGE_LOW, HIGH, LOW
from femchemo._stepping.schemes.state import State
from femchemo._stepping.schemes.stepper import Stepper

# Aiming below the tolerance saves more rejected steps than it adds accepted ones.
_SAFETY = 0.85
# Adams-Bashforth stays stable while a step at most doubles.
_MOST_GROWTH, _MOST_EASING, _MOST_SHRINKING = 2.0, 0.5, 0.1
_MOST_FREE_GROWTH = 5.0
# The weights of this error and the last: heeding both keeps the step steady at its stable limit.
_HEED_ERROR, _HEED_LAST_ERROR, _LEAST_LAST_ERROR = 0.7, 0.3, 1e-3
# Of the time so far: a shorter step is lost in round-off.
_SHORTEST_STEP = 1e-13
_FIRST_STEP = 1e-3
# Patterns are judged by their own contrast too, so that faint ones grow at the right rate.
_CONTRAST_LENIENCE, _FAINTEST_CONTRAST = 10.0, 1e-7
# A field that starts at zero has no size of its own yet; it gets this share of the largest.
_EMPTY_FIELD_SIZE = 1e-6
# A signed field may fade into the round-off of its terms, so it keeps this share of its peak.
# A density does not: an infection can come back from any level.
_FADED_FIELD_SIZE = 1e-7
# Negative edge weights undershoot as much in many short steps as in one long one.
_UNDERSHOOT_LENIENCE = 100.0


class FixedSteps:
    """Times are counted in steps, so that round-off does not pile up."""

    def __init__(self, step: float) -> None:
        self.step = step
        self._origin, self._count = 0.0, 0

    def take(self, t: float, target: float) -> tuple[float, float]:
        """The step and the time after it. Only a target between two steps shortens one."""
        self._count += 1
        after = self._origin + self._count * self.step
        if abs(after - target) <= 1e-9 * self.step + 1e-11 * target:
            return self.step, target
        if after < target:
            return self.step, after
        self._origin, self._count = target, 0
        return target - t, target

    def checkpoint(self) -> dict[str, Any]:
        return {"origin": self._origin, "count": self._count}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        self._origin, self._count = float(checkpoint["origin"]), int(checkpoint["count"])


class AutomaticSteps:
    """Keeps each field's local error, at its worst node, within the tolerance of its size.

    `next_step` is the step that the error would allow next; `scales` are the fields' sizes.
    """

    def __init__(self, state: State, largest: float, rows: list[int]) -> None:
        self.state, self.tolerance, self.largest = state, state.time.tolerance, largest
        self._projected = np.isin(np.arange(len(state.fields)), rows)
        self._empty: Any = ~state.fields.any(axis=1)
        self._signed = np.array(
            [f.projection == "none" for f in state.system.model.fields.values()]
        )
        self._peaks = np.zeros(len(state.fields))
        self.next_step = self._first_step()
        self._last_error = 1.0
        self.scales = np.abs(state.fields).max(axis=1)

    def propose(
        self, stepper: Stepper, t: float, target: float, longest: float
    ) -> tuple[float, float, bool]:
        """The step, the time after it, and whether steps of that size are likely to recur."""
        step = max(min(self.next_step, self.largest, longest), self.smallest(t))
        step, left = stepper.fitted(t, step), target - t
        if left <= step * (1 + 1e-9):
            return left, target, False
        if stepper.has_memory and left < 2 * step:
            return left / 2, t + left / 2, False
        return step, t + step, True

    def smallest(self, t: float) -> float:
        return _SHORTEST_STEP * max(t, min(self.largest, 1.0))

    def errors(self, stepper: Stepper, step: float) -> Floats:
        """For each field, the predicted error as a multiple of what is allowed."""
        step_statistics, weight = self.state.step_statistics, stepper.error_weight(step)
        low, high = step_statistics[:, LOW], step_statistics[:, HIGH]
        change_low, change_high = step_statistics[:, CHANGE_LOW], step_statistics[:, CHANGE_HIGH]
        sizes = np.maximum(high, -low)
        floor = self._empty * (_EMPTY_FIELD_SIZE * sizes.max()) + 1e-230
        floor += self._signed * (_FADED_FIELD_SIZE * self._peaks)
        self.scales = scales = sizes + floor
        contrast = _CONTRAST_LENIENCE * (high - low + _FAINTEST_CONTRAST * sizes) + floor
        errors = np.maximum(
            weight * np.maximum(change_high, -change_low) / scales,
            weight * (change_high - change_low) / 2 / contrast,
        )
        return (
            np.maximum(errors, self._projected * -low / scales / _UNDERSHOOT_LENIENCE)
            / self.tolerance
        )

    def late_errors(self, stepper: Stepper, step: float) -> Floats:
        if stepper.judges_late:
            return self.errors(stepper, step)
        return stepper.extrapolation_error(step) / self.scales / self.tolerance

    def accepted(self, stepper: Stepper, step: float, error: float, landed: bool) -> None:
        power, error = 1 / (stepper.order + 1), max(error, 1e-10)
        factor = _SAFETY * error ** (-_HEED_ERROR * power)
        factor *= self._last_error ** (_HEED_LAST_ERROR * power)
        growth = _MOST_GROWTH if stepper.has_memory else _MOST_FREE_GROWTH
        next_step = step * min(max(factor, _MOST_EASING), growth)
        if landed and not stepper.has_memory and factor >= 1:
            self.next_step = max(
                next_step, self.next_step
            )  # the step was cut short, and says little
        else:
            self.next_step, self._last_error = next_step, max(error, _LEAST_LAST_ERROR)
        np.maximum(self._peaks, self.scales, out=self._peaks)

    def rejected(self, stepper: Stepper, step: float, error: float) -> None:
        factor = _SAFETY * error ** (-1 / (stepper.order + 1))
        self.next_step = step * max(factor, _MOST_SHRINKING)

    def checkpoint(self) -> dict[str, Any]:
        own = {"wish": self.next_step, "last_error": self._last_error, "peaks": self._peaks}
        return own | {"empty": self._empty, "scales": self.scales}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        self.next_step, self._last_error = (
            float(checkpoint["wish"]),
            float(checkpoint["last_error"]),
        )
        self._peaks[:], self._empty[:] = checkpoint["peaks"], checkpoint.get("empty", self._empty)
        self.scales = np.array(checkpoint.get("scales", self._peaks))

    def _first_step(self) -> float:
        """Short enough to damp rough data; the first error estimate shortens it further."""
        bound = max((s.laplacian.bound for s in self.state.solvers if s), default=0.0)
        return _FIRST_STEP / max(bound / (1 / _FIRST_STEP), 1.0)
