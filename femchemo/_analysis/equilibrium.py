"""The uniform equilibrium that belongs to given mean initial values."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.sparse.csgraph import connected_components

from femchemo._analysis.invariants import linear_invariants
from femchemo._analysis.mixed import WellMixed
from femchemo._base.arrays import Bools, Floats
from femchemo._base.errors import InputError
from femchemo._formulas.conditions import residual_of
from femchemo._operators.algebraic import UNBALANCED
from femchemo._operators.newton import MAX_ITERATIONS, least_failing
from femchemo._operators.nodal_formulas import BoundFormulas

_MAX_STEPS = 3000
# The trajectory is taken to approach a stable root once it is within this relative distance.
_APPROACH_TOLERANCE = 0.02
# A reaction is zero if it is below this fraction of its terms.
_ROUND_OFF = 1e-15


@dataclass(frozen=True)
class Equilibrium:
    """`settles` tells whether the system without space comes to rest at `state`.

    `growth_rate` is that of uniform perturbations that keep the invariants, or 0 if none grows.
    """

    state: Floats
    settles: bool
    growth_rate: float


def equilibrium(formulas: BoundFormulas, start: Floats, signed: Bools) -> Equilibrium | None:
    """`signed` marks the fields that may be negative.

    Groups of fields that do not react with each other are taken one by one, so that neither the
    size nor the speed of one group has a say in another.
    """
    names = formulas.fields
    couplings = [[name in each.reaction.names for name in names] for each in formulas.equations]
    count, labels = connected_components(np.array(couplings), directed=False)
    state, settles, rate = start, True, 0.0
    for group in range(count):
        system = WellMixed(formulas, np.flatnonzero(labels == group).tolist())
        with np.errstate(all="ignore"):
            found = Kinetics(system, state, signed).equilibrium()
        if not found:
            return None
        state, settles, rate = found.state, settles and found.settles, max(rate, found.growth_rate)
    return Equilibrium(state, settles, rate)


class Kinetics:
    """The well-mixed system at t = 0, with the conserved masses of `start`.

    Its unknowns u are the evolving fields, of which the solved ones are functions. Each is measured
    against its own largest value so far, so that its unit does not matter.
    """

    def __init__(self, system: WellMixed, start: Floats, signed: Bools) -> None:
        self._system, self._rows, self._signed = system, system.evolving, signed[system.evolving]
        self._start = system.completed(0.0, start[self._rows], start, anew=True)
        self._largest = np.abs(start[self._rows])
        trees, measure = system.trees, system.formulas.mesh.measure
        constraints = [*(trees[row] for row in system.solved), *map(residual_of, system.conditions)]
        self._invariants = linear_invariants([trees[r] for r in self._rows], constraints, measure)

    def equilibrium(self) -> Equilibrium | None:
        if not np.isfinite(self._start).all():
            return None
        system, (root, settles) = self._system, self._root()
        if unmet := system.unmet_condition(0.0, self._start if root is None else root):
            raise InputError(f"For uniform fields: {unmet}")
        if root is None or system.unbalanced(0.0, root, UNBALANCED)[system.floating].any():
            return None
        return Equilibrium(root, settles, self._growth_rate(root, np.ones(len(self._rows), bool)))

    def _root(self) -> tuple[Floats | None, bool]:
        """A root of the rates, or None, and whether the trajectory from the start converges to it.

        The system is integrated, and Newton's method is tried from its state at growing intervals.
        If no root attracts it, as on a limit cycle, Newton starts from the trajectory's late time
        average.
        """
        start, rows = self._start, self._rows
        if not self._rates(start).any():
            return start, True
        root = self._newton(start, self._largest)
        if root is not None and np.allclose(root[rows], start[rows], rtol=1e-9, atol=0):
            return root, True
        if not 0 < (time_scale := self._time_scale()) < math.inf:
            return None, False
        states, times, next_newton, early = [start], [0.0], 5, self._largest
        steps = self._system.trajectory(
            start, 1e30 * time_scale, 1e-6, autonomous=True, first_step=1e-4 * time_scale
        )
        for number, (solver, state) in enumerate(islice(steps, _MAX_STEPS)):
            states.append(state)
            times.append(solver.t)
            self._largest = np.maximum(self._largest, np.abs(state[rows]))
            early = np.where(early > 0, early, self._largest)
            if number == next_newton:
                next_newton += 5 + next_newton // 3
                root = self._newton(state, self._largest)
                if root is not None and self._attracts(root, state):
                    return root, True
        late, guesses = len(times) // 2, [(start, early)]
        is_bounded = late and (self._largest <= 2 * np.abs(states[:late]).max(axis=0)[rows]).all()
        if is_bounded:
            average = np.average(states[late:], axis=0, weights=np.diff(times[late - 1 :]))
            guesses = [(average, self._largest), (start, self._largest)]
        for guess, scales in guesses:
            if (root := self._newton(guess, scales)) is not None:
                return root, bool(is_bounded) and self._attracts(root, states[-1])
        return None, False

    def _rates(self, state: Floats) -> Floats:
        """Without round-off, which a Jacobian that is itself round-off would magnify."""
        moves = self._system.unbalanced(0.0, state, _ROUND_OFF)[self._rows]
        return np.where(moves, self._system.rates(0.0, state), 0.0)

    def _time_scale(self) -> float:
        """The shortest at the start, of the linearised system or of a field's relative change."""
        start, system = self._start, self._system
        u, rates = start[self._rows], self._rates(start)
        jacobian = np.nan_to_num(system.jacobian(0.0, start), posinf=0, neginf=0)
        if speed := np.abs(rates[u != 0] / u[u != 0]).max(initial=perron_root(jacobian)):
            return 1 / speed

        def is_short(step: float) -> bool:
            change = self._rates(system.completed(0.0, u + step * rates, start)) - rates
            return bool((np.abs(change) <= np.abs(rates) / 2)[rates != 0].all())

        # No first rate may ever change if they drive other fields. Then any first step will do.
        return time if (time := least_failing(is_short)) < math.inf else 1.0

    def _attracts(self, root: Floats, state: Floats) -> bool:
        """Whether the root is close to the state and linearly stable."""
        u, gaps = root[self._rows], np.abs(root - state)[self._rows]
        if (gaps > _APPROACH_TOLERANCE * np.abs(u) + 1e-9 * self._largest).any():
            return False
        # A field that has always been zero, such as an absent infection, stays so though unstable.
        return not self._growth_rate(root, self._largest > 0)

    def _growth_rate(self, root: Floats, chosen: Bools) -> float:
        """Of perturbations of the chosen fields that keep the invariants; 0 if none grows."""
        jacobian = self._system.jacobian(0.0, root)[chosen][:, chosen]
        if not np.isfinite(jacobian).all():
            return 0.0
        invariants = self._invariants[chosen]
        basis, independent = _stoichiometric_basis(invariants, self._largest[chosen])
        rate = np.linalg.eigvals(jacobian[independent] @ basis).real.max(initial=0)
        return float(rate) if rate > 1e-9 * perron_root(jacobian) else 0.0

    def _newton(self, state: Floats, scales: Floats) -> Floats | None:
        """Newton's method, with least-squares steps that keep the invariants.

        A field whose scale is 0 has always been zero, and is held there.
        """
        system, present, tolerance = self._system, scales > 0, 1e-13
        u, scales = state[self._rows], scales[present]
        state = system.completed(0.0, u, state)
        for _ in range(MAX_ITERATIONS):
            scales = np.maximum(scales, np.abs(u[present]))
            rates, jacobian = self._rates(state), system.jacobian(0.0, state)[present][:, present]
            if not (np.isfinite(rates).all() and np.isfinite(jacobian).all()):
                return None
            basis, independent = _stoichiometric_basis(self._invariants[present], scales)
            basis *= scales[independent]
            # Each equation is scaled by its own terms, so that a slow one is not lost.
            terms = np.abs(jacobian) @ scales
            weights = 1 / np.where(terms > 0, terms, math.inf)[independent]
            matrix = weights[:, None] * (jacobian[independent] @ basis)
            step = basis @ np.linalg.lstsq(matrix, -weights * rates[present][independent], 1e-13)[0]
            u[present] += step
            if converged := (np.abs(step) <= tolerance * scales).all():
                u[present] = np.where(np.abs(u[present]) <= tolerance * scales, 0.0, u[present])
            state = system.completed(0.0, u, state)
            if converged:
                excess = np.abs(self._rates(state))
                excess[present] -= 1e3 * tolerance * terms
                return state if (excess <= 0).all() and (self._signed | (u >= 0)).all() else None
        return None


def perron_root(matrices: np.ndarray) -> Floats:
    """The spectral radius of |A|. It bounds the eigenvalues, and no change of units alters it."""
    return np.abs(np.linalg.eigvals(np.abs(matrices))).max(axis=-1, initial=0)


def _stoichiometric_basis(invariants: Floats, scales: Floats) -> tuple[Floats, Bools]:
    """Columns that span the changes which keep the invariants, and the independent fields.

    Each invariant eliminates the field that has the largest share in it. In the rows of the other,
    independent fields the basis is the identity.
    """
    basis, independent = np.eye(len(scales)), np.ones(len(scales), bool)
    for invariant in invariants.T:
        c = invariant @ basis
        c[np.abs(c) <= 1e-13 * (np.abs(invariant) @ np.abs(basis))] = 0
        if c.any():
            pivot = int(np.where(c != 0, np.abs(c) * scales, -1).argmax())
            basis, independent[pivot] = basis - np.outer(basis[:, pivot], c / c[pivot]), False
    return basis[:, independent], independent
