"""Expression trees. Users' formulas become these, and their text is never executed."""

import threading
from collections.abc import Callable, Iterable
from importlib import import_module
from typing import Any
from weakref import WeakValueDictionary

import numpy as np


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: test(*arguments) * 1.0


def _special(name: str) -> Callable[..., Any]:
    """SciPy's special functions are imported only once they are used."""
    return lambda x: getattr(import_module("scipy.special"), name)(x)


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
    "sech": lambda x: 1 / np.cosh(x),
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "besselj0": _special("j0"),
    "besselj1": _special("j1"),
    "atan2": np.atan2,
    "hypot": np.hypot,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
}
# These mark factors of a flux that count as given, even if they contain its field. An "outer
# factor" stands outside the divergence, so that an edge takes it from the node that it feeds. A
# "velocity" is the b of b . grad(u).
FLUX_MARKS = frozenset({"outer factor", "velocity"})
# Operations that a user cannot type.
_INTERNAL: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(FLUX_MARKS, lambda value: value),
    # A named number. Nothing is decided by the value of a varied one: see `algebra.constant`.
    "parameter": lambda value: value,
    "varied parameter": lambda value: value,
    "fma": lambda a, b, c: a * b + c,
    # where(test, value, 0), for a test that seldom holds. Compiled code then skips the value.
    "rarely": lambda test, value: np.where(test, value, 0.0),
    # A value that is zero unless the test holds somewhere in the domain.
    "only if": lambda test, value: value,
}
_POINTWISE = OPERATORS | FUNCTIONS | _INTERNAL

RANDOM = {"noise": ("sigma",), "bumps": ("count", "height", "width")}
# Operations whose value can jump.
JUMPS = frozenset({"<", "<=", "==", "%", "and", "or", "not", "where", "sign", "floor", "ceil"})
# Operations that give one number for the whole domain.
GLOBAL = frozenset({"integral", "mean", "largest", "such_that"})
# The sums over districts, which commuting.py explains.
COMMUTING = frozenset({"visitors", "visited"})
# Operations whose value at a node depends on other nodes, or counts as if it did.
NONLOCAL = GLOBAL | COMMUTING | FLUX_MARKS | {"convolve", "partial"}
# The operations of the discretisation, which _operators/form/edges.py explains.
EDGE_DATA = frozenset({"weight", "edge vector", "gradient weight", "kernel weight"})
EDGE_ENDS = frozenset({"at i", "at j"})
EDGE_REDUCTIONS = frozenset({"edge sum", "edge max"})
ON_EDGES = EDGE_DATA | EDGE_ENDS | EDGE_REDUCTIONS

# Added to the axis of a "partial" that is needed at the boundary only, and to second order.
AT_BOUNDARY = 3

# Marks a variable of the mesh, whose name a field or parameter may share.
MESH_MARK = "@"
COORDINATES = frozenset(MESH_MARK + axis for axis in "xyz")
# Marks the root that such_that() looks for, inside its condition.
ROOT_MARK = "?"


