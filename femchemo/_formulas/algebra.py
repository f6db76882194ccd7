"""Building trees without needless terms, and taking them apart."""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping

from femchemo._formulas.trees import Node, evaluate, number

ZERO, ONE = number(0), number(1)
# By factor, its whole power.
Powers = dict[Node, int]


def constant(tree: Node) -> float | None:
    """The value of a tree of numbers alone."""
    if tree.names or not tree.is_function_of_time:
        return None
    return float(evaluate(tree, lambda name: math.nan))


def plus(*terms: Node) -> Node:
    kept = [term for term in terms if term != ZERO]
    return functools.reduce(lambda a, b: Node("+", (a, b)), kept) if kept else ZERO


def times(*factors: Node) -> Node:
    if ZERO in factors:
        return ZERO
    kept = [factor for factor in factors if factor != ONE]
    return functools.reduce(lambda a, b: Node("*", (a, b)), kept) if kept else ONE


def over(top: Node, bottom: Node) -> Node:
    return top if top == ZERO or bottom == ONE else Node("/", (top, bottom))


def negated(tree: Node) -> Node:
    if tree.op == "number":
        return number(0 - tree.value)
    return tree.args[0] if tree.op == "negate" else Node("negate", (tree,))


def call(op: str, *arguments: Node) -> Node:
    return Node(op, arguments)


def summands(tree: Node, sign: int = 1) -> Iterator[tuple[int, Node]]:
    """The terms of a sum, each with its sign."""
    if tree.op in ("+", "-"):
        yield from summands(tree.args[0], sign)
        yield from summands(tree.args[1], sign if tree.op == "+" else -sign)
    elif tree.op == "negate":
        yield from summands(tree.args[0], -sign)
    else:
        yield sign, tree


def summed(terms: Iterable[tuple[int, Node]]) -> Node:
    """The reverse of `summands`."""
    total = ZERO
    for sign, term in terms:
        if total == ZERO:
            total = term if sign > 0 else negated(term)
        elif term != ZERO:
            total = Node("+" if sign > 0 else "-", (total, term))
    return total


def factorised(tree: Node) -> tuple[float, Powers]:
    """A product as a number and its other factors, of which equal ones have cancelled."""
    if (value := constant(tree)) is not None:
        return value, {}
    if tree.op == "negate":
        scale, powers = factorised(tree.args[0])
        return -scale, powers
    if tree.op in ("*", "/"):
        parts = [(tree.args[0], 1), (tree.args[1], 1 if tree.op == "*" else -1)]
    elif tree.op == "^" and (whole := constant(tree.args[1])) in range(-8, 9):
        parts = [(tree.args[0], int(whole or 0))]
    else:
        return 1.0, {tree: 1}
    scale, powers = 1.0, {}
    for part, power in parts:
        part_scale, part_powers = factorised(part)
        raised = math.prod([part_scale] * abs(power))
        scale = scale * raised if power >= 0 else scale / raised if raised else math.inf
        for factor, own in part_powers.items():
            powers[factor] = powers.get(factor, 0) + own * power
    return scale, {factor: power for factor, power in powers.items() if power}


def product(scale: float, powers: Mapping[Node, int]) -> Node:
    """The reverse of `factorised`."""
    top = [factor for factor, power in powers.items() for _ in range(power)]
    bottom = [factor for factor, power in powers.items() for _ in range(-power)]
    return over(times(number(scale), *top), times(*bottom))


def substituted(tree: Node, changes: Mapping[str, Node]) -> Node:
    """The tree with names replaced."""
    if not tree.names & changes.keys():
        return tree
    if tree.op == "name":
        return changes[tree.value]
    if tree.op == "such_that":
        changes = {name: new for name, new in changes.items() if name != tree.value}
    return tree.with_args(substituted(argument, changes) for argument in tree.args)
