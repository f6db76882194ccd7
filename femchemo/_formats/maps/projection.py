"""The one way into a mesh's coordinates: cut to its surroundings first, then project.

A local map has no place for the far side of the Earth, and a polygon that reaches there would
turn inside out.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError
from femchemo._formats.maps.crs import GEOD, LONLAT, parse_crs, reproject
from femchemo._formats.maps.date_line import cut_to, unbroken
from femchemo._formats.maps.parts import LINES, POLYGONS, polygon_parts, repaired

REACH_KM = 2000  # around a domain; local maps hold this far
_EARTH_RADIUS = 6_371_000
_METRES_PER_DEGREE = np.radians(_EARTH_RADIUS)
# An edge that is straight in one system is curved in another, so edges are cut into pieces:
_PIECES_ACROSS = 200  # at least this many across a file
_SAG = 1e-6  # and short enough to stray from the curve by this share of the domain's width
# Rounding puts points on the rim of an oval world map just beyond it. They are moved back so far:
_INWARDS = (1e-9, 1e-6, 1e-3)


@dataclass(frozen=True)
class Surroundings:
    crs: Any
    window: tuple[float, ...]  # west, south, east, north; it may pass 180 degrees
    piece: float  # the longest piece of an edge, in metres

    @staticmethod
    def of(crs: Any, extent: Floats) -> "Surroundings":
        grid = grid_over(extent, 9).reshape(-1, 2)
        lonlat = reproject(grid, crs, LONLAT)
        if not np.isfinite(centre := lonlat[len(grid) // 2]).all():
            raise InputError("The mesh does not lie on Earth in its CRS. Check mesh.crs.")
        lon, lat = lonlat[np.isfinite(lonlat).all(axis=1)].T
        reach = 1000 * REACH_KM / _METRES_PER_DEGREE
        south, north = max(lat.min() - reach, -90), min(lat.max() + reach, 90)
        half = np.abs((lon - centre[0] + 180) % 360 - 180).max()
        half += reach / np.cos(np.radians(min(max(-south, north), 89)))
        if half > 170:  # all around a pole, but short of the far side
            half, short = 180, -centre[1] / 2
            south, north = (max(south, short), north) if short < 0 else (south, min(north, short))
        width = np.linalg.norm(extent[1] - extent[0]) * metres_per_unit(crs)
        piece = max(np.sqrt(8 * _EARTH_RADIUS * _SAG * width), 100)
        return Surroundings(crs, (centre[0] - half, south, centre[0] + half, north), piece)

    def bring(self, shapes: np.ndarray, crs: Any) -> tuple[np.ndarray, Floats]:
        """The shapes on this map, and the share of each one's area that was kept.

        Lines and polygons beyond the surroundings become empty. A point that has no place on
        the map lies at infinity.
        """
        shapes, kept = shapes.copy(), np.ones(len(shapes))
        rows = np.flatnonzero(shapely.get_dimensions(shapes) >= LINES)
        near = np.ones(len(shapes), dtype=bool)
        if len(rows):
            shapes[rows] = whole = mended(shapes[rows], crs)
            coarse = _span(whole) / _PIECES_ACROSS
            fine = min(coarse, self.piece / metres_per_unit(crs))
            inside, touching = self._relation(_lonlat(whole, crs, coarse))
            shapes[rows[inside]] = _in_pieces(whole[inside], fine)
            shapes[rows[~touching]], near[rows[~inside]] = shapely.Polygon(), False
            cut = rows[touching & ~inside]
            for row, shape in zip(cut, _lonlat(shapes[cut], crs, fine), strict=True):
                shapes[row], kept[row] = self._cut(shape)
        shapes[near] = _projected(shapes[near], crs, self.crs)
        return shapes, kept

    def _relation(self, lonlat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which shapes lie within the window and off the date line, and which may touch it."""
        west, south, east, north = self.window
        left, bottom, right, top = shapely.bounds(lonlat).T
        left, right = left + 360 * np.c_[[-1, 0, 1]], right + 360 * np.c_[[-1, 0, 1]]
        inside = ((west < left) & (right < east)).any(axis=0) & (south < bottom) & (top < north)
        apart = ((right < west) | (east < left)).all(axis=0) | (top < south) | (north < bottom)
        return inside & ~apart, ~apart

    def _cut(self, whole: Any) -> tuple[Any, float]:
        if not np.isfinite(shapely.get_coordinates(whole)).all():
            raise InputError("A shape reaches beyond the edge of its own map. Clip it in a GIS.")
        step = self.piece / _METRES_PER_DEGREE
        part = shapely.segmentize(cut_to(whole, self.window), step)
        is_area = shapely.get_dimensions(part) == POLYGONS and part.area > 0
        share = _area_on_earth(part) / _area_on_earth(whole) if is_area else 1.0
        return _projected(part, LONLAT, self.crs), share


