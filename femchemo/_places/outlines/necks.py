"""Land that is too narrow for the mesh, as links of the same conductance.

Each piece of land that the mesh leaves out is a conductor, whose terminals are the mouths where
it meets the meshed land. Laplace's equation is solved on the piece with P1 elements. The Schur
complement onto the mouths (Kron reduction) gives the conductance between each two of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import shapely
import skfem
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.sparse.linalg import splu
from skfem.models import laplace

from femchemo._base.arrays import Floats, Ints
from femchemo._formats.maps.parts import polygon_parts, single_parts
from femchemo._mesh.links import Links
from femchemo._mesh.plain import PlainMesh
from femchemo._places.outlines.rings import Shore

# Lengths are in units of the mesh size.
_ROUND_OFF = 1e-6
_SHORT_WAY = 3.0  # mouths that are closer along one shore are one terminal
# Of a neck as wide as a cell. A link that conducts better would shorten the stable step.
_MIN_RESISTANCE = 0.4
_NEGLIGIBLE = 1e-3  # of the largest conductance at either mouth
# A triangle is refined if it holds more than this share of a terminal's Dirichlet energy.
_MAX_ENERGY_SHARE, _MAX_REFINEMENTS = 0.01, 12


def neck_links(
    land: shapely.Geometry, body: shapely.Geometry, shores: list[Shore], size: float
) -> tuple[Links, Floats]:
    """Links for the `land` outside `body`, and for each end the nearest vertex of its shore."""
    coast, margin = _Coast.of(shores), _ROUND_OFF * size
    pieces = polygon_parts(land.difference(body.buffer(margin, join_style="bevel")))
    near_body = body.buffer(2 * margin, join_style="bevel")
    shapely.prepare(near_body)
    rows: list[tuple[list[Floats], float, float]] = []
    for piece in pieces[shapely.area(pieces) > margin * shapely.length(pieces) / 100]:
        mouths = _mouths(piece, near_body)
        if len(mouths) > 1 and (terminals := coast.terminals(mouths)).any():
            rows += _strips(piece, mouths, terminals, size)
    ends, length, width = (np.array([row[k] for row in rows]) for k in range(3))
    anchors = [coast.vertex_for(shapely.Point(end)) for end in ends.reshape(-1, 2)]
    return Links(ends.reshape(-1, 2, 2), length, width), np.reshape(anchors, (-1, 2))


def onto_shore(links: Links, mesh: PlainMesh, nodes: Ints) -> Links:
    """Move each end to the nearest point on the boundary edges of its node."""
    edges = (mesh.outer_facets[(mesh.outer_facets == node).any(axis=1)] for node in nodes)
    shores = [shapely.multilinestrings(mesh.points[pair]) for pair in edges]
    ways = shapely.shortest_line(shores, shapely.points(links.ends.reshape(-1, 2)))
    return replace(links, ends=shapely.get_coordinates(ways)[::2].reshape(-1, 2, 2))


@dataclass(frozen=True)
class _Coast:
    """Places are compared by arc length, since the other bank of a river can be nearer."""

    shores: list[Shore]
    tree: shapely.STRtree

    @staticmethod
    def of(shores: list[Shore]) -> "_Coast":
        return _Coast(shores, shapely.STRtree([shore.ring for shore in shores]))

    def vertex_for(self, point: shapely.Point) -> Floats:
        number, vertex = self._locate(point)
        return self.shores[number].vertices[vertex]

    def terminals(self, mouths: np.ndarray) -> Ints:
        """Number the mouths from 0, with one number for those that the mesh joins closely."""
        middles = shapely.line_interpolate_point(mouths, 0.5, normalized=True)
        number, vertex = np.transpose([self._locate(middle) for middle in middles])
        edges = np.abs(vertex[:, None] - vertex)
        edges = np.minimum(edges, [[len(self.shores[n].vertices)] for n in number] - edges)
        return connected_components((number[:, None] == number) & (edges <= _SHORT_WAY))[1]

    def _locate(self, point: shapely.Point) -> tuple[int, int]:
        shore = self.shores[number := int(self.tree.nearest(point))]
        along = np.abs(shore.arcs - shore.ring.project(point))
        return number, int(np.minimum(along, shore.ring.length - along).argmin())


def _mouths(piece: shapely.Polygon, near_body: shapely.Geometry) -> np.ndarray:
    """The stretches of the piece's boundary that run along the body."""
    points, ring = shapely.get_coordinates(shapely.get_rings(piece), return_index=True)
    edges = np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]]
    along = shapely.contains_xy(near_body, *edges.mean(axis=1).T)
    return single_parts(shapely.line_merge(shapely.multilinestrings(edges[along])))[0]


