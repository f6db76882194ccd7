"""From a published outline to rings of evenly spaced points that mesh well."""

from bisect import bisect, insort

import numpy as np
import shapely

from femchemo._base.arrays import Floats
from femchemo._base.errors import ComputationError
from femchemo._formats.maps.parts import polygon_parts
from femchemo._places.outlines.sizing import Size

# Lengths are in units of the local size, areas in its square.
_MIN_PART, _MIN_HOLE = 2.0, 0.4
_MIN_EDGE, _MIN_NECK, _MIN_GAP = 0.65, 0.6, 0.1
_CORNER_SPACING = 0.8
_CORNER_TURN = np.radians(20)  # a sharper turn is a corner to keep
_MIN_ANGLE = np.radians(36)  # a sharper corner is blunted
_GRADING = 0.3


def resolve(shape: shapely.Geometry, size: float) -> shapely.MultiPolygon:
    """Close the gaps and open the necks that are narrower than `size`; drop tiny parts."""

    def there_and_back(shape: shapely.Geometry, radius: float) -> shapely.Geometry:
        # A short first step swallows the fine detail, on which a long one would be slow.
        there = shape.buffer(radius / 5, quad_segs=2).simplify(size / 100, preserve_topology=False)
        there = there.buffer(radius * 4 / 5, quad_segs=4).simplify(size / 200)
        return there.buffer(-radius, join_style="mitre", mitre_limit=4)

    shape = shapely.make_valid(
        shape.simplify(size / 50, preserve_topology=False), method="structure"
    )
    # The mitre restores corners, but can overshoot: closing may only add, opening only remove.
    closed = _without_specks(there_and_back(shape, 0.499 * size).union(shape), size)
    return _without_specks(there_and_back(closed, -0.499 * size).intersection(closed), size)


def _without_specks(shape: shapely.Geometry, size: float) -> shapely.MultiPolygon:
    parts = []
    for part in polygon_parts(shape):
        holes = [h for h in part.interiors if shapely.Polygon(h).area > _MIN_HOLE * size**2]
        parts.append(shapely.Polygon(part.exterior, holes))
    return shapely.MultiPolygon([part for part in parts if part.area >= _MIN_PART * size**2])


def even_rings(shape: shapely.Geometry, finest: float, size: Size | None) -> list[Floats]:
    """Rings with the domain on their left, spaced by `size`, or evenly by `finest`."""
    for attempt in range(20):
        outlines = shapely.get_rings(polygon_parts(shapely.orient_polygons(shape)))
        dense = [shapely.get_coordinates(r) for r in shapely.segmentize(outlines, finest / 2)]
        if size is None:
            spacings = [np.full(len(ring), finest) for ring in dense]
        else:
            spacings = _graded_spacings(dense, finest, size)
        resampled = [_tidy(_resample(*pair)) for pair in zip(dense, spacings, strict=True)]
        rings = [
            ring
            for ring, outline in zip(resampled, outlines, strict=True)
            if len(ring) > 2 and shapely.is_ccw(shapely.linearrings(ring[:, :2])) == outline.is_ccw
        ]
        pinches = _pinches(rings) if rings else np.empty((0, 3))
        if not len(pinches):
            return [ring[:, :2] for ring in rings]
        radii = pinches[:, 2] * (0.6 + 0.05 * attempt)
        patches = shapely.buffer(shapely.points(pinches[:, :2]), radii, quad_segs=4)
        shape = _without_specks(shapely.union_all([shape, *patches]), finest)
    raise ComputationError("The outline cannot be simplified at this size. Try another mesh.size.")


def _arc_length(ring: Floats) -> Floats:
    return np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(ring, axis=0), axis=1))])


def _graded_spacings(rings: list[Floats], finest: float, size: Size) -> list[Floats]:
    """The size along each ring, lowered where the domain or a gap in it is narrower."""
    from scipy.spatial import Delaunay

    points, arcs = np.concatenate(rings), [_arc_length(ring) for ring in rings]
    owner = np.repeat(np.arange(len(rings)), list(map(len, rings)))
    along, around = np.concatenate(arcs), np.array([arc[-1] for arc in arcs])[owner]
    starts, second = Delaunay(
        points - points.mean(axis=0), qhull_options="QJ"
    ).vertex_neighbor_vertices
    first = np.repeat(np.arange(len(points)), np.diff(starts))
    direct = np.linalg.norm(points[first] - points[second], axis=1)
    detour = np.abs(along[first] - along[second])
    detour = np.minimum(detour, around[first] - detour)
    across = (owner[first] != owner[second]) | (detour > 4 * direct + finest / 10)
    width = around / 8
    np.minimum.at(width, first[across], direct[across])
    wanted = np.minimum(size(points), np.maximum(width, finest))

    spacings = []
    for number, arc in enumerate(arcs):
        # Three laps, so that the limit on the slope also holds across the ring's start.
        values = np.tile(wanted[owner == number], 3)
        rise = _GRADING * np.concatenate([arc + lap * arc[-1] for lap in range(3)])
        ahead = np.minimum.accumulate(values - rise) + rise
        behind = np.minimum.accumulate((values + rise)[::-1])[::-1] - rise
        spacings.append(np.minimum(ahead, behind)[len(arc) : 2 * len(arc)])
    return spacings


