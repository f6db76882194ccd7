"""Frames as VTU files, and the PVD file that lists them for ParaView."""

import base64
import math
import os
import re
import zlib
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from html import escape, unescape
from itertools import accumulate, pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np

from femchemo._base.arrays import Floats, chunks, in_space
from femchemo._base.disk.files import replacing, write_text
from femchemo._base.errors import InputError
from femchemo._base.machine.threads import usable_threads
from femchemo._mesh.plain import PlainMesh

FRAMES, INDEX = "frames", "run.pvd"
_CELL_TYPES = {1: 3, 2: 5, 3: 10}
_TYPES = {"<f8": "Float64", "<i4": "Int32", "<i8": "Int64", "|u1": "UInt8"}
_BLOCK = 1 << 22
_POINT_DATA = b"<PointData>"
_ARRAY_TAG = re.compile(rb'<DataArray [^>]*?Name="([^"]*)"[^>]*>\s*')


def frame_name(number: int) -> str:
    return f"{FRAMES}/{number:05d}.vtu"


def mesh_name(number: int) -> str:
    """Of a frame's own mesh, with the seams, parts and layers that the frame leaves out."""
    return f"{FRAMES}/{number:05d}.npz"


class FrameWriter:
    """Compresses the geometry once. meshio would for each frame, at the cost of 200 steps."""

    def __init__(self, mesh: PlainMesh) -> None:
        self.mesh = mesh
        points = in_space(mesh.points)
        count, corners = mesh.cells.shape
        self._geometry = [
            b'<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="UnstructuredGrid" '
            b'version="0.1" byte_order="LittleEndian" compressor="vtkZLibDataCompressor">\n'
            b'<UnstructuredGrid><Piece NumberOfPoints="%d" NumberOfCells="%d">\n<Points>\n'
            % (len(points), count),
            *_array("Points", points, "<f8"),
            b"</Points>\n<Cells>\n",
            *_array("connectivity", mesh.cells.ravel(), "<i8"),
            *_array("offsets", np.arange(corners, corners * count + 1, corners), "<i8"),
            *_array("types", np.full(count, _CELL_TYPES[mesh.dimension], np.uint8), "|u1"),
            b"</Cells>\n",
        ]

    def write(self, path: Path, fields: Mapping[str, Floats]) -> None:
        with replacing(path, make_folder=False) as scratch, scratch.open("wb") as file:
            file.writelines(self._geometry)
            file.write(b"<PointData>\n")
            for name, values in fields.items():
                # Computed values hardly shrink, so they are only wrapped.
                file.writelines(_array(name, np.asarray(values), "<f8", level=0))
            file.write(b"</PointData>\n</Piece></UnstructuredGrid>\n</VTKFile>\n")


def read_frame(path: Path, only: str | None = None) -> dict[str, Floats]:
    """The point data, or the one field `only`. The geometry, which is far larger, is not read."""
    try:
        with path.open("rb") as file:
            section = _point_data(file)
        fields, end = {}, 0
        while tag := _ARRAY_TAG.search(section, end):
            name, end = unescape(tag[1].decode()), section.index(b"<", tag.end())
            if only in (None, name):
                fields[name] = _values(memoryview(section)[tag.end() : end])
        if b"</PointData>" not in section[end:] or (only and not fields):
            raise ValueError("its point data are incomplete")
        return fields
    except (OSError, ValueError, zlib.error) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). Restore it, or run the scenario again."
        ) from None


def write_index(folder: Path, times: Sequence[float]) -> None:
    entries = "".join(
        f'<DataSet timestep="{float(t)!r}" file="{frame_name(number)}"/>\n'
        for number, t in enumerate(times)
    )
    write_text(
        folder / INDEX,
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n'
        f"<Collection>\n{entries}</Collection>\n</VTKFile>\n",
        make_folder=False,
    )


def read_index(text: str) -> Floats:
    """The times of the frames; none if the list was cut short."""
    if "</Collection>" not in text:
        return np.empty(0)
    return np.array([float(t) for t in re.findall(r'timestep="([^"]+)"', text)])


def _array(name: str, values: np.ndarray, kind: str, level: int = 1) -> list[bytes]:
    """The pieces of a DataArray element. Values are converted to `kind` one block at a time."""
    flat, item = values.ravel(), np.dtype(kind).itemsize
    parts = [flat[chunk] for chunk in chunks(len(flat), _BLOCK // item)]

    def compress(part: np.ndarray) -> bytes:
        return zlib.compress(np.ascontiguousarray(part, kind).data, level)

    with ThreadPoolExecutor(usable_threads()) as pool:
        spread: Callable = pool.map if level and len(parts) > 1 else map
        blocks = list(spread(compress, parts))
    header = np.array([len(blocks), _BLOCK, len(parts[-1]) * item, *map(len, blocks)], "<u4")
    width = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    tag = f'<DataArray type="{_TYPES[kind]}" Name="{escape(name)}"{width} format="binary">\n'
    encoded = map(base64.b64encode, (header.tobytes(), b"".join(blocks)))
    return [tag.encode(), *encoded, b"\n</DataArray>\n"]


def _point_data(file: BinaryIO) -> bytes:
    """The end of a frame from its PointData element on, which is read backwards."""
    pieces, step = [b""], 1 << 18
    for end in range(file.seek(0, os.SEEK_END), 0, -step):
        start = file.seek(max(end - step, 0))
        pieces.append(file.read(end - start))
        joint = pieces[-1] + pieces[-2][: len(_POINT_DATA)]
        # Base64 has no "<", and a search for one byte is by far the quickest.
        if b"<" in joint and (place := joint.find(_POINT_DATA)) >= 0:
            return b"".join([pieces.pop()[place:], *reversed(pieces)])
    raise ValueError("it has no point data")


def _values(text: memoryview) -> Floats:
    blocks = int.from_bytes(base64.b64decode(text[:8])[:4], "little")
    header_end = math.ceil((12 + 4 * blocks) / 3) * 4
    sizes = np.frombuffer(base64.b64decode(text[:header_end]), "<u4")[3:].tolist()
    body = base64.b64decode(text[header_end:])
    spans = pairwise([0, *accumulate(sizes)])
    return np.frombuffer(b"".join(zlib.decompress(body[a:b]) for a, b in spans), "<f8")
