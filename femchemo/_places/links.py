"""Links from a map of lines, such as bridges, tunnels and metro lines."""

from typing import Any

import numpy as np
import shapely

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError, blamed_on
from femchemo._formats.maps.features import Features, features_on
from femchemo._formats.maps.parts import LINES, polygon_parts
from femchemo._formats.maps.units import length_unit
from femchemo._formats.source import Source
from femchemo._mesh.links import Links
from femchemo._mesh.locate import Locator
from femchemo._mesh.plain import PlainMesh

# An end may miss the land by the lesser of these fractions of its line and of the mesh's diagonal.
_MISS_OF_LINE, _MISS_OF_DIAGONAL = 0.25, 0.02
_MAX_WIDTH = 0.25  # of the square root of the area; more is likely to be in another unit
_INSIDE = 1e-6  # of the way to its cell's centre, so that an end on a shore belongs to one bank


def add_links(mesh: PlainMesh, source: Source, width: float | str) -> None:
    """Join the two ends of each line. `width` is a number, or the name of a column."""
    with blamed_on("mesh.links"):
        if mesh.dimension != 2 or mesh.points.shape[1] != 2:
            raise InputError(
                "a link is a strip of some width, and needs a flat mesh of triangles. On streets, "
                "add its line to the streets instead."
            )
        features = features_on(mesh, source, LINES, [width] if isinstance(width, str) else [])
        shore, rows = _Shore(mesh), []
        for row, across in enumerate(_widths(mesh, features, width)):
            with blamed_on(f"row {features.table.rows[row] + 1} of {features.label}"):
                rows += [(shore.ends(line), line.length, across) for line in _lines(features, row)]
    mesh.links += Links(*map(np.array, zip(*rows, strict=True)))
    parts = mesh.component.max() + 1
    mesh.note(f"mesh.links: {len(rows)} link(s) from {features.label}, leaving {parts} part(s).")


def _widths(mesh: PlainMesh, features: Features, width: float | str) -> Floats:
    by_row, widest = isinstance(width, str), _MAX_WIDTH * np.sqrt(mesh.measure)
    widths = features.table.numbers(str(width)) if by_row else np.full(len(features.shapes), width)
    for row in np.flatnonzero(~((widths > 0) & (widths <= widest))):
        place = f"row {features.table.rows[row] + 1} of " * by_row + features.label
        found = "no width" if np.isnan(widths[row]) else f"the width {widths[row]:g}"
        unit = length_unit(mesh.crs) or "the mesh's unit"
        raise InputError(
            f"{place} has {found}. Give a positive one in {unit}, of at most {widest:.2g}."
        )
    return widths.astype(np.float64)


def _lines(features: Features, row: int) -> np.ndarray:
    """The pieces of a feature are joined where they meet, and each that remains is a link."""
    shape = features.shapes[row]
    if shape is not None and shape.is_empty:
        raise InputError("it lies far from the mesh. Correct it, or leave it out with select.")
    if shape is None or shapely.get_dimensions(shape) != LINES:
        raise InputError("it is not a line. Draw one between the two places, or remove the row.")
    lines = shapely.get_parts(shapely.line_merge(shape))
    if not len(lines) or shapely.is_closed(lines).any():
        raise InputError("it ends where it begins. Split a ring into a line for each link.")
    return lines


class _Shore:
    """Puts the ends of lines on a mesh, whose shore may be simpler than that of the true land."""

    def __init__(self, mesh: PlainMesh) -> None:
        self.mesh, self.locator, self.diagonal = mesh, Locator(mesh), mesh.diagonal
        self.land = mesh.outline and shapely.make_valid(shapely.from_wkb(mesh.outline))

    def ends(self, line: Any) -> Floats:
        allowed = min(_MISS_OF_LINE * line.length, _MISS_OF_DIAGONAL * self.diagonal)
        return np.array([self._placed(end, allowed) for end in np.array(line.coords)[[0, -1]]])

    def _placed(self, end: Floats, allowed: float) -> Floats:
        found = self.locator.locate(end[None], np.inf)
        off_mesh, size = found.distance[0], 2 * self.locator.radii[found.cell[0]]
        miss = self.land.distance(shapely.Point(end)) if self.land else off_mesh
        if miss > allowed + (0 if self.land else size / 4):
            raise InputError(
                f"its end at x = {end[0]:.5g}, y = {end[1]:.5g} lies {miss:.3g} "
                f"{length_unit(self.mesh.crs) or 'units'} off the mesh. Extend the line to the "
                "land, check its crs, or leave it out with select."
            )
        if self.land:
            return self._on_own_bank(_nearest(self.land, end), off_mesh + miss + 1.5 * size, size)
        return end

    def _on_own_bank(self, end: Floats, reach: float, size: float) -> Floats:
        """Move a point of the true land into the cells of its own bank.

        These are the cells whose centres it can reach by land, within the distance `reach`. A point
        near the shore keeps its distance from it, on which the resistance of its mouth depends.
        """
        mesh, point = self.mesh, shapely.Point(end)
        bank = min(polygon_parts(point.buffer(reach).intersection(self.land)), key=point.distance)
        cells = np.array(self.locator.tree.query_ball_point(end, reach), dtype=np.int64)
        cells = cells[shapely.intersects_xy(bank, *self.locator.centres[cells].T)]
        if not len(cells):
            raise InputError(
                f"its end at x = {end[0]:.5g}, y = {end[1]:.5g} lies on land that is too small for "
                "the mesh. Lower mesh.size, or draw the line on to larger land."
            )
        facets = mesh.outer_facets[np.isin(mesh.outer_facets, mesh.cells[cells]).all(axis=1)]
        if len(facets) and point.distance(bank.boundary) < size:
            foot = _nearest(bank.boundary, end)
            shift = _nearest(shapely.multilinestrings(mesh.points[facets]), foot) - foot
            end = end + shift * (np.linalg.norm(shift) < size / 2)
        triangles = shapely.polygons(mesh.points[mesh.cells[cells]])
        home = shapely.distance(triangles, shapely.Point(end)).argmin()
        end = _nearest(triangles[home], end)
        return end + _INSIDE * (self.locator.centres[cells[home]] - end)


def _nearest(shape: Any, point: Floats) -> Floats:
    return shapely.get_coordinates(shapely.shortest_line(shape, shapely.Point(point)))[0]
