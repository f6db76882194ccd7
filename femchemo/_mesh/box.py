"""Regular and irregular meshes of a box."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError
from femchemo._base.machine.memory import require_memory
from femchemo._mesh.lattice import lattice_cells, lattice_points, lattice_unknowns
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.topology import facets_among

SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))
DEFAULT_CELLS = 64
# The largest perturbation of a node, in lattice spacings. In 2D no edge weight turns negative.
_JITTER = {1: 0.2, 2: 0.18, 3: 0.07}


def make_box(corners: Sequence[Sequence[float]], cells: Any, size: Any, periodic: Any) -> PlainMesh:
    if size is None:
        return regular_box(corners, DEFAULT_CELLS if cells is None else cells, periodic)
    if cells is not None:
        raise InputError("Give mesh.cells for a regular box or mesh.size for an irregular one.")
    return irregular_box(corners, size, periodic)


def regular_box(
    corners: Sequence[Sequence[float]], cells: int | Sequence[int], periodic: bool | Sequence[bool]
) -> PlainMesh:
    """Return the Kuhn triangulation of a uniform lattice with `cells` cubes along each axis."""
    lower, upper = extent = box_corners(corners)
    counts = per_axis(cells, len(lower), "mesh.cells")
    wraps = [bool(flag) for flag in per_axis(periodic, len(lower), "mesh.periodic")]
    for count, wrap in zip(counts, wraps, strict=True):
        if not isinstance(count, int | np.integer) or count < (3 if wrap else 1):
            raise InputError(
                f"mesh.cells = {cells}: give whole numbers, at least 1, and 3 on a periodic axis."
            )
    counts = [int(count) for count in counts]
    nodes = math.prod(min(count, 1e100) + 1.0 for count in counts)
    require_memory(nodes, len(lower), "Lower mesh.cells.")

    box = {"box": extent.tolist(), "cells": counts, "periodic": wraps}
    mesh = PlainMesh(lattice_points(box), lattice_cells(box), box=box)
    mesh.fold(lattice_unknowns(box), np.diag(upper - lower)[wraps])
    _name_sides(mesh, extent, wraps)
    return mesh


def irregular_box(corners: Sequence[Sequence[float]], size: float, periodic: Any) -> PlainMesh:
    """Return the Delaunay triangulation of a randomly perturbed lattice.

    Opposite sides get the same perturbation, so that their nodes match across a periodic seam.
    """
    from scipy.spatial import Delaunay

    lower, upper = extent = box_corners(corners)
    dimension = len(lower)
    wraps = [bool(flag) for flag in per_axis(periodic, dimension, "mesh.periodic")]
    if not (isinstance(size, Real) and 0 < size < math.inf):
        raise InputError(f"mesh.size = {size!r}: a box takes a positive number.")
    # A seam that is one cell wide consists of rectangles, which its two sides may cut differently.
    fewest = np.where(wraps, 3, 2 if dimension == 3 and any(wraps) else 1)
    along = np.clip(np.round((upper - lower) / size), fewest, 1e100)
    require_memory(np.prod(along + 1) * (1 + (dimension == 3)), dimension, "Raise mesh.size.")
    counts = along.astype(np.int64)

    index = np.indices(counts + 1).reshape(dimension, -1).T
    generator = np.random.default_rng(0)
    shifts = generator.uniform(-1, 1, (*counts, dimension))[tuple((index % counts).T)]
    lattice = index + _JITTER[dimension] * shifts * (index % counts != 0)
    shape = counts + np.logical_not(wraps)
    unknown = np.ravel_multi_index(tuple(index.T), tuple(shape), mode="wrap")
    if dimension == 3:
        # The lattice is body-centred, because a simple cubic one would give slivers.
        centres = np.indices(counts).reshape(3, -1).T + 0.5
        centres += _JITTER[3] * generator.uniform(-1, 1, centres.shape)
        lattice = np.vstack([lattice, centres])
        unknown = np.concatenate([unknown, shape.prod() + np.arange(len(centres))])

    spacing = (upper - lower) / counts
    if dimension == 1:
        cells = np.column_stack([index[:-1], index[1:]])
    else:
        # A strongly anisotropic lattice is triangulated as if its spacings were equal.
        stretch = spacing / spacing.max() if spacing.max() < 1.5 * spacing.min() else 1
        cells = Delaunay((lattice - counts / 2) * stretch).simplices
        cells = cells[np.abs(np.linalg.det(lattice[cells[:, 1:]] - lattice[cells[:, :1]])) > 1e-9]
    mesh = PlainMesh(np.where(lattice == counts, upper, lower + lattice * spacing), cells)
    mesh.fold(unknown, np.diag(extent[1] - extent[0])[wraps])
    _name_sides(mesh, extent, wraps)
    return mesh


def _name_sides(mesh: PlainMesh, extent: Floats, wraps: list[bool]) -> None:
    """Name the sides that are not periodic. Their nodes have the corners' coordinates exactly."""
    for axis, wrap in enumerate(wraps):
        if not wrap:
            for name, end in zip(SIDES[axis], extent[:, axis], strict=True):
                mesh.boundaries[name] = facets_among(mesh.cells, mesh.points[:, axis] == end)


def box_corners(corners: Sequence[Sequence[float]]) -> Floats:
    try:
        extent = np.array(corners, dtype=np.float64)
    except (TypeError, ValueError):
        extent = np.empty(0)
    if extent.shape == (2,):
        extent = extent[:, None]
    well_formed = extent.ndim == 2 and len(extent) == 2 and 1 <= extent.shape[1] <= 3
    if not (well_formed and np.isfinite(extent).all() and (extent[0] < extent[1]).all()):
        raise InputError(
            f"mesh.box = {corners}: give the lower corner, then the upper one, each with 1 to 3 "
            "finite coordinates, as in [[0, 0], [1, 1]]."
        )
    return extent


def per_axis(value: Any, dimension: int, key: str) -> list[Any]:
    if np.ndim(value) == 0:
        return [value] * dimension
    if len(value) != dimension:
        raise InputError(f"{key} = {value}: give one value, or one for each of {dimension} axes.")
    return list(value)
