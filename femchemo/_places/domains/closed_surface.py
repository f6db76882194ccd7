"""Check that a surface of triangles encloses a solid, and orient it."""

import numpy as np
from scipy.spatial import KDTree

from femchemo._base.arrays import Floats, Ints, chunks
from femchemo._base.errors import InputError
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.topology import linked_groups, number_rows

_REMEDY = "Repair it, for example in MeshLab or Blender."
_ON_PLANE = 1e-6  # of the surface's width; STL files have single precision


def outward_triangles(surface: PlainMesh) -> Floats:
    """The corners of each triangle, anticlockwise as seen from outside the solid."""
    if surface.dimension != 2 or surface.points.shape[1] != 3:
        raise InputError(
            f"it holds {surface!r} with {surface.points.shape[1]} coordinate(s), and no closed "
            "surface. Use it as mesh.file, and raise a flat mesh with mesh.extrude."
        )
    cells, shell = _oriented(surface)
    centre = surface.points.mean(axis=0)
    corners = surface.points[cells] - centre
    if (crossing := _self_intersection(corners)) is not None:
        raise InputError(f"the surface intersects itself at {_place(crossing + centre)}. {_REMEDY}")
    volumes = np.bincount(shell, np.linalg.det(corners))
    for number, first in zip(*np.unique(shell, return_index=True), strict=True):
        # A shell inside an odd number of others bounds a cavity.
        others = corners[shell != number] - corners[first].mean(axis=0)
        is_cavity = _winding_number(others) % 2 == 1
        if (volumes[number] < 0) != is_cavity:
            cells[shell == number] = cells[shell == number, ::-1]
    return surface.points[cells]


def _oriented(surface: PlainMesh) -> tuple[Ints, Ints]:
    """The triangles, turned so that neighbours agree, and the number of each one's shell."""
    cells, count = surface.cells.copy(), len(surface.cells)
    half_edges = cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    edge = number_rows(half_edges)
    uses = np.bincount(edge)[edge]
    for wrong, defect in (
        (uses == 1, "is open: {} edge(s) have a triangle on one side only"),
        (uses > 2, "branches: {} edge(s) have more than two triangles"),
    ):
        if wrong.any():
            place = _place(surface.points[half_edges[wrong.argmax()]].mean(axis=0))
            defect = defect.format(len(np.unique(edge[wrong])))
            raise InputError(f"the surface {defect}, the first at {place}. {_REMEDY}")
    # Each triangle has two sides, t and t + count. Join those that continue each other.
    twins = np.argsort(edge).reshape(-1, 2)
    clash = half_edges[twins[:, 0], 0] == half_edges[twins[:, 1], 0]
    pairs = twins // 3 + np.outer(clash, [0, count])
    sides = linked_groups(np.vstack([pairs, (pairs + count) % (2 * count)]), 2 * count)
    front, back = sides.reshape(2, -1)
    cells[front > back] = cells[front > back, ::-1]
    return cells, np.minimum(front, back)


def _winding_number(corners: Floats) -> int:
    """About the origin, from solid angles (Van Oosterom and Strackee, IEEE Trans. Biomed. Eng. 30,
    1983, 125-126)."""
    unit = corners / np.linalg.norm(corners, axis=2, keepdims=True)
    cosines = (unit * np.roll(unit, 1, axis=1)).sum(axis=(1, 2))
    return round(np.arctan2(np.linalg.det(unit), 1 + cosines).sum() / (2 * np.pi))


def _self_intersection(corners: Floats) -> Floats | None:
    """A point at which an edge passes through a triangle, if there is one."""
    tolerance = _ON_PLANE * np.abs(corners).max()
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    pairs = _overlapping_boxes(corners)
    pairs = np.vstack([pairs, pairs[:, ::-1]])
    for chunk in chunks(len(pairs)):
        target, other = pairs[chunk].T
        heights = np.einsum("ijk,ik->ij", corners[other] - corners[target, :1], normals[target])
        # An edge from above the plane to below it. Each edge occurs in both directions.
        rows, start = np.nonzero((heights > tolerance) & (np.roll(heights, -1, 1) < -tolerance))
        stop = (start + 1) % 3
        a, b = corners[other[rows], start], corners[other[rows], stop]
        share = heights[rows, start] / (heights[rows, start] - heights[rows, stop])
        hits = a + share[:, None] * (b - a)
        rays = corners[target[rows]] - hits[:, None]
        areas = np.einsum("ijk,ik->ij", np.cross(rays, np.roll(rays, -1, 1)), normals[target[rows]])
        for hit in hits[areas.min(axis=1) >= -1e-9 * areas.sum(axis=1)]:
            return hit
    return None


def _overlapping_boxes(corners: Floats) -> Ints:
    """The pairs of triangles whose bounding boxes meet, by descent of a binary tree of boxes."""
    order = KDTree(corners.mean(axis=1)).indices
    depth = (len(order) - 1).bit_length()
    # A box is its lower corner and its negated upper one. Those that fill the tree are empty.
    leaves = np.full((2**depth, 6), np.inf)
    slots = np.arange(len(order)) * 2**depth // len(order)
    leaves[slots] = np.hstack([corners.min(axis=1), -corners.max(axis=1)])[order]
    pairs: Ints = np.zeros((1, 2), dtype=np.int64)
    for level in range(1, depth + 1):
        boxes = leaves.reshape(2**level, -1, 6).min(axis=1)
        pairs = (2 * pairs[:, None] + np.array([[0, 0], [0, 1], [1, 0], [1, 1]])).reshape(-1, 2)
        pairs = pairs[pairs[:, 0] <= pairs[:, 1]]
        for axis in range(3):
            low, high = boxes[pairs, axis], -boxes[pairs, 3 + axis]
            pairs = pairs[(low[:, 0] <= high[:, 1]) & (low[:, 1] <= high[:, 0])]
    return order[np.searchsorted(slots, pairs[pairs[:, 0] < pairs[:, 1]])]


def _place(point: Floats) -> str:
    return ", ".join(f"{axis} = {value:.5g}" for axis, value in zip("xyz", point, strict=True))
