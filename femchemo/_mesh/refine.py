"""Uniform refinement."""

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import InputError
from femchemo._base.machine.memory import require_memory
from femchemo._mesh.box import regular_box
from femchemo._mesh.curved import require_same_orientation
from femchemo._mesh.locate import Locator
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.topology import faces, number_rows

# Children by the number of corners. The corners come first, then the midpoints of the edges in
# the order of `combinations`. The four inner tetrahedra share the line from edge 02 to edge 13.
_CHILDREN = {
    1: [[0]],
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    4: [
        *([0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]),
        *([5, 8, 4, 7], [5, 8, 7, 9], [5, 8, 9, 6], [5, 8, 6, 4]),
    ],
}


def refine(mesh: PlainMesh, times: int) -> PlainMesh:
    if not isinstance(times, int | np.integer) or times < 0:
        raise InputError(f"A mesh cannot be refined {times!r} times. Give a whole number from 0.")
    nodes = len(mesh.points) * 2.0 ** (mesh.dimension * min(times, 100))
    require_memory(nodes, mesh.dimension, "Refine fewer times.")
    for _ in range(times):
        mesh = _red_refinement(mesh) if mesh.box is None else _double_box(mesh, **mesh.box)
    return mesh


def _double_box(
    mesh: PlainMesh, box: list[list[float]], cells: list[int], periodic: list[bool]
) -> PlainMesh:
    fine = regular_box(box, [2 * count for count in cells], periodic)
    fine.take_domain(mesh)
    if mesh.layers:
        matrix = Locator(mesh).locate(fine.points, np.inf).matrix()
        fine.layers = {name: matrix @ values for name, values in mesh.layers.items()}
    if mesh.regions:
        parent = Locator(mesh).locate(fine.points[fine.cells].mean(axis=1), np.inf).cell
        fine.regions = {name: mask[parent] for name, mask in mesh.regions.items()}
    for name in [name for name in mesh.boundaries if name not in fine.boundaries]:
        fine.boundaries[name] = _facets_within(fine, mesh, mesh.boundaries[name])
    return fine


def _facets_within(fine: PlainMesh, coarse: PlainMesh, facets: Ints) -> Ints:
    """The boundary facets of a refinement that are part of these coarse `facets`."""
    found = Locator(coarse).locate(fine.points[fine.outer_facets].mean(axis=1), np.inf)
    # A point on a facet has the weight 0 for the vertex opposite it.
    corners = np.argsort(found.weights, axis=1)[:, 1:]
    parents = np.take_along_axis(coarse.cells[found.cell], corners, axis=1)
    numbers = number_rows(np.vstack([parents, facets]))
    return fine.outer_facets[np.isin(numbers[: len(parents)], numbers[len(parents) :])]


def _red_refinement(mesh: PlainMesh) -> PlainMesh:
    """Split each simplex into 2 ** dimension children at the midpoints of all its edges.

    On a curved shape, the midpoints are those of the true geometry.
    """
    count = len(mesh.points)

    def edge_keys(simplices: Ints) -> Ints:
        ends = np.sort(faces(simplices, 2), axis=1).astype(np.int64)
        return ends[:, 0] * count + ends[:, 1]

    keys = np.unique(edge_keys(mesh.cells))
    first, second = np.divmod(keys, count)

    def split(simplices: Ints) -> Ints:
        corners = simplices.shape[1]
        if corners > 1 and len(simplices):
            midpoints = count + np.searchsorted(keys, edge_keys(simplices))
            simplices = np.hstack([simplices, midpoints.reshape(-1, len(simplices)).T])
            return simplices[:, _CHILDREN[corners]].reshape(-1, corners)
        return simplices

    def interpolate(values: Floats) -> Floats:
        return np.concatenate([values, (values[first] + values[second]) / 2])

    points, shape = interpolate(mesh.points), mesh.shape
    cells = split(_shortest_diagonal_first(mesh) if mesh.dimension == 3 else mesh.cells)
    if shape:
        straight = points
        points, shape = shape.refined(mesh.points, np.column_stack([first, second]))
        require_same_orientation(straight, points, cells)
    fine = PlainMesh(
        points,
        cells,
        regions={name: np.repeat(mask, 2**mesh.dimension) for name, mask in mesh.regions.items()},
        boundaries={name: split(facets) for name, facets in mesh.boundaries.items()},
        layers={name: interpolate(values) for name, values in mesh.layers.items()},
        lengths=None if mesh.lengths is None else np.repeat(mesh.lengths / 2, 2),
    )
    fine.take_domain(mesh)
    fine.shape = shape
    if mesh.periodic:
        midpoints = number_rows(mesh.unknown[np.column_stack([first, second])])
        fine.fold(np.concatenate([mesh.unknown, len(mesh.masters) + midpoints]), mesh.periods)
    return fine


def _shortest_diagonal_first(mesh: PlainMesh) -> Ints:
    """Order each tetrahedron's vertices so that its inner octahedron is cut along the shortest of
    its three diagonals, which keeps the children well shaped."""
    orders = np.array([[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])
    corner = [mesh.points[column] for column in mesh.cells.T]
    lengths = [
        np.linalg.norm(corner[a] + corner[c] - corner[b] - corner[d], axis=1)
        for a, b, c, d in orders
    ]
    return np.take_along_axis(mesh.cells, orders[np.argmin(lengths, axis=0)], axis=1)
