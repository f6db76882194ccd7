"""The lumped diffusion operator L = -K / m, with the kernels that suit its mesh."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats, Ints
from femchemo._operators import rows, stencil
from femchemo._operators.unknowns import Unknowns

_ADD = np.array([[1.0, 0.0, 0.0, 1.0]])


class Laplacian:
    """(L u)_i = sum_j w_ij (u_j - u_i) / m_i, and zero at the `fixed` unknowns."""

    def __init__(self, unknowns: Unknowns, weights: sparse.csr_array, fixed: Ints) -> None:
        self.unknowns = unknowns
        self.weights = weights
        self.fixed = fixed
        rates = self._rates()
        # Gershgorin's bound on the eigenvalues of -L.
        self.bound = float((rates.sum(axis=1) + abs(rates).sum(axis=1)).max())
        layout = stencil.as_stencils(rates)
        self.regular = layout is not None
        kernels: Any = stencil if layout else rows
        layout = layout or self._rows
        self.relax = partial(kernels.relax, *layout)
        self.add_drift = partial(kernels.add_drift, *layout)

    def add(self, u: Floats, out: Floats) -> None:
        """out += L u"""
        self.relax(u, out, out, u, _ADD)

    def add_steep_drift(self, u: Floats, signal: Floats, strength: Floats, out: Floats) -> None:
        rows.add_steep_drift(*self._rows, u, signal, strength, out)

    def system(self, shift: float) -> sparse.csr_array:
        """M + shift K, with the fixed unknowns cut loose."""
        free = sparse.diags_array(self._free())
        diagonal = self.unknowns.mass + shift * self._free() * self.weights.sum(axis=1)
        return (sparse.diags_array(diagonal) - shift * (free @ self.weights @ free)).tocsr()

    @cached_property
    def _rows(self) -> tuple[Any, ...]:
        return rows.as_rows(self._rates())

    def _free(self) -> Floats:
        free = np.ones(self.unknowns.size)
        free[self.fixed] = 0
        return free

    def _rates(self) -> sparse.csr_array:
        rates = self.weights.copy()
        rates.data *= np.repeat(self._free() / self.unknowns.mass, np.diff(rates.indptr))
        return rates
