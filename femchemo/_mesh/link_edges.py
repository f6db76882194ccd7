"""The edges that stand for links, with weights whose effect does not depend on the mesh size.

The flow through a strip narrows towards each of its mouths. A mesh supplies only a part of the
resistance of that flow, so the rest is added to the link's own, as in Peaceman's model of a well
(SPE Journal 18, 1978, 183-194):

    1 / w = length / width + the sum over both ends of R.

For an end on a node i at which the domain has the angle theta, this rest is

    R = log(r / a) / theta,    log(r) = (sum_j w_ij log(d_ij) - theta) / sum_j w_ij.

The d_ij are the lengths of the edges at i, and a = 2 width / (pi e) is the radius of the half
circle that has the resistance of a strip's mouth. `_missing_resistance` extends this to any end.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from femchemo._base.arrays import Floats, Ints, chunks
from femchemo._mesh.locate import Locator
from femchemo._mesh.topology import faces, linked_groups

if TYPE_CHECKING:
    from femchemo._mesh.plain import PlainMesh

_MOUTH_RADIUS = 2 / (np.pi * np.e)  # a, in widths
# An end is spread over this many widths, which keeps R above its floor on any well-shaped mesh.
_SPREAD, _MIN_RESISTANCE = 1.5, 0.05
# The flow is not taken to narrow again at the far end of an islet.
_MIN_ANGLE = np.pi / 6
_QUADRATURE_RADII = 64


@dataclass(frozen=True)
class Mouth:
    """The `unknowns` at an end of a link. Each lies at an offset from it, and takes a share."""

    unknowns: Ints
    offsets: Floats
    shares: Floats
    cells: Ints
    resistance: float  # R


class LinkEdges:
    """Row k of `pairs` has the unknowns of an edge, and row k of `vectors` has x_j - x_i."""

    def __init__(self, mesh: "PlainMesh", cell_weights: sparse.csr_array) -> None:
        self._links, self._size, locator = mesh.links, len(mesh.masters), Locator(mesh)
        self._spans = mesh.links.ends[:, 1] - mesh.links.ends[:, 0]
        self._mouths = [
            [_mouth(locator, cell_weights, end, width) for end in ends]
            for ends, width in zip(mesh.links.ends, mesh.links.width, strict=True)
        ]
        lanes = [_lanes(a, b, span) for (a, b), span in zip(self._mouths, self._spans, strict=True)]
        self.pairs, self.vectors, self._shares = map(np.concatenate, zip(*lanes, strict=True))
        self._link = np.repeat(np.arange(len(lanes)), [len(pairs) for pairs, _, _ in lanes])

    def weights(self, coefficient: Floats | None) -> sparse.csr_array:
        """The symmetric matrix of the weights, for a coefficient as in `edge_weights`."""
        conductances = np.array(
            [self._conductance(n, coefficient) for n in range(len(self._links))]
        )
        entries = conductances[self._link] * self._shares, self.pairs.T
        half = sparse.csr_array(entries, shape=(self._size, self._size))
        return (half + half.T).tocsr()

    def _conductance(self, link: int, coefficient: Floats | None) -> float:
        """Each half of the strip has the coefficient at its end, and the two are in series.

        Of a matrix k, the strip has the component along it, and a mouth has sqrt(det(k)).
        """
        span, halves = self._spans[link], []
        strip = self._links.length[link] / self._links.width[link]
        for mouth in self._mouths[link]:
            k = np.ones(()) if coefficient is None else coefficient[mouth.cells].mean(axis=0)
            along, anisotropy = float(span @ k @ span / (span @ span) if k.ndim else k), 1.0
            if k.ndim and (determinant := np.linalg.det(k)) > 1e-10 * np.trace(k) ** 2:
                anisotropy = abs(along) / np.sqrt(determinant)
            halves.append(along / (strip / 2 + anisotropy * mouth.resistance))
        first, second = halves
        return first * second / (first + second) if first * second > 0 else 0.0


def _mouth(locator: Locator, weights: sparse.csr_array, end: Floats, width: float) -> Mouth:
    """The end is shared by the corners of its cell and, on a fine mesh, by the nodes around it."""
    mesh, found = locator.mesh, locator.locate(end[None], np.inf)
    home, barycentric, reach = found.cell[0], found.weights[0], _SPREAD * width
    centre = barycentric @ mesh.points[mesh.cells[home]]
    cells, corners = _cells_around(locator, home, centre, reach)
    hat = np.maximum(1 - np.linalg.norm(corners, axis=2) / reach, 0)
    loads = hat * mesh.cell_measures[cells, None] / 3
    loads[cells == home] += barycentric * mesh.cell_measures[home]
    loaded = loads > 1e-9 * loads.max()
    unknowns, first, place = np.unique(
        mesh.unknown[mesh.cells[cells]][loaded], return_index=True, return_inverse=True
    )
    shares = np.bincount(place, loads[loaded]) / loads[loaded].sum()
    resistance = _missing_resistance(locator, weights, home, centre, width, unknowns, shares)
    return Mouth(unknowns, corners[loaded][first] + centre - end, shares, cells, resistance)


def _missing_resistance(
    locator: Locator,
    weights: sparse.csr_array,
    home: int,
    centre: Floats,
    width: float,
    unknowns: Ints,
    shares: Floats,
) -> float:
    """R is the potential that the mesh gives the mouth, when a unit flow leaves through it.

    The true potential is 0 at the mouth, and G(d) = integral from a to d of ds / (s theta(s)) at
    the distance d, where theta(s) is the angle that the domain fills on the circle of radius s.
    The neighbours of the `unknowns` are held at G, and K u = -shares is solved for the rest.
    """
    mesh = locator.mesh
    patch = np.union1d(unknowns, weights[unknowns].indices)
    offsets = mesh.points[mesh.masters[patch], None] - centre - mesh.images
    distances = np.linalg.norm(offsets, axis=2).min(axis=1)
    radii = np.geomspace(_MOUTH_RADIUS * width, distances.max(), _QUADRATURE_RADII)
    triangles = _cells_around(locator, home, centre, radii.max())[1]
    theta = np.sum([_angles_filled(triangles[c], radii) for c in chunks(len(triangles), 2000)], 0)
    theta = np.maximum(theta, min(theta.max(), _MIN_ANGLE))
    # The trapezoidal rule, since importing scipy.integrate would take longer than all of this.
    G = np.append(0, np.cumsum(np.diff(np.log(radii)) * (1 / theta[1:] + 1 / theta[:-1]) / 2))
    u = np.interp(np.log(np.maximum(distances, radii.min())), np.log(radii), G)

    load = np.zeros(len(patch))
    load[np.searchsorted(patch, unknowns)] = shares
    free = load > 0
    free[distances.argmax()] = False  # on an islet, the mouth may have no neighbour
    w = weights[patch][:, patch]
    K = (sparse.diags_array(w.sum(axis=1)) - w).tocsr()[free]
    u[free] = spsolve(K[:, free].tocsc(), -load[free] - K[:, ~free] @ u[~free])
    return max(float(load @ u), _MIN_RESISTANCE)


def _cells_around(
    locator: Locator, home: int, centre: Floats, radius: float
) -> tuple[Ints, Floats]:
    """The cells that may lie within `radius` of `centre`, and their corners relative to it.

    They must be joined to the cell `home` within that circle, so the far bank of a river is out.
    """
    mesh, images = locator.mesh, centre + locator.mesh.images
    balls = locator.tree.query_ball_point(images, radius + locator.radii.max())
    cells = np.unique(np.concatenate(balls)).astype(np.int64)
    distances = np.linalg.norm(locator.centres[cells, None] - images, axis=2)
    near = distances.min(axis=1) <= radius + locator.radii[cells]
    cells, images = cells[near], images[distances.argmin(axis=1)[near]]
    local = np.unique(mesh.unknown[mesh.cells[cells]], return_inverse=True)[1].reshape(-1, 3)
    part = linked_groups(faces(local, 2), local.max() + 1)[local[:, 0]]
    joined = part == part[cells == home]
    return cells[joined], mesh.points[mesh.cells[cells[joined]]] - images[joined, None]


def _angles_filled(triangles: Floats, radii: Floats) -> Floats:
    """The angle that the triangles cover on each circle about the origin.

    For one triangle, that is the signed angle of the parts of its sides outside the circle.
    """
    start, stop = triangles, np.roll(triangles, -1, axis=1)
    lengths = np.linalg.norm(stop - start, axis=2)
    cross = start[..., 0] * stop[..., 1] - start[..., 1] * stop[..., 0]
    signs = np.sign(cross) * np.sign(cross.sum(axis=1, keepdims=True))
    # A side has this distance from the origin, and runs from t_0 to t_1 along its line.
    height = np.abs(cross) / lengths
    t = np.array([(end * (stop - start)).sum(axis=2) / lengths for end in (start, stop)])
    half_chord = np.sqrt(np.maximum(radii[:, None, None, None] ** 2 - height**2, 0))
    outside = np.arctan2(t, height) - np.arctan2(np.clip(t, -half_chord, half_chord), height)
    return (signs * (outside[:, 1] - outside[:, 0])).sum(axis=(1, 2))


def _lanes(first: Mouth, second: Mouth, span: Floats) -> tuple[Ints, Floats, Floats]:
    """Join two mouths by edges that run side by side: their unknowns, vectors and shares.

    The nodes of each mouth are sorted across the link, and matched by their cumulative shares.
    """
    across = np.array([-span[1], span[0]])
    orders = [np.argsort(mouth.offsets @ across, kind="stable") for mouth in (first, second)]
    sums = np.cumsum(first.shares[orders[0]]), np.cumsum(second.shares[orders[1]])
    cuts = np.unique(np.concatenate([[0], sums[0][:-1], sums[1][:-1], [1]]))
    i, j = (
        order[np.searchsorted(total[:-1], cuts[:-1], side="right")]
        for order, total in zip(orders, sums, strict=True)
    )
    pairs = np.column_stack([first.unknowns[i], second.unknowns[j]])
    kept = (pairs[:, 0] != pairs[:, 1]) & (np.diff(cuts) > 1e-10)
    return pairs[kept], (span + second.offsets[j] - first.offsets[i])[kept], np.diff(cuts)[kept]
