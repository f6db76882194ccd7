"""Integrals by the lumped mass."""

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._base.machine.compiled import kernel, summing_kernel


@summing_kernel
def _weighted_sum(weights: Floats, values: Floats, start: int, stop: int) -> float:
    total = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        total += weights[i] * values[i]
    return total


@kernel
def integrals(mass: Floats, fields: Floats, rows: Ints, starts: Ints) -> Floats:
    """The integral of each of the `rows` over each island, by Kahan's compensated summation."""
    totals = np.empty((len(rows), len(starts) - 1))
    for place in range(len(rows)):
        values = np.ascontiguousarray(fields[rows[place]])
        for island in range(len(starts) - 1):
            total, compensation, end = 0.0, 0.0, starts[island + 1]
            for start in range(starts[island], end, 512):
                term = _weighted_sum(mass, values, start, min(start + 512, end)) - compensation
                compensation = ((total + term) - total) - term
                total += term
            totals[place, island] = total
    return totals
