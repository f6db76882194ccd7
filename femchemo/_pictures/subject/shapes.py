"""The surfaces that each style shows. PyVista's filters need no OpenGL."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyvista as pv

from femchemo._base.arrays import Bools, Floats, Ints, in_space
from femchemo._mesh.topology import facets_among, occurs_once, outer_facets
from femchemo._pictures.subject.colours import Scale
from femchemo._pictures.subject.cuts import crossed, plane_distances
from femchemo._pictures.subject.subject import Quantity, Subject, lifted
from femchemo._pictures.subject.view import basis_of

VALUES = "values"
_CELL_TYPES = {2: pv.CellType.LINE, 3: pv.CellType.TRIANGLE, 4: pv.CellType.TETRA}
_VOXELS = 72**3
_ORIGIN, _DISTANCE = "origin", "distance"


def as_grid(points: Floats, cells: Ints) -> pv.UnstructuredGrid:
    cells = cells.copy()
    if cells.shape[1] == 4:
        # VTK takes a tetrahedron's volume and outside from the order of its corners.
        for part in np.array_split(cells, 1 + len(cells) // 200_000):
            inverted = _inverted(points, part)
            part[inverted, :2] = part[inverted, 1::-1]
    return _grid(in_space(points).copy(), cells)


def segments(ends: Floats) -> pv.PolyData:
    return sheet(ends, np.arange(len(ends)).reshape(-1, 2))


def cells_of(shape: pv.PolyData) -> np.ndarray:
    if shape.n_lines:
        return shape.lines.reshape(-1, 3)[:, 1:]
    return shape.faces.reshape(-1, 4)[:, 1:]


def rim_of(cells: Ints) -> Ints:
    """The segments along which a relief has walls: its boundary, or all of its streets."""
    return cells if cells.shape[1] == 2 else outer_facets(cells)


class Shapes:
    """Of one mesh. `at` gives those of the mesh on which a frame lies."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self.solid = subject.is_solid
        self._latest = self

    def at(self, frame: int) -> "Shapes":
        if (subject := self.subject.at(frame)) is not self._latest.subject:
            self._latest = Shapes(subject)
        return self._latest

    def revise(self, **changes: Any) -> None:
        """Take other planes or levels, and keep what depends on the mesh alone."""
        self.subject = replace(self.subject, **changes)
        vars(self).pop("_planes", None)

    def relief(self, quantity: Quantity, frame: int) -> tuple[pv.PolyData, pv.PolyData]:
        """The raised surface, and the walls on which it stands."""
        subject, values = self.subject, self.values(quantity, frame)
        heights = subject.heights(quantity, frame)
        assert quantity.scale and heights is not None
        top = sheet(lifted(subject.points, heights), subject.cells)
        top.point_data[VALUES] = values
        nodes, (a, b) = self._rim
        count, feet = len(nodes), subject.points[nodes]
        walls = sheet(
            np.vstack([lifted(feet, heights[nodes]), lifted(feet, subject.ground)]),
            np.hstack([[a, b, b + count], [a, b + count, a + count]]).T,
        )
        walls.point_data[VALUES] = np.append(values[nodes], np.full(count, quantity.scale.low))
        return top, walls

    def coloured(self, quantity: Quantity, frame: int) -> list[pv.PolyData]:
        """The surfaces that carry the values: one, or one for each of the `bands`."""
        subject = self.subject
        values = self.values(quantity, frame)
        if subject.style == "isosurface" and quantity.scale:
            return [self._isosurface(values, *band) for band in self.bands(quantity.scale)]
        if subject.style == "slices":
            return [_joined(self._sections(values))]
        shape = self._skin.copy(deep=False)
        data = shape.cell_data if subject.on_cells else shape.point_data
        data[VALUES] = values[data[_ORIGIN]] if self.solid else values
        if subject.style == "clip":
            data[_DISTANCE] = self._planes[0][_DISTANCE][data[_ORIGIN]]
            return [_joined([*self._sections(values), _clipped(shape, _DISTANCE, 0, -np.inf)])]
        return [shape]

    def bands(self, scale: Scale) -> list[tuple[float, float]]:
        """Each level, and the next one inside it or an infinity.

        An isosurface encloses the higher values, and a negative one of a difference the lower.
        """
        levels, bands = sorted(self.subject.levels_of(scale)), []
        for number, level in enumerate(levels, 1):
            inwards = -1 if self.subject.quantities[0].signed and level < 0 else 1
            bands.append((level, [-np.inf, *levels, np.inf][number + inwards]))
        return bands

    def volume(self, quantity: Quantity, frame: int) -> pv.ImageData:
        """On a regular grid, the share of the colour bar for the colour and for the opacity."""
        assert quantity.scale
        subject, image = self.subject, self._voxels.copy()
        shares = quantity.scale.share(subject.read(quantity.name, frame))
        shares = np.nan_to_num(shares, nan=0.5 * quantity.signed)
        if self._is_fine_grid:
            colour, cover = shares[np.lexsort(subject.points.T)], np.ones(1)
        else:
            colour, cover = self._sampled(shares)
        strength = np.abs(2 * colour - 1) if quantity.signed else colour
        pairs = np.column_stack([colour.ravel(), (strength * cover).ravel()])
        image.point_data[VALUES] = pairs.astype(np.float32)
        return image

    @property
    def _is_fine_grid(self) -> bool:
        return self.subject.is_box and len(self.subject.points) > _VOXELS

    @cached_property
    def _voxels(self) -> pv.ImageData:
        low, high = self.subject.bounds
        counts = np.clip((high - low) * (_VOXELS / np.prod(high - low)) ** (1 / 3), 8, 512)
        if self._is_fine_grid:
            counts = np.array([len(np.unique(x)) for x in self.subject.points.T])
        counts = counts.astype(int)
        return pv.ImageData(dimensions=counts, spacing=(high - low) / (counts - 1), origin=low)

    @cached_property
    def _cells_at_voxels(self) -> pv.UnstructuredGrid:
        """Most cells of a fine mesh lie between the planes of the voxels, and need no search."""
        points, cells, image = self.subject.points, self.subject.cells, self._voxels
        for x in ((points - image.origin) / image.spacing).T:
            after, before = np.ceil(x - 1e-3).astype(np.int16), np.floor(x + 1e-3).astype(np.int16)
            first = np.minimum.reduce([after[corners] for corners in cells.T])
            cells = cells[first <= np.maximum.reduce([before[corners] for corners in cells.T])]
        return _grid(points, cells)

    def _sampled(self, values: Floats) -> tuple[Floats, Floats]:
        """The values at the voxels, and how far each voxel counts as inside."""
        from scipy import ndimage

        image, grid = self._voxels, self._cells_at_voxels
        grid.point_data[VALUES] = values
        sampled = image.sample(grid)
        inside = sampled["vtkValidPointMask"].reshape(image.dimensions[::-1]) > 0
        # Colours go on past the boundary and the opacity fades there, or the grid would show.
        nearest = ndimage.distance_transform_edt(
            ~inside, return_distances=False, return_indices=True
        )
        colour = np.asarray(sampled[VALUES]).reshape(inside.shape)[tuple(nearest)]
        cover = np.clip(2.5 * ndimage.gaussian_filter(1.0 * inside, 1, mode="nearest") - 0.6, 0, 1)
        return colour, cover

    @cached_property
    def hull(self) -> pv.PolyData:
        if self.subject.is_box:
            box = pv.Box(quads=False)  # Its own coordinates have only single precision.
            box.points = np.where(box.points < 0, *self.subject.bounds)
            return box
        return self._walls

    @cached_property
    def floor(self) -> pv.PolyData:
        """The map under a stack of frames."""
        points, cells = np.asarray(self._walls.points), cells_of(self._walls)
        return sheet(points, cells[(points[cells, 2] == points[:, 2].min()).all(axis=1)])

    @cached_property
    def needs_hull(self) -> bool:
        """Whether the view is of the inside, and sharp edges alone do not show the domain."""
        opened = self.subject.style in ("slices", "clip", "isosurface", "volume")
        if not opened or self.subject.time_ticks:
            return False
        normals = self.hull.compute_normals(point_normals=False).cell_data["Normals"]
        return not (np.abs(normals).max(axis=1) > 0.999).all()

    @cached_property
    def outline(self) -> Floats:
        """The ends of the segments along the domain's rim and its sharp edges."""
        subject = self.subject
        if subject.is_network or subject.style in ("districts", "cutaway"):
            return np.empty((0, 3))
        if subject.is_map:
            return lifted(subject.points[rim_of(subject.cells).ravel()], subject.ground)
        if subject.time_ticks:
            return np.asarray(self.floor.points)[rim_of(cells_of(self.floor)).ravel()]
        edges = (self.hull if self.solid else self._skin).extract_feature_edges(
            feature_angle=40,
            feature_edges=self.solid,
            manifold_edges=False,
            non_manifold_edges=False,
        )
        return np.asarray(edges.points)[cells_of(edges).ravel()]

    def values(self, quantity: Quantity, frame: int) -> Floats:
        values, scale = self.subject.read(quantity.name, frame), quantity.scale
        values = np.where(np.isfinite(values), values, np.nan)
        return np.maximum(values, scale.low / 2) if scale and scale.log else values

    @cached_property
    def _rim(self) -> tuple[Ints, Ints]:
        """Its nodes, and among these the first and the second end of each segment."""
        nodes, ends = np.unique(rim_of(self.subject.cells), return_inverse=True)
        return nodes, ends.reshape(-1, 2).T

    @cached_property
    def _walls(self) -> pv.PolyData:
        """The solid's boundary, facing outwards, with the number of each node."""
        subject = self.subject
        if not subject.is_box:
            return _outer_faces(subject.points, subject.cells)
        low, high = subject.bounds
        on_walls = ((subject.points == low) | (subject.points == high)).any(axis=1)
        facets = facets_among(subject.cells, on_walls)
        nodes, cells = np.unique(facets[occurs_once(facets)], return_inverse=True)
        points, cells = subject.points[nodes], cells.reshape(-1, 3)
        inwards = np.linalg.det(points[cells] - (low + high) / 2) < 0
        walls = sheet(points, np.where(inwards[:, None], cells[:, ::-1], cells))
        walls.point_data[_ORIGIN] = nodes
        return walls

    @cached_property
    def _skin(self) -> pv.PolyData:
        subject = self.subject
        if not self.solid:
            return sheet(subject.points, subject.cells)
        if subject.style != "cutaway":
            return self._walls
        centres = sum(subject.points[column] for column in subject.cells.T) / 4
        beyond = centres - np.asarray(subject.through or subject.bounds.mean(axis=0))
        hidden = (beyond * np.where(basis_of(subject)[2] < 0, -1, 1) > 0).all(axis=1)
        kept = np.flatnonzero(~hidden | hidden.all())
        skin = _outer_faces(subject.points, subject.cells[kept])
        skin.cell_data[_ORIGIN] = kept[skin.cell_data[_ORIGIN]]
        return skin

    @cached_property
    def _planes(self) -> list[pv.UnstructuredGrid]:
        """For each plane, the cells that it cuts: few, even of a large solid."""
        grids = []
        for distances in plane_distances(self.subject):
            grids.append(_grid(self.subject.points, crossed(self.subject.cells, distances >= 0)))
            grids[-1].point_data[_DISTANCE] = distances
        return grids

    def _sections(self, values: Floats) -> list[pv.PolyData]:
        for grid in self._planes:
            grid.point_data[VALUES] = values
        return [_contour(grid, _DISTANCE, 0) for grid in self._planes]

    def _isosurface(self, values: Floats, level: float, inner: float) -> pv.PolyData:
        """Closed by the part of the walls where the values lie between `level` and `inner`."""
        cells, known = crossed(self.subject.cells, values >= level), ~np.isnan(values)
        grid = as_grid(self.subject.points, cells[known[cells].all(axis=1)])
        inwards = np.sign(inner - level) or 1  # The order of the values settles which way it faces.
        grid.point_data[VALUES] = inwards * values
        nodes, facets = np.asarray(self._walls.point_data[_ORIGIN]), cells_of(self._walls)
        walls = sheet(self._walls.points, facets[known[nodes[facets]].all(axis=1)])
        walls.point_data[VALUES] = values[nodes]
        surface = _contour(grid, VALUES, inwards * level)
        shape = _joined([surface, _clipped(walls, VALUES, level, inner)])
        shape.point_data[VALUES] = np.full(shape.n_points, level)
        return shape


