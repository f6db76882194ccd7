"""A model's formulas at uniform fields, averaged over the domain, with exact derivatives."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import constant, rewritten
from femchemo._formulas.commuting import without_commuting
from femchemo._formulas.conditions import root_near
from femchemo._formulas.convolution import kernel_of
from femchemo._formulas.derivatives import derivative
from femchemo._formulas.evaluation import evaluate_all
from femchemo._formulas.trees import GLOBAL, Node, number, pointwise, postorder, variable
from femchemo._operators.nodal_formulas import BoundFormulas

# A coefficient with more distinct values than this is averaged over as many quantile bins.
_BINS = 200


class Averages:
    """The means over the domain of `trees`, for fields that are uniform in space.

    The trees are evaluated on bins of nodes with similar coefficients, and `weights` holds each
    bin's fraction of the domain. A convolution has the value that it has far from the boundary,
    and commuting changes nothing.
    """

    def __init__(self, formulas: BoundFormulas, trees: Sequence[Node]) -> None:
        def of_uniform(node: Node) -> Node:
            (mass,) = kernel_of(node).transform(np.zeros(1), formulas.mesh.dimension)
            return number(mass) * node.args[0] if node.value or node.varying else node

        trees = rewritten(without_commuting(trees), ["convolve"], of_uniform)
        self._formulas, self._trees = formulas, trees
        self._inputs = list(map(variable, ["t", *formulas.fields]))
        steady = (node for node in postorder(trees, _is_steady) if _is_steady(node))
        values = {node: np.asarray(formulas.value(node), dtype=np.float64) for node in steady}
        self._coefficients = {n: v if np.ptp(v) else v.flat[0] for n, v in values.items()}
        self.weights = self._bin_coefficients()
        self.depends_on_time = any("t" in tree.names for tree in trees)

    def __call__(self, t: float, state: Floats) -> Floats:
        """The mean of each tree."""
        return self.samples(t, state) @ self.weights

    def samples(self, t: float, state: Floats) -> Floats:
        """The values, with a row for each tree and a column for each bin."""
        known = self._coefficients | dict(zip(self._inputs, (np.float64(t), *state), strict=True))
        values = np.empty((len(self._trees), len(self.weights)))
        for row, found in enumerate(self._values(self._trees, known)):
            values[row] = found
        return values

    def jacobian(self, t: float, state: Floats) -> Floats:
        """The derivative of each mean by each field."""
        return self._derivatives(t, state).reshape(len(self._trees), len(state))

    @cached_property
    def _derivatives(self) -> "Averages":
        fields = self._formulas.fields
        derivatives = [
            derivative(tree, name, everywhere=True) for tree in self._trees for name in fields
        ]
        return Averages(self._formulas, derivatives)

    def _values(self, trees: Sequence[Node], known: dict[Node, Any]) -> list[Any]:
        def leaf_value(node: Node) -> Any:
            if node not in known:
                known[node] = self._nonlocal(node, known)
            return known[node]

        return evaluate_all(trees, leaf_value, _is_leaf)

    def _nonlocal(self, node: Node, known: dict[Node, Any]) -> Any:
        if node.op == "such_that":

            def residual(root: float) -> float:
                for outdated in [term for term in known if node.value in term.names]:
                    del known[outdated]
                known[variable(node.value)] = np.float64(root)
                return float(*self._values(node.args[:1], known))

            return root_near(residual, constant(node.args[1]) or 0.0)
        (values,) = self._values(node.args[:1], known)
        if node.op in GLOBAL:
            measure = self._formulas.mesh.measure if node.op == "integral" else 1
            return np.sum(self.weights * values) * measure
        return 0 * values  # the slope of a uniform field

    def _bin_coefficients(self) -> Floats:
        """Replace the nodal coefficients by their means over each bin, and return the weights."""
        nodal = [node for node, value in self._coefficients.items() if np.ndim(value)]
        if not nodal:
            return np.ones(1)
        columns = np.array([self._coefficients[node] for node in nodal])
        # A bin never mixes values of a discrete coefficient, such as the indicator of a region.
        discrete = np.array([len(np.unique(column)) <= _BINS for column in columns])
        order = np.lexsort(columns[np.argsort(discrete, kind="stable")])
        columns, mass = columns[:, order], self._formulas.mesh.mass[order]
        quantile = np.floor(np.cumsum(mass) / mass.sum() * _BINS) * (not discrete.all())
        keys = np.vstack([columns[discrete], quantile])
        bins = np.cumsum((np.diff(keys, prepend=keys[:, :1]) != 0).any(axis=0))
        weights = np.bincount(bins, mass)
        for node, column in zip(nodal, columns, strict=True):
            self._coefficients[node] = np.bincount(bins, mass * column) / weights
        return weights / weights.sum()


def _is_steady(node: Node) -> bool:
    return not node.varying


def _is_leaf(node: Node) -> bool:
    return not node.varying or pointwise(node) is None
