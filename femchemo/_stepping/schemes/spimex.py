"""The structure-preserving implicit-explicit scheme SPIMEX.

Equation numbers are those of Wang, Xiong and Zhang, arXiv:2510.04826. With the diffusion
L = -M^-1 K and the rest f of the right side, one step of the size tau is:

1. The prediction (3.1) or (4.7), by Crank-Nicolson for L and Adams-Bashforth for f,

       (u~ - u) / tau = L (u~ + u) / 2 + (1 + q/2) f - (q/2) f_before.

   The ratio q of this step to the last is 1 in the paper, and 0 in the first step (3.4).
2. The projection (3.2) or (4.8) of u~ onto the non-negative states of the right mass. All schemes
   share that, so it is in projection.py and kkt.py.
3. The evaluation of f at the projected state.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from femchemo._base.machine.threads import usable_threads
from femchemo._formulas.algebra import where
from femchemo._formulas.trees import ZERO
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.program import Program, symbols
from femchemo._stepping.schemes.multistep import MultistepStepper
from femchemo._stepping.schemes.state import HIGH, MAX_SLOPE, State

# Keeps the solver's error out of the leading digits of the scheme's, however short the step.
_LEAST_REDUCTION = 1e-4
# With fewer unknowns, waking a thread takes longer than a direct solve.
_THREADED_SIZE = 12_000


class Spimex(MultistepStepper):
    """Second order. It is stable for any diffusion, and for f only up to about tau |df/du| = 1.

    The prediction is solved for the correction dv of a guessed slope v, with u~ = u + tau (v + dv):

        (I - tau/2 L) dv = L (u + tau/2 v) + (1 + q/2) f - (q/2) f_before - v.

    The correction is small, which saves iterations. A diffusion coefficient that changes is
    extrapolated to the middle of the step, as f is.
    """

    formal_order = 2
    order, error_constant = 2, 5 / 12
    STORED_BY_UNKNOWN: ClassVar = MultistepStepper.STORED_BY_UNKNOWN | {
        "f": "f",
        "f_before": "f_before",
        "diffusion": "diffusion",
        "diffusion_before": "diffusion_before",
    }

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.f, self.f_before, self._f_after = (self.system.zeros() for _ in range(3))
        self._correction_rows = list(self._correction)
        not_known = self.system.unknowns.zeros(0)
        self.diffusion = self.diffusion_before = self._diffusion_after = not_known

    def start(self, t: float) -> None:
        super().start(t)
        self.system.explicit(t, self.state.fields, self.f)
        self.f_before[:] = 0
        self.diffusion = self.diffusion_before = self.system.diffusion_factors(t, self.state.fields)

    def predict(self, t: float, step: float, reused: bool) -> None:
        state, system = self.state, self.system
        # A rejected step has written over the oldest slope, so automatic steps do without it.
        q, *weights = _extrapolation(step, *state.last_steps[: 2 if state.adaptive else 3])
        diffusion = self.diffusion
        if system.changing_diffusion:
            if not len(diffusion):  # the checkpoints of earlier releases lack it
                self.diffusion = self.diffusion_before = system.diffusion_factors(t, state.fields)
            diffusion = self.diffusion + q / 2 * (self.diffusion - self.diffusion_before)
            system.update_diffusion(diffusion)
            reused = reused and np.array_equal(self.diffusion, self.diffusion_before)
        slopes = self.last_slope, self.older_slope, self.oldest_slope
        sizes = self._right_side(
            system.seen(t + step),
            *(state.fields, self.f, self.f_before, *slopes, diffusion),
            *(self.oldest_slope, self._correction),
            numbers=[step, q, *weights],
        )
        self._solve(step, sizes.tolist(), reused)
        self._advance(t, step)

    @cached_property
    def _right_side(self) -> Program:
        """Gives the guess v, the right side of the system for dv, and the size of that."""
        system, numbers = self.system, symbols("number", 5)
        tau, q, w1, w2, w3 = numbers
        labels = "f", "f before", "last slope", "older slope", "oldest slope"
        inputs = [system.fields, *(symbols(label, len(system.names)) for label in labels)]
        changing = enumerate(system.changing_diffusion)
        factors = {L: symbols(f"diffusion {place}", len(L.factors)) for place, L in changing}
        guesses, right_sides = [], []
        for row, (u, f, f_before, v1, v2, v3) in enumerate(zip(*inputs, strict=True)):
            L, boundary = system.laplacians[row], system.boundaries[row]
            v = w1 * v1 + w2 * v2 + where(w3, w3 * v3, 0)
            if row in system.evolving:
                v = boundary.imposed((boundary.value - u) / tau, v)
            diffusion = L.times(u + 0.5 * tau * v, factors.get(L)) if L else ZERO
            right_side = diffusion + (f + 0.5 * q * (f - f_before) - v)
            guesses.append(v)
            right_sides.append(boundary.imposed(ZERO, right_side))
        inputs.append([name for names in factors.values() for name in names])
        sizes = list(map(abs, right_sides))
        return Program(
            system.formulas, guesses, right_sides, inputs=inputs, numbers=numbers, maxima=sizes
        )

    def _solve(self, step: float, sizes: list[float], reused: bool) -> None:
        """Replace each right side by dv. Direct solves run side by side."""
        state, direct = self.state, []
        for row, (solver, size) in enumerate(zip(state.solvers, sizes, strict=True)):
            if solver and not math.isfinite(size):
                raise Breakdown.overflow(row, self._correction_rows[row])
            if solver and size:
                # An error that is lost in the scheme's own, or in the round-off of the state.
                last = state.accepted[row]
                tolerance = 1e-9 * last[MAX_SLOPE] + 2e-16 * abs(last[HIGH]) / step
                reduction = 1.0 if state.adaptive else min(tolerance / size, _LEAST_REDUCTION)
                arguments = step / 2, self._correction_rows[row], reduction, reused
                if self._threads and solver.is_direct(step / 2, reduction, reused):
                    direct.append(self._threads.submit(solver.solve, *arguments))
                else:
                    solver.solve(*arguments)
        for future in direct:
            future.result()

    def evaluate(self, t: float, step: float) -> None:
        self.system.explicit(t, self.state.new, self._f_after)
        if self.system.changing_diffusion:
            self._diffusion_after = self.system.diffusion_factors(t, self.state.new)

    def accept(self, step: float) -> None:
        super().accept(step)
        self.f_before, self.f, self._f_after = self.f, self._f_after, self.f_before
        self.diffusion_before, self.diffusion = self.diffusion, self._diffusion_after

    def error_weight(self, step: float) -> float:
        """The local error is tau² (tau / 6 + tau_1 / 4) times the third derivative of u.

        The correction dv is a divided difference for that derivative.
        """
        if len(self.state.last_steps) < 2:
            return step / (1 + len(self.state.last_steps))
        last, older = self.state.last_steps[:2]
        third_derivative = 8 / ((step + last) * (step + 2 * last + older))
        return step**2 * (step / 6 + last / 4) * third_derivative

    def extrapolation_error(self, step: float) -> list[float]:
        """A jump of f within the step shows only in the distance of f from its extrapolation."""
        if not self.system.can_jump:
            return super().extrapolation_error(step)
        q = step / self.state.last_steps[0] if self.state.last_steps else 0.0
        distances = self._distance(0.0, self._f_after, self.f, self.f_before, numbers=[q])
        for row in np.flatnonzero(~np.isfinite(distances)).tolist():
            raise Breakdown.overflow(row, self._f_after[row])
        return (self.error_constant * step * distances).tolist()

    @cached_property
    def _distance(self) -> Program:
        inputs = [symbols(label, len(self.f)) for label in ("f after", "f", "f before")]
        (q,) = symbols("ratio", 1)
        distances = [
            abs(after - f - q * (f - before)) for after, f, before in zip(*inputs, strict=True)
        ]
        return Program(self.system.formulas, inputs=inputs, numbers=[q], maxima=distances)

    @cached_property
    def _threads(self) -> ThreadPoolExecutor | None:
        threads = min(usable_threads(), len(self.system.names))
        worthwhile = threads > 1 and self.system.unknowns.size >= _THREADED_SIZE
        return ThreadPoolExecutor(threads) if worthwhile else None


@lru_cache(maxsize=8)
def _extrapolation(step: float, *last_steps: float) -> tuple[float, ...]:
    """The ratio q, and then Lagrange's weights for the last three slopes.

    Each slope belongs to the middle of its step.
    """
    ages = [step / 2 + sum(last_steps[:k]) + size / 2 for k, size in enumerate(last_steps)]
    weights = [math.prod(b / (b - a) for b in ages if b != a) for a in ages]
    return step / last_steps[0] if last_steps else 0.0, *weights, *[0.0] * (3 - len(weights))
