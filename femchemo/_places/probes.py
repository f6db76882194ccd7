"""Points at which events happened or fields are wanted, and their place on a mesh."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely

from femchemo._base.arrays import Bools, Floats
from femchemo._base.errors import InputError
from femchemo._formats.maps.crs import is_plain
from femchemo._formats.maps.features import features_on
from femchemo._formats.maps.parts import POINTS, polygon_parts
from femchemo._formats.maps.projection import metres_per_unit
from femchemo._formats.maps.table_shapes import are_degrees, coordinates_in, read_places
from femchemo._formats.source import Source, find_file
from femchemo._formats.tables.containers import is_table
from femchemo._formats.tables.selection import selected
from femchemo._mesh.curved import ImplicitShape
from femchemo._mesh.isoparametric import Isoparametric
from femchemo._mesh.locate import Located, Locator
from femchemo._mesh.plain import PlainMesh

_STREET_REACH = 200  # metres: the deepest that a house stands in its block


def read_probes(mesh: PlainMesh, given: Any) -> tuple[Floats, dict[str, np.ndarray]]:
    """Rows of mesh coordinates, NaN where there are none, and the source's own columns."""
    width = mesh.points.shape[1]
    if isinstance(given, str | os.PathLike | Mapping) and width != 2:
        source = Source.of(given, "points")
        if source.is_file and is_table(find_file(source.file), source.layer):
            return _plain_table(source, width)
    first = given[0] if isinstance(given, list | tuple | np.ndarray) and len(given) else given
    if isinstance(given, str | os.PathLike | Mapping) or hasattr(first, "__geo_interface__"):
        features = features_on(mesh, given, POINTS)
        return features.points(), features.columns
    try:
        points = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        points = np.empty((0, 0))
    if points.ndim < 2:
        points = points.reshape(-1, 1) if width == 1 else points.reshape(1, -1)
    if points.shape[1:] != (width,):
        raise InputError(f"Give a file of points, or rows of {width} coordinate(s).")
    return points, {}


def _plain_table(source: Source, width: int) -> tuple[Floats, dict[str, np.ndarray]]:
    """Points in the coordinates of a mesh that is no map."""
    if source.crs is not None and not is_plain(source.crs):
        raise InputError(f"{source.label} is given a crs, but the mesh is no map. Remove it.")
    table, names, _ = read_places(source, None, False, width)
    if are_degrees(names):
        raise InputError(f"{source.label} has degrees, but the mesh is no map. Give x and y.")
    points, table = coordinates_in(table, names)
    table = selected(table)
    return points[table.rows], table.columns


def place_points(mesh: PlainMesh, points: Floats) -> Located:
    """Locate points; those in the domain but off its faceted or simplified form move onto it."""
    locator = Locator(mesh)
    curved = mesh.dimension < mesh.points.shape[1] or isinstance(mesh.shape, Isoparametric)
    near = reach_of(mesh) if _is_streets(mesh) else mesh.spacing * (0.5 if curved else 1e-6)
    found = locator.locate(points, near)
    missed = np.flatnonzero(found.cell < 0)
    if len(missed):
        missed = missed[_in_true_domain(mesh, points[missed])]
        moved = locator.locate(points[missed], reach_of(mesh, inside=True))
        found.cell[missed], found.weights[missed] = moved.cell, moved.weights
    return found


def _in_true_domain(mesh: PlainMesh, points: Floats) -> Bools:
    if isinstance(mesh.shape, ImplicitShape) and mesh.dimension == points.shape[1]:
        inside = mesh.shape.distance(points) <= 1e-6 * mesh.spacing
        return inside & (np.clip(points, *mesh.extent) == points).all(axis=1)
    if (land := ground(mesh)) is None:
        return np.zeros(len(points), dtype=bool)
    shapely.prepare(land)
    return shapely.intersects_xy(land, *points.T)


def reach_of(mesh: PlainMesh, inside: bool = False) -> float:
    """How far off the mesh a place may be and belong to it, if it is `inside` the ground or not."""
    if not _is_streets(mesh):
        return 5 * mesh.spacing
    if inside:
        return np.inf
    return _STREET_REACH / metres_per_unit(mesh.crs) if mesh.crs else mesh.spacing / 2


def ground(mesh: PlainMesh) -> Any:
    """The land that a flat mesh stands for; None if that is just its triangles."""
    if mesh.outline is not None:
        return shapely.from_wkb(mesh.outline)
    if not _is_streets(mesh):
        return None
    # The squares of a grid that a street passes, their neighbours, and all that they enclose.
    pitch = reach_of(mesh) / 1.5
    streets = shapely.segmentize(shapely.linestrings(mesh.points[mesh.cells]), pitch)
    passed = np.unique(np.floor(shapely.get_coordinates(streets) / pitch) @ [1, 1j])
    squares = np.unique(passed[:, None] + [x + 1j * y for x in (-1, 0, 1) for y in (-1, 0, 1)])
    x, y = squares.real, squares.imag
    joined = shapely.make_valid(shapely.coverage_union_all(shapely.box(x, y, x + 1, y + 1)))
    filled = shapely.union_all(shapely.polygons(shapely.get_exterior_ring(polygon_parts(joined))))
    return shapely.transform(shapely.simplify(filled, 0), lambda corners: corners * pitch)


def _is_streets(mesh: PlainMesh) -> bool:
    return (mesh.dimension, mesh.points.shape[1]) == (1, 2)
