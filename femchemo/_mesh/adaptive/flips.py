"""Edge flips that turn a bisected triangulation into a constrained Delaunay triangulation.

An edge with the opposite angles alpha and beta has the stiffness weight (cot alpha + cot beta) / 2.
It is flipped while that is negative (Lawson, Software for C1 surface interpolation, 1977).
"""

from typing import Any

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._base.machine.compiled import kernel
from femchemo._mesh.adaptive.forest import EdgeTable, Forest, edge_keys
from femchemo._mesh.plain import PlainMesh

# A sum of cotangents below this is round-off: the four nodes lie on a circle.
_COCIRCULAR = 1e-7
# Among equally good diagonals the one nearest this direction is taken. Evenly refined squares
# then have six triangles at every node, and so equal masses.
_PREFERRED_DIRECTION = (1.0, 0.618, 0.382)
_COPLANAR = 1e-14  # the largest 1 - |cos| between the normals of coplanar triangles


class DelaunayFlips:
    """Constrained edges are never flipped, so the domain and its parts keep their shape. They are
    the edges on the boundary, on seams, on creases, on named boundaries and between regions."""

    def __init__(self, coarse: PlainMesh) -> None:
        self._coarse, half_edges = coarse, _half_edges(coarse.cells)
        keys = edge_keys(*half_edges.T)
        twin = _twins(keys)
        cell, other = np.arange(len(twin)) // 3, twin // 3
        constrained = twin < 0
        for mask in coarse.regions.values():
            constrained |= mask[cell] != mask[other]
        for facets in coarse.boundaries.values():
            constrained |= np.isin(keys, edge_keys(*facets.T))
        if coarse.points.shape[1] == 3 and coarse.shape is None:  # a smooth shape has no crease
            corner = coarse.points[coarse.cells.T]
            normals = np.cross(corner[1] - corner[0], corner[2] - corner[0])
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            cosines = np.einsum("ij,ij->i", normals[cell], normals[other])
            constrained |= np.abs(cosines) < 1 - _COPLANAR
        distinct = np.unique(keys[constrained], return_index=True)[1]
        self._constrained = half_edges[constrained][distinct]
        # A weight that is negative on the coarse mesh may be due to a sharp corner, where
        # bisection would never end, so it is left alone.
        *_, weights = self._flipped(Forest.from_mesh(coarse))
        self._repairable = weights > -_COCIRCULAR

    def __call__(self, forest: Forest) -> tuple[Ints, Ints]:
        """The flipped leaves, and the constrained edges to bisect for their negative weights."""
        cells, edges, origins, weights = self._flipped(forest)
        return cells, edges[(weights < -_COCIRCULAR) & self._repairable[origins]]

    def _flipped(self, forest: Forest) -> tuple[Ints, Ints, Ints, Floats]:
        """The flipped leaves, and the constrained edges with their coarse edges and weights."""
        cells = forest.cells[forest.leaves]
        edges, origins = forest.split_facets(self._constrained)
        keys = edge_keys(*_half_edges(cells).T)
        constrained = EdgeTable(edge_keys(*edges.T), np.arange(len(edges))).find(keys)
        twin = np.where(constrained < 0, _twins(keys), -1 - constrained)
        points = np.zeros((len(forest.points), 3))
        points[:, : forest.points.shape[1]] = forest.on_shape_of(self._coarse)[0]
        weights = _lawson_flips(points, cells.reshape(-1), twin, len(edges))
        across_seams = np.unique(edge_keys(*forest.unknown[edges].T), return_inverse=True)[1]
        weights = np.bincount(across_seams, weights)[across_seams].astype(np.float64)
        return cells, edges, origins, weights


def _half_edges(cells: Ints) -> Ints:
    """Half-edge 3c + k lies opposite the vertex k of the cell c."""
    return cells[:, [1, 2, 2, 0, 0, 1]].reshape(-1, 2)


def _twins(keys: Ints) -> Ints:
    """The twin of each half-edge, or -1 unless its edge has exactly two half-edges."""
    order = np.argsort(keys)
    same = np.concatenate([[False], np.diff(keys[order]) == 0, [False]])
    first = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])
    twin = np.full(len(keys), -1)
    twin[order[first]], twin[order[first + 1]] = order[first + 1], order[first]
    return twin


@kernel
def _cotangent(points: Floats, apex: int, a: int, b: int) -> Any:
    dot = first = second = 0.0
    for axis in range(3):
        u, v = points[a, axis] - points[apex, axis], points[b, axis] - points[apex, axis]
        dot, first, second = dot + u * v, first + u * u, second + v * v
    return dot / np.sqrt(first * second - dot * dot)


@kernel
def _alignment(points: Floats, a: int, b: int) -> Any:
    along = square = 0.0
    for axis in range(3):
        component = points[a, axis] - points[b, axis]
        along += component * _PREFERRED_DIRECTION[axis]
        square += component * component
    return along * along / square


@kernel
def _next(half_edge: int) -> int:
    return half_edge - 2 if half_edge % 3 == 2 else half_edge + 1


@kernel
def _lawson_flips(points: Floats, nodes: Ints, twin: Ints, constrained_count: int) -> Floats:
    """Flip in place, and return the sum of cotangents of each constrained edge.

    `nodes` holds the node opposite each half-edge. On the constrained edge e, `twin` is -1 - e.
    """
    stacked = np.ones(len(twin), dtype=np.bool_)
    stack, height = np.arange(len(twin)), len(twin)
    while height:
        height -= 1
        p = stack[height]
        stacked[p] = False
        q = twin[p]
        if q < 0 or stacked[q]:
            continue
        # The edge joins nodes[a] = nodes[twin_a] to nodes[b] = nodes[twin_b].
        a, b, twin_a, twin_b = _next(p), _next(_next(p)), _next(q), _next(_next(q))
        if nodes[twin_a] != nodes[a]:
            twin_a, twin_b = twin_b, twin_a
        weight = _cotangent(points, nodes[p], nodes[a], nodes[b])
        weight += _cotangent(points, nodes[q], nodes[a], nodes[b])
        if not weight < _COCIRCULAR:
            continue
        gain = _alignment(points, nodes[p], nodes[q]) - _alignment(points, nodes[a], nodes[b])
        if weight > -_COCIRCULAR and gain <= _COCIRCULAR:
            continue
        nodes[b], nodes[twin_a] = nodes[q], nodes[p]
        twin[p], twin[q] = twin[twin_b], twin[a]
        twin[a], twin[twin_b] = twin_b, a
        for half_edge in (p, q, b, twin_a):
            if twin[half_edge] >= 0:
                twin[twin[half_edge]] = half_edge
                if not stacked[half_edge]:
                    stacked[half_edge], stack[height] = True, half_edge
                    height += 1
    weights = np.zeros(constrained_count)
    for p in range(len(twin)):
        if twin[p] < 0:
            a, b = nodes[_next(p)], nodes[_next(_next(p))]
            weights[-1 - twin[p]] += _cotangent(points, nodes[p], a, b)
    return weights
