"""Conservative transfer of fields from one nested mesh to the next.

Retained nodes keep their values, and new nodes get a limited cubic Hermite interpolant along the
edge that they bisect. The small error in mass is then corrected within each connected patch of
changed cells. Averaging would conserve mass too, but would add diffusion at every transfer.

On a curved shape, remeshing changes the measure of the domain by O(h²). A patch then keeps its mean
value, and each island is rescaled to its old mass, so that a uniform field stays uniform.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from femchemo._base.arrays import Bools, Floats, Ints
from femchemo._base.machine.compiled import kernel
from femchemo._mesh.adaptive.curvature import Curvature
from femchemo._mesh.adaptive.nested import MeshChange
from femchemo._mesh.plain import PlainMesh

_ROUND_OFF = 1e-15


def transferred(change: MeshChange, curvature: Curvature, fields: Floats) -> Floats:
    """The `fields`, one in each row, on the new mesh. `curvature` belongs to the old mesh."""
    old, new, union = change.old.mesh, change.new.mesh, change.union
    kept = np.zeros(union.unknowns, dtype=bool)
    kept[union.unknown[change.kept]] = True
    masters = np.unique(union.unknown, return_index=True)[1]
    ends = union.parents[masters]
    edge_vectors = np.zeros((len(ends), 3))
    edge_vectors[:, : old.points.shape[1]] = union.points[ends[:, 1]] - union.points[ends[:, 0]]
    parents = union.unknown[ends]
    patch = _patches(old, new, kept, parents)
    count, patches = fields.shape[1], patch.max() + 1

    moved = np.empty((len(fields), len(new.masters)))
    for values, result in zip(fields, moved, strict=True):
        table = np.zeros((len(kept), 6))
        low, high = _local_bounds(old, values)
        table[:count] = np.column_stack([values, low, high, curvature.gradients(values)])
        _interpolate_midpoints(table, count, parents, edge_vectors, kept)
        result[:] = table[kept, 0]
        masses = np.bincount(patch[:count], old.folded_mass * values, patches).astype(np.float64)
        if old.shape:
            masses *= _growth(old, new, patch, kept)
        # Patch 0 holds the unchanged unknowns, which get no correction.
        masses[0] = np.bincount(patch[kept], new.folded_mass * result)[0]
        restore_masses(new, result, patch[kept], masses)
        if old.shape:
            totals = np.bincount(old.island, old.folded_mass * values).astype(np.float64)
            _rescale_islands(new, result, totals)
    return moved


def _rescale_islands(mesh: PlainMesh, values: Floats, masses: Floats) -> None:
    """Add to `values` the multiple of their modulus that gives each island its mass."""
    defect = masses - np.bincount(mesh.island, mesh.folded_mass * values)
    norm = np.bincount(mesh.island, mesh.folded_mass * np.abs(values))
    values += np.abs(values) * (defect / np.where(norm > 0, norm, np.inf))[mesh.island]


def _growth(old: PlainMesh, new: PlainMesh, patch: Ints, kept: Bools) -> Floats:
    """The factor by which the measure of each patch has changed."""
    before = np.bincount(patch[: len(old.masters)], old.folded_mass, patch.max() + 1)
    after = np.bincount(patch[kept], new.folded_mass, len(before))
    return np.divide(after, before, out=np.ones(len(before)), where=before > 0)


def restore_masses(mesh: PlainMesh, values: Floats, patch: Ints, masses: Floats) -> None:
    """Correct `values` in place, so that each patch has its given mass.

    The correction is u_i += theta * c_i, with one theta in [-1, 1] for each patch. The capacity c_i
    is the distance from u_i to its highest or lowest neighbour, but at most |u_i|. So plateaus,
    bounds and zeros are kept, and small tails stay small.
    """

    def total(density: Floats) -> Floats:
        return np.bincount(patch, mesh.folded_mass * density, len(masses)).astype(np.float64)

    def distribute(capacity: Floats, max_theta: float) -> None:
        defect, available = masses - total(values), total(capacity)
        defect[np.abs(defect) <= _ROUND_OFF * np.abs(masses)] = 0
        theta = np.divide(defect, available, out=np.zeros(len(available)), where=available > 0)
        values[:] += np.clip(theta, -1, max_theta)[patch] * capacity

    low, high = _local_bounds(mesh, values)
    capacity = np.where((masses > total(values))[patch], high - values, values - low)
    distribute(np.minimum(capacity, np.abs(values)), 1.0)
    # A defect remains only where the field is far from resolved. Rescaling removes it.
    distribute(np.abs(values), np.inf)


def _local_bounds(mesh: PlainMesh, values: Floats) -> tuple[Floats, Floats]:
    """The minimum and the maximum over each unknown and its neighbours."""
    graph = mesh.adjacency
    return _neighbour_bounds(graph.indptr.astype(int), graph.indices.astype(int), values)


def _patches(old: PlainMesh, new: PlainMesh, kept: Bools, parents: Ints) -> Ints:
    """Number from 1 the connected sets of unknowns whose neighbours changed; the rest get 0."""

    def graph(mesh: PlainMesh, numbers: Ints) -> sparse.csr_array:
        counts = np.zeros(len(kept) + 1, dtype=int)
        counts[numbers + 1] = np.diff(mesh.adjacency.indptr)
        parts = mesh.adjacency.data, numbers[mesh.adjacency.indices], np.cumsum(counts)
        return sparse.csr_array(parts, shape=(len(kept), len(kept)))

    before, after = graph(old, np.arange(len(old.masters))), graph(new, np.flatnonzero(kept))
    # A removed node may pass its value to its parents, so they belong to its patch.
    removed = np.repeat(np.flatnonzero(~kept), 2)
    entries = np.ones(len(removed), dtype=bool), (parents[~kept].ravel(), removed)
    to_parents = sparse.csr_array(entries, shape=before.shape)
    changed = np.flatnonzero(np.diff(((before != after) + to_parents).indptr))
    patch = np.zeros(len(kept), dtype=int)
    if len(changed):
        links = (before + after + to_parents)[changed][:, changed]
        patch[changed] = 1 + connected_components(links, directed=False)[1]
    return patch


@kernel
def _neighbour_bounds(indptr: Ints, indices: Ints, values: Floats) -> tuple[Floats, Floats]:
    low, high = values.copy(), values.copy()
    for i in range(len(values)):
        for entry in range(indptr[i], indptr[i + 1]):
            value = values[indices[entry]]
            low[i], high[i] = min(low[i], value), max(high[i], value)
    return low, high


@kernel
def _interpolate_midpoints(
    table: Floats, count: int, parents: Ints, edge_vectors: Floats, kept: Bools
) -> None:
    """Fill the rows of `table` from `count` on. A row holds u, its two bounds and its gradient g.

    The cubic Hermite interpolant at the midpoint of the edge ab is (u_a + u_b) / 2 +
    (g_a - g_b) . (x_b - x_a) / 8. It is clipped to the bounds of a and b.
    """
    for i in range(count, len(table)):
        a, b = parents[i, 0], parents[i, 1]
        u_a, u_b = table[a, 0], table[b, 0]
        value = (u_a + u_b) / 2
        for axis in range(3):
            value += (table[a, 3 + axis] - table[b, 3 + axis]) * edge_vectors[i, axis] / 8
            table[i, 3 + axis] = (table[a, 3 + axis] + table[b, 3 + axis]) / 2
        table[i, 1], table[i, 2] = min(table[a, 1], table[b, 1]), max(table[a, 2], table[b, 2])
        if table[i, 1] >= 0:
            # A cubic cannot follow an exponential tail, whose midpoint is the geometric mean.
            value = min(max(value, np.sqrt(u_a) * np.sqrt(u_b) / 2), u_a + u_b)
        table[i, 0] = min(max(value, table[i, 1]), table[i, 2])
    # If both parents of a removed node are zero, they take its value, or its mass would be lost.
    for i in range(count - 1, -1, -1):
        a, b = parents[i, 0], parents[i, 1]
        if not kept[i] and table[a, 0] == 0 and table[b, 0] == 0:
            table[a, 0] = table[b, 0] = table[i, 0] / 2
