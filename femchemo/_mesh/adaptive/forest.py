"""Nested refinement and coarsening of a simplex mesh by longest-edge bisection.

A cell is bisected at the midpoint of its longest edge, and so are its neighbours until no hanging
node is left (Rivara, Int. J. Numer. Methods Eng. 20, 1984, 745-756). Coarsening undoes bisections.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from femchemo._base.arrays import Bools, Floats, Ints
from femchemo._mesh.curved import Shape
from femchemo._mesh.plain import PlainMesh

ABSENT = -1  # in place of a number: no such edge, or no midpoint
# Edge lengths are rounded to this relative precision, so that round-off cannot make the two sides
# of a periodic seam disagree about the longest edge.
_LENGTH_RESOLUTION = 1e-4


class TooManyNodes(Exception):
    """The refinement would exceed `max_nodes`."""


def edge_keys(first: Ints, second: Ints) -> Ints:
    """Pack the two ends of each edge into one integer, which does not depend on their order."""
    return np.maximum(first, second).astype(np.int64) << 32 | np.minimum(first, second)


class EdgeTable:
    """A map from edge keys to numbers, held in sorted arrays for binary search."""

    def __init__(self, keys: Ints | None = None, numbers: Ints | None = None) -> None:
        # The sentinel is larger than any key, so every search ends inside the table.
        self._keys, self._numbers = np.array([np.iinfo(np.int64).max]), np.array([ABSENT])
        if keys is not None and numbers is not None:
            order = np.argsort(keys)
            self._insert(keys[order], numbers[order])

    def find(self, keys: Ints) -> Ints:
        places = np.searchsorted(self._keys, keys)
        return np.where(self._keys[places] == keys, self._numbers[places], ABSENT)

    def add(self, keys: Ints, first_number: int) -> Ints:
        """Number the new keys from `first_number`, and return their first indices in `keys`."""
        absent = np.flatnonzero(self.find(keys) == ABSENT)
        new, places = np.unique(keys[absent], return_index=True)
        self._insert(new, first_number + np.arange(len(new)))
        return absent[places]

    def _insert(self, ascending: Ints, numbers: Ints) -> None:
        places = np.searchsorted(self._keys, ascending)
        self._keys = np.insert(self._keys, places, ascending)
        self._numbers = np.insert(self._numbers, places, numbers)


@dataclass(frozen=True)
class Forest:
    """The refinement forest: a binary tree of bisections for each cell of the coarse mesh.

    `cells` holds all generations, and the leaves form the current mesh. For each cell, `root` is
    its coarse ancestor, and `middle` is the node that bisects it, or ABSENT for a leaf. For each
    node, `parents` are the ends of the edge that it bisects; a coarse node is its own parent. Nodes
    and unknowns are never reordered, so the coarse ones come first and parents precede their
    children. The names of these fields are keys of checkpoints.
    """

    points: Floats
    unknown: Ints
    parents: Ints
    cells: Ints
    root: Ints
    middle: Ints

    @staticmethod
    def from_mesh(mesh: PlainMesh) -> "Forest":
        nodes, roots = np.arange(len(mesh.points)), np.arange(len(mesh.cells))
        parents, middle = np.column_stack([nodes, nodes]), np.full(len(roots), ABSENT)
        return Forest(mesh.points, mesh.unknown.astype(int), parents, mesh.cells, roots, middle)

    @property
    def unknowns(self) -> int:
        return int(self.unknown.max()) + 1

    @cached_property
    def leaves(self) -> Ints:
        return np.flatnonzero(self.middle == ABSENT)

    @cached_property
    def parent_edge_lengths(self) -> Floats:
        """For each node, the length of the edge that it bisects; infinite for a coarse node."""
        edges = self.points[self.parents[:, 0]] - self.points[self.parents[:, 1]]
        lengths = np.sqrt(np.einsum("ij,ij->i", edges, edges))
        return np.where(lengths > 0, lengths, np.inf)

    def on_shape_of(self, coarse: PlainMesh) -> tuple[Floats, Shape | None]:
        """The nodes on the coarse mesh's curved shape, if it has one, and their own shape."""
        if coarse.shape is None:
            return self.points, None
        return coarse.shape.refined(coarse.points, self.parents[len(coarse.points) :])

    def midpoints_of(self, edges: Ints) -> Ints:
        return self._midpoints.find(edge_keys(*edges.T))

    def refined(self, sizes: Floats, max_nodes: float = np.inf) -> "Forest":
        """Bisect until each cell's longest edge ij is at most (sizes[i] + sizes[j]) / 2 long."""
        bisection = _Bisection(self, sizes, max_nodes)
        bisection.propagate(self.leaves)
        return bisection.forest()

    def bisected(self, edges: Ints) -> "Forest":
        """Bisect the given edges of leaves, and whatever else conformity requires."""
        bisection = _Bisection(self, np.full(len(self.points), np.inf), np.inf)
        bisection.add_midpoints(edges)
        bisection.propagate(bisection.leaves_touching(edges))
        return bisection.forest()

    def conforming_closure(self, wanted: Ints) -> Bools:
        """Mark the nodes of the coarsest conforming mesh that contains the `wanted` nodes.

        A midpoint needs all the vertices of the cells that it bisects, and these need theirs.
        """
        needed = np.zeros(self.unknowns, dtype=bool)
        needed[self.unknown[wanted]] = True
        needed[self.unknown[np.isinf(self.parent_edge_lengths)]] = True
        bisected = np.flatnonzero(self.middle != ABSENT)
        midpoints = self.unknown[self.middle[bisected]]
        while (reached := needed[midpoints]).any():
            needed[self.unknown[self.cells[bisected[reached]]]] = True
            bisected, midpoints = bisected[~reached], midpoints[~reached]
        return needed[self.unknown]

    def coarsened(self, kept: Bools) -> "Forest":
        """Remove the nodes that are not `kept`, a mask from `conforming_closure`."""
        # The extra last entry maps ABSENT, which is the index -1, to itself.
        new_number = np.append(np.where(kept, np.cumsum(kept) - 1, ABSENT), ABSENT)
        kept_unknowns = np.zeros(self.unknowns, dtype=bool)
        kept_unknowns[self.unknown[kept]] = True
        kept_cells = np.logical_and.reduce([kept[column] for column in self.cells.T])
        return Forest(
            self.points[kept],
            (np.cumsum(kept_unknowns) - 1)[self.unknown[kept]],
            new_number[self.parents[kept]],
            new_number[self.cells[kept_cells]].astype(np.int32),
            self.root[kept_cells],
            new_number[self.middle[kept_cells]],
        )

    def split_facets(self, facets: Ints) -> tuple[Ints, Ints]:
        """Split coarse facets as the forest does. Return the pieces and the row each came from."""
        rows = np.arange(len(facets))
        if facets.shape[1] == 1:
            return facets, rows
        pieces, origins = [facets[:0]], [rows[:0]]
        while len(facets):
            corners, ends, _ = _longest_edges(self.points, self.unknown, facets)
            middle = self.midpoints_of(ends)
            is_leaf = middle == ABSENT
            pieces.append(facets[is_leaf])
            origins.append(rows[is_leaf])
            facets = _children(facets[~is_leaf], corners[~is_leaf], middle[~is_leaf])
            rows = np.tile(rows[~is_leaf], 2)
        return np.concatenate(pieces), np.concatenate(origins)

    @cached_property
    def _midpoints(self) -> EdgeTable:
        return EdgeTable(edge_keys(*self.parents.T), np.arange(len(self.points)))


