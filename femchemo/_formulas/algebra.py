"""Building trees, taking sums and products apart, and substitution."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from femchemo._formulas.evaluation import evaluate
from femchemo._formulas.trees import FLUX_MARKS, ONE, ZERO, Node, as_tree, number, postorder

# The factors of a product, each with its whole exponent.
Powers = dict[Node, int]
# Powers with these exponents count as products.
SMALL_EXPONENTS = range(-8, 9)
_PARAMETERS = frozenset({"parameter", "varied parameter"})


@functools.lru_cache(maxsize=4096)
def constant(tree: Node) -> float | None:
    """The value of a tree of numbers and parameters, or None for any other.

    A varied parameter counts as unknown, so that nothing is simplified for its present value.
    """
    if tree.names or not tree.is_function_of_time or "varied parameter" in tree.ops:
        return None
    return float(evaluate(tree, lambda name: math.nan))


def call(op: str, *arguments: Node | float) -> Node:
    return Node(op, tuple(map(as_tree, arguments)))


def where(test: Node, if_true: Node | float, if_false: Node | float) -> Node:
    return call("where", test, if_true, if_false)


def maximum(first: Node, *others: Node | float) -> Node:
    """Unlike a user's max(), it keeps only a NaN of the first, and so is a single instruction."""
    for other in map(as_tree, others):
        first = first if other is first else where(other > first, other, first)
    return first


def minimum(first: Node, *others: Node | float) -> Node:
    for other in map(as_tree, others):
        first = where(other < first, other, first)
    return first


def plus(*terms: Node) -> Node:
    return sum(terms, ZERO)


def times(*factors: Node) -> Node:
    return functools.reduce(Node.__mul__, factors, ONE)


def polynomial(x: Node, coefficients: Sequence[Any]) -> Node:
    """c_0 + c_1 x + c_2 x² + ..., by Horner's rule."""
    total = number(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = call("fma", total, x, coefficient)
    return total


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
        total = total + term if sign > 0 else total - term
    return total


def factorised(tree: Node) -> tuple[float, Powers]:
    """A product as a number and its other factors, of which equal ones have cancelled.

    Parameters stay factors, so that the result has the same form for all their values.
    """
    if tree.ops.isdisjoint(_PARAMETERS) and (value := constant(tree)) is not None:
        return value, {}
    if tree.op == "negate":
        scale, powers = factorised(tree.args[0])
        return -scale, powers
    if tree.op in ("*", "/"):
        parts = [(tree.args[0], 1), (tree.args[1], 1 if tree.op == "*" else -1)]
    elif tree.op == "^" and (exponent := constant(tree.args[1])) in SMALL_EXPONENTS:
        parts = [(tree.args[0], int(exponent or 0))]
    else:
        return 1.0, {tree: 1}
    scale, powers = 1.0, {}
    for part, power in parts:
        part_scale, part_powers = factorised(part)
        raised = math.prod([part_scale] * abs(power))
        if power >= 0:
            scale *= raised
        else:
            scale = scale / raised if raised else math.inf
        for factor, own in part_powers.items():
            powers[factor] = powers.get(factor, 0) + own * power
    return scale, {factor: power for factor, power in powers.items() if power}


def product(scale: float, powers: Mapping[Node, int]) -> Node:
    """The reverse of `factorised`."""
    numerator = [factor for factor, power in powers.items() for _ in range(power)]
    denominator = [factor for factor, power in powers.items() for _ in range(-power)]
    return times(number(scale), *numerator) / times(*denominator)


def vanishes(tree: Node) -> bool:
    """Whether the tree has a factor that is the number 0, or a parameter of that value."""
    scale, powers = factorised(tree)
    return not scale or any(power > 0 and constant(f) == 0 for f, power in powers.items())


def substituted(tree: Node, changes: Mapping[str, Node]) -> Node:
    """The tree with names replaced."""
    if tree.names.isdisjoint(changes):
        return tree
    if tree.op == "name":
        return changes[tree.value]
    if tree.op == "such_that":
        changes = {name: new for name, new in changes.items() if name != tree.value}
    return tree.with_args(substituted(argument, changes) for argument in tree.args)


def rewritten(
    trees: Sequence[Node], ops: Iterable[str], rule: Callable[[Node], Node]
) -> list[Node]:
    """The trees with `rule` applied to each node of these operations, from the leaves up."""
    ops, new = frozenset(ops), dict[Node, Node]()
    for node in postorder(trees, lambda node: node.ops.isdisjoint(ops)):
        if not node.ops.isdisjoint(ops):
            rebuilt = node.with_args(new.get(argument, argument) for argument in node.args)
            new[node] = rule(rebuilt) if node.op in ops else rebuilt
    return [new.get(tree, tree) for tree in trees]


def outer_factor(factor: Node) -> Node:
    """Marks the f of f div(F) as a factor of the flux F. A uniform one needs no mark."""
    return factor if factor.is_uniform else call("outer factor", factor)


def unmarked(tree: Node) -> Node:
    return rewritten([tree], FLUX_MARKS, lambda node: node.args[0])[0]


def regularised(trees: Sequence[Node], fraction: float) -> list[Node]:
    """The trees with each root a^p, 0 < p < 1, made linear below a `fraction` of the largest a.

    Its slope is infinite at 0. A step limit must not heed that among values too small to matter.
    """

    def linear_near_zero(node: Node) -> Node:
        base, power = node.args[0], 0.5 if node.op == "sqrt" else constant(node.args[1])
        if not (base.varying - {"t"} and power and 0 < power < 1):
            return node
        floor = fraction * call("largest", abs(base))
        return where(base < floor, base * call("^", floor, power - 1), node)

    return rewritten(trees, ("sqrt", "^"), linear_near_zero)
