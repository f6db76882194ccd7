"""Solves the scalar equation of a such_that() condition."""

import math
from collections.abc import Callable, Iterator

# The bracket expands by this factor, this many times each way, which spans 48 decades.
_EXPANSION, _MAX_EXPANSIONS = 4.0, 40


def root_near(residual: Callable[[float], float], near: float) -> float:
    """Bracket a root by geometric expansion from `near`, and refine it by Brent's method.

    Roots with the sign of `near` are sought first. Returns NaN if there is no sign change.
    """
    from scipy.optimize import brentq

    start = near or 1.0
    # Without a warm start, the root depends on the state alone.
    latest = dict.fromkeys(("in", "out"), (start, residual(start)))
    for side, trial in _trial_points(start):
        previous, f_previous = latest[side]
        f_trial = residual(trial)
        if f_trial == 0 or f_previous == 0:
            return previous if f_previous == 0 else trial
        if math.isfinite(f_trial):
            if f_trial * f_previous < 0:
                xtol = 1e-300 if previous * trial > 0 else 1e-15 * abs(trial - previous)
                return float(brentq(residual, previous, trial, xtol=xtol, rtol=1e-14, disp=False))
            latest[side] = trial, f_trial
    return math.nan


def _trial_points(start: float) -> Iterator[tuple[str, float]]:
    factors = [_EXPANSION**count for count in range(1, _MAX_EXPANSIONS + 1)]
    for factor in factors:
        yield from (("out", start * factor), ("in", start / factor))
    yield from (("in", -start * factor) for factor in (0.0, 1.0, *factors))
