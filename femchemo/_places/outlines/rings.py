"""From the land that a mesh can resolve to rings of evenly spaced points that mesh well."""

from bisect import bisect, insort
from dataclasses import dataclass

import numpy as np
import shapely

from femchemo._base.arrays import Floats
from femchemo._base.errors import ComputationError
from femchemo._formats.maps.parts import polygon_parts
from femchemo._places.outlines.conflicts import cuts_at_conflicts
from femchemo._places.outlines.land import arc_length, dense_rings, way_around, without_specks
from femchemo._places.outlines.sizing import Size

# Lengths are in units of the local size.
_MIN_EDGE = 0.65
_CORNER_SPACING = 0.8
_CORNER_TURN = np.radians(20)  # a sharper turn is a corner to keep
_MIN_ANGLE = np.radians(36)  # a sharper corner is blunted
_GRADING = 0.3
_MAX_ROUNDS = 40
_MARGIN_PER_ROUND = 0.01  # by which water is widened where its shores still collide


@dataclass(frozen=True)
class Shore:
    """A ring with the land on its left, and the vertices that stand for it in the mesh."""

    ring: shapely.LinearRing
    vertices: Floats
    arcs: Floats  # the arc length along `ring` at each vertex

    def beside(self, edge: int) -> Floats:
        """Points of the ring along the stretch that an edge stands for."""
        start, stop = self.arcs[edge], self.arcs[(edge + 1) % len(self.arcs)]
        arcs = np.linspace(start, start + (stop - start) % self.ring.length, 50) % self.ring.length
        return shapely.get_coordinates(shapely.line_interpolate_point(self.ring, arcs))


def even_shores(
    body: shapely.Geometry, finest: float, size: Size | None, clearance: float
) -> tuple[shapely.Geometry, list[Shore]]:
    """Resample the rings of `body` by `size`, or evenly by `finest`, and keep them apart.

    Returns what is left of the body once no shores are within `clearance`, and its shores.
    """
    for attempt in range(1, _MAX_ROUNDS + 1):
        if body.is_empty:
            return body, []
        body = shapely.orient_polygons(body)
        outlines, dense = shapely.get_rings(polygon_parts(body)), dense_rings(body, finest / 2)
        if size is None:
            spacings = [np.full(len(ring), finest) for ring in dense]
        else:
            spacings = _graded_spacings(dense, finest, size)
        rings = [_tidy(_resample(*pair)) for pair in zip(dense, spacings, strict=True)]
        pairs = list(zip(outlines, rings, strict=True))
        if vanished := [shapely.Polygon(outline) for outline, ring in pairs if len(ring) < 3]:
            body = body.symmetric_difference(shapely.union_all(vanished))
            continue
        flipped = [shapely.LinearRing(r[:, :2]).is_ccw != outline.is_ccw for outline, r in pairs]
        cuts = cuts_at_conflicts(rings, flipped, clearance, _MARGIN_PER_ROUND * attempt)
        if not len(cuts):
            return body, [Shore(outline, r[:, :2], r[:, 3]) for outline, r in pairs]
        body = without_specks(body.difference(shapely.union_all(cuts)), finest)
    raise ComputationError("The outline cannot be simplified at this size. Try another mesh.size.")


def _graded_spacings(rings: list[Floats], finest: float, size: Size) -> list[Floats]:
    """The size along each ring, lowered where the land, which is on the left, is narrower."""
    from scipy.spatial import Delaunay

    points, arcs = np.concatenate(rings), [arc_length(ring) for ring in rings]
    owner = np.repeat(np.arange(len(rings)), list(map(len, rings)))
    starts, second = Delaunay(
        points - points.mean(axis=0), qhull_options="QJ"
    ).vertex_neighbor_vertices
    first = np.repeat(np.arange(len(points)), np.diff(starts))
    direct = np.linalg.norm(points[first] - points[second], axis=1)
    across = way_around(rings, first, second) > 4 * direct + finest / 10
    before = np.concatenate([np.vstack([ring[-2], ring[:-1]]) for ring in rings])[first]
    after = np.concatenate([np.vstack([ring[1:], ring[1]]) for ring in rings])[first]
    across &= _angles(points[second], points[first], after) < _angles(before, points[first], after)
    width = np.array([arc[-1] for arc in arcs])[owner] / 8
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
    """Place vertices at the ring's corners and evenly between them.

    A row has x, y, the spacing, the arc length, and how far the ring turns left within half a step.
    """
    length = arc_length(ring)
    steps = np.diff(length) * 2 / (spacing[1:] + spacing[:-1])
    arc = np.concatenate([[0], np.cumsum(steps)])
    lap = arc[-1]

    def at(places: Floats) -> Floats:
        return np.column_stack(
            [np.interp(places % lap, arc, v) for v in (*ring.T, spacing, length)]
        )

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
    places = np.concatenate(
        [np.linspace(a, b, max(1, round(b - a)), endpoint=False) for a, b in stretches]
    )
    bends = np.pi - _angles(np.roll(ring[:-1], 1, axis=0), ring[:-1], ring[1:])
    heading = np.cumsum(bends)
    laps, rest = np.divmod([places - 0.5, places + 0.5], lap)
    before, after = laps * heading[-1] + heading[np.searchsorted(arc[:-1], rest, "right") - 1]
    return np.column_stack([at(places), after - before])


def _angles(before: Floats, here: Floats, after: Floats) -> Floats:
    """The angle on the left of a path, from 0 to 2 pi."""
    (ax, ay), (bx, by) = ((ends[:, :2] - here[:, :2]).T for ends in (after, before))
    return np.arctan2(ax * by - ay * bx, ax * bx + ay * by) % (2 * np.pi)


def _tidy(ring: Floats) -> Floats:
    """Collapse short edges, and cut off sharp corners."""
    while len(ring) > 2:
        after = np.roll(ring, -1, axis=0)
        lengths = np.linalg.norm((after - ring)[:, :2], axis=1) / ring[:, 2]
        angles = _angles(np.roll(ring, 1, axis=0), ring, after)
        # Where the banks cross at the head of an inlet, it only looks like a sharp corner.
        angles[ring[:, 4] < -np.pi / 2] = 2 * np.pi
        if lengths.min() < _MIN_EDGE:
            short = lengths.argmin()
            # The end with the gentler turn goes. Their midpoint could lie on another bank.
            ends = np.array([short, (short + 1) % len(ring)])
            ring = np.delete(ring, ends[np.abs(ring[ends, 4]).argmin()], axis=0)
        elif angles.min() < _MIN_ANGLE:
            ring = np.delete(ring, angles.argmin(), axis=0)
        else:
            break
    return ring
