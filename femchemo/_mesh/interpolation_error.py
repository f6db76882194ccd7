"""The error of the P1 interpolant, from second derivatives that the stiffness matrix recovers."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats
from femchemo._base.machine.compiled import kernel

# A field's scale is its range plus this fraction of its size, so that faint ripples hardly count.
_FAINT = 0.05


class Differences(NamedTuple):
    """At each node: the square of the mesh size h, the `jumps` h |grad u|, and the `errors`
    h² |laplace(u)| / 8, by which the interpolant is off in the middle of a cell."""

    h2: Floats
    jumps: Floats
    errors: Floats


def differences(weights: sparse.csr_array, mass: Floats, dimension: int, u: Floats) -> Differences:
    """With the edge weights w and the lumped mass m, these are recovered at node i as

    laplace(u) = sum_j w_ij (u_j - u_i) / m_i,    |grad u|² = sum_j w_ij (u_j - u_i)² / (2 m_i),
    h² = 2 dimension m_i / sum_j |w_ij|.
    """
    graph = weights.indptr, weights.indices, weights.data
    return Differences(*_differences(*graph, mass, dimension, np.ascontiguousarray(u)))


def scale(u: Floats) -> float:
    """What errors are relative to."""
    low, high = u.min(), u.max()
    return float(high - low + _FAINT * max(high, -low) + 1e-300)


@kernel
def typical(errors: Floats, mass: Floats) -> float:
    """The mean of nodal errors e with the weights m e², so that the worst count most."""
    squares = cubes = 0.0
    for i in range(len(errors)):
        squares += mass[i] * errors[i] ** 2
        cubes += mass[i] * errors[i] ** 3
    return cubes / squares if squares else 0.0


@kernel
def _differences(
    indptr: Any, indices: Any, weights: Floats, mass: Floats, dimension: int, u: Floats
) -> Floats:
    found = np.zeros((3, len(u)))
    for i in range(len(u)):
        total = first = second = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            w, jump = weights[entry], u[indices[entry]] - u[i]
            total, first, second = total + abs(w), first + w * jump, second + w * jump * jump
        if total:
            found[0, i] = 2 * dimension * mass[i] / total
            found[1, i] = np.sqrt(dimension * abs(second) / total)
            found[2, i] = dimension * abs(first) / (4 * total)
    return found
