"""The difference of two P1 functions, which may lie on different meshes."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Bools, Floats
from femchemo._base.errors import InputError
from femchemo._mesh.adaptive.forest import Forest
from femchemo._mesh.locate import Located, Locator
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.topology import faces, outer_facets
from femchemo._pictures.subject.comparing.domains import converted, locate_within
from femchemo._pictures.subject.values import Frames

_ROUND_OFF = 1e-12  # of the largest value
_COARSER = 1.5  # the ratio of two cells' radii from which the larger is bisected


class CommonMesh(NamedTuple):
    """A mesh of the part that two domains share, and the matrices that interpolate onto it."""

    mesh: PlainMesh
    from_first: Any
    from_second: Any


def difference(first: Frames, second: Frames) -> Frames:
    """The second minus the first, in the coordinates of the first."""
    of_meshes = lru_cache(maxsize=1)(common_mesh)

    def common(frame: int) -> CommonMesh:
        return of_meshes(first.mesh_of(frame), second.mesh_of(frame))

    def read(name: str, frame: int) -> Floats:
        before = common(frame).from_first @ first.read(name, frame)
        with np.errstate(all="ignore"):
            change = common(frame).from_second @ second.read(name, frame) - before
        noise = _ROUND_OFF * np.abs(before).max(initial=0, where=np.isfinite(before))
        return np.where(np.abs(change) <= noise, 0.0, change)

    own_mesh = (lambda frame: common(frame).mesh) if first.own_mesh or second.own_mesh else None
    return Frames(common(first.count - 1).mesh, read, first.count, own_mesh, first.districts)


def common_mesh(first: PlainMesh, second: PlainMesh) -> CommonMesh:
    """The finer mesh, bisected where the other is finer still, without its cells outside that one.

    Both functions are evaluated at its nodes. Each value comes from the one cell that holds the
    node, so none passes a gap in a domain.
    """
    points = converted(second.points, second.crs, first.crs)
    if np.array_equal(first.points, points) and np.array_equal(first.cells, second.cells):
        return CommonMesh(first, *[sparse.eye_array(len(points), format="csr")] * 2)
    locators = Locator(first), Locator(PlainMesh(points, second.cells))
    finer, other = sorted(locators, key=lambda locator: np.median(locator.radii))
    host = _refined(finer, other)
    points, cells = host.mesh.points, host.mesh.cells
    (at_nodes, node_inside), (at_centres, inside) = (
        locate_within(other, places) for places in (points, host.centres)
    )
    inside &= node_inside[cells].all(axis=1)
    if first.dimension == points.shape[1] == 2:
        centres, corners = _within_cells(at_centres)[inside], _within_cells(at_nodes)[cells[inside]]
        inside[inside] = ~_crosses_boundary(centres, corners, other.mesh)
    if not inside.any():
        raise InputError("The runs share no domain: no cell of one lies within the other's mesh.")
    nodes, cells = np.unique(cells[inside], return_inverse=True)
    mesh = PlainMesh(points[nodes], cells.reshape(inside.sum(), -1), crs=first.crs)
    mesh.links, mesh.symmetry = first.links, first.symmetry
    return CommonMesh(mesh, *(locate_within(each, mesh.points)[0].matrix() for each in locators))


def _refined(host: Locator, other: Locator) -> Locator:
    """Bisect the host's cells until they are about as small as the other's in the same place."""
    forest = Forest.from_mesh(PlainMesh(host.mesh.points, host.mesh.cells))
    rows = np.flatnonzero(_COARSER * other.radii < host.radii.max())
    while True:
        found, inside = locate_within(host, other.centres[rows])
        coarse = inside & (host.radii[found.cell] > _COARSER * other.radii[rows])
        if not coarse.any():
            return host
        rows, edges = rows[coarse], faces(host.mesh.cells[found.cell[coarse]], 2)
        forest = forest.bisected(np.unique(np.sort(edges, axis=1), axis=0))
        host = Locator(PlainMesh(forest.points, forest.cells[forest.leaves]))


def _within_cells(found: Located) -> Floats:
    """The located points, moved slightly towards their cells' centroids, off any boundary."""
    corners = found.mesh.points[found.mesh.cells[found.cell]]
    return np.einsum("ij,ijk->ik", 0.997 * found.weights + 0.001, corners)


def _crosses_boundary(centres: Floats, corners: Floats, mesh: PlainMesh) -> Bools:
    """For each triangle, whether the way from its centroid to a corner leaves the mesh.

    A narrow river can pass between the nodes of a triangle.
    """
    import shapely

    ways = np.stack(np.broadcast_arrays(centres[:, None], corners), axis=2).reshape(-1, 2, 2)
    banks = shapely.linestrings(mesh.points[outer_facets(mesh.cells)])
    crossing = shapely.STRtree(shapely.linestrings(ways)).query(banks, "intersects")[1]
    return np.isin(np.arange(len(centres)), crossing // 3)
