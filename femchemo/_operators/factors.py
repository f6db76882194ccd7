"""Sparse LDL' factors: SuperLU finds them, and a kernel applies one triangle twice."""

from typing import Any

import numpy as np
from numpy import uint64 as index
from scipy import sparse
from scipy.sparse.linalg import splu

from femchemo._base.arrays import Floats
from femchemo._operators.compiled import kernel

# Beyond this many entries, a factorisation takes too much memory and time to be chosen.
LARGEST_FILL = 2.5e7


def expected_fill(size: int, dimension: int) -> float:
    """About how many entries the factor has under minimum-degree ordering."""
    return (2.0 * size, 2.3 * size**1.25, 0.6 * size ** (5 / 3))[dimension - 1]


def factorise(matrix: sparse.csr_array) -> Any:
    """SuperLU's factors of a symmetric positive definite matrix."""
    return splu(
        sparse.csc_matrix(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )


class Factors:
    """Solves ``matrix x = mass * b``.

    Four neighbouring columns with the same rows form a panel, and are applied in one pass.
    """

    def __init__(self, matrix: sparse.csr_array, mass: Floats) -> None:
        found = factorise(matrix)
        lower = found.L
        lower.sort_indices()
        self.entries = lower.nnz
        firsts = _panels(lower.indptr.astype(np.int64), lower.indices.astype(np.uint32))
        lasts = lower[:, firsts[1:] - 1]
        self._arrays = (
            firsts.astype(np.uint64),
            lasts.indptr.astype(np.uint64),
            lasts.indices.astype(np.uint32),
            lower.data,
            1 / found.U.diagonal(),
            found.perm_c.astype(np.uint32),
            mass,
        )

    def solve(self, b: Floats, out: Floats, work: Floats) -> None:
        _substitute(*self._arrays, b, out, work)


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
def _substitute(
    firsts: Any, starts: Any, rows: Any, lower: Floats, inverse_pivots: Floats, place: Any,
    mass: Floats, b: Floats, out: Floats, work: Floats,
) -> None:  # fmt: skip
    """`rows` are those of each panel's last column. Every column begins with its diagonal."""
    one, two, three = index(1), index(2), index(3)
    for i in range(len(b)):
        work[place[i]] = mass[i] * b[i]
    at = index(0)
    for panel in range(len(firsts) - 1):
        j, start, height = firsts[panel], starts[panel], starts[panel + 1] - starts[panel]
        if firsts[panel + 1] == j + one:
            y = work[j]
            for k in range(one, height):
                work[rows[start + k]] -= lower[at + k] * y
            at += height
            continue
        # Where each of the four columns meets the panel's last row.
        a0 = at + three
        a1 = a0 + height + two
        a2 = a1 + height + one
        a3 = a2 + height
        y0 = work[j]
        y1 = work[j + one] - lower[a0 - two] * y0
        y2 = work[j + two] - lower[a0 - one] * y0 - lower[a1 - one] * y1
        y3 = work[j + three] - lower[a0] * y0 - lower[a1] * y1 - lower[a2] * y2
        work[j + one], work[j + two], work[j + three] = y1, y2, y3
        for k in range(one, height):
            work[rows[start + k]] -= (lower[a0 + k] * y0 + lower[a1 + k] * y1) + (
                lower[a2 + k] * y2 + lower[a3 + k] * y3
            )
        at = a3 + height
    for panel in range(len(firsts) - 2, -1, -1):
        j, start, height = firsts[panel], starts[panel], starts[panel + 1] - starts[panel]
        at = a3 = at - height
        if firsts[panel + 1] == j + one:
            y = work[j] * inverse_pivots[j]
            for back in range(one, height):
                y -= lower[at + height - back] * work[rows[start + height - back]]
            work[j] = y
            continue
        a2 = a3 - height
        a1 = a2 - height - one
        a0 = a1 - height - two
        y0, y1 = work[j] * inverse_pivots[j], work[j + one] * inverse_pivots[j + one]
        y2 = work[j + two] * inverse_pivots[j + two]
        y3 = work[j + three] * inverse_pivots[j + three]
        for back in range(one, height):
            k = height - back
            known = work[rows[start + k]]
            y0, y1 = y0 - lower[a0 + k] * known, y1 - lower[a1 + k] * known
            y2, y3 = y2 - lower[a2 + k] * known, y3 - lower[a3 + k] * known
        y2 -= lower[a2] * y3
        y1 -= lower[a1] * y3 + lower[a1 - one] * y2
        y0 -= lower[a0] * y3 + lower[a0 - one] * y2 + lower[a0 - two] * y1
        work[j], work[j + one], work[j + two], work[j + three] = y0, y1, y2, y3
        at = a0 - three
    for i in range(len(b)):
        out[i] = work[place[i]]
