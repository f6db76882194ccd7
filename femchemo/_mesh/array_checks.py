"""Validation of the arrays from which a mesh is made."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femchemo._base.arrays import Bools, Floats, Ints
from femchemo._base.errors import InputError

# A cell is degenerate if its measure is below this times (longest edge) ** dimension.
_FLAT = 1e-12


def points(given: Any) -> Floats:
    array = _numbers(given, "points")
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or not 1 <= array.shape[1] <= 3:
        raise InputError(
            f"points has the shape {array.shape}. Give one row of 1 to 3 coordinates for each node."
        )
    for node in np.flatnonzero(~np.isfinite(array)) // array.shape[1]:
        raise InputError(f"Node {node} has the coordinates {array[node]}. Give finite ones.")
    return np.ascontiguousarray(array, dtype=np.float64)


def cells(given: Any, nodes: Floats) -> Ints:
    array = _numbers(given, "cells")
    if array.ndim != 2 or not len(array) or not 2 <= array.shape[1] <= nodes.shape[1] + 1:
        raise InputError(
            f"cells has the shape {array.shape}, for points with {nodes.shape[1]} coordinate(s). "
            "Give one row for each line (2 nodes), triangle (3) or tetrahedron (4); "
            "Mesh.from_meshio takes other cells."
        )
    array = _node_numbers(array, len(nodes), "cells")
    unused = np.ones(len(nodes), dtype=bool)
    unused[array] = False
    for node in np.flatnonzero(unused):
        raise InputError(
            f"Node {node} belongs to no cell. Remove it, or use Mesh.from_meshio, which does."
        )
    return array


def refuse_flat_cells(nodes: Floats, simplices: Ints, measures: Floats) -> None:
    dimension = simplices.shape[1] - 1
    span = np.linalg.norm([np.ptp(axis) for axis in nodes.T])
    candidates = np.flatnonzero(measures <= _FLAT * span**dimension)
    corners = nodes[simplices[candidates]]
    longest = np.linalg.norm(corners - corners[:, :1], axis=2).max(axis=1)
    flat = candidates[measures[candidates] <= _FLAT * longest**dimension]
    if len(flat):
        place = ", ".join(f"{value:.6g}" for value in nodes[simplices[flat[0]]].mean(axis=0))
        raise InputError(
            f"The mesh has {len(flat)} degenerate cell(s), of no "
            f"{('length', 'area', 'volume')[dimension - 1]}; the first is cell {flat[0]}, at "
            f"({place}). Remove them, or mesh the domain again."
        )


def regions(given: Mapping[str, Any], simplices: Ints) -> dict[str, Bools]:
    masks = {name: _numbers(mask, f"The region '{name}'") for name, mask in given.items()}
    for name, mask in masks.items():
        if mask.shape != (len(simplices),) or not np.array_equal(mask, mask.astype(bool)):
            raise InputError(
                f"The region '{name}' needs True or False for each of {len(simplices)} cells."
            )
    return {name: mask.astype(bool) for name, mask in masks.items()}


def boundaries(given: Mapping[str, Any], simplices: Ints) -> dict[str, Ints]:
    width, checked = simplices.shape[1] - 1, {}
    for name, rows in given.items():
        what = f"The boundary '{name}'"
        facets = _numbers(rows, what)
        if facets.ndim == 1 and (width == 1 or not len(facets)):
            facets = facets.reshape(-1, width)
        if facets.shape[1:] != (width,):
            raise InputError(f"{what} needs one row of {width} node number(s) for each facet.")
        checked[name] = _node_numbers(facets, int(simplices.max()) + 1, what)
    return checked


def layers(given: Mapping[str, Any], nodes: Floats) -> dict[str, Floats]:
    arrays = {name: _numbers(values, f"The layer '{name}'") for name, values in given.items()}
    for name, values in arrays.items():
        if values.shape != (len(nodes),):
            raise InputError(
                f"The layer '{name}' has the shape {values.shape}. "
                f"Give one value for each of {len(nodes)} nodes."
            )
    return {name: values.astype(np.float64) for name, values in arrays.items()}


def _numbers(given: Any, what: str) -> Any:
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths. Give equal ones.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must hold real numbers only.")
    return array


def _node_numbers(array: Any, count: int, what: str) -> Ints:
    wrong = array < 0
    wrong |= array >= count
    if array.dtype.kind == "f":
        wrong |= array != np.round(array)
    if wrong.any():
        raise InputError(
            f"{what} names the node {array[wrong][0]}. Number the nodes from 0 to {count - 1}."
        )
    return np.ascontiguousarray(array, dtype=np.int32)
