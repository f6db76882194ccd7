"""A subject as the data that assets/scripts/viewer.js draws."""

from dataclasses import replace
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._pictures.pages.binary import Arrays
from femchemo._pictures.pages.sheets import Sheets, packed_sheet
from femchemo._pictures.pages.solids import Solids, solid_controls
from femchemo._pictures.subject.colours import Scale, bar_texts
from femchemo._pictures.subject.labels import MOST_NUMBERS, key_of
from femchemo._pictures.subject.page_budget import SOLID_BYTES, page_budget
from femchemo._pictures.subject.shapes import cells_of
from femchemo._pictures.subject.subject import Quantity, Subject, lifted, spread
from femchemo._pictures.subject.thinning import thinned
from femchemo._pictures.subject.view import METRES, angles, tick_shares

_CHART = np.array([1.5, 1.0, 0.0])  # the sides of a plot whose axes have different units
_HULL_NODES = 3000


def pack(subject: Subject, share: float = 1) -> dict[str, Any]:
    """With a panel for each run. `share` is the part of a page's budget that may be used."""
    members, solid = subject.members, _is_solid(subject)
    nodes = max(
        len(member.at(member.last).points) + len(member.landmarks.borders) * bool(member.height)
        for member in members
    )
    budget = page_budget(
        nodes,
        3 if solid else 2,
        len(subject.quantities) * (2 if subject.height_by else 1),
        share / len(members),
        own_meshes=any(member.own_mesh for member in members),
        frames=len(subject.times),
    )
    while True:
        frames = spread(len(subject.times), budget.frames)
        panels = [_Panel(member, budget.nodes).packed(frames) for member in members]
        room = share * SOLID_BYTES / sum(len(panel["bytes"]) for panel in panels)
        if not solid or room >= 1 or (smaller := budget.reduced(0.9 * room, nodes)) == budget:
            break
        budget = smaller
    return {
        "times": [subject.captions[frame] for frame in frames],
        "fields": [quantity.label for quantity in subject.quantities],
        "angles": angles(subject),
        "turns": subject.is_3d,
        "solid": solid_controls(members[0]) if solid else None,
        "key": max(map(key_of, members)),
        "note": _note(subject, len(frames), any(panel["isThinned"] for panel in panels)),
        "panels": panels,
    }


def _is_solid(subject: Subject) -> bool:
    """Whether the reader can cut it. A view of the mesh itself shows whole cells."""
    return subject.is_solid and subject.style != "cutaway"


def _note(subject: Subject, frames: int, is_thinned: bool) -> str:
    notes, stored = [], max(subject.chosen_frames, len(subject.times))
    if frames < stored:
        notes.append(f"{frames} of the {stored} frames")
    if is_thinned:
        notes.append("a coarser mesh, on which narrow peaks can be lower")
    note = f"To stay small, this page shows {' and '.join(notes)}." if notes else ""
    if subject.time_ticks:
        count = len(np.unique(subject.members[0].points[:, 2]))
        note += f" Values are interpolated linearly in time between {count} frames."
    return note.strip()