class _Bisection:
    """A forest during its refinement.

    A marked edge must be bisected in all its cells, on both sides of a periodic seam. Each such
    cell is bisected at its longest edge, and then its children, until the marked edge is the
    longest.
    """

    def __init__(self, forest: Forest, sizes: Floats, max_nodes: float) -> None:
        self.points, self.unknown, self.parents = forest.points, forest.unknown, forest.parents
        self.cells, self.root, self.middle = forest.cells, forest.root, forest.middle.copy()
        self.sizes, self.max_nodes = sizes, max_nodes
        self._unknowns = forest.unknowns
        self._new_unknowns, self._new_nodes = EdgeTable(), EdgeTable()

    def forest(self) -> Forest:
        return Forest(self.points, self.unknown, self.parents, self.cells, self.root, self.middle)

    def propagate(self, candidates: Ints) -> None:
        """Bisect the leaves that are too large or have a hanging node, until none is left."""
        first, second = _local_edges(self.cells.shape[1])
        while len(candidates):
            cells = self.cells[candidates]
            corners, ends, lengths = _longest_edges(self.points, self.unknown, cells)
            folded = self.unknown[cells]
            midpoints = self._new_unknowns.find(edge_keys(folded[:, first], folded[:, second]))
            too_long = 2 * lengths > self.sizes[ends[:, 0]] + self.sizes[ends[:, 1]]
            hanging = (midpoints != ABSENT).any(axis=1)
            marked = np.flatnonzero(too_long | hanging)
            ends, candidates = ends[marked], candidates[marked]
            new_edges = self.add_midpoints(ends)
            self.middle[candidates] = middle = self._new_nodes.find(edge_keys(*ends.T))
            neighbours = self.leaves_touching(new_edges)
            children = len(self.cells) + np.arange(2 * len(marked))
            new_cells = _children(cells[marked], corners[marked], middle)
            self.cells = np.concatenate([self.cells, new_cells])
            self.root = np.concatenate([self.root, np.tile(self.root[candidates], 2)])
            self.middle = np.concatenate([self.middle, np.full(len(children), ABSENT)])
            candidates = np.concatenate([neighbours, children])

    def add_midpoints(self, edges: Ints) -> Ints:
        """Give each edge a midpoint. Return the edges that had none on either side of a seam."""
        folded = edge_keys(*self.unknown[edges].T)
        first_time = self._new_unknowns.add(folded, self._unknowns)
        self._unknowns += len(first_time)
        rows = self._new_nodes.add(edge_keys(*edges.T), len(self.points))
        if len(self.points) + len(rows) > self.max_nodes:
            raise TooManyNodes
        first, second = edges[rows].T
        self.unknown = np.concatenate([self.unknown, self._new_unknowns.find(folded[rows])])
        self.parents = np.concatenate([self.parents, edges[rows]])
        self.points = np.concatenate([self.points, (self.points[first] + self.points[second]) / 2])
        self.sizes = np.concatenate([self.sizes, (self.sizes[first] + self.sizes[second]) / 2])
        return edges[first_time]

    def leaves_touching(self, edges: Ints) -> Ints:
        """The leaves with two or more vertices among the ends of `edges`: all that may have one."""
        is_end = np.zeros(self._unknowns, dtype=np.int8)
        is_end[self.unknown[edges]] = 1
        is_end = is_end[self.unknown]
        leaves = np.flatnonzero(self.middle == ABSENT)
        ends_in_leaf = sum(is_end.take(column) for column in self.cells.take(leaves, 0).T)
        return leaves[ends_in_leaf >= 2]


