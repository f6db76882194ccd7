"""Exact derivatives of trees."""

import math
from collections.abc import Callable, Hashable
from typing import TypeVar

from femchemo._formulas.algebra import ONE, ZERO, call, negated, over, plus, substituted, times
from femchemo._formulas.trees import NONLOCAL, Node, number

Key = TypeVar("Key", bound=Hashable)
# The slopes of a node that the chain rule is not to enter; None lets it enter.
Leaves = Callable[[Node], dict[Key, Node] | None]


def _square(a: Node) -> Node:
    return times(a, a)


def _arc(a: Node) -> Node:
    return over(ONE, call("sqrt", call("-", ONE, _square(a))))


def _power(f: Node, a: Node, b: Node) -> tuple[Node, Node]:
    lower = number(b.value - 1) if b.op == "number" else call("-", b, ONE)
    by_base = times(b, a if lower == ONE else call("^", a, lower))
    by_base = by_base if b.op == "number" else call("where", b, by_base, ZERO)
    return by_base, call("where", f, times(f, call("log", a)), ZERO)


# From a node and its arguments, the derivative by each argument. Any other is zero.
_PARTIALS: dict[str, Callable[..., tuple[Node, ...]]] = {
    "+": lambda f, a, b: (ONE, ONE),
    "-": lambda f, a, b: (ONE, number(-1)),
    "*": lambda f, a, b: (b, a),
    "/": lambda f, a, b: (over(ONE, b), negated(over(f, b))),
    "^": _power,
    "%": lambda f, a, b: (ONE, negated(call("floor", over(a, b)))),
    "negate": lambda f, a: (number(-1),),
    "sin": lambda f, a: (call("cos", a),),
    "cos": lambda f, a: (negated(call("sin", a)),),
    "tan": lambda f, a: (plus(ONE, _square(f)),),
    "asin": lambda f, a: (_arc(a),),
    "acos": lambda f, a: (negated(_arc(a)),),
    "atan": lambda f, a: (over(ONE, plus(ONE, _square(a))),),
    "sinh": lambda f, a: (call("cosh", a),),
    "cosh": lambda f, a: (call("sinh", a),),
    "tanh": lambda f, a: (call("-", ONE, _square(f)),),
    "exp": lambda f, a: (f,),
    "log": lambda f, a: (over(ONE, a),),
    "log10": lambda f, a: (over(number(1 / math.log(10)), a),),
    "sqrt": lambda f, a: (over(number(0.5), f),),
    "abs": lambda f, a: (call("where", call("<", a, ZERO), number(-1), ONE),),
    "atan2": lambda f, a, b: tuple(over(c, plus(_square(a), _square(b))) for c in (b, negated(a))),
    "hypot": lambda f, a, b: (over(a, f), over(b, f)),
}
# From the arguments: a test, and the argument that holds where it does, and where it does not.
_CHOICES: dict[str, Callable[..., tuple[Node, Node, Node]]] = {
    "min": lambda a, b: (call("<=", a, b), a, b),
    "max": lambda a, b: (call("<=", b, a), a, b),
    "where": lambda test, a, b: (test, a, b),
}


def partial_derivatives(tree: Node, leaves: Leaves[Key]) -> dict[Key, Node]:
    """The chain rule: the derivative of the tree by each thing that its leaves depend on."""
    if (found := leaves(tree)) is not None:
        return found
    if tree.op in _CHOICES:
        # Chosen and not multiplied, since a branch that is not taken may be infinite.
        test, *branches = _CHOICES[tree.op](*tree.args)
        first, second = (partial_derivatives(branch, leaves) for branch in branches)
        return {
            key: call("where", test, first.get(key, ZERO), second.get(key, ZERO))
            for key in first | second
        }
    total: dict[Key, Node] = {}
    partials = _PARTIALS[tree.op](tree, *tree.args) if tree.op in _PARTIALS else ()
    for partial, argument in zip(partials, tree.args, strict=False):
        for key, slope in partial_derivatives(argument, leaves).items():
            total[key] = plus(total.get(key, ZERO), times(partial, slope))
    return total


def derivative(tree: Node, name: str, *, everywhere: bool = False) -> Node:
    """By the value of `name` in one place or, with `everywhere`, by a change in all places."""

    def leaves(node: Node) -> dict[str, Node] | None:
        if name not in node.names or (node.op in NONLOCAL and not everywhere):
            return {}
        if node.op == "name":
            return {name: ONE}
        if node.op not in NONLOCAL:
            return None
        inner = derivative(node.args[0], name, everywhere=True)
        if node.op != "such_that":
            return {name: node.with_args([inner, *node.args[1:]])}
        by_sought = derivative(node.args[0], node.value, everywhere=True)
        return {name: substituted(negated(over(inner, by_sought)), {node.value: node})}

    return partial_derivatives(tree, leaves).get(name, ZERO)
