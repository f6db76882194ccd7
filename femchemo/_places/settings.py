"""The [mesh] and [layers] tables of a scenario."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field

from femchemo._base.errors import InputError
from femchemo._base.settings import Table, as_table
from femchemo._formats.source import Source, find_file
from femchemo._formulas.expressions import Expression
from femchemo._formulas.names import require_layer_name
from femchemo._mesh.box import DEFAULT_CELLS, box_corners, make_box
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.radial import with_symmetry
from femchemo._places.boundaries import boundary_source, name_boundary
from femchemo._places.domains.extrusion import extrude
from femchemo._places.domains.shapes import (
    Dimensions,
    mesh_shape,
    positive_length,
    shape_dimensions,
)
from femchemo._places.layers.settings import LayerTable, Selection, SourceTable

_MESH_KEYS = {
    "box": {"cells", "size", "periodic"},
    "shape": {"size", "radius", "height"},
    "solid": {"size"},
    "file": {"periodic", "crs"},
    "outline": {"size", "crs", "exclude", "gap", "barriers", "select", "layer", "encoding"},
    "streets": {"size", "crs", "outline", "select", "layer", "encoding", "snap", "join_crossings"},
}
_KEYS_OF_EVERY_MESH = {"links", "boundaries", "refine", "extrude", "symmetry"}
_Map = str | dict[str, Any]  # a path, or a table of `file` and options
_Table = TypeVar("_Table", bound=SourceTable)


class LinkTable(SourceTable):
    width: float | str


class MeshTable(Table):
    box: list[list[float]] | list[float] | None = None
    cells: int | list[int] | None = None
    periodic: bool | list[bool] | None = None
    shape: str | None = None
    radius: float | list[float] | None = None
    height: float | None = None
    solid: str | None = None
    file: str | None = None
    outline: str | None = None
    streets: str | None = None
    snap: float | None = Field(None, ge=0)
    join_crossings: bool | None = None
    size: float | str | None = None
    crs: str | int | None = None
    select: Selection | None = None
    layer: str | None = None
    encoding: str | None = None
    exclude: _Map | list[_Map] | None = None
    gap: float | None = Field(None, ge=0)
    barriers: _Map | list[_Map] | None = None
    links: _Map | list[_Map] | None = None
    boundaries: dict[str, _Map] | None = None
    extrude: float | None = None
    symmetry: str | None = None
    refine: int = Field(0, ge=0)

    def source(self, path: Path) -> Source:
        return Source(path, self.crs, self.select, self.layer, encoding=self.encoding)

    def dimensions(self) -> Dimensions:
        return shape_dimensions(self.shape, self.radius, self.size, self.height)


@dataclass(frozen=True)
class Geometry:
    """A mesh and its layers, described and checked but not yet made."""

    mesh: MeshTable
    layers: dict[str, LayerTable]

    @staticmethod
    def parse(mesh_table: object, layers_table: object = None) -> "Geometry":
        layers = {}
        for name, data in as_table({} if layers_table is None else layers_table, "layers").items():
            require_layer_name(name)
            layers[name] = LayerTable.parse(data, f"layers.{name}")
        geometry = Geometry(_parse_mesh(mesh_table), layers)
        geometry._size_layers()
        geometry._with_full_tables()
        return geometry

    @property
    def layer_names(self) -> list[str]:
        return list(self.layers)

    def filled(self) -> dict[str, Any]:
        layers = {name: table.filled() for name, table in self.layers.items()}
        return {"mesh": self.mesh.filled(), "layers": layers}

    def map_paths(self, change: Callable[[str], str]) -> "Geometry":
        """The same geometry with every file path passed through `change`."""
        tables = self.filled()
        mesh = self._with_full_tables()
        maps = [table for key in ("exclude", "barriers", "links") for table in mesh.get(key, ())]
        maps += [entry for entry in mesh.get("boundaries", {}).values() if isinstance(entry, dict)]
        layers = tables["layers"].values()
        joined = [layer["districts"] for layer in layers if "districts" in layer]
        for table in (mesh, *maps, *layers, *joined):
            for key in table.keys() & {"file", "outline", "streets", "solid"}:
                table[key] = str(change(table[key]))
        if len(mesh.get("links", ())) == 1:  # so that a key such as mesh.links.width can be set
            mesh["links"] = mesh["links"][0]
        return Geometry.parse(mesh, tables["layers"])

    def build(self, base: Path) -> PlainMesh:
        """Make the mesh and its layers; paths count from the folder `base`."""
        table = self.mesh
        if table.file is not None:
            from femchemo._formats.meshes.reading import read_mesh

            mesh = read_mesh(find_file(table.file, base), table.periodic, table.crs)
        elif table.shape is not None:
            mesh = mesh_shape(table.dimensions())
        elif table.solid is not None:
            from femchemo._places.domains.solids import mesh_solid

            mesh = mesh_solid(find_file(table.solid, base), table.size)
        elif table.streets is not None:
            from femchemo._places.streets.meshing import mesh_streets

            mesh = mesh_streets(
                table.source(find_file(table.streets, base)),
                table.size,
                None if table.outline is None else Source(find_file(table.outline, base)),
                table.snap,
                bool(table.join_crossings),
            )
        elif table.outline is not None:
            from femchemo._places.outlines.meshing import mesh_outline

            mesh = mesh_outline(
                table.source(find_file(table.outline, base)),
                table.size,
                [cutout.source(base) for cutout in self._maps("exclude", SourceTable)],
                {name: self.layers[name].source(base) for name in self._size_layers()},
                table.gap,
                [lines.source(base) for lines in self._maps("barriers", SourceTable)] or None,
            )
        else:
            mesh = make_box(self.filled()["mesh"]["box"], table.cells, table.size, table.periodic)
        for links in self._maps("links", LinkTable):
            from femchemo._places.links import add_links

            add_links(mesh, links.source(base), links.width)
        if table.symmetry is not None:
            mesh = with_symmetry(mesh, table.symmetry)
        if table.refine:
            from femchemo._mesh.refine import refine

            mesh = refine(mesh, table.refine)
        self.add_layers(mesh, base)
        with_height = {}
        for name, where in self._boundaries().items():
            if not isinstance(where, str):
                name_boundary(mesh, name, where.source(base))
            elif table.extrude and "z" in Expression(where, name).names:
                with_height[name] = where
            else:
                name_boundary(mesh, name, where)
        if table.extrude:
            mesh = extrude(mesh, table.extrude)
        for name, where in with_height.items():
            name_boundary(mesh, name, where)
        return mesh

    def add_layers(self, mesh: PlainMesh, base: Path) -> PlainMesh:
        """Compute the layers on `mesh`, in place of any of the same names, and return it."""
        for name, table in self.layers.items():
            from femchemo._places.layers.kinds import compute_layer

            compute_layer(mesh, name, table, table.source(base), table.districts_source(base))
        return mesh

    def _with_full_tables(self) -> dict[str, Any]:
        """The [mesh] table, with each map that it names as a checked table of its own."""
        mesh = self.mesh.filled()
        for key, kind in ("exclude", SourceTable), ("barriers", SourceTable), ("links", LinkTable):
            if key in mesh:
                mesh[key] = [table.filled() for table in self._maps(key, kind)]
        for name, where in self._boundaries().items():
            mesh["boundaries"][name] = where if isinstance(where, str) else where.filled()
        return mesh

    def _maps(self, key: str, kind: type[_Table]) -> list[_Table]:
        given = getattr(self.mesh, key)
        entries = given if isinstance(given, list) else [] if given is None else [given]
        tables = [{"file": entry} if isinstance(entry, str) else entry for entry in entries]
        return [kind.parse(table, f"mesh.{key}") for table in tables]

    def _boundaries(self) -> dict[str, SourceTable | str]:
        """By name, a map or a formula."""
        return {
            name: boundary_source(given, f"mesh.boundaries.{name}") or str(given)
            for name, given in (self.mesh.boundaries or {}).items()
        }

    def _size_layers(self) -> list[str]:
        """The layers on which the size depends. Only distances exist before the mesh does."""
        if not isinstance(self.mesh.size, str):
            return []
        distances = [name for name, table in self.layers.items() if table.kind == "distance"]
        size = Expression(self.mesh.size, "mesh.size")
        for name in sorted(size.names & (self.layers.keys() - set(distances))):
            raise InputError(f"mesh.size uses the layer '{name}'. It can use distance layers only.")
        size.require_names(["x", "y", *distances])
        return [name for name in distances if name in size.names]


def _parse_mesh(data: object) -> MeshTable:
    table = MeshTable.parse(data, "mesh")
    given = table.filled()
    kinds = [kind for kind in _MESH_KEYS if kind in given]
    if kinds == ["outline", "streets"]:  # the outline cuts the streets
        kinds = ["streets"]
    if len(kinds) != 1:
        found = f", and has {' and '.join(kinds)}" if kinds else ""
        raise InputError(
            f"[mesh] needs exactly one of the keys box, shape, solid, file, outline and streets"
            f"{found}."
        )
    allowed = _MESH_KEYS[kinds[0]] | _KEYS_OF_EVERY_MESH
    for key in sorted(given.keys() - allowed - {kinds[0]}):
        raise InputError(
            f"mesh.{key} does not go with mesh.{kinds[0]}, which takes "
            f"{', '.join(sorted(allowed))}. Remove it."
        )
    if isinstance(table.size, float | int) and table.size <= 0:
        raise InputError(f"mesh.size = {table.size}: give a positive length.")
    if table.extrude is not None:
        positive_length(table.extrude, "extrude")
        if table.links is not None:
            raise InputError("mesh.links need a flat mesh. Remove them, or mesh.extrude.")
    if table.shape is not None:
        dimensions = table.dimensions()
        return table.model_copy(update={"shape": dimensions.shape, "size": dimensions.size})
    if table.box is None:
        return table
    box_corners(given["box"])
    defaults: dict[str, Any] = {"periodic": table.periodic or False}
    if table.size is None and table.cells is None:
        defaults["cells"] = DEFAULT_CELLS
    return table.model_copy(update=defaults)
