"""Gradients of second order at the boundary, where the mean over a node's cells is one-sided.

This is the polynomial preserving recovery of Zhang and Naga (SIAM J. Sci. Comput. 26, 2005): a
quadratic is fitted by least squares to the values within two edges of the node.
"""

import numpy as np
from scipy import sparse

from femchemo._mesh.plain import PlainMesh

# Scales the quadratic terms, so that too few nodes still give a linear function its gradient.
_QUADRATIC_SCALE = 1e-4


def boundary_gradient(mesh: PlainMesh) -> list[sparse.csr_array]:
    """For each axis, a matrix over the nodes of a flat or solid mesh. Inner rows are empty."""
    size, nodes = len(mesh.points), np.unique(mesh.outer_facets)
    owners = np.repeat(np.arange(len(mesh.cells)), mesh.dimension + 1)
    cells = sparse.csr_array((np.ones(len(owners)), (owners, mesh.cells.ravel())))
    patches = (cells.T.tocsr()[nodes] @ cells @ cells.T @ cells).tocsr()
    a, b = np.triu_indices(mesh.dimension)
    weights = []
    for node, patch in zip(nodes, np.split(patches.indices, patches.indptr[1:-1]), strict=True):
        offsets = mesh.points[patch] - mesh.points[node]
        e = offsets / (h := np.abs(offsets).max())
        monomials = np.hstack([e, _QUADRATIC_SCALE * e[:, a] * e[:, b]])
        fit = np.linalg.pinv(monomials, 1e-2 * _QUADRATIC_SCALE)[: mesh.dimension] / h
        fit[:, patch == node] -= fit.sum(axis=1, keepdims=True)  # it is fitted to differences
        weights.append(fit)
    places = np.repeat(nodes, np.diff(patches.indptr)), patches.indices
    return [sparse.csr_array((part, places), shape=(size, size)) for part in np.hstack(weights)]
