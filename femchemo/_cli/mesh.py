"""femchemo mesh"""

from pathlib import Path
from typing import Any

from femchemo._base.errors import InputError, log
from femchemo._cli.options import Several, pairs


def mesh(
    file: str | None = None,
    /,
    *,
    shape: str | None = None,
    radius: Several = None,
    height: float | None = None,
    solid: bool = False,
    extrude: float | None = None,
    symmetry: str | None = None,
    size: str | None = None,
    out: Path | None = None,
    crs: str | None = None,
    exclude: Several = None,
    gap: float | None = None,
    barriers: Several = None,
    links: Several = None,
    link_width: str | None = None,
    boundary: Several = None,
    select: Several = None,
    layer: str | None = None,
    encoding: str | None = None,
    distance: Several = None,
    streets: bool = False,
    outline: str | None = None,
    snap: float | None = None,
    join_crossings: bool = False,
    periodic: bool = False,
    refine: int = 0,
    overwrite: bool = False,
) -> None:
    """Mesh an outline, streets, a shape or a solid, or convert and refine a mesh.

    Parameters
    ----------
    file
        Polygons or lines in a GeoJSON, Shapefile (zipped too), GeoPackage or .osm.pbf file; a
        STEP body; or a mesh file.
    shape
        In place of a file: disc, annulus, cylinder, ball, sphere or torus.
    radius
        Of the shape; by default 1. Give INNER,OUTER for an annulus and TUBE,RING for a torus.
    height
        Of a cylinder.
    solid
        Fill the closed surface in an STL, OBJ or PLY file with tetrahedra.
    extrude
        Raise a flat mesh to a solid of this height.
    symmetry
        cylindrical or spherical: x on a line is the radius of a disc or a ball.
    size
        The length of an edge in km, or a formula in x, y and the names of --distance.
        By default about 10,000 nodes are made.
    out
        The file to write, by default NAME.vtu. The formats .vtu, .msh, .xdmf and .npz keep all.
    crs
        The coordinate system of a file that states none, such as EPSG:3435, or "none" for plain
        coordinates.
    exclude
        Files of polygons to cut out.
    gap
        Gaps of an outline that are narrower than this many km are closed; by default 0.02.
    barriers
        Files of lines that nothing crosses.
    links
        Files of lines, such as bridges, each of which joins the places at its ends.
    link_width
        The width of the links in km, or the name of the column that holds it.
    boundary
        NAME=FILE names the boundary along a file's features, and NAME=FORMULA where that holds.
    select
        COLUMN=VALUE keeps the features with this value. Repeat it for further values.
    layer
        Which layer of a GeoPackage or zip file to read.
    encoding
        Of the file's text, such as cp1251, if it is not UTF-8, UTF-16 or Windows-1252.
    distance
        NAME=FILE offers the distance to a file's features to --size, and keeps it as a layer.
    streets
        Take the lines of a file that has polygons too.
    outline
        A file of polygons to cut streets to.
    snap
        A street's dead end is joined to the lines within this many km; by default 0.001.
    join_crossings
        Also join streets that cross without sharing a vertex, as bridges do.
    periodic
        Join the opposite sides of a mesh file.
    refine
        Halve every edge this many times.
    overwrite
        Replace an existing file.
    """
    from femchemo import Mesh
    from femchemo._formats.meshes.reading import is_mesh_file
    from femchemo._formats.meshes.writing import check_target
    from femchemo._formats.source import Source
    from femchemo._places.domains.solids import STEP_SUFFIXES
    from femchemo._places.streets.reading import holds_streets
    from femchemo._scenario.source import parse_value

    if (file is None) == (shape is None):
        raise InputError("Give either a file to mesh, or --shape.")
    if shape is None and (radius or height is not None):
        raise InputError("--radius and --height go with --shape. Remove them.")
    source, chosen = Path(str(file or shape)), pairs(select, "--select")
    options: dict[str, Any] = {"crs": crs, "select": chosen, "layer": layer, "encoding": encoding}
    streets = streets or join_crossings or outline is not None or snap is not None
    out = (out or Path(f"{source.absolute().stem}.vtu")).expanduser()
    check_target(out, overwrite)
    if bool(links) != (link_width is not None):
        raise InputError("--links and --link-width go together. Give both, or neither.")
    for_outline = exclude or distance or barriers or gap is not None
    if file is None or solid or source.suffix.lower() in STEP_SUFFIXES:
        if for_outline or streets or periodic or any(options.values()) or (solid and shape):
            raise InputError(
                "A shape or a solid takes none of the options of maps, nor --periodic."
            )
        length: Any = size and parse_value(size)
        if file is None:
            radii: Any = [parse_value(part) for text in radius or () for part in text.split(",")]
            radii = radii[0] if len(radii) == 1 else radii or None
            result = Mesh.from_shape(str(shape), length, radius=radii, height=height)
        else:
            result = Mesh.from_solid(source, length)
    elif is_mesh_file(source):
        if size or for_outline or select or layer or streets:
            raise InputError(
                f"{source.name} is a mesh already. Only an outline can be cut or sized; --solid "
                "fills a closed surface."
            )
        result = Mesh.read(source, periodic=periodic or None, crs=crs)
    elif periodic:
        raise InputError("An outline cannot be periodic, nor can streets. Remove --periodic.")
    elif streets or holds_streets(Source(file, **options)):
        if for_outline:
            raise InputError(
                f"{source.name} is meshed as streets, and only an outline takes --exclude, "
                "--distance, --gap and --barriers. Cut streets with --outline."
            )
        result = Mesh.from_streets(
            file, size, outline=outline, snap=snap, join_crossings=join_crossings, **options
        )
    else:
        distances = {name: files[-1] for name, files in pairs(distance, "--distance").items()}
        options |= {"exclude": exclude, "distances": distances, "gap": gap, "barriers": barriers}
        result = Mesh.from_outline(file, size, **options)
    for lines in links or ():
        result.add_links(lines, parse_value(str(link_width)))
    result = (result if symmetry is None else result.with_symmetry(symmetry)).refined(refine)
    for name, places in pairs(boundary, "--boundary").items():
        result.add_boundary(name, places[-1])
    result = result if extrude is None else result.extruded(extrude)
    result.write(out, overwrite=overwrite)
    _describe(out, result.info())


def _describe(path: Path, facts: dict) -> None:
    for warning in facts["warnings"]:
        log.warning(warning)
    angle = f", smallest angle {facts['min_angle']:.1f} degrees" if facts["min_angle"] else ""
    links = f", {facts['links']} link(s)" if facts["links"] else ""
    print(f"Wrote {path}: {facts['nodes']} nodes, {facts['cells']} cells{links}{angle}.")
