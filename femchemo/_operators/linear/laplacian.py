"""The discrete diffusion operator L = -M^-1 K, which SPIMEX treats implicitly."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats, Ints
from femchemo._formulas.transport import Transport
from femchemo._formulas.trees import ZERO, Node
from femchemo._operators.evaluation import Evaluation
from femchemo._operators.form.boundaries import Dirichlet
from femchemo._operators.form.edges import Graph, edge_sum, from_parts, nodal_parts
from femchemo._operators.form.fluxes import conductance, diffusion_sum
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.program import Program, symbols


class Laplacian:
    """(L x)_i = sum_j d_ij (x_j - x_i) / m_i, and zero where x has Dirichlet values.

    If the diffusion changes, `factors` holds a row for each of its `factor_trees`, as `update` last
    set them. Otherwise it has no rows.
    """

    def __init__(
        self, formulas: BoundFormulas, transport: Transport, graph: Graph, boundary: Dirichlet
    ) -> None:
        self.formulas, self.unknowns = formulas, formulas.unknowns
        self._transport, self._graph, self._boundary = transport, graph, boundary
        self.edges = formulas.edge_data.edges(graph)
        self._changing = [] if transport.is_steady else list(transport.diffusion.values())
        self.factor_trees = [part for factor in self._changing for part in nodal_parts(factor)]
        self.is_symmetric = not any("outer factor" in c.ops for c in transport.diffusion.values())
        self.factor_names = symbols("diffusion factor", len(self.factor_trees))
        self.factors = self.unknowns.zeros(len(self.factor_trees))
        self.version = 0  # counts the changes of the factors
        self._bound: float | None = None

    def times(self, x: Node, factors: Sequence[Node] | None = None) -> Node:
        """L x as a tree, in terms of `factor_names` unless other `factors` are given."""
        total = diffusion_sum(self._transport, self._graph, x, self._whole(factors))
        return self._boundary.imposed(ZERO, total * self.formulas.inverse_mass)

    def _whole(self, factors: Sequence[Node] | None = None) -> list[Node]:
        """The factor of each conductivity, from its parts."""
        parts = iter(factors or self.factor_names)
        return [from_parts(factor, parts) for factor in self._changing]

    def update(self, factors: Floats) -> None:
        if not np.array_equal(factors, self.factors):
            self.factors[:], self._bound = factors, None
            self.version += 1

    def conductances(self) -> sparse.csr_array:
        """The matrix of the d_ij."""
        rows = zip(self.factor_names, self.factors, strict=True)
        state = Evaluation(self.formulas, {name.value: self.unknowns.unfold(c) for name, c in rows})
        tree = conductance(self._transport, self._whole())
        return self.edges.matrix(*state.on_edges([tree], self._graph))

    def system(self, shift: float) -> sparse.csr_array:
        """M (I - shift L) = M + shift K"""
        fixed = self._boundary.fixed
        return mass_plus_stiffness(self.unknowns.mass, shift * self.conductances(), fixed)

    @property
    def bound(self) -> float:
        """An upper bound on the eigenvalues of -L."""
        if self._bound is None:
            self._bound = self._gershgorin() if self.factor_trees else self._collatz_wielandt()
        return self._bound

    def _gershgorin(self) -> float:
        """Gershgorin's bound 2 max_i sum_j |d_ij| / m_i."""
        return 2 * float(self._largest_row_sum(0.0, self.factors)[0])

    @cached_property
    def _largest_row_sum(self) -> Program:
        total = edge_sum(self._graph, abs(conductance(self._transport, self._whole())))
        row_sum = self._boundary.imposed(ZERO, total * self.formulas.inverse_mass)
        return Program(self.formulas, inputs=[self.factor_names], maxima=[row_sum])

    def _collatz_wielandt(self) -> float:
        """For any positive x, max_i (|L| x)_i / x_i is a bound. Power iteration tightens it."""
        scales, others = 1 / self.unknowns.mass, self.conductances()
        scales[self._boundary.fixed] = 0
        diagonal = np.abs(others.sum(axis=1))
        np.abs(others.data, out=others.data)
        x, bound = np.ones(len(scales)), np.inf
        for _ in range(8):
            product = scales * (diagonal * x + others @ x)
            bound = min(bound, float((product / x).max()))
            x = np.maximum(product / max(product.max(), 1e-300), 1e-30)
        return bound


def mass_plus_stiffness(mass: Floats, weights: sparse.csr_array, fixed: Ints) -> sparse.csr_array:
    """M + K, without the entries of K in the rows and columns of the `fixed` unknowns."""
    is_free = np.ones(len(mass))
    is_free[fixed] = 0
    free, diagonal = sparse.diags_array(is_free), mass + is_free * weights.sum(axis=1)
    return (sparse.diags_array(diagonal) - free @ weights @ free).tocsr()
