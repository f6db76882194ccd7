"""Sparse LDL' factors: SuperLU finds them, and a kernel applies one triangle twice."""

from typing import Any

import numpy as np
from numpy import uint64 as index
from scipy import sparse
from scipy.sparse.linalg import splu

from femchemo._base.arrays import Floats
from femchemo._base.machine.compiled import kernel

# Beyond this many entries, a factorisation takes too much memory and time to be chosen.
LARGEST_FILL = 2.5e7


def expected_fill(size: int, dimension: int) -> float:
    """About how many entries the factor has under minimum-degree ordering."""
    return (2.0 * size, 2.3 * size**1.25, 0.6 * size ** (5 / 3))[dimension - 1]


def factorise(matrix: sparse.csr_array) -> Any:
    """SuperLU's LU factors. Without pivoting, a field that is zero gets no round-off of others."""
    return splu(
        sparse.csc_matrix(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )


class Factors:
    """Solves ``matrix x = mass * b``.

    Four neighbouring columns with the same rows form a panel, or supernode, and are applied in one
    pass.
    """

    def __init__(self, matrix: sparse.csr_array, mass: Floats) -> None:
        found = factorise(matrix)
        lower = found.L
        lower.sort_indices()
        self.entries = lower.nnz
        starts = lower.indptr.astype(np.int64)
        firsts = _panels(starts, lower.indices.astype(np.uint32))
        lasts = lower[:, firsts[1:] - 1]
        self._arrays = (
            firsts,
            lasts.indptr.astype(np.int64),
            lasts.indices.astype(np.uint32),
            _by_rows(firsts, starts, lower.data),
            1 / found.U.diagonal(),
            found.perm_c.astype(np.uint32),
            mass,
        )

    def solve(self, values: Floats) -> None:
        """Replace b by x."""
        _substitute(*self._arrays, values)


class UnsymmetricFactors(Factors):
    """The same by both triangles, for a diffusion such as f laplace(u)."""

    def __init__(self, matrix: sparse.csr_array, mass: Floats) -> None:
        self._factors, self._mass = factorise(matrix), mass
        self.entries = self._factors.nnz

    def solve(self, values: Floats) -> None:
        values[:] = self._factors.solve(self._mass * values)


@kernel
def _panels(starts: Any, rows: Any) -> Any:
    """The first column of each panel or single column, and then the number of columns."""
    size = len(starts) - 1
    firsts, count = np.zeros(size + 1, np.int64), 0
    while firsts[count] < size:
        first = firsts[count]
        nested = first + 4 <= size
        for j in range(first + 1, first + 4 * nested):
            length = starts[j + 1] - starts[j]
            nested &= starts[j] - starts[j - 1] == length + 1
            for k in range(length * nested):
                nested &= rows[starts[j] + k] == rows[starts[j - 1] + 1 + k]
        count += 1
        firsts[count] = first + (4 if nested else 1)
    return firsts[: count + 1]


@kernel
def _by_rows(firsts: Any, starts: Any, columns: Floats) -> Floats:
    """Each panel's entries below the diagonal, row by row: one stream through memory."""
    packed, at = np.empty(len(columns) - len(starts) + 1), 0
    for panel in range(len(firsts) - 1):
        first, width = firsts[panel], firsts[panel + 1] - firsts[panel]
        for row in range(1, starts[first + 1] - starts[first]):
            for column in range(min(row, width)):
                packed[at] = columns[starts[first + column] + row - column]
                at += 1
    return packed


@kernel
def _substitute(
    firsts: Any, starts: Any, rows: Any, lower: Floats, inverse_pivots: Floats, place: Any,
    mass: Floats, b: Floats,
) -> None:  # fmt: skip
    """Forward substitution with L, division by D, and back substitution with L'.

    `rows` are those of each panel's last column, beginning with its diagonal.
    """
    work = np.empty(len(b))
    for i in range(len(b)):
        work[place[i]] = mass[i] * b[i]
    at = 0
    for panel in range(len(firsts) - 1):
        j, start, stop = firsts[panel], starts[panel] + 1, starts[panel + 1]
        y0 = work[index(j)]
        if firsts[panel + 1] == j + 1:
            for k in range(start, stop):
                work[rows[index(k)]] -= lower[index(at)] * y0
                at += 1
            continue
        y1 = work[j + 1] - lower[at] * y0
        y2 = work[j + 2] - lower[at + 1] * y0 - lower[at + 2] * y1
        y3 = work[j + 3] - lower[at + 3] * y0 - lower[at + 4] * y1 - lower[at + 5] * y2
        work[j + 1], work[j + 2], work[j + 3] = y1, y2, y3
        at += 6
        for k in range(start, stop):
            half = lower[index(at)] * y0 + lower[index(at + 1)] * y1
            work[rows[index(k)]] -= half + (lower[index(at + 2)] * y2 + lower[index(at + 3)] * y3)
            at += 4
    for panel in range(len(firsts) - 2, -1, -1):
        j, start, stop = firsts[panel], starts[panel], starts[panel + 1] - 1
        y0 = work[index(j)] * inverse_pivots[index(j)]
        if firsts[panel + 1] == j + 1:
            for k in range(stop, start, -1):
                at -= 1
                y0 -= lower[index(at)] * work[rows[index(k)]]
            work[index(j)] = y0
            continue
        y1, y2 = work[j + 1] * inverse_pivots[j + 1], work[j + 2] * inverse_pivots[j + 2]
        y3 = work[j + 3] * inverse_pivots[j + 3]
        for k in range(stop, start, -1):
            at -= 4
            known = work[rows[index(k)]]
            y0, y1 = y0 - lower[index(at)] * known, y1 - lower[index(at + 1)] * known
            y2, y3 = y2 - lower[index(at + 2)] * known, y3 - lower[index(at + 3)] * known
        at -= 6
        y2 -= lower[at + 5] * y3
        y1 -= lower[at + 4] * y3 + lower[at + 2] * y2
        y0 -= lower[at + 3] * y3 + lower[at + 1] * y2 + lower[at] * y1
        work[j], work[j + 1], work[j + 2], work[j + 3] = y0, y1, y2, y3
    for i in range(len(b)):
        b[i] = work[place[i]]
