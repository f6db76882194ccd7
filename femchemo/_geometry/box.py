"""Regular meshes of a box."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import skfem

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import InputError
from femchemo._base.memory import require_memory
from femchemo._geometry.mesh import Mesh

SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))


def regular_box(
    corners: Sequence[Sequence[float]], cells: int | Sequence[int], periodic: bool | Sequence[bool]
) -> Mesh:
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

    # Built on whole numbers, so that seams and sides are found without a tolerance.
    kind = (skfem.MeshLine1, skfem.MeshTri1, skfem.MeshTet1)[len(lower) - 1]
    grid = kind.init_tensor(*(np.arange(count + 1.0) for count in counts))
    index = grid.p.T.astype(np.int64)
    axes = [np.linspace(*ends, count + 1) for ends, count in zip(extent.T, counts, strict=True)]
    mesh = Mesh(np.stack([axis[i] for axis, i in zip(axes, index.T, strict=True)], 1), grid.t.T)

    shape = [count + (not wrap) for count, wrap in zip(counts, wraps, strict=True)]
    mesh._unknown = np.ravel_multi_index(tuple(index.T), shape, mode="wrap").astype(np.int32)
    mesh._periods = np.diag(upper - lower)[wraps]
    mesh._box = {"box": extent.tolist(), "cells": counts, "periodic": wraps}
    for axis, wrap in enumerate(wraps):
        if not wrap:
            for name, end in zip(SIDES[axis], (0, counts[axis]), strict=True):
                mesh.boundaries[name] = _facets_on(mesh.cells, index[:, axis] == end)
    return mesh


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


def _facets_on(cells: Ints, on_side: Any) -> Ints:
    size = cells.shape[1] - 1
    touching = cells[on_side[cells].sum(axis=1) == size]
    facets = np.concatenate([touching[:, side] for side in combinations(range(size + 1), size)])
    return facets[on_side[facets].all(axis=1)]
