"""The surfaces that each style shows. PyVista's filters need no OpenGL."""

from functools import cached_property

import numpy as np
import pyvista as pv

from femchemo._base.arrays import Floats, Ints, in_space
from femchemo._mesh.topology import outer_facets
from femchemo._pictures.subject.subject import Quantity, Subject, lifted
from femchemo._pictures.subject.view import basis_of

VALUES = "values"
_CELL_TYPES = {2: pv.CellType.LINE, 3: pv.CellType.TRIANGLE, 4: pv.CellType.TETRA}
_VOXELS = 72**3
_ORIGIN = "origin"


def as_grid(points: Floats, cells: Ints) -> pv.UnstructuredGrid:
    if cells.shape[1] == 4:
        # VTK takes a tetrahedron's volume and outside from the order of its corners.
        cells = cells.copy()
        for part in np.array_split(cells, 1 + len(cells) // 200_000):
            sides = points[part[:, 1:]] - points[part[:, :1]]
            inverted = np.einsum("ij,ij->i", np.cross(sides[:, 0], sides[:, 1]), sides[:, 2]) < 0
            part[inverted, :2] = part[inverted, 1::-1]
    return pv.UnstructuredGrid({_CELL_TYPES[cells.shape[1]]: cells}, in_space(points))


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
        self.solid = subject.cells.shape[1] == 4
        self._latest = self

    def at(self, frame: int) -> "Shapes":
        if (subject := self.subject.at(frame)) is not self._latest.subject:
            self._latest = Shapes(subject)
        return self._latest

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
        """The surfaces that carry the values: one, or one for each level from the outside in."""
        subject = self.subject
        values = self.values(quantity, frame)
        if subject.style == "isosurface" and quantity.scale:
            self._grid.point_data[VALUES] = values
            return [self._level(level) for level in subject.levels_of(quantity.scale)]
        if subject.style == "slices":
            self._sliced_grid.point_data[VALUES] = values
            return [self._slices()]
        shape = self._skin.copy(deep=False)
        data = shape.cell_data if subject.on_cells else shape.point_data
        data[VALUES] = values[data[_ORIGIN]] if self.solid else values
        return [shape]

    def volume(self, quantity: Quantity, frame: int) -> pv.ImageData:
        """On a regular grid, the share of the colour bar for the colour and for the opacity."""
        from scipy import ndimage

        assert quantity.scale
        low, high = self.subject.bounds
        counts = np.clip((high - low) * (_VOXELS / np.prod(high - low)) ** (1 / 3), 8, 512)
        counts = counts.astype(int)
        image = pv.ImageData(dimensions=counts, spacing=(high - low) / (counts - 1), origin=low)
        shares = quantity.scale.share(self.subject.read(quantity.name, frame))
        self._grid.point_data[VALUES] = np.nan_to_num(shares)
        sampled = image.sample(self._grid)
        inside = sampled["vtkValidPointMask"].reshape(counts[::-1]) > 0
        # Colours go on past the boundary and the opacity fades there, or the grid would show.
        nearest = ndimage.distance_transform_edt(
            ~inside, return_distances=False, return_indices=True
        )
        colour = np.asarray(sampled[VALUES]).reshape(inside.shape)[tuple(nearest)]
        cover = np.clip(2.5 * ndimage.gaussian_filter(1.0 * inside, 1, mode="nearest") - 0.6, 0, 1)
        pairs = np.column_stack([colour.ravel(), (colour * cover).ravel()])
        image.point_data[VALUES] = pairs.astype(np.float32)
        return image

    @cached_property
    def hull(self) -> pv.PolyData:
        if self.subject.is_box:
            box = pv.Box(quads=False)  # Its own coordinates have only single precision.
            box.points = np.where(box.points < 0, *self.subject.bounds)
            return box
        return _outer_faces(self._grid)

    @cached_property
    def needs_hull(self) -> bool:
        """Whether the view is of the inside, and sharp edges alone do not show the domain."""
        if self.subject.style not in ("slices", "isosurface", "volume"):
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
    def _grid(self) -> pv.UnstructuredGrid:
        return as_grid(self.subject.points, self.subject.cells)

    @cached_property
    def _sliced_grid(self) -> pv.UnstructuredGrid:
        return as_grid(self.subject.points, self.subject.sliced_cells())

    @cached_property
    def _skin(self) -> pv.PolyData:
        subject = self.subject
        if not self.solid:
            return sheet(subject.points, subject.cells)
        kept = np.arange(len(subject.cells))
        if subject.style == "cutaway":
            centres = sum(subject.points[column] for column in subject.cells.T) / 4
            beyond = centres - np.asarray(subject.through or subject.bounds.mean(axis=0))
            hidden = (beyond * np.where(basis_of(subject)[2] < 0, -1, 1) > 0).all(axis=1)
            kept = kept if hidden.all() else kept[~hidden]
        grid = as_grid(subject.points, subject.cells[kept])
        grid.point_data[_ORIGIN], grid.cell_data[_ORIGIN] = np.arange(grid.n_points), kept
        return _outer_faces(grid)

    def _slices(self) -> pv.PolyData:
        cut, origin = self._sliced_grid.slice, self.subject.slice_origin
        first, *others = (
            cut(normal, origin=origin, generate_triangles=True) for normal in np.eye(3)
        )
        return first.append_polydata(*others)

    def _level(self, level: float) -> pv.PolyData:
        shape = self._grid.contour([level], scalars=VALUES)
        shape.point_data[VALUES] = np.full(shape.n_points, level)
        return shape


def sheet(points: Floats, cells: np.ndarray) -> pv.PolyData:
    listed = pv.CellArray.from_regular_cells(cells)
    return pv.PolyData(points, **{"lines" if cells.shape[1] == 2 else "faces": listed})


def _outer_faces(grid: pv.UnstructuredGrid) -> pv.PolyData:
    from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter

    faces = vtkGeometryFilter()
    faces.SetInputData(grid)
    faces.Update()
    return pv.wrap(faces.GetOutput())
