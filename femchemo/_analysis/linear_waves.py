"""A model's equations, linearised about a uniform state, for a wave of any number."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from femchemo._analysis.averages import Averages
from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import ONE, constant, plus
from femchemo._formulas.derivatives import partial_derivatives
from femchemo._formulas.trees import GLOBAL, Node
from femchemo._formulas.vectors import component
from femchemo._models.equations import Equation
from femchemo._operators.nodal_formulas import BoundFormulas

# What is done to a wave, each of which only multiplies it: ("partial", axis), ("average", radius)
# or ("mirror", 0).
Actions = tuple[tuple[str, float], ...]


class LinearWaves:
    """A wave exp(i k x) changes at the rate of the sum of `matrices`, each times its actions."""

    def __init__(self, formulas: BoundFormulas, state: Floats) -> None:
        mesh, fields = formulas.mesh, formulas.fields
        self.axes, self._dimension = mesh.points.shape[1], mesh.dimension
        entries = {
            (row, *key): tree
            for row, equation in enumerate(formulas.equations)
            for key, tree in partial_derivatives(
                self._right_side(equation), partial(_leaves, fields)
            ).items()
        }
        values = Averages(formulas, list(entries.values()))(0.0, state) if entries else np.empty(0)
        self.matrices: dict[Actions, Floats] = {(): np.zeros((len(fields),) * 2)}
        for (row, column, actions), value in zip(entries, values, strict=True):
            if value:
                self.matrices.setdefault(actions, np.zeros((len(fields),) * 2))[row, column] = value
        self._mirrored = any(("mirror", 0) in actions for actions in self.matrices)

    def sizes(self, derivatives: int) -> Floats:
        """The largest entries among the terms with so many derivatives."""
        chosen = [
            np.abs(m) for actions, m in self.matrices.items() if _order(actions) == derivatives
        ]
        return np.max([0 * self.matrices[()], *chosen], axis=0)

    def at(self, wavenumbers: Floats, directions: Floats) -> np.ndarray:
        """A matrix for each wavenumber, each direction and, under a mirror, each parity."""
        parities = np.repeat([1, -1][: 1 + self._mirrored], len(directions))
        vectors = wavenumbers[:, None, None] * np.tile(directions, (1 + self._mirrored, 1))
        total: np.ndarray = np.zeros((*vectors.shape[:2], 1, 1))
        for actions, matrix in self.matrices.items():
            order = _order(actions)
            factor = np.full(vectors.shape[:2], 1j**order if order % 2 else (-1.0) ** (order // 2))
            for kind, value in actions:
                if kind == "partial":
                    factor = factor * vectors[:, :, int(value)]
                else:
                    ball = (
                        parities if kind == "mirror" else self._ball(wavenumbers * value)[:, None]
                    )
                    factor = factor * ball
            total = total + factor[:, :, None, None] * matrix
        return total

    def _right_side(self, equation: Equation) -> Node:
        parts = [equation.reaction]
        for term in equation.flux:
            for axis in range(self.axes):
                slope = Node("partial", (component([term], axis),), axis)
                parts.append(Node("mirror", (slope,)) if term.mirrored else slope)
        return plus(*parts)

    def _ball(self, z: Floats) -> Floats:
        """The mean of a wave over a ball of radius z / k."""
        from scipy.special import hyp0f1

        return hyp0f1(self._dimension / 2 + 1, -(z**2) / 4)


def _leaves(fields: Sequence[str], node: Node) -> dict[tuple[int, Actions], Node] | None:
    if not node.names & set(fields) or node.op in GLOBAL:
        return {}  # a wave changes no integral
    if node.op == "name":
        return {(fields.index(node.value), ()): ONE}
    if node.op not in ("partial", "average", "mirror"):
        return None
    action = node.op, (constant(node.args[1]) if node.op == "average" else node.value) or 0
    inner = partial_derivatives(node.args[0], partial(_leaves, fields))
    return {(column, (*actions, action)): tree for (column, actions), tree in inner.items()}


def _order(actions: Actions) -> int:
    return sum(kind == "partial" for kind, _ in actions)
