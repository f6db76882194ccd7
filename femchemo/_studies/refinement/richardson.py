"""Richardson extrapolation, where the levels are in the asymptotic range."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

# Relative to an observable: values this close are equal up to round-off.
_SAME = 1e-11
_LOWEST_ORDER, _HIGHEST_ORDER = 0.5, 20.0
# Two orders agree if they differ by no more than this.
_ORDER_TOLERANCE = 0.3


def richardson(
    values: Sequence[float | None],
    sizes: Sequence[float],
    formal: float,
    scale: float,
    at_corners: float = math.inf,
) -> dict[str, Any]:
    """Fit f(h) = limit + C h^p to the values of an observable on levels of the `sizes` h.

    With r the last ratio of sizes, limit = f_n + (f_n - f_{n-1}) / (r^p - 1) (Roache, Verification
    and Validation in Computational Science and Engineering, 1998, chapter 5). The observed order p
    must agree with that of the levels before or, on three levels, with one that theory gives: the
    `formal` order, or that which re-entrant corners allow, `at_corners`. The error bar is the
    correction at the lowest of these orders. Round-off is judged against `scale`.
    """
    known = [value for value in values[-3:] if value is not None]
    if len(known) < len(values[-3:]):
        return without_limit(values, "it does not exist on every level")
    changes = np.diff(known).tolist()
    if (largest := max(map(abs, changes))) <= _SAME * scale:
        return without_limit(values, "the levels agree") | {"error": largest, "limit": known[-1]}
    if isinstance(known[-1], int):
        return without_limit(values, "the count still changes")

    expected = min(formal, at_corners)
    if len(values) == 2:
        order, found = expected, without_limit(values, f"assumes the order {expected:.3g}")
    elif (observed := observed_order(values[-3:], sizes[-3:])) is None:
        return without_limit(values, "its changes alternate or hardly shrink")
    else:
        order, doubt = observed, _doubt(observed, values, sizes, (formal, expected))
        found = without_limit(values, doubt) | {"order": order}
        if doubt:
            return found
    ratio = sizes[-2] / sizes[-1]
    return found | {
        "error": abs(changes[-1]) / (ratio ** min(order, expected) - 1),
        "limit": known[-1] + changes[-1] / (ratio**order - 1),
    }


def without_limit(values: Sequence[float | None], remark: str) -> dict[str, Any]:
    before, last = values[-2:]
    change = None if before is None or last is None else last - before
    unknown = dict.fromkeys(("order", "error", "limit"))
    return {"values": list(values), **unknown, "change": change, "remark": remark}


def observed_order(values: Sequence[float | None], sizes: Sequence[float]) -> float | None:
    """The root p of (h_1^p - h_2^p) / (h_2^p - h_3^p) = (f_1 - f_2) / (f_2 - f_3), if any."""
    from scipy.optimize import brentq

    first, second, third = values
    if first is None or second is None or third is None or second == third:
        return None

    def residual(p: float) -> float:
        above, below = (sizes[0] / sizes[1]) ** p, (sizes[2] / sizes[1]) ** p
        return float((above - 1) / (1 - below) - (first - second) / (second - third))

    if not residual(_LOWEST_ORDER) <= 0 < residual(_HIGHEST_ORDER):
        return None
    return float(brentq(residual, _LOWEST_ORDER, _HIGHEST_ORDER))


def _doubt(
    order: float, values: Sequence[float | None], sizes: Sequence[float], theory: Sequence[float]
) -> str:
    """Why the order of the last three levels is not steady; empty if it is."""
    if len(values) == 3:
        if any(abs(order - expected) <= _ORDER_TOLERANCE for expected in theory):
            return ""
        return f"the order is not {theory[0]:g}, and only a fourth level can confirm it"
    before = observed_order(values[-4:-1], sizes[-4:-1])
    if before is None:
        return "the order is not steady: the levels before show none"
    if abs(order - before) > _ORDER_TOLERANCE:
        return f"the order is not steady: the levels before show {before:.2f}"
    return ""
