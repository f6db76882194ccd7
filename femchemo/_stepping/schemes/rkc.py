"""The Runge-Kutta-Chebyshev method RKC (Sommeijer, Shampine and Verwer, 1998)."""

import math
from functools import lru_cache
from typing import ClassVar

import numpy as np
from numpy.polynomial import Chebyshev

from femchemo._base.arrays import Floats
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.program import Program, symbols
from femchemo._stepping.schemes.state import ERROR_LOW, LOW, State, extremes, flushed
from femchemo._stepping.schemes.stepper import Stepper

# More than the usual 2/13, for 2% more stages. Rough modes then lose a seventh in each step, and do
# not run ahead of a front, where an infection would grow from them.
_DAMPING = 0.5
# Round-off grows with the square of the number of stages.
MAX_STAGES = 1000
# At equal local errors SPIMEX has a larger global error, by this factor or more on the benchmarks.
_TOLERANCE_FACTOR = 1.4


class RungeKuttaChebyshev(Stepper):
    """Explicit and of second order. With s stages it is stable for -0.62 s² <= tau lambda <= 0.

    From Y_0 = u, with F_j = F(t + c_j tau, Y_j), the stages are Y_1 = Y_0 + mu~_1 tau F_0 and

        Y_j = Y_0 + mu_j (Y_(j-1) - Y_0) + nu_j (Y_(j-2) - Y_0)
              + mu~_j tau F_(j-1) + gamma~_j tau F_0.

    The local error is estimated from the distance to the trapezoidal rule.
    """

    formal_order = 2
    order, error_constant, estimates_late = 2, 0.1 / _TOLERANCE_FACTOR, True
    STORED_BY_UNKNOWN: ClassVar = {"rate": "rate"}

    def __init__(self, state: State) -> None:
        super().__init__(state)
        system, self._radius = self.system, state.spectral_radius
        self.rate, self._new_rate, self._spare = (system.zeros() for _ in range(3))
        formulas, Y, numbers = system.formulas, system.fields, symbols("coefficient", 4)
        Y_0, F_0, older = (symbols(label, len(Y)) for label in ("Y_0", "F_0", "older"))
        mu, nu, mu_tau, gamma_tau = numbers

        first = [flushed(y_0 + mu * f_0) for y_0, f_0 in zip(Y_0, F_0, strict=True)]
        self._first_stage = Program(formulas, first, inputs=[Y_0, F_0], numbers=[mu])
        stage = [
            flushed(y_0 + (mu * (y - y_0) + nu * (y_older - y_0) + gamma_tau * f_0 + mu_tau * f))
            for y, y_older, y_0, f_0, f in zip(Y, older, Y_0, F_0, system.rate_trees, strict=True)
        ]
        self._stage = Program(formulas, stage, inputs=[Y, older, Y_0, F_0], numbers=numbers)
        # The distance u - new + tau/2 (F_0 + F(new)) is summed in two parts, so that it is that of
        # the prediction: what the projection moves is no error of the scheme.
        part = [y_0 - y + mu * f_0 for y, y_0, f_0 in zip(Y, Y_0, F_0, strict=True)]
        self._first_part = Program(
            formulas, part, inputs=[Y, Y_0, F_0], numbers=[mu], maxima=extremes(Y)
        )
        distance = [y + mu * f for y, f in zip(Y, F_0, strict=True)]
        self._distance = Program(formulas, inputs=[Y, F_0], numbers=[mu], maxima=extremes(distance))

    def start(self, t: float) -> None:
        self.system.rates(t, self.state.fields, self.rate)
        self._radius.expire()

    def economical_step(self, t: float, step: float) -> float:
        """The longest step of one stage fewer, if that needs fewer stages for its length."""
        radius = self._radius.at(t, self.state.fields)
        step = min(step, stability_bound(MAX_STAGES) / radius)
        stages = stages_for(step * radius)
        shorter = stability_bound(max(stages - 1, 2)) / radius * (1 - 1e-12)
        return shorter if stages > 2 and shorter / (stages - 1) > step / stages else step

    def predict(self, t: float, step: float, reused: bool) -> None:
        state, system = self.state, self.system
        self._stages = stages_for(step * self._radius.at(t, state.fields))
        table, c = coefficients(self._stages)
        table = table * (1, 1, step, step)
        Y_0, F_0, Y_1 = state.fields, self.rate, self._new_rate
        self._first_stage(t, Y_0, F_0, Y_1, numbers=[table[0, 2]])
        # Later stages take turns in two arrays, so that the last one is in the state's `new`.
        even, odd = (self._spare, state.new) if self._stages % 2 else (state.new, self._spare)
        turns = (Y_1, Y_0, even), (even, Y_1, odd), (odd, even, even), (even, odd, odd)
        arrays = [(last, older, Y_0, F_0, new) for last, older, new in turns[: self._stages - 1]]
        solve = system.solve_algebraic if system.algebraic else None
        self._stage.repeat(system.seen(t + step * c), table[1:], arrays, solve)
        system.apply_dirichlet(t + step, state.new)
        maxima = self._first_part(t, state.new, Y_0, F_0, self._spare, numbers=[step / 2])
        state.note_extremes(LOW, maxima)
        state.require_finite()

    def evaluate(self, t: float, step: float) -> None:
        state = self.state
        self.system.rates(t, state.new, self._new_rate)
        maxima = self._distance(t, self._spare, self._new_rate, numbers=[step / 2])
        for row, (negated_low, high) in enumerate(maxima.reshape(-1, 2).tolist()):
            if row not in self.system.evolving:
                maxima[2 * row : 2 * row + 2] = 0
            elif not math.isfinite(high + negated_low):
                raise Breakdown.overflow(row, self._new_rate[row])
        state.note_extremes(ERROR_LOW, maxima)

    def error_weight(self, step: float) -> float:
        return _error_weight(self._stages) / _TOLERANCE_FACTOR

    def accept(self, step: float) -> None:
        self.rate, self._new_rate = self._new_rate, self.rate

    def reject(self) -> None:
        if self._radius.age:
            self._radius.expire()


