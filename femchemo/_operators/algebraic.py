"""The fields that have no time derivative, solved for at each time."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats
from femchemo._formulas.derivatives import derivative
from femchemo._formulas.identities import cancel
from femchemo._formulas.trees import JUMPS, NONLOCAL
from femchemo._models.equations import Equation
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.fluxes.boundaries import Dirichlet
from femchemo._operators.linear.factors import factorise
from femchemo._operators.linear.jacobian import Jacobians
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.right_sides import RightSides

# Changes, as shares of a field's largest value: converged, and converged if round-off stalls it.
_SETTLED, _STALLED = 1e-12, 1e-8
# A Jacobian that shrinks the change by less than this is made anew.
_CONTRACTION = 0.1
_MOST_ROUNDS = 60
# Relaxing: the least size of a field, as a share of the largest, and the change at which it ends.
_LEAST_SIZE, _RELAXED = 1e-6, 1e-2
# Of its entry in the matrix: a pivot that is only the round-off of a zero.
_LOST_PIVOT = 1e-11


class AlgebraicEquations:
    """Newton's method, with one Jacobian while it serves; a linear problem takes one round.

    A `floating` field has neither decay nor boundary values. Its mean is 0 on each island.
    """

    def __init__(
        self, equations: Mapping[int, Equation], formulas: BoundFormulas, held: Sequence[Dirichlet]
    ) -> None:
        self.rows, self._held, self._unknowns = list(equations), held, formulas.unknowns
        self.sides = RightSides(equations, formulas, held)
        self.floating = [
            row
            for row, equation in equations.items()
            if not held[row] and not _decays(equation) and self.sides.laplacians[row]
        ]
        names = {equation.name for equation in equations.values()}
        self.linear = all(_is_linear(equation, names) for equation in equations.values())
        self._jacobians = Jacobians(self._unknowns, self.rows)
        self._buffer = self.sides.buffer()
        self._taken_at: tuple[float, Floats] | None = None
        self._factors: Any = None

    def solve(self, t: float, fields: Floats) -> None:
        """Their present values are the first guess."""
        for row in self.rows:
            fields[row, self._held[row].fixed] = self._held[row].values(t)
        before = np.inf
        for _ in range(_MOST_ROUNDS):
            self._taken_at = self._taken_at or (t, fields.copy())
            self._factors = self._factors or self._factorised(*self._taken_at)
            residual = self._residual(t, fields)
            self._level(residual)
            change = _solved(self._factors, residual[self.rows])
            if not np.isfinite(change).all():
                break
            fields[self.rows] -= change
            self._level(fields)
            if self.linear:
                return
            sizes = np.abs(fields[self.rows]).max(axis=1) + 1e-300
            size = (np.abs(change).max(axis=1) / sizes).max()
            slow = size > _CONTRACTION * before
            if size <= (_STALLED if slow else _SETTLED):
                return
            if slow:
                self._taken_at = self._factors = None
            before = size
        self._taken_at = self._factors = None
        raise self._unsolvable()

    def pseudo_transient_solve(self, t: float, fields: Floats) -> None:
        """From a poor guess, Newton's method may leap to any root, or to none. So first let the
        fields evolve as if they had a time derivative, in steps that about double them.
        """
        if self.linear:
            return
        trial, least = fields.copy(), _LEAST_SIZE * (np.abs(fields).max() or 1.0)
        for row in self.rows:
            trial[row, self._held[row].fixed] = self._held[row].values(t)
        for _ in range(_MOST_ROUNDS):
            sizes = np.abs(trial[self.rows]).max(axis=1)
            sizes[sizes == 0] = least
            residual = self._residual(t, trial)
            self._level(residual)
            pushes = residual[self.rows]
            shift = (np.abs(pushes).max(axis=1) / sizes).max()
            if not 0 < shift < np.inf:
                return
            try:
                change = _solved(self._factorised(t, trial, shift), pushes)
            except Breakdown:
                return
            trial[self.rows] -= change
            self._level(trial)
            if (np.abs(change).max(axis=1) <= _RELAXED * sizes).all():
                fields[:], self._taken_at, self._factors = trial, None, None
                return

    def checkpoint(self) -> dict[str, Any]:
        return dict(zip(("t", "fields"), self._taken_at or (), strict=False))

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        self._taken_at = (float(checkpoint["t"]), checkpoint["fields"]) if checkpoint else None
        self._factors = None

    def _residual(self, t: float, fields: Floats, local: bool = False) -> Floats:
        self.sides.rates(t, fields, self._buffer, local)
        for row in self.rows:
            self._buffer[row, self._held[row].fixed] = 0
        return self._buffer

    def _factorised(self, t: float, fields: Floats, shift: float = 0.0) -> Any:
        self._residual(t, fields)
        matrix = self._jacobians.at(lambda u: self._residual(t, u, True), fields, self.linear)
        pins = np.full((fields.shape[1], len(self.rows)), -shift)
        diagonal = matrix.diagonal().reshape(pins.shape)
        for place, row in enumerate(self.rows):
            pins[self._held[row].fixed, place] = 1
            firsts: Any = self._unknowns.starts[:-1] if row in self.floating else []
            pins[firsts, place] += diagonal[firsts, place]
        matrix = matrix + sparse.diags_array(pins.ravel())
        with suppress(RuntimeError):
            factors = factorise(matrix)
            pivots = factors.U.diagonal()[factors.perm_c]
            if (np.abs(pivots) >= _LOST_PIVOT * np.abs(matrix.diagonal())).all():
                return factors
        self._taken_at = None
        raise self._unsolvable()

    def _level(self, values: Floats) -> None:
        unknowns = self._unknowns
        for row in self.floating:
            measures = np.add.reduceat(unknowns.mass, unknowns.starts[:-1])
            means = unknowns.integrals(values[row : row + 1])[0] / measures
            values[row] -= np.repeat(means, np.diff(unknowns.starts))

    def _unsolvable(self) -> Breakdown:
        worst = Breakdown.overflow(self.rows[0], self._buffer[self.rows[0]])
        remedy = (
            "Its equation needs a decay or boundary values wherever its diffusion reaches. If it "
            "is not linear, [initial] can give a first guess."
        )
        return Breakdown(worst.row, worst.unknown, "cannot be solved for", remedy)


def _solved(factors: Any, right: Floats) -> Floats:
    """The factors number the fields node by node."""
    return factors.solve(right.T.ravel()).reshape(-1, len(right)).T


def _decays(equation: Equation) -> bool:
    return not cancel([derivative(equation.reaction, equation.name, everywhere=True)])


def _is_linear(equation: Equation, solved: set[str]) -> bool:
    """Whether the equation is linear in the solved fields, with a matrix that never changes."""
    transport, reaction = equation.transport, equation.reaction
    crossing = [tree for cross in transport.crosses for tree in (cross.factor, cross.potential)]
    rough = (
        node for node in reaction.walk() if node.op in JUMPS - {"where"} or node.op in NONLOCAL
    )
    return (
        transport.is_steady
        and not (transport.drifts or transport.singular)
        and not any(getattr(tree, "names", set()) & solved for tree in (*crossing, *rough))
        and not any(derivative(reaction, name).varying for name in solved)
    )
