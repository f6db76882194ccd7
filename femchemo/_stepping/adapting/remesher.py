"""Decides when to remesh, and keeps the target sizes within max_nodes and min_size."""

from dataclasses import dataclass

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError
from femchemo._base.machine.memory import fits_in_memory
from femchemo._mesh.adaptive.curvature import Curvature
from femchemo._mesh.adaptive.forest import TooManyNodes
from femchemo._mesh.adaptive.nested import MeshChange, NestedMesh
from femchemo._mesh.plain import PlainMesh
from femchemo._stepping.adapting.settings import Adapt

# Remesh once an edge is this many times its target, or this fraction of the nodes is removable.
_REFINE_RATIO, _COARSEN_FRACTION = 1.4, 0.3
# The bound on |grad h| for the size function h.
_GRADING = 0.15
_DEFAULT_MIN_SIZE = 1e-5  # of the domain's width
# Relative to the largest coordinate, so that edge lengths keep enough significant digits.
_MIN_SIZE_FLOOR = 1e-10
_SINGULAR_RATIO = 2.0  # only at a peak on a single node is an edge this many times its target
# All sizes grow by this factor until the nodes fit, or until none is removable.
_SIZE_GROWTH, _MAX_SIZE_FACTOR = 1.25, 1e12
_MEMORY_FACTOR = 4  # relative to a fixed mesh, for two meshes, their forest and sparse factors


@dataclass
class RemesherState:
    """The names are keys of checkpoints. `easing` multiplies all sizes, to meet max_nodes.
    `retreat` multiplies min_size, and was last raised at the time `retreated_at`. `spare` counts
    the nodes that the sizes do not require, but that the last remeshing could not remove."""

    easing: float = 1.0
    retreat: float = 1.0
    retreated_at: float = 0.0
    spare: int = 0


class Remesher:
    def __init__(self, adapt: Adapt, coarse: PlainMesh, fields: int) -> None:
        self.adapt, self.state = adapt, RemesherState()
        if len(coarse.points) > adapt.max_nodes:
            raise InputError(
                f"mesh.adapt.max_nodes = {adapt.max_nodes}, but the coarsest mesh already has "
                f"{len(coarse.points)} nodes. Raise it, or start from a coarser mesh."
            )
        self.min_size = max(
            adapt.min_size or _DEFAULT_MIN_SIZE * float(np.ptp(coarse.extent, axis=0).max()),
            _MIN_SIZE_FLOOR * float(np.abs(coarse.points).max()),
        )
        self._max_nodes = max(_nodes_in_memory(adapt.max_nodes, coarse, fields), len(coarse.points))

    def too_coarse(self, curvature: Curvature, target: Floats) -> bool:
        return bool((curvature.spacing > _REFINE_RATIO * self._limited(target)).any())

    def is_due(self, nested: NestedMesh, curvature: Curvature, target: Floats, pinned: int) -> bool:
        count = len(nested.forest.points)
        if self.state.easing > 1 and count < self._max_nodes / 2:
            self.state.easing = 1.0
        if self.too_coarse(curvature, target):
            return True
        sizes = self._limited(curvature.graded(target, _GRADING))
        spare = count - len(nested.required_nodes(sizes, pinned))
        self.state.spare = min(self.state.spare, spare)
        return spare - self.state.spare > _COARSEN_FRACTION * count

    def relax_min_size(self, t: float, stalled: bool, curvature: Curvature, target: Floats) -> bool:
        """Double min_size if a singularity on a single node stalls the run, since small cells gain
        nothing there. It is reset once t is twice the time of the last doubling."""
        state, spacing = self.state, curvature.spacing
        at_min_size = spacing < 4 * state.retreat * self.min_size
        if stalled and (at_min_size & (spacing > _SINGULAR_RATIO * target)).any():
            state.retreat, state.retreated_at = 2 * state.retreat, t
            return True
        if t > 2 * state.retreated_at:
            state.retreat = 1.0
        return False

    def remesh(
        self, nested: NestedMesh, curvature: Curvature, target: Floats, pinned: int
    ) -> MeshChange:
        """Adapt to the graded `target` sizes, enlarged to fit. The first `pinned` nodes stay."""
        graded = curvature.graded(target, _GRADING)
        while True:
            limit = max(self._max_nodes, pinned) if self.state.easing < _MAX_SIZE_FACTOR else np.inf
            try:
                change = nested.resized(sizes := self._limited(graded), limit, pinned)
            except TooManyNodes:
                self.state.easing *= _SIZE_GROWTH
            else:
                self.state.spare = len(change.retained) - len(nested.required_nodes(sizes, pinned))
                return change

    def limit_warnings(self, t: float, curvature: Curvature, target: Floats) -> dict[str, str]:
        """By kind, the warnings for the limits that keep the mesh from the tolerance."""
        mesh, found = curvature.mesh, dict[str, str]()
        worst = int(np.argmax(curvature.spacing / target))
        if curvature.spacing[worst] <= _REFINE_RATIO * target[worst]:
            return found
        missed = (
            f"at t = {t:.6g}, so the tolerance is not met, least of all at "
            f"{mesh.describe_node(int(mesh.masters[worst]))}."
        )
        if self.state.easing > 1 and self._max_nodes < self.adapt.max_nodes:
            found["max_nodes"] = (
                f"The mesh has reached the {self._max_nodes} nodes that fit in memory {missed} "
                "Raise mesh.adapt.tolerance, or use a machine with more."
            )
        elif self.state.easing > 1:
            found["max_nodes"] = (
                f"The mesh has reached mesh.adapt.max_nodes = {self._max_nodes} {missed} Raise "
                "it, or the tolerance."
            )
        if _REFINE_RATIO * self.state.easing * target.min() < 2 * self.min_size:
            found["min_size"] = (
                f"The mesh has reached mesh.adapt.min_size = {self.min_size:.3g} {missed} Lower "
                "it, unless the solution is singular there."
            )
        return found

    def _limited(self, sizes: Floats) -> Floats:
        """An edge is halved only if its halves are no shorter than min_size."""
        return np.maximum(self.state.easing * sizes, 2 * self.state.retreat * self.min_size)


def _nodes_in_memory(nodes: int, mesh: PlainMesh, fields: int) -> int:
    """Reduce a number of nodes until they fit in memory."""
    while nodes and not fits_in_memory(_MEMORY_FACTOR * nodes, mesh.dimension, fields):
        nodes = nodes * 3 // 4
    return nodes
