"""Polygons, lines and points with their columns, from GIS files, tables or memory."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError, log
from femchemo._formats.maps.crs import (
    LONLAT,
    choose_crs,
    is_plain,
    like_degrees,
    parse_crs,
    reproject,
)
from femchemo._formats.maps.geojson import read_geojson
from femchemo._formats.maps.gis_reading import read_dataset
from femchemo._formats.maps.parts import POINTS, POLYGONS, polygon_parts, repaired
from femchemo._formats.maps.projection import Surroundings
from femchemo._formats.maps.table_shapes import (
    are_degrees,
    places_of,
    read_places,
    shapes_in,
    stated_crs,
)
from femchemo._formats.source import Source, find_file
from femchemo._formats.tables import parquet
from femchemo._formats.tables.containers import PARQUET, is_table
from femchemo._formats.tables.reading import read_rows, table_of
from femchemo._formats.tables.selection import selected
from femchemo._formats.tables.table import DataTable
from femchemo._mesh.plain import PlainMesh


@dataclass(frozen=True)
class Features:
    """A shape for each row of `table`: None without coordinates, empty if far from the mesh."""

    shapes: np.ndarray
    table: DataTable
    crs: Any = None
    kept: Floats | None = None  # the share of each area that lies in the mesh's surroundings

    @property
    def label(self) -> str:
        return self.table.source.label

    @property
    def columns(self) -> dict[str, np.ndarray]:
        return self.table.columns

    @property
    def areas(self) -> Floats:
        """Of the whole polygons, with any parts that were cut off."""
        return shapely.area(self.shapes) / (1 if self.kept is None else self.kept)

    def take(self, rows: np.ndarray) -> "Features":
        kept = None if self.kept is None else self.kept[rows]
        return Features(self.shapes[rows], self.table.take(rows), self.crs, kept)

    def points(self) -> Floats:
        """A row of coordinates for each feature; NaN where it has no place."""
        coordinates, rows = shapely.get_coordinates(self.shapes, return_index=True)
        for row in rows[1:][np.diff(rows) == 0][:1]:
            raise InputError(
                f"Row {self.table.rows[row] + 1} of {self.label} is no single point. Give one "
                "point in each row."
            )
        points = np.full((len(self.shapes), 2), np.nan)
        points[rows] = coordinates
        return points

    def polygons(self) -> "Features":
        """The features that have an area, repaired."""
        shapes = self.shapes.copy()
        far = shapely.is_empty(shapes)
        kept = (shapely.get_dimensions(shapes) == POLYGONS) & ~far
        for row in np.flatnonzero(kept & (shapely.get_type_id(shapes) == 7)):
            shapes[row] = shapely.multipolygons(polygon_parts(shapes[row]))
        shapes = repaired(shapes)
        kept = kept & (shapely.area(shapes) > 0) | far
        if not kept.any():
            kinds = {shape.geom_type for shape in self.shapes if shape is not None}
            raise InputError(
                f"{self.label} has no polygon with an area, only {', '.join(sorted(kinds))}. "
                "Give polygons; a GIS can buffer lines or close them into polygons. A network "
                "of lines goes to mesh.streets."
            )
        if not kept.all():
            log.warning(
                f"{(~kept).sum()} of the {len(kept)} features of {self.label} are not polygons, or "
                f"are broken, and are left out; the first is number {kept.argmin() + 1}."
            )
        return replace(self, shapes=shapes).take(kept)


def features_on(
    mesh: PlainMesh, source: Any, kind: int | None = None, columns: list[str] | None = None
) -> Features:
    """Features in the mesh's coordinates; only the polygons if `kind` is POLYGONS.

    `source` is a path, Shapely geometry or a Source. On a mesh without a CRS, coordinates are
    taken as they stand.
    """
    source = Source.of(source, "source")
    require_map(mesh, source.label)
    features = features_in(mesh.crs, mesh.extent, source, kind, columns)
    return features.polygons() if kind == POLYGONS else features


def require_map(mesh: PlainMesh, label: str) -> None:
    if mesh.points.shape[1] != 2:
        raise InputError(f"{label} is a map, and needs a flat mesh of triangles or streets.")


def features_in(
    crs: str | None, extent: Any, source: Source, kind: int | None, columns: list[str] | None = None
) -> Features:
    """Features in the system `crs` of a domain that has the corners `extent`."""
    if crs is None:
        if source.crs is not None and not is_plain(source.crs):
            raise InputError(
                f"{source.label} is given a crs, but the mesh has none. Give mesh.crs too, or "
                "remove it to take the coordinates as they stand."
            )
        return read_features(replace(source, crs="none"), kind, columns)
    features = read_features(source, kind, columns, (crs, extent))
    if features.crs is None:
        return features
    shapes, kept = Surroundings.of(crs, extent).bring(features.shapes, features.crs)
    if not (~shapely.is_empty(shapes) & ~shapely.is_missing(shapes)).any():
        raise InputError(f"{source.label} lies far from the mesh. Check the crs of both.")
    return Features(shapes, features.table, crs, kept)


def read_features(
    source: Source, kind: int | None, columns: list[str] | None = None, near: Any = None
) -> Features:
    """The selected features in their own system, which is None for plain coordinates.

    `kind` picks among a file's layers, `columns` spares reading the others of a table, and
    `near` is the CRS and extent of the domain.
    """
    if not source.is_file:
        features = _from_memory(source, kind, columns, near)
    elif not is_table(path := find_file(source.file), source.layer):
        shapes, cells, stated = read_dataset(path, source, kind)
        features = Features(shapes, table_of(cells, len(shapes), source), stated)
    elif path.suffix.lower() in PARQUET and (geometry := parquet.geometry_column(path)):
        features = _from_geoparquet(source, *geometry)
    else:
        features = _from_table(source, kind, columns, near)
    features.shapes[shapely.is_empty(features.shapes)] = None
    features = features.take(selected(features.table).rows)

    points = shapely.get_coordinates(features.shapes)
    if not len(points):
        raise InputError(f"{source.label} has no feature with a valid geometry. Check it in a GIS.")
    if not np.isfinite(points).all():
        raise InputError(f"{source.label} has coordinates that are not finite. Correct them.")
    if is_plain(source.crs):
        return replace(features, crs=None)
    if shapely.get_dimensions(features.shapes).max() == POINTS:
        points = _typical(points)
    return replace(features, crs=choose_crs(points, features.crs, source.crs, source.label))


def _typical(points: Floats) -> Floats:
    """One point among the real ones. Portals fill in unknown places with 0, 999 and the like."""
    real = (points[:, 0] != points[:, 1]) | (points[:, 0] == points[:, 1]).all()
    return np.quantile(points[real], [0.5], axis=0, method="nearest")


def _from_table(source: Source, kind: int | None, columns: list[str] | None, near: Any) -> Features:
    degrees = source.crs is None or not (is_plain(source.crs) or parse_crs(source.crs).is_projected)
    table, coordinates, others = read_places(source, columns, degrees)
    shapes, table, column = places_of(table, coordinates, others, kind == POINTS, degrees)
    points = shapely.get_coordinates(shapes)
    if column is not None:
        crs = stated_crs(table.whole[column], source.label)
        if crs is None and source.crs is None and like_degrees(_typical(points)):
            crs = LONLAT
        is_point = shapely.get_dimensions(shapes).max() == POINTS
        return Features(shapes, table if is_point else _without(table, column), crs)
    if not (lonlat := are_degrees(coordinates)) and near is not None and source.crs is None:
        # Columns named x and y hold degrees if that puts some of them on the domain.
        placed = reproject(points, LONLAT, near[0])
        lonlat = bool(((near[1][0] <= placed) & (placed <= near[1][1])).all(axis=1).any())
    return Features(shapes, table, LONLAT if lonlat else None)


def _from_geoparquet(source: Source, column: str, crs: Any) -> Features:
    table = read_rows(source, len, list)
    return Features(shapes_in(table.whole[table.find(column)], False), _without(table, column), crs)


def _without(table: DataTable, column: str) -> DataTable:
    return replace(table, whole={n: cells for n, cells in table.whole.items() if n != column})


def _from_memory(source: Source, kind: int | None, columns: Any, near: Any) -> Features:
    given = [source.file] if isinstance(source.file, shapely.Geometry) else source.file
    if isinstance(given, list | tuple | np.ndarray):
        if all(isinstance(shape, shapely.Geometry) for shape in given):
            shapes = shapely.force_2d(np.array(given, dtype=object))
            return Features(shapes, table_of({}, len(shapes), source))
    elif source.is_table_in_memory:
        return _from_table(source, kind, columns, near)
    elif isinstance(content := getattr(given, "__geo_interface__", given), Mapping) and (
        layer := read_geojson(json.dumps(content, default=str))
    ):
        table = table_of(layer[1], len(layer[0]), source)
        return Features(layer[0], table, getattr(given, "crs", None))
    raise InputError(
        f"Cannot read features from a {type(given).__name__}. Give a file's path, Shapely "
        "geometry or a GeoDataFrame."
    )
