"""The Rosenbrock-W method ROS34PW2 (Rang and Angermann, BIT 45, 2005)."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.trees import NONLOCAL, ZERO
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.form.linearisation import Linearisation
from femchemo._operators.linear.bordered import BorderedFactors
from femchemo._operators.linear.factors import LARGEST_FILL, expected_fill
from femchemo._operators.system import System
from femchemo._stepping.schemes.state import ERROR_HIGH, ERROR_LOW, HIGH, LOW, SMALLEST, State
from femchemo._stepping.schemes.stepper import Stepper

_GAMMA = 0.435866521508459
_ALPHAS = np.array(
    [
        [0, 0, 0, 0],
        [2 * _GAMMA, 0, 0, 0],
        [0.8445706001536942, -0.11299064236484185, 0, 0],
        [0, 0, 1, 0],
    ]
)
_GAMMAS = np.array(
    [
        [_GAMMA, 0, 0, 0],
        [-2 * _GAMMA, _GAMMA, 0, 0],
        [-0.9033805701304408, 0.05418067238809533, _GAMMA, 0],
        [0.24212380706095346, -1.2232505839045147, 0.5452602553351021, _GAMMA],
    ]
)
_WEIGHTS = _ALPHAS[-1] + _GAMMAS[-1]
_EMBEDDED = np.array([0.3781090314536937, -0.09604229221242318, 0.5, _GAMMA / 2])
# The coefficients of the transformed stages, which need no product with the Jacobian (Hairer and
# Wanner, Solving Ordinary Differential Equations II, section IV.7).
_INVERSE = np.linalg.inv(_GAMMAS)
_A, _C = _ALPHAS @ _INVERSE, np.eye(4) / _GAMMA - _INVERSE
_M, _M_ERROR = _WEIGHTS @ _INVERSE, (_WEIGHTS - _EMBEDDED) @ _INVERSE

# A Jacobian serves for this many steps, unless one is rejected or their size changes.
_MAX_AGE = 20
_SPLIT_REDUCTION = 1e-8


class Rosenbrock(Stepper):
    """Linearly implicit, L-stable, and of third order, with an embedded method of second order.

    The step is new = u + sum_i m_i k_i, with the four stages

        (I / (gamma tau) - J) k_i = F(t + alpha_i tau, u + sum_j a_ij k_j) + sum_j c_ij k_j / tau.

    The order holds for any matrix in place of J, so an old Jacobian serves. If its factors would be
    too large, the matrix is split into one for the reactions at each node and one for the
    diffusion.
    """

    formal_order = 3
    order, error_constant, estimates_late = 2, 0.03, True
    STORED: ClassVar = {"age": "age", "taken_t": "jacobian_time", "taken_step": "jacobian_step"}
    STORED_BY_UNKNOWN: ClassVar = {"taken_fields": "jacobian_fields"}

    def __init__(self, state: State) -> None:
        super().__init__(state)
        system = self.system
        self._rates = system.zeros()
        self._stages = np.zeros((4, len(system.evolving), system.unknowns.size))
        self._is_split = is_split(state)
        # Solved fields are unknowns of the whole matrix too, with their algebraic equations.
        self._rows = system.evolving if self._is_split else list(range(len(system.names)))
        trees = system.right_sides
        if self._is_split:
            trees = [
                system.boundaries[row].imposed(ZERO, system.reactions[row]) for row in self._rows
            ]
        self._linearisation = Linearisation(system.formulas, trees, self._rows)
        self.start(0.0)

    def start(self, t: float) -> None:
        # The state at which the Jacobian is taken, and the step for which it was first used.
        self.jacobian_time, self.jacobian_fields, self.jacobian_step = t, np.empty((0, 0)), 0.0
        self.age = 0
        self._jacobian: Any = None
        self._factors: dict[float, BorderedFactors] = {}

    def economical_step(self, t: float, step: float) -> float:
        return self._rounded_down(step, 1)

    def predict(self, t: float, step: float, reused: bool) -> None:
        state, rows, k = self.state, self.system.evolving, self._stages
        solve = self._solver(t, step, reused)
        for i in range(len(k)):
            state.new[:] = state.fields
            state.new[rows] += _combination(_A[i, :i], k)
            self.system.rates(t + step * _ALPHAS[i].sum(), state.new, self._rates)
            k[i] = solve(self._rates[rows] + _combination(_C[i, :i] / step, k))
        state.new[rows] = state.fields[rows] + _combination(_M, k)
        state.new[np.abs(state.new) < SMALLEST] = 0
        self.system.apply_dirichlet(t + step, state.new)
        errors, statistics = _combination(_M_ERROR, k), state.step_statistics
        statistics[rows, ERROR_LOW], statistics[rows, ERROR_HIGH] = errors.min(1), errors.max(1)
        statistics[:, LOW], statistics[:, HIGH] = state.new.min(axis=1), state.new.max(axis=1)
        state.require_finite()

    def evaluate(self, t: float, step: float) -> None:
        self.system.solve_algebraic(t, self.state.new)

    def accept(self, step: float) -> None:
        self.age += 1

    def reject(self) -> None:
        if self.age:
            self.age = _MAX_AGE

    def _solver(self, t: float, step: float, reused: bool) -> Callable[[Floats], Floats]:
        """Solves (I / (gamma tau) - J) k = b for the evolving fields."""
        system, resized = self.system, reused and step != self.jacobian_step
        if not self.jacobian_fields.size or self.age >= _MAX_AGE or (self.age and resized):
            self.start(t)
            self.jacobian_fields, self.jacobian_step = self.state.fields.copy(), step
        taken_at = system.seen(self.jacobian_time), self.jacobian_fields
        if self._jacobian is None:
            frozen = NONLOCAL if self._is_split else frozenset[str]()
            self._jacobian = self._linearisation.matrix(*taken_at, frozen)
        if self._is_split:
            system.update_diffusion(system.diffusion_factors(*taken_at))
        evolves = np.isin(self._rows, system.evolving)
        right = np.zeros((len(self._rows), system.unknowns.size))
        if step not in self._factors:
            # Besides those of the usual step, only the factors of the latest short one are kept.
            self._factors = {s: f for s, f in self._factors.items() if s == self.jacobian_step}
            shift = evolves[:, None] / (_GAMMA * step) + right
            algebraic = None if self._is_split else system.algebraic
            pinned = algebraic.pinned(self._rows) if algebraic else []
            try:
                self._factors[step] = BorderedFactors(self._jacobian, shift, pinned)
            except RuntimeError:
                raise Breakdown.overflow(system.evolving[0], self.state.fields[0]) from None

        def solve(b: Floats) -> Floats:
            right[evolves] = b
            k = self._factors[step].solve(right)[evolves]
            return self._diffused(_GAMMA * step, k, reused) if self._is_split else k

        return solve

    def _diffused(self, shift: float, k: Floats, reused: bool) -> Floats:
        """(I - shift L)^-1 k. Dirichlet values stay, and are moved to the right side."""
        reused = reused and not self.system.changing_diffusion
        (values,) = self.system.unknowns.zeros(1)
        for place, row in enumerate(self.system.evolving):
            solver, fixed = self.state.solvers[row], self.system.boundaries[row].fixed
            if solver and np.isfinite(k[place]).all():
                values[:] = k[place]
                if len(fixed):
                    on_boundary = np.zeros(len(values))
                    on_boundary[fixed] = k[place, fixed]
                    inflow = solver.laplacian.conductances() @ on_boundary
                    values += shift * inflow / self.system.unknowns.mass
                    values[fixed] = 0
                solver.solve(shift, values, _SPLIT_REDUCTION, reused)
                values[fixed] = k[place, fixed]
                k[place] = values
        return k


def is_split(state: State) -> bool:
    wanted = state.time.solver
    return _whole_fill(state.system) > LARGEST_FILL if wanted == "auto" else wanted != "direct"


def factor_entries(state: State) -> float:
    system = state.system
    return 2 * state.fields.size * len(system.names) if is_split(state) else _whole_fill(system)


def _whole_fill(system: System) -> float:
    return expected_fill(system.unknowns.size, system.mesh.dimension) * len(system.names) ** 2


def _combination(weights: Floats, stages: Floats) -> Any:
    return sum(weight * stage for weight, stage in zip(weights, stages, strict=False))
