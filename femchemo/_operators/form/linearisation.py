"""The derivative J of some trees by the fields, as a sparse matrix and as a product J x."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import regularised
from femchemo._formulas.derivatives import differentials
from femchemo._formulas.trees import Node, postorder, variable
from femchemo._operators.form.edges import linear_map
from femchemo._operators.form.jacobian import jacobian
from femchemo._operators.linear.factors import expected_fill
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.program import Program, symbols

# Below these fractions of its largest value, the argument of a root is too small to matter: to an
# implicit step, and to the stability of an explicit one.
_NEGLIGIBLE_IN_MATRIX, _NEGLIGIBLE_IN_LIMITS = 1e-12, 1e-7
_MAX_FILL_WITH_AVERAGES = 1e6


class Linearisation:
    """The matrix is by the fields in `rows`, and is meant to be factorised.

    Local averages are left out of it if they would make its factors too large.
    """

    def __init__(self, formulas: BoundFormulas, trees: Sequence[Node], rows: Sequence[int]) -> None:
        self._formulas, self._trees = formulas, trees
        self._names = [formulas.fields[row] for row in rows]
        self.fill = expected_fill(formulas.unknowns.size, formulas.mesh.dimension) * len(rows) ** 2

    @cached_property
    def is_complete(self) -> bool:
        """Whether the matrix has all terms. The fill grows about as the entries of a row do."""
        formulas = self._formulas
        nodes = (node for node in postorder(self._trees) if node.op == "convolve")
        maps = [linear_map(node) for node in nodes if not node.names.isdisjoint(self._names)]
        entries = sum(formulas.edge_data.matrix(each).nnz for each in maps)
        return (
            not maps or self.fill * entries <= _MAX_FILL_WITH_AVERAGES * formulas.mesh.adjacency.nnz
        )

    def matrix(
        self, t: float, fields: Floats, frozen: frozenset[str] = frozenset()
    ) -> sparse.csr_array:
        """As `jacobian` gives it."""
        trees = regularised(self._trees, _NEGLIGIBLE_IN_MATRIX)
        frozen |= set() if self.is_complete else {"convolve"}
        return jacobian(trees, self._names, self._formulas, self._formulas.at(t, fields), frozen)

    def apply(self, t: float, fields: Floats, change: Floats, out: Floats) -> None:
        """The directional derivative, for a `change` of all the fields."""
        self._program(t, fields, change, out)
        out[~np.isfinite(out)] = 0

    @cached_property
    def _program(self) -> Program:
        fields = list(map(variable, self._formulas.fields))
        changes = symbols("change", len(fields))
        trees = regularised(self._trees, _NEGLIGIBLE_IN_LIMITS)
        products = differentials(trees, dict(zip(fields, changes, strict=True)))
        return Program(self._formulas, products, inputs=[fields, changes])
