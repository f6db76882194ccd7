"""Watches the local error of a fixed step, and suggests a step that should work."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from femchemo._operators.breakdown import Breakdown
from femchemo._stepping.checks.alarms import Alarms
from femchemo._stepping.control.stepping import Stepping
from femchemo._stepping.schemes.spectral_radius import PowerIteration, random_vector
from femchemo._stepping.schemes.state import ERROR_HIGH, ERROR_LOW

# Limits on the local error over the field's peak so far: if it lasts, and if a frame shows it. An
# oscillation of Crank-Nicolson from step to step counts with seven times its amplitude.
_WARNS, _STOPS, _SHOWS = 0.01, 0.4, 0.05
# The error of rough data or a jump dies away. It lasts if it keeps this fraction of its size over a
# window of so many steps, or doubles in half of one.
_LASTING, _WINDOW = 0.9, 10
# The relative error of a rate of growth.
_GROWTH_WARNS = 0.12
_ITERATIONS = 16


class LocalError:
    """For each field it keeps for how many steps its error has been large, and what that was at the
    start of the window."""

    STORED: ClassVar = {"rough": "_counts", "window": "_earlier"}

    def __init__(self, stepping: Stepping, alarms: Alarms) -> None:
        self._stepping, self._alarms = stepping, alarms
        self._state, self._system = stepping.state, stepping.system
        self._counts, self._earlier = [0] * len(self._state.fields), [0.0] * len(self._state.fields)
        self._start = None if self._state.adaptive else self._state.fields.copy()

    def observe(self, t: float) -> None:
        for row in self._system.evolving:
            (error, relative), earlier = self._errors(row), self._earlier[row]
            count = self._counts[row] = self._counts[row] + 1 if relative > _WARNS else 0
            if count % _WINDOW == 1:
                self._earlier[row] = error
                if count > 1 and error > _LASTING * earlier:
                    self._report(row, t, relative, lasting=True)
            elif count % _WINDOW >= _WINDOW / 2 and error > 2 * earlier:
                self._report(row, t, relative, lasting=True)

    def inspect_frame(self, t: float) -> None:
        for row in self._system.evolving:
            if (relative := self._errors(row)[1]) > _SHOWS:
                self._report(row, t, relative, lasting=False)

    def inspect_growth(self, t: float) -> None:
        """Growth at the rate r is wrong by C (r tau)^p, even where it is too small to show."""
        stepper, step = self._stepping.choice.stepper, self._state.last_steps[0]
        rate = self._stepping.growth.rate(t, np.abs(self._state.fields).max(axis=1))
        if stepper.error_constant * (rate * step) ** stepper.order > _GROWTH_WARNS:
            found = f"At t = {t:.6g} the reactions have a time scale of {1 / rate:.2g}."
            self._alarms.warn("oscillation", f"{found} {self.advice}")

    def _errors(self, row: int) -> tuple[float, float]:
        """That of the last step, and the same relative to the field's size."""
        statistics = self._state.accepted[row]
        error = self._stepping.error_weight * max(statistics[ERROR_HIGH], -statistics[ERROR_LOW])
        return error, error / self._state.size(row)

    def _report(self, row: int, t: float, error: float, lasting: bool) -> None:
        place = int(np.abs(self._state.fields[row] - self._state.new[row]).argmax())
        what = (
            f"oscillates or changes too fast, with an error of about {min(error, 1):.0%} of its "
            "largest value in one step,"
        )
        message = self._system.describe(Breakdown(row, place, what), t) + self.remedy
        # Backward Euler is stable at any step, and is used to show what long ones do.
        worthless = lasting and error > _STOPS and self._stepping.choice.stepper.order > 1
        self._alarms.warn("oscillation", message, worthless)

    @property
    def remedy(self) -> str:
        return f" Unless the solution itself blows up, {self.advice}"

    @cached_property
    def advice(self) -> str:
        """Adams-Bashforth needs tau rho <= 1, for the spectral radius rho of the explicit part.

        A geometric mean of the gains also converges for a pair of complex eigenvalues.
        """
        system, start, time = self._system, self._start, self._state.time
        step = time.fixed_step
        assert start is not None and step
        # A step that has served for long is near its limit, whatever the rough data at the start.
        early = self._stepping.controller.count <= 4 * _WINDOW
        trees = system.explicit_trees if early else system.of_evolving(system.reactions)
        iteration = PowerIteration(system, trees)
        gains = iteration.gains(0.0, start, random_vector(start), _ITERATIONS)
        limits = [step / 4]
        if gains:
            limits.append(0.5 / np.exp(np.mean(np.log(gains[_ITERATIONS // 2 :]))))
        if early and time.scheme in ("auto", "spimex"):
            # Below this, Crank-Nicolson damps rough data.
            limits += [4 / each.bound for each in system.laplacians if each and each.bound]
        unit = 10.0 ** math.floor(math.log10(min(limits)) + 1e-9)
        digit = max(digit for digit in (1, 2, 2.5, 5) if digit * unit <= min(limits) * 1.001)
        return f'time.step = {step:g} is too large: use time.step = {digit * unit:g}, or "auto".'
