"""Solves the algebraic equations 0 = G(t, u, v) for the fields v without a time derivative."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import ClassVar

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.derivatives import differentials
from femchemo._formulas.trees import JUMPS, Node, postorder, variable
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.form.boundaries import Dirichlet
from femchemo._operators.form.linearisation import Linearisation
from femchemo._operators.linear.bordered import BorderedFactors
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.program import Program, symbols

# Newton's method has converged once its change is below this fraction of a field's largest value,
# or below the second if round-off keeps it from falling further.
_TOLERANCE, _STALLED_TOLERANCE = 1e-12, 1e-8
# The Jacobian is taken anew unless each change is smaller than the last by this factor.
_CONTRACTION = 0.1
_MAX_ITERATIONS = 60
# In pseudo-time: the size of a field that is zero, as a fraction of the largest field's, and the
# relative change at which Newton's method takes over.
_ZERO_FIELD_SIZE, _PSEUDO_TIME_TOLERANCE = 1e-6, 1e-2


class AlgebraicEquations:
    """The chord method: Newton's, with one Jacobian for as long as it converges quickly.

    `residuals` has the tree of G for each row of a solved field. A `floating` field has neither
    decay nor Dirichlet values, and so is fixed only up to a constant. Its mean is 0 on each island.
    """

    STORED: ClassVar = {"t": "jacobian_time"}
    STORED_BY_UNKNOWN: ClassVar = {"fields": "jacobian_fields"}

    def __init__(
        self,
        formulas: BoundFormulas,
        residuals: Mapping[int, Node],
        boundaries: Sequence[Dirichlet],
        floating: Sequence[int],
    ) -> None:
        self.rows, self.floating, self._boundaries = list(residuals), floating, boundaries
        self._unknowns, trees = formulas.unknowns, list(residuals.values())
        self._program, self._residual = Program(formulas, trees), self._unknowns.zeros(len(trees))
        self._linearisation = Linearisation(formulas, trees, self.rows)
        names = [formulas.fields[row] for row in self.rows]
        self._is_linear = _is_linear(trees, names) and self._linearisation.is_complete
        # The state at which the Jacobian is taken. Its factors belong to that very array.
        self.jacobian_time, self.jacobian_fields = 0.0, np.empty((0, 0))
        self._factors: tuple[Floats, BorderedFactors] | None = None

    def solve(self, t: float, fields: Floats) -> None:
        """The present values of the solved fields are the first guess."""
        self._apply_dirichlet(t, fields)
        last_size = np.inf
        for _ in range(_MAX_ITERATIONS):
            if not self.jacobian_fields.size:
                self.jacobian_time, self.jacobian_fields = t, fields.copy()
            factors = self._current_factors()
            change = factors.solve(self._residual_at(t, fields))
            if not np.isfinite(change).all():
                break
            self._add(change, fields)
            if self._is_linear and not factors.has_border:
                return
            sizes = np.abs(fields[self.rows]).max(axis=1) + 1e-300
            size = (np.abs(change).max(axis=1) / sizes).max()
            slow = size > _CONTRACTION * last_size
            if size <= (_STALLED_TOLERANCE if slow else _TOLERANCE):
                return
            if slow:
                self._discard_jacobian()
            last_size = size
        raise self._unsolvable()

    def pseudo_transient_solve(self, t: float, fields: Floats) -> None:
        """Improve a poor guess, from which Newton's method might reach any root or none.

        This is pseudo-transient continuation: linearly implicit Euler steps of dv/ds = G, each of
        which about doubles v at most. It ends near a root that is stable under that flow.
        """
        if self._is_linear:
            return
        trial, zero_size = fields.copy(), _ZERO_FIELD_SIZE * (np.abs(fields).max() or 1.0)
        self._apply_dirichlet(t, trial)
        for _ in range(_MAX_ITERATIONS):
            sizes = np.abs(trial[self.rows]).max(axis=1)
            sizes[sizes == 0] = zero_size
            residual = self._residual_at(t, trial)
            inverse_step = (np.abs(residual).max(axis=1) / sizes).max()
            if not 0 < inverse_step < np.inf:
                return
            try:
                change = self._factorised(t, trial, inverse_step).solve(residual)
            except Breakdown:
                return
            self._add(change, trial)
            if (np.abs(change).max(axis=1) <= _PSEUDO_TIME_TOLERANCE * sizes).all():
                fields[:] = trial
                self._discard_jacobian()
                return

    def respond(self, t: float, fields: Floats, change: Floats) -> None:
        """Complete a `change` du of the evolving fields by dv = -G_v^-1 G_u du."""
        change[self.rows] = 0
        self._linearisation.apply(t, fields, change, self._residual)
        self._remove_means(self._residual)
        self._add(self._current_factors().solve(self._residual), change)

    def pinned(self, rows: Sequence[int]) -> list[int]:
        """In a system for these fields: one unknown of each floating field on each island."""
        size, firsts = self._unknowns.size, self._unknowns.starts[:-1].tolist()
        return [rows.index(row) * size + first for row in self.floating for first in firsts]

    def _residual_at(self, t: float, fields: Floats) -> Floats:
        self._program(t, fields, self._residual)
        self._remove_means(self._residual)
        return self._residual

    def _add(self, change: Floats, fields: Floats) -> None:
        values = fields[self.rows] + change
        self._remove_means(values)
        fields[self.rows] = values

    def _apply_dirichlet(self, t: float, fields: Floats) -> None:
        for row in self.rows:
            if boundary := self._boundaries[row]:
                fields[row, boundary.fixed] = boundary.values(t)

    def _current_factors(self) -> BorderedFactors:
        if not self._factors or self._factors[0] is not self.jacobian_fields:
            factors = self._factorised(self.jacobian_time, self.jacobian_fields)
            self._factors = self.jacobian_fields, factors
        return self._factors[1]

    def _factorised(self, t: float, fields: Floats, shift: float = 0.0) -> BorderedFactors:
        jacobian, shifts = (
            self._linearisation.matrix(t, fields),
            np.full(self._residual.shape, shift),
        )
        with suppress(RuntimeError):
            factors = BorderedFactors(jacobian, shifts, self.pinned(self.rows))
            if not factors.is_singular():
                return factors
        self._residual_at(t, fields)
        raise self._unsolvable()

    def _remove_means(self, values: Floats) -> None:
        """`values` has a row for each solved field."""
        unknowns = self._unknowns
        for place in map(self.rows.index, self.floating):
            measures = np.add.reduceat(unknowns.mass, unknowns.starts[:-1])
            means = unknowns.integrals(values[place : place + 1])[0] / measures
            values[place] -= np.repeat(means, np.diff(unknowns.starts))

    def _discard_jacobian(self) -> None:
        self.jacobian_fields = np.empty((0, 0))

    def _unsolvable(self) -> Breakdown:
        self._discard_jacobian()
        worst = Breakdown.overflow(self.rows[0], self._residual[0])
        remedy = (
            "Its equation needs a decay or boundary values wherever its diffusion reaches. If it "
            "is not linear, [initial] can give a first guess."
        )
        return Breakdown(worst.row, worst.unknown, "cannot be solved for", remedy)


def _is_linear(trees: Sequence[Node], names: Sequence[str]) -> bool:
    """Whether the trees are linear in the named fields, with a matrix that never changes."""
    changes = dict(zip(map(variable, names), symbols("change", len(names)), strict=True))
    allowed = {change.value for change in changes.values()}
    jumps = (node for node in postorder(trees) if node.op in JUMPS - {"where"})
    return all(node.names.isdisjoint(names) for node in jumps) and all(
        tree.varying <= allowed for tree in differentials(trees, changes)
    )
