"""Second-order Runge-Kutta-Chebyshev (Sommeijer, Shampine and Verwer, 1998).

It is explicit, and stable for any step if it takes enough stages: about the root of the step
times the spectral radius.
"""

import math
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from femchemo._base.arrays import Floats
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.kernels.padding import padded_zeros
from femchemo._stepping.schemes.kernels import CHANGE_HIGH, CHANGE_LOW, LOW, extremes, trapezoid_gap
from femchemo._stepping.schemes.spectral_radius import SpectralRadius
from femchemo._stepping.schemes.stages import WHEN, Stages, stages_for
from femchemo._stepping.schemes.state import State
from femchemo._stepping.schemes.stepper import Stepper

# More than the usual 2/13, for 2% more stages: rough modes then lose a seventh in each step, and
# do not run ahead of a front, where an infection would grow from them.
_DAMPING = 0.5
# Round-off grows with the square of their number.
_MOST_STAGES = 1000
# At equal local errors SPIMEX ends further off: by this factor or more on the benchmarks.
_LENIENCE = 1.4
# Nanoseconds for each field: of a step's calls, and of its passes over an unknown.
_FIELD_CALLS, _PASSES = 15_000.0, 2.0


class RungeKuttaChebyshev(Stepper):
    order, error_constant, judges_late = 2, 0.1 / _LENIENCE, True
    _rate: Floats
    _new_rate: Floats

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._radius = SpectralRadius(self.system)

    def start(self, t: float) -> None:
        self._allocate()
        self._stages.rate(t, self.state.fields, self._rate)
        self._radius.expire()

    def fitted(self, t: float, step: float) -> float:
        radius = self._radius_at(t)
        step = min(step, _reach(_MOST_STAGES) / radius)
        stages = _stages_for(step * radius)
        shorter = _reach(max(stages - 1, 2)) / radius * (1 - 1e-12)
        return shorter if stages > 2 and shorter / (stages - 1) > step / stages else step

    def predict(self, t: float, step: float, reused: bool) -> None:
        state = self.state
        table = _table(min(_stages_for(step * self._radius_at(t)), _MOST_STAGES)).copy()
        table[:, 2:WHEN] *= step
        self._weight = _error_weight(len(table))
        self._stages.run(
            t, step, table, state.fields, self._rate, state.new, self._spare, self._new_rate
        )
        self.system.apply_dirichlet(t + step, state.new)
        for row, values in enumerate(state.new):
            extremes(values, state.step_statistics[row], LOW)
            state.require_finite(row)
            if state.step_statistics[row, LOW] < 0:
                self._spare[row] = values  # what a projection moves is no error of the scheme

    def evaluate(self, t: float, step: float) -> None:
        state = self.state
        self._stages.rate(t, state.new, self._new_rate)
        for row in self.system.evolving:
            rates, step_statistics = (
                (self._rate[row], self._new_rate[row]),
                state.step_statistics[row],
            )
            predicted = self._spare[row] if step_statistics[LOW] < 0 else state.new[row]
            trapezoid_gap(state.fields[row], predicted, *rates, step, step_statistics)
            if not math.isfinite(step_statistics[CHANGE_HIGH] - step_statistics[CHANGE_LOW]):
                raise Breakdown.overflow(row, rates[1])

    def error_weight(self, step: float) -> float:
        return self._weight / _LENIENCE

    def accept(self, step: float) -> None:
        self._rate, self._new_rate = self._new_rate, self._rate
        self._radius.age += 1

    def reject(self) -> None:
        if self._radius.age:
            self._radius.expire()

    def work(self, step: float) -> float:
        stages = _stages_for(step * self._radius.value) + 0.5
        per_field = _FIELD_CALLS + _PASSES * self.system.unknowns.size
        return stages * self._stages.work() + per_field * len(self.state.fields)

    def checkpoint(self) -> dict[str, Any]:
        return {"rate": self._rate} | self._radius.checkpoint()

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        self._allocate()
        self._rate[:] = checkpoint["rate"]
        self._radius.restore(checkpoint)

    @cached_property
    def _stages(self) -> Stages:
        return stages_for(self.system)

    def _allocate(self) -> None:
        self._rate, self._new_rate = self._stages.buffer(), self._stages.buffer()
        self._spare = padded_zeros(*self.state.fields.shape)

    def _radius_at(self, t: float) -> float:
        def rate(fields: Floats) -> Floats:
            self._stages.rate(t, fields, self._new_rate)
            return self._new_rate

        return self._radius.at(self.state.fields, self._rate, rate, self._spare)


def _stages_for(stiffness: float) -> int:
    stages = max(int(math.sqrt(stiffness / _reach(_MOST_STAGES)) * _MOST_STAGES), 2)
    while stages < _MOST_STAGES and _reach(stages) < stiffness:
        stages += 1
    return stages


@lru_cache(maxsize=_MOST_STAGES)
def _reach(stages: int) -> float:
    """How far along the negative axis so many stages are stable."""
    w0, _, slopes, bends = _chebyshev(stages)
    return (1 + w0) * bends[-1] / slopes[-1]


@lru_cache(maxsize=_MOST_STAGES)
def _error_weight(stages: int) -> float:
    """The local error over the distance from the trapezoidal rule, from the term of third order."""
    w0, _, slopes, bends = _chebyshev(stages)
    third = Chebyshev.basis(stages).deriv(3)(w0) * slopes[-1] / bends[-1] ** 2 / 6
    return float((1 / 6 - third) / (1 / 4 - third))


def _chebyshev(stages: int) -> tuple[float, list[float], list[float], list[float]]:
    """The damped point, and there the polynomials with their first two derivatives."""
    w0 = 1 + _DAMPING / stages**2
    values, slopes, bends = [1.0, w0], [0.0, 1.0], [0.0, 0.0]
    for _ in range(stages - 1):
        bends.append(4 * slopes[-1] + 2 * w0 * bends[-1] - bends[-2])
        slopes.append(2 * values[-1] + 2 * w0 * slopes[-1] - slopes[-2])
        values.append(2 * w0 * values[-1] - values[-2])
    return w0, values, slopes, bends


@lru_cache(maxsize=128)
def _table(stages: int) -> Floats:
    """For each stage the weights of the last two, of the last one's rate and of the first rate."""
    w0, values, slopes, bends = _chebyshev(stages)
    w1 = slopes[-1] / bends[-1]
    b = [bends[max(j, 2)] / slopes[max(j, 2)] ** 2 for j in range(stages + 1)]
    reached = [w1 * b[j] * slopes[j] for j in range(stages + 1)]
    rows = [[0.0, 0.0, 0.0, reached[1], 0.0]]
    for j in range(2, stages + 1):
        of_rate = 2 * w1 * b[j] / b[j - 1]
        of_start = -(1 - b[j - 1] * values[j - 1]) * of_rate
        rows.append([2 * w0 * b[j] / b[j - 1], -b[j] / b[j - 2], of_rate, of_start, reached[j - 1]])
    return np.array(rows)
