"""Where resampled shores cannot be meshed, and the land to cut away there.

Land is only ever removed, so banks never join. What is cut through becomes a link.
"""

import numpy as np
import shapely

from femchemo._base.arrays import Floats

# In units of the local size.
_MIN_NECK = 0.6
_OVERCUT = 0.3  # a cut reaches so far past the resampled shore, to reach the true one


def cuts_at_conflicts(
    rings: list[Floats], flipped: list[bool], clearance: float, margin: float
) -> np.ndarray:
    """Polygons that widen the water where shores collide, or else cut through thin necks.

    `rings` have rows of x, y and the local size. Shores collide if they come within `clearance`,
    or if the two sides of a thin hole changed places, which `flipped` tells for each ring. The
    water is widened by `margin` times the local size.
    """
    rows, counts = np.concatenate(rings), list(map(len, rings))
    points, sizes = rows[:, :2], rows[:, 2]
    starts = np.cumsum([0, *counts])
    following = np.arange(1, len(points) + 1)
    following[starts[1:] - 1] = starts[:-1]
    segments = np.stack([points, points[following]], axis=1)
    tree = shapely.STRtree(shapely.linestrings(segments))

    one, other = tree.query(tree.geometries, "dwithin", clearance)
    adjacent = (following[one] == other) | (following[other] == one)
    colliding = (one < other) & ~adjacent | (one == other) & np.repeat(flipped, counts)[one]
    if colliding.any():
        one, other = one[colliding], other[colliding]
        hulls = shapely.convex_hull(
            shapely.multipoints(np.hstack([segments[one], segments[other]]))
        )
        return shapely.buffer(hulls, clearance + margin * sizes[one], quad_segs=1)

    vertices = shapely.points(points)
    vertex, edge = tree.query(vertices, "dwithin", _MIN_NECK * sizes)
    # The two sides of a corner come close too.
    onwards = np.column_stack([edge, following[edge], following[following[edge]]])
    apart = (onwards != vertex[:, None]).all(axis=1) & (following[vertex] != edge)
    vertex, edge = vertex[apart], edge[apart]
    lines = shapely.shortest_line(vertices[vertex], tree.geometries[edge])
    ends = shapely.get_coordinates(lines).reshape(-1, 2, 2)
    across = np.diff(ends, axis=1) / shapely.length(lines)[:, None, None]
    cuts = shapely.linestrings(
        ends + across * sizes[vertex, None, None] * [[-_OVERCUT], [_OVERCUT]]
    )
    on_land = shapely.contains_xy(enclosed_by(rings), *ends.mean(axis=1).T)
    return shapely.buffer(cuts[on_land], 1.5 * clearance, quad_segs=1)


def enclosed_by(rings: list[Floats]) -> shapely.Geometry:
    """The polygons between rings that do not cross one another."""
    return shapely.build_area(
        shapely.MultiLineString([shapely.LinearRing(r[:, :2]) for r in rings])
    )
