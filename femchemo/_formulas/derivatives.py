"""Symbolic differentiation of trees, in forward mode."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TypeVar

from femchemo._base.errors import InputError
from femchemo._formulas.algebra import call, plus, substituted, where
from femchemo._formulas.convolution import convolution
from femchemo._formulas.trees import (
    COMMUTING,
    EDGE_ENDS,
    FLUX_MARKS,
    NONLOCAL,
    ONE,
    ZERO,
    Node,
    number,
    postorder,
    variable,
)

Key = TypeVar("Key", bound=Hashable)
# Gives the derivatives of a node at which the chain rule is to stop, and None for any other.
Leaves = Callable[[Node], dict[Key, Node] | None]


def _power_rule(f: Node, a: Node, b: Node) -> tuple[Node, Node]:
    lower = number(b.value - 1) if b.op == "number" else b - 1
    by_base = b * (a if lower is ONE else call("^", a, lower))
    by_base = by_base if b.op == "number" else where(b, by_base, 0)
    return by_base, where(f, f * call("log", a), 0)


# For a node f and its arguments, the derivative by each argument.
_PARTIALS: dict[str, Callable[..., tuple[Node, ...]]] = {
    "+": lambda f, a, b: (ONE, ONE),
    "-": lambda f, a, b: (ONE, -ONE),
    "*": lambda f, a, b: (b, a),
    "^": _power_rule,
    "%": lambda f, a, b: (ONE, -call("floor", a / b)),
    "negate": lambda f, a: (-ONE,),
    "fma": lambda f, a, b, c: (b, a, ONE),
    "sin": lambda f, a: (call("cos", a),),
    "cos": lambda f, a: (-call("sin", a),),
    "tan": lambda f, a: (1 + f * f,),
    "asin": lambda f, a: (1 / call("sqrt", 1 - a * a),),
    "acos": lambda f, a: (-1 / call("sqrt", 1 - a * a),),
    "atan": lambda f, a: (1 / (1 + a * a),),
    "sinh": lambda f, a: (call("cosh", a),),
    "cosh": lambda f, a: (call("sinh", a),),
    "tanh": lambda f, a: (1 - f * f,),
    "sech": lambda f, a: (-f * call("tanh", a),),
    "erf": lambda f, a: (2 / math.sqrt(math.pi) * call("exp", -a * a),),
    "erfc": lambda f, a: (-2 / math.sqrt(math.pi) * call("exp", -a * a),),
    "besselj0": lambda f, a: (-call("besselj1", a),),
    "besselj1": lambda f, a: (call("besselj0", a) - where(a, f / a, 0.5),),
    "exp": lambda f, a: (f,),
    "log": lambda f, a: (1 / a,),
    "log10": lambda f, a: (1 / math.log(10) / a,),
    "sqrt": lambda f, a: (0.5 / f,),
    "abs": lambda f, a: (where(a < 0, -1, 1),),
    "atan2": lambda f, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "hypot": lambda f, a, b: (a / f, b / f),
    "series": lambda f, a: (Node("series", (a,), f.value.slopes),),
    "parameter": lambda f, a: (ONE,),
    "varied parameter": lambda f, a: (ONE,),
}
# For the arguments of a choice: its test, the branch where that holds, and the other branch.
_CHOICES: dict[str, Callable[..., tuple[Node, Node, Node]]] = {
    "min": lambda a, b: (call("<=", a, b), a, b),
    "max": lambda a, b: (call("<=", b, a), a, b),
    "where": lambda test, a, b: (test, a, b),
}
# Linear operations, with the arguments in which they are linear.
_LINEAR = {
    **dict.fromkeys(("integral", "mean", "partial", "convolve", "edge sum", "noise"), slice(1)),
    **dict.fromkeys(COMMUTING, slice(1)),
    **dict.fromkeys((*EDGE_ENDS, *FLUX_MARKS, "weight"), slice(None)),
    **dict.fromkeys(("rarely", "only if", "bumps"), slice(1, 2)),
}


def partial_derivatives(trees: Sequence[Node], leaves: Leaves[Key]) -> list[dict[Key, Node]]:
    """For each tree, its derivative by each key on which its `leaves` depend, by the chain rule.

    A choice, such as `max`, has the derivative of the branch that it takes, and a jump has none.
    """
    found: dict[Node, dict[Key, Node]] = {}

    def is_leaf(node: Node) -> bool:
        if (own := leaves(node)) is not None:
            found[node] = own
        return own is not None

    for node in postorder(trees, is_leaf):
        if node not in found:
            inner = [found[argument] for argument in node.args]
            keys = dict.fromkeys(key for derivatives in inner for key in derivatives)
            outer = {key: _chain_rule(node, [d.get(key, ZERO) for d in inner]) for key in keys}
            found[node] = {key: tree for key, tree in outer.items() if tree is not ZERO}
    return [found[tree] for tree in trees]


def differentials(trees: Sequence[Node], changes: Mapping[Node, Node]) -> list[Node]:
    """The directional derivatives of the trees, where each leaf changes by its `changes`."""
    found = partial_derivatives(trees, lambda node: {0: changes[node]} if node in changes else None)
    return [derivatives.get(0, ZERO) for derivatives in found]


def derivative(tree: Node, name: str, *, everywhere: bool = False) -> Node:
    """By the value of `name` at one node or, with `everywhere`, by an equal change at all nodes."""

    def leaves(node: Node) -> dict[str, Node] | None:
        if name not in node.names or (node.op in NONLOCAL and not everywhere):
            return {}
        return {name: ONE} if node is variable(name) else None

    return partial_derivatives([tree], leaves)[0].get(name, ZERO)


def _chain_rule(node: Node, changes: list[Node]) -> Node:
    """The differential of a node, from those of its arguments."""
    if node.op in _PARTIALS:
        return plus(*map(Node.__mul__, _PARTIALS[node.op](node, *node.args), changes))
    if node.op == "/":
        # Divided last, since f / b may overflow where b does not change.
        return (changes[0] - node * changes[1]) / node.args[1]
    if node.op in _CHOICES:
        # Chosen and not multiplied, since a branch that is not taken may be infinite.
        test, first, second = _CHOICES[node.op](*node.args)
        first, second = (changes[node.args.index(branch)] for branch in (first, second))
        return first if first is second else where(test, first, second)
    if node.op == "convolve" and any(change is not ZERO for change in changes[2:]):
        # The product rule, for the parameters of the kernel.
        f, radius, *parameters = node.args
        (kernel,) = differentials([node.value], dict(zip(parameters, changes[2:], strict=True)))
        by_f = _chain_rule(node, changes[:2] + [ZERO] * len(parameters))
        return by_f + convolution(f, kernel, radius)
    if node.op in _LINEAR:
        arguments, linear = list(node.args), _LINEAR[node.op]
        arguments[linear] = changes[linear]
        del changes[linear]
        if any(change is not ZERO for change in changes):
            raise InputError(f"{node.op}() has no derivative by its radius, width, count or seed.")
        return node.with_args(arguments)
    if node.op == "such_that":
        # The implicit function theorem.
        by_root = derivative(node.args[0], node.value, everywhere=True)
        return substituted(-changes[0] / by_root, {node.value: node})
    if node.op == "edge max":
        weight = maximum_weight(node)
        return Node("edge sum", (weight * changes[0],), node.value)
    return ZERO


def maximum_weight(node: Node) -> Node:
    """The derivative of an "edge max" by its argument: 1 on the edge that attains it, and 0 on
    the others. Edges that tie share that equally.
    """
    argument = node.args[0]
    attains = call("==", argument, call("at i", node)) * (argument > 0)
    ties = Node("edge sum", (attains,), node.value)
    return attains / call("at i", call("max", ties, 1))
