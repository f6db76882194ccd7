"""Trials that run the model, with fixed steps: automatic ones make a likelihood rough."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import ComputationError, InputError
from femchemo._runs.start import new_simulation
from femchemo._runs.time_loop import time_steps
from femchemo._scenario.setup import Setup
from femchemo._studies.fit.parameters import Box
from femchemo._studies.fit.search import Optimum
from femchemo._studies.fit.trials import Task, Trials

if TYPE_CHECKING:
    from femchemo._stepping.simulation import FieldSimulation

_FEWEST_STEPS, _MANY_STEPS = 100, 5000
# The step is halved when a correction leaves over a third of the error, or failures bar the way.
_MOST_CORRECTIONS, _LEAST_PROGRESS = 6, 3.0
# The steps' error may move a parameter by this share of its standard error, or of its range.
_OF_ERROR, _OF_RANGE = 0.25, 1e-4
_WORTH_A_WARNING = 4.0  # times as much


class Integrator:
    """A simulation that integrates `rates`, formulas by their keys, as it steps."""

    def __init__(self, scenario: Setup, rates: Mapping[str, str]) -> None:
        self.simulation = cast("FieldSimulation", new_simulation(scenario))
        self._samplers = [self.simulation.sampler(rate, key) for key, rate in rates.items()]
        self._keys = list(rates)

    def until(self, end: float) -> Floats:
        """From now to `end`, by the trapezoidal rule: a nodal array for each rate."""
        simulation, before = self.simulation, self._rates()
        integrals, t = np.zeros_like(before), simulation.t
        for _ in time_steps(simulation, [end]):
            after = self._rates()
            integrals += (simulation.t - t) / 2 * (before + after)
            t, before = simulation.t, after
        for key, values in zip(self._keys, integrals, strict=True):
            # A field may dip below zero where it is all but empty.
            if not values.min() >= -0.01 * np.abs(values).max():
                raise InputError(f"{key} is negative or NaN before t = {end:g}. Correct it.")
        return integrals

    def _rates(self) -> Floats:
        return np.array([sample() for sample in self._samplers])


@dataclass
class Predictor:
    """`task` runs a scenario, and `to_logs` turns its result into the predictions' logarithms."""

    label: str
    trials: Trials
    box: Box
    task: Task
    to_logs: Callable[[np.ndarray], Floats]
    end: float
    step: float | None = None  # by default the scenario's own
    correction: Floats | float = 0.0  # of the logarithms, for the step's error

    def __call__(self, points: Sequence[Floats]) -> list[Floats | None]:
        found = self.trials.run(dict(map(self._task, points)))
        return [
            self.to_logs(f) + self.correction if isinstance(f, np.ndarray) else None for f in found
        ]

    def require(self, point: Floats) -> Floats:
        return self.to_logs(*self.trials.require(dict([self._task(point)])))

    def watch(self, point: Floats, loss: float) -> None:
        values = ", ".join(
            f"{key.rpartition('.')[2]} = {value:.4g}"
            for key, value in self.box.values(point).items()
        )
        self.trials.tell(f"Fitting the {self.label}, {self.trials.computed} trials in: {values}")

    def _task(self, point: Floats) -> tuple[str, Task]:
        changes: dict[str, Any] = {**self.box.values(point), "time.end": self.end}
        if self.step:
            changes |= {"time.step": self.step, "time.tolerance": None, "time.max_step": None}
        return f"{self.label} {changes}", partial(_changed, self.task, changes)


def _changed(task: Task, changes: Mapping[str, float | None], scenario: Setup) -> np.ndarray:
    return task(scenario.changed(changes))


def search_with_steps(
    predictor: Predictor, optimise: Callable[[Floats], Optimum], start: Floats, interval: float
) -> tuple[Optimum, list[str]]:
    """The optimum and warnings. Unless the scenario fixes the step, it is a part of `interval`.

    Such a step is long. Its error is measured at the optimum against automatic steps and taken
    off the predictions, and the search goes on until that no longer moves the parameters.
    """
    given = predictor.trials.scenario.time.fixed_step
    predictor.step = given or interval / math.ceil(interval * _FEWEST_STEPS / predictor.end)
    _require_start(predictor, start, may_shorten=not given)
    reference, excess = replace(predictor, step=given and given / 2), math.inf
    for rounds_left in reversed(range(1 if given else _MOST_CORRECTIONS)):
        failed, optimum = predictor.trials.failed, optimise(start)
        blocked = predictor.trials.failed > failed and not optimum.converged
        start, before = optimum.point, excess
        (accurate,) = reference([start])
        excess = math.inf if accurate is None else _shift(optimum, accurate)
        if (excess <= 1 and not blocked) or not rounds_left:
            break
        if blocked or excess >= before / _LEAST_PROGRESS:
            predictor.step /= 2
        (rough,) = replace(predictor, correction=0.0)([start])
        predictor.correction = 0.0 if accurate is None or rough is None else accurate - rough
    if excess <= _WORTH_A_WARNING:
        return optimum, []
    return optimum, [
        f"The time step of {predictor.step:.3g} may move the parameters by more than their "
        "standard errors. Set a shorter time.step, and fit again."
    ]


def _require_start(predictor: Predictor, start: Floats, may_shorten: bool) -> None:
    while predictor.step:
        try:
            predictor.require(start)
            return
        except ComputationError as error:
            if not may_shorten or predictor.end / predictor.step > _MANY_STEPS:
                raise ComputationError(f"The model fails at its starting values. {error}") from None
            predictor.step /= 4


def _shift(optimum: Optimum, logs: Floats) -> float:
    """How far other predictions would move the parameters, as a multiple of what is harmless."""
    covariance = optimum.covariance
    pull = optimum.jacobian.T @ (optimum.terms.information * (logs - optimum.logs))
    harmless = np.maximum(_OF_ERROR * np.sqrt(np.diag(covariance)), _OF_RANGE)
    return float(np.max(np.abs(covariance @ pull) / harmless))
