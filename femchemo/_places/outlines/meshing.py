"""From the polygons of a map to a mesh that the scheme can use."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import shapely

from femchemo._base.bundled import MESHES
from femchemo._base.errors import InputError
from femchemo._formats.maps.crs import UnknownCRS, local_crs, note_distortion
from femchemo._formats.maps.features import Features, features_in, read_features
from femchemo._formats.maps.parts import LINES, POLYGONS, single_parts
from femchemo._formats.maps.projection import onto_own_map
from femchemo._formats.meshes.npz import load_mesh
from femchemo._formats.source import Source, find_file
from femchemo._formulas.names import require_layer_name
from femchemo._mesh.links import Links
from femchemo._mesh.plain import PlainMesh
from femchemo._places.outlines import netgen_mesher
from femchemo._places.outlines.cache import Arrays, cached
from femchemo._places.outlines.report import measure_changes, note_changes
from femchemo._places.outlines.sizing import size_function

# Bundled meshes of this outline by size, for machines without Netgen.
FINISHED_OUTLINE = "chicago.geojson"
FINISHED_MESHES = {0.3: "chicago.npz", 0.2: "chicago_fine.npz"}
# The default of mesh.gap: in km on a map, and else in square roots of the area.
_MAP_GAP, _PLAIN_GAP = 0.02, 1e-3
# In square roots of the area. Counts are cut to the stored outline, so it must not follow the size.
_OUTLINE_TOLERANCE = 2e-5


def mesh_outline(
    source: Source,
    size: Any,
    exclude: Any,
    distances: Mapping[str, Any],
    gap: float | None = None,
    barriers: Any = None,
) -> PlainMesh:
    cutouts, barriers = _as_list(exclude), _as_list(barriers)
    if gap is not None and (
        isinstance(gap, bool) or not isinstance(gap, Real) or not 0 <= gap < math.inf
    ):
        raise InputError(
            f"mesh.gap = {gap!r}: give a length of 0 or more; on a map, in kilometres."
        )
    if (
        not netgen_mesher.is_installed()
        and not (cutouts or distances or barriers)
        and gap in (None, _MAP_GAP)
        and _is_finished(source, size)
    ):
        return load_mesh(MESHES / FINISHED_MESHES[float(size)])
    netgen_mesher.require_netgen()

    features = read_features(source, POLYGONS)
    crs, projected = None, features
    if features.crs is not None:
        crs = local_crs(shapely.get_coordinates(features.shapes), features.crs)
        if (shapes := onto_own_map(features.shapes, features.crs, crs)) is None:
            raise InputError(
                f"{source.label} does not fit on one local map. Check crs, or select less."
            )
        projected = replace(features, shapes=shapes)
    whole = shapely.union_all(projected.polygons().shapes)
    extent = np.reshape(whole.bounds, (2, 2))

    def read(given: Any, key: str, kind: int | None) -> Any:
        other = Source.of(given, key)
        # Bare geometry is in the coordinates of the outline.
        bare = not other.is_file and getattr(other.file, "crs", None) is None
        if bare and other.crs is None:
            other = replace(other, crs=features.crs)
        try:
            return features_in(crs, extent, other, kind, [])
        except UnknownCRS:
            if source.crs is None:
                raise
            return features_in(crs, extent, replace(other, crs=source.crs), kind, [])

    cuts = [read(cutout, "exclude", POLYGONS).polygons() for cutout in cutouts]
    water = [shapely.union_all(cut.shapes) for cut in cuts]
    removed = [whole.intersection(part) for part in water]
    for cut, part in zip(cuts, removed, strict=True):
        if not part.area:
            raise InputError(f"exclude: {cut.label} does not overlap the outline. Check its crs.")
    shape = reduce(shapely.difference, water, whole)
    if not shape.area:
        raise InputError("exclude leaves nothing of the outline. Cut out less.")
    if gap is None:
        gap = _MAP_GAP if crs else _PLAIN_GAP * math.sqrt(shape.area)
    lines = np.array([line for b in barriers for line in _lines(read(b, "barriers", LINES), shape)])
    measures, inputs = {}, [*shapely.to_wkb([whole, *water, *lines]), repr(float(gap)).encode()]
    for name, given in distances.items():
        from femchemo._places.distance import Distance

        require_layer_name(name)
        near = read(given, f"distances.{name}", None)
        measures[name] = Distance(near, extent)
        inputs += [name.encode(), shapely.to_wkb(shapely.geometrycollections(near.shapes))]
    sizing = size_function(size, shape.area, measures)

    def compute() -> Arrays:
        from femchemo._places.outlines.land import close_gaps
        from femchemo._places.outlines.triangulation import mesh_land

        # What is excluded is no sliver from digitising, however narrow it is.
        land = reduce(shapely.difference, water, close_gaps(shape, gap))
        mesh, land, body, finest = mesh_land(land, sizing, lines, gap)
        arrays = {"points": mesh.points, "cells": mesh.cells, "finest": np.array(finest)}
        # Links find their own bank on this outline, so it has the barriers and no slivers.
        outline = land.simplify(_OUTLINE_TOLERANCE * math.sqrt(shape.area))
        arrays["outline"] = np.frombuffer(shapely.to_wkb(outline), np.uint8)
        return arrays | vars(mesh.links) | measure_changes(shape, land, body, mesh, removed)

    # The key holds the shapes as they were read and projected, and the notes are made anew.
    # A Python function can depend on anything, so its mesh is not kept.
    inputs.append(repr(size if callable(sizing) else sizing).encode())
    made = compute() if callable(size) else cached(inputs, compute)
    mesh = PlainMesh(made["points"], made["cells"])
    mesh.links, finest = Links(made["ends"], made["length"], made["width"]), float(made["finest"])
    mesh.crs, mesh.extent = crs, np.reshape(shape.bounds, (2, 2))
    mesh.outline = made["outline"].tobytes()
    mesh.layers = {name: measure(mesh.points) for name, measure in measures.items()}
    sizes = f"{finest:.3g}{' km' if crs else ''}{' and up' if callable(sizing) else ''}"
    note_changes(mesh, made, source.label, sizes, shape.area, [cut.label for cut in cuts])
    note_distortion(mesh)
    return mesh


def _as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [] if given is None else [given]


def _lines(barriers: Features, shape: shapely.Geometry) -> np.ndarray:
    """The single lines among the features, with the rings of any polygons."""
    parts = single_parts(barriers.shapes)[0]
    lines = np.concatenate(
        [parts[shapely.get_dimensions(parts) == LINES], shapely.get_rings(parts)]
    )
    if not len(lines):
        raise InputError(f"barriers: {barriers.label} has only points. Give lines.")
    shapely.prepare(shape)
    if not shapely.intersects(shape, lines).any():
        raise InputError(f"barriers: no line of {barriers.label} meets the outline. Check its crs.")
    return lines


def _is_finished(source: Source, size: Any) -> bool:
    if str(size) not in map(str, FINISHED_MESHES):
        return False
    if not source.is_file or source.select or source.crs or source.layer:
        return False
    path = find_file(source.file)
    bundled = (MESHES / FINISHED_OUTLINE).read_bytes()
    return path.is_file() and path.read_bytes().split() == bundled.split()
