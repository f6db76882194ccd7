"""Edge kernels for any mesh, over compressed rows of the rates c_ij = w_ij / m_i."""

from typing import Any

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats
from femchemo._operators.compiled import kernel


def as_rows(rates: sparse.csr_array) -> tuple[Any, ...]:
    # Unsigned indices spare the compiled code its test for negative ones.
    return rates.indptr.astype(np.uint64), rates.indices.astype(np.uint32), rates.data


@kernel
def relax(
    starts: Any, columns: Any, rates: Floats,
    x: Floats, out: Floats, spare: Floats, b: Floats, table: Floats,
) -> None:  # fmt: skip
    """For each row of `table`, out = alpha L x + beta x + gamma b + delta out.

    The result is the next x, and goes by turns to `out` and `spare`.
    """
    for sweep in range(len(table)):
        alpha, beta, gamma, delta = table[sweep]
        for i in range(len(x)):
            here, total = x[i], 0.0
            for k in range(starts[i], starts[i + 1]):
                total += rates[k] * (x[columns[k]] - here)
            kept = delta * out[i] if delta != 0 else 0.0
            out[i] = alpha * total + beta * here + gamma * b[i] + kept
        x, out, spare = out, spare, out


@kernel
def add_drift(
    starts: Any, columns: Any, rates: Floats, u: Floats, g: Floats, inverse: Floats, out: Floats
) -> None:
    """Add the flux of u under g = exp(V/2), less its diffusion; `inverse` is 1/g."""
    for i in range(len(u)):
        here, ratio, total = g[i], u[i] * inverse[i], 0.0
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            total += rates[k] * (here - g[j]) * (ratio + u[j] * inverse[j])
        out[i] += total


@kernel
def add_steep_drift(
    starts: Any, columns: Any, rates: Floats, u: Floats, signal: Floats, chi: Floats, out: Floats
) -> None:
    """The same from differences of the signal, where exp(V/2) overflows or chi varies."""
    for i in range(len(u)):
        total = 0.0
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            half_rise = 0.25 * (chi[i] + chi[j]) * (signal[i] - signal[j])
            total += rates[k] * (u[j] * np.expm1(half_rise) - u[i] * np.expm1(-half_rise))
        out[i] += total
