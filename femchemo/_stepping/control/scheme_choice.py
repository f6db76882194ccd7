"""Which scheme takes the next steps. Costs are counted, never timed, so runs repeat exactly."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from femchemo._stepping.schemes.backward_euler import BackwardEuler
from femchemo._stepping.schemes.rkc import RungeKuttaChebyshev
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
# With each, the steps that it needs to find its stride, and those over which it is then judged.
_RIVALS = {"rkc": (3, 8), "spimex": (22, 12), "rosenbrock": (3, 6)}
# Nanoseconds of step control, projections and checks, whatever the scheme.
_STEP_CALLS = 120_000.0
# A rival gets a trial if it might cost less than this share.
_PROMISE = 0.75
# A scheme that may be held back by stability, and not by its error, could be this far behind.
_HIDDEN_REACH = 6.0
# Once beaten, it is trusted with little more than its last step: instability is slow to show.
_REGAINED_REACH = 1.5
# A trial goes on while it is within this factor of winning, and then while each stretch costs at
# most this share of the last: the ripples that another scheme leaves take time to fade.
_WITHIN_SIGHT, _STILL_GAINING = 3.0, 0.93
# Between two trials of a scheme, the run does this many times a trial's work; twice that after
# each that fails.
_PATIENCE = 3.0


@dataclass
class _Books:
    """Work is in nanoseconds, and a cost is work over time."""

    scheme: str
    steps: dict[str, int] = field(default_factory=dict)
    work: float = 0.0
    # The stretch that is being judged.
    count: int = 0
    since_work: float = 0.0
    since_t: float = 0.0
    # During a trial: the scheme to go back to, its cost and its step.
    holder: tuple[str, float, float] | None = None
    to_beat: float = 0.0
    # By scheme, the work done when it last ran, and how many of its trials have failed.
    left_at: dict[str, float] = field(default_factory=dict)
    failures: dict[str, int] = field(default_factory=dict)
    # SPIMEX's mean step in its last stretch.
    stride: float | None = None


class SchemeChoice:
    """Under "auto", a scheme that promises to be cheaper gets a trial, and stays if it is."""

    def __init__(self, state: State) -> None:
        self._state, wanted = state, state.time.scheme
        self._free = wanted == "auto" and state.adaptive
        self._books = _Books("rkc" if self._free else "spimex" if wanted == "auto" else wanted)
        self.stepper = SCHEMES[self._books.scheme](state)
        self._idle: dict[str, Stepper] = {}  # never started, so they hold no memory

    @property
    def steps(self) -> dict[str, int]:
        """By scheme, the steps that it has taken."""
        return dict(self._books.steps)

    def attempted(self, step: float) -> None:
        if self._free:
            self._books.work += _STEP_CALLS + self.stepper.work(step)

    def accepted(
        self, t: float, next_step: float, longest: Callable[[Stepper], float]
    ) -> float | None:
        """If another scheme takes over at t, the step that it should try first."""
        books = self._books
        books.steps[books.scheme] = books.steps.get(books.scheme, 0) + 1
        if not self._free:
            return None
        books.count += 1
        if books.count < _RIVALS[books.scheme][1]:
            if books.count <= 0:
                books.since_work, books.since_t = books.work, t
            return None
        cost = (books.work - books.since_work) / (t - books.since_t)
        if books.scheme == "spimex":
            books.stride = (t - books.since_t) / books.count
        books.count, books.since_work, books.since_t = 0, books.work, t
        step = min(next_step, longest(self.stepper))
        if books.holder:
            holder, its_cost, its_step = books.holder
            if its_cost <= cost < books.to_beat:
                books.to_beat = _STILL_GAINING * cost
                return None
            books.holder = None
            if cost < its_cost:
                books.failures[books.scheme] = 0
                return None
            books.failures[books.scheme] = books.failures.get(books.scheme, 0) + 1
            return self._hand_over(holder, t, its_step)
        offers = [self._offer(name, step, longest) for name in _RIVALS if name != books.scheme]
        promised, name, its_step = min(offers)
        # While steps grow, the stretch behind overstates the cost of those ahead.
        cost = min(cost, max(cost / 2, (_STEP_CALLS + self.stepper.work(step)) / step))
        if promised < _PROMISE * cost:
            books.holder, books.to_beat = (books.scheme, cost, step), _WITHIN_SIGHT * cost
            return self._hand_over(name, t, its_step)
        return None

    def checkpoint(self) -> dict[str, Any]:
        return {"books": json.dumps(vars(self._books))}

    def restore(self, checkpoint: Mapping[str, Any], steps: int) -> None:
        """Without books, the run has taken all its `steps` by the scheme that it names."""
        self._books.steps = {self._books.scheme: steps}
        if "books" in checkpoint:
            self._books = _Books(**json.loads(str(checkpoint["books"])))
        if self._free:
            self.stepper = SCHEMES[self._books.scheme](self._state)

    def _offer(
        self, name: str, step: float, longest: Callable[[Stepper], float]
    ) -> tuple[float, str, float]:
        """The least that a rival might cost, and its step at equal error."""
        books, own = self._books, self.stepper
        rival = self._idle.get(name) or self._idle.setdefault(name, SCHEMES[name](self._state))
        equal = step * (own.error_constant / rival.error_constant) ** (1 / 3)
        waited = (books.work - books.left_at.get(name, 0.0)) / 2 ** books.failures.get(name, 0)
        reach = 1.0
        if books.scheme == "spimex":  # the longer it has run unchallenged, the more is hoped
            trials = waited / (sum(_RIVALS[name]) * (_STEP_CALLS + rival.work(equal)))
            reach = max(_HIDDEN_REACH, trials)
        hoped = min(equal * reach, longest(rival))
        if name == "spimex" and books.stride:
            hoped = equal = min(hoped, _REGAINED_REACH * books.stride)
        work = _STEP_CALLS + rival.work(hoped)
        trial = sum(_RIVALS[name]) * work + rival.first_work(hoped)
        return work / hoped if waited > _PATIENCE * trial else math.inf, name, equal

    def _hand_over(self, name: str, t: float, step: float) -> float:
        books = self._books
        books.left_at[books.scheme] = books.work
        books.scheme, books.count = name, -_RIVALS[name][0]
        self.stepper = SCHEMES[name](self._state)
        self.stepper.start(t)
        return step
