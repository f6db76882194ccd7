"""The projections of SPIMEX onto non-negative states, from their KKT conditions.

Equation numbers are those of Wang, Xiong and Zhang, arXiv:2510.04826. The norms use the lumped
mass.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from femchemo._base.arrays import Floats
from femchemo._operators.linear.factors import LARGEST_FILL, expected_fill, factorise


def project_l2(predicted: list[Floats], lumped_mass: Floats, total: float) -> int:
    """Project some fields, in place, onto the non-negative ones of this `total` mass (4.8).

    The KKT conditions give u = max(predicted - xi, 0) with one multiplier xi (B.1). The mass is
    convex and falling in xi, so semi-smooth Newton (B.2-B.3) rises from xi = 0 to the root, and
    ends once no further value drops to zero. Returns the number of its iterations.
    """
    xi, count, iterations = 0.0, -1, 0
    while True:
        positive = [values > xi for values in predicted]
        count, last_count = sum(int(np.count_nonzero(each)) for each in positive), count
        if count in (0, last_count):
            break
        measure = sum(np.sum(lumped_mass, where=each) for each in positive)
        mass = sum((lumped_mass * values)[values > xi].sum() for values in predicted)
        xi, iterations = max(xi, float((mass - total) / measure)), iterations + 1
    for values in predicted:
        np.maximum(values - xi, 0, out=values)
    return iterations


def project_h1(matrix: sparse.csr_array, predicted: Floats, dimension: int) -> tuple[Floats, int]:
    """The p >= 0 that minimises (p - predicted)' (M + K) (p - predicted) (3.2), and the iterations.

    The KKT conditions (3.3) are solved by semi-smooth Newton (B.4-B.5), in the form of the
    primal-dual active set method. That can cycle where edge weights are negative. While it makes no
    progress, only one index is exchanged at a time, which ends for every positive definite matrix
    (Júdice and Pires, 1994).
    """
    tolerance = 1e-13 * max(-predicted.min(), 0)
    diagonal = matrix.diagonal()
    active = predicted < 0
    fewest_violations, repeats, iterations = len(active) + 1, 0, 0
    seen: set[int] = set()
    while True:
        iterations += 1
        change = np.where(active, -predicted, 0.0)
        free = np.flatnonzero(~active)
        if len(free):
            change[free] = _solve(matrix[free][:, free], -(matrix @ change)[free], dimension)
        multiplier = (matrix @ change) / diagonal
        violated = np.flatnonzero(np.where(active, multiplier, predicted + change) < -tolerance)
        if not len(violated):
            return np.maximum(predicted + change, 0), iterations
        active_set = hash(active.tobytes())
        if active_set in seen:
            repeats += 1
            tolerance *= 1.5 if repeats > 20 else 1  # only round-off can repeat so often
        seen.add(active_set)
        one_at_a_time = repeats > 0 and len(violated) >= fewest_violations
        fewest_violations = min(fewest_violations, len(violated))
        active[violated[-1:] if one_at_a_time else violated] ^= True


def _solve(matrix: sparse.csr_array, right: Floats, dimension: int) -> Floats:
    if expected_fill(len(right), dimension) <= LARGEST_FILL / 5:
        return factorise(matrix).solve(right)
    return cg(matrix, right, rtol=1e-13, M=sparse.diags_array(1 / matrix.diagonal()))[0]
