"""Solves the linear systems of Newton's method and of Rosenbrock's, (S - J) x = b."""

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats
from femchemo._operators.linear.factors import factorise

# A pivot below this fraction of the terms that made it is only the round-off of a zero.
_LOST_PIVOT = 1e-11


class BorderedFactors:
    """Factors of S - J, for a diagonal `shift` S with a row for each field, and a bordered J.

    The sparse part A of [[A, B], [C, D]] is factorised, and the border is eliminated through the
    Schur complement D - C A^-1 B. Where that is singular, the global terms are held fixed. The
    diagonal is doubled at the `pinned` unknowns, which fixes the constant of a pure Neumann
    problem. Raises RuntimeError if A is singular.
    """

    def __init__(self, jacobian: sparse.csr_array, shift: Floats, pinned: list[int]) -> None:
        size = shift.size
        self.has_border = jacobian.shape[0] > size
        interior = jacobian[:size, :size] if self.has_border else jacobian
        diagonal = shift.flatten()
        diagonal[pinned] -= interior.diagonal()[pinned]
        matrix = sparse.diags_array(diagonal) - interior
        self._diagonal, self._factors = matrix.diagonal(), factorise(matrix)
        self._update: tuple[Floats, sparse.csr_array] | None = None
        if self.has_border:
            self._eliminate(
                -jacobian[:size, size:], -jacobian[size:, :size], -jacobian[size:, size:]
            )

    def is_singular(self) -> bool:
        """Whether round-off has hidden a pivot that should be zero."""
        pivots = self._factors.U.diagonal()[self._factors.perm_c]
        return not (np.abs(pivots) >= _LOST_PIVOT * np.abs(self._diagonal)).all()

    def solve(self, b: Floats) -> Floats:
        x = self._factors.solve(b.ravel())
        if self._update:
            columns, rows = self._update
            x += columns @ (rows @ x)
        return x.reshape(b.shape)

    def _eliminate(self, B: sparse.csr_array, C: sparse.csr_array, D: sparse.csr_array) -> None:
        responses = self._factors.solve(B.toarray())
        try:
            inverse = np.linalg.inv(D.toarray() - C @ responses)
            terms = abs(D).toarray() + abs(C) @ np.abs(responses)
            condition = np.abs(np.linalg.eigvals(np.abs(inverse) @ terms)).max()
        except np.linalg.LinAlgError:
            return
        if condition < 1 / _LOST_PIVOT:
            self._update = responses @ inverse, C