class _Panel:
    def __init__(self, subject: Subject, most_nodes: int) -> None:
        self.original = subject
        self.charted = subject.style == "lines" or subject.run is not None
        self.subject = _as_chart(subject) if self.charted else subject
        self.arrays = Arrays(self.subject.bounds)
        kind = Solids if _is_solid(subject) else Sheets
        self.geometry = kind(self.subject, self.arrays, most_nodes)

    def packed(self, frames: Ints) -> dict[str, Any]:
        subject, arrays, geometry = self.subject, self.arrays, self.geometry
        quantities = [self._quantity(quantity) for quantity in subject.quantities]
        for frame in frames:  # outermost, since a run reads a frame's fields together
            for quantity, entry in zip(subject.quantities, quantities, strict=True):
                entry["frames"].append(
                    geometry.frame(quantity, frame) | self._places(quantity, frame)
                )
        line = self.original.style == "lines"
        lift = _CHART * (0, 1, 0) if line else np.array([0, 0, subject.height])
        box = [*lifted(subject.bounds[:1], subject.ground), *lifted(subject.bounds[1:], lift[2])]
        box[1][1] += lift[1]
        data = {
            "name": subject.name,
            "turns": subject.is_3d,
            "smooth": subject.style != "cutaway",
            "ambient": subject.ambient,
            "opacity": subject.opacity,
            "lift": (lift / subject.size).tolist(),
            "isCurve": line,
            "isMap": subject.is_map and not line,
            "isThinned": geometry.is_thinned,
            "edges": subject.edges and not geometry.is_thinned,
            "onCells": subject.on_cells,
            "stroke": subject.stroke / subject.size if subject.is_network and not line else 0,
            "box": arrays.normalised(np.array(box)).tolist(),
            "ruler": self._ruler(),
            "outline": arrays.add_points(geometry.shapes.outline),
            "hull": self._hull(),
            "borders": arrays.add_points(subject.landmarks.borders),
            "links": arrays.add_points(subject.landmarks.links),
            "districts": self._districts(),
            "numbered": MOST_NUMBERS * subject.numbered,
            "meshes": geometry.meshes,
            "quantities": quantities,
        }
        return data | {"bytes": arrays.text()}

    def _quantity(self, quantity: Quantity) -> dict[str, Any]:
        alone = replace(self.geometry.shapes.subject, quantities=[quantity])
        return {
            "label": bar_texts(alone.bar_label(quantity)),
            "border": alone.border_colour(quantity),
            "signed": quantity.signed,
            "isPale": alone.is_pale(quantity),
            "scale": quantity.scale and self._scale(quantity.scale),
            "axes": self._axes(quantity),
            "frames": [],
        }

    def _scale(self, scale: Scale) -> dict[str, Any]:
        colours = self.arrays.add(scale.colours(), "u1")
        return vars(scale) | {"ticks": _ticks(scale), "colours": colours}

    def _places(self, quantity: Quantity, frame: int) -> dict[str, Any]:
        """The hotspots, and how far a relief lifts the landmarks."""
        subject = self.subject
        marks, at_boundary = subject.marks_at(quantity, frame)
        if self.charted and len(marks) and quantity.scale:
            nodes = self.original.at(frame).nodes_at(marks)
            marks = subject.at(frame).points[nodes]
            marks[:, 1] = quantity.scale.share(subject.read(quantity.name, frame)[nodes])
        rises = np.empty(0)
        if subject.on_landmarks:
            rises = subject.landmarks_at(quantity, frame).points[:, 2] / subject.height
        return {
            "marks": self.arrays.add_points(marks),
            "hollow": self.arrays.add(at_boundary, "u1"),
            "rises": self.arrays.add_shares(rises),
        }

    def _hull(self) -> dict[str, Any] | None:
        shapes = self.geometry.shapes
        if not shapes.needs_hull:
            return None
        points = np.asarray(shapes.hull.points)
        nodes, cells = thinned(points, cells_of(shapes.hull), _HULL_NODES)
        return packed_sheet(self.arrays, points[nodes], cells)

    def _districts(self) -> dict[str, Any]:
        landmarks = self.subject.landmarks
        return {
            "names": landmarks.names,
            "texts": landmarks.texts,
            "anchors": self.arrays.add_points(landmarks.anchors),
            "widths": (landmarks.widths / self.subject.size).tolist(),
            "paths": [*map(self.arrays.add_points, landmarks.paths)],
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
        if original.time_ticks:
            axes[2] = {"name": original.axis_names[2], "ticks": original.time_ticks}
        if original.style == "lines" and quantity.scale:
            axes[1] = {"name": quantity.label[:40], "ticks": _ticks(quantity.scale)}
        return axes


def _ticks(scale: Scale) -> list[tuple[float, str]]:
    return [(float(scale.share(value)), text) for value, text in scale.ticks()]


def _as_chart(subject: Subject) -> Subject:
    """Stretched to the sides of a chart."""
    low, high = subject.bounds
    factors = _CHART / np.where(high > low, high - low, 1)

    def own_mesh(frame: int) -> tuple[Floats, Ints]:
        return (subject.at(frame).points - low) * factors, subject.at(frame).cells

    return replace(
        subject,
        points=(subject.points - low) * factors,
        common_bounds=(subject.bounds - low) * factors,
        style="flat",
        own_mesh=own_mesh if subject.own_mesh else None,
    )
