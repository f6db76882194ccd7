"""Point location in a simplex mesh, with a k-d tree of the cells' centroids."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from femchemo._base.arrays import Floats, Ints
from femchemo._mesh.plain import PlainMesh

_CHUNK = 50_000


@dataclass
class Located:
    """For each point: its cell (-1 if none is near enough), the barycentric coordinates of the
    nearest point in that cell as `weights`, and the distance to it."""

    mesh: PlainMesh
    cell: Ints
    weights: Floats
    distance: Floats

    def matrix(self) -> sparse.csr_array:
        """The P1 interpolation matrix from nodes to points. A point with no cell has a zero row."""
        # Round-off must not carry a value over from a neighbouring node.
        rows, corners = np.nonzero((self.weights > 1e-11) & (self.cell >= 0)[:, None])
        weights = self.weights[rows, corners]
        weights /= np.bincount(rows, weights)[rows]
        nodes = self.mesh.cells[self.cell[rows], corners]
        shape = (len(self.cell), len(self.mesh.points))
        return sparse.csr_array((weights, (rows, nodes)), shape=shape)


class Locator:
    def __init__(self, mesh: PlainMesh) -> None:
        self.mesh = mesh
        self.centres = np.mean([mesh.points[column] for column in mesh.cells.T], axis=0)
        self.radii = np.zeros(len(mesh.cells))
        for column in mesh.cells.T:
            offsets = np.linalg.norm(mesh.points[column] - self.centres, axis=1)
            np.maximum(self.radii, offsets, out=self.radii)
        self.tree = KDTree(self.centres, balanced_tree=False)
        self.round_off = 1e-13 * np.abs(mesh.points).max() + 1e-9 * self.radii.min()

    def locate(self, points: Floats, max_distance: float = 0.0) -> Located:
        """Find the nearest point of the mesh for each point within `max_distance` of it.

        The cells with the three nearest centroids settle most points. The rest get a full search.
        """
        count = len(points)
        weights = np.zeros((count, self.mesh.cells.shape[1]))
        found = Located(self.mesh, np.full(count, -1), weights, np.full(count, np.inf))
        max_distance += self.round_off
        finite = np.flatnonzero(np.isfinite(points).all(axis=1))
        for start in range(0, len(finite), _CHUNK):
            rows = finite[start : start + _CHUNK]
            for rank in range(1, min(4, len(self.centres) + 1)):
                distances, cells = self.tree.query(points[rows], [rank])
                near = (distances[:, 0] <= max_distance + self.radii.max()) | (rank > 1)
                rows = rows[near]
                self._update_nearest(found, points, rows, cells[near, 0])
                rows = rows[~self._is_final(found, rows)]
            for part in np.array_split(rows, 1 + len(rows) // 2000):
                self._search_exhaustively(found, points, part, max_distance)
        found.cell[found.distance > max_distance] = -1
        return found

    def _is_final(self, found: Located, rows: Ints) -> np.ndarray:
        """Whether a point lies in its cell or, on a surface or curve, closely above its
        interior."""
        final = found.distance[rows] <= self.round_off
        if self.mesh.dimension < self.mesh.points.shape[1]:
            near_surface = found.distance[rows] < 0.1 * self.radii[found.cell[rows]]
            final |= near_surface & (found.weights[rows] > 0).all(axis=1)
        return final

    def _search_exhaustively(
        self, found: Located, points: Floats, rows: Ints, max_distance: float
    ) -> None:
        """Try every cell whose bounding sphere could be nearer than the best cell so far."""
        for members, tree in self._trees_by_size if len(rows) else ():
            bound = np.minimum(found.distance[rows], max_distance) + self.radii[members].max()
            balls = tree.query_ball_point(points[rows], bound, return_sorted=False)
            cells = members[np.fromiter(chain.from_iterable(balls), np.int64)]
            self._update_nearest(found, points, np.repeat(rows, list(map(len, balls))), cells)

    @cached_property
    def _trees_by_size(self) -> list[tuple[Ints, KDTree]]:
        """A tree for each octave of cell radii, which keeps searches short on a graded mesh."""
        level = np.log2(self.radii.max() / self.radii).astype(int)
        if not level.any():
            return [(np.arange(len(level)), self.tree)]
        groups = [np.flatnonzero(level == value) for value in np.unique(level)]
        return [(group, KDTree(self.centres[group], balanced_tree=False)) for group in groups]

    def _update_nearest(self, found: Located, points: Floats, rows: Ints, cells: Ints) -> None:
        corners = self.mesh.points[self.mesh.cells[cells]] - points[rows, None]
        weights, distance = _nearest_to_origin(corners)
        np.minimum.at(found.distance, rows, distance)
        best = distance == found.distance[rows]
        found.cell[rows[best]], found.weights[rows[best]] = cells[best], weights[best]


def _nearest_to_origin(corners: Floats) -> tuple[Floats, Floats]:
    """The barycentric coordinates and the distance of each simplex's point nearest the origin.

    The origin is projected onto the affine hull. If a coordinate is negative, the nearest point
    lies on a facet opposite such a vertex, and the search recurses into these facets.
    """
    count, size, space = corners.shape
    weights = np.ones((count, size))
    if size > 1:
        sides = corners[:, 1:] - corners[:, :1]
        matrix, target = sides.transpose(0, 2, 1), -corners[:, 0, :, None]
        if size <= space:  # an embedded simplex needs the normal equations
            matrix, target = sides @ matrix, sides @ target
        weights[:, 1:] = np.linalg.solve(matrix, target)[..., 0]
        weights[:, 0] -= weights[:, 1:].sum(axis=1)
        weights[np.abs(weights) < 1e-13] = 0
    distance = np.linalg.norm(np.einsum("ij,ijk->ik", weights, corners), axis=1)
    negative = weights < 0
    distance[negative.any(axis=1)] = np.inf
    for corner in np.flatnonzero(negative.any(axis=0)):
        rows = np.flatnonzero(negative[:, corner])
        on_facet, gap = _nearest_to_origin(np.delete(corners[rows], corner, axis=1))
        better = gap < distance[rows]
        weights[rows[better]] = np.insert(on_facet[better], corner, 0, axis=1)
        distance[rows[better]] = gap[better]
    return weights, distance
