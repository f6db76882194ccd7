"""The sign of a tree, and its value where a field is zero, as far as its form shows them.

Fields, layers and t count as positive, and parameters have the signs of their values. Coordinates
have no sign, since the origin is arbitrary. Nothing is assumed about a function not named here.
"""

import math
from functools import lru_cache

from femchemo._formulas.algebra import constant, where
from femchemo._formulas.evaluation import evaluate
from femchemo._formulas.trees import COMMUTING, COORDINATES, NONLOCAL, ONE, ZERO, Node

_POSITIVE = frozenset({"exp", "cosh", "sech", "erfc"})
# These have the sign of their first argument.
_SIGN_PRESERVING = (
    frozenset({"sqrt", "tanh", "sinh", "atan", "erf", "mean", "integral"}) | COMMUTING
)


@lru_cache(maxsize=4096)
def sign(tree: Node) -> int:
    """1 if the tree is always positive, -1 if it is always negative, and otherwise 0."""
    if tree.is_function_of_time and not tree.names:
        value = float(evaluate(tree, lambda name: math.nan))
        return (value > 0) - (value < 0)
    if tree.op == "name":
        return int(tree.value not in COORDINATES)
    match tree.op, [sign(argument) for argument in tree.args]:
        case "negate", [a]:
            return -a
        case "*" | "/", [a, b]:
            return a * b
        case ("+" | "min" | "max", [a, b]) | ("where", [_, a, b]) if a == b:
            return a
        case "-", [a, b] if a == -b:
            return a
        case ("^", [1, _]) | ("abs", [1 | -1]):
            return 1
        case "convolve", [a, *_]:
            return a * (sign(tree.value) if tree.value else 1)
        case op, [a, *_] if op in _SIGN_PRESERVING:
            return a
    return int(tree.op in _POSITIVE)


@lru_cache(maxsize=4096)
def at_zero(tree: Node, name: str) -> Node:
    """The simplified tree at a node where the field is 0. Nonlocal terms keep their values."""
    if name not in tree.names or tree.op in NONLOCAL:
        return tree
    if tree.op == "name":
        return ZERO
    node = tree.with_args(at_zero(argument, name) for argument in tree.args)
    if (value := constant(node)) is not None:
        return {0.0: ZERO, 1.0: ONE}.get(value, node)
    match node.op, node.args:
        case "+", (a, b):
            return a + b
        case "-", (a, b):
            return a - b
        case "*", (a, b):
            return a * b
        case "/", (a, b) if b is not ZERO:
            return a / b
        case "where", (test, a, b) if (holds := constant(test)) is not None:
            return a if holds else b
        case "^", (a, b) if a is ZERO and sign(b) > 0:
            return ZERO
        case "<" | "<=" | "min" | "max" as op, (a, b) if order := sign(b - a):
            low, high = (a, b) if order > 0 else (b, a)
            return {"min": low, "max": high}.get(op, ONE if order > 0 else ZERO)
    return node


def finite_or(tree: Node, otherwise: Node) -> Node:
    """The tree where its value is finite, and `otherwise` elsewhere."""
    if (value := constant(tree)) is not None:
        return tree if math.isfinite(value) else otherwise
    return where(abs(tree) < math.inf, tree, otherwise)
