"""Taking one step: a fixed one, or as long a one as its error allows."""

import math
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import ComputationError
from femchemo._operators.breakdown import Breakdown
from femchemo._stepping.control.growth_limit import GrowthLimit
from femchemo._stepping.control.scheme_choice import SchemeChoice
from femchemo._stepping.control.step_size import AutomaticSteps, FixedSteps
from femchemo._stepping.projection import BELOW_ZERO, Correction, Projections
from femchemo._stepping.schemes.kernels import LOW
from femchemo._stepping.schemes.state import State
from femchemo._stepping.schemes.stepper import Stepper
from femchemo._stepping.timeline import Timeline

# Steps of the smallest size are taken whatever their error, to get past a jump or a zero start.
_MOST_FORCED = 200
# Unless time.max_step says otherwise, a run has at least this many steps.
_FEWEST_STEPS = 200


class Stepping:
    """With a fixed step. `take` leaves the accepted step in the state."""

    def __init__(self, state: State, projections: Projections, timeline: Timeline) -> None:
        self.state, self.system = state, state.system
        self.projections, self.timeline = projections, timeline
        self.choice = SchemeChoice(state)
        self.sizes: Any = FixedSteps(state.time.fixed_step or 0.0)
        self.rejected = self.forced = 0

    def start(self, t: float) -> None:
        """Begin anew from the fields, as at the start or after a jump."""
        self.choice.stepper.start(t)

    def take(self, t: float, target: float) -> tuple[float, float, Correction]:
        """The step, the time after it, and what the projections did."""
        step, after = self.sizes.take(t, target)
        self.choice.stepper.predict(t, step, step == self.sizes.step)
        correction = self._correct(after, step)
        self._accept(step)
        self.choice.accepted(after, step, lambda stepper: step)
        return step, after, correction

    def parts(self) -> dict[str, Any]:
        """What has a checkpoint of its own that does not depend on the mesh."""
        return {"control": self.sizes}

    def _correct(self, t: float, step: float) -> Correction:
        correction = self.projections.apply(self.state.new, self.state.step_statistics)
        self.choice.stepper.evaluate(t, step)
        return correction

    def _accept(self, step: float) -> None:
        self.choice.stepper.accept(step)
        self.state.accept(step)


class AutomaticStepping(Stepping):
    sizes: AutomaticSteps

    def __init__(self, state: State, projections: Projections, timeline: Timeline) -> None:
        super().__init__(state, projections, timeline)
        largest = state.time.max_step or state.time.end / _FEWEST_STEPS
        self.sizes = AutomaticSteps(state, largest, projections.rows)
        self._growth = GrowthLimit(state, largest)

    def start(self, t: float) -> None:
        self.system.window = self.timeline.window(t)
        self.system.apply_dirichlet(t, self.state.fields)
        self._growth.expire()
        super().start(t)

    def take(self, t: float, target: float) -> tuple[float, float, Correction]:
        sizes, stepper = self.sizes, self.choice.stepper
        self._growth.update(t, sizes.scales)
        longest = min(self.timeline.longest(t), self._growth.longest(stepper))
        while True:
            step, after, reused = sizes.propose(stepper, t, target, longest)
            forced = step <= sizes.smallest(t)
            self.choice.attempted(step)
            try:
                stepper.predict(t, step, reused)
                errors = sizes.errors(stepper, step) if not stepper.judges_late else np.zeros(1)
                if errors.max() <= 1 or forced:
                    correction = self._correct(after, step)
                    errors = np.maximum(errors, sizes.late_errors(stepper, step))
                error = float(errors.max())
                if error <= 1 or forced:
                    self._count_forced(t, errors)
                    sizes.accepted(stepper, step, error, not reused)
                    self._accept(step)
                    sizes.next_step = (
                        self.choice.accepted(after, sizes.next_step, self._longest)
                        or sizes.next_step
                    )
                    return step, after, correction
            except Breakdown as breakdown:
                if forced:
                    raise ComputationError(
                        f"{self.system.describe(breakdown, after)} No step is small enough to go "
                        "on: the solution blows up there, or a formula is singular. Check the "
                        "reactions, or end the run earlier."
                    ) from None
                error = math.inf
            sizes.rejected(stepper, step, error)
            stepper.reject()
            self.rejected += 1

    def parts(self) -> dict[str, Any]:
        return super().parts() | {"growth": self._growth}

    def _longest(self, stepper: Stepper) -> float:
        return min(self.sizes.largest, self._growth.longest(stepper))

    def _count_forced(self, t: float, errors: Floats) -> None:
        self.forced = self.forced + 1 if errors.max() > 1 else max(self.forced - 1, 0)
        if self.forced > _MOST_FORCED:
            state, row = self.state, int(errors.argmax())
            change = state.new[row] - state.fields[row]
            if row in self.projections.rows and state.step_statistics[row, LOW] < 0:
                found = Breakdown(row, int(state.new[row].argmin()), "is driven below zero")
                raise ComputationError(f"{self.system.describe(found, t)} {BELOW_ZERO}")
            raise Breakdown(row, int(np.abs(change).argmax()), "changes too fast to follow")