def _strips(
    piece: shapely.Polygon, mouths: np.ndarray, terminals: Ints, size: float
) -> Iterator[tuple[list[Floats], float, float]]:
    """The ends, length and width of strips between terminals that conduct as the piece does."""
    points, terminal, flux = _unit_flows(piece, mouths, terminals, size)
    count = flux.shape[1]
    conductance = -np.array([flux[terminal == k].sum(axis=0) for k in range(count)])
    # In exact arithmetic, every two terminals of a piece have a positive conductance.
    conductance = np.maximum(conductance, _ROUND_OFF**2) * (1 - np.eye(count))
    largest = conductance.max(axis=1)
    kept = conductance > _NEGLIGIBLE * np.minimum.outer(largest, largest)
    kept |= minimum_spanning_tree(sparse.csr_array(-conductance)).toarray() != 0
    for i, j in np.argwhere(np.triu(kept | kept.T)):
        ends, widths = [], []
        for here, there in ((i, j), (j, i)):
            places = points[terminal == here]
            outflow = np.maximum(-flux[terminal == here, there], 0) + np.finfo(float).tiny
            squares = ((places - np.average(places, axis=0, weights=outflow)) ** 2).sum(axis=1)
            ends.append(places[squares.argmin()])
            # A uniform flow through a width w has the variance w^2 / 12.
            widths.append(np.sqrt(12 * np.average(squares, weights=outflow)))
        # The resistance of a mouth goes with the logarithm of its width.
        width = max(np.sqrt(np.prod(widths)), _ROUND_OFF * size)
        yield (
            ends,
            width * max(1 / conductance[i, j], _MIN_RESISTANCE * min(width / size, 1) ** 2),
            width,
        )


def _unit_flows(
    piece: shapely.Polygon, mouths: np.ndarray, terminals: Ints, size: float
) -> tuple[Floats, Ints, Floats]:
    """Hold each terminal in turn at 1 and the others at 0, refining where the flow is strong.

    Returns the nodes, their terminal or -1, and their inflow, with a column for each terminal.
    """
    triangles = shapely.get_parts(
        shapely.constrained_delaunay_triangles(piece.segmentize(size / 4))
    )
    flat = shapely.area(triangles) < _ROUND_OFF**2 * size * shapely.length(triangles)
    corners = shapely.get_coordinates(triangles[~flat]).reshape(-1, 4, 2)[:, :3].reshape(-1, 2)
    nodes, cells = np.unique(corners, axis=0, return_inverse=True)
    mesh = skfem.MeshTri(nodes.T.copy(), cells.reshape(-1, 3).T.copy()).refined(2)
    tree = shapely.STRtree(mouths)
    for _ in range(_MAX_REFINEMENTS):
        points, basis = mesh.p.T, skfem.Basis(mesh, skfem.ElementTriP1(), intorder=1)
        rim, terminal = mesh.boundary_nodes(), np.full(len(points), -1)
        node, mouth = tree.query(shapely.points(points[rim]), "dwithin", _ROUND_OFF * size / 100)
        terminal[rim[node]] = terminals[mouth]
        free, u = terminal < 0, np.equal.outer(terminal, np.arange(terminals.max() + 1)) * 1.0
        K = sparse.csr_array(laplace.assemble(basis))
        u[free] = splu(K[free][:, free].tocsc()).solve(-K[free] @ u)
        gradients = np.array([basis.interpolate(column).grad for column in u.T])
        energy = (gradients**2 * basis.dx).sum(axis=(1, 3))
        strong = (energy > _MAX_ENERGY_SHARE * energy.sum(axis=1, keepdims=True)).any(axis=0)
        if not strong.any():
            break
        mesh = mesh.refined(np.flatnonzero(strong))
    return points, terminal, K @ u