def sheet(points: Floats, cells: np.ndarray) -> pv.PolyData:
    listed = pv.CellArray.from_regular_cells(cells)
    return pv.PolyData(points, **{"lines" if cells.shape[1] == 2 else "faces": listed})


def _inverted(points: Floats, cells: Ints) -> Bools:
    sides = points[cells[:, 1:]] - points[cells[:, :1]]
    return np.einsum("ij,ij->i", np.cross(sides[:, 0], sides[:, 1]), sides[:, 2]) < 0


def _grid(points: Floats, cells: np.ndarray) -> pv.UnstructuredGrid:
    grid = pv.UnstructuredGrid()
    grid.points = points
    grid.SetCells(_CELL_TYPES[cells.shape[1]], pv.CellArray.from_regular_cells(cells))
    return grid


def _contour(grid: pv.UnstructuredGrid, name: str, level: float) -> pv.PolyData:
    return grid.contour([level], scalars=name) if grid.n_cells else pv.PolyData()


def _clipped(shape: Any, name: str, start: float, end: float) -> pv.PolyData:
    """The part where the array of this name lies between `start` and `end`, in either order."""
    for bound, below in zip(sorted([start, end]), (False, True), strict=True):
        if shape.n_cells and np.isfinite(bound):
            shape = shape.clip_scalar(scalars=name, value=bound, invert=below).triangulate()
    return shape


def _joined(shapes: list[pv.PolyData]) -> pv.PolyData:
    if filled := [shape for shape in shapes if shape.n_cells]:
        return filled[0].append_polydata(*filled[1:])
    empty = pv.PolyData()
    empty.point_data[VALUES] = np.empty(0)
    return empty


def _outer_faces(points: Floats, cells: Ints) -> pv.PolyData:
    """Facing outwards, with the number of each face's cell and of each node."""
    from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter

    grid, faces = _grid(points, cells), vtkGeometryFilter()
    grid.point_data[_ORIGIN], grid.cell_data[_ORIGIN] = (
        np.arange(len(points)),
        np.arange(len(cells)),
    )
    faces.SetInputData(grid)
    faces.Update()
    skin: Any = pv.wrap(faces.GetOutput())
    facets, inverted = cells_of(skin), _inverted(points, cells[skin.cell_data[_ORIGIN]])
    skin.faces = pv.CellArray.from_regular_cells(
        np.where(inverted[:, None], facets[:, ::-1], facets)
    )
    return skin
