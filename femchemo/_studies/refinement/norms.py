"""Discrete norms of nodal errors, and continuous norms of the finite element function's error."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy.spatial import KDTree

from femchemo._base.arrays import Floats, Ints, chunks
from femchemo._mesh.assembly import barycentric_gradients, edge_weights
from femchemo._mesh.locate import Locator
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.radial import sphere_area
from femchemo._places.transfer import transfer_matrix

# For some cells, and points in barycentric coordinates: values by field, cell and point.
CellFunction = Callable[[Ints, Floats], Floats]

# Relative to a field: a difference below this is round-off, and has no order.
ROUND_OFF = 1e-13
_FD_STEP = 1e-5  # as a fraction of an edge
_CELLS_AT_A_TIME = 4000
# By dimension, scikit-fem's rules of degree 5 or more with positive weights and interior points.
_RULE_FOR_SMOOTH = {1: 7, 2: 5, 3: 7}
# These are exact for the square of a linear function, on lines also with the weight r².
_RULE_FOR_LINEAR = {1: 4, 2: 2, 3: 2}


def discrete_norms(mesh: PlainMesh, nodal: Floats) -> tuple[float, float]:
    """The L2 norm of the lumped mass matrix M, and the H1 norm of the matrix M + K."""
    values, weights = nodal[mesh.masters], edge_weights(mesh).tocoo()
    squares = float(mesh.folded_mass @ values**2)
    slopes = float(weights.data @ (values[weights.row] - values[weights.col]) ** 2) / 2
    return math.sqrt(squares), math.sqrt(squares + max(slopes, 0))


def errors_from_function(mesh: PlainMesh, fields: Floats, exact: CellFunction) -> Floats:
    """For each row of `fields`, the L2 and the H1 norm of its P1 function minus `exact`."""

    def error(cells: Ints, barycentric: Floats) -> Floats:
        return fields[:, mesh.cells[cells]] @ barycentric.T - exact(cells, barycentric)

    return _continuous_norms(mesh, np.arange(len(mesh.cells)), error, _RULE_FOR_SMOOTH)


def errors_from_mesh(mesh: PlainMesh, fields: Floats, fine: PlainMesh, reference: Floats) -> Floats:
    """The same norms of the difference from P1 functions on a finer mesh, integrated on that.

    Each fine cell takes the linear function of the coarse cell that holds its centroid, which is
    exact if the meshes are nested. Cells more than h / 2 outside the coarse mesh are left out.
    """
    parents: Ints = np.arange(len(fine.cells))
    if fine is not mesh:
        centroids = np.mean([fine.points[column] for column in fine.cells.T], axis=0)
        parents = Locator(mesh).locate(centroids, mesh.spacing / 2).cell
    origins, gradients = mesh.points[mesh.cells[:, 0]], barycentric_gradients(mesh)
    slopes = np.einsum("fck,ckx->fcx", fields[:, mesh.cells], gradients)

    def error(cells: Ints, barycentric: Floats) -> Floats:
        parent, corners = parents[cells], fine.cells[cells]
        offsets = fine.points[corners] - origins[parent, None]
        coarse = np.einsum("fcx,ckx->fck", slopes[:, parent], offsets)
        coarse += fields[:, mesh.cells[parent, :1]]
        return (coarse - reference[:, corners]) @ barycentric.T

    return _continuous_norms(fine, np.flatnonzero(parents >= 0), error, _RULE_FOR_LINEAR)


def _continuous_norms(
    mesh: PlainMesh, cells: Ints, function: CellFunction, rules: Mapping[int, int]
) -> Floats:
    """A row for each field e, with the square roots of int e² and of int (e² + |grad e|²).

    The quadrature is scikit-fem's. With the differences d_k of e along the edges from a cell's
    first vertex, grad e = sum_k d_k grad lambda_k, which on a surface is the tangential gradient.
    Differences serve formulas and Python callables alike.
    """
    from skfem.quadrature import get_quadrature
    from skfem.refdom import RefLine, RefTet, RefTri

    dimension = mesh.dimension
    local, weights = get_quadrature((RefLine, RefTri, RefTet)[dimension - 1], rules[dimension])
    points = np.column_stack([1 - local.sum(axis=0), *local])
    along_edges = np.eye(dimension + 1) - np.eye(dimension + 1)[0]
    shifted = np.concatenate(points + _FD_STEP * along_edges[:, None])
    measures = mesh.unweighted_measures

    totals = 0.0
    for part in (cells[chunk] for chunk in chunks(len(cells), _CELLS_AT_A_TIME)):
        values = function(part, shifted).reshape(-1, len(part), dimension + 1, len(points))
        differences = (values[:, :, 1:] - values[:, :, :1]) / _FD_STEP
        gradients = barycentric_gradients(mesh, part)[:, 1:].transpose(0, 2, 1) @ differences
        if mesh.lengths is not None:  # a street bends between its nodes
            gradients *= (mesh.straight_measures[part] / mesh.lengths[part])[:, None, None]
        dx = measures[part, None] * weights / weights.sum()
        if mesh.symmetry:
            dx = dx * sphere_area(mesh.points[mesh.cells[part], 0] @ points.T, mesh.symmetry)
        squares = np.stack([values[:, :, 0] ** 2, (gradients**2).sum(axis=2)])
        totals += np.einsum("nfcq,cq->fn", squares, dx)
    return np.sqrt(np.cumsum(totals, axis=1))


def sampled(
    source: PlainMesh, fields: Mapping[str, Floats], target: PlainMesh
) -> dict[str, Floats]:
    """The fields at the nodes of `target`: taken where the meshes share them, else interpolated."""
    if source is target:
        return dict(fields)
    if source.points.shape[1] == target.points.shape[1] and np.allclose(
        source.extent, target.extent
    ):
        gaps, nodes = KDTree(source.points, balanced_tree=False).query(target.points)
        if gaps.max() <= 1e-9 * source.spacing:
            return {name: values[nodes] for name, values in fields.items()}
    transfer = transfer_matrix(source, target)
    return {name: transfer @ values for name, values in fields.items()}
