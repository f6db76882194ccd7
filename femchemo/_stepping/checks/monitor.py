"""All the checks of a run, and when each is made."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError
from femchemo._formulas.trees import Node
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._stepping.checks.alarms import Alarms
from femchemo._stepping.checks.chattering import chattering
from femchemo._stepping.checks.coarse_data import doubts_about_equations, unresolved_seed
from femchemo._stepping.checks.collapse import Collapse
from femchemo._stepping.checks.constraints import Constraints
from femchemo._stepping.checks.local_error import LocalError
from femchemo._stepping.checks.short_waves import ShortWaves
from femchemo._stepping.checks.spatial_error import SpatialError, field_differences
from femchemo._stepping.checks.well_posed import WellPosed
from femchemo._stepping.control.stepping import Stepping
from femchemo._stepping.projection import Correction
from femchemo._stepping.timeline import Timeline

# Errors are estimated after so many steps, and later 8 times while the number of steps doubles.
_FIRST_INTERVAL = 32
# A spike may pass through the mesh's scale and be forgotten. So a mesh is called too coarse only if
# it is so at the end or for this fraction of the run. For a front, which may be over long before
# the end, the second half of the time so far is enough.
_LASTING = 0.05
# A run is stalled if its steps are shorter than this fraction of the longest.
_STALLED = 1e-3


class Monitor:
    """Adds to `warnings`, by kind, and raises ComputationError once the result is worthless."""

    STORED: ClassVar = {"t": "_last_time", "coarse": "_too_coarse_for", "waves": "_waves_since"}

    def __init__(self, stepping: Stepping, warnings: dict[str, str]) -> None:
        self._stepping, self._state, self._system = stepping, stepping.state, stepping.system
        self._alarms = alarms = Alarms(warnings, self._state.time.check)
        self.local_error = LocalError(stepping, alarms)
        self.constraints = Constraints(self._state, alarms, self.local_error)
        self.spatial_error = SpatialError(self._state)
        self._collapse, self._well_posed = Collapse(self._state, alarms), WellPosed(self._system)
        self._last_time, self._too_coarse_for, self._waves_since = 0.0, 0.0, math.inf
        self.adapting = False

    def before_first_step(self, initial: Mapping[str, Floats], switches: Timeline) -> None:
        if violation := self._well_posed.violation(0.0, self._state.fields):
            raise InputError(violation)
        time, warn = self._state.time, self._alarms.warn
        self._alarms.warnings |= doubts_about_equations(self._system, initial)
        if (step := time.fixed_step) and step > time.end * (1 + 1e-9):
            warn(
                "one step",
                f"time.step = {step:g} is longer than time.end = {time.end:g}, so the whole run is "
                'one first-order step. Use a shorter one, or "auto".',
            )
        if step and (t := switches.pulse_within(step)):
            warn(
                "pulse",
                f"A formula or series has a pulse or switches twice at t = {t:.6g}, within less "
                f'than time.step = {step:g}. Use a shorter one, or "auto".',
            )

    def inspect_seed(
        self, formulas: BoundFormulas, name: str, tree: Node, key: str, state: Any = None
    ) -> None:
        """The field `name` is set to this formula, at the start or by an event."""
        grows = self._system.names.index(name) in self._state.dispersion.amplified
        self._alarms.warn(f"seed {key}", unresolved_seed(formulas, tree, key, grows, state))

    def after_step(self, t: float, steps: int, correction: Correction) -> None:
        state = self._state
        self.constraints.observe(t, correction)
        if not state.adaptive:
            self.local_error.observe(t)
        self._collapse.observe(t)
        self._alarms.warn("ill-posed", self._well_posed.violation(t, state.fields), worthless=True)
        is_due = steps % max(_FIRST_INTERVAL, 2 ** steps.bit_length() // 16) == 0
        if is_due or t >= state.time.end:
            self._inspect_steps(t, steps)
        # Steps that hardly advance the time can tell nothing new about what lasts.
        is_due &= t - self._last_time > min(t, _LASTING * state.time.end) / 2
        if is_due or t >= state.time.end:
            self._estimate_in_space(t)
            self._last_time = t

    def parts(self) -> list[tuple[str, Any]]:
        """Those with a state for checkpoints."""
        health = [("health", self.local_error), ("health", self.constraints)]
        space = [("space", self), ("space", self.spatial_error)]
        return [*health, *space, ("resolution", self._collapse)]

    def _estimate_in_space(self, t: float) -> None:
        state, end, interval, waves = self._state, self._state.time.end, t - self._last_time, None
        rows = {*self._system.transported, *(signal for _, signal in state.dispersion.diffusion)}
        found = {row: field_differences(state, row) for row in rows}
        if found and "resolution" not in self._alarms.warnings:
            for block in (ShortWaves(state, each, t, found) for each in state.dispersion.blocks):
                waves = waves or block.missing_pattern() or block.unresolved_front()
        unresolved = self.spatial_error.estimate(t, interval, found)
        self._too_coarse_for += interval * bool(waves or unresolved)
        self._waves_since = min(self._waves_since, t) if waves else math.inf
        if self.adapting:
            # Adapting meets its own tolerance, or says so. It cannot see a wave that never grows.
            self._alarms.warn("resolution", waves if t >= end else None)
        elif t >= end or self._too_coarse_for > _LASTING * end or t > 2 * self._waves_since:
            self._alarms.warn("resolution", waves or unresolved)

    def _inspect_steps(self, t: float, steps: int) -> None:
        state = self._state
        if not state.adaptive:
            self.local_error.inspect_growth(t)
        elif steps * _STALLED > 1 and state.last_steps[0] < _STALLED * state.time.longest_step:
            self._alarms.warn("stalled", chattering(state, t))
