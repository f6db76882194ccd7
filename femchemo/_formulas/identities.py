"""Exact identity testing, by evaluation at random points of a finite field.

A rational function that is not zero vanishes at a random point with a probability of at most its
degree over the field's size (Schwartz, J. ACM 27, 1980; Zippel, 1979). There is no round-off in the
field, so no term is too small to count. Only arithmetic keeps its meaning. Every other function is
uninterpreted: its value is a hash of its arguments, so that no branch goes unseen.
"""

import hashlib
import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import chain, combinations, islice

from femchemo._formulas.algebra import constant, plus
from femchemo._formulas.trees import Node, postorder

_PRIME = 2**127 - 1
_ARITHMETIC = frozenset({"+", "-", "*", "/", "negate", "parameter"})
_TRUTH_VALUES = frozenset({"<", "<=", "==", "and", "or", "not"})
# How far rounding may have moved a number, and the longest decimal and fraction that it can mean.
_ROUNDING, _DIGITS, _LARGEST_TERM = 2.0**-50, 13, 100
# The search for groups is exponential in the number of conservation laws that share a tree.
_MAX_COMBINATIONS = 4096

# The coefficient of each tree in a linear combination that vanishes.
_Relation = dict[int, int]


def sum_is_zero(trees: Sequence[Node]) -> bool:
    """Whether the trees add up to zero."""
    return _random_values([plus(*trees)], 1) == [[0]]


def same(first: Node, second: Node) -> bool:
    return first == second or sum_is_zero([first, -second])


def cancelling_groups(trees: Sequence[Node]) -> list[list[int]]:
    """The indices of disjoint groups of trees that sum to zero.

    Of groups that overlap the smallest is taken, and neither of two that are equally small. So the
    order of the trees does not matter.
    """
    relations = _null_space(_random_values(trees, len(trees)))
    found = [group for linked in _overlapping(relations) for group in _plain_sums(linked)]
    groups, taken = [], set[int]()
    for size in sorted(set(map(len, found))):
        free = [group for group in found if len(group) == size and not group & taken]
        for group in free:
            if all(other is group or not other & group for other in free):
                groups.append(sorted(group))
                taken |= group
    return sorted(groups)


def _null_space(vectors: list[list[int]]) -> list[_Relation]:
    """By Gaussian elimination. Each relation has the coefficient 1 for a vector of its own."""
    count, relations, pivots = len(vectors), [], dict[int, list[int]]()
    for index, vector in enumerate(vectors):
        row = [*vector, *(int(k == index) for k in range(count))]
        for column, pivot in pivots.items():
            if factor := row[column]:
                row = [(a - factor * b) % _PRIME for a, b in zip(row, pivot, strict=True)]
        column = next(k for k, entry in enumerate(row) if entry)
        if column < len(vector):
            inverse = pow(row[column], -1, _PRIME)
            pivots[column] = [entry * inverse % _PRIME for entry in row]
        else:
            relations.append({k: c for k, c in enumerate(row[len(vector) :]) if c})
    return relations


def _overlapping(relations: list[_Relation]) -> list[list[_Relation]]:
    """The connected components of relations that share a tree."""
    components: list[list[_Relation]] = []
    for relation in relations:
        linked = [c for c in components if any(relation.keys() & other.keys() for other in c)]
        components = [c for c in components if c not in linked] + [[*chain(*linked), relation]]
    return components


def _plain_sums(relations: list[_Relation]) -> Iterator[set[int]]:
    """The trees of each sum of relations in which all coefficients are 0 or 1."""
    subsets = (some for n in range(len(relations)) for some in combinations(relations, n + 1))
    for subset in islice(subsets, _MAX_COMBINATIONS):
        total = {k: sum(each.get(k, 0) for each in subset) % _PRIME for k in set(chain(*subset))}
        if set(total.values()) <= {0, 1}:
            yield {k for k in total if total[k]}


def _random_values(trees: Sequence[Node], count: int) -> list[list[int]]:
    """The value of each tree at `count` points, which are the same in every run."""
    nodes = postorder(trees, lambda node: _literal(node) is not None)
    literals = {node: value for node in nodes if (value := _literal(node)) is not None}
    rationals = _as_rationals(map(abs, literals.values()))
    values: dict[Node, list[int]] = {}
    for node in nodes:
        if node in literals:
            top, bottom = rationals[abs(literals[node])].as_integer_ratio()
            top = -top if literals[node] < 0 else top
            values[node] = [top * pow(bottom, -1, _PRIME) % _PRIME] * count
        else:
            values[node] = [
                _apply(node, [values[argument][point] for argument in node.args], point) % _PRIME
                for point in range(count)
            ]
    return [values[tree] for tree in trees]


def _apply(node: Node, arguments: list[int], point: int) -> int:
    match node.op, arguments:
        case "parameter", [a]:
            return a
        case "negate", [a]:
            return -a
        case "+", [a, b]:
            return a + b
        case "-", [a, b]:
            return a - b
        case "*", [a, b]:
            return a * b
        case "/", [a, b] if b:
            return a * pow(b, -1, _PRIME)
        case "^", [a, _] if (n := _whole_exponent(node)) is not None and (a or n >= 0):
            return pow(a, n, _PRIME)
        case "where", [test, a, b]:
            if test and node.args[0].op not in _TRUTH_VALUES:
                test = 1 if constant(node.args[0]) else _hash("is not zero", test)
            return test * a + (1 - test) * b
    return _hash(node.op, id(node.value) if node.op == "series" else node.value, arguments, point)


def _hash(*parts: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=16).digest())


def _whole_exponent(node: Node) -> int | None:
    exponent = constant(node.args[1]) if node.op == "^" else None
    return int(exponent) if exponent is not None and exponent.is_integer() else None


def _literal(node: Node) -> float | None:
    """The value of a number, or of a function of numbers that is not arithmetic, like sqrt(2)."""
    if node.op in _ARITHMETIC or _whole_exponent(node) is not None:
        return None
    value = constant(node)
    return value if value is not None and math.isfinite(value) else None


def _as_rationals(numbers: Iterable[float]) -> dict[float, Fraction]:
    """What each non-negative float stands for. None is moved by more than its last few bits.

    That is a short decimal if one is so near, as 3/10 is to 0.1 + 0.2. Otherwise it may be a simple
    multiple of another of the numbers, as when a script has computed 1 / 3 or 2 * D.
    """

    def is_near(rational: Fraction, value: float) -> bool:
        return abs(rational - Fraction(value)) <= _ROUNDING * value

    decimals = {value: Fraction(f"{value:.{_DIGITS}g}") for value in sorted({1.0, *numbers})}
    found = {value: decimal for value, decimal in decimals.items() if is_near(decimal, value)}
    for value in [value for value in decimals if value not in found]:
        multiples = (
            Fraction(value / other).limit_denominator(_LARGEST_TERM) * rational
            for other, rational in found.items()
            if other / _LARGEST_TERM <= value <= other * _LARGEST_TERM
        )
        found[value] = next((each for each in multiples if is_near(each, value)), Fraction(value))
    return found
