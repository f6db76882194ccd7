"""The order in which the solver holds a mesh's unknowns."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from femchemo._base.arrays import Floats, Ints
from femchemo._mesh.assembly import edge_weights
from femchemo._mesh.plain import PlainMesh
from femchemo._operators.kernels.integrals import integrals
from femchemo._operators.kernels.padding import padded_zeros


class Unknowns:
    """Periodic seams are folded, and each island is one range, which begins at one of `starts`.

    The reverse Cuthill-McKee order keeps neighbours close in memory.
    """

    def __init__(self, mesh: PlainMesh) -> None:
        self.mesh = mesh
        self.size = len(mesh.masters)
        self.order: Ints = np.arange(self.size)
        self.starts: Ints = np.array([0, self.size])
        if mesh.box is None:
            order = reverse_cuthill_mckee(sparse.csr_matrix(mesh.adjacency), symmetric_mode=True)
            self.order = order[np.argsort(mesh.component[order], kind="stable")]
            self.starts = np.concatenate([[0], np.cumsum(np.bincount(mesh.component))])
        self.nodes: Ints = mesh.masters[self.order]
        self.of_node: Ints = np.argsort(self.order)[mesh.unknown]
        self.mass: Floats = mesh.folded_mass[self.order]
        self.measure = mesh.measure

    def zeros(self, rows: int) -> Floats:
        """An array with a column for each unknown, on which compiled code can work in place."""
        return padded_zeros(rows, self.size)

    def fold(self, nodal: Floats | float) -> Floats:
        return np.broadcast_to(nodal, len(self.of_node))[self.nodes].astype(np.float64)

    def unfold(self, values: Floats) -> Floats:
        return values[self.of_node]

    def weights(self, coefficient: Floats | None = None) -> sparse.csr_array:
        weights = edge_weights(self.mesh, coefficient)
        if self.mesh.box is None:
            weights = weights[self.order][:, self.order]
        weights.sort_indices()
        return weights

    def integrals(self, fields: Floats, rows: Ints | None = None) -> Floats:
        """A row for each field, or each of `rows`, and a column for each island."""
        rows = np.arange(len(fields)) if rows is None else rows
        return integrals(self.mass, fields, rows, self.starts)

    def describe(self, unknown: int) -> str:
        return self.mesh.describe_node(int(self.nodes[unknown]))
