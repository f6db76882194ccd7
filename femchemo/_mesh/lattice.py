"""The structure of a regular box: a lattice of cubes, each cut into the same d! simplices.

This is the Kuhn (or Freudenthal) triangulation. Its cells are listed in d! blocks of translates,
with one cell for each cube. `box` is the dictionary `PlainMesh.box` throughout.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats, Ints

# The axes from the slowest to the fastest in the numbering of nodes and cubes, as in scikit-fem.
_AXIS_ORDER = {1: (0,), 2: (0, 1), 3: (2, 0, 1)}


def lattice_points(box: dict[str, Any]) -> Floats:
    axes = [
        np.linspace(lower, upper, count + 1)
        for lower, upper, count in zip(*box["box"], box["cells"], strict=True)
    ]
    grids = np.meshgrid(*axes, indexing="ij", copy=False)
    return np.stack([_in_mesh_order(grid) for grid in grids], axis=1)


def lattice_cells(box: dict[str, Any]) -> Ints:
    counts = np.array(box["cells"])
    dimension, size = len(counts), int(np.prod(counts + 1))
    nodes = _on_grid(np.arange(size, dtype=np.int32), counts + 1)
    first_corners = _in_mesh_order(nodes[(slice(-1),) * dimension])
    offsets = nodes[tuple(unit_simplices(dimension).T)].T
    return (first_corners[:, None] + offsets[:, None, :]).reshape(-1, dimension + 1)


def lattice_unknowns(box: dict[str, Any]) -> Ints:
    """Return the unknown of each node. The last axis runs fastest, and periodic axes wrap."""
    unknowns = np.pad(_unknown_grid(box), [(0, int(wrap)) for wrap in box["periodic"]], "wrap")
    return _in_mesh_order(unknowns)


def unit_simplices(dimension: int) -> Ints:
    """Return the simplices of the unit cube, indexed by simplex, vertex and axis."""
    import skfem

    kind = (skfem.MeshLine1, skfem.MeshTri1, skfem.MeshTet1)[dimension - 1]
    cube = kind.init_tensor(*[np.arange(2.0)] * dimension)
    return cube.p.T[cube.t.T].astype(np.int64)


def lattice_spacings(box: dict[str, Any]) -> Floats:
    return np.diff(box["box"], axis=0)[0] / box["cells"]


def is_lattice(points: Floats, box: dict[str, Any]) -> bool:
    """Tell whether no point was moved, and the rounding of the coordinates is negligible."""
    rounding = np.spacing(np.abs(box["box"]).max(axis=0))
    resolved = bool((rounding < 1e-6 * lattice_spacings(box)).all())
    return resolved and np.array_equal(points, lattice_points(box))


def sum_over_edges(
    box: dict[str, Any], terms: Iterable[tuple[Ints, Ints, Any]], dtype: type
) -> sparse.csr_array:
    """Assemble a symmetric matrix over the unknowns from values on the edges of the cubes.

    A term names two corners of the unit cube, and gives that edge one value for all cubes or a
    value for each. Every entry adds its terms in the same order, so equal values give rows that
    are equal bit for bit.
    """
    unknowns = _unknown_grid(box)
    axes = tuple(range(unknowns.ndim))
    padding = [(0, int(not wrap)) for wrap in box["periodic"]]
    by_direction: dict[tuple[int, ...], Any] = {}
    for tail, head, values in terms:
        if np.any(values):
            on_cubes = _on_grid(np.broadcast_to(values, math.prod(box["cells"])), box["cells"])
            on_tails = np.roll(np.pad(on_cubes, padding), np.minimum(tail, head), axes)
            direction = tuple(np.abs(head - tail))
            by_direction[direction] = by_direction.get(direction, dtype(0)) + on_tails

    size, width = unknowns.size, 2 * len(by_direction)
    data: np.ndarray = np.empty((*unknowns.shape, width), dtype)
    columns = np.empty(data.shape, np.int32)
    for slot, (direction, sums) in enumerate(by_direction.items()):
        # Where a roll wraps around a wall, the value is the zero of the padding.
        data[..., 2 * slot], data[..., 2 * slot + 1] = sums, np.roll(sums, direction, axes)
        columns[..., 2 * slot] = np.roll(unknowns, np.negative(direction), axes)
        columns[..., 2 * slot + 1] = np.roll(unknowns, direction, axes)
    starts = np.arange(size + 1, dtype=np.int32 if data.size < 2**31 else np.int64) * width
    matrix = sparse.csr_array((data.ravel(), columns.ravel(), starts), shape=(size, size))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def _unknown_grid(box: dict[str, Any]) -> Ints:
    shape = np.add(box["cells"], np.logical_not(box["periodic"]))
    return np.arange(shape.prod(), dtype=np.int32).reshape(shape)


def _in_mesh_order(grid: np.ndarray) -> np.ndarray:
    return grid.transpose(_AXIS_ORDER[grid.ndim]).ravel()


def _on_grid(values: np.ndarray, shape: Any) -> np.ndarray:
    """Invert `_in_mesh_order`."""
    order = _AXIS_ORDER[len(shape)]
    return values.reshape([shape[axis] for axis in order]).transpose(np.argsort(order))