class Node:
    """A number, a name, or an operation on other nodes. Nodes are never changed.

    `value` is the number or the name; for a random function, the label of its stream; for a
    partial derivative, the axis; for a condition, the name of its root; for a series, its data; for
    a convolution, its kernel; for a commuting term, the name of its table; for a second derivative
    such as u_xy, which is a "laplace", its axes.

    Equal trees are one object (hash consing), so comparing them costs nothing, and a common
    subexpression is a shared node. The arithmetic operators build trees without needless terms.
    """

    op: str
    args: tuple["Node", ...]
    value: Any
    # All names and all operations in the tree.
    names: frozenset[str]
    ops: frozenset[str]
    # The names whose values change during a run: those of the fields, and t.
    varying: frozenset[str]
    # Whether the tree has the same value everywhere in the domain.
    is_uniform: bool

    def __new__(cls, op: str, args: tuple["Node", ...] = (), value: Any = None) -> "Node":
        with _building:
            node = _existing.get((op, args, value))
            if node is None:
                node = _existing[op, args, value] = super().__new__(cls)
                node._describe(op, args, value)
        return node

    def _describe(self, op: str, args: tuple["Node", ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        self.ops = frozenset([op]).union(*(argument.ops for argument in args))
        self.names = frozenset[str]().union(*(argument.names for argument in args))
        self.is_uniform = op in GLOBAL or all(argument.is_uniform for argument in args)
        if op == "name":
            self.names = frozenset([value])
            self.is_uniform = value == "t" or value.startswith(ROOT_MARK)
        elif op == "such_that":
            self.names -= {value}
        elif op in RANDOM or op in ON_EDGES or op in COMMUTING or (op == "convolve" and value):
            self.is_uniform = False
        self.varying = frozenset(name for name in self.names if not name.startswith(MESH_MARK))

    @property
    def is_function_of_time(self) -> bool:
        """Whether it depends on nothing but `t`, not even on the mesh."""
        return self.is_uniform and self.names <= {"t"} and self.ops.isdisjoint(NONLOCAL)

    def walk(self) -> list["Node"]:
        """Each distinct node of the tree, the root first."""
        return postorder([self])[::-1]

    def with_args(self, args: Iterable["Node"]) -> "Node":
        return Node(self.op, tuple(args), self.value)

    def __reduce__(self) -> Any:
        return Node, (self.op, self.args, self.value)

    def __neg__(self) -> "Node":
        if self.op == "number":
            return number(-self.value)
        return self.args[0] if self.op == "negate" else Node("negate", (self,))

    def __add__(self, other: "Node | float") -> "Node":
        other = as_tree(other)
        if ZERO in (self, other):
            return other if self is ZERO else self
        return Node("+", (self, other))

    def __sub__(self, other: "Node | float") -> "Node":
        other = as_tree(other)
        return self + -other if ZERO in (self, other) else Node("-", (self, other))

    def __mul__(self, other: "Node | float") -> "Node":
        other = as_tree(other)
        if ZERO in (self, other):
            return ZERO
        if ONE in (self, other):
            return other if self is ONE else self
        return Node("*", (self, other))

    def __truediv__(self, other: "Node | float") -> "Node":
        other = as_tree(other)
        return self if self is ZERO or other is ONE else Node("/", (self, other))

    def __radd__(self, other: float) -> "Node":
        return number(other) + self

    def __rsub__(self, other: float) -> "Node":
        return number(other) - self

    def __rmul__(self, other: float) -> "Node":
        return number(other) * self

    def __rtruediv__(self, other: float) -> "Node":
        return number(other) / self

    def __abs__(self) -> "Node":
        return Node("abs", (self,))

    def __lt__(self, other: "Node | float") -> "Node":
        return Node("<", (self, as_tree(other)))

    def __gt__(self, other: "Node | float") -> "Node":
        return Node("<", (as_tree(other), self))


_existing: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()
_building = threading.RLock()


def number(value: float) -> Node:
    return Node("number", value=float(value) + 0.0)  # the sum turns -0.0 into 0.0


def variable(name: str) -> Node:
    return Node("name", value=name)


def as_tree(value: Node | float) -> Node:
    return value if isinstance(value, Node) else number(value)


ZERO, ONE = number(0), number(1)


def pointwise(node: Node) -> Callable[..., Any] | None:
    """The function of its arguments' values that a node stands for, if there is one."""
    return node.value if node.op == "series" else _POINTWISE.get(node.op)


def postorder(trees: Iterable[Node], is_leaf: Callable[[Node], Any] | None = None) -> list[Node]:
    """Each distinct node once, after its arguments. Those of a leaf are not visited."""
    order, seen = [], set()
    stack = [(tree, False) for tree in trees][::-1]
    while stack:
        node, arguments_done = stack.pop()
        if arguments_done:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if not (is_leaf and is_leaf(node)):
                stack += [(argument, False) for argument in reversed(node.args)]
    return order
