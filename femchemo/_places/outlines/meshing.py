"""From the polygons of a map to a mesh that the scheme can use."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from femchemo._base.bundled import MESHES
from femchemo._base.errors import InputError
from femchemo._formats.maps.crs import UnknownCRS, local_crs, note_distortion
from femchemo._formats.maps.features import features_in, read_features
from femchemo._formats.maps.parts import POLYGONS, polygon_parts
from femchemo._formats.maps.projection import onto_own_map
from femchemo._formats.meshes.npz import load_mesh
from femchemo._formats.source import Source, find_file
from femchemo._formulas.names import require_layer_name
from femchemo._mesh.plain import PlainMesh
from femchemo._places.outlines import netgen_mesher
from femchemo._places.outlines.cache import Arrays, cached
from femchemo._places.outlines.sizing import size_function

# Bundled meshes of this outline by size, for machines without Netgen.
FINISHED_OUTLINE = "chicago.geojson"
FINISHED_MESHES = {0.3: "chicago.npz", 0.2: "chicago_fine.npz"}
_LARGE_CHANGE = 0.05


def mesh_outline(
    source: Source,
    size: Any,
    exclude: Any,
    distances: Mapping[str, Any],
    gap: float | None = None,
    barriers: Any = None,
) -> PlainMesh:
    cutouts = exclude if isinstance(exclude, list | tuple) else [] if exclude is None else [exclude]
    if (
        not netgen_mesher.is_installed()
        and not (cutouts or distances)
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

    shape, removed = whole, []
    for cutout in cutouts:
        cut = read(cutout, "exclude", POLYGONS).polygons()
        removed.append((cut.label, whole.intersection(shapely.union_all(cut.shapes))))
        if not removed[-1][1].area:
            raise InputError(f"exclude: {cut.label} does not overlap the outline. Check its crs.")
        shape = shape.difference(removed[-1][1])
    if not shape.area:
        raise InputError("exclude leaves nothing of the outline. Cut out less.")
    measures, inputs = {}, [shapely.to_wkb(shape)]
    for name, given in distances.items():
        from femchemo._places.distance import Distance

        require_layer_name(name)
        near = read(given, f"distances.{name}", None)
        measures[name] = Distance(near, extent)
        inputs += [name.encode(), shapely.to_wkb(shapely.geometrycollections(near.shapes))]
    sizing = size_function(size, shape.area, measures)

    def compute() -> Arrays:
        from femchemo._places.outlines.triangulation import mesh_shape

        mesh, meshed, finest = mesh_shape(shape, sizing)
        wkb = np.frombuffer(shapely.to_wkb(meshed), np.uint8)
        return {"points": mesh.points, "cells": mesh.cells, "wkb": wkb, "finest": np.array(finest)}

    # The key holds the shapes as they were read and projected, and the notes are made anew.
    # A Python function can depend on anything, so its mesh is not kept.
    inputs.append(repr(size if callable(sizing) else sizing).encode())
    made = compute() if callable(size) else cached(inputs, compute)
    mesh = PlainMesh(made["points"], made["cells"])
    meshed, finest = shapely.from_wkb(made["wkb"].tobytes()), float(made["finest"])
    mesh.crs, mesh.extent = crs, np.reshape(shape.bounds, (2, 2))
    mesh.outline = shapely.to_wkb(shape.simplify(finest / 500))
    mesh.layers = {name: measure(mesh.points) for name, measure in measures.items()}
    _report(mesh, source.label, shape, meshed, finest, callable(sizing))
    note_distortion(mesh)
    for label, cut in removed:
        if (share := cut.intersection(meshed).area / cut.area) > 0.25:
            mesh.note(
                f"{share:.0%} of what {label} excludes is narrower than the mesh resolves, and "
                "was filled in again. Lower mesh.size to keep it out.",
                warn=True,
            )
    return mesh


def _is_finished(source: Source, size: Any) -> bool:
    if str(size) not in map(str, FINISHED_MESHES):
        return False
    if not source.is_file or source.select or source.crs or source.layer:
        return False
    path = find_file(source.file)
    bundled = (MESHES / FINISHED_OUTLINE).read_bytes()
    return path.is_file() and path.read_bytes().split() == bundled.split()


def _report(
    mesh: PlainMesh, label: str, shape: Any, meshed: Any, size: float, graded: bool
) -> None:
    common = shape.intersection(meshed).area
    gained, lost = (meshed.area - common) / shape.area, 1 - common / shape.area
    before, after = polygon_parts(shape), polygon_parts(meshed)
    old, new = shapely.STRtree(after).query(before, "intersects")
    pieces = np.bincount(old, minlength=len(before))
    sources = np.bincount(new, minlength=len(after))
    holes = [int(shapely.get_num_interior_rings(parts).sum()) for parts in (before, after)]
    changes = {
        f"{(pieces == 0).sum()} part(s) too small to resolve dropped": (pieces == 0).any(),
        f"{(pieces > 1).sum()} split at narrow necks": (pieces > 1).any(),
        f"{sources[sources > 1].sum()} joined across narrow gaps": (sources > 1).any(),
        f"{holes[0]} hole(s) became {holes[1]}": holes[0] != holes[1],
    }
    unit = " km" if mesh.crs else ""
    upward = " and up" if graded else ""
    large = max(gained, lost) > _LARGE_CHANGE
    mesh.note(
        f"Meshed {label} at size {size:.3g}{unit}{upward}: {len(mesh.points)} nodes in "
        f"{len(after)} part(s), area {mesh.measure:.5g}{unit and ' km²'}. Simplifying the "
        f"outline gained {max(gained, 0):.2%} of its area and lost {max(lost, 0):.2%}"
        + "".join(f"; {change}" for change, happened in changes.items() if happened)
        + (". A smaller mesh.size keeps more of it." if large else "."),
        warn=large,
    )
