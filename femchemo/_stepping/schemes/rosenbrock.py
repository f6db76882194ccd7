"""The linearly implicit method ROS34PW2 (Rang and Angermann, 2005).

It is L-stable, and of third order with any matrix in place of the Jacobian. So an old Jacobian
serves, and on large meshes one that is split into reactions, node by node, and diffusion.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.kernels.reductions import SMALLEST
from femchemo._operators.linear.factors import LARGEST_FILL, expected_fill, factorise
from femchemo._operators.linear.jacobian import Jacobians
from femchemo._stepping.schemes.kernels import CHANGE_LOW, LOW, extremes
from femchemo._stepping.schemes.stepper import Stepper, on_ladder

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
# In these terms no product with the Jacobian is needed (Hairer and Wanner).
_INVERSE = np.linalg.inv(_GAMMAS)
_OF_STATE, _OF_RATE = _ALPHAS @ _INVERSE, np.eye(4) / _GAMMA - _INVERSE
_OF_NEW, _OF_ERROR = _WEIGHTS @ _INVERSE, (_WEIGHTS - _EMBEDDED) @ _INVERSE

# Steps for which a Jacobian serves, unless one is rejected or their size changes.
_LIFE = 20
_SPLIT_REDUCTION = 1e-8
# Nanoseconds: of a stage's calls, of making factors, and for each of their entries.
_STAGE_CALLS, _FACTOR_CALLS, _SOLVE_ENTRY, _FACTOR_ENTRY = 50_000.0, 1.5e6, 4.0, 250.0
_STEPS_PER_FACTORS, _COLOURS = 6, (3, 11, 30)


class Rosenbrock(Stepper):
    order, error_constant, judges_late = 2, 0.03, True

    def start(self, t: float) -> None:
        self._buffer = self.system.buffer()
        self._stages = np.zeros((4, len(self.system.evolving), self.system.unknowns.size))
        # The state at which the Jacobian is taken, and the step that it was first used for.
        self._taken_at: tuple[float, Floats, float] | None = None
        self._age = 0
        self._jacobian: Any = None
        self._factors: dict[float, Any] = {}

    def fitted(self, t: float, step: float) -> float:
        return on_ladder(step, 1)

    def predict(self, t: float, step: float, reused: bool) -> None:
        state, rows, stages = self.state, self.system.evolving, self._stages
        solve = self._solver(t, step, reused)
        for stage in range(len(stages)):
            state.new[:] = state.fields
            state.new[rows] += _combined(_OF_STATE[stage, :stage], stages)
            self.system.rates(t + step * _ALPHAS[stage].sum(), state.new, self._buffer)
            right = step * self._buffer[rows] + _combined(_OF_RATE[stage, :stage], stages)
            stages[stage] = solve(_GAMMA * right)
        state.new[rows] = state.fields[rows] + _combined(_OF_NEW, stages)
        state.new[np.abs(state.new) < SMALLEST] = 0
        self.system.apply_dirichlet(t + step, state.new)
        for row, errors in zip(rows, _combined(_OF_ERROR, stages), strict=True):
            extremes(errors, state.step_statistics[row], CHANGE_LOW)
        for row, values in enumerate(state.new):
            extremes(values, state.step_statistics[row], LOW)
            state.require_finite(row)

    def evaluate(self, t: float, step: float) -> None:
        self.system.solve_algebraic(t, self.state.new)

    def accept(self, step: float) -> None:
        self._age += 1

    def reject(self) -> None:
        if self._age:
            self._age = _LIFE

    def work(self, step: float) -> float:
        system, count = self.system, len(self.system.evolving)
        rate, size = system.work(), system.unknowns.size
        entries, colours = size * count**2 * 2.0, 1
        if self._is_coupled:
            entries, colours = entries + self._fill, _COLOURS[system.mesh.dimension - 1]
        solves = _SOLVE_ENTRY * entries
        if not self._is_coupled:
            solves += 3 * sum(each.work(_GAMMA * step) for each in self.state.solvers if each)
        factors = _FACTOR_CALLS + _FACTOR_ENTRY * entries + 2 * colours * count * rate
        return 4 * (_STAGE_CALLS + rate + solves + 10 * size * count) + factors / _STEPS_PER_FACTORS

    def checkpoint(self) -> dict[str, Any]:
        taken = zip(("taken_t", "taken_fields", "taken_step"), self._taken_at or (), strict=False)
        return {"age": self._age, **dict(taken)}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        self.start(0.0)
        self._age = int(checkpoint["age"])
        if "taken_t" in checkpoint:
            t, step = float(checkpoint["taken_t"]), float(checkpoint["taken_step"])
            self._taken_at = t, checkpoint["taken_fields"], step

    @property
    def _fill(self) -> float:
        system = self.system
        return (
            expected_fill(system.unknowns.size, system.mesh.dimension) * len(system.evolving) ** 2
        )

    @property
    def _is_coupled(self) -> bool:
        wanted = self.state.time.solver
        return self._fill <= LARGEST_FILL if wanted == "auto" else wanted == "direct"

    @cached_property
    def _jacobians(self) -> Jacobians:
        return Jacobians(self.system.unknowns, self.system.evolving, self._is_coupled)

    def _solver(self, t: float, step: float, reused: bool) -> Callable[[Floats], Floats]:
        """Solves (1 - gamma step J) x = b."""
        shift, taken = _GAMMA * step, self._taken_at
        if taken is None or self._age >= _LIFE or (self._age and reused and step != taken[2]):
            self._taken_at, self._age, self._jacobian = (t, self.state.fields.copy(), step), 0, None
        if self._jacobian is None:
            self._jacobian, self._factors = self._linearised(), {}
        if shift not in self._factors:
            # Besides the usual step's, only those of the latest landing are kept.
            self._factors = {
                s: f for s, f in self._factors.items() if taken and s == _GAMMA * taken[2]
            }
            try:
                identity = sparse.eye_array(self._jacobian.shape[0])
                self._factors[shift] = factorise(identity - shift * self._jacobian)
            except RuntimeError:
                raise Breakdown.overflow(self.system.evolving[0], self.state.fields[0]) from None

        def solve(right: Floats) -> Floats:
            found = self._factors[shift].solve(right.T.ravel()).reshape(-1, len(right)).T
            return found if self._is_coupled else self._diffused(shift, found, reused)

        return solve

    def _linearised(self) -> sparse.csr_array:
        assert self._taken_at
        system, buffer, (t, fields, _) = self.system, self._buffer, self._taken_at

        def rates(trial: Floats) -> Floats:
            if self._is_coupled:
                system.rates(t, trial, buffer, local=True)
            else:
                system.react(t, trial, buffer, local=True)
                for row, boundary in enumerate(system.boundaries):
                    buffer[row, boundary.fixed] = 0
            return buffer

        system.react(t, fields, buffer)
        return self._jacobians.at(rates, fields)

    def _diffused(self, shift: float, values: Floats, reused: bool) -> Floats:
        values, workspace = np.ascontiguousarray(values), list(np.empty((2, values.shape[1])))
        reused = reused and not self.system.sides.varying
        for place, row in enumerate(self.system.evolving):
            solver, fixed = self.state.solvers[row], self.system.boundaries[row].fixed
            if solver and math.isfinite(values[place].sum()):
                held = np.zeros(values.shape[1])
                held[fixed], values[place, fixed] = values[place, fixed], 0
                pushed = np.zeros_like(held)
                solver.laplacian.add(shift * held, pushed)
                found = solver.solve(
                    shift, values[place] + pushed, workspace, _SPLIT_REDUCTION, reused
                )
                values[place] = found + held
        return values


def _combined(weights: Floats, stages: Floats) -> Any:
    return sum(weight * stage for weight, stage in zip(weights, stages, strict=False))
