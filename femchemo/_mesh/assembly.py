"""The P1 finite-element matrices: the lumped mass matrix and the stiffness matrix.

With the hat functions phi_i on the simplices T of dimension d, and a coefficient a,

    m_i  = integral of phi_i = sum of |T| / (d + 1) over the cells T at node i,
    K_ij = integral of (a grad phi_j) . grad phi_i.

The rows of K sum to zero, so it is stored as the edge weights w_ij = -K_ij for i != j, and
div(a grad u) at node i is approximated by sum_j w_ij (u_j - u_i) / m_i.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats, Ints, chunks
from femchemo._mesh.lattice import lattice_spacings, sum_over_edges, unit_simplices
from femchemo._mesh.radial import sphere_area

if TYPE_CHECKING:
    from femchemo._mesh.plain import PlainMesh

_CELLS_AT_A_TIME = 100_000
# A weight below this fraction of the diagonal is a rounded zero, as opposite a right angle.
_ROUND_OFF = 1e-11
_unit_weights: "WeakKeyDictionary[PlainMesh, sparse.csr_array]" = WeakKeyDictionary()


def lumped_mass(cells: Ints, measures: Floats, row_of_node: Ints) -> Floats:
    """Return the diagonal m_i = sum_T |T| / (d + 1) of the lumped mass matrix.

    These are the row sums of the consistent mass matrix, and the weights of the trapezoidal rule.
    `row_of_node` numbers the entries, so that nodes across a periodic seam can share one.
    """
    vertices = cells.shape[1]
    mass = np.zeros(row_of_node.max() + 1)
    for chunk in chunks(len(cells)):
        shares = np.repeat(measures[chunk] / vertices, vertices)
        np.add.at(mass, row_of_node.take(cells[chunk].ravel()), shares)
    return mass


def barycentric_gradients(mesh: "PlainMesh", cells: Ints | slice = slice(None)) -> Floats:
    """grad lambda_k within each cell's own plane, by cell, vertex k and axis."""
    corners = mesh.points[mesh.cells[cells]]
    edges = corners[:, 1:] - corners[:, :1]
    others = np.linalg.solve(edges @ edges.transpose(0, 2, 1), edges)
    return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)


def edge_weights(mesh: "PlainMesh", coefficient: Floats | None = None) -> sparse.csr_array:
    """Return the `cell_weights`, plus the weights of the mesh's links."""
    weights = cell_weights(mesh, coefficient)
    return weights + mesh.link_edges.weights(coefficient) if mesh.links else weights


def cell_weights(mesh: "PlainMesh", coefficient: Floats | None = None) -> sparse.csr_array:
    """Return w_ij = -sum_T |T| (a_T grad phi_j) . grad phi_i over the unknowns, for i != j.

    `coefficient` holds a_T for each cell, as a number or as a symmetric matrix over the axes of
    space; it is 1 by default. The result is exactly symmetric, and must not be changed in place.
    On a regular box with a constant coefficient, translated rows are equal bit for bit.
    """
    if coefficient is not None:
        return _assemble(mesh, coefficient)
    if mesh not in _unit_weights:
        _unit_weights[mesh] = _assemble(mesh, np.broadcast_to(1.0, len(mesh.cells)))
    return _unit_weights[mesh]


def _assemble(mesh: "PlainMesh", coefficient: Floats) -> sparse.csr_array:
    if box := mesh.lattice:
        weights = sum_over_edges(box, _lattice_terms(box, coefficient), np.float64)
    else:
        weights = _assemble_by_cells(mesh, coefficient)
    sizes = abs(weights)
    diagonal = sizes.sum(axis=1)
    suspects = np.flatnonzero(sizes.data <= _ROUND_OFF * diagonal.max())
    rows = np.searchsorted(weights.indptr, suspects, side="right") - 1
    scale = np.minimum(diagonal[rows], diagonal[weights.indices[suspects]])
    weights.data[suspects[sizes.data[suspects] <= _ROUND_OFF * scale]] = 0
    weights.eliminate_zeros()
    return weights


def _assemble_by_cells(mesh: "PlainMesh", coefficient: Floats) -> sparse.csr_array:
    size = len(mesh.masters)
    if mesh.lengths is not None:
        coefficient = (coefficient.T * (mesh.straight_measures / mesh.lengths)).T
    if mesh.symmetry:
        midpoints = mesh.points[mesh.cells, 0].mean(axis=1)
        coefficient = (coefficient.T * sphere_area(midpoints, mesh.symmetry)).T
    first, second = np.array(list(combinations(range(mesh.dimension + 1), 2))).T
    half = sparse.csr_array((size, size))
    for chunk in chunks(len(mesh.cells), _CELLS_AT_A_TIME):
        cells = mesh.cells[chunk]
        local = _element_matrices(mesh.points[cells], coefficient[chunk])
        rows, columns = (mesh.unknown[cells[:, ends]].ravel() for ends in (first, second))
        values = -local[:, first, second].ravel() * (rows != columns)
        half += sparse.csr_array((values, (rows, columns)), shape=(size, size))
    return (half + half.T).tocsr()


def _lattice_terms(box: dict[str, Any], coefficient: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Yield the weights of each edge of each simplex of the unit cube, over all the cubes.

    An element matrix is linear in the components of a_T, so one cube is assembled for each.
    """
    simplices = unit_simplices(len(box["cells"]))
    shape = coefficient.shape[1:]
    for component in np.ndindex(shape):
        unit = np.zeros((len(simplices), *shape))
        unit[:, *component] = 1
        matrices = _element_matrices(simplices * lattice_spacings(box), unit)
        factors = coefficient[:, *component].reshape(len(simplices), -1)
        for corners, local, factor in zip(simplices, matrices, factors, strict=True):
            for i, j in combinations(range(len(corners)), 2):
                if local[i, j]:
                    yield corners[i], corners[j], -local[i, j] * factor


def _stiffness_form(u: Any, v: Any, w: Any) -> Any:
    coefficient = np.asarray(w.coefficient)
    if coefficient.ndim == 4:
        return np.einsum("ab...,a...,b...->...", coefficient, u.grad, v.grad)
    return (coefficient * u.grad * v.grad).sum(axis=0)


def _element_matrices(vertices: Floats, coefficient: Floats) -> Floats:
    """Return the element stiffness matrices, which scikit-fem integrates by the midpoint rule.

    Each cell is given its own vertices and is rotated into its own plane, so that surfaces and
    periodic meshes need no special treatment.
    """
    import skfem

    count, per_cell, space = vertices.shape
    dimension = per_cell - 1
    vertices = vertices - vertices[:, :1]
    if space > dimension:
        plane = np.linalg.qr(vertices[:, 1:].transpose(0, 2, 1)).Q
        vertices = vertices @ plane
        if coefficient.ndim == 3:
            coefficient = plane.transpose(0, 2, 1) @ coefficient @ plane
    disjoint = (skfem.MeshLine1, skfem.MeshTri1, skfem.MeshTet1)[dimension - 1](
        np.ascontiguousarray(vertices.reshape(-1, dimension).T),
        np.ascontiguousarray(np.arange(count * per_cell).reshape(count, per_cell).T),
    )
    midpoint = np.full((dimension, 1), 1 / per_cell), np.array([1 / (1, 2, 6)[dimension - 1]])
    basis = skfem.Basis(disjoint, disjoint.elem(), quadrature=midpoint, disable_doflocs=True)
    form = skfem.BilinearForm(_stiffness_form)
    return form.elemental(basis, coefficient=coefficient.T[..., None]).tolocal()
