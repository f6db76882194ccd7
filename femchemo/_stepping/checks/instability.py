"""Notices a run that goes on, finite and non-negative, after it has ceased to be right."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from femchemo._operators.breakdown import Breakdown
from femchemo._stepping.checks.step_advice import StepAdvice
from femchemo._stepping.projection import BELOW_ZERO, Correction
from femchemo._stepping.schemes.spimex import Spimex
from femchemo._stepping.schemes.state import ERROR_HIGH, ERROR_LOW, HIGH, LOW, State
from femchemo._stepping.schemes.stepper import Stepper

# Called with the kind of trouble, the message, and whether the result is worthless.
Alarm = Callable[[str, str, bool], None]

# The mass that the projections have moved so far, as a fraction of the most that the field has had.
_MOVED_WARNS, _MOVED_STOPS = 2e-3, 0.25
# The amplitude of an oscillation from step to step, as a fraction of the field's peak so far.
_OSCILLATION_SEEN, _OSCILLATION_WARNS, _OSCILLATION_STOPS = 5e-4, 0.01, 0.05
_NEGATIVE_WARNS = 1e-3
_PERSISTENT = 10
# The local error of a fixed step, as a fraction of that peak, if it lasts for this many steps.
_ERROR_WARNS, _ERROR_STOPS, _ROUGH_STEPS = 0.02, 0.2, 4
_LEAK_STOPS = 1e-4


class InstabilityMonitor:
    """For each field it keeps the largest value and mass so far, and the mass that was moved. Of an
    oscillation it keeps for how many steps it has lasted and grown, and two of its amplitudes.
    """

    STORED: ClassVar = {
        "peaks": "_peaks",
        "masses": "_masses",
        "moved": "_moved",
        "streaks": "_streaks",
        "swelling": "_growing",
        "latest": "_latest",
        "earlier": "_earlier",
        "leak": "_leak",
    }

    def __init__(self, state: State, stepper: Callable[[], Stepper], alarm: Alarm) -> None:
        self.state, self.system, self.alarm, self._stepper = state, state.system, alarm, stepper
        rows = len(state.fields)
        self._peaks = np.abs(state.fields).max(axis=1)
        self._masses = np.abs(self.system.unknowns.integrals(state.fields).sum(axis=1))
        self._moved = np.zeros(rows)
        self._streaks, self._growing = np.zeros((2, rows), np.int64)
        self._latest, self._earlier = np.zeros((2, rows))
        self._leak = np.zeros(1)
        self.advice = StepAdvice(state)
        declared = [field.projection != "none" for field in self.system.model.fields.values()]
        self._densities = np.array(declared) & (state.fields.min(axis=1) >= 0)
        self._raised: set[tuple[str, bool]] = set()

    @property
    def _fixed(self) -> Stepper | None:
        """The stepper, if its step is fixed."""
        return None if self.state.adaptive else self._stepper()

    def observe(self, t: float, steps: int, correction: Correction) -> None:
        """Look at the step that has just been accepted."""
        statistics = self.state.step_statistics
        self._peaks = np.maximum(self._peaks, np.maximum(statistics[:, HIGH], -statistics[:, LOW]))
        for row in correction.moved:
            self._moved_mass(row, t, steps, correction)
        if not self.state.time.projection:
            self._negative(t, steps)
        if self._fixed and self._fixed.estimates_late:
            self._inaccurate(self._fixed, t, steps)
        elif isinstance(self._fixed, Spimex) and len(self.state.last_steps) == 3 and steps > 3:
            for row, streak in enumerate(self._streaks.tolist()):
                if streak or self._amplitude(row) > _OSCILLATION_SEEN:
                    self._oscillating(row, t, steps)
        self._leak += correction.leak
        if abs(self._leak[0]) > _LEAK_STOPS:
            self.alarm(
                "conservation",
                f"By t = {t:.6g} the equations have changed the mass of a group in model.conserve "
                f"by {abs(self._leak[0]):.2g} of it, which the projection has been hiding. "
                "Correct the reactions, or take the group out of model.conserve.",
                True,
            )

    def inspect(self, t: float, steps: int) -> None:
        """An oscillation that shows in a frame is reported, even if it is dying away."""
        for row in np.flatnonzero(self._streaks * isinstance(self._fixed, Spimex)).tolist():
            if self._amplitude(row) > _OSCILLATION_WARNS:
                self._report_oscillation(row, t, steps, False)
        time = self.state.time
        # A run this short is over before an instability shows.
        short = isinstance(self._fixed, Spimex) and t == time.end and steps < _PERSISTENT
        if short and (rate := self.advice.initial_radius(self.system.reactions)) * t / steps > 1:
            found = f"The reactions have a time scale of {1 / rate:.2g}, less than one step."
            self.alarm("oscillation", f"{found} {self.advice.sentence(steps)}", False)

    def note_masses(self, masses: Any) -> None:
        np.maximum(self._masses, np.abs(masses), out=self._masses)

    def _moved_mass(self, row: int, t: float, steps: int, correction: Correction) -> None:
        self.note_masses(self.system.unknowns.integrals(self.state.fields).sum(axis=1))
        self._moved[row] += correction.moved[row]
        # A field that is still filling up from zero is not judged by its own small mass.
        scale = max(self._masses[row], 1e-3 * self._masses.max(), 1e-300)
        if (fraction := self._moved[row] / scale) > 1 and self.state.adaptive:
            found = Breakdown(row, correction.places[row], "is driven below zero")
            self.alarm("projection", f"{self.system.describe(found, t)} {BELOW_ZERO}", True)
        elif fraction > _MOVED_WARNS:
            what = f"keeps turning negative: the projection has moved {fraction:.2%} of its mass"
            what = what if fraction <= 1 else "is driven below zero"
            found = Breakdown(row, correction.places[row], what)
            self._raise("projection", found, t, steps, fraction > _MOVED_STOPS)

    def _inaccurate(self, stepper: Stepper, t: float, steps: int) -> None:
        """A scheme that is stable at any step can still take far too long a one."""
        weight = stepper.error_weight(self.state.last_steps[0])
        for row in self.system.evolving:
            # A field that is still filling up from zero is not judged by its own small size.
            fraction = (
                weight
                * self._third_difference(row)
                / max(self._peaks[row], 1e-3 * self._peaks.max(), 1e-300)
            )
            self._streaks[row] = self._streaks[row] + 1 if fraction > _ERROR_WARNS else 0
            if self._streaks[row] >= _ROUGH_STEPS or (
                self._streaks[row] and t >= self.state.time.end
            ):
                place = int(np.abs(self.state.fields[row] - self.state.new[row]).argmax())
                what = (
                    f"has an error of about {min(fraction, 1):.0%} of its largest value in one step"
                )
                self._raise(
                    "oscillation", Breakdown(row, place, what), t, steps, fraction > _ERROR_STOPS
                )

    def _negative(self, t: float, steps: int) -> None:
        lows = self.state.step_statistics[:, LOW]
        for row in np.flatnonzero(
            self._densities & (lows < -_NEGATIVE_WARNS * self._peaks)
        ).tolist():
            what = f"is negative ({lows[row]:.3g}), with the projections off,"
            found = Breakdown(row, int(self.state.fields[row].argmin()), what)
            self._raise("negative", found, t, steps, False)

    def _oscillating(self, row: int, t: float, steps: int) -> None:
        """Under Crank-Nicolson rough data oscillate for a while. It must not last or grow."""
        amplitude, size = self._amplitude(row), self._third_difference(row)
        if not amplitude > _OSCILLATION_SEEN:
            self._streaks[row], self._growing[row] = max(self._streaks[row] - 3, 0), 0
            return
        self._streaks[row] += 1
        self._growing[row] = self._growing[row] + 1 if size > 1.2 * self._latest[row] else 0
        self._latest[row] = size
        lasting = False
        if self._streaks[row] % _PERSISTENT == 1:
            lasting = self._streaks[row] > 1 and size > 0.9 * self._earlier[row]
            self._earlier[row] = size
        if lasting or self._growing[row] > 3:
            self._report_oscillation(row, t, steps, amplitude > _OSCILLATION_STOPS)

    def _amplitude(self, row: int) -> float:
        """A field's fourth difference is 16 times the amplitude of its oscillation."""
        fourth = self._third_difference(row) * self.state.last_steps[0]
        return fourth / 16 / (self._peaks[row] + 1e-300)

    def _third_difference(self, row: int) -> float:
        """Of the slope: the change that the last step made to its guess."""
        step_statistics = self.state.accepted[row]
        return max(step_statistics[ERROR_HIGH], -step_statistics[ERROR_LOW])

    def _oscillating_node(self, row: int) -> int | None:
        """Where the slope varies most, if its differences rise with their order as they do in an
        oscillation.
        """
        assert isinstance(self._fixed, Spimex)
        stepper = self._fixed
        second = np.abs(
            stepper.last_slope[row] - 2 * stepper.older_slope[row] + stepper.oldest_slope[row]
        )
        return int(second.argmax()) if self._third_difference(row) > second.max() else None

    def _report_oscillation(self, row: int, t: float, steps: int, worthless: bool) -> None:
        if (place := self._oscillating_node(row)) is not None:
            what = (
                f"oscillates from step to step, by {self._amplitude(row):.2%} of its largest value,"
            )
            self._raise("oscillation", Breakdown(row, place, what), t, steps, worthless)

    def _raise(self, kind: str, found: Breakdown, t: float, steps: int, worthless: bool) -> None:
        if (kind, worthless) not in self._raised:
            self._raised.add((kind, worthless))
            parts = [self.system.describe(found, t)]
            if not self.state.adaptive:
                parts.append(self.advice.sentence(steps))
            if kind != "oscillation":
                lead = "The step is not the cause:" if self.state.adaptive else "If that fails,"
                parts.append(f"{lead} {self._other_cause(found.row)}")
            self.alarm(kind, " ".join(parts), worthless)

    def _other_cause(self, row: int) -> str:
        laplacian = self.system.laplacians[row]
        if laplacian and (count := np.count_nonzero(laplacian.conductances().data < 0) // 2):
            return (
                f"check the signs of the reactions, or use smoother data or a better mesh: {count} "
                "of its edges have negative weights, which undershoot at sharp fronts."
            )
        return "check the signs of the reactions."
