"""Re-entrant corners, which lower the order of convergence on uniform meshes.

At a corner or an edge of interior angle omega > pi, with the same kind of boundary condition on
both sides, a solution varies as r^(pi / omega). Linear elements then converge at the order
pi / omega in H1, and 2 pi / omega in L2 (Grisvard, Elliptic Problems in Nonsmooth Domains, 1985).
"""

import math
from itertools import combinations

import numpy as np

from femchemo._mesh.assembly import barycentric_gradients
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.topology import faces, number_rows

# A smaller angle costs less than a tenth of the order.
_NOTABLE = math.radians(200)
# Along a smooth boundary the excess over pi halves with h. At a true corner it stays.
_PERSISTENT = 0.75


def reentrant_angle(coarse: PlainMesh, fine: PlainMesh) -> float | None:
    """The largest interior angle of the domain that two successive levels mesh, if notable."""
    angle = largest_angle(fine)
    if angle > _NOTABLE and angle - math.pi > _PERSISTENT * (largest_angle(coarse) - math.pi):
        return angle
    return None


def largest_angle(mesh: PlainMesh) -> float:
    """Among the boundary nodes of triangles, or the boundary edges of tetrahedra.

    Two facets of a simplex meet at the angle arccos(-n_i . n_j), where n_i is the unit vector of
    grad lambda_i. These angles are summed over the cells around each node or edge.
    """
    if mesh.dimension == 1 or mesh.box or not len(mesh.outer_facets):
        return 0.0
    on_boundary = faces(mesh.unknown[mesh.outer_facets], mesh.dimension - 1)
    near = np.flatnonzero(np.isin(mesh.unknown[mesh.cells], on_boundary).any(axis=1))
    normals = barycentric_gradients(mesh, near)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    hinges, cosines = [], []
    for i, j in combinations(range(mesh.dimension + 1), 2):
        hinges.append(np.delete(mesh.unknown[mesh.cells[near]], (i, j), axis=1))
        cosines.append(-(normals[:, i] * normals[:, j]).sum(axis=1))
    angles = np.arccos(np.concatenate(cosines).clip(-1, 1))
    numbers = number_rows(np.vstack([*hinges, on_boundary]))
    return float(np.bincount(numbers[: len(angles)], angles)[numbers[len(angles) :]].max())
