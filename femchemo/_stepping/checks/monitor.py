"""All the checks of a run, and when each is made."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import ComputationError
from femchemo._formulas.switches import switching_times
from femchemo._formulas.trees import JUMPS, Node
from femchemo._stepping.checks.coarse_data import seam_jumps, thin_barriers, unresolved_events
from femchemo._stepping.checks.instability import InstabilityMonitor
from femchemo._stepping.checks.resolution import Resolution
from femchemo._stepping.checks.steepness import rippling_drift, steep_signal, unresolved_front
from femchemo._stepping.checks.well_posed import WellPosed
from femchemo._stepping.projection import Correction
from femchemo._stepping.schemes.state import HIGH, State
from femchemo._stepping.schemes.stepper import Stepper
from femchemo._stepping.timeline import Timeline

# Rough initial data are given this many steps before their shapes are judged.
_SETTLING_STEPS = 20


class Monitor:
    """Adds to `warnings`, by kind, and raises ComputationError once the result is worthless."""

    def __init__(
        self, state: State, stepper: Callable[[], Stepper], warnings: dict[str, str]
    ) -> None:
        self._state, self._system, self._warnings = state, state.system, warnings
        alarm = _alarm(warnings, state.time.check)
        self.instability = InstabilityMonitor(state, stepper, alarm)
        self._resolution = Resolution(state.system, state.fields, alarm)
        self.well_posed = WellPosed(state.system)

    def before_first_step(self, initial: Mapping[str, Floats], events: Mapping[str, Node]) -> None:
        system, time = self._system, self._state.time
        self._warnings |= [*thin_barriers(system), *seam_jumps(system, initial)]
        self._warnings |= unresolved_events(system.formulas, events)
        self._check_once("steep signal", steep_signal, 0.0)
        if not (step := time.fixed_step):
            return
        if step > time.end * (1 + 1e-9):
            self._warnings["one step"] = (
                f"time.step = {step:g} is longer than time.end = {time.end:g}, so the whole run is "
                'one first-order step. Use a shorter one, or "auto".'
            )
        jumps = {n for tree in system.trees for n in tree.walk() if _jumps_with_time(n)}
        stops = switching_times(jumps, system.formulas.value, time.end)
        stops = stops[np.diff(stops, prepend=0.0) > 1e-12 * time.end]
        gaps = np.diff(stops)
        if len(gaps) and min(gaps) < step * (1 - 1e-6):
            self._warnings["pulse"] = (
                f"A formula switches twice within {min(gaps):.3g} at t = "
                f"{stops[np.argmin(gaps)]:.6g}, which time.step = {step:g} cannot follow. Use a "
                'shorter one, or "auto".'
            )
        elif t := Timeline(system.trees, system.formulas, time.end).pulse_within(step):
            self._warnings["pulse"] = (
                f"A formula or series has a pulse at t = {t:.6g} that is shorter than time.step = "
                f'{step:g}. Use a shorter one, or "auto".'
            )

    def after_step(self, t: float, steps: int, correction: Correction) -> None:
        state = self._state
        self.instability.observe(t, steps, correction)
        self._resolution.observe(t, state.fields, state.step_statistics[:, HIGH])
        if violation := self.well_posed.violation(t, state.fields):
            raise ComputationError(violation)

    def at_frame(self, t: float, steps: int, frame: Mapping[str, Floats]) -> None:
        system = self._system
        self.instability.inspect(t, steps)
        if steps > _SETTLING_STEPS:
            if hotspots := system.model.hotspots:
                tree = system.formulas.tree(hotspots, "model.hotspots")
                values = system.formulas.value(tree, {"t": t, **frame})
                self._resolution.inspect(t, system.unknowns.fold(values), hotspots)
            self._check_once("front", unresolved_front, t)
            self._check_once("ripples", rippling_drift, t)
            self._check_once("steep signal", steep_signal, t)

    def parts(self) -> list[tuple[str, Any]]:
        """Those with a state for checkpoints."""
        health = [("health", self.instability), ("health", self.instability.advice)]
        return [*health, ("resolution", self._resolution)]

    def _check_once(self, kind: str, check: Callable[..., str | None], t: float) -> None:
        if kind not in self._warnings and (found := check(self._system, t, self._state.fields)):
            self._warnings[kind] = found


def _jumps_with_time(node: Node) -> bool:
    return node.op in JUMPS and node.names == {"t"}


def _alarm(warnings: dict[str, str], check: bool) -> Callable[[str, str, bool], None]:
    def alarm(kind: str, message: str, worthless: bool) -> None:
        if worthless and check:
            raise ComputationError(
                f"{message} The result cannot be trusted from here on; time.check = false goes on "
                "regardless."
            )
        warnings.setdefault(kind, message)

    return alarm
