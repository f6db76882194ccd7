"""One 3D panel as a binary glTF 2.0 file (registry.khronos.org/glTF). It needs no OpenGL."""

import io
import json
import struct
from typing import Any

import numpy as np
import pyvista as pv
from PIL import Image

from femchemo._base.errors import InputError
from femchemo._pictures.scenes.parts import opacity_of, parts_of
from femchemo._pictures.subject.colours import FAINT, LINK, MARK, MISSING, PLAIN, WALL
from femchemo._pictures.subject.shapes import VALUES, Shapes, cells_of, segments, sheet
from femchemo._pictures.subject.subject import Subject

_COLOURS = {"walls": WALL, "links": LINK, "marks": MARK, "rings": MARK, "outline": FAINT}
_PIXELS, _FONT = 2000, 40  # of the picture whose marks and lines the scene takes
# The constants of the specification, which are OpenGL's.
_FLOAT, _UNSIGNED, _LINES, _TRIANGLES, _NEAREST, _CLAMP = 5126, 5125, 1, 4, 9728, 33071
_Z_TO_Y = [-(0.5**0.5), 0, 0, 0.5**0.5]  # a quaternion; glTF has y upwards


def as_glb(subject: Subject) -> bytes:
    if not subject.is_3d or subject.style == "volume":
        raise InputError(
            "A .glb file holds surfaces in 3D. Choose a style such as relief, clip or isosurface."
        )
    panel, *others = subject.panels()
    if others:
        raise InputError("A .glb file holds one panel. Choose one run, one field and one time.")
    shapes, file = Shapes(subject), _File(subject)
    parts = parts_of(shapes, panel.quantity, subject.last, subject.size / _PIXELS, _FONT)
    if len(shapes.outline):
        parts.append(("outline", segments(shapes.outline)))
    for part, shape in parts:
        if shape.n_cells and part != "cores":
            file.add(part, shape)
    return file.content()


class _File:
    """Points count from the domain's centre, since glTF has only single precision."""

    def __init__(self, subject: Subject) -> None:
        self.subject, self.quantity = subject, subject.quantities[0]
        self.buffer = bytearray()
        self.tree: dict[str, Any] = {}
        if scale := self.quantity.scale:
            # As a texture, the bar is looked up after interpolation, as in a picture.
            rows = [scale.colours(), np.tile(pv.Color(MISSING).int_rgb, (256, 1))]
            Image.fromarray(np.array(rows, dtype=np.uint8)).save(png := io.BytesIO(), "png")
            image = self._append(
                "images", bufferView=self._view(png.getvalue()), mimeType="image/png"
            )
            sampler = self._append(
                "samplers", magFilter=_NEAREST, minFilter=_NEAREST, wrapS=_CLAMP, wrapT=_CLAMP
            )
            self._append("textures", source=image, sampler=sampler)

    def add(self, part: str, shape: Any) -> None:
        subject, scale = self.subject, self.quantity.scale
        coloured = part in ("values", "veil") or (part == "walls" and subject.is_network)
        if coloured and subject.on_cells:
            cells, values = cells_of(shape), shape.cell_data[VALUES]
            shape = sheet(shape.points[cells.ravel()], np.arange(cells.size).reshape(cells.shape))
            shape.point_data[VALUES] = np.repeat(values, cells.shape[1])
        cells = cells_of(shape)
        attributes = {"POSITION": self._accessor(shape.points - subject.bounds.mean(axis=0))}
        if "Normals" in shape.point_data:
            normals = np.array(shape.point_data["Normals"])
            normals[~normals.any(axis=1), 2] = 1  # Those of slivers must be unit vectors too.
            attributes["NORMAL"] = self._accessor(normals)
        colour = subject.border_colour(self.quantity) if part == "borders" else _COLOURS.get(part)
        linear = np.array(pv.Color(colour or PLAIN).float_rgb) ** 2.2
        surface: dict[str, Any] = {"metallicFactor": 0}
        if coloured and scale:
            shares = scale.share(shape[VALUES])
            places = np.column_stack([np.nan_to_num(shares), 0.25 + 0.5 * np.isnan(shares)])
            attributes["TEXCOORD_0"] = self._accessor(places)
            surface["baseColorTexture"], linear = {"index": 0}, np.ones(3)
        opacity = opacity_of(part, subject)
        material = self._append(
            "materials",
            pbrMetallicRoughness=surface | {"baseColorFactor": [*linear, opacity]},
            alphaMode="BLEND" if opacity < 1 else "OPAQUE",
            doubleSided=True,
        )
        primitive = {
            "attributes": attributes,
            "indices": self._accessor(cells.reshape(-1, 1)),
            "material": material,
            "mode": _LINES if cells.shape[1] == 2 else _TRIANGLES,
        }
        mesh = self._append("meshes", name=part, primitives=[primitive])
        self._append("nodes", name=part, mesh=mesh, rotation=_Z_TO_Y)

    def content(self) -> bytes:
        if "nodes" not in self.tree:
            raise InputError("There is no surface to write. Choose other levels.")
        subject, scale = self.subject, self.quantity.scale
        facts: dict[str, Any] = {"origin": subject.bounds.mean(axis=0).tolist()}
        if scale:
            facts |= {"field": self.quantity.name, "limits": [scale.low, scale.high]}
            facts |= {"log": bool(scale.log), "cmap": scale.cmap}
        nodes = [*range(len(self.tree["nodes"]))]
        tree = self.tree | {
            "asset": {"version": "2.0", "generator": "femchemo"},
            "buffers": [{"byteLength": len(self.buffer)}],
            "scene": 0,
            "scenes": [{"name": subject.title, "nodes": nodes, "extras": facts}],
        }
        text = json.dumps(tree).encode()
        text += b" " * (-len(text) % 4)
        chunks = [(b"JSON", text), (b"BIN\0", bytes(self.buffer))]
        body = b"".join(struct.pack("<I4s", len(data), kind) + data for kind, data in chunks)
        return struct.pack("<4sII", b"glTF", 2, 12 + len(body)) + body

    def _accessor(self, rows: np.ndarray) -> int:
        whole = rows.dtype.kind in "iu"
        rows = np.asarray(rows, "<u4" if whole else "<f4")
        return self._append(
            "accessors",
            bufferView=self._view(rows.tobytes()),
            componentType=_UNSIGNED if whole else _FLOAT,
            count=len(rows),
            type=("SCALAR", "VEC2", "VEC3")[rows.shape[1] - 1],
            min=rows.min(axis=0).tolist(),
            max=rows.max(axis=0).tolist(),
        )

    def _view(self, data: bytes) -> int:
        start = len(self.buffer)
        self.buffer += data + bytes(-len(data) % 4)
        return self._append("bufferViews", buffer=0, byteOffset=start, byteLength=len(data))

    def _append(self, kind: str, **entry: Any) -> int:
        """Returns the entry's number among those of its kind."""
        self.tree.setdefault(kind, []).append(entry)
        return len(self.tree[kind]) - 1
