"""A flat mesh raised to a solid, whose layers are constant in height."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from femchemo._base.arrays import Ints
from femchemo._base.errors import InputError
from femchemo._base.machine.memory import require_memory
from femchemo._formulas.names import formula_name
from femchemo._mesh.floor import Floor
from femchemo._mesh.locate import Locator
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.topology import facets_among, stacked_prisms

_NAMES = ("bottom", "top", "side")


def extrude(flat: PlainMesh, height: float) -> PlainMesh:
    """Stack prisms on the triangles, about as high as these are wide, and cut each in three."""
    _require_extrudable(flat)
    count, storeys = len(flat.points), max(1, round(height / flat.spacing))
    require_memory(count * (storeys + 1.0), 3, "Raise mesh.size, or lower the height.")
    levels = np.linspace(0, height, storeys + 1)

    def raised(simplices: Ints) -> Ints:
        """Corners are sorted by their unknowns, so that cells conform across a seam too."""
        base = np.take_along_axis(simplices, np.argsort(flat.unknown[simplices]), axis=1)
        return stacked_prisms(base, count, storeys)

    mesh = PlainMesh(
        np.column_stack([np.tile(flat.points, (len(levels), 1)), np.repeat(levels, count)]),
        raised(flat.cells),
        regions={name: np.tile(mask, 3 * storeys) for name, mask in flat.regions.items()},
        boundaries={"bottom": flat.cells, "top": flat.cells + count * storeys},
        layers={name: np.tile(values, len(levels)) for name, values in flat.layers.items()},
    )
    mesh.notes, mesh.series, mesh.shape = list(flat.notes), dict(flat.series), flat.shape
    mesh.floor = Floor(flat.crs, flat.outline)
    mesh.extent = np.column_stack([flat.extent, [0, height]])
    unknown = flat.unknown + len(flat.masters) * np.arange(len(levels))[:, None]
    mesh.fold(unknown.ravel(), np.pad(flat.periods, ((0, 0), (0, 1))))
    if len(flat.outer_facets):
        mesh.boundaries["side"] = raised(flat.outer_facets).astype(np.int32)
    for old, facets in flat.boundaries.items():
        name = (
            formula_name(f"side_{old}", [*flat.boundaries, *flat.layers]) if old in _NAMES else old
        )
        mesh.boundaries[name] = raised(facets).astype(np.int32)
        if name != old:
            mesh.note(f"The flat mesh's boundary {old} is called {name} on the solid.")
    for name, make in flat.layer_makers.items():
        mesh.layer_makers[name] = partial(add_on_floor, name=name, make=make)
    if flat.links:
        mesh.note(
            f"The {len(flat.links)} link(s) of the flat mesh, which are bridges or necks of land "
            f"too narrow for its cells, are left out of the solid. Nothing flows through them, and "
            f"the solid has {flat.island.max() + 1} separate part(s) where the flat mesh had "
            f"{flat.component.max() + 1}. A smaller mesh.size keeps more necks as cells.",
            warn=True,
        )
    return mesh


def _require_extrudable(flat: PlainMesh) -> None:
    if (flat.dimension, flat.points.shape[1]) != (2, 2):
        raise InputError(
            f"mesh.extrude needs a flat mesh of triangles, and this is {flat!r} with "
            f"{flat.points.shape[1]} coordinate(s). Remove it."
        )
    _refuse_flows(flat)
    for name in sorted({*_NAMES, "z"} & {*flat.layers, *flat.series, *flat.regions}):
        raise InputError(f"An extruded mesh uses the name {name}. Rename that layer or region.")


def _refuse_flows(flat: PlainMesh) -> None:
    for name in flat.flows:
        raise InputError(
            f"layers.{name}: flows between districts need a flat mesh. Remove it, or mesh.extrude."
        )


def add_on_floor(mesh: PlainMesh, name: str, make: Callable[[PlainMesh], Any]) -> None:
    """Let `make` add its layer to the floor of an extruded mesh, and raise that layer."""
    assert mesh.floor is not None
    facets = facets_among(mesh.cells, mesh.points[:, 2] == 0)
    nodes, cells = np.unique(facets, return_inverse=True)
    layers = {other: values[nodes] for other, values in mesh.layers.items()}
    flat = PlainMesh(mesh.points[nodes, :2], cells.reshape(-1, 3), layers=layers)
    flat.crs, flat.outline, flat.extent = mesh.floor.crs, mesh.floor.outline, mesh.extent[:, :2]
    flat.notes, flat.series = mesh.notes, mesh.series
    flat.fold(np.unique(mesh.unknown[nodes], return_inverse=True)[1], mesh.periods[:, :2])
    make(flat)
    _refuse_flows(flat)
    mesh.notes, mesh.series = flat.notes, flat.series
    if name in flat.layers:
        lift = Locator(flat).locate(mesh.points[:, :2], np.inf).matrix()
        mesh.layers[name] = lift @ flat.layers[name]
