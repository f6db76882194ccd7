"""Points and weights for the mean of a function over a simplex."""

import numpy as np
from scipy.special import roots_jacobi

from femchemo._base.arrays import Floats


def cell_quadrature(dimension: int, n: int) -> tuple[Floats, Floats]:
    """The conical product rule with n ** dimension points, exact up to the degree 2n - 1.

    It is a product of Gauss-Jacobi rules in collapsed coordinates (Stroud, Approximate Calculation
    of Multiple Integrals, 1971). Returns barycentric coordinates, and weights that sum to 1.
    """
    barycentric, weights = np.ones((1, 1)), np.ones(1)
    for power in range(dimension):
        roots, jacobi_weights = roots_jacobi(n, power, 0)
        apex = np.repeat((1 + roots) / 2, len(barycentric))[:, None]
        barycentric = np.hstack([(1 - apex) * np.tile(barycentric, (n, 1)), apex])
        weights = np.outer(jacobi_weights / jacobi_weights.sum(), weights).ravel()
    return barycentric, weights