def _resample(ring: Floats, spacing: Floats) -> Floats:
    """Rows of x, y and spacing, at the ring's corners and evenly between them."""
    steps = np.diff(_arc_length(ring)) * 2 / (spacing[1:] + spacing[:-1])
    arc = np.concatenate([[0], np.cumsum(steps)])
    lap = arc[-1]

    def at(places: Floats) -> Floats:
        return np.column_stack([np.interp(places % lap, arc, v) for v in (*ring.T, spacing)])

    turns = np.abs(np.pi - _angles(at(arc - 0.5), ring, at(arc + 0.5)))[:-1]
    corners: list[float] = []
    for vertex in np.argsort(-turns.round(9), kind="stable")[
        : max(1, (turns > _CORNER_TURN).sum())
    ]:
        place = bisect(corners, arc[vertex])
        beside = [corners[place - 1], corners[place % len(corners)]] if corners else []
        gaps = [abs(arc[vertex] - corner) for corner in beside]
        if all(_CORNER_SPACING <= gap <= lap - _CORNER_SPACING for gap in gaps):
            insort(corners, arc[vertex])
    stretches = zip(corners, [*corners[1:], corners[0] + lap], strict=True)
    places = [np.linspace(a, b, max(1, round(b - a)), endpoint=False) for a, b in stretches]
    return at(np.concatenate(places))


def _angles(before: Floats, here: Floats, after: Floats) -> Floats:
    """The angle on the left of a path, from 0 to 2 pi."""
    (ax, ay), (bx, by) = ((ends[:, :2] - here[:, :2]).T for ends in (after, before))
    return np.arctan2(ax * by - ay * bx, ax * bx + ay * by) % (2 * np.pi)


def _tidy(ring: Floats) -> Floats:
    """Merge the ends of short edges, and cut off sharp corners."""
    while len(ring) > 2:
        after = np.roll(ring, -1, axis=0)
        lengths = np.linalg.norm((after - ring)[:, :2], axis=1) / ring[:, 2]
        angles = _angles(np.roll(ring, 1, axis=0), ring, after)
        if lengths.min() < _MIN_EDGE:
            short = lengths.argmin()
            ring[short] = (ring[short] + after[short]) / 2
            ring = np.delete(ring, (short + 1) % len(ring), axis=0)
        elif angles.min() < _MIN_ANGLE:
            ring = np.delete(ring, angles.argmin(), axis=0)
        else:
            break
    return ring


def _pinches(rings: list[Floats]) -> Floats:
    """Rows of x, y and spacing where the rings cross, nearly touch, or leave a thin neck."""
    points = np.concatenate(rings)
    starts = np.cumsum([0, *map(len, rings)])
    following = np.arange(1, len(points) + 1)
    following[starts[1:] - 1] = starts[:-1]
    ends = points[following]
    edges = shapely.linestrings(np.stack([points, ends], axis=1)[..., :2])
    tree = shapely.STRtree(edges)

    one, other = tree.query(edges, "intersects")
    crossing = (one < other) & (following[one] != other) & (following[other] != one)
    crossings = shapely.centroid(shapely.intersection(edges[one[crossing]], edges[other[crossing]]))
    crossed = np.column_stack([shapely.get_coordinates(crossings), points[one[crossing], 2]])

    vertices = shapely.points(points[:, :2])
    vertex, edge = tree.query(vertices, "dwithin", _MIN_NECK * points[:, 2])
    apart = (vertex != edge) & (vertex != following[edge])
    vertex, edge = vertex[apart], edge[apart]
    links = shapely.shortest_line(vertices[vertex], edges[edge])
    inward = _angles(points[vertex], points[edge], ends[edge]) < np.pi
    # The two sides of a corner come close too.
    corner = (following[vertex] == edge) | (following[following[edge]] == vertex)
    tight = (inward & ~corner) | (shapely.length(links) < _MIN_GAP * points[vertex, 2])
    middles = shapely.get_coordinates(shapely.centroid(links[tight]))
    return np.vstack([crossed, np.column_stack([middles, points[vertex[tight], 2]])])
