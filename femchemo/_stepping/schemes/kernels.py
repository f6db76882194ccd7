"""The passes over a field that open and close a step."""

from typing import Any

from femchemo._base.arrays import Floats
from femchemo._base.machine.compiled import kernel
from femchemo._operators.kernels.reductions import MAGNITUDE, SMALLEST, rank, unrank

# The columns of a step's figures.
LOW, HIGH, CHANGE_LOW, CHANGE_HIGH, SPEED = range(5)


@kernel
def begin(
    u: Floats, f: Floats, f_before: Floats, last: Floats, older: Floats, slope: Floats,
    weights: Any, half_step: float, middle: Floats, residual: Floats,
) -> None:  # fmt: skip
    """Extrapolate f and the slope. `slope` holds the oldest slope on entry, the guess on exit."""
    ahead, w1, w2, w3 = weights
    for i in range(len(u)):
        oldest = slope[i]
        guess = w1 * last[i] + w2 * older[i] + (w3 * oldest if w3 != 0 else 0.0)
        slope[i] = guess
        middle[i] = u[i] + half_step * guess
        residual[i] = f[i] + ahead * (f[i] - f_before[i]) - guess


@kernel
def finish(
    u: Floats, change: Floats, slope: Floats, step: float, new: Floats, step_statistics: Floats
) -> None:
    """Add `change` to the guessed slope, take the step, and note the extremes."""
    low = change_low = MAGNITUDE
    high = change_high = -MAGNITUDE
    speed = 0
    for i in range(len(u)):
        v = slope[i] + change[i]
        v = 0.0 if abs(v) < SMALLEST else v
        value = u[i] + step * v
        value = 0.0 if abs(value) < SMALLEST else value
        slope[i], new[i] = v, value
        low, high = min(low, rank(value)), max(high, rank(value))
        change_low, change_high = (
            min(change_low, rank(change[i])),
            max(change_high, rank(change[i])),
        )
        speed = max(speed, rank(abs(v)))
    step_statistics[LOW], step_statistics[HIGH], step_statistics[SPEED] = (
        unrank(low),
        unrank(high),
        unrank(speed),
    )
    step_statistics[CHANGE_LOW], step_statistics[CHANGE_HIGH] = (
        unrank(change_low),
        unrank(change_high),
    )


@kernel
def largest_miss(f_after: Floats, f: Floats, f_before: Floats, ratio: float) -> Any:
    """How far f came out from its linear extrapolation."""
    largest = 0
    for i in range(len(f)):
        largest = max(largest, rank(abs(f_after[i] - f[i] - ratio * (f[i] - f_before[i]))))
    return unrank(largest)


@kernel
def clip(values: Floats, mass: Floats, start: int, stop: int) -> float:
    """Raise negative values to zero, and return the mass that this adds."""
    added = 0.0
    for i in range(start, stop):
        if values[i] < 0:
            added -= mass[i] * values[i]
            values[i] = 0.0
    return added


@kernel
def extremes(values: Floats, step_statistics: Floats, place: int) -> None:
    """Note the least value at `place`, and the largest after it."""
    low, high = MAGNITUDE, -MAGNITUDE
    for i in range(len(values)):
        low, high = min(low, rank(values[i])), max(high, rank(values[i]))
    step_statistics[place], step_statistics[place + 1] = unrank(low), unrank(high)


@kernel
def trapezoid_gap(
    u: Floats, new: Floats, rate: Floats, new_rate: Floats, step: float, step_statistics: Floats
) -> None:
    """Note the extremes of the distance from the trapezoidal rule."""
    low, high = MAGNITUDE, -MAGNITUDE
    for i in range(len(u)):
        gap = rank(u[i] - new[i] + step / 2 * (rate[i] + new_rate[i]))
        low, high = min(low, gap), max(high, gap)
    step_statistics[CHANGE_LOW], step_statistics[CHANGE_HIGH] = unrank(low), unrank(high)