def grid_over(extent: Floats, count: int) -> Floats:
    """Rows of rows of points, from one corner to the other."""
    return np.stack(np.meshgrid(*np.linspace(extent[0], extent[1], count).T), axis=-1)


def onto_own_map(shapes: np.ndarray, crs: Any, local: Any) -> np.ndarray | None:
    """An outline on the `local` map that is centred on it; None if it does not fit there."""
    shapes = mended(shapes, crs)
    step = _span(shapes) / _PIECES_ACROSS
    lon, lat = reproject([0, 0], local, LONLAT)
    far_side = shapely.points([(lon + turn, -lat) for turn in (-180, 180)])
    if shapely.dwithin(_lonlat(shapes, crs, step)[:, None], far_side, 1).any():
        return None
    projected = _projected(_in_pieces(shapes, step), crs, local)
    return projected if np.isfinite(shapely.get_coordinates(projected)).all() else None


def mended(shapes: np.ndarray, crs: Any) -> np.ndarray:
    """Repair shapes before their edges are cut up, which would drop the lobes of a bowtie."""
    return repaired(unbroken(shapes) if parse_crs(crs).is_geographic else shapes)


def metres_per_unit(crs: Any) -> float:
    parsed = parse_crs(crs)
    factor = parsed.axis_info[0].unit_conversion_factor  # to metres, or to radians
    return float(factor * (_EARTH_RADIUS if parsed.is_geographic else 1))


def _span(shapes: np.ndarray) -> float:
    return float(np.ptp(shapely.total_bounds(shapes).reshape(2, 2), axis=0).max()) or 1.0


def _in_pieces(shapes: np.ndarray, step: float) -> np.ndarray:
    long, shapes = shapely.length(shapes) > 0, shapes.copy()
    shapes[long] = shapely.segmentize(shapes[long], step)
    return shapes


def _lonlat(shapes: np.ndarray, crs: Any, step: float) -> np.ndarray:
    def on_earth(points: Floats) -> Floats:
        lonlat = reproject(points, crs, LONLAT)
        for shrinking in _INWARDS:
            off = ~np.isfinite(lonlat).all(axis=1)
            lonlat[off] = reproject(points[off] * (1 - shrinking), crs, LONLAT)
        return lonlat

    return unbroken(shapely.transform(_in_pieces(shapes, step), on_earth), dense=True)


def _projected(shapes: Any, source: Any, target: Any) -> Any:
    return shapely.transform(shapes, lambda points: reproject(points, source, target))


def _area_on_earth(shape: Any) -> float:
    """On a cylindrical equal-area map, which also holds more than half of the Earth."""
    eccentricity = np.sqrt(GEOD.es)

    def equal_area(points: Floats) -> Floats:
        sine = eccentricity * np.sin(np.radians(points[:, 1]))
        return np.column_stack([points[:, 0], sine / (1 - sine**2) + np.arctanh(sine)])

    return float(shapely.area(shapely.transform(polygon_parts(shape), equal_area)).sum())
