"""Gradients, vectors and matrices in formulas, written out in scalar trees."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import neg

from femchemo._base.errors import InputError, shortened
from femchemo._formulas.algebra import call, outer_factor, plus, summands, times
from femchemo._formulas.expressions import as_formula
from femchemo._formulas.identities import same
from femchemo._formulas.trees import GLOBAL, ONE, ZERO, Node, number

Matrix = tuple[tuple[Node, ...], ...]
_CALCULUS = frozenset({"list", "grad", "div", "laplace", "dot", "norm", "mirror"})
# Added under the root of a norm, so that `g / norm(g)` is 0 and not NaN where g is 0.
_NORM_REGULARISATION = number(1e-200)


@dataclass(frozen=True)
class Term:
    """`coefficient * matrix * d`, where d is grad(direction), or the unit vector of that axis."""

    coefficient: Node
    direction: Node | int
    matrix: Matrix | None = None
    mirrored: bool = False


Vector = list[Term]
Value = Node | Vector | Matrix


class Calculus:
    """Expands vector calculus in `axes` dimensions. Without a mesh, `axes` is None."""

    def __init__(self, axes: int | None) -> None:
        self.axes = axes

    def scalar(self, tree: Node) -> Node:
        value = self.value(tree)
        if not isinstance(value, Node):
            raise InputError(
                f"{_shown(tree)} is a vector or a matrix where a number is needed. Use it inside "
                "div(), dot() or norm()."
            )
        return value

    def vector(self, tree: Node) -> Vector:
        value = self.value(tree)
        if not isinstance(value, list):
            raise InputError(f"{_shown(tree)} is no vector. Multiply it by grad() or [vx, vy].")
        return value

    def divergence(self, tree: Node) -> tuple[Node, Vector]:
        """Split the right side of an equation, `reaction + div(flux)`, into reaction and flux.

        A factor in front of a divergence goes into the flux, as an `outer_factor`.
        """
        if not tree.ops & {"div", "laplace"}:
            return self.scalar(tree), []
        if tree.op == "laplace" and tree.value:
            gradient, matrix = self.vector(call("grad", *tree.args)), self._unit_matrix(tree.value)
            return ZERO, [replace(term, matrix=matrix) for term in gradient]
        if tree.op in ("div", "laplace"):
            return ZERO, self.vector(tree.args[0] if tree.op == "div" else call("grad", *tree.args))
        if tree.op in ("+", "-", "negate"):
            parts = [self.divergence(times(number(sign), term)) for sign, term in summands(tree)]
            return plus(*(part[0] for part in parts)), [t for part in parts for t in part[1]]
        if tree.op in ("*", "/"):
            first = tree.op == "/" or bool(tree.args[0].ops & {"div", "laplace"})
            inner, outer = tree.args if first else tree.args[::-1]
            factor = self.scalar(outer) if tree.op == "*" else 1 / self.scalar(outer)
            reaction, flux = self.divergence(inner)
            return times(factor, reaction), _map_coefficients(flux, outer_factor(factor).__mul__)
        return self.scalar(tree), []

    def isotropic(self, flux: Vector) -> Vector:
        """The flux with each c u_xx + c u_yy + ..., over all axes, joined into c laplace(u)."""
        units = [self._unit_matrix(2 * axis) for axis in "xyz"[: self.axes]]
        for first in [term for term in flux if term.matrix == units[0]]:
            alike = {
                term.matrix: term
                for term in flux
                if (term.direction, term.mirrored) == (first.direction, first.mirrored)
                if same(term.coefficient, first.coefficient)
            }
            if all(unit in alike for unit in units):
                flux = [*flux, replace(first, matrix=None)]
                for unit in units:
                    flux.remove(alike[unit])
        return flux

    def _unit_matrix(self, axes: str) -> Matrix:
        """The symmetric matrix E for which div(E grad u) is the derivative along these two axes."""
        pair, size = set(map("xyz".index, axes)), range(self.axes or 3)
        entry = number(1 / len(pair))
        return tuple(tuple(entry if {i, j} == pair else ZERO for j in size) for i in size)

    def value(self, tree: Node) -> Value:
        if not tree.ops & _CALCULUS:
            return tree
        match tree.op:
            case "div" | "laplace":
                raise InputError(
                    f"{_shown(tree)} is inside another term, which makes a third derivative or an "
                    "equation that is not linear in it. Give it a field of its own, as in "
                    "0 = laplace(u) - w."
                )
            case "list":
                return self._vector_or_matrix(tree)
            case "grad":
                potential = self.scalar(tree.args[0])
                # Without a mesh, a name such as u_x may yet turn out to be a layer.
                if self.axes and _has_gradient(potential):
                    raise InputError(
                        f"{_shown(tree)} is the gradient of a gradient, so its flux has a third "
                        "derivative. Give the inner formula a field of its own, by 0 = ... - w."
                    )
                return [] if potential.is_uniform else [Term(ONE, potential)]
            case "mirror":
                return [replace(term, mirrored=True) for term in self.vector(tree.args[0])]
            case "dot":
                return self._dot(*tree.args)
            case "norm" | "abs":
                if tree.op == "abs" and isinstance(inner := self.value(tree.args[0]), Node):
                    return abs(inner)
                return call("sqrt", plus(self._dot(*tree.args, *tree.args), _NORM_REGULARISATION))
        values = [self.value(argument) for argument in tree.args]
        scalars = [value for value in values if isinstance(value, Node)]
        if len(scalars) == len(values):
            return tree.with_args(scalars)
        return self._arithmetic(tree, values)

    def _arithmetic(self, tree: Node, values: list[Value]) -> Value:
        match tree.op, values:
            case "negate", [value]:
                return _map_entries(value, neg)
            case "+" | "-", [list() as first, list() as second]:
                return first + (second if tree.op == "+" else _map_coefficients(second, neg))
            case "+" | "-", [tuple() as first, tuple() as second] if len(first) == len(second):
                rows = (zip(*pair, strict=True) for pair in zip(first, second, strict=True))
                return tuple(tuple(Node(tree.op, entries) for entries in row) for row in rows)
            case ("*", [Node() as factor, value]) | ("*", [value, Node() as factor]):
                return _map_entries(value, lambda c: times(factor, c))
            case "/", [value, Node() as divisor]:
                return _map_entries(value, lambda c: c / divisor)
            case "*", [tuple() as matrix, list() as terms] if not any(t.matrix for t in terms):
                return [part for term in terms for part in _matrix_times(matrix, term, tree)]
            case "where", [Node() as test, first, second] if all(
                isinstance(value, list) or value == ZERO for value in (first, second)
            ):
                first, second = (v if isinstance(v, list) else [] for v in (first, second))
                chosen = _map_coefficients(first, lambda c: call("where", test, c, ZERO))
                return chosen + _map_coefficients(second, lambda c: call("where", test, ZERO, c))
        raise InputError(
            f"{_shown(tree)} mixes vectors and numbers. A flux is a sum of terms such as "
            "c * grad(f) and c * [vx, vy]; dot() and norm() make numbers of vectors."
        )

    def _vector_or_matrix(self, tree: Node) -> Vector | Matrix:
        rows = [row.args for row in tree.args if row.op == "list"]
        if self.axes and any(len(entries) != self.axes for entries in (tree.args, *rows)):
            raise InputError(
                f"{_shown(tree)} has {len(tree.args)} entries. Give one for each of the mesh's "
                f"{self.axes} axes."
            )
        if not rows:
            entries = enumerate(map(self.scalar, tree.args))
            return [Term(entry, axis) for axis, entry in entries if entry != ZERO]
        matrix = tuple(tuple(map(self.scalar, row)) for row in rows)
        square = {len(tree.args), *map(len, rows)} == {len(rows)}
        pairs = ((i, j) for i in range(len(rows)) for j in range(i))
        if not (square and all(same(matrix[i][j], matrix[j][i]) for i, j in pairs)):
            raise InputError(f"{_shown(tree)} must be a symmetric matrix, as [[a, b], [b, c]] is.")
        return matrix

    def _dot(self, first: Node, second: Node) -> Node:
        vectors = self.vector(first), self.vector(second)
        if any(term.mirrored for vector in vectors for term in vector):
            raise InputError("mirror() belongs directly inside div().")
        axes = range(self.axes or 3)
        return plus(*(times(*(component(vector, axis) for vector in vectors)) for axis in axes))


def component(vector: Vector, axis: int) -> Node:
    parts = []
    for term in vector:
        if isinstance(term.direction, int):
            parts.append(term.coefficient if term.direction == axis else ZERO)
            continue
        row = [(axis, ONE)]
        if term.matrix:
            row = list(enumerate(term.matrix[axis])) if axis < len(term.matrix) else []
        products = (times(entry, Node("partial", (term.direction,), j)) for j, entry in row)
        parts.append(times(term.coefficient, plus(*products)))
    return plus(*parts)


def _matrix_times(matrix: Matrix, term: Term, tree: Node) -> Vector:
    if isinstance(term.direction, Node):
        return [replace(term, matrix=matrix)]
    if term.direction >= len(matrix):
        raise InputError(f"the matrix and the vector of {_shown(tree)} differ in size.")
    column = enumerate(matrix[term.direction])
    return [replace(term, coefficient=times(e, term.coefficient), direction=i) for i, e in column]


def _map_entries(value: Value, change: Callable[[Node], Node]) -> Value:
    if isinstance(value, tuple):
        return tuple(tuple(map(change, row)) for row in value)
    return change(value) if isinstance(value, Node) else _map_coefficients(value, change)


def _map_coefficients(terms: Vector, change: Callable[[Node], Node]) -> Vector:
    return [replace(term, coefficient=change(term.coefficient)) for term in terms]


def _has_gradient(tree: Node) -> bool:
    if tree.op in GLOBAL or tree.op == "convolve":
        return False
    return tree.op == "partial" or any(map(_has_gradient, tree.args))


def _shown(tree: Node) -> str:
    return f"'{shortened(as_formula(tree), 60)}'"