def _local_edges(corners: int) -> Ints:
    return np.array(list(combinations(range(corners), 2))).T


def _longest_edges(points: Floats, unknown: Ints, cells: Ints) -> tuple[Ints, Ints, Floats]:
    """For each simplex, its longest edge as local vertices and as nodes, and that edge's length."""
    first, second = pairs = _local_edges(cells.shape[1])
    starts, stops = cells[:, first], cells[:, second]
    vectors = points.take(starts, 0) - points.take(stops, 0)
    squares = np.einsum("ijk,ijk->ij", vectors, vectors)
    log_lengths = np.rint(np.log(squares) / (2 * _LENGTH_RESOLUTION))
    longest = log_lengths == np.maximum.reduce(list(log_lengths.T))[:, None]
    # A tie goes to the largest key, so that neighbouring cells agree.
    edge = (longest * edge_keys(unknown.take(starts), unknown.take(stops))).argmax(axis=1)
    rows = np.arange(len(cells))
    ends = np.column_stack([starts[rows, edge], stops[rows, edge]])
    return pairs.T[edge], ends, np.sqrt(squares[rows, edge])


def _children(cells: Ints, corners: Ints, middle: Ints) -> Ints:
    """Two copies of each cell, each with one of the two `corners` replaced by the midpoint."""
    halves = np.concatenate([cells, cells])
    halves[np.arange(len(halves)), corners.T.ravel()] = np.tile(middle, 2)
    return halves
