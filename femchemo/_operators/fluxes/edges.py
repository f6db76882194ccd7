"""The edges that carry flux, and the weights that each medium gives them."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats, Ints
from femchemo._formulas.algebra import ONE
from femchemo._formulas.conductivities import Conductivity
from femchemo._mesh.topology import faces
from femchemo._operators.nodal_formulas import BoundFormulas


class Edges:
    """Each pair of unknowns that any of the `conductivities` joins, once."""

    def __init__(self, formulas: BoundFormulas, conductivities: Iterable[Conductivity]) -> None:
        self.unknowns, self._formulas, self._conductivities = (
            formulas.unknowns,
            formulas,
            list(conductivities),
        )
        self._assembled: dict[Conductivity, sparse.csr_array] = {}

    def matrix(self, conductivity: Conductivity) -> sparse.csr_array:
        """The weights w_ij, from the mean of the medium over each cell's corners."""
        if conductivity == ONE:
            return self.unknowns.weights()
        if conductivity not in self._assembled:
            on_cells = self._formulas.on_cells
            if isinstance(conductivity, tuple):
                values = np.array([[on_cells(entry) for entry in row] for row in conductivity]).T
            else:
                values = on_cells(conductivity)
            self._assembled[conductivity] = self.unknowns.weights(values)
        return self._assembled[conductivity]

    def of(self, matrix: sparse.csr_array) -> Floats:
        """A symmetric matrix's entry on each edge."""
        return matrix[self.ends[0], self.ends[1]]

    @cached_property
    def pattern(self) -> sparse.csr_array:
        """Symmetric, with each edge's number, from 1, as its entries."""
        joined = sum(
            abs(self.matrix(conductivity))
            for conductivity in dict.fromkeys([ONE, *self._conductivities])
        )
        upper = sparse.triu(joined, k=1, format="csr")
        upper.data = np.arange(1.0, upper.nnz + 1)
        pattern = sparse.csr_array(upper + upper.T)
        pattern.sort_indices()
        return pattern

    @cached_property
    def ends(self) -> Ints:
        """A row of the tails, and one of the heads."""
        entries = self.pattern.tocoo()
        upper = entries.row < entries.col
        ends = np.empty((2, entries.nnz // 2), np.uint32)
        ends[:, entries.data[upper].astype(np.int64) - 1] = entries.row[upper], entries.col[upper]
        return ends

    @cached_property
    def vectors(self) -> Floats:
        """From tail to head, also across a seam: a row for each axis."""
        mesh = self.unknowns.mesh
        nodes = faces(mesh.cells, 2)
        first, second = self.unknowns.of_node[nodes].T
        numbers = self.pattern[first, second].astype(np.int64)
        sides = (mesh.points[nodes[:, 1]] - mesh.points[nodes[:, 0]]).T * np.sign(second - first)
        vectors = np.zeros((len(sides), self.ends.shape[1] + 1))
        vectors[:, numbers] = sides
        return np.ascontiguousarray(vectors[:, 1:])
