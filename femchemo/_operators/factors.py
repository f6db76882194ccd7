"""Sparse LDL' factors: SuperLU finds them, and a kernel applies one triangle twice."""

import math
from typing import Any

import numpy as np
from numpy import uint64 as index
from scipy import sparse
from scipy.sparse.linalg import splu

from femchemo._base.arrays import Floats
from femchemo._operators.compiled import kernel, summing_kernel

# Beyond this many entries, a factorisation takes too much memory and time to be chosen.
LARGEST_FILL = 2.5e7
# Blocks with fewer columns are not worth copying.
_NARROW = 3


def expected_fill(size: int, dimension: int) -> float:
    """About how many entries the factor has under minimum-degree ordering."""
    return (2.0 * size, 2.5 * size * math.log2(size + 1), 0.6 * size ** (5 / 3))[dimension - 1]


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

    Neighbouring columns with the same rows form a block, which needs the row numbers only once
    and is worked on as a dense array.
    """

    def __init__(self, matrix: sparse.csr_array, mass: Floats) -> None:
        found = factorise(matrix)
        lower = found.L
        lower.sort_indices()
        starts, rows = lower.indptr.astype(np.int64), lower.indices.astype(np.uint32)
        blocks = _blocks(starts, rows)
        heads = lower[:, blocks[:-1]]
        self.entries = lower.nnz
        self._arrays = (
            blocks,
            heads.indptr.astype(np.int64),
            heads.indices.astype(np.uint32),
            lower.data,
            1 / found.U.diagonal(),
            found.perm_c.astype(np.uint32),
            mass,
            np.zeros(np.diff(starts).max()),
        )

    def solve(self, b: Floats, out: Floats, work: Floats) -> None:
        _substitute(*self._arrays, b, out, work)


@kernel
def _blocks(starts: Any, rows: Any) -> Any:
    """The first column of each block, and the number of columns."""
    size = len(starts) - 1
    firsts, count = np.zeros(size + 1, np.int64), 1
    for j in range(1, size):
        length = starts[j + 1] - starts[j]
        same = starts[j] - starts[j - 1] == length + 1
        for k in range(length if same else 0):
            same &= rows[starts[j] + k] == rows[starts[j - 1] + 1 + k]
        if not same:
            firsts[count] = j
            count += 1
    firsts[count] = size
    return firsts[: count + 1]


@summing_kernel
def _substitute(
    blocks: Any, starts: Any, rows: Any, lower: Floats, inverse_pivots: Floats, place: Any,
    mass: Floats, dense: Floats, b: Floats, out: Floats, work: Floats,
) -> None:  # fmt: skip
    for i in range(len(b)):
        work[place[i]] = mass[i] * b[i]
    at = 0  # in `lower`, where each column begins with its diagonal
    for block in range(len(blocks) - 1):
        start, height = starts[block], starts[block + 1] - starts[block]
        first, width = blocks[block], blocks[block + 1] - blocks[block]
        if width < _NARROW:
            for j in range(width):
                known = work[index(first + j)]
                for k in range(j + 1, height):
                    work[rows[index(start + k)]] -= lower[index(at + k - j)] * known
                at += height - j
            continue
        for k in range(height):
            dense[k] = work[rows[index(start + k)]]
        for j in range(width):
            known = dense[j]
            for k in range(j + 1, height):
                dense[index(k)] -= lower[index(at + k - j)] * known
            at += height - j
        for k in range(height):
            work[rows[index(start + k)]] = dense[k]
    for block in range(len(blocks) - 2, -1, -1):
        start, height = starts[block], starts[block + 1] - starts[block]
        first, width = blocks[block], blocks[block + 1] - blocks[block]
        if width >= _NARROW:
            for k in range(height):
                dense[k] = work[rows[index(start + k)]]
        for j in range(width - 1, -1, -1):
            at -= height - j
            total, column = 0.0, index(first + j)
            if width < _NARROW:
                for k in range(j + 1, height):
                    total += lower[index(at + k - j)] * work[rows[index(start + k)]]
            else:
                for k in range(j + 1, height):
                    total += lower[index(at + k - j)] * dense[index(k)]
            work[column] = dense[index(j)] = work[column] * inverse_pivots[column] - total
    for i in range(len(b)):
        out[i] = work[place[i]]
