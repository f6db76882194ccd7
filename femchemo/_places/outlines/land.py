"""The land of an outline, and the part of it that a mesh can resolve.

Closing and opening are those of mathematical morphology: a dilation by a disc and an erosion by
it, in this order or in the reverse.
"""

import numpy as np
import shapely
from scipy.spatial import KDTree

from femchemo._base.arrays import Floats, Ints
from femchemo._formats.maps.parts import polygon_parts

# In units of the mesh size and of its square.
_MIN_PART_AREA, _MIN_HOLE_AREA = 2.0, 0.4
_SHORT_WAY = 4.0  # the shore of a hole or a cape that the mesh need not follow
# The way back from an offset is longer by its errors, so that an untouched shore stays exact.
_SLACK = 1.06


def close_gaps(shape: shapely.Geometry, gap: float) -> shapely.Geometry:
    """Fill the water that is narrower than `gap`."""
    return _mitred(_offset(shape, gap / 2), -_SLACK * gap / 2).union(shape) if gap else shape


def extended(barriers: np.ndarray, land: shapely.Geometry, gap: float) -> np.ndarray:
    """The lines, and short ones from their ends to any shore or line within `gap`."""
    ends = np.concatenate([shapely.get_point(barriers, 0), shapely.get_point(barriers, -1)])
    targets = np.concatenate([barriers, shapely.get_rings(polygon_parts(land))])
    end, target = shapely.STRtree(targets).query(ends, "dwithin", gap)
    return np.concatenate([barriers, shapely.shortest_line(ends[end], targets[target])])


def cut_along(land: shapely.Geometry, lines: np.ndarray, width: float) -> shapely.Geometry:
    """Cut slits of the given width into the land."""
    return land.difference(shapely.union_all(shapely.buffer(lines, width / 2, quad_segs=2)))


def resolve(land: shapely.Geometry, size: float, slit: float) -> shapely.MultiPolygon:
    """Open the land by a disc of diameter `size`, which removes necks and joins nothing.

    The disc would bulge into a neck, so a `slit` is first cut across each of its mouths.
    """
    solid, radius = without_specks(land, size), 0.499 * size
    core = _offset(solid, -radius)
    if not core.is_empty:
        solid = cut_along(solid, _mouth_chords(solid, core, size), slit)
    # The mitre can overshoot, and an opening may only remove land.
    return without_specks(_mitred(core, _SLACK * radius).intersection(solid), size)


def without_specks(shape: shapely.Geometry, size: float) -> shapely.MultiPolygon:
    """Drop small parts, and fill small holes unless the way around them is long."""
    parts = []
    for part in polygon_parts(shape):
        holes = [
            hole
            for hole in part.interiors
            if hole.length > _SHORT_WAY * size
            or shapely.Polygon(hole).area > _MIN_HOLE_AREA * size**2
        ]
        parts.append(shapely.Polygon(part.exterior, holes))
    return shapely.MultiPolygon([part for part in parts if part.area >= _MIN_PART_AREA * size**2])


def arc_length(ring: Floats) -> Floats:
    """The length of a path up to each of its points."""
    return np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(ring, axis=0), axis=1))])


def dense_rings(shape: shapely.Geometry, step: float) -> list[Floats]:
    """The rings of the polygons, with points at most `step` apart."""
    rings = shapely.segmentize(shapely.get_rings(polygon_parts(shape)), step)
    return [shapely.get_coordinates(ring) for ring in rings]


def way_around(rings: list[Floats], first: Ints, second: Ints) -> Floats:
    """The distance along a ring between points, numbered through all rings; inf between rings."""
    arcs = [arc_length(ring) for ring in rings]
    owner, along = np.repeat(np.arange(len(rings)), list(map(len, rings))), np.concatenate(arcs)
    one_way = np.abs(along[first] - along[second])
    other_way = np.array([arc[-1] for arc in arcs])[owner[first]] - one_way
    return np.where(owner[first] == owner[second], np.minimum(one_way, other_way), np.inf)


def _mouth_chords(land: shapely.Geometry, core: shapely.Geometry, size: float) -> np.ndarray:
    """Lines across the land where a disc that rolls along the shore has to leave it.

    The disc's centre runs around `core`. At a mouth, its point of contact jumps to another shore,
    or far along the same one.
    """
    shores, paths = dense_rings(land, size / 20), dense_rings(core, size / 20)
    points = np.concatenate(shores)
    contacts = list(map(KDTree(points).query, paths))
    pairs = np.concatenate([np.column_stack([at[:-1], at[1:]]) for _, at in contacts])
    chords = points[pairs[way_around(shores, *pairs.T) > _SHORT_WAY * size]]
    return shapely.linestrings(chords[shapely.contains_xy(land, *chords.mean(axis=1).T)])


def _offset(shape: shapely.Geometry, radius: float) -> shapely.Geometry:
    """A dilation by a disc, or an erosion if the radius is negative."""
    tolerance = abs(radius) / 50
    # A short first step swallows the fine detail, on which a long one would be slow.
    near = shape.simplify(tolerance).buffer(radius / 5, quad_segs=2).simplify(tolerance)
    return near.buffer(radius * 4 / 5, quad_segs=4).simplify(tolerance / 2)


def _mitred(shape: shapely.Geometry, radius: float) -> shapely.Geometry:
    """As `_offset`, but corners stay corners."""
    offset = shape.buffer(radius, join_style="mitre", mitre_limit=4)
    return shapely.make_valid(offset, method="structure", keep_collapsed=False)
