"""Solves the scalar equation of a such_that() condition, and judges its residual."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from femchemo._formulas.algebra import call, substituted
from femchemo._formulas.expressions import Expression, as_formula
from femchemo._formulas.residuals import magnitudes
from femchemo._formulas.trees import ROOT_MARK, Node, postorder

# The bracket expands by this factor, this many times each way, which spans 48 decades.
_EXPANSION, _MAX_EXPANSIONS = 4.0, 40
# A threshold makes a condition jump from node to node, so it cannot be met exactly. The residual
# may be this fraction of the terms of both sides together, which is about a tenth of either.
_TOLERANCE = 0.05


def conditions_in(trees: Sequence[Node]) -> list[Node]:
    """Those that do not depend on the trial value of another."""
    found = (node for node in postorder(trees) if node.op == "such_that")
    return [node for node in found if not any(name.startswith(ROOT_MARK) for name in node.names)]


def residual_of(condition: Node) -> Node:
    """The left side less the right, at the root."""
    return substituted(condition.args[0], {condition.value: condition})


def is_unmet(condition: Node) -> Node:
    """A tree that is 1 if no root is found, or only a pole or a large jump, and otherwise 0."""
    residual = residual_of(condition)
    (size,) = magnitudes([residual])
    is_number = call("==", condition, condition)
    return call("not", call("and", is_number, call("<=", abs(residual), _TOLERANCE * size)))


def describe_unmet(condition: Node, definitions: Mapping[str, Expression]) -> str:
    name = condition.value.removeprefix(ROOT_MARK)
    left, right = map(as_formula, definitions[name].tree.args[0].args)
    return (
        f"The condition {left} == {right} ({definitions[name].key}) cannot be met: no value of "
        f"{name} was found that makes its sides agree. If they jump past each other, as at a "
        "threshold on a flat field, smooth the threshold or refine the mesh. If there is such a "
        "value, near= can say where."
    )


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
                precision = {"xtol": 1e-300, "rtol": 1e-14, "maxiter": 200}
                return float(brentq(residual, previous, trial, disp=False, **precision))
            latest[side] = trial, f_trial
    return math.nan


def _trial_points(start: float) -> Iterator[tuple[str, float]]:
    factors = [_EXPANSION**count for count in range(1, _MAX_EXPANSIONS + 1)]
    for factor in factors:
        yield from (("out", start * factor), ("in", start / factor))
    yield from (("in", -start * factor) for factor in (0.0, 1.0, *factors))
