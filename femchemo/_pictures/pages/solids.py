"""A solid for a page: tetrahedra and nodal values, which assets/scripts/solid.js cuts."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._pictures.pages.binary import Arrays
from femchemo._pictures.subject.coarsening import coarse_lattice, coarse_mesh
from femchemo._pictures.subject.colours import Scale, distinct_texts
from femchemo._pictures.subject.shapes import Shapes
from femchemo._pictures.subject.subject import Quantity, Subject
from femchemo._pictures.subject.view import basis_of

_STYLES = ("slices", "clip", "isosurface", "surface")
_PREVIEW_NODES = 20_000  # on which isosurfaces can follow the hand
_ROUND_OFF = 1e-10  # of a value, as on the colour bar


class _Stored(NamedTuple):
    number: int  # among the page's meshes
    nodes: Ints  # of the run's mesh


class Solids:
    def __init__(self, subject: Subject, arrays: Arrays, most_nodes: int) -> None:
        self.subject, self.arrays, self.most_nodes = subject, arrays, most_nodes
        self.shapes = Shapes(replace(subject, style="slices"))
        self.meshes: list[dict[str, Any]] = []
        self.is_thinned = subject.is_thinned
        self._source: Shapes | None = None
        self._preview: _Stored | None = None

    def frame(self, quantity: Quantity, frame: int) -> dict[str, Any]:
        assert quantity.scale
        if (source := self.shapes.at(frame)) is not self._source:
            self._source, self._preview = source, None
            self._shown = self._add_mesh(source, frame, self.most_nodes)
            self.is_thinned |= len(self._shown.nodes) < len(source.subject.points)
            if len(self._shown.nodes) > 2 * _PREVIEW_NODES:
                self._preview = self._add_mesh(source, frame, _PREVIEW_NODES)
        values, whole = source.values(quantity, frame), self.subject.read(quantity.name, frame)
        return self._field(self._shown, values, quantity.scale) | {
            "preview": self._preview and self._field(self._preview, values, quantity.scale),
            "remark": _remark(whole, self._shown.nodes),
        }

    def _field(self, mesh: _Stored, all_values: Floats, scale: Scale) -> dict[str, Any]:
        """On the frame's own range, so that a faint early pattern is as well resolved as a peak."""
        values = all_values[mesh.nodes]
        low, high = _extremes(values) or (scale.low, scale.low)
        if high - low > _ROUND_OFF * abs(high):
            shares = Scale(low, high, scale.log).share(values)
        else:
            shares, low = 0 * values, high
        stored = self.arrays.add_shares(shares)
        return {"mesh": mesh.number, "values": stored, "low": low, "high": high, "log": scale.log}

    def _add_mesh(self, source: Shapes, frame: int, most: int) -> _Stored:
        """If it is coarser than the run's, it keeps the highest peaks and the sharp edges."""
        subject, solid = self.subject, source.subject
        shown = frame if subject.own_mesh else subject.last
        keep = np.array([_peak(q, subject.read(q.name, shown)) for q in subject.quantities])
        if subject.is_box and not subject.own_mesh:
            nodes, cells, boundary = coarse_lattice(solid.points, most, keep)
        else:
            if len(solid.points) > most:
                keep = np.append(keep, solid.nodes_at(source.outline))
            nodes, cells, boundary = coarse_mesh(solid.points, solid.cells, most, keep)
        self.meshes.append(
            {
                "points": self.arrays.add_points(solid.points[nodes]),
                "cells": self.arrays.add(cells, "u4"),
                "boundary": self.arrays.add(boundary, "u4"),
            }
        )
        return _Stored(len(self.meshes) - 1, nodes)


def _peak(quantity: Quantity, values: Floats) -> int:
    return int(np.nan_to_num(np.abs(values) if quantity.signed else values, nan=-np.inf).argmax())


def _extremes(values: Floats) -> tuple[float, ...]:
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if len(finite) else ()


def _remark(values: Floats, kept: Ints) -> str:
    """The frame's range on the whole mesh, and what a coarser one loses of it."""
    whole, shown = _extremes(values), _extremes(values[kept])
    if not whole:
        return "No value is finite."
    low, high = whole
    if high - low <= _ROUND_OFF * abs(high):
        return f"The value is {high:.6g} everywhere."
    text = "The values go from {} to {}".format(*distinct_texts(whole))
    if shown and np.abs(np.subtract(whole, shown)).max() > 0.01 * (high - low):
        text += ", but on this coarser mesh only from {} to {}".format(*distinct_texts(shown))
    return text + "."


def solid_controls(subject: Subject) -> dict[str, Any]:
    """The styles, planes and levels on offer, set as in a still."""
    towards_eye = np.diag(np.where(basis_of(subject)[2] < 0, -1.0, 1.0))
    normal = np.array(subject.normal)
    cuts = [normal if abs(axis @ normal) == 1 else axis for axis in towards_eye]
    cuts += [normal] * bool(np.abs(normal).max() < 1)
    planes = [_plane(subject, "slices", axis, True) for axis in np.eye(3)]
    planes += [_plane(subject, "clip", cut, cut is normal) for cut in cuts]
    return {
        "style": subject.style if subject.style in _STYLES else "isosurface",
        "styles": _STYLES,
        "ambient": {style: replace(subject, style=style).ambient for style in _STYLES},
        "planes": planes,
        "levels": [subject.levels_of(q.scale) for q in subject.quantities if q.scale],
        "coordinates": [{"low": low, "high": high} for low, high in _coordinates(subject).T],
    }


def _coordinates(subject: Subject) -> Floats:
    """What the bounds stand for: in a stack of frames, the height is a time."""
    return np.column_stack([subject.bounds[:, :2], subject.time_span or subject.bounds[:, 2]])


def _plane(subject: Subject, style: str, normal: Floats, shown: bool) -> dict[str, Any]:
    """The planes `normal` · x = offset that cross the bounds, in the order of rising coordinate."""
    axis = int(np.abs(normal).argmax())
    sign, centre = np.sign(normal[axis]), subject.bounds.mean(axis=0)
    depth = np.abs(normal) @ (subject.bounds[1] - subject.bounds[0])
    aligned, half = abs(normal[axis]) == 1, sign * depth / 2 / subject.size
    low, high = _coordinates(subject)[:, axis] if aligned else (0, depth)
    return {
        "style": style,
        "name": subject.axis_names[axis] if aligned else "depth",
        "shown": shown,
        "normal": normal.tolist(),
        "share": 0.5 + (subject.slice_origin - centre) @ (sign * normal) / depth,
        "offsets": {"low": -half, "high": half},
        "coordinates": {"low": low, "high": high},
    }
