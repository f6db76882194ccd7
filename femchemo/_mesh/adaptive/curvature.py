"""Estimates of the P1 interpolation error from recovered gradients, and mesh sizes from them."""

from functools import cached_property
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._base.machine.compiled import kernel
from femchemo._mesh.assembly import lumped_mass
from femchemo._mesh.plain import PlainMesh


class Curvature:
    """Estimates second derivatives along edges. Arrays have one value for each unknown."""

    def __init__(self, mesh: PlainMesh) -> None:
        self.mesh = mesh
        self.points = np.zeros((len(mesh.points), 3))
        self.points[:, : mesh.points.shape[1]] = mesh.points
        self._corners = mesh.unknown[mesh.cells]
        # The vertices of each cell relative to its first, padded to three coordinates.
        self._offsets = self.points[mesh.cells] - self.points[mesh.cells[:, :1]]
        self._grad_phi = _basis_gradients(self._offsets)
        self._mass = lumped_mass(mesh.cells, mesh.straight_measures, mesh.unknown)
        # For each unknown, the longest edge of its smallest cell.
        self.spacing: Floats = _spacing(self._corners, self._offsets, len(mesh.masters))

    def gradients(self, values: Floats) -> Floats:
        """Recover nodal gradients as g_i = sum_K |K| grad(u)_K / sum_K |K|, over the cells at i.

        This is the L2 projection of the gradient with a lumped mass matrix (Zienkiewicz and Zhu,
        Int. J. Numer. Methods Eng. 24, 1987, 337-357).
        """
        weights = self.mesh.straight_measures / self._corners.shape[1]
        sums = _gradient_sums(self._corners, self._grad_phi, weights, np.ascontiguousarray(values))
        return sums / self._mass[:, None]

    def sizes(self, values: Floats, allowed: Floats) -> Floats:
        """The edge length at each unknown for which the interpolation error equals `allowed`.

        On the edge e from i to j, the parabola through u_i and u_j with the slope g_i at i differs
        from the chord by |g_i . e - (u_j - u_i)| / 4 at the midpoint. The error is the mean of this
        over both ends, which also detects oscillations from node to node. It scales as |e|², so h =
        |e| sqrt(allowed / error), and an unknown takes the least h of its edges.
        """
        values, allowed = np.ascontiguousarray(values), np.ascontiguousarray(allowed)
        return _sizes(self._corners, self._offsets, values, self.gradients(values), allowed)

    def graded(self, sizes: Floats, grading: float) -> Floats:
        """Limit the gradation of the sizes: h_i = min_j (sizes_j + grading * distance(i, j)).

        This is gradient limiting (Persson, Engineering with Computers 22, 2006, 95-109), with
        distances measured along the edges.
        """
        indptr, indices, lengths = self._edges
        return _limit_gradation(indptr, indices, grading * lengths, sizes.copy())

    @cached_property
    def _edges(self) -> tuple[Ints, Ints, Floats]:
        graph = self.mesh.adjacency
        indptr, indices = graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
        return indptr, indices, _edge_lengths(self._corners, self._offsets, indptr, indices)


@kernel
def _cross(u: Any, v: Any) -> Any:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@kernel
def _dot(u: Any, v: Any) -> Any:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@kernel
def _row(rows: Floats, i: int) -> Any:
    return rows[i, 0], rows[i, 1], rows[i, 2]


@kernel
def _edge_vector(offsets: Floats, cell: int, start: int, stop: int) -> Any:
    return (
        offsets[cell, stop, 0] - offsets[cell, start, 0],
        offsets[cell, stop, 1] - offsets[cell, start, 1],
        offsets[cell, stop, 2] - offsets[cell, start, 2],
    )


