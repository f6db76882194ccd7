"""Which scheme takes the next steps.

The Jacobian's spectral radius tells what a step of RKC costs, but not how long the steps of the
implicit schemes can be. So a scheme that might be cheaper gets a trial, and stays if it is.
"""

import json
import math
from dataclasses import dataclass, field
from typing import ClassVar

from femchemo._stepping.control.step_cost import StepCost
from femchemo._stepping.schemes.backward_euler import BackwardEuler
from femchemo._stepping.schemes.rkc import MAX_STAGES, RungeKuttaChebyshev, stability_bound
from femchemo._stepping.schemes.rosenbrock import Rosenbrock
from femchemo._stepping.schemes.spimex import Spimex
from femchemo._stepping.schemes.state import State
from femchemo._stepping.schemes.stepper import Stepper

SCHEMES: dict[str, type[Stepper]] = {
    "spimex": Spimex,
    "rkc": RungeKuttaChebyshev,
    "rosenbrock": Rosenbrock,
    "backward-euler": BackwardEuler,
}
# For each candidate, the steps in which its step size settles, and those over which it is measured.
_WINDOWS = {"rkc": (3, 8), "spimex": (22, 12), "rosenbrock": (3, 6)}
# A candidate gets a trial if it might cost less than this fraction of the present scheme.
_PROMISE = 0.6
# A trial goes on while it costs at most this many times the present scheme, and then while each
# window costs at most the second fraction of the last: another scheme's ripples take time to fade.
_WITHIN_REACH, _STILL_IMPROVING = 3.0, 0.93
# Between two trials of a scheme, the run does this many times the work of a trial, and twice as
# much after each that fails.
_PATIENCE = 3.0


@dataclass
class _Record:
    """The names are keys of checkpoints. `steps` counts each scheme's, and `work` is their cost.

    The present window has `count` steps so far, and began at `since_work` and `since_t`. During a
    trial, `holder` has the scheme to go back to with its cost per unit of time and its step, and
    `to_beat` is the cost below which the trial goes on. `left_at` gives the work at which each
    scheme last ran, and `stride` SPIMEX's latest mean step.
    """

    scheme: str
    steps: dict[str, int] = field(default_factory=dict)
    work: float = 0.0
    count: int = 0
    since_work: float = 0.0
    since_t: float = 0.0
    holder: tuple[str, float, float] | None = None
    to_beat: float = 0.0
    left_at: dict[str, float] = field(default_factory=dict)
    failures: dict[str, int] = field(default_factory=dict)
    stride: float | None = None


class SchemeChoice:
    """A fixed step is SPIMEX's, and automatic steps begin with RKC, unless a scheme is named."""

    STORED: ClassVar = {"books": "stored_record"}

    def __init__(self, state: State) -> None:
        self._state, wanted = state, state.time.scheme
        self._is_free = wanted == "auto" and state.adaptive
        self._radius, self._cost = state.spectral_radius, StepCost(state)
        self.record = _Record(wanted if wanted != "auto" else "rkc" if state.adaptive else "spimex")
        self._new_stepper()

    @property
    def stored_record(self) -> str:
        return json.dumps(vars(self.record))

    @stored_record.setter
    def stored_record(self, text: str) -> None:
        self.record = _Record(**json.loads(text))
        self._new_stepper()

    def attempted(self, step: float) -> None:
        if self._is_free:
            self.record.work += self._cost(self.record.scheme, step, self._radius.value)

    def accepted(self, t: float, step: float, max_step: float) -> float | None:
        """`step` is the one that would follow. If another scheme takes over, returns its first."""
        record = self.record
        record.steps[record.scheme] = record.steps.get(record.scheme, 0) + 1
        if not self._is_free:
            return None
        record.count += 1
        if record.count <= 0:
            record.since_work, record.since_t = record.work, t
        if record.count < _WINDOWS[record.scheme][1]:
            return None
        cost = (record.work - record.since_work) / (t - record.since_t)
        if record.scheme == "spimex":
            record.stride = (t - record.since_t) / record.count
        record.count, record.since_work, record.since_t = 0, record.work, t
        if record.holder:
            return self._judge_trial(t, cost)
        return self._consider_trial(t, cost, min(step, max_step), max_step)

    def _consider_trial(self, t: float, cost: float, step: float, max_step: float) -> float | None:
        record, radius = self.record, self._radius.at(t, self._state.fields)
        # While steps grow, the last window overstates the cost of those ahead.
        cost = min(cost, max(cost / 2, self._cost(record.scheme, step, radius) / step))
        offers = []
        for name in _WINDOWS.keys() - {record.scheme}:
            constants = self.stepper.error_constant / SCHEMES[name].error_constant
            at_equal_error = min(step * constants ** (1 / 3), max_step)
            # Stiffness holds SPIMEX back, and costs RKC its order. Other steps may be far longer.
            is_held_back = record.scheme == "spimex" or name == "rosenbrock"
            hoped = max_step if is_held_back else at_equal_error
            if name == "spimex" and record.stride:
                hoped = at_equal_error = min(hoped, 1.5 * record.stride)
            if name == "rkc":
                hoped = min(hoped, stability_bound(MAX_STAGES) / radius)
            work = self._cost(name, hoped, radius)
            waited, failures = (
                record.work - record.left_at.get(name, 0),
                record.failures.get(name, 0),
            )
            is_due = waited > 2**failures * _PATIENCE * sum(_WINDOWS[name]) * work
            offers.append((work / hoped if is_due else math.inf, name, at_equal_error))
        promised, name, its_step = min(offers)
        if promised >= _PROMISE * cost:
            return None
        record.holder, record.to_beat = (record.scheme, cost, step), _WITHIN_REACH * cost
        return self._hand_over(name, t, its_step)

    def _judge_trial(self, t: float, cost: float) -> float | None:
        record = self.record
        assert record.holder
        holder, its_cost, its_step = record.holder
        if its_cost <= cost < record.to_beat:
            record.to_beat = _STILL_IMPROVING * cost
            return None
        record.holder = None
        if cost < its_cost:
            record.failures[record.scheme] = 0
            return None
        record.failures[record.scheme] = record.failures.get(record.scheme, 0) + 1
        return self._hand_over(holder, t, its_step)

    def _hand_over(self, name: str, t: float, step: float) -> float:
        record = self.record
        record.left_at[record.scheme] = record.work
        record.scheme, record.count = name, -_WINDOWS[name][0]
        self._new_stepper()
        self.stepper.start(t)
        return step

    def _new_stepper(self) -> None:
        self.stepper = SCHEMES[self.record.scheme](self._state)
