"""The nearest non-negative states in the L2 and H1 norms, from their KKT conditions.

Both follow Wang, Xiong and Zhang's SPIMEX, with the lumped mass.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from femchemo._base.arrays import Floats
from femchemo._operators.linear.factors import LARGEST_FILL, expected_fill, factorise


def mass_multiplier(predicted: list[Floats], mass: Floats, target: float) -> tuple[float, int]:
    """The xi at which max(predicted - xi, 0) has the target mass, and the iterations taken.

    The mass is convex and falling in xi, so semi-smooth Newton from 0 rises to the root and
    ends once no further value drops out.
    """
    shift, count, iterations = 0.0, -1, 0
    while True:
        kept = [values > shift for values in predicted]
        count, before = sum(int(np.count_nonzero(keep)) for keep in kept), count
        if count in (0, before):
            return shift, iterations
        weight = sum(np.sum(mass, where=keep) for keep in kept)
        total = sum((mass * v)[keep].sum() for v, keep in zip(predicted, kept, strict=True))
        shift, iterations = max(shift, float((total - target) / weight)), iterations + 1


def project_h1(matrix: sparse.csr_array, predicted: Floats, dimension: int) -> tuple[Floats, int]:
    """The p >= 0 that minimises (p - predicted)' matrix (p - predicted), and the iterations.

    The primal-dual active set method can cycle where edge weights are negative. While it makes
    no headway, one index is exchanged at a time, which ends for every positive definite matrix
    (Júdice and Pires, 1994).
    """
    slack = 1e-13 * max(-predicted.min(), 0)
    diagonal = matrix.diagonal()
    active = predicted < 0
    fewest, patience, iterations = len(active) + 1, 0, 0
    seen: set[int] = set()
    while True:
        iterations += 1
        change = np.where(active, -predicted, 0.0)
        free = np.flatnonzero(~active)
        if len(free):
            change[free] = _solve(matrix[free][:, free], -(matrix @ change)[free], dimension)
        multiplier = (matrix @ change) / diagonal
        wrong = np.flatnonzero(np.where(active, multiplier, predicted + change) < -slack)
        if not len(wrong):
            return np.maximum(predicted + change, 0), iterations
        pattern = hash(active.tobytes())
        if pattern in seen:
            patience += 1
            slack *= 1.5 if patience > 20 else 1  # only round-off can repeat so often
        seen.add(pattern)
        careful = patience > 0 and len(wrong) >= fewest
        fewest = min(fewest, len(wrong))
        active[wrong[-1:] if careful else wrong] ^= True


def _solve(matrix: sparse.csr_array, right: Floats, dimension: int) -> Floats:
    if expected_fill(len(right), dimension) <= LARGEST_FILL / 5:
        return factorise(matrix).solve(right)
    return cg(matrix, right, rtol=1e-13, M=sparse.diags_array(1 / matrix.diagonal()))[0]
