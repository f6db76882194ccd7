"""A mesh that is a refinement of a fixed coarse mesh, and its adaptation to given sizes."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Bools, Floats, Ints
from femchemo._mesh.adaptive.flips import DelaunayFlips
from femchemo._mesh.adaptive.forest import ABSENT, Forest, TooManyNodes
from femchemo._mesh.curved import require_same_orientation
from femchemo._mesh.plain import PlainMesh

# A node is removed only if the target size is this many times the edge that it bisects.
# Otherwise the same nodes would be added and removed in turn.
_HYSTERESIS = 1.15
# Bisecting a constrained edge can make the weight of another one negative. In a sliver this
# never ends, so the repairs stop after this many rounds without progress.
_MAX_STALLED_REPAIRS = 4


class NestedMesh:
    """`mesh` consists of the leaves of `forest`, after Delaunay flips if they are triangles.

    The forest bisects the straight coarse cells. Only `mesh` has its nodes on a curved shape.
    """

    def __init__(self, coarse: PlainMesh) -> None:
        self.coarse, self.forest = coarse, Forest.from_mesh(coarse)
        self._flips = DelaunayFlips(coarse) if coarse.dimension == 2 else None
        self._cells = coarse.cells

    def with_forest(self, forest: Forest) -> "NestedMesh":
        """The mesh of another forest of the same coarse mesh."""
        cells = self._flips(forest)[0] if self._flips else forest.cells[forest.leaves]
        return self._with(forest, cells)

    def required_nodes(self, sizes: Floats, pinned: int = 0) -> Ints:
        """The nodes that the target `sizes` require, the coarse ones, and the first `pinned`."""
        required = _HYSTERESIS * self.forest.parent_edge_lengths > sizes[self.forest.unknown]
        required[: max(pinned, len(self.coarse.points))] = True
        return np.flatnonzero(required)

    def resized(self, sizes: Floats, max_nodes: float = np.inf, pinned: int = 0) -> "MeshChange":
        """Refine and coarsen to the target `sizes` at the unknowns, or raise TooManyNodes.

        Constrained edges that have a negative weight after the flips are bisected as well.
        """
        old, wanted = self.forest, self.required_nodes(sizes, pinned)
        sizes = sizes[old.unknown]
        # The old nodes are still there while the new ones are made.
        union = old.refined(sizes, max_nodes + len(sizes))
        wanted = np.concatenate([wanted, np.arange(len(sizes), len(union.points))])
        fewest, stalled = np.inf, 0
        while stalled < _MAX_STALLED_REPAIRS:
            kept = union.conforming_closure(wanted)
            if kept.sum() > max_nodes:
                raise TooManyNodes
            forest = union.coarsened(kept)
            cells, negative_edges = forest.cells[forest.leaves], np.empty((0, 2), dtype=int)
            if self._flips:
                cells, negative_edges = self._flips(forest)
            stalled += 1
            if len(negative_edges) < fewest:
                change = MeshChange(self, self._with(forest, cells), union, kept)
                fewest, stalled = len(negative_edges), 0
            if not len(negative_edges):
                break
            negative_edges = np.flatnonzero(kept)[negative_edges]
            union = union.bisected(negative_edges[union.midpoints_of(negative_edges) == ABSENT])
            wanted = np.concatenate([wanted, union.midpoints_of(negative_edges)])
        return change

    @cached_property
    def mesh(self) -> PlainMesh:
        """The current mesh. It has the coarse mesh's regions and boundaries, but no layers."""
        coarse, forest = self.coarse, self.forest
        roots = forest.root[forest.leaves]
        points, shape = forest.on_shape_of(coarse)
        if shape:
            require_same_orientation(forest.points, points, forest.cells[forest.leaves])
        mesh = PlainMesh(
            points,
            self._cells,
            regions={name: mask[roots] for name, mask in coarse.regions.items()},
            boundaries={name: forest.split_facets(f)[0] for name, f in coarse.boundaries.items()},
        )
        mesh.take_domain(coarse)
        mesh.shape = shape
        mesh.fold(forest.unknown, coarse.periods)
        return mesh

    def prolongation(self) -> sparse.csr_array:
        """The matrix of linear interpolation from the coarse nodes to all nodes."""
        parents, coarse = self.forest.parents, len(self.coarse.points)
        rows, count = np.repeat(np.arange(len(parents)), 2), len(parents)
        matrix = sparse.csr_array(
            (np.full(2 * count, 0.5), (rows, parents.ravel())), (count, count)
        )
        # Each row averages the node's parents. Squaring replaces these by their own ancestors.
        while matrix.indices.max() >= coarse:
            matrix = matrix @ matrix
        return matrix[:, :coarse]

    def noise_basis(self) -> sparse.csr_array:
        """The matrix that interpolates noise() from the unknowns on which it is drawn."""
        coarse = self.coarse
        own = coarse.noise_basis
        own = sparse.eye_array(len(coarse.masters), format="csr") if own is None else own
        return self.prolongation()[self.mesh.masters] @ own[coarse.unknown]

    def _with(self, forest: Forest, cells: Ints) -> "NestedMesh":
        other = copy.copy(self)
        vars(other).pop("mesh", None)
        vars(other).update(forest=forest, _cells=cells)
        return other


@dataclass(frozen=True)
class MeshChange:
    """`union` has the old nodes followed by the added ones. `kept` marks those of the new mesh."""

    old: NestedMesh
    new: NestedMesh
    union: Forest
    kept: Bools

    @property
    def is_identity(self) -> bool:
        return len(self.old.forest.points) == len(self.retained) == len(self.new.forest.points)

    @property
    def retained(self) -> Ints:
        """The old nodes that remain. They are the first nodes of the new mesh."""
        return np.flatnonzero(self.kept[: len(self.old.forest.points)])
