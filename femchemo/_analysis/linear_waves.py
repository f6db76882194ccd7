"""The Fourier symbol of a model's equations, linearised about a uniform state."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from femchemo._analysis.averages import Averages
from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import plus
from femchemo._formulas.convolution import kernel_of
from femchemo._formulas.derivatives import partial_derivatives
from femchemo._formulas.trees import GLOBAL, ONE, Node
from femchemo._formulas.vectors import component
from femchemo._models.equations import Equation
from femchemo._operators.nodal_formulas import BoundFormulas

# A composition of Fourier multipliers, each of which is ("partial", axis), ("convolve", kernel)
# or ("mirror", 0).
Operators = tuple[tuple[str, Any], ...]


class FourierSymbol:
    """A perturbation a exp(i k . x) evolves as da/dt = A(k) a, with A(k) = sum_P p(k) M_P.

    `matrices` maps each composition P of operators to the Jacobian M_P of the equations with
    respect to P u. Its symbol p(k) has a factor i k_j for each derivative along the axis j, the
    kernel's transform for each convolution, and the parity of the mode, 1 or -1, for each mirror.
    """

    def __init__(self, formulas: BoundFormulas, state: Floats) -> None:
        mesh, fields = formulas.mesh, formulas.fields
        self.axes, self._dimension = mesh.points.shape[1], mesh.dimension
        right_sides = [self._right_side(equation) for equation in formulas.equations]
        rows = partial_derivatives(right_sides, partial(_linearised_leaf, fields))
        entries = {(k, *key): tree for k, row in enumerate(rows) for key, tree in row.items()}
        values = Averages(formulas, list(entries.values()))(0.0, state) if entries else np.empty(0)
        self.matrices: dict[Operators, Floats] = {(): np.zeros((len(fields),) * 2)}
        for (row, column, operators), value in zip(entries, values, strict=True):
            if value:
                matrix = self.matrices.setdefault(operators, np.zeros((len(fields),) * 2))
                matrix[row, column] = value
        self._mirrored = any(("mirror", 0) in operators for operators in self.matrices)

    def magnitudes(self, derivatives: int) -> Floats:
        """The entrywise maximum of |M_P| over the terms with this number of derivatives."""
        chosen = [np.abs(m) for ops, m in self.matrices.items() if _order(ops) == derivatives]
        return np.max([0 * self.matrices[()], *chosen], axis=0)

    def at(self, wavenumbers: Floats, directions: Floats) -> np.ndarray:
        """A(k) for each wavenumber, each direction and, if there is a mirror, each parity."""
        parities = np.repeat([1, -1][: 1 + self._mirrored], len(directions))
        vectors = wavenumbers[:, None, None] * np.tile(directions, (1 + self._mirrored, 1))
        total: np.ndarray = np.zeros((*vectors.shape[:2], 1, 1))
        for operators, matrix in self.matrices.items():
            order = _order(operators)
            i_power = 1j**order if order % 2 else (-1.0) ** (order // 2)  # real where possible
            factor = np.full(vectors.shape[:2], i_power)
            for kind, value in operators:
                if kind == "partial":
                    factor = factor * vectors[:, :, value]
                elif kind == "mirror":
                    factor = factor * parities
                else:
                    factor = factor * value.transform(wavenumbers, self._dimension)[:, None]
            total = total + factor[:, :, None, None] * matrix
        return total

    def _right_side(self, equation: Equation) -> Node:
        parts = [equation.reaction]
        for term in equation.flux:
            for axis in range(self.axes):
                derivative = Node("partial", (component([term], axis),), axis)
                parts.append(Node("mirror", (derivative,)) if term.mirrored else derivative)
        return plus(*parts)


def _linearised_leaf(fields: Sequence[str], node: Node) -> dict[tuple[int, Operators], Node] | None:
    """The derivatives of a node by (field, operators), or None where the chain rule applies."""
    if not node.names & set(fields) or node.op in GLOBAL:
        return {}  # a Fourier mode has zero mean, so it changes no integral
    if node.op == "outer factor":
        return {}  # the divergence that it multiplies is zero in a uniform state
    if node.op == "name":
        return {(fields.index(node.value), ()): ONE}
    if node.op not in ("partial", "convolve", "mirror"):
        return None
    operator = node.op, kernel_of(node) if node.op == "convolve" else node.value or 0
    (inner,) = partial_derivatives(node.args[:1], partial(_linearised_leaf, fields))
    return {(column, (*operators, operator)): tree for (column, operators), tree in inner.items()}


def _order(operators: Operators) -> int:
    return sum(kind == "partial" for kind, _ in operators)
