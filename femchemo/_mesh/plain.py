"""The simplex mesh that every other part works on."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import combinations, product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from femchemo._base.arrays import Bools, Floats, Ints, chunks
from femchemo._base.errors import InputError, log
from femchemo._formulas.series import Series
from femchemo._mesh import array_checks
from femchemo._mesh.assembly import cell_weights, lumped_mass
from femchemo._mesh.curved import Shape
from femchemo._mesh.floor import Floor
from femchemo._mesh.flows import Flows
from femchemo._mesh.lattice import is_lattice, lattice_spacings, sum_over_edges, unit_simplices
from femchemo._mesh.links import NO_LINKS, Links
from femchemo._mesh.radial import half_shells
from femchemo._mesh.topology import faces, facets_among, linked_groups, occurs_once

if TYPE_CHECKING:
    from femchemo._mesh.link_edges import LinkEdges


class LayerMakers(dict[str, Callable[["PlainMesh"], Any]]):
    """The functions that compute layers from Python on another mesh. They are never stored."""

    def __reduce__(self) -> Any:
        return LayerMakers, ()


class PlainMesh:
    """A conforming mesh of lines, triangles or tetrahedra.

    A periodic mesh is stored unfolded: both sides of a seam have their own nodes, and `unknown`
    maps each node to its degree of freedom.
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        *,
        regions: Mapping[str, Bools] | None = None,
        boundaries: Mapping[str, Ints] | None = None,
        layers: Mapping[str, Floats] | None = None,
        crs: str | int | None = None,
        lengths: Floats | None = None,
        box: dict[str, Any] | None = None,
    ) -> None:
        self.points: Floats = array_checks.points(points)
        self.cells: Ints = array_checks.cells(cells, self.points)
        self.lengths = lengths  # the arc lengths of streets, which bend between their nodes
        self.box = box  # the [mesh] table of a regular box
        array_checks.refuse_flat_cells(self.points, self.cells, self.straight_measures)
        self.regions = array_checks.regions(regions or {}, self.cells)
        self.boundaries = array_checks.boundaries(boundaries or {}, self.cells)
        self.layers = array_checks.layers(layers or {}, self.points)
        self.crs = None if str(crs).strip().lower() == "none" else str(crs)
        self.series: dict[str, Series] = {}  # layers that vary in time and not in space
        self.flows: dict[str, Flows] = {}  # layers that are tables of trips between districts
        self._links = NO_LINKS
        self._symmetry: str | None = None
        self.layer_makers = LayerMakers()
        self.notes: list[str] = []  # what was changed or left out on the way in

        self.unknown: Ints = np.arange(len(self.points), dtype=np.int32)  # node -> unknown
        self.periods: Floats = np.empty((0, self.points.shape[1]))  # translations across seams
        # The corners of the domain that was asked for, whatever the mesh size.
        self.extent: Floats = np.transpose([(axis.min(), axis.max()) for axis in self.points.T])
        # If this is set, noise() is drawn on a coarser mesh and interpolated by this matrix.
        self.noise_basis: sparse.csr_array | None = None
        self.outline: bytes | None = None  # as WKB, before it was simplified for meshing
        self.shape: Shape | None = None  # the curved geometry, if the domain is no polytope
        self.floor: Floor | None = None  # if the mesh was extruded from a flat one

    @property
    def dimension(self) -> int:
        """The topological dimension: 1 for lines, 2 for triangles and 3 for tetrahedra."""
        return int(self.cells.shape[1] - 1)

    @property
    def periodic(self) -> bool:
        return len(self.masters) < len(self.points)

    @property
    def lattice(self) -> dict[str, Any] | None:
        """This is `box` if the nodes still form its uniform lattice, and otherwise None."""
        return self.box if self.box and is_lattice(self.points, self.box) else None

    @property
    def links(self) -> Links:
        return self._links

    @links.setter
    def links(self, links: Links) -> None:
        self._links = links
        for name in ("link_edges", "component"):
            self.__dict__.pop(name, None)
        if links and self.box:
            self.forget_box()  # its short cuts know only the edges of the lattice

    @property
    def symmetry(self) -> str | None:
        """With "cylindrical" or "spherical", x is the radius, as radial.py explains."""
        return self._symmetry

    @symmetry.setter
    def symmetry(self, symmetry: str | None) -> None:
        if symmetry != self._symmetry:
            self._symmetry = symmetry
            self.forget_box()  # its short cuts take all cells for equal
            self.__dict__.pop("outer_facets", None)

    @property
    def measure(self) -> float:
        """The length, area or volume of the domain."""
        return float(self.cell_measures.sum())

    @cached_property
    def mass(self) -> Floats:
        """The diagonal of the lumped P1 mass matrix, with an entry for each node."""
        return self.to_nodes(self.cell_measures)

    def integrate(self, values: ArrayLike) -> float:
        """Integrate the P1 interpolant of a nodal array."""
        if np.shape(values) not in ((), self.mass.shape):
            raise InputError(
                f"The values have the shape {np.shape(values)}. Give one for each of "
                f"{len(self.points)} nodes."
            )
        return float(np.sum(self.mass * np.asarray(values)))

    def __repr__(self) -> str:
        kind = ("lines", "triangles", "tetrahedra")[self.dimension - 1]
        return f"<Mesh: {len(self.points)} nodes, {len(self.cells)} {kind}>"

    def to_nodes(self, per_cell: Floats) -> Floats:
        """Divide an amount in each cell among the cell's vertices, as its measure is divided."""
        if self.symmetry:
            halves = half_shells(self.points[self.cells, 0], self.symmetry)
            shares = halves * (per_cell / halves.sum(axis=1))[:, None]
            return np.bincount(self.cells.ravel(), shares.ravel()).astype(np.float64)
        return lumped_mass(self.cells, per_cell, np.arange(len(self.points)))

    @property
    def cell_measures(self) -> Floats:
        if self.symmetry:
            return half_shells(self.points[self.cells, 0], self.symmetry).sum(axis=1)
        return self.unweighted_measures

    @property
    def unweighted_measures(self) -> Floats:
        """The cells' measures without the weight of a radial symmetry."""
        return self.straight_measures if self.lengths is None else self.lengths

    @cached_property
    def straight_measures(self) -> Floats:
        """The measures of the simplices. On a lattice, one read-only number stands for all."""
        if box := self.lattice:
            measure = lattice_spacings(box).prod() / math.factorial(self.dimension)
            return np.broadcast_to(measure, len(self.cells))
        measures = np.empty(len(self.cells))
        for chunk in chunks(len(self.cells)):
            measures[chunk] = _simplex_measures(self.points, self.cells[chunk])
        return measures

    @cached_property
    def spacing(self) -> float:
        """The median length of an edge."""
        corners = self.points[self.cells[:: 1 + len(self.cells) // 100_000]]
        return float(np.median(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)))

    @property
    def diagonal(self) -> float:
        """The length of the diagonal of the bounding box."""
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))

    @property
    def images(self) -> Floats:
        """The translations to the periodic images of the domain, including the zero vector."""
        steps = np.array(list(product((-1, 0, 1), repeat=len(self.periods))))
        return steps @ self.periods

    def fold(self, unknown: Ints, periods: Floats) -> None:
        """Set which nodes share an unknown, and discard what was derived from the old map."""
        self.unknown, self.periods = unknown.astype(np.int32), periods
        graphs = "adjacency", "link_edges", "island", "component"
        for name in ("masters", "folded_mass", "outer_facets", *graphs):
            self.__dict__.pop(name, None)

    def forget_box(self) -> None:
        """Treat the mesh as unstructured, and discard what was derived from the lattice."""
        self.box = None
        for name in ("straight_measures", "mass", "folded_mass"):
            self.__dict__.pop(name, None)

    def take_lengths(self, lengths: Floats) -> None:
        """Set the arc lengths of the cells, and discard the masses derived from their chords."""
        self.lengths = lengths
        for name in ("mass", "folded_mass"):
            self.__dict__.pop(name, None)

    def note(self, text: str, warn: bool = False) -> None:
        """Log a message, and keep it among the notes of the mesh."""
        (log.warning if warn else log.info)(text)
        if text not in self.notes:
            self.notes.append(text)

    def take_domain(self, other: "PlainMesh") -> None:
        """Copy from another mesh of the same domain all that does not depend on the cells."""
        self.crs, self.notes = other.crs, list(other.notes)
        self.extent, self.outline = other.extent, other.outline
        self.shape, self.floor = other.shape, other.floor
        self.series, self.flows, self.links = other.series, other.flows, other.links
        self.symmetry = other.symmetry

    @cached_property
    def masters(self) -> Ints:
        """The first node of each unknown, so that `values[masters]` folds a nodal array."""
        return np.unique(self.unknown, return_index=True)[1]

    @cached_property
    def folded_mass(self) -> Floats:
        """The diagonal of the lumped P1 mass matrix, with an entry for each unknown."""
        if self.symmetry:
            return self.mass
        return lumped_mass(self.cells, self.cell_measures, self.unknown)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """The adjacency matrix of the unknowns, without the links. It has no diagonal."""
        if box := self.lattice:
            edges = np.unique(faces(unit_simplices(self.dimension), 2), axis=0)
            return sum_over_edges(box, ((tail, head, True) for tail, head in edges), np.bool_)
        cells, size = self.unknown[self.cells], len(self.masters)
        graph = sparse.csr_array((size, size), dtype=bool)
        for first, second in combinations(cells.T, 2):
            graph += sparse.csr_array((first != second, (first, second)), shape=(size, size))
        graph = (graph + graph.T).tocsr()
        graph.eliminate_zeros()
        return graph

    @cached_property
    def link_edges(self) -> "LinkEdges":
        """The edges that the links add, on a mesh that has some."""
        from femchemo._mesh.link_edges import LinkEdges

        return LinkEdges(self, cell_weights(self))

    @cached_property
    def component(self) -> Ints:
        """The number of each unknown's connected component: of islands and the links between."""
        if not self.links:
            return self.island
        return linked_groups(self.island[self.link_edges.pairs], self.island.max() + 1)[self.island]

    @cached_property
    def island(self) -> Ints:
        """The number of each unknown's connected set of cells."""
        if self.box:
            return np.zeros(len(self.masters), dtype=np.int32)
        return connected_components(self.adjacency, directed=False)[1]

    @cached_property
    def outer_facets(self) -> Ints:
        """The boundary facets, which belong to one cell only and lie on no periodic seam."""
        if box := self.lattice:
            on_sides = (self.points[:, None] == box["box"]).any(axis=(1, 2))
            facets = facets_among(self.cells, on_sides)
        else:
            facets = faces(self.cells, self.dimension)
        facets = facets[occurs_once(facets)]
        return self.without_centre(facets[occurs_once(self.unknown[facets])])

    def without_centre(self, facets: Ints) -> Ints:
        """The radius 0 is no boundary."""
        return facets[self.points[facets[:, 0], 0] > 0] if self.symmetry else facets

    def describe_node(self, node: int) -> str:
        pairs = zip("xyz", self.points[node], strict=False)
        return ", ".join(f"{axis} = {value:.5g}" for axis, value in pairs)


def _simplex_measures(points: Floats, cells: Ints) -> Floats:
    """Return the measure of the parallelepiped that each simplex's edges span, divided by d!."""
    dimension = cells.shape[1] - 1
    origin, *others = (points.take(column, axis=0) for column in cells.T)
    edges = [vertex - origin for vertex in others]
    if dimension == 1:
        spanned = np.linalg.norm(edges[0], axis=1)
    elif points.shape[1] == 2:
        spanned = edges[0][:, 0] * edges[1][:, 1] - edges[0][:, 1] * edges[1][:, 0]
    elif dimension == 2:
        spanned = np.linalg.norm(np.cross(edges[0], edges[1]), axis=1)
    else:
        spanned = np.einsum("ij,ij->i", np.cross(edges[0], edges[1]), edges[2])
    return np.abs(spanned) / math.factorial(dimension)
