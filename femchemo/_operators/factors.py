"""Sparse LDL' factors: SuperLU finds them, and a kernel applies one triangle twice."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from femchemo._base.arrays import Floats
from femchemo._operators.compiled import summing_kernel

# Beyond this many entries, a factorisation takes too much memory and time to be chosen.
LARGEST_FILL = 2.5e7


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
    """Solves ``matrix x = mass * b``."""

    def __init__(self, matrix: sparse.csr_array, mass: Floats) -> None:
        found = factorise(matrix)
        lower = sparse.tril(found.L, k=-1, format="csc")
        self.entries = lower.nnz
        self._arrays = (
            lower.indptr.astype(np.uint64),
            lower.indices.astype(np.uint32),
            lower.data,
            1 / found.U.diagonal(),
            found.perm_c.astype(np.uint32),
            mass,
        )

    def solve(self, b: Floats, out: Floats, work: Floats) -> None:
        _substitute(*self._arrays, b, out, work)


@summing_kernel
def _substitute(
    starts: Any, rows: Any, lower: Floats, inverse_pivots: Floats, place: Any, mass: Floats,
    b: Floats, out: Floats, work: Floats,
) -> None:  # fmt: skip
    size = len(b)
    for i in range(size):
        work[place[i]] = mass[i] * b[i]
    for j in range(size):
        known = work[j]
        for k in range(starts[j], starts[j + 1]):
            work[rows[k]] -= lower[k] * known
    for j in range(size - 1, -1, -1):
        total = 0.0
        for k in range(starts[j], starts[j + 1]):
            total += lower[k] * work[rows[k]]
        work[j] = work[j] * inverse_pivots[j] - total
    for i in range(size):
        out[i] = work[place[i]]
