"""Facets and edges of simplices, as rows of node numbers, and connected groups of nodes."""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from femchemo._base.arrays import Bools, Floats, Ints


def faces(cells: Ints, size: int) -> Ints:
    """All faces with `size` vertices: the first face of every cell, then the second, and so on."""
    sets = combinations(range(cells.shape[1]), size)
    return np.concatenate([cells[:, corners] for corners in sets])


def outer_facets(cells: Ints) -> Ints:
    facets = faces(cells, cells.shape[1] - 1)
    return facets[occurs_once(facets)]


def facets_among(cells: Ints, marked: Bools) -> Ints:
    """The facets whose nodes are all `marked`, once for each cell that has them."""
    size = cells.shape[1] - 1
    # A facet leaves out one vertex, so it holds one of the first two.
    facets = faces(cells[marked[cells[:, 0]] | marked[cells[:, 1]]], size)
    return facets[marked[facets].all(axis=1)]


def stacked_prisms(simplices: Ints, nodes: int, storeys: int) -> Ints:
    """The staircase triangulation of the prisms over simplices, with `nodes` on each level.

    Neighbours cut their common side alike if the corners of all simplices follow one order.
    """
    prisms, width = np.hstack([simplices, simplices + nodes]), simplices.shape[1]
    storey = np.concatenate([prisms[:, first : first + width + 1] for first in range(width)])
    return (storey + nodes * np.arange(storeys)[:, None, None]).reshape(-1, width + 1)


def number_rows(rows: Ints) -> Ints:
    """A number from 0 for each row, shared by the rows that hold the same nodes."""
    rows = np.sort(rows, axis=1)
    if rows.size and (base := int(rows.max()) + 1) ** rows.shape[1] < 2**63:
        # Sorting one integer for each row is several times quicker than a lexicographic sort.
        keys = rows @ base ** np.arange(rows.shape[1], dtype=np.int64)
        return np.unique(keys, return_inverse=True)[1]
    order = np.lexsort(rows.T)
    numbers = np.zeros(len(rows), dtype=np.int64)
    numbers[order[1:]] = np.cumsum((rows[order[1:]] != rows[order[:-1]]).any(axis=1))
    return numbers


def occurs_once(rows: Ints) -> Bools:
    numbers = number_rows(rows)
    return np.bincount(numbers)[numbers] == 1


def linked_groups(pairs: Ints, count: int) -> Ints:
    """Label the connected components of the graph with `count` vertices and the edges `pairs`."""
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def weld(points: Floats, tolerance: float) -> tuple[Ints, Ints]:
    """Merge points within `tolerance`. Return each point's group and each group's first point."""
    from scipy.spatial import KDTree

    pairs = KDTree(points, balanced_tree=False).query_pairs(tolerance, output_type="ndarray")
    group = linked_groups(pairs, len(points))
    return group, np.unique(group, return_index=True)[1]
