"""Gradients and divergences of formulas in the coordinates, by symbolic differentiation."""

from collections.abc import Sequence

from femchemo._base.errors import InputError, shortened
from femchemo._formulas.algebra import call, plus, rewritten, unmarked, where
from femchemo._formulas.derivatives import partial_derivatives
from femchemo._formulas.expressions import as_formula
from femchemo._formulas.trees import (
    AT_BOUNDARY,
    MESH_MARK,
    ONE,
    ZERO,
    Node,
    pointwise,
    variable,
)
from femchemo._formulas.vectors import Term

# A vector, as a tree for each axis.
Components = list[Node]


class ExactCalculus:
    """In flat space, on a surface, or along a radius.

    On the surface where `level_set` is zero, with the unit normal n and P = I - n n^T, the gradient
    is P grad(f), and the divergence is the trace of that gradient of F (Dziuk and Elliott, Acta
    Numerica 22, 2013, section 2). Along a radius, div(F) = F' + k F / x with k = `radial_power`.
    A convolution commutes with derivatives if the domain is `periodic` along all its axes.
    """

    def __init__(
        self,
        axes: int,
        level_set: Node | None = None,
        radial_power: int = 0,
        periodic: bool = False,
    ) -> None:
        self._coordinates = [variable(MESH_MARK + axis) for axis in "xyz"[:axes]]
        self._radial_power, self._periodic = radial_power, periodic
        self._normal = level_set and self.unit_normal(level_set)

    def unit_normal(self, level_set: Node) -> Components:
        slopes = self._partials(level_set)
        length = call("sqrt", _dot(slopes, slopes))
        return [slope / length for slope in slopes]

    def gradient(self, f: Node) -> Components:
        return self._tangential(self._partials(f))

    def with_exact_slopes(self, tree: Node) -> Node:
        """The tree with derivatives in the place of the slopes that a mesh would recover."""

        def exact(slope: Node) -> Node:
            return self.gradient(slope.args[0])[slope.value % AT_BOUNDARY]

        return rewritten([tree], ["partial"], exact)[0]

    def flux(self, terms: Sequence[Term]) -> Components:
        """The sum of the terms. It keeps the marks of the factors that stand outside div()."""
        total = [ZERO] * len(self._coordinates)
        for term in terms:
            if isinstance(term.direction, Node):
                vector = self.gradient(term.direction)
            else:
                vector = [ONE if axis == term.direction else ZERO for axis in range(len(total))]
            if term.matrix:
                vector = [_dot(row, vector) for row in term.matrix]
            if term.matrix or isinstance(term.direction, int):
                vector = self._tangential(vector)
            total = [part + term.coefficient * v for part, v in zip(total, vector, strict=True)]
        return total

    def divergence(self, flux: Components) -> Node:
        """An outer factor counts as a constant. At x = 0, F / x has the limit F'."""
        total = plus(*(self.gradient(part)[axis] for axis, part in enumerate(flux)))
        if self._radial_power and flux[0] is not ZERO:
            x = self._coordinates[0]
            total += self._radial_power * where(x, flux[0] / x, total)
        return unmarked(total)

    def _tangential(self, vector: Components) -> Components:
        if not self._normal:
            return vector
        across = _dot(self._normal, vector)
        return [v - across * n for v, n in zip(vector, self._normal, strict=True)]

    def _partials(self, f: Node) -> Components:
        def leaves(node: Node) -> dict[Node, Node] | None:
            if node in self._coordinates:
                return {node: ONE}
            if node.is_uniform or node.op == "outer factor":
                return {}
            if pointwise(node) or (node.op == "convolve" and self._periodic):
                return None
            unless = ", unless the mesh is periodic along all its axes" * (node.op == "convolve")
            raise InputError(
                f"the sources need the derivative of '{shortened(as_formula(node), 60)}' in space, "
                f"and it has no formula{unless}. Put a smooth formula in x, y and z in its place."
            )

        (found,) = partial_derivatives([f], leaves)
        return [found.get(coordinate, ZERO) for coordinate in self._coordinates]


def _dot(first: Sequence[Node], second: Sequence[Node]) -> Node:
    return plus(*(a * b for a, b in zip(first, second, strict=True)))
