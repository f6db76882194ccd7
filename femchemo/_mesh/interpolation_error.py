"""The error of the P1 interpolant, from second derivatives that the stiffness matrix recovers."""

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats

# A field's scale is its range plus this fraction of its size, so that faint ripples hardly count.
_FAINT = 0.05


class InterpolationError:
    """In the middle of a cell the interpolant is off by about h² |laplace(u)| / 8.

    With the edge weights w and the lumped mass m, the Laplacian at node i is recovered as
    sum_j w_ij (u_j - u_i) / m_i. Its cells have the size h_i² = 2 dimension m_i / sum_j |w_ij|.
    """

    def __init__(self, weights: sparse.csr_array, mass: Floats, dimension: int) -> None:
        self.weights, self.mass, self._row_sums = weights, mass, weights.sum(axis=1)
        self.h2: Floats = 2 * dimension * mass / abs(weights).sum(axis=1)

    def at_nodes(self, u: Floats) -> Floats:
        return self.h2 / 8 * np.abs(self.laplacian(u))

    def laplacian(self, u: Floats) -> Floats:
        return (self.weights @ u - self._row_sums * u) / self.mass

    def jumps(self, u: Floats) -> Floats:
        """h |grad u|, by the identity |grad u|² = laplace(u² / 2) - u laplace(u)."""
        u = u - u.mean()
        return np.sqrt(self.h2 * np.abs(self.laplacian(u * u / 2) - u * self.laplacian(u)))

    def typical(self, errors: Floats) -> float:
        """The mean of nodal errors e with the weights m e², so that the worst count most."""
        weights = self.mass * errors**2
        return float((weights * errors).sum() / (weights.sum() + 1e-300))


def scale(u: Floats) -> float:
    """What errors are relative to."""
    low, high = u.min(), u.max()
    return float(high - low + _FAINT * max(high, -low) + 1e-300)
