"""The simplex mesh that every other part works on."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from femchemo._base.arrays import Bools, Floats, Ints


class Mesh:
    """Lines, triangles or tetrahedra; the triangles may form a surface in 3D.

    A periodic mesh is stored unfolded: both sides of a seam have their own nodes, which share
    one unknown. Nodal arrays always have one value for each row of `points`.
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        *,
        regions: Mapping[str, Bools] | None = None,
        boundaries: Mapping[str, Ints] | None = None,
        layers: Mapping[str, Floats] | None = None,
        crs: str | None = None,
    ) -> None:
        self.points: Floats = np.ascontiguousarray(points, dtype=np.float64)
        self.cells: Ints = np.ascontiguousarray(cells, dtype=np.int32)
        self.regions = dict(regions or {})  # a mask over the cells
        self.boundaries = dict(boundaries or {})  # rows of node numbers, one for each facet
        self.layers = dict(layers or {})  # a value for each node
        self.crs = crs
        self.notes: list[str] = []  # what was changed or left out on the way in

        self._unknown: Ints = np.arange(len(self.points), dtype=np.int32)  # node -> unknown
        self._periods: Floats = np.empty((0, self.points.shape[1]))  # translations across seams
        # The corners of the domain that was asked for, whatever the mesh size.
        self._extent: Floats = np.array([self.points.min(axis=0), self.points.max(axis=0)])
        self._box: dict[str, Any] | None = None  # the [mesh] table of a regular box
        # Interpolates from the unknowns of a coarser mesh, on which noise() is then drawn.
        self._noise_basis: sparse.csr_array | None = None

    @staticmethod
    def box(
        corners: Sequence[Sequence[float]],
        cells: int | Sequence[int] = 64,
        *,
        periodic: bool | Sequence[bool] = False,
    ) -> "Mesh":
        """A regular mesh between the lower and upper corner, in 1, 2 or 3 dimensions."""
        from femchemo._geometry.box import regular_box

        return regular_box(corners, cells, periodic)

    @property
    def dimension(self) -> int:
        """1 for lines, 2 for triangles (on a surface too), 3 for tetrahedra."""
        return int(self.cells.shape[1] - 1)

    @property
    def periodic(self) -> bool:
        return len(self._masters) < len(self.points)

    @property
    def measure(self) -> float:
        """Length, area or volume."""
        return float(self._cell_measures.sum())

    @cached_property
    def mass(self) -> Floats:
        """Each node's share of the measure: the lumped P1 mass."""
        return self._to_nodes(self._cell_measures)

    def integrate(self, values: ArrayLike) -> float:
        """The integral of a nodal array."""
        return float(np.sum(self.mass * np.asarray(values)))

    def __repr__(self) -> str:
        kind = ("lines", "triangles", "tetrahedra")[self.dimension - 1]
        return f"<Mesh: {len(self.points)} nodes, {len(self.cells)} {kind}>"

    def _to_nodes(self, per_cell: Floats) -> Floats:
        """Share out an amount per cell equally among its corners."""
        corners = self.cells.shape[1]
        shares = np.repeat(per_cell / corners, corners)
        return np.bincount(self.cells.ravel(), shares, len(self.points)).astype(np.float64)

    @cached_property
    def _cell_measures(self) -> Floats:
        origin = self.points[self.cells[:, 0]]
        sides = [self.points[column] - origin for column in self.cells.T[1:]]
        if self.dimension == 1:
            spanned = np.linalg.norm(sides[0], axis=1)
        elif self.points.shape[1] == 2:
            spanned = sides[0][:, 0] * sides[1][:, 1] - sides[0][:, 1] * sides[1][:, 0]
        elif self.dimension == 2:
            spanned = np.linalg.norm(np.cross(sides[0], sides[1]), axis=1)
        else:
            spanned = np.einsum("ij,ij->i", np.cross(sides[0], sides[1]), sides[2])
        return np.abs(spanned) / math.factorial(self.dimension)

    @cached_property
    def _masters(self) -> Ints:
        """For each unknown, the first of its nodes: `values[masters]` folds a nodal array."""
        return np.unique(self._unknown, return_index=True)[1]

    @cached_property
    def _folded_mass(self) -> Floats:
        return np.bincount(self._unknown, self.mass).astype(np.float64)

    @cached_property
    def _adjacency(self) -> sparse.csr_array:
        """Which unknowns share an edge: symmetric, without the diagonal."""
        cells, size = self._unknown[self.cells], len(self._masters)
        graph = sparse.csr_array((size, size), dtype=bool)
        for first, second in combinations(cells.T, 2):
            graph += sparse.csr_array((first != second, (first, second)), shape=(size, size))
        graph = (graph + graph.T).tocsr()
        graph.eliminate_zeros()
        return graph

    @cached_property
    def _component(self) -> Ints:
        """For each unknown, the number of its island."""
        return connected_components(self._adjacency, directed=False)[1]

    @cached_property
    def _outer_facets(self) -> Ints:
        """The facets that belong to one cell only, apart from those on a periodic seam."""
        sides = combinations(range(self.dimension + 1), self.dimension)
        facets = np.concatenate([self.cells[:, side] for side in sides])
        facets = facets[_occurs_once(facets)]
        return facets[_occurs_once(self._unknown[facets])]

    def _boundary_nodes(self, name: str) -> Ints:
        """The nodes of a named boundary; "boundary" is the whole of it, unless the file's own."""
        return np.unique(self.boundaries[name] if name in self.boundaries else self._outer_facets)

    def _describe_node(self, node: int) -> str:
        pairs = zip("xyz", self.points[node], strict=False)
        return ", ".join(f"{axis} = {value:.5g}" for axis, value in pairs)


def _occurs_once(rows: Ints) -> Bools:
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    repeats = (rows[order[1:]] == rows[order[:-1]]).all(axis=1)
    once = np.ones(len(rows), dtype=bool)
    once[order[1:][repeats]] = once[order[:-1][repeats]] = False
    return once
