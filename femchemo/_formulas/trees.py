"""A formula as a tree, which is walked and never executed."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from femchemo._base.errors import InputError


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: test(*arguments) * 1.0


OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%": np.mod,
    "negate": np.negative,
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    "==": _truth(np.equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    "not": _truth(np.logical_not),
}
_UNARY_NAMES = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs sign floor ceil"
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _UNARY_NAMES.split()},
    "atan2": np.atan2,
    "hypot": np.hypot,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
}
RANDOM = {"noise": ("sigma",), "bumps": ("count", "height", "width")}
# Operations whose value can jump.
JUMPS = frozenset({"<", "<=", "==", "%", "and", "or", "not", "where", "sign", "floor", "ceil"})
# Operations that look beyond one place: to one number for the domain, or to a field.
GLOBAL = frozenset({"integral", "mean", "such_that"})
NONLOCAL = GLOBAL | {"average", "partial"}
# Marks a variable of the mesh, whose name a field or parameter may share.
MESH_MARK = "@"
COORDINATES = frozenset(MESH_MARK + axis for axis in "xyz")
# Marks the number that a condition fixes, inside that condition.
ROOT_MARK = "?"


@dataclass(frozen=True)
class Node:
    """A number, a name, or an operation on other nodes.

    `value` is the number or the name; for a random function, the label of its stream; for a
    partial derivative, the axis; for a condition, the sought name; for a series, its data.
    """

    op: str
    args: tuple["Node", ...] = ()
    value: Any = None

    def walk(self) -> Iterator["Node"]:
        yield self
        for argument in self.args:
            yield from argument.walk()

    @functools.cached_property
    def names(self) -> frozenset[str]:
        if self.op == "name":
            return frozenset([self.value])
        names = frozenset[str]().union(*(argument.names for argument in self.args))
        return names - {self.value} if self.op == "such_that" else names

    @functools.cached_property
    def ops(self) -> frozenset[str]:
        return frozenset([self.op]).union(*(argument.ops for argument in self.args))

    @functools.cached_property
    def varying(self) -> frozenset[str]:
        """The fields, and `t`, that it depends on."""
        return frozenset(name for name in self.names if not name.startswith(MESH_MARK))

    @functools.cached_property
    def is_function_of_time(self) -> bool:
        """Whether it depends on nothing but `t`, not even on the mesh."""
        return self.names <= {"t"} and not self.ops & (NONLOCAL | RANDOM.keys())

    @functools.cached_property
    def is_uniform(self) -> bool:
        """Whether it has the same value everywhere."""
        if self.op == "name":
            return self.value == "t" or self.value.startswith(ROOT_MARK)
        inner = self.op not in RANDOM and all(argument.is_uniform for argument in self.args)
        return self.op in GLOBAL or inner

    def with_args(self, args: Any) -> "Node":
        return Node(self.op, tuple(args), self.value)

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.op, self.args, self.value))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> Any:
        return Node, (self.op, self.args, self.value)  # another process has other hashes


def number(value: float) -> Node:
    return Node("number", value=float(value))


def variable(name: str) -> Node:
    return Node("name", value=name)


Lookup = Callable[[str], Any]
# Called with the function's name, its arguments (the seed last), and the stream's label.
Draw = Callable[[str, list[Any], str], Any]
# Gives the value of a nonlocal node.
Reach = Callable[[Node, Lookup], Any]


def evaluate(
    node: Node, lookup: Lookup, draw: Draw | None = None, reach: Reach | None = None
) -> Any:
    """The value of a tree: a number or an array. Overflow gives inf or NaN, without a warning."""
    with np.errstate(all="ignore"):
        return _visit(node, lookup, draw, reach)


def pointwise(node: Node) -> Callable[..., Any] | None:
    """The function of its arguments' values that a node stands for, if there is one."""
    return node.value if node.op == "series" else OPERATORS.get(node.op) or FUNCTIONS.get(node.op)


def _visit(node: Node, lookup: Lookup, draw: Draw | None, reach: Reach | None) -> Any:
    if node.op == "number":
        return node.value
    if node.op == "name":
        return lookup(node.value)
    if reach and node.op in NONLOCAL:
        return reach(node, lookup)
    arguments = [_visit(argument, lookup, draw, reach) for argument in node.args]
    if function := pointwise(node):
        return function(*arguments)
    if draw and node.op in RANDOM:
        return draw(node.op, arguments, node.value)
    raise InputError(f"{node.op}() cannot be used here: it needs a model on a mesh.")
