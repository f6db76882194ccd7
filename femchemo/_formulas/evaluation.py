"""The values of trees, computed by NumPy."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from femchemo._base.errors import InputError
from femchemo._formulas.trees import RANDOM, Node, pointwise, postorder

# Called with a random function's name, its arguments (the seed last), and its stream's label.
Draw = Callable[[str, list[Any], str], Any]
# A node, its function unless it is a leaf, and the nodes that are not needed after it.
_Instruction = tuple[Node, Callable[..., Any] | None, list[Node]]


def _is_not_pointwise(node: Node) -> bool:
    return pointwise(node) is None


def evaluate_all(
    trees: Sequence[Node],
    leaf_value: Callable[[Node], Any],
    is_leaf: Callable[[Node], bool] = _is_not_pointwise,
) -> list[Any]:
    """A number or an array for each tree. Overflow gives inf or NaN, without a warning.

    A shared subexpression is computed once, and its array is freed after its last use.
    """
    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node, function, finished in _instructions(tuple(trees), is_leaf):
            if function:
                values[node] = function(*[values[argument] for argument in node.args])
            else:
                values[node] = node.value if node.op == "number" else leaf_value(node)
            for argument in finished:
                del values[argument]
    return [values[tree] for tree in trees]


def evaluate(tree: Node, lookup: Callable[[str], Any], draw: Draw | None = None) -> Any:
    """The value of a tree without nonlocal terms. `lookup` gives those of its names."""

    def leaf_value(node: Node) -> Any:
        if node.op == "name":
            return lookup(node.value)
        arguments = evaluate_all(node.args, leaf_value)
        if draw and node.op in RANDOM:
            return draw(node.op, arguments, node.value)
        raise InputError(f"{node.op}() cannot be used here: it needs a model on a mesh.")

    return evaluate_all([tree], leaf_value)[0]


@lru_cache(maxsize=2048)
def _instructions(trees: tuple[Node, ...], is_leaf: Callable[[Node], bool]) -> list[_Instruction]:
    instructions, needed_later = [], set(trees)
    for node in reversed(postorder(trees, is_leaf)):
        function = None if is_leaf(node) else pointwise(node)
        finished = set(node.args) - needed_later if function else set()
        needed_later |= finished
        instructions.append((node, function, list(finished)))
    return instructions[::-1]
