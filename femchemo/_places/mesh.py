"""The public Mesh."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from femchemo._base.arrays import Bools, Floats, Ints
from femchemo._base.errors import InputError
from femchemo._base.fronts import Front, forwarded, in_front
from femchemo._base.sections import Section, as_html
from femchemo._base.settings import plain
from femchemo._formats.maps.units import length_unit
from femchemo._mesh.plain import PlainMesh
from femchemo._places.facts import mesh_facts

if TYPE_CHECKING:
    import meshio
    import skfem


class Mesh(Front[PlainMesh]):
    """Lines, triangles or tetrahedra; the triangles may form a surface in 3D.

    A periodic mesh is stored unfolded: both sides of a seam have their own nodes, which share
    one unknown. Nodal arrays always have one value for each row of `points`.

    Parameters
    ----------
    points
        One row of 1 to 3 coordinates for each node.
    cells
        One row of 2 to 4 node numbers, counted from 0, for each cell.
    regions
        By name, a mask over the cells.
    boundaries
        By name, rows of node numbers, one for each facet.
    layers
        By name, a value for each node.
    crs
        The projected coordinate system of `points`, if they lie on a map.
    """

    points: Floats = forwarded("points", "A row of coordinates for each node.")
    cells: Ints = forwarded("cells", "A row of node numbers for each cell.")
    regions: dict[str, Bools] = forwarded("regions", "By name, a mask over the cells.")
    boundaries: dict[str, Ints] = forwarded("boundaries", "By name, the nodes of each facet.")
    layers: dict[str, Floats] = forwarded("layers", "By name, a value for each node.")
    crs: str | None = forwarded("crs", "The coordinate system of a mesh on a map.")
    notes: list[str] = forwarded("notes", "What was changed or left out on the way in.")
    dimension: int = forwarded("dimension", "1 for lines, 2 for triangles, 3 for tetrahedra.")
    periodic: bool = forwarded("periodic", "Whether any nodes share an unknown.")
    measure: float = forwarded("measure", "Length, area or volume.")
    mass: Floats = forwarded("mass", "Each node's share of the measure: the lumped P1 mass.")

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        *,
        regions: Mapping[str, Bools] | None = None,
        boundaries: Mapping[str, Ints] | None = None,
        layers: Mapping[str, Floats] | None = None,
        crs: str | int | None = None,
    ) -> None:
        self._stand_before(
            PlainMesh(points, cells, regions=regions, boundaries=boundaries, layers=layers, crs=crs)
        )
        if self.crs is not None and not length_unit(self.crs):
            raise InputError(
                f"crs = {crs!r:.80}: degrees are not lengths. Project the points and name that "
                "system, or mesh the outline with Mesh.from_outline."
            )

    @staticmethod
    def box(
        corners: Sequence[Sequence[float]],
        cells: int | Sequence[int] | None = None,
        *,
        size: float | None = None,
        periodic: bool | Sequence[bool] = False,
    ) -> "Mesh":
        """A mesh between the lower and upper corner, in 1, 2 or 3 dimensions.

        With `cells` (64 by default) along each axis it is regular. With `size`, the typical
        length of an edge, it is irregular.
        """
        from femchemo._mesh.box import make_box

        return in_front(Mesh, make_box(corners, cells, size, periodic))

    @staticmethod
    def from_shape(
        shape: str,
        size: float | None = None,
        *,
        radius: float | Sequence[float] | None = None,
        height: float | None = None,
    ) -> "Mesh":
        """Mesh a round shape about the origin. Refining and adapting converge to that shape.

        Parameters
        ----------
        shape
            "disc", "annulus", "cylinder" or "ball", or the surfaces "sphere" and "torus".
        size
            The length of an edge; by default a twentieth of the radius, and a tenth in a solid.
        radius
            By default 1. An annulus takes [inner, outer], and a torus [tube, ring].
        height
            Of a cylinder, which stands on z = 0.
        """
        from femchemo._places.domains.shapes import mesh_shape, shape_dimensions

        return in_front(Mesh, mesh_shape(shape_dimensions(shape, radius, size, height)))

    @staticmethod
    def from_solid(path: str | Path, size: float | None = None) -> "Mesh":
        """Fill a closed STL, OBJ or PLY surface, or a STEP body, with tetrahedra.

        `size` is the length of an edge; by default a few thousand nodes are made.
        """
        from femchemo._places.domains.solids import mesh_solid

        return in_front(Mesh, mesh_solid(Path(path), size))

    @staticmethod
    def from_outline(
        source: Any,
        size: float | str | Callable[[Floats, Floats], ArrayLike] | None = None,
        *,
        crs: str | int | None = None,
        exclude: Any = None,
        select: Mapping[str, Any] | None = None,
        layer: str | None = None,
        encoding: str | None = None,
        distances: Mapping[str, Any] | None = None,
        gap: float | None = None,
        barriers: Any = None,
    ) -> "Mesh":
        """Mesh the polygons of a map, in kilometres.

        Parameters
        ----------
        source
            A map, such as a GeoJSON, Shapefile or GeoPackage file, or Shapely geometry.
        size
            The length of an edge in km: a number, a formula in x, y and the names in
            `distances`, or a function of x and y. By default about 10,000 nodes are made.
        crs
            The coordinate system of a source that states none, or "none" for plain coordinates.
        exclude
            Polygons to cut out: a source, a dict of `file` with any of `select`, `layer` and
            `crs`, or a list of these.
        select
            Keep the features in which each column has this value, or one of a list of values.
        layer
            Which layer of a GeoPackage or zip file to read.
        encoding
            Of the file's text, such as "cp1251", if it is not UTF-8, UTF-16 or Windows-1252.
        distances
            Sources by name, given as for `exclude`. The distance to each can be used in `size`
            and becomes a layer.
        gap
            Gaps narrower than this are closed, as slivers from digitising; by default 0.02 km.
            Wider water separates at every `size`.
        barriers
            Lines that nothing crosses, given as for `exclude`.
        """
        from femchemo._formats.source import Source
        from femchemo._places.outlines.meshing import mesh_outline

        polygons = Source(source, crs, select, layer, encoding=encoding)
        return in_front(Mesh, mesh_outline(polygons, size, exclude, distances or {}, gap, barriers))

    @staticmethod
    def from_streets(
        source: Any,
        size: float | str | None = None,
        *,
        crs: str | int | None = None,
        outline: Any = None,
        select: Mapping[str, Any] | None = None,
        layer: str | None = None,
        encoding: str | None = None,
        snap: float | None = None,
        join_crossings: bool = False,
    ) -> "Mesh":
        """Make a network of the lines of a map, in kilometres. It keeps their true length.

        Parameters
        ----------
        source
            A map of lines, OpenStreetMap's .osm.pbf too, or Shapely geometry. `crs`, `select`,
            `layer` and `encoding` are as in `from_outline`.
        size
            The length of a cell in km. By default about 10,000 are made.
        outline
            Polygons to cut the lines to: a source, or a dict of `file` with its options.
        snap
            A dead end is joined to the lines within this many km; by default 0.001.
        join_crossings
            Also join lines that cross without sharing a vertex, as bridges do.
        """
        from femchemo._formats.source import Source
        from femchemo._places.streets.meshing import mesh_streets

        area = None if outline is None else Source.of(outline, "outline")
        lines = Source(source, crs, select, layer, encoding=encoding)
        return in_front(Mesh, mesh_streets(lines, size, area, snap, join_crossings))

    @staticmethod
    def read(
        path: str | Path,
        *,
        periodic: bool | Sequence[bool] | None = None,
        crs: str | int | None = None,
    ) -> "Mesh":
        """Read any mesh file that meshio knows, or femchemo's own .npz.

        `periodic` joins opposite sides, on all axes or on the flagged ones; by default the
        file decides. `crs` places a mesh on the map whose file does not.
        """
        from femchemo._formats.meshes.reading import read_mesh

        return in_front(Mesh, read_mesh(Path(path), periodic, crs))

    def write(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Save in the format of the extension; .vtu, .msh, .xdmf and .npz keep everything."""
        from femchemo._formats.meshes.writing import write_mesh

        write_mesh(self._plain, Path(path).expanduser(), overwrite)

    def refined(self, times: int = 1) -> "Mesh":
        """The same domain with every edge halved, `times` over. Layers are interpolated."""
        from femchemo._mesh.refine import refine

        return in_front(Mesh, refine(self._plain, times))

    def extruded(self, height: float) -> "Mesh":
        """This flat mesh raised to a solid, with the boundaries bottom, top and side."""
        from femchemo._places.domains.extrusion import extrude
        from femchemo._places.domains.shapes import positive_length

        return in_front(Mesh, extrude(self._plain, positive_length(height, "extrude")))

    def with_symmetry(self, symmetry: str) -> "Mesh":
        """This line with x as the radius of a disc ("cylindrical") or a ball ("spherical")."""
        from femchemo._mesh.radial import with_symmetry

        return in_front(Mesh, with_symmetry(self._plain, symmetry))

    def add_layer(self, name: str, source: Any, *, kind: str | None = None, **options: Any) -> None:
        """Add a named field that formulas can use.

        With `kind` ("attribute", "distance", "density", "raster", "series" or "flows"), `source` is
        a file, a table or Shapely geometry, and `options` are the keys of a scenario's layer table.
        Without, it is a nodal array, a formula or a function of the coordinates.
        """
        from femchemo._places.layers.kinds import add_layer

        def make(mesh: PlainMesh) -> None:
            add_layer(mesh, name, source, kind, options)

        make(self._plain)
        self._plain.layer_makers.pop(name, None)
        if (kind or isinstance(source, str) or callable(source)) and options.get("bandwidth") != 0:
            self._plain.layer_makers[name] = make

    def add_links(self, source: Any, width: float | str, **options: Any) -> None:
        """Join the two ends of each line of a map, as a bridge or a tunnel would.

        Parameters
        ----------
        source
            A map of lines, or Shapely geometry.
        width
            In the mesh's unit, or the name of the column that holds it.
        options
            `crs`, `select`, `layer` and `encoding`, as in `from_outline`.
        """
        from femchemo._places.links import add_links
        from femchemo._places.settings import LinkTable

        keys = LinkTable.parse(plain({"file": "", "width": width, **options}), "mesh.links")
        add_links(self._plain, keys.source_of(source), keys.width)

    def add_boundary(self, name: str, where: Any) -> None:
        """Name the boundary facets that lie along a map's features, or where a formula holds.

        `where` is a formula, a map, Shapely geometry, or a dict of `file` with its options.
        """
        from femchemo._places.boundaries import name_boundary

        name_boundary(self._plain, name, where)

    def info(self) -> dict[str, Any]:
        """Size and quality figures, as `femchemo info --json` prints them."""
        from femchemo._mesh.quality import mesh_info

        return mesh_info(self._plain)

    def plot(self, out: str | Path | None = None, **options: Any) -> Any:
        """Draw the mesh, into the file `out` if one is given."""
        from femchemo._pictures import plot_mesh

        return plot_mesh(self._plain, out, **options)

    def to_lonlat(self, points: ArrayLike | None = None) -> Floats:
        """Rows of longitude and latitude (WGS 84) for rows of x and y; by default the nodes."""
        from femchemo._formats.maps.crs import LONLAT, crs_of, reproject

        return reproject(self.points if points is None else points, crs_of(self._plain), LONLAT)

    def from_lonlat(self, points: ArrayLike) -> Floats:
        """Rows of x and y for rows of longitude and latitude (WGS 84)."""
        from femchemo._formats.maps.crs import LONLAT, crs_of, reproject

        return reproject(points, LONLAT, crs_of(self._plain))

    @staticmethod
    def from_meshio(mesh: "meshio.Mesh") -> "Mesh":
        from femchemo._formats.meshes.from_meshio import from_meshio

        return in_front(Mesh, from_meshio(mesh))

    def to_meshio(self) -> "meshio.Mesh":
        from femchemo._formats.meshes.conversions import to_meshio

        return to_meshio(self._plain)

    @staticmethod
    def from_skfem(mesh: "skfem.Mesh") -> "Mesh":
        from femchemo._formats.meshes.conversions import from_skfem

        return in_front(Mesh, from_skfem(mesh))

    def to_skfem(self) -> "skfem.Mesh":
        """The mesh for scikit-fem, unfolded if it is periodic."""
        from femchemo._formats.meshes.conversions import to_skfem

        return to_skfem(self._plain)

    @staticmethod
    def from_pyvista(mesh: Any) -> "Mesh":
        from femchemo._formats.meshes.conversions import from_pyvista

        return in_front(Mesh, from_pyvista(mesh))

    def to_pyvista(self) -> Any:
        from femchemo._pictures import to_pyvista

        return to_pyvista(self._plain)

    def integrate(self, values: ArrayLike) -> float:
        """The integral of a nodal array."""
        return self._plain.integrate(values)

    def _repr_html_(self) -> str:
        info = self.info()
        return as_html([Section("", mesh_facts(info), " ".join(self.notes))], info["warnings"])

    def __repr__(self) -> str:
        return repr(self._plain)
