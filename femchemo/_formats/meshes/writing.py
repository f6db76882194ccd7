"""Write mesh files through meshio."""

import tempfile
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from femchemo._base.arrays import in_space
from femchemo._base.disk.files import PARTIAL_PREFIX, patiently, remove
from femchemo._base.disk.output_files import blaming, require_free
from femchemo._base.errors import InputError, log
from femchemo._formats.meshes.conversions import CELL_TYPES, to_meshio
from femchemo._formats.meshes.meshio_calls import calling_meshio
from femchemo._formats.meshes.metadata_comment import COMMENTS, append_metadata
from femchemo._formats.meshes.npz import save_mesh
from femchemo._formats.meshes.reading import READ_ONLY, crs_file, format_of, read_mesh
from femchemo._mesh.plain import PlainMesh


def check_target(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() in READ_ONLY:
        raise _unfit(path)
    if path.suffix.lower() != ".npz":
        format_of(path)
    require_free(path, overwrite)


def write_mesh(mesh: PlainMesh, path: Path, overwrite: bool) -> None:
    check_target(path, overwrite)
    with blaming(path):
        if path.suffix.lower() == ".npz":
            return save_mesh(mesh, path)
        path.parent.mkdir(parents=True, exist_ok=True)
        # A folder, because some formats write several files that name each other.
        with tempfile.TemporaryDirectory(prefix=PARTIAL_PREFIX, dir=path.parent) as scratch:
            _write(mesh, Path(scratch) / path.name)
            written = sorted(Path(scratch).iterdir(), key=lambda file: file.name == path.name)
            for file in written:
                require_free(path.with_name(file.name), overwrite)
            if overwrite:
                remove(crs_file(path))
            for file in written:
                target = path.with_name(file.name)
                patiently(target, partial(file.replace, target))


def _write(mesh: PlainMesh, path: Path) -> None:
    kind = format_of(path)
    if kind == "tetgen" and mesh.dimension < 3:
        raise _unfit(path)
    data = to_meshio(mesh)
    data.points = in_space(mesh.points)
    data.cells, data.cell_sets = data.cells[:1], {}
    if kind == "gmsh":
        _add_gmsh_groups(data, mesh)
        _call_meshio(data, path, "gmsh22")
    else:
        data.cell_data = {name: [mask.astype(np.int32)] for name, mask in mesh.regions.items()}
        if kind == "vtu":
            data.point_data, data.cell_data = map(_xml_named, (data.point_data, data.cell_data))
        _call_meshio(data, path, kind)
    if path.suffix.lower() in COMMENTS:
        return append_metadata(mesh, path)

    # Writers skip what they cannot hold, so only reading back shows what is there.
    try:
        copy = read_mesh(path, None, None)
    except InputError:
        raise _unfit(path) from None
    measure = mesh.straight_measures.sum() if mesh.symmetry else mesh.measure
    if copy.dimension != mesh.dimension or not np.isclose(copy.measure, measure, 1e-4, 0):
        raise _unfit(path)
    names = {*mesh.layers, *mesh.series, *mesh.flows, *mesh.regions, *mesh.boundaries}
    lost = sorted(names - {*copy.layers, *copy.regions}) + ["the periodicity"] * mesh.periodic
    lost += ["the links"] * bool(mesh.links) + ["the curved shape"] * bool(mesh.shape)
    lost += ["the symmetry"] * bool(mesh.symmetry)
    if lost:
        log.warning(f"{path.name} does not keep {', '.join(lost)}. A .vtu or .msh file would.")
    if mesh.crs:
        from femchemo._formats.maps.crs import parse_crs

        crs_file(path).write_text(parse_crs(mesh.crs).to_wkt(), encoding="utf-8")


def _call_meshio(data: Any, path: Path, kind: str) -> None:
    try:
        with calling_meshio(kind):
            data.write(path, kind)
    except (InputError, OSError):
        raise
    except Exception:  # each writer fails in a way of its own
        raise _unfit(path) from None


def _xml_named(arrays: dict[str, Any]) -> dict[str, Any]:
    """meshio writes names as they are, in the system's encoding, into XML that must be UTF-8."""
    return {
        escape(name).encode("ascii", "xmlcharrefreplace").decode(): values
        for name, values in arrays.items()
    }


def _unfit(path: Path) -> InputError:
    return InputError(f"This mesh cannot be saved as {path.suffix}. Use .vtu, .msh or .xdmf.")


def _add_gmsh_groups(data: Any, mesh: PlainMesh) -> None:
    """Physical groups and seams, for other programs. A cell goes in its smallest region."""
    import meshio

    tags = [np.full(len(mesh.cells), len(mesh.regions) + 1)]
    for tag, name in enumerate(sorted(mesh.regions, key=lambda n: -mesh.regions[n].sum()), 1):
        tags[0][mesh.regions[name]] = tag
        data.field_data[name] = np.array([tag, mesh.dimension])
    for tag, (name, facets) in enumerate(mesh.boundaries.items(), len(mesh.regions) + 2):
        if len(facets):
            data.cells.append(meshio.CellBlock(CELL_TYPES[mesh.dimension - 1], facets))
            tags.append(np.full(len(facets), tag))
            data.field_data[name] = np.array([tag, mesh.dimension - 1])
    data.cell_data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
