"""Coarser meshes of tetrahedra on some of a solid's own nodes, where its values are known."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from femchemo._base.arrays import Floats, Ints
from femchemo._mesh.lattice import lattice_cells, lattice_points
from femchemo._mesh.topology import faces, facets_among, number_rows, outer_facets
from femchemo._pictures.subject.subject import spread


class Tetrahedra(NamedTuple):
    nodes: Ints  # of the original mesh
    cells: Ints  # counted among `nodes`, as are the triangles of the boundary
    boundary: Ints


def coarse_lattice(points: Floats, most: int, keep: Ints) -> Tetrahedra:
    """The lattice on evenly spaced planes of nodes, and on the planes through the nodes `keep`."""
    index = np.column_stack([np.unique(axis, return_inverse=True)[1] for axis in points.T])
    shape = index.max(axis=0) + 1
    counts = shape.copy()
    while counts.prod() > max(most, 8):
        counts[np.argmax((counts > 2) * counts / shape)] -= 1
    planes = [np.union1d(spread(shape[k], counts[k]), index[keep, k]) for k in range(3)]
    sides = [len(chosen) - 1 for chosen in planes]
    box = {"box": [[0, 0, 0], sides], "cells": sides}
    coarse, cells = lattice_points(box).round().astype(int).T, lattice_cells(box)
    numbers = np.empty(shape, dtype=np.int64)
    numbers[tuple(index.T)] = np.arange(len(points))
    walls = [facets_among(cells, coarse[k] == end) for k in range(3) for end in (0, sides[k])]
    nodes = numbers[tuple(planes[k][coarse[k]] for k in range(3))]
    return Tetrahedra(nodes, cells, np.vstack(walls))


def coarse_mesh(points: Floats, cells: Ints, most: int, keep: Ints) -> Tetrahedra:
    """Vertex clustering around `most` evenly drawn nodes and the nodes `keep`.

    Each node joins the nearest of these along the edges, and a node of the boundary along the
    boundary. So a graded mesh stays graded, walls stay in place, and no cell bridges a gap.
    """
    boundary = outer_facets(cells)
    order = KDTree(points).indices  # Neighbours in this order are close in space.
    joins: Ints = np.arange(len(points))
    if len(points) > most:
        is_seed = np.zeros(len(points), dtype=bool)
        is_seed[order[spread(len(points), most)]] = is_seed[keep] = True
        wall = np.unique(boundary)
        joins = _nearest_seeds(points, cells, np.flatnonzero(is_seed))
        joins[wall] = _nearest_seeds(points, boundary, wall[is_seed[wall]])[wall]
    nodes = order[np.isin(order, joins)]
    numbers = np.empty(len(points), dtype=np.int64)
    numbers[nodes] = np.arange(len(nodes))
    return Tetrahedra(nodes, _distinct(numbers[joins][cells]), _distinct(numbers[joins][boundary]))


def _nearest_seeds(points: Floats, cells: Ints, seeds: Ints) -> Ints:
    """By Dijkstra's algorithm on the cells' edges. A node that reaches no seed gets itself."""
    tails, heads = faces(cells, 2).T
    shape = (len(points), len(points))
    edges = sparse.csr_matrix((np.ones(len(tails), dtype=bool), (tails, heads)), shape).tocoo()
    edges.data = np.linalg.norm(points[edges.row] - points[edges.col], axis=1)
    *_, nearest = dijkstra(edges, False, seeds, return_predecessors=True, min_only=True)
    return np.where(nearest < 0, np.arange(len(points)), nearest)


def _distinct(cells: Ints) -> Ints:
    """Sorted, and without the cells that have collapsed or occur twice."""
    cells = np.sort(cells, axis=1)
    cells = cells[np.diff(cells, axis=1).all(axis=1)]
    return cells[np.unique(number_rows(cells), return_index=True)[1]]
