"""A map, a surface or a curve for a page: triangles or segments with their colours."""

from typing import Any

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._pictures.pages.binary import Arrays
from femchemo._pictures.subject.shapes import VALUES, Shapes, cells_of, rim_of
from femchemo._pictures.subject.subject import Quantity, Subject
from femchemo._pictures.subject.thinning import thinned


class Sheets:
    def __init__(self, subject: Subject, arrays: Arrays, most_nodes: int) -> None:
        self.subject, self.arrays, self.most_nodes = subject, arrays, most_nodes
        self.shapes = Shapes(subject)
        self.meshes: list[dict[str, Any]] = []
        self.is_thinned = False
        self._source: Shapes | None = None

    def frame(self, quantity: Quantity, frame: int) -> dict[str, Any]:
        subject, source = self.subject, self.shapes.at(frame)
        (shape,) = source.coloured(quantity, frame)
        if source is not self._source:
            self._source, self._kept = source, self._add_mesh(shape.points, cells_of(shape))
        entry: dict[str, Any] = {"mesh": len(self.meshes) - 1}
        if quantity.scale:
            shares = quantity.scale.share(np.asarray(shape[VALUES])[self._kept])
            entry["values"] = self.arrays.add_shares(shares)
        if subject.height_by and (heights := subject.heights(quantity, frame)) is not None:
            entry["heights"] = self.arrays.add_shares(heights[self._kept] / subject.height)
        return entry

    def _add_mesh(self, points: Floats, all_cells: Ints) -> Ints:
        """Returns the nodes, or the cells, whose values are shown."""
        nodes, cells = thinned(np.asarray(points), all_cells, self.most_nodes)
        self.is_thinned |= len(nodes) < len(points)
        walls = self.arrays.add(rim_of(cells), "u2") if self.subject.height else None
        self.meshes.append(packed_sheet(self.arrays, points[nodes], cells) | {"walls": walls})
        if not self.subject.on_cells:
            return nodes
        if len(nodes) == len(points):
            return np.arange(len(cells))
        touching = np.zeros(len(points), dtype=np.int64)
        touching[all_cells] = np.arange(len(all_cells))[:, None]
        return touching[nodes[cells[:, 0]]]


def packed_sheet(arrays: Arrays, points: Floats, cells: Ints) -> dict[str, Any]:
    listed = arrays.add(cells, "u2")
    return {"points": arrays.add_points(points), "cells": listed, "corners": cells.shape[1]}