@kernel
def _basis_gradients(offsets: Floats) -> Floats:
    """On each cell, the gradients of the P1 basis functions of all vertices but the first."""
    count, corners = offsets.shape[:2]
    grad_phi = np.empty((count, corners - 1, 3))
    for cell in range(count):
        u = _edge_vector(offsets, cell, 0, 1)
        dual_basis = (u, u, u)
        if corners > 2:
            v = _edge_vector(offsets, cell, 0, 2)
            w = _edge_vector(offsets, cell, 0, 3) if corners > 3 else _cross(u, v)
            dual_basis = (_cross(v, w), _cross(w, u), _cross(u, v))
        volume = _dot(u, dual_basis[0])
        for corner in range(corners - 1):
            for axis in range(3):
                grad_phi[cell, corner, axis] = dual_basis[corner][axis] / volume
    return grad_phi


@kernel
def _spacing(corners: Ints, offsets: Floats, unknowns: int) -> Floats:
    spacing = np.full(unknowns, np.inf)
    for cell in range(len(corners)):
        longest = 0.0
        for stop in range(corners.shape[1]):
            for start in range(stop):
                edge = _edge_vector(offsets, cell, start, stop)
                longest = max(longest, _dot(edge, edge))
        for corner in range(corners.shape[1]):
            spacing[corners[cell, corner]] = min(spacing[corners[cell, corner]], np.sqrt(longest))
    return spacing


@kernel
def _gradient_sums(corners: Ints, grad_phi: Floats, weights: Floats, values: Floats) -> Floats:
    sums = np.zeros((len(values), 3))
    for cell in range(len(corners)):
        x = y = z = 0.0
        for corner in range(corners.shape[1] - 1):
            weighted_du = weights[cell] * (
                values[corners[cell, corner + 1]] - values[corners[cell, 0]]
            )
            x += weighted_du * grad_phi[cell, corner, 0]
            y += weighted_du * grad_phi[cell, corner, 1]
            z += weighted_du * grad_phi[cell, corner, 2]
        for corner in range(corners.shape[1]):
            i = corners[cell, corner]
            sums[i, 0] += x
            sums[i, 1] += y
            sums[i, 2] += z
    return sums


@kernel
def _sizes(
    corners: Ints, offsets: Floats, values: Floats, gradients: Floats, allowed: Floats
) -> Floats:
    inverse_h2 = np.zeros(len(values))
    for cell in range(len(corners)):
        for stop in range(corners.shape[1]):
            for start in range(stop):
                i, j = corners[cell, start], corners[cell, stop]
                edge = _edge_vector(offsets, cell, start, stop)
                du = values[j] - values[i]
                defect = abs(_dot(_row(gradients, i), edge) - du)
                defect += abs(_dot(_row(gradients, j), edge) - du)
                own = defect / (4 * (allowed[i] + allowed[j]) * _dot(edge, edge))
                inverse_h2[i] = max(inverse_h2[i], own)
                inverse_h2[j] = max(inverse_h2[j], own)
    return 1 / np.sqrt(inverse_h2)


@kernel
def _edge_lengths(corners: Ints, offsets: Floats, indptr: Ints, indices: Ints) -> Floats:
    lengths = np.empty(len(indices))
    for cell in range(len(corners)):
        for start in range(corners.shape[1]):
            i = corners[cell, start]
            for stop in range(corners.shape[1]):
                for entry in range(indptr[i], indptr[i + 1]):
                    if indices[entry] == corners[cell, stop]:
                        edge = _edge_vector(offsets, cell, start, stop)
                        lengths[entry] = np.sqrt(_dot(edge, edge))
    return lengths


@kernel
def _limit_gradation(indptr: Ints, indices: Ints, max_increase: Floats, sizes: Floats) -> Floats:
    """Shortest paths by the Bellman-Ford algorithm with a circular queue, in place."""
    count = len(sizes)
    queue, queued = np.arange(count), np.ones(count, dtype=np.bool_)
    head, tail = 0, count
    while head < tail:
        i = queue[head % count]
        head, queued[i] = head + 1, False
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            if sizes[i] + max_increase[entry] < sizes[j]:
                sizes[j] = sizes[i] + max_increase[entry]
                if not queued[j]:
                    queue[tail % count], queued[j] = j, True
                    tail += 1
    return sizes