def stages_for(stiffness: float) -> int:
    """The fewest stages that are stable where tau times the spectral radius is `stiffness`."""
    ratio = min(stiffness / stability_bound(MAX_STAGES), 1.0)
    stages = max(int(math.sqrt(ratio) * MAX_STAGES), 2)
    while stages < MAX_STAGES and stability_bound(stages) < stiffness:
        stages += 1
    return stages


@lru_cache(maxsize=MAX_STAGES)
def stability_bound(stages: int) -> float:
    """beta(s) = (1 + w_0) T_s''(w_0) / T_s'(w_0), the length of the real stability interval."""
    w0, _, dT, d2T = _chebyshev(stages)
    return (1 + w0) * d2T[-1] / dT[-1]


@lru_cache(maxsize=128)
def coefficients(stages: int) -> tuple[Floats, Floats]:
    """The rows (mu, nu, mu~, gamma~) for j = 1 to s, and the times c_1 to c_(s-1)."""
    w0, T, dT, d2T = _chebyshev(stages)
    w1 = dT[-1] / d2T[-1]
    b = [d2T[max(j, 2)] / dT[max(j, 2)] ** 2 for j in range(stages + 1)]
    rows = [[0.0, 0.0, w1 * b[1], 0.0]]
    for j in range(2, stages + 1):
        mu, nu, mu_tilde = 2 * w0 * b[j] / b[j - 1], -b[j] / b[j - 2], 2 * w1 * b[j] / b[j - 1]
        rows.append([mu, nu, mu_tilde, -(1 - b[j - 1] * T[j - 1]) * mu_tilde])
    return np.array(rows), np.array([w1 * b[j] * dT[j] for j in range(1, stages)])


@lru_cache(maxsize=MAX_STAGES)
def _error_weight(stages: int) -> float:
    """The local error over the distance from the trapezoidal rule.

    The coefficient of z³ is 1/6 in exp(z), 1/4 for that rule, and `cubic` for this method.
    """
    w0, _, dT, d2T = _chebyshev(stages)
    cubic = Chebyshev.basis(stages).deriv(3)(w0) * dT[-1] / d2T[-1] ** 2 / 6
    return float((1 / 6 - cubic) / (1 / 4 - cubic))


def _chebyshev(stages: int) -> tuple[float, list[float], list[float], list[float]]:
    """w_0, and there the Chebyshev polynomials T_0 to T_s with their first two derivatives."""
    w0 = 1 + _DAMPING / stages**2
    T, dT, d2T = [1.0, w0], [0.0, 1.0], [0.0, 0.0]
    for _ in range(stages - 1):
        d2T.append(4 * dT[-1] + 2 * w0 * d2T[-1] - d2T[-2])
        dT.append(2 * T[-1] + 2 * w0 * dT[-1] - dT[-2])
        T.append(2 * w0 * T[-1] - T[-2])
    return w0, T, dT, d2T
