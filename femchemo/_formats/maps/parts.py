"""The single points, lines and polygons that shapes are made of."""

from typing import Any

import numpy as np
import shapely

POINTS, LINES, POLYGONS = range(3)


def single_parts(shapes: Any) -> tuple[np.ndarray, np.ndarray]:
    """The single points, lines and polygons in `shapes`, and the row that each comes from."""
    parts = np.atleast_1d(np.asarray(shapes, dtype=object))
    rows = np.arange(len(parts))
    while (shapely.get_type_id(parts) >= 4).any():
        parts, owners = shapely.get_parts(parts, return_index=True)
        rows = rows[owners]
    filled = ~(shapely.is_empty(parts) | shapely.is_missing(parts))
    return parts[filled], rows[filled]


def polygon_parts(shapes: Any) -> np.ndarray:
    parts = single_parts(shapes)[0]
    return parts[shapely.get_dimensions(parts) == POLYGONS]


def repaired(shapes: np.ndarray) -> np.ndarray:
    """Valid polygons, with every lobe of a ring that crosses itself.

    Other shapes stay as they are, and so do polygons that enclose nothing.
    """
    rows = np.flatnonzero(shapely.get_dimensions(shapes) == POLYGONS)
    rows = rows[~shapely.is_valid(shapes[rows])]
    valid = shapely.make_valid(shapes[rows], method="structure", keep_collapsed=False)
    shapes, filled = shapes.copy(), shapely.area(valid) > 0
    shapes[rows[filled]] = valid[filled]
    return shapes
