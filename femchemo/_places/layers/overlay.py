"""Exact areas, or lengths of streets, in which shapes overlap each node's share of a flat mesh."""

import numpy as np
import shapely
from scipy import sparse

from femchemo._base.arrays import Floats
from femchemo._formats.maps.parts import polygon_parts, single_parts
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.topology import linked_groups
from femchemo._places.probes import ground

SMALL_GAP = 0.02  # of the area: no more than two sources' borders differ by
_CHUNK = 50_000
_MAX_VERTICES = 100
# A corner's share of a triangle: the corner, an edge's midpoint, the centroid, the other midpoint.
_SHARE = np.array([[6, 0, 0], [3, 3, 0], [2, 2, 2], [3, 0, 3]]) / 6
# Of an edge. A street on the border of two districts is moved into one of them.
_NUDGE = np.array([1e-7, 1.7e-7])


def overlaps(mesh: PlainMesh, polygons: np.ndarray) -> sparse.csr_array:
    """A row for each polygon and a column for each node.

    Simplifying an outline adds slivers of land to it. They count with the nearest polygon, so
    that districts which tile the outline also tile the mesh. No polygon reaches across water.
    """
    if mesh.dimension == 1:
        return _lengths_inside(mesh, polygons)
    matrix = _exact_overlaps(mesh, polygons)
    if mesh.outline is None:
        return matrix
    uncovered = mesh.mass - matrix.sum(axis=0)
    added = mesh.mass - _exact_overlaps(mesh, np.array([shapely.from_wkb(mesh.outline)])).sum(
        axis=0
    )
    slivers = np.flatnonzero(
        (uncovered > 1e-9 * mesh.mass)
        & (uncovered < added + 0.05 * mesh.mass)
        & (added > 1e-9 * mesh.mass)
    )
    pieces, owners = _small_pieces(polygons, mesh)
    rows, nearest = shapely.STRtree(pieces).query_nearest(
        shapely.points(mesh.points[slivers]), max_distance=2 * mesh.spacing, all_matches=False
    )
    nodes = slivers[rows]
    matrix += sparse.csr_array((uncovered[nodes], (owners[nearest], nodes)), matrix.shape)
    return _on_own_bank(mesh, matrix) if matrix.count_nonzero() else matrix


def areas_inside(mesh: PlainMesh, polygons: np.ndarray, meshed: Floats) -> Floats:
    """Of the polygons in the outline, at any mesh size. Without one, the `meshed` areas hold."""
    if (land := ground(mesh)) is None:
        return meshed
    window = shapely.envelope(land)
    pieces, owners = _small_pieces(polygons, mesh, window)
    tiles, _ = _small_pieces(np.array([land]), mesh, window)
    shapely.prepare(tiles)
    piece, tile = shapely.STRtree(tiles).query(pieces)
    areas = _common_area(tiles[tile], pieces[piece])
    return np.bincount(owners[piece], areas, len(polygons)).astype(np.float64)


def along_lines(mesh: PlainMesh, lines: np.ndarray) -> sparse.csr_array:
    """As `overlaps`, for the lines that a mesh of streets runs along."""
    middles = shapely.points(mesh.points[mesh.cells].mean(axis=1))
    cell, line = shapely.STRtree(lines).query_nearest(
        middles, max_distance=mesh.spacing / 2, all_matches=False
    )
    halves = np.repeat(mesh.cell_measures[cell] / 2, 2)
    places = np.repeat(line, 2), mesh.cells[cell].ravel()
    return sparse.csr_array((halves, places), (len(lines), len(mesh.points)))


def _on_own_bank(mesh: PlainMesh, matrix: sparse.csr_array) -> sparse.csr_array:
    """Without the fringes by which polygons reach a simplified shore across narrow water.

    The nodes that a polygon overlaps form connected groups. Apart from the largest, a group is a
    fringe if all its nodes are on the shore, and the polygon covers under half of their mass. The
    other polygons at those nodes take its place.
    """
    polygon, node, area = sparse.find(matrix)
    # Two entries are joined if they have the same polygon, and neighbouring nodes.
    numbered = sparse.csr_array((np.arange(len(node)) + 1, (polygon, node)), matrix.shape)
    entry, neighbour = mesh.adjacency[mesh.unknown[node]].nonzero()
    other = numbered[polygon[entry], mesh.masters[neighbour]] - 1
    group = linked_groups(np.column_stack([entry, other])[other >= 0], len(node))

    def of_group(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values)[group]

    size, largest = of_group(area), np.zeros(matrix.shape[0])
    np.maximum.at(largest, polygon, size)
    inland = of_group(~np.isin(node, mesh.outer_facets)) > 0
    own = area * (inland | (size >= of_group(mesh.mass[node]) / 2) | (size == largest[polygon]))
    before, after = np.bincount(node, area)[node], np.bincount(node, own)[node]
    own *= before / np.where(after > 0, after, 1)
    return sparse.csr_array((own, (polygon, node)), matrix.shape)


