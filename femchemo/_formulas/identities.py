"""Randomised identity testing: trees are equal if they agree at random values of their names.

Only arithmetic keeps its meaning. Every other function is treated as uninterpreted, and replaced by
a smooth pseudo-random one, so that no branch goes unseen and nothing underflows.
"""

import zlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import SMALL_EXPONENTS, constant
from femchemo._formulas.trees import OPERATORS, ZERO, Node

_ROUND_OFF = 1e-13
_SAMPLES = 4


def sum_is_zero(trees: Sequence[Node]) -> bool:
    """Whether the trees add up to zero."""
    values = np.array([_random_values(tree, _SAMPLES) for tree in (ZERO, *trees)])
    return bool((np.abs(values.sum(axis=0)) <= _ROUND_OFF * np.abs(values).sum(axis=0)).all())


def same(first: Node, second: Node) -> bool:
    return first == second or sum_is_zero([first, -second])


def cancelling_groups(trees: Sequence[Node]) -> list[list[int]]:
    """The indices of disjoint minimal groups of trees that sum to zero, found by least squares."""
    values = np.array([_random_values(tree, len(trees) + _SAMPLES) for tree in trees])
    sizes = np.abs(values).max(axis=1, initial=0)
    groups, ungrouped = [], list[int]()
    for index in np.flatnonzero(np.isfinite(sizes)).tolist():
        # Solve sum_j c_j tree_j = -tree. If c is not unique, take the solution nearest to 1.
        scaled = values[ungrouped].T / sizes[ungrouped]
        rest = values[[*ungrouped, index]].sum(axis=0)
        c = 1 - np.linalg.lstsq(scaled, rest, rcond=1e-12)[0] / sizes[ungrouped]
        group = [other for other, c_j in zip(ungrouped, c, strict=True) if c_j > 0.5]
        if sum_is_zero([trees[member] for member in (*group, index)]):
            groups.append([*group, index])
            ungrouped = [other for other in ungrouped if other not in group]
        elif sizes[index]:
            ungrouped.append(index)
    return sorted(groups)


@lru_cache(maxsize=4096)
def _random_values(node: Node, count: int) -> Floats:
    if (value := constant(node)) is not None:
        return np.full(count, value)
    arguments = [_random_values(argument, count) for argument in node.args]
    with np.errstate(all="ignore"):
        whole_power = node.op == "^" and constant(node.args[1]) in SMALL_EXPONENTS
        if whole_power or node.op in ("+", "-", "*", "/", "negate"):
            return OPERATORS[node.op](*arguments)
        if node.op == "where":
            return arguments[0] * arguments[1] + (1 - arguments[0]) * arguments[2]
        label = id(node.value) if node.op == "series" else node.value
        generator = np.random.default_rng(zlib.crc32(f"{node.op} {label}".encode()))
        mixed = sum(generator.uniform(1, 2) * np.arcsinh(argument) for argument in arguments)
        return 1 + 0.5 * np.sin(generator.uniform(0, 7, count) + mixed)
