"""The derivative J of some trees by the fields, as a sparse matrix and as a product J x."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import regularised
from femchemo._formulas.commuting import without_migration
from femchemo._formulas.derivatives import differentials
from femchemo._formulas.trees import COMMUTING, Node, postorder, variable
from femchemo._operators.form.edges import linear_map
from femchemo._operators.form.jacobian import jacobian
from femchemo._operators.linear.factors import LARGEST_FILL, expected_fill
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.program import Program, symbols

# Below these fractions of its largest value, the argument of a root is too small to matter: to an
# implicit step, and to the stability of an explicit one.
_NEGLIGIBLE_IN_MATRIX, _NEGLIGIBLE_IN_LIMITS = 1e-12, 1e-7
_MAX_FILL_WITH_AVERAGES = 1e6
# Each column of the border takes a solve, and its Schur complement is dense.
_MAX_BORDER = 400


class Linearisation:
    """The matrix is by the fields in `rows`, and is meant to be factorised.

    Local averages and sums over districts are left out of it if they would make its factors too
    large. Migration is then left out whole, so that a step with the matrix still conserves mass.
    """

    def __init__(self, formulas: BoundFormulas, trees: Sequence[Node], rows: Sequence[int]) -> None:
        self._formulas, self._trees = formulas, trees
        self._names = [formulas.fields[row] for row in rows]
        self.fill = expected_fill(formulas.unknowns.size, formulas.mesh.dimension) * len(rows) ** 2

    @property
    def is_complete(self) -> bool:
        """Whether the matrix has all terms."""
        return not self._left_out

    @cached_property
    def _left_out(self) -> frozenset[str]:
        """The fill grows about as the entries of a row do."""
        formulas, left_out = self._formulas, frozenset[str]()
        nodes = [node for node in postorder(self._trees) if not node.names.isdisjoint(self._names)]
        maps = [linear_map(node) for node in nodes if node.op == "convolve"]
        entries = sum(formulas.edge_data.matrix(each).nnz for each in maps)
        if maps and self.fill * entries > _MAX_FILL_WITH_AVERAGES * formulas.mesh.adjacency.nnz:
            left_out |= {"convolve"}
        border = sum(2 * formulas.commuting(n.value).districts for n in nodes if n.op in COMMUTING)
        if border > min(_MAX_BORDER, LARGEST_FILL / (formulas.unknowns.size * len(self._names))):
            left_out |= COMMUTING
        return left_out

    def matrix(
        self, t: float, fields: Floats, frozen: frozenset[str] = frozenset()
    ) -> sparse.csr_array:
        """As `jacobian` gives it."""
        trees = regularised(self._trees, _NEGLIGIBLE_IN_MATRIX)
        frozen |= self._left_out
        if "visitors" in frozen:
            evolves = {each.name: each.evolves for each in self._formulas.equations}
            rows = zip(self._names, trees, strict=True)
            trees = [without_migration(tree) if evolves[name] else tree for name, tree in rows]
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
