"""Locates the jumps, kinks and quick changes of formulas in t, by interval bisection.

Sampling can miss a narrow pulse, so formulas are bounded by their natural interval extension
(Moore, Kearfott and Cloud, Introduction to Interval Analysis, 2009), without outward rounding.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from femchemo._base.arrays import Bools, Floats
from femchemo._formulas.algebra import constant
from femchemo._formulas.trees import NONLOCAL, Node, pointwise

# Evaluates a tree without t at a few sample nodes, to a number or a column.
Steady = Callable[[Node], Any]
Interval = tuple[Any, Any]
# Switching times are located to this fraction of the run's length.
TIME_TOLERANCE = 1e-14
# Bisection stops at this many intervals: the enclosures are too wide, or the switches too many.
_MAX_INTERVALS = 400_000
_FIRST_INTERVALS = 97
# Between two resolving times, a term changes by at most this fraction of its range.
_MAX_CHANGE = 0.3
# Only these operations can make a smooth pulse or a sudden rise between two switches.
_PULSE_OPS: tuple[str, ...] = "exp", "sin", "cos", "tanh", "atan", "/", "^", "sech", "erf", "erfc"
_PULSE_OPS += "besselj0", "besselj1"


def time_dependent_terms(trees: Iterable[Node]) -> set[Node]:
    """Every part that depends on t and on no field."""
    return {n for tree in trees for n in tree.walk() if n.args and n.varying == {"t"}}


def switching_times(terms: Iterable[Node], steady: Steady, end: float) -> Floats:
    """The times at which a term jumps or has a kink, or the base of a square passes zero."""
    found = [np.empty(0)]
    for term in terms:
        if term.op == "series":
            found.append(term.value.times)
        for branch in _branch_indicators(term):

            def undecided(low: Floats, high: Floats, branch: Node = branch) -> Bools:
                return _anywhere(np.less(*_enclosure(branch, low, high, steady)), low)

            low, high, _ = _bisect(undecided, end)
            values = [_enclosure(branch, t, t, steady)[0] for t in (low, high)]
            found.append(high[_anywhere(np.abs(values[0] - values[1]) > 0, low)])
    return np.unique(np.concatenate(found))


def effective_switches(times: Floats, trees: Iterable[Node], steady: Steady, end: float) -> Floats:
    """Drop the switching times that change no formula, such as most of `floor(t) == 7`."""
    midpoints = np.convolve([0, *times, max(end, *times, 0)], [0.5, 0.5], "valid")
    matters = np.zeros(len(times), bool)
    for term in {term for tree in trees for term in _maximal_terms(tree)}:
        lower, upper = _enclosure(term, midpoints[:-1], midpoints[1:], steady)
        matters |= _anywhere(lower != upper, times) | ("series" in term.ops)
    return times[matters]


def first_pulse(
    trees: Iterable[Node], steady: Steady, times: Floats, width: float, end: float
) -> float | None:
    """The first of the `times` at which a term lies above or below its values at both t - width/2
    and t + width/2, by more than half its range."""
    times = times[(times > width / 2) & (times < end)]
    found, around = np.zeros(len(times), bool), (times - 0.499 * width, times + 0.499 * width)
    for term in {term for tree in trees for term in _maximal_terms(tree) if len(times)}:
        now, before, after = (_enclosure(term, t, t, steady)[0] for t in (times, *around))
        excess = np.maximum(now - np.maximum(before, after), np.minimum(before, after) - now)
        found |= _anywhere(excess > np.ptp([now, before, after]) / 2, times)
    return float(times[found.argmax()]) if found.any() else None


def _maximal_terms(tree: Node) -> Iterator[Node]:
    if tree.varying == {"t"}:
        yield tree
    elif "t" in tree.names:
        for argument in tree.args:
            yield from _maximal_terms(argument)


def resolving_times(terms: Iterable[Node], steady: Steady, end: float) -> Floats:
    """A grid of times between which no smooth term changes by over _MAX_CHANGE of its range.

    An integral has no useful enclosure, so of f / integral(f) only the term f counts.
    """
    found = [np.empty(0)]
    for term in (term for term in terms if term.op in _PULSE_OPS and not _integrates_t(term)):
        span = [np.inf, -np.inf]

        def varies_much(low: Floats, high: Floats, term: Node = term, span: Any = span) -> Bools:
            values = _enclosure(term, high, high, steady)[0]
            finite = np.isfinite(values)
            span[0] = min(span[0], np.min(values, where=finite, initial=np.inf))
            span[1] = max(span[1], np.max(values, where=finite, initial=-np.inf))
            lower, upper = _enclosure(term, low, high, steady)
            allowed = _MAX_CHANGE * (span[1] - span[0]) + 1e-12 * max(map(abs, span))
            return _anywhere(upper - lower > allowed, low)

        found += _bisect(varies_much, end)[2]
    return np.unique(np.concatenate(found))


def _integrates_t(term: Node) -> bool:
    return any(node.op in NONLOCAL and "t" in node.names for node in term.walk())


def _branch_indicators(term: Node) -> Iterator[Node]:
    """Integer-valued trees that change exactly where the term changes its branch."""
    if term.op in ("floor", "ceil"):
        yield term
    elif term.op == "%":
        yield Node("floor", (Node("/", term.args),))
    elif term.op in ("<", "<=", "min", "max"):
        yield Node("<=" if term.op == "<=" else "<", term.args)
    elif term.op in ("abs", "sign") or (term.op == "^" and (constant(term.args[1]) or 1) % 2 == 0):
        yield Node("<", (term.args[0], Node("number", value=0.0)))


def _bisect(test: Callable[[Floats, Floats], Bools], end: float) -> tuple[Floats, Floats, Any]:
    """Bisect intervals while `test` holds. Return the last ones, and a list of all ends visited."""
    edges = np.linspace(0, end, _FIRST_INTERVALS + 1)
    low, high, visited = edges[:-1], edges[1:], [np.empty(0)]
    with np.errstate(all="ignore"):
        while len(low):
            chosen = test(low, high)
            low, high = low[chosen], high[chosen]
            if not 0 < len(low) < _MAX_INTERVALS or high[0] - low[0] < TIME_TOLERANCE * end:
                break
            middle = (low + high) / 2
            visited += [low, middle, high]
            low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
    return low, high, visited


def _anywhere(flags: Any, like: Floats) -> Any:
    return np.atleast_2d(flags + np.zeros(len(like), bool)).any(axis=0)


def _enclosure(node: Node, low: Floats, high: Floats, steady: Steady) -> Interval:
    """The interval extension of a tree: bounds on its values for t in [low, high]."""
    if "t" not in node.names:
        return (value := steady(node)), value
    if node.op == "name":
        return low, high
    if node.op == "such_that":  # nothing is known of a root before it is found
        return np.nan * low, np.nan * high
    parts = [_enclosure(argument, low, high, steady) for argument in node.args]
    function, (a, b), (c, d) = pointwise(node), parts[0], parts[-1]
    if function is None:  # an integral or a convolution is represented by its integrand
        return a, b
    with np.errstate(all="ignore"):
        if low is high:
            return (value := function(*(part[0] for part in parts))), value
        match node.op:
            case "+" | "min" | "max":
                return function(a, c), function(b, d)
            case "-":
                return a - d, b - c
            case "<" | "<=":
                return function(b, c), function(a, d)
            case "==" | "and" | "or" | "not" | "where":
                return _logical_enclosure(node.op, parts)
            case "%":
                wraps = np.floor(a / d) != np.floor(b / c)
                lower = np.where(wraps, np.minimum(c, 0), a % d)
                return lower, np.where(wraps, np.maximum(d, 0), b % c)
            case "sin" | "cos":
                phase = np.pi / 2 if node.op == "cos" else 0.0
                return _sine_enclosure(np.add(a, phase), np.add(b, phase))
            case "tan" | "/" | "^":
                return _enclosure_with_poles(node.op, function, parts)
            case "*" if node.args[0] == node.args[1]:
                values = [a * a, b * b, np.clip(0, a, b) ** 2]
            case "besselj0" | "besselj1":
                # As |f''| <= 1/2, this bounds the distance from the chord.
                ends, slack = (function(a), function(b)), (b - a) ** 2 / 16
                return np.fmax(np.minimum(*ends) - slack, -1), np.fmin(np.maximum(*ends) + slack, 1)
            case "abs" | "cosh" | "sech" | "hypot" | "*" | "atan2":
                values = _at_corners(function, parts)
            case _:
                values = [function(a), function(b)]
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _at_corners(function: Callable[..., Any], parts: list[Interval]) -> list[Any]:
    """These values hold the extremes of a function that is monotone on either side of zero."""
    sides = [(lower, upper, np.clip(0, lower, upper)) for lower, upper in parts]
    return [function(*corner) for corner in itertools.product(*sides)]


def _enclosure_with_poles(op: str, function: Callable[..., Any], parts: list[Interval]) -> Interval:
    (a, b), (c, d) = parts[0], parts[-1]
    pole = {
        "tan": np.floor(a / np.pi + 0.5) != np.floor(b / np.pi + 0.5),
        "/": (c < 0) & (d >= 0),
        "^": (a < 0) & (b >= 0) & (c < 0),
    }[op]
    values = _at_corners(function, parts)
    lower, upper = functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)
    return np.where(pole, -np.inf, lower), np.where(pole, np.inf, upper)


def _logical_enclosure(op: str, parts: list[Interval]) -> Interval:
    (a, b), (c, d) = parts[0], parts[-1]
    certain = [(lower > 0) | (upper < 0) for lower, upper in parts]
    possible = [(lower != 0) | (upper != 0) for lower, upper in parts]
    if op == "where":
        return tuple(  # type: ignore[return-value]
            np.where(certain[0], first, np.where(possible[0], either(first, second), second))
            for first, second, either in zip(parts[1], parts[2], (np.fmin, np.fmax), strict=True)
        )
    bounds = {
        "==": ((a == d) & (b == c), (a <= d) & (c <= b)),
        "and": (certain[0] & certain[-1], possible[0] & possible[-1]),
        "or": (certain[0] | certain[-1], possible[0] | possible[-1]),
        "not": (np.logical_not(possible[0]), np.logical_not(certain[0])),
    }[op]
    return bounds[0] * 1.0, bounds[1] * 1.0


def _sine_enclosure(low: Any, high: Any) -> Interval:
    def contains(phase: float) -> Any:
        return np.floor((high - phase) / (2 * np.pi)) > np.floor((low - phase) / (2 * np.pi))

    ends = np.sin(low), np.sin(high)
    lower, upper = np.minimum(*ends), np.maximum(*ends)
    return np.where(contains(-np.pi / 2), -1, lower), np.where(contains(np.pi / 2), 1, upper)
