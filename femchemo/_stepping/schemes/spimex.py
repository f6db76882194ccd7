"""SPIMEX's predictor (Wang, Xiong and Zhang): Crank-Nicolson with Adams-Bashforth."""

import math
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.machine.shared_work import SharedWork
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.kernels.reductions import largest_magnitude
from femchemo._stepping.schemes.kernels import HIGH, SPEED, begin, largest_miss
from femchemo._stepping.schemes.slopes import SlopeStepper

# Keeps the solver out of the leading digits of the scheme's error, however short the step.
_LEAST_REDUCTION = 1e-4
# With fewer unknowns, waking a thread takes longer than a field's solve.
_WORTH_A_THREAD = 12_000
# Nanoseconds for each field: of the calls, and of the passes over an unknown.
_FIELD_CALLS, _PASSES = 25_000.0, 6.0
_RUNGS_TRIED = 4


class Spimex(SlopeStepper):
    """The slope v = (new - u) / tau solves (1 - tau/2 L) v = L u + (1 + q/2) f - q/2 f_before.

    Only its change from the extrapolated slope is solved for. That change is small, which
    saves iterations, and it measures the local error.
    """

    order, error_constant = 2, 5 / 12
    _f: Floats
    _f_before: Floats
    _f_after: Floats

    def start(self, t: float) -> None:
        super().start(t)
        self.system.explicit(t, self.state.fields, self._f)

    def predict(self, t: float, step: float, reused: bool) -> None:
        weights = _weights(step, *self.state.sizes[: len(self._needed_slopes())])
        for diffusion in self.system.sides.varying:
            now, before = self._f[diffusion.rows], self._f_before[diffusion.rows]
            diffusion.update(now + weights[0] * (now - before))
            reused = reused and np.array_equal(now, before)
        rows, breakdowns = iter(range(len(self.state.fields))), []

        def take_rows(thread: int) -> None:
            for row in rows:
                try:
                    self._predict_row(t, step, reused, weights, row, self._scratch[thread])
                except Breakdown as breakdown:
                    breakdowns.append(breakdown)

        self._threads.run(take_rows)
        if breakdowns:
            raise min(breakdowns, key=lambda breakdown: breakdown.row)

    def _predict_row(
        self, t: float, step: float, reused: bool, weights: Any, row: int, scratch: list[Floats]
    ) -> None:
        residual, middle, spare = scratch
        last, older, slope = self.slopes
        u, solver, boundary = (
            self.state.fields[row],
            self.state.solvers[row],
            self.system.boundaries[row],
        )
        begin(
            u, self._f[row], self._f_before[row], last[row], older[row], slope[row],
            weights, step / 2, middle, residual,
        )  # fmt: skip
        bounded = boundary and row in self.system.evolving
        if bounded:
            held = self.system.dirichlet_values(row, t + step)
            slope[row, boundary.fixed] = (held - u[boundary.fixed]) / step
            middle[boundary.fixed] = (held + u[boundary.fixed]) / 2
            residual[boundary.fixed] = 0
        change = residual
        if solver:
            solver.laplacian.add(middle, residual)
            size = largest_magnitude(residual)
            if not math.isfinite(size):
                raise Breakdown.overflow(row, residual)
            if size:
                goal = self._solver_goal(row, step)
                reduction = 1.0 if self.state.adaptive else min(goal / size, _LEAST_REDUCTION)
                change = solver.solve(step / 2, residual, (middle, spare), reduction, reused)
        self._finish(row, change, step)
        if bounded:
            self.state.new[row, boundary.fixed] = held

    def error_weight(self, step: float) -> float:
        if len(self.state.sizes) < 2:
            return step / (1 + len(self.state.sizes))
        last, older = self.state.sizes[:2]
        third_derivative = 8 / ((step + last) * (step + 2 * last + older))
        return step**2 * (step / 6 + last / 4) * third_derivative

    def evaluate(self, t: float, step: float) -> None:
        self.system.explicit(t, self.state.new, self._f_after)
        if self.state.adaptive and self.system.abrupt:
            for row in range(len(self.state.fields)):
                if not math.isfinite(largest_magnitude(self._f_after[row])):
                    raise Breakdown.overflow(row, self._f_after[row])

    def extrapolation_error(self, step: float) -> Floats | float:
        if not self.system.abrupt:
            return 0.0
        ratio = step / self.state.sizes[0] if self.state.sizes else 0.0
        rows = zip(self._f_after[: len(self.state.fields)], self._f, self._f_before, strict=False)
        return step * 5 / 12 * np.array([largest_miss(*row, ratio) for row in rows])

    def accept(self, step: float) -> None:
        super().accept(step)
        self._f, self._f_before, spare = self._f_after, self._f, self._f_before
        self._f_after = spare if self.state.adaptive else self._f_before

    def work(self, step: float) -> float:
        solves = sum(solver.work(step / 2) for solver in self.state.solvers if solver)
        per_field = _FIELD_CALLS + _PASSES * self.system.unknowns.size
        return self.system.work() + solves + per_field * len(self.state.fields)

    def first_work(self, step: float) -> float:
        solvers = dict.fromkeys(filter(None, self.state.solvers))
        return _RUNGS_TRIED * sum(solver.first_work(step / 2) for solver in solvers)

    def checkpoint(self) -> dict[str, Any]:
        return super().checkpoint() | {"f": self._f, "f_before": self._f_before}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        super().restore(checkpoint)
        # The rows beyond the fields count only where the diffusion varies.
        rows = len(self._f if self.system.sides.varying else self.state.fields)
        self._f[:rows], self._f_before[:rows] = (
            checkpoint["f"][:rows],
            checkpoint["f_before"][:rows],
        )

    def _allocate(self) -> None:
        super()._allocate()
        system, size = self.system, self.system.unknowns.size
        self._f, self._f_before = system.buffer(), system.buffer()
        # A fixed step is never taken back, so it may write over its past.
        self._f_after = system.buffer() if self.state.adaptive else self._f_before
        self._scratch = [list(np.zeros((3, size))) for _ in range(self._threads.threads)]

    @cached_property
    def _threads(self) -> SharedWork:
        rows, size = self.state.fields.shape
        return SharedWork(rows if size >= _WORTH_A_THREAD else 1)

    def _solver_goal(self, row: int, step: float) -> float:
        """The error in a slope that is lost in the scheme's own, or in the state's round-off."""
        step_statistics = self.state.accepted[row]
        return 1e-9 * step_statistics[SPEED] + 2e-16 * abs(step_statistics[HIGH]) / step


@lru_cache(maxsize=8)
def _weights(*sizes: float) -> tuple[float, ...]:
    """For this step and earlier ones: the weight that extrapolates f, then those of the slopes.

    These are Lagrange's, with each slope at the middle of its step.
    """
    step = sizes[0]
    ago = [sum(sizes[: age + 1]) - (step + sizes[age]) / 2 for age in range(1, len(sizes))]
    slopes = [math.prod(b / (b - a) for b in ago if b != a) * 1.0 for a in ago] + [0.0] * 3
    return step / sizes[1] / 2 if ago else 0.0, *slopes[:3]
