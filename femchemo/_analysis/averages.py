"""A model's formulas at uniform fields, averaged over the domain, with exact derivatives."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import constant
from femchemo._formulas.conditions import root_near
from femchemo._formulas.derivatives import derivative
from femchemo._formulas.trees import GLOBAL, Node, pointwise, variable
from femchemo._operators.nodal_formulas import BoundFormulas

# A coefficient with more distinct values than this is averaged over as many quantile bins.
_BINS = 200
# The slot of the result, the tree, its function if it is pointwise, and the slots of its arguments.
_Instruction = tuple[int, Node, Any, list[int]]


class Averages:
    """The means over the domain of `trees`, for fields that are uniform in space.

    The trees are recorded once on a tape of instructions. It runs on bins of nodes with similar
    coefficients, and `weights` holds each bin's fraction of the domain.
    """

    def __init__(self, formulas: BoundFormulas, trees: Sequence[Node]) -> None:
        self._formulas, self._trees = formulas, trees
        self._inputs = ["t", *formulas.fields]
        self._slots: list[Any] = [None] * len(self._inputs)
        self._slot_of: dict[Node, int] = {}
        self._tape: list[_Instruction] = []
        self._outputs = [self._record(tree) for tree in trees]
        self.weights = self._bin_coefficients()
        self.depends_on_time = any("t" in tree.names for tree in trees)

    def __call__(self, t: float, state: Floats) -> Floats:
        """The mean of each tree."""
        return self.samples(t, state) @ self.weights

    def samples(self, t: float, state: Floats) -> Floats:
        """The values, with a row for each tree and a column for each bin."""
        slots = self._evaluate(t, state)
        values = np.empty((len(self._outputs), len(self.weights)))
        for row, slot in enumerate(self._outputs):
            values[row] = slots[slot]
        return values

    def jacobian(self, t: float, state: Floats) -> Floats:
        """The derivative of each mean by each field."""
        return self._derivatives(t, state).reshape(len(self._outputs), len(state))

    @cached_property
    def _derivatives(self) -> "Averages":
        fields = self._formulas.fields
        derivatives = [
            derivative(tree, name, everywhere=True) for tree in self._trees for name in fields
        ]
        return Averages(self._formulas, derivatives)

    def _evaluate(self, t: float, state: Floats) -> list[Any]:
        slots = [np.float64(t), *state, *self._slots[len(self._inputs) :]]
        with np.errstate(all="ignore"):
            self._run(self._tape, slots)
        return slots

    def _run(self, tape: Sequence[_Instruction], slots: list[Any]) -> None:
        for slot, node, function, sources in tape:
            if function:
                slots[slot] = function(*[slots[source] for source in sources])
            elif node.op == "such_that":
                slots[slot] = self._root(node, slots)
            elif node.op in GLOBAL:
                mean = np.sum(self.weights * slots[sources[0]])
                slots[slot] = mean * (self._formulas.mesh.measure if node.op == "integral" else 1)
            else:  # a uniform field equals its local average, and its derivatives are zero
                slots[slot] = slots[sources[0]] * (node.op == "average")

    def _root(self, node: Node, slots: list[Any]) -> float:
        """Solve the condition of a such_that() for its unknown."""
        inner = [step for step in self._tape if node.value in step[1].names]

        def residual(unknown: float) -> float:
            slots[self._slot_of[variable(node.value)]] = np.float64(unknown)
            self._run(inner, slots)
            return float(slots[self._slot_of[node.args[0]]])

        return root_near(residual, constant(node.args[1]) or 0.0)

    def _record(self, node: Node) -> int:
        """Put a tree on the tape, unless it is there already, and return the slot of its value."""
        if node.op == "name" and node.value in self._inputs:
            return self._inputs.index(node.value)
        if node not in self._slot_of:
            value: Any = np.float64(1)  # stands in for the unknown of a such_that()
            if not node.varying:
                value = np.asarray(self._formulas.value(node), dtype=np.float64)
                value = value if np.ptp(value) else value.flat[0]
            elif node.args:
                sources = [self._record(argument) for argument in node.args]
                self._tape.append((len(self._slots), node, pointwise(node), sources))
            self._slot_of[node] = len(self._slots)
            self._slots.append(value)
        return self._slot_of[node]

    def _bin_coefficients(self) -> Floats:
        """Replace the nodal coefficients by their means over each bin, and return the weights."""
        nodal = [slot for slot, value in enumerate(self._slots) if np.ndim(value)]
        if not nodal:
            return np.ones(1)
        columns = np.array([self._slots[slot] for slot in nodal])
        # A bin never mixes values of a discrete coefficient, such as the indicator of a region.
        discrete = np.array([len(np.unique(column)) <= _BINS for column in columns])
        order = np.lexsort(columns[np.argsort(discrete, kind="stable")])
        columns, mass = columns[:, order], self._formulas.mesh.mass[order]
        quantile = np.floor(np.cumsum(mass) / mass.sum() * _BINS) * (not discrete.all())
        keys = np.vstack([columns[discrete], quantile])
        bins = np.cumsum((np.diff(keys, prepend=keys[:, :1]) != 0).any(axis=0))
        weights = np.bincount(bins, mass)
        for slot, column in zip(nodal, columns, strict=True):
            self._slots[slot] = np.bincount(bins, mass * column) / weights
        return weights / weights.sum()
