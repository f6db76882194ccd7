"""All the checks of a run, and when each is made."""

from collections.abc import Mapping
from typing import Any

from femchemo._base.arrays import Floats
from femchemo._formulas.trees import Node
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._stepping.checks.alarms import Alarms
from femchemo._stepping.checks.coarse_data import doubts_about_equations, unresolved_seed
from femchemo._stepping.checks.collapse import Collapse
from femchemo._stepping.checks.constraints import Constraints
from femchemo._stepping.checks.local_error import LocalError
from femchemo._stepping.checks.short_waves import missing_pattern, unresolved_front
from femchemo._stepping.checks.spatial_error import SpatialError
from femchemo._stepping.checks.well_posed import WellPosed
from femchemo._stepping.control.stepping import Stepping
from femchemo._stepping.projection import Correction
from femchemo._stepping.timeline import Timeline

# The spatial error is estimated after so many steps, and about 8 times for each doubling of those.
_FIRST_INTERVAL = 32


class Monitor:
    """Adds to `warnings`, by kind, and raises ComputationError once the result is worthless."""

    def __init__(self, stepping: Stepping, warnings: dict[str, str]) -> None:
        self._stepping, self._state, self._system = stepping, stepping.state, stepping.system
        self._alarms = alarms = Alarms(warnings, self._state.time.check)
        self.local_error = LocalError(stepping, alarms)
        self.constraints = Constraints(stepping, alarms, self.local_error)
        self.spatial_error = SpatialError(self._state, warnings)
        self._collapse, self.well_posed = Collapse(self._state, alarms), WellPosed(self._system)

    def before_first_step(self, initial: Mapping[str, Floats], switches: Timeline) -> None:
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
                f"A formula or series has a pulse at t = {t:.6g} that is shorter than time.step = "
                f'{step:g}. Use a shorter one, or "auto".',
            )

    def inspect_seed(
        self, formulas: BoundFormulas, name: str, tree: Node, key: str, state: Any = None
    ) -> None:
        """The field `name` is set to this formula, at the start or by an event."""
        if f"seed {key}" not in self._alarms.warnings:
            grows = self._system.names.index(name) in self._state.dispersion.amplified
            self._alarms.warn(f"seed {key}", unresolved_seed(formulas, tree, key, grows, state))

    def after_step(self, t: float, steps: int, correction: Correction) -> None:
        state = self._state
        self.constraints.observe(t, correction)
        if not state.adaptive:
            self.local_error.observe(t, self._stepping.error_weight)
        self._collapse.observe(t)
        if violation := self.well_posed.violation(t, state.fields):
            self._alarms.stop("ill-posed", violation)
        if t >= state.time.end or steps % max(_FIRST_INTERVAL, 2 ** steps.bit_length() // 16) == 0:
            self._estimate_in_space(t)

    def parts(self) -> list[tuple[str, Any]]:
        """Those with a state for checkpoints."""
        health = [("health", self.local_error), ("health", self.constraints)]
        return [*health, ("resolution", self._collapse), ("space", self.spatial_error)]

    def _estimate_in_space(self, t: float) -> None:
        state, mesh, alarms = self._state, self.spatial_error.interpolation, self._alarms
        values = self._system.at(t, state.fields)
        if state.dispersion.diffusion and "waves" not in alarms.warnings:
            pattern = missing_pattern(state, t, values, mesh.h2)
            alarms.warn("waves", pattern or unresolved_front(state, t, mesh))
        self.spatial_error.estimate(t, values)
