"""What mesh formats have no place for, kept in a comment at the end of the file."""

import base64
import io
import json
import mmap
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from femchemo._base.errors import InputError
from femchemo._formats.meshes.extensions import extension_arrays, restore_extensions
from femchemo._formats.meshes.npz import FORMAT
from femchemo._mesh import array_checks
from femchemo._mesh.dated_series import series_from, series_record
from femchemo._mesh.plain import PlainMesh

_MARK = "femchemo-annex-1 "
_XML = "\n<!-- {} -->\n"
COMMENTS = {".vtu": _XML, ".xdmf": _XML, ".xmf": _XML, ".msh": "$Comments\n{}\n$EndComments\n"}


def append_metadata(mesh: PlainMesh, path: Path) -> None:
    copies = np.flatnonzero(mesh.masters[mesh.unknown] != np.arange(len(mesh.points)))
    content: dict[str, Any] = {
        "checksum": _checksum(mesh),
        "space": mesh.points.shape[1],
        "crs": mesh.crs,
        "notes": mesh.notes,
        "series": series_record(mesh.series),
        "extent": mesh.extent.tolist(),
        "outline": mesh.outline and base64.b64encode(mesh.outline).decode(),
        "lengths": None if mesh.lengths is None else mesh.lengths.tolist(),
        "periods": mesh.periods.tolist(),
        "seams": [copies.tolist(), mesh.masters[mesh.unknown[copies]].tolist()],
        "regions": {name: np.flatnonzero(mask).tolist() for name, mask in mesh.regions.items()},
        "boundaries": {name: facets.tolist() for name, facets in mesh.boundaries.items()},
    }
    if arrays := extension_arrays(mesh):
        content["points_checksum"] = zlib.crc32(mesh.points.tobytes())
        np.savez(buffer := io.BytesIO(), **arrays)
        # Readers of the first format check no version, but refuse a record without their keys.
        connections = base64.b64encode(buffer.getvalue()).decode()
        content = {"format": FORMAT, "mesh": content, "connections": connections}
    packed = base64.encodebytes(zlib.compress(json.dumps(content).encode())).decode()
    with path.open("ab") as file:
        file.write(COMMENTS[path.suffix.lower()].format(f"{_MARK}{packed}.").encode())


def read_metadata(path: Path) -> dict[str, Any] | None:
    if path.suffix.lower() not in COMMENTS:
        return None
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as view:
        start = view.rfind(_MARK.encode())
        if start < 0:
            return None
        packed = view[start + len(_MARK) : view.find(b".", start)]
    return json.loads(zlib.decompress(base64.b64decode(packed)))


def apply_metadata(mesh: PlainMesh, content: dict[str, Any]) -> PlainMesh:
    """The mesh as it was written."""
    if content.get("format", 1) > FORMAT:
        raise InputError("It was written by a newer femchemo. Upgrade to open it.")
    record = content.get("mesh", content)
    mesh = _with_record(mesh, record)
    if "connections" in content:
        with np.load(io.BytesIO(base64.b64decode(content["connections"]))) as arrays:
            restore_extensions(mesh, arrays)
    if mesh.shape and record.get("points_checksum") != zlib.crc32(mesh.points.tobytes()):
        mesh.shape = None
        mesh.note("The nodes have changed since it was saved, so the mesh is now a polygon.", True)
    return mesh


def _with_record(mesh: PlainMesh, content: dict[str, Any]) -> PlainMesh:
    if _checksum(mesh) != content["checksum"]:
        mesh.crs = content["crs"]
        return mesh
    if missing := content["space"] - mesh.points.shape[1]:
        flat = np.tile(content["extent"][0][-missing:], (len(mesh.points), 1))
        mesh = PlainMesh(np.hstack([mesh.points, flat]), mesh.cells, layers=mesh.layers)
    mesh.crs, mesh.notes = content["crs"], content["notes"]
    mesh.series = series_from(content.get("series", {}))
    mesh.extent = np.array(content["extent"])
    mesh.outline = content["outline"] and base64.b64decode(content["outline"])
    if content.get("lengths"):
        mesh.take_lengths(np.array(content["lengths"]))
    cells = np.arange(len(mesh.cells))
    mesh.regions = {name: np.isin(cells, rows) for name, rows in content["regions"].items()}
    mesh.boundaries = array_checks.boundaries(content["boundaries"], mesh.cells)
    for name in mesh.regions:
        mesh.layers.pop(name, None)
    master = np.arange(len(mesh.points))
    master[content["seams"][0]] = content["seams"][1]
    periods = np.reshape(content["periods"], (-1, mesh.points.shape[1]))
    mesh.fold(np.unique(master, return_inverse=True)[1], periods)
    return mesh


def _checksum(mesh: PlainMesh) -> int:
    return zlib.crc32(mesh.cells.astype("<i4").tobytes())
