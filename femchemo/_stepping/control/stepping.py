"""Takes one step: a fixed one, or as long a one as its error allows."""

import math
from typing import Any

import numpy as np

from femchemo._base.errors import ComputationError
from femchemo._operators.breakdown import Breakdown
from femchemo._stepping.control.growth_limit import GrowthLimit
from femchemo._stepping.control.scheme_choice import SchemeChoice
from femchemo._stepping.control.step_size import AutomaticSteps, FixedSteps
from femchemo._stepping.projection import BELOW_ZERO, Correction, Projections
from femchemo._stepping.schemes.state import LOW, State
from femchemo._stepping.timeline import Timeline

# So many steps of the smallest size are taken whatever their error, to get past a jump.
_MAX_FORCED = 200


class Stepping:
    """With a fixed step. `take` leaves the accepted step in the state.

    `error_weight` turns the statistics of the last step into its local error.
    """

    def __init__(self, state: State, projections: Projections, timeline: Timeline) -> None:
        self.state, self.system = state, state.system
        self.projections, self.timeline = projections, timeline
        self.choice, self.growth, self.error_weight = SchemeChoice(state), GrowthLimit(state), 0.0
        self.controller: Any = FixedSteps(state.time.fixed_step or 0.0)
        self.rejected = self.forced = 0

    def start(self, t: float) -> None:
        """Begin anew from the fields, as at the start or after a jump."""
        self.choice.stepper.start(t)

    def take(self, t: float, target: float) -> tuple[float, float, Correction]:
        """The step, the time after it, and what the projections did."""
        stepper, state = self.choice.stepper, self.state
        step, after = self.controller.take(t, target)
        stepper.predict(t, step, step == self.controller.step)
        correction = self.projections.apply(after, step)
        stepper.evaluate(after, step)
        # A multistep method overstates the error of its first steps, unless they are all it takes.
        starting = stepper.is_multistep and len(state.last_steps) < 3 and after < state.time.end
        self.error_weight = 0.0 if starting else stepper.error_weight(step)
        stepper.accept(step)
        state.accept(step)
        self.choice.accepted(after, step, step)
        return step, after, correction

    def parts(self) -> list[tuple[str, Any]]:
        """Those with a state that does not depend on the mesh."""
        return [("control", self.controller), ("choice", self.choice)]


class AutomaticStepping(Stepping):
    controller: AutomaticSteps

    def __init__(self, state: State, projections: Projections, timeline: Timeline) -> None:
        super().__init__(state, projections, timeline)
        self.controller = AutomaticSteps(state)

    def start(self, t: float) -> None:
        self.system.window = self.timeline.window(t)
        self.system.apply_dirichlet(t, self.state.fields)
        self.growth.expire()
        super().start(t)

    def take(self, t: float, target: float) -> tuple[float, float, Correction]:
        controller, stepper = self.controller, self.choice.stepper
        self.growth.update(t, controller.scales)
        limit = min(self.timeline.max_step(t), self.growth.max_step(stepper))
        while True:
            step, after, reused = controller.propose(stepper, t, target, limit)
            forced = step <= controller.min_step(t)
            self.choice.attempted(step)
            try:
                error, correction = self._attempt(t, step, after, reused, forced)
            except Breakdown as breakdown:
                if forced:
                    raise ComputationError(
                        f"{self.system.describe(breakdown, after)} No step is small enough to go "
                        "on: the solution blows up there, or a formula is singular. Check the "
                        "reactions, or end the run earlier."
                    ) from None
                error, correction = math.inf, None
            if correction:
                break
            controller.rejected(stepper, step, error)
            stepper.reject()
            self.rejected += 1
        controller.accepted(stepper, step, error, cut_short=not reused)
        controller.note_growth(t, after)
        stepper.accept(step)
        self.state.accept(step)
        longest = min(controller.max_step, self.growth.max_step(stepper))
        if first_step := self.choice.accepted(after, controller.next_step, longest):
            controller.next_step = first_step
        return step, after, correction

    def parts(self) -> list[tuple[str, Any]]:
        return [*super().parts(), ("growth", self.growth)]

    def _attempt(
        self, t: float, step: float, after: float, reused: bool, forced: bool
    ) -> tuple[float, Correction | None]:
        """The step's error and, if it is to be accepted, what the projections did."""
        controller, stepper, state = self.controller, self.choice.stepper, self.state
        stepper.predict(t, step, reused)
        errors = [0.0] * len(state.fields)
        if not stepper.estimates_late:
            errors = controller.errors(stepper, step)
        if max(errors) > 1 and not forced:
            return max(errors), None
        correction = self.projections.apply(after, step)
        stepper.evaluate(after, step)
        errors = list(map(max, errors, controller.late_errors(stepper, step)))
        if max(errors) > 1 and not forced:
            return max(errors), None
        self._count_forced(t, errors)
        return max(errors), correction

    def _count_forced(self, t: float, errors: list[float]) -> None:
        self.forced = self.forced + 1 if max(errors) > 1 else max(self.forced - 1, 0)
        if self.forced > _MAX_FORCED:
            state, row = self.state, errors.index(max(errors))
            change = state.new[row] - state.fields[row]
            if state.projected[row] and state.step_statistics[row, LOW] < 0:
                found = Breakdown(row, int(state.new[row].argmin()), "is driven below zero")
                raise ComputationError(f"{self.system.describe(found, t)} {BELOW_ZERO}")
            raise Breakdown(row, int(np.abs(change).argmax()), "changes too fast to follow")
