"""The land of an outline, and the part of it that a mesh can resolve.

Closing and opening are those of mathematical morphology: a dilation by a disc and an erosion by
it, in this order or in the reverse.
"""

import numpy as np
import shapely

from femchemo._formats.maps.parts import polygon_parts

# In units of the mesh size and of its square.
_MIN_PART_AREA, _MIN_HOLE_AREA = 2.0, 0.4
_MIN_HOLE_PERIMETER = 4.0


def close_gaps(shape: shapely.Geometry, gap: float) -> shapely.Geometry:
    """Fill the water that is narrower than `gap`."""
    return _offset_and_back(shape, gap / 2).union(shape) if gap else shape


def cut_along(
    land: shapely.Geometry, barriers: np.ndarray, gap: float, width: float
) -> shapely.Geometry:
    """Cut slits of `width` along lines. An end within `gap` of a shore or a line reaches it."""
    if not len(barriers):
        return land
    ends = np.concatenate([shapely.get_point(barriers, 0), shapely.get_point(barriers, -1)])
    targets = np.concatenate([barriers, shapely.get_rings(polygon_parts(land))])
    end, target = shapely.STRtree(targets).query(ends, "dwithin", gap)
    extensions = shapely.shortest_line(ends[end], targets[target])
    slits = shapely.buffer(np.concatenate([barriers, extensions]), width / 2, quad_segs=1)
    return land.difference(shapely.union_all(slits))


def resolve(land: shapely.Geometry, size: float) -> shapely.MultiPolygon:
    """Open the land by a disc of diameter `size`, which removes necks and joins nothing."""
    solid = without_specks(land, size)
    # The mitre can overshoot, and an opening may only remove land.
    return without_specks(_offset_and_back(solid, -0.499 * size).intersection(solid), size)


def without_specks(shape: shapely.Geometry, size: float) -> shapely.MultiPolygon:
    """Drop small parts, and fill small holes unless the way around them is long."""
    parts = []
    for part in polygon_parts(shape):
        holes = [
            hole
            for hole in part.interiors
            if hole.length > _MIN_HOLE_PERIMETER * size
            or shapely.Polygon(hole).area > _MIN_HOLE_AREA * size**2
        ]
        parts.append(shapely.Polygon(part.exterior, holes))
    return shapely.MultiPolygon([part for part in parts if part.area >= _MIN_PART_AREA * size**2])


def _offset_and_back(shape: shapely.Geometry, radius: float) -> shapely.Geometry:
    """A closing for a positive radius, and else an opening. Mitred joins restore the corners."""
    tolerance = abs(radius) / 50
    # A short first step swallows the fine detail, on which a long one would be slow.
    there = shape.simplify(tolerance).buffer(radius / 5, quad_segs=2).simplify(tolerance)
    there = there.buffer(radius * 4 / 5, quad_segs=4).simplify(tolerance / 2)
    return there.buffer(-radius, join_style="mitre", mitre_limit=4)
