"""A damped Newton iteration for 0 = G(t, u, v) that keeps to the physical root v."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from femchemo._base.arrays import Bools, Floats
from femchemo._formulas.derivatives import differentials
from femchemo._formulas.residuals import singularities
from femchemo._formulas.trees import JUMPS, NONLOCAL, Node, postorder, variable
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.program import symbols

# Newton's method has converged once its change is below this fraction of a field's largest value,
# or below the second if round-off keeps it from falling further.
_TOLERANCE, _STALLED_TOLERANCE = 1e-12, 1e-8
# The residual must then be below this fraction of the equation's terms. Below the second it is
# round-off, and the field is as good as it can be, whatever its change.
_RESIDUAL_TOLERANCE, _ROUND_OFF = 1e-6, 1e-15
# The Jacobian is taken anew unless each change is smaller than the last by this factor.
_CONTRACTION = 0.1
# A step that would cross a singularity goes this fraction of the way to it.
_FRACTION_TO_BOUNDARY = 0.9
MAX_ITERATIONS = 60
# The relative change in pseudo-time at which Newton's method takes over.
_PSEUDO_TIME_TOLERANCE = 1e-2

# Takes the residual and the present v, and gives the change of v.
LinearSolver = Callable[[Floats, Floats], Floats]


class DampedNewton(ABC):
    """The chord method: Newton's, with one Jacobian for as long as it converges quickly.

    `trees` has G for each of the `rows` of the fields. A step is shortened, node by node, by the
    fraction-to-the-boundary rule of interior-point methods (Nocedal and Wright, Numerical
    Optimization, chapter 19), so that none of these changes sign:

    - the `guards`, which are the denominators of G and the arguments of its logarithms and roots;
    - a field that is not negative, if G >= 0 at v = 0. Then 0 is a subsolution, and the relaxation
      dv/ds = G cannot cross it. Where that maximum principle fails, as it may for nonlocal terms,
      the iteration stalls at 0, and the field is set free.

    The signs are those of the state at which the Jacobian was taken, so they last from one solve to
    the next. Every test compares a field or an equation with itself, and so has no unit.
    """

    STORED: ClassVar = {"t": "jacobian_time"}
    STORED_BY_UNKNOWN: ClassVar = {"fields": "jacobian_fields"}

    def __init__(self, trees: Sequence[Node], rows: Sequence[int], names: Sequence[str]) -> None:
        self.rows, self.max_iterations = list(rows), MAX_ITERATIONS
        self.is_linear = _is_linear(trees, names)
        denominators, radicands = singularities(trees, names)
        self.guards, self._first_radicand = denominators + radicands, len(denominators)
        self._is_local = np.array([guard.ops.isdisjoint(NONLOCAL) for guard in self.guards])
        self._involves = np.array([[name in g.names for g in self.guards] for name in names])
        # The state at which the Jacobian is taken. What is derived from it belongs to that array.
        self.jacobian_time, self.jacobian_fields = 0.0, np.empty((0, 0))
        self._derived: tuple[Floats, LinearSolver, Floats] | None = None

    @abstractmethod
    def residual(self, t: float, fields: Floats) -> Floats:
        """G, with a row for each solved field. The next call may overwrite it."""

    @abstractmethod
    def term_sizes(self, t: float, fields: Floats) -> Floats:
        """The `magnitudes` of G."""

    @abstractmethod
    def guard_values(self, t: float, fields: Floats) -> Floats:
        """A new array with a row for each of the `guards`."""

    @abstractmethod
    def linearised(self, t: float, fields: Floats, shifts: Floats) -> LinearSolver:
        """Solves (S - G_v) dv = G, with a shift for each field, where an infinite one holds the
        field fixed. Raises LinAlgError if that matrix is singular.
        """

    @abstractmethod
    def apply_dirichlet(self, t: float, fields: Floats) -> None: ...

    def solve(self, t: float, fields: Floats) -> None:
        """The present values of the solved fields are the first guess. Raises a Breakdown."""
        self.apply_dirichlet(t, fields)
        before = self.jacobian_time, self.jacobian_fields
        try:
            if self._iterate(t, fields):
                return
        except np.linalg.LinAlgError:
            pass
        self.jacobian_time, self.jacobian_fields = before
        raise self._unsolvable(t, fields)

    def pseudo_transient_solve(self, t: float, fields: Floats) -> None:
        """Improve a poor guess, from which Newton's method might reach any root or none.

        This is pseudo-transient continuation (Kelley and Keyes, 1998): linearly implicit Euler
        steps of dv/ds = G. Each field has its own step, in which it about doubles at most. The
        iteration ends near a root that is stable under that flow.
        """
        if self.is_linear:
            return
        self.jacobian_fields, trial = np.empty((0, 0)), fields.copy()
        self.apply_dirichlet(t, trial)
        guards, non_negative = self.guard_values(t, trial), trial[self.rows].min(axis=1) >= 0
        for _ in range(MAX_ITERATIONS):
            residual, values = self.residual(t, trial).copy(), trial[self.rows]
            speeds, sizes = _norms(residual), _norms(values)
            if not np.isfinite(speeds).all():
                return
            for place in np.flatnonzero((sizes == 0) & (speeds > 0)).tolist():
                sizes[place] = self._natural_size(t, trial, place, residual[place])
            moving = (speeds > 0) & (sizes < math.inf)
            shifts = np.divide(speeds, sizes, out=np.full(len(sizes), math.inf), where=moving)
            try:
                change = self.linearised(t, trial, shifts)(residual, values)
            except np.linalg.LinAlgError:
                return
            guards = self._damped_step(t, trial, values, values + change, guards, non_negative)
            if (_norms(trial[self.rows] - values) <= _PSEUDO_TIME_TOLERANCE * sizes).all():
                fields[:] = trial
                return

    def chord(self) -> tuple[LinearSolver, Floats]:
        """The solver and the guards' values, in the state at which the Jacobian is taken."""
        if not self._derived or self._derived[0] is not self.jacobian_fields:
            state = self.jacobian_time, self.jacobian_fields
            solver = self.linearised(*state, np.zeros(len(self.rows)))
            self._derived = self.jacobian_fields, solver, self.guard_values(*state)
        return self._derived[1:]

    def is_direct(self) -> bool:
        """Whether one step solves the equations."""
        return self.is_linear

    def _iterate(self, t: float, fields: Floats) -> bool:
        renewed = is_first = not self.jacobian_fields.size
        if is_first:
            self.jacobian_time, self.jacobian_fields = t, fields.copy()
        solver, guards = self.chord()
        if self.is_direct():
            values = fields[self.rows]
            fields[self.rows] = values = values + solver(self.residual(t, fields), values)
            # The same factors serve all later solves, so their residual is checked only once.
            return bool(np.isfinite(values).all()) and (not is_first or self._is_root(t, fields))

        # The guess may be an extrapolation, and so is itself taken as a step.
        known = self.jacobian_fields[self.rows]
        non_negative = (known.min(axis=1) >= 0) & (not self.is_linear)
        guards = self._damped_step(t, fields, known, fields[self.rows], guards, non_negative)
        self.apply_dirichlet(t, fields)
        last_size = math.inf
        for _ in range(self.max_iterations):
            values = fields[self.rows]
            change = solver(self.residual(t, fields), values)
            if not np.isfinite(change).all() or np.isnan(guards).any():
                return False
            guards = self._damped_step(t, fields, values, values + change, guards, non_negative)
            norms = _norms(fields[self.rows]) + 1e-300
            sizes = _norms(change) / norms
            slow = sizes.max() > _CONTRACTION * last_size
            unsettled = sizes > (_STALLED_TOLERANCE if slow else _TOLERANCE)
            if not unsettled.any():
                if (self.is_linear and not is_first) or self._is_root(t, fields):
                    return True
            elif slow and renewed:
                round_off = _ROUND_OFF * self.term_sizes(t, fields)
                is_exact = np.abs(self.residual(t, fields)) <= round_off
                if is_exact[unsettled].all() and self._is_root(t, fields):
                    return True
                stalled = _norms(fields[self.rows] - values) <= _TOLERANCE * norms
                non_negative &= ~(stalled & unsettled)
            if renewed := slow or not unsettled.any():
                self.jacobian_time, self.jacobian_fields = t, fields.copy()
                solver, _ = self.chord()
            last_size = sizes.max()
        return False

    def _is_root(self, t: float, fields: Floats) -> bool:
        allowed = _RESIDUAL_TOLERANCE * _norms(self.term_sizes(t, fields))
        return bool((_norms(self.residual(t, fields)) <= allowed).all())

    def _damped_step(
        self,
        t: float,
        fields: Floats,
        start: Floats,
        end: Floats,
        guards: Floats,
        non_negative: Bools,
    ) -> Floats:
        """Move the solved fields from `start`, where the `guards` were taken, towards `end`.

        Returns the guards' new values, which are NaN if no step keeps their signs. A field whose
        equation may take it below zero is struck from `non_negative`.
        """
        for place in np.flatnonzero(non_negative & (end.min(axis=1) < 0)).tolist():
            fields[self.rows], fields[self.rows[place]] = start, 0
            self.apply_dirichlet(t, fields)
            lowest = np.minimum(self.residual(t, fields)[place], fields[self.rows[place]]).min()
            non_negative[place] = lowest >= 0
            if non_negative[place]:
                nearly_zero = (1 - _FRACTION_TO_BOUNDARY) * start[place]
                end[place] = np.where(end[place] < 0, nearly_zero, end[place])
        fields[self.rows] = end
        if not self.guards:
            return guards
        signs = np.sign(guards)
        signs[self._first_radicand :] = 1
        for _ in range(MAX_ITERATIONS):
            new = self.guard_values(t, fields)
            crossed = (signs * new < 0) | ((new == 0) & self._is_pole(t, fields, guards, new))
            if not crossed.any():
                return new
            # Linear interpolation says where each guard vanishes.
            fractions = np.ones(new.shape)
            fractions[crossed] = _FRACTION_TO_BOUNDARY * guards[crossed] / (guards - new)[crossed]
            common = ~self._is_local | (new.shape[1] != start.shape[1])
            fractions[common] = fractions[common].min(axis=1, keepdims=True)
            for place, row in enumerate(self.rows):
                own = fractions[self._involves[place], : start.shape[1]].min(axis=0, initial=1)
                fields[row] = start[place] + own * (fields[row] - start[place])
        return np.full(guards.shape, math.nan)

    def _is_pole(self, t: float, fields: Floats, old: Floats, new: Floats) -> Bools:
        """Where a guard has landed on 0 exactly, and G is not finite for it."""
        landed = (new == 0) & (old != 0)
        return landed & bool(landed.any() and not np.isfinite(self.residual(t, fields)).all())

    def _natural_size(self, t: float, fields: Floats, place: int, residual: Floats) -> float:
        """For a field that is zero: how far it can follow its residual until that changes much."""
        trial, speed = fields.copy(), np.abs(residual).max()

        def is_small(size: float) -> bool:
            trial[self.rows[place]] = size * (residual / speed)
            return bool(np.abs(self.residual(t, trial)[place] - residual).max() < speed / 2)

        return least_failing(is_small)

    def _unsolvable(self, t: float, fields: Floats) -> Breakdown:
        residual = self.residual(t, fields).copy()
        with np.errstate(all="ignore"):
            relative = _norms(residual) / (_norms(self.term_sizes(t, fields)) + 1e-300)
        place = int(relative.argmax())  # NaN counts as the largest
        worst = Breakdown.overflow(self.rows[place], residual[place])
        remedy = (
            "Its equation needs a decay or boundary values wherever its diffusion reaches. If it "
            "is not linear, [initial] can give a first guess."
        )
        if self._involves[place].any():
            remedy += (
                " A root counts only if every denominator has the sign that it has at that guess, "
                "and no logarithm or root has a negative argument."
            )
        return Breakdown(worst.row, worst.unknown, "cannot be solved for", remedy)


def least_failing(is_small: Callable[[float], bool]) -> float:
    """The least positive number that is not small, or infinity, by bisection of its logarithm."""
    for exponent in range(-100, 101, 2):
        if not is_small(10.0**exponent):
            low, high = exponent - 2.0, float(exponent)
            while high - low > 1e-6:
                middle = (low + high) / 2
                low, high = (middle, high) if is_small(10**middle) else (low, middle)
            return 10**high
    return math.inf


def _norms(values: Floats) -> Floats:
    return np.abs(values).max(axis=1)


def _is_linear(trees: Sequence[Node], names: Sequence[str]) -> bool:
    """Whether the trees are linear in the named fields, with a matrix that never changes."""
    changes = dict(zip(map(variable, names), symbols("change", len(names)), strict=True))
    allowed = {change.value for change in changes.values()}
    jumps = (node for node in postorder(trees) if node.op in JUMPS - {"where"})
    return all(node.names.isdisjoint(names) for node in jumps) and all(
        tree.varying <= allowed for tree in differentials(trees, changes)
    )
