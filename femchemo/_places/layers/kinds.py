"""Layers: named fields from maps, tables, rasters and formulas."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError, blamed_on
from femchemo._formats.maps.features import features_on
from femchemo._formats.source import Source
from femchemo._formulas.expressions import Expression
from femchemo._formulas.names import require_layer_name
from femchemo._formulas.series import Series
from femchemo._mesh import array_checks
from femchemo._mesh.callables import call_on_axes, require_coordinates
from femchemo._mesh.flows import Flows
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.variables import MeshVariables
from femchemo._places.distance import Distance
from femchemo._places.domains.extrusion import add_on_floor
from femchemo._places.layers.attribute import attribute
from femchemo._places.layers.density import density
from femchemo._places.layers.flows import flows
from femchemo._places.layers.raster import raster
from femchemo._places.layers.series import series
from femchemo._places.layers.settings import KINDS, LayerTable, Note


def add_layer(
    mesh: PlainMesh, name: str, given: Any, kind: str | None, options: Mapping[str, Any]
) -> None:
    require_layer_name(name)
    key = f"layers.{name}"
    if kind is not None:
        # Python can give objects where a scenario gives paths.
        districts = options.get("districts")
        paths = {"file": ""} | ({} if districts is None else {"districts": ""})
        keys = LayerTable.parse({"kind": kind, **options, **paths}, key)
        polygons = None if districts is None else Source.of(districts, f"{key}.districts")
        return compute_layer(mesh, name, keys, keys.source_of(given), polygons)
    _require_unused(mesh, name)
    is_file = isinstance(given, str | os.PathLike) and os.path.isfile(given)  # noqa: PTH113
    if options or is_file or isinstance(given, shapely.Geometry):
        raise InputError(f"{key}: give kind for a map or a table, one of {', '.join(KINDS)}.")
    if isinstance(given, str):
        variables = MeshVariables(mesh)
        given = Expression(given, key).evaluate(variables, variables.draw)
    elif callable(given):
        require_coordinates(given, key, ())
        given = call_on_axes(given, mesh.points.T, key)
    if np.ndim(given) == 0:
        given = np.full(len(mesh.points), given)
    values = array_checks.layers({name: given}, mesh.points)[name]
    for node in np.flatnonzero(~np.isfinite(values)).tolist():
        raise InputError(f"{key} is not finite at {mesh.describe_node(node)}. Correct it there.")
    _set_layer(mesh, name, values)


def compute_layer(
    mesh: PlainMesh, name: str, keys: LayerTable, source: Source, districts: Source | None = None
) -> None:
    _require_unused(mesh, name)
    if mesh.floor:
        return add_on_floor(
            mesh, name, lambda flat: compute_layer(flat, name, keys, source, districts)
        )
    prefix = f"layers.{name}: "
    mesh.notes = [note for note in mesh.notes if not note.startswith(prefix)]

    def note(text: str, warn: bool) -> None:
        mesh.note(prefix + text, warn)

    with blamed_on(f"layers.{name}"):
        if keys.kind == "series":
            _set_layer(mesh, name, series(source, keys, note))
        elif keys.kind == "flows":
            assert districts is not None
            _set_layer(mesh, name, flows(mesh, source, districts, keys, note))
        elif keys.kind == "attribute":
            _set_layer(mesh, name, attribute(mesh, source, districts, keys, note))
        else:
            compute = {"distance": _distance, "density": density, "raster": raster}[keys.kind]
            _set_layer(mesh, name, compute(mesh, source, keys, note))


def _set_layer(mesh: PlainMesh, name: str, layer: Floats | Series | Flows) -> None:
    """It replaces any of this name. Other meshes may share the dicts of series and flows."""
    mesh.series = {other: one for other, one in mesh.series.items() if other != name}
    mesh.flows = {other: one for other, one in mesh.flows.items() if other != name}
    if isinstance(layer, np.ndarray):
        mesh.layers[name] = layer
        return
    mesh.layers.pop(name, None)
    if isinstance(layer, Series):
        mesh.series[name] = layer
    else:
        mesh.flows[name] = layer


def _require_unused(mesh: PlainMesh, name: str) -> None:
    if name in mesh.regions or name in mesh.boundaries:
        raise InputError(f"layers.{name}: the mesh has a part of this name. Rename the layer.")


def _distance(mesh: PlainMesh, source: Source, keys: LayerTable, note: Note) -> Floats:
    features = features_on(mesh, source, None, [])
    if missing := int(shapely.is_missing(features.shapes).sum()):
        note(f"{missing} row(s) of {features.label} have no coordinates.", True)
    distance = Distance(features, mesh.extent)
    nodes = mesh.points[mesh.masters]
    images = [distance(nodes + shift) for shift in mesh.images]
    return np.min(images, axis=0)[mesh.unknown]