def _lengths_inside(mesh: PlainMesh, polygons: np.ndarray) -> sparse.csr_array:
    pieces, owners = _small_pieces(polygons, mesh)
    tree, nodes = shapely.STRtree(pieces), mesh.cells.ravel()
    shapely.prepare(pieces)
    middles = np.repeat(mesh.points[mesh.cells].mean(axis=1), 2, axis=0)
    ends = np.stack([mesh.points[nodes], middles], axis=1) + _NUDGE * mesh.spacing
    halves = shapely.linestrings(ends)
    half, piece = tree.query(halves, "intersects")
    shares, cut = np.ones(len(half)), ~shapely.contains_properly(pieces[piece], halves[half])
    inside = shapely.intersection(pieces[piece[cut]], halves[half[cut]])
    shares[cut] = shapely.length(inside) / shapely.length(halves[half[cut]])
    slack = 100 * _NUDGE[0]
    half, piece, shares = (values[shares > slack] for values in (half, piece, shares))
    shares[shares > 1 - slack] = 1
    # A street on the outer border may have been moved out of all of them.
    out = np.setdiff1d(np.arange(len(halves)), half)
    rows, beside = tree.query_nearest(
        shapely.centroid(halves[out]), max_distance=slack * mesh.spacing, all_matches=False
    )
    half, piece = np.r_[half, out[rows]], np.r_[piece, beside]
    lengths = np.r_[shares, np.ones(len(rows))] * mesh.cell_measures[half // 2] / 2
    shape = len(polygons), len(mesh.points)
    return sparse.csr_array((lengths, (owners[piece], nodes[half])), shape)


def _exact_overlaps(mesh: PlainMesh, polygons: np.ndarray) -> sparse.csr_array:
    pieces, owners = _small_pieces(polygons, mesh)
    tree = shapely.STRtree(pieces)
    shapely.prepare(pieces)
    matrix = sparse.csr_array((len(polygons), len(mesh.points)))
    for start in range(0, len(mesh.cells), _CHUNK):
        cells = mesh.cells[start : start + _CHUNK]
        triangles = shapely.polygons(mesh.points[cells])
        cell, piece = tree.query(triangles)
        touching = shapely.intersects(pieces[piece], triangles[cell])
        cell, piece = cell[touching], piece[touching]
        cut = ~shapely.contains_properly(pieces[piece], triangles[cell])
        for corner in range(3):
            areas = mesh.cell_measures[start + cell] / 3
            shares = shapely.polygons(
                np.roll(_SHARE, corner, axis=1) @ mesh.points[cells[cell[cut]]]
            )
            areas[cut] = _common_area(pieces[piece[cut]], shares)
            matrix += sparse.csr_array((areas, (owners[piece], cells[cell, corner])), matrix.shape)
    return matrix


def _common_area(prepared: np.ndarray, shapes: np.ndarray) -> Floats:
    inside = shapely.contains_properly(prepared, shapes)
    crossing = ~inside & shapely.intersects(prepared, shapes)
    areas = shapely.area(shapes) * inside
    areas[crossing] = shapely.area(shapely.intersection(prepared[crossing], shapes[crossing]))
    return areas


def _small_pieces(
    polygons: np.ndarray, mesh: PlainMesh, window: shapely.Geometry | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The polygons near the mesh or a window, in pieces of few vertices, and the row of each."""
    domain = window or shapely.box(*mesh.points.min(axis=0), *mesh.points.max(axis=0))
    parts, rows = single_parts(polygons)
    near = shapely.intersects(shapely.envelope(parts), domain)
    waiting, pieces, owners = list(zip(parts[near], rows[near], strict=True)), [], []
    while waiting:
        piece, row = waiting.pop()
        west, south, east, north = piece.bounds
        width = max(east - west, north - south)
        if shapely.get_num_coordinates(piece) <= _MAX_VERTICES or width < mesh.spacing:
            pieces.append(piece)
            owners.append(row)
            continue
        if east - west == width:
            halves = [(west, south, x := (west + east) / 2, north), (x, south, east, north)]
        else:
            halves = [(west, south, east, y := (south + north) / 2), (west, y, east, north)]
        cut = shapely.intersection(piece, [shapely.box(*half) for half in halves])
        waiting += [(part, row) for part in polygon_parts(cut)]
    return np.array(pieces, dtype=object), np.array(owners, dtype=int)
