"""The local maxima of a function on a graph, merged by their topographic prominence.

Hill climbing is followed by union-find merging, as in ToMATo (Chazal, Guibas, Oudot and Skraba,
Persistence-based clustering in Riemannian manifolds, J. ACM 60, 2013).
"""

import numpy as np

from femchemo._base.arrays import Bools, Floats, Ints
from femchemo._base.machine.compiled import kernel


@kernel
def find_basins(values: Floats, indptr: Ints, neighbours: Ints) -> tuple[Ints, Ints, Ints, Floats]:
    """Partition the nodes into the basins of attraction of the maxima, by hill climbing.

    Returns each node's basin, each basin's maximum and, for each edge between two basins, that pair
    of basins and the saddle height min(u_i, u_j). Of equal values, the lower index counts as
    higher.
    """
    size = len(values)
    uphill = np.empty(size, np.int64)
    for node in range(size):
        best = node
        for entry in range(indptr[node], indptr[node + 1]):
            other = neighbours[entry]
            if values[other] > values[best] or (values[other] == values[best] and other < best):
                best = other
        uphill[node] = best

    basin, maxima, count = np.empty(size, np.int64), np.empty(size, np.int64), 0
    for node in range(size):
        if uphill[node] == node:
            basin[node], maxima[count] = count, node
            count += 1
    for node in range(size):
        basin[node] = basin[_find_root(uphill, node)]

    saddle_count = 0
    for node in range(size):
        for entry in range(indptr[node], indptr[node + 1]):
            saddle_count += basin[neighbours[entry]] > basin[node]
    pairs, saddles, saddle_count = np.empty((saddle_count, 2), np.int64), np.empty(saddle_count), 0
    for node in range(size):
        for entry in range(indptr[node], indptr[node + 1]):
            other = neighbours[entry]
            if basin[other] > basin[node]:
                pairs[saddle_count, 0], pairs[saddle_count, 1] = basin[node], basin[other]
                saddles[saddle_count] = min(values[node], values[other])
                saddle_count += 1
    return basin, maxima[:count], pairs, saddles


@kernel
def merge_basins(
    peaks: Floats, cutoffs: Floats, pairs: Ints, saddles: Floats, order: Ints
) -> tuple[Ints, Floats, Floats, Bools]:
    """Merge the basins across their saddles, in the `order` of falling height.

    A peak is prominent if no path that stays above its cutoff leads to a higher peak. Returns, for
    each basin: the prominent peak that absorbs it, the lowest saddle on the way there, the saddle
    at which it first meets another prominent peak (NaN if it never does), and whether it is
    prominent.
    """
    count = len(peaks)
    group, owner = np.empty(count, np.int64), np.empty(count, np.int64)
    merge_levels, bases, prominent = np.empty(count), np.empty(count), np.empty(count, np.bool_)
    for basin in range(count):
        group[basin] = owner[basin] = basin
        merge_levels[basin], bases[basin], prominent[basin] = np.inf, np.nan, True
    for entry in order:
        high, low = _find_root(group, pairs[entry, 0]), _find_root(group, pairs[entry, 1])
        if high == low:
            continue
        if peaks[low] > peaks[high]:
            high, low = low, high
        group[low] = high
        if saddles[entry] >= cutoffs[low] and np.isnan(bases[low]):
            owner[low], merge_levels[low], prominent[low] = high, saddles[entry], False
            continue
        for maximum in (high, low):
            if np.isnan(bases[maximum]):
                bases[maximum] = saddles[entry]
    for basin in range(count):
        # Later saddles are lower, so the last one on the way is the lowest.
        while owner[owner[basin]] != owner[basin]:
            merge_levels[basin] = merge_levels[owner[basin]]
            owner[basin] = owner[owner[basin]]
    return owner, merge_levels, bases, prominent


@kernel
def _find_root(parent: Ints, node: int) -> int:
    """The find operation of union-find, with path halving."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node
