"""A subject as the data that assets/viewer.js draws."""

import base64
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femchemo._base.arrays import Floats, Ints
from femchemo._pictures.subject.colours import Scale
from femchemo._pictures.subject.labels import MOST_NUMBERS, key_of
from femchemo._pictures.subject.page_budget import GEOMETRY_COST, page_budget
from femchemo._pictures.subject.shapes import VALUES, Shapes, cells_of, rim_of
from femchemo._pictures.subject.subject import Quantity, Subject, lifted, spread
from femchemo._pictures.subject.thinning import thinned
from femchemo._pictures.subject.view import METRES, angles, tick_shares

_STEPS = 4094  # of the colour bar; the next number marks a missing value
_CHART = np.array([1.5, 1.0, 0.0])  # the sides of a plot whose axes have different units
_HULL_NODES = 3000


def pack(subject: Subject, share: float = 1) -> dict[str, Any]:
    """`share` is the part of a page's budget that may be used."""
    return _Packer(subject, share).packed()


class _Packer:
    """Lengths in the page count from the domain's centre, in units of its diagonal."""

    def __init__(self, subject: Subject, share: float) -> None:
        self.original = subject
        self.charted = subject.style == "lines" or subject.run is not None
        self.subject = _as_chart(subject) if self.charted else subject
        self.shapes = Shapes(self.subject)
        dimension, count = subject.cells.shape[1] - 1, len(subject.quantities)
        nodes = len(subject.at(subject.last).points)
        nodes += len(subject.landmarks.borders) * bool(subject.height)
        self.most_nodes, most_frames = page_budget(
            nodes, dimension, count, share, own_meshes=subject.own_mesh is not None
        )
        self.frames = spread(len(subject.times), most_frames)
        self.bytes = bytearray()
        self.sheets: list[dict[str, Any]] = []
        self._kept: Any = None
        self._sheet_of: Shapes | None = None
        self._is_thinned = False

    def packed(self) -> dict[str, Any]:
        subject = self.subject
        quantities = [self._quantity(quantity) for quantity in subject.quantities]
        for frame in self.frames:  # outermost, since a run reads a frame's fields together
            for quantity, entry in zip(subject.quantities, quantities, strict=True):
                entry["frames"].append(self._frame(quantity, frame))
        line = self.original.style == "lines"
        lift = _CHART * (0, 1, 0) if line else np.array([0, 0, subject.height])
        box = [*lifted(subject.bounds[:1], subject.ground), *lifted(subject.bounds[1:], lift[2])]
        box[1][1] += lift[1]
        data = {
            "times": [subject.captions[frame] for frame in self.frames],
            "angles": angles(subject),
            "turns": subject.is_3d,
            "smooth": subject.style in ("relief", "isosurface") or not self.shapes.solid,
            "ambient": subject.ambient,
            "lift": (lift / subject.size).tolist(),
            "isCurve": line,
            "isMap": subject.is_map and not line,
            "edges": subject.edges and not self._is_thinned,
            "onCells": subject.on_cells,
            "stroke": subject.stroke / subject.size if subject.is_network and not line else 0,
            "box": self._normal(np.array(box)).tolist(),
            "ruler": self._ruler(),
            "outline": self._points(self.shapes.outline),
            "hull": self._hull(),
            "borders": self._points(subject.landmarks.borders),
            "links": self._points(subject.landmarks.links),
            "districts": self._districts(),
            "numbered": MOST_NUMBERS * subject.numbered,
            "key": key_of(subject) * (not line),
            "sheets": self.sheets,
            "quantities": quantities,
            "note": self._note(),
        }
        return data | {"bytes": base64.b64encode(zlib.compress(self.bytes, 6)).decode()}

    def _note(self) -> str:
        notes, stored = [], max(self.subject.chosen_frames, len(self.subject.times))
        if len(self.frames) < stored:
            notes.append(f"{len(self.frames)} of the {stored} frames")
        if self._is_thinned:
            notes.append("a coarser mesh, on which narrow peaks can be lower")
        return f"To stay small, this page shows {' and '.join(notes)}." if notes else ""

    def _quantity(self, quantity: Quantity) -> dict[str, Any]:
        return {
            "name": quantity.label,
            "label": replace(self.subject, quantities=[quantity]).bar_label(quantity),
            "scale": quantity.scale and self._scale(quantity.scale),
            "axes": self._axes(quantity),
            "frames": [],
        }

    def _scale(self, scale: Scale) -> dict[str, Any]:
        return vars(scale) | {"ticks": _ticks(scale), "colours": self._array(scale.colours(), "u1")}

    def _frame(self, quantity: Quantity, frame: int) -> dict[str, Any]:
        subject, parts = self.subject, []
        source = self.shapes.at(frame)
        shapes = source.coloured(quantity, frame)
        for shape in shapes:
            if not shape.n_points:
                continue
            if subject.style == "isosurface" or source is not self._sheet_of:
                self._add_sheet(shape, len(shapes))
                self._sheet_of = source
            values = np.asarray(shape[VALUES])[self._kept]
            part = {"sheet": len(self.sheets) - 1, "veil": shape is not shapes[-1]}
            parts.append(part | {"values": quantity.scale and self._shares(quantity.scale, values)})
        marks, at_boundary = subject.marks_at(quantity, frame)
        if self.charted and len(marks) and quantity.scale:
            nodes = self.original.at(frame).nodes_at(marks)
            marks = subject.at(frame).points[nodes]
            marks[:, 1] = quantity.scale.share(subject.read(quantity.name, frame)[nodes])
        rises: Any = []
        if subject.on_landmarks:
            rises = subject.landmarks_at(quantity, frame).points[:, 2] / subject.height * _STEPS
        return {
            "parts": parts,
            "marks": self._points(marks),
            "hollow": self._array(at_boundary, "u1"),
            "rises": self._array(rises, "u2"),
        }

    def _add_sheet(self, shape: Any, levels: int) -> None:
        subject, most = self.subject, self.most_nodes
        if subject.style == "isosurface":
            most = max(12 * most // (len(self.frames) * levels * GEOMETRY_COST), 200)
        points, all_cells = np.asarray(shape.points), cells_of(shape)
        nodes, cells = thinned(points, all_cells, most)
        self._is_thinned |= len(nodes) < len(points)
        self._kept = nodes
        if subject.on_cells:
            self._kept = np.arange(len(cells))
            if len(nodes) < len(points):
                touching = np.zeros(len(points), dtype=np.int64)
                touching[all_cells] = np.arange(len(all_cells))[:, None]
                self._kept = touching[nodes[cells[:, 0]]]
        walls = self._array(rim_of(cells), "u2") if subject.height else None
        self.sheets.append(self._sheet(points[nodes], cells) | {"walls": walls})

    def _sheet(self, points: Floats, cells: Ints) -> dict[str, Any]:
        listed = self._array(cells, "u2")
        return {"points": self._points(points), "cells": listed, "corners": cells.shape[1]}

    def _hull(self) -> dict[str, Any] | None:
        if not self.shapes.needs_hull:
            return None
        points = np.asarray(self.shapes.hull.points)
        nodes, cells = thinned(points, cells_of(self.shapes.hull), _HULL_NODES)
        return self._sheet(points[nodes], cells)

    def _districts(self) -> dict[str, Any]:
        landmarks = self.subject.landmarks
        return {
            "names": landmarks.names,
            "texts": landmarks.texts,
            "anchors": self._points(landmarks.anchors),
            "widths": (landmarks.widths / self.subject.size).tolist(),
            "paths": [*map(self._points, landmarks.paths)],
        }

    def _ruler(self) -> dict[str, Any] | None:
        """A map has a scale bar in place of axes."""
        unit, size = self.original.unit, self.original.size
        if not (unit and self.original.is_map):
            return None
        return {"size": size * METRES.get(unit, 1), "unit": "m" if unit in METRES else unit}

    def _axes(self, quantity: Quantity) -> list[dict[str, Any] | None]:
        """The page puts each on an edge of the box that it cannot see the domain behind."""
        original = self.original
        axes: list[dict[str, Any] | None] = [
            {"name": name, "ticks": tick_shares(low, high, 6)}
            if high > low and not self._ruler()
            else None
            for name, low, high in zip(original.axis_names, *original.bounds, strict=False)
        ]
        if original.style == "lines" and quantity.scale:
            axes[1] = {"name": quantity.label[:40], "ticks": _ticks(quantity.scale)}
        return axes

    def _normal(self, points: Floats) -> Floats:
        return (points - self.subject.bounds.mean(axis=0)) / self.subject.size

    def _points(self, points: Floats) -> list[Any]:
        return self._array(self._normal(points), "f4")

    def _shares(self, scale: Scale, values: Floats) -> list[Any]:
        return self._array(
            np.nan_to_num(np.round(scale.share(values) * _STEPS), nan=_STEPS + 1), "u2"
        )

    def _array(self, values: ArrayLike, kind: str) -> list[Any]:
        """Where the array lies among the page's bytes."""
        self.bytes += bytes(-len(self.bytes) % 4)
        array = np.asarray(values).astype("<" + kind)
        start = len(self.bytes)
        self.bytes += array.tobytes()
        return [kind, start, array.size]


def _ticks(scale: Scale) -> list[tuple[float, str]]:
    return [(float(scale.share(value)), text) for value, text in scale.ticks()]


def _as_chart(subject: Subject) -> Subject:
    """Stretched to the sides of a chart."""
    low, high = subject.bounds
    factors = _CHART / np.where(high > low, high - low, 1)

    def own_mesh(frame: int) -> tuple[Floats, Ints]:
        return (subject.at(frame).points - low) * factors, subject.at(frame).cells

    points = (subject.points - low) * factors
    return replace(
        subject, points=points, style="flat", own_mesh=own_mesh if subject.own_mesh else None
    )
