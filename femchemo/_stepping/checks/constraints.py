"""Watches what the projections hide: values below zero, and changes of a conserved mass."""

from typing import ClassVar

import numpy as np

from femchemo._operators.breakdown import Breakdown
from femchemo._stepping.checks.alarms import Alarms
from femchemo._stepping.checks.local_error import LocalError
from femchemo._stepping.projection import BELOW_ZERO, Correction
from femchemo._stepping.schemes.state import LOW, State

# The mass that the projections have moved so far, as a fraction of the most that the field has had.
# Without projections, a negative value warns at the same fraction of the field's largest.
_MOVED_WARNS, _MOVED_STOPS = 2e-3, 0.25
_LEAK_STOPS = 1e-4


class Constraints:
    """For each field it keeps the largest mass so far, and the mass that was moved."""

    STORED: ClassVar = {"masses": "_masses", "moved": "_moved", "leak": "_leak"}

    def __init__(self, state: State, alarms: Alarms, local_error: LocalError) -> None:
        self._state, self._system = state, state.system
        self._alarms, self._local_error = alarms, local_error
        # A field that is still filling up from zero is not judged by its own small mass.
        self._masses = _MOVED_WARNS * self._system.unknowns.measure * np.array(state.expected)
        self._moved, self._leak = np.zeros(len(self._masses)), np.zeros(1)
        self.note_masses()

    def note_masses(self) -> None:
        masses = self._system.unknowns.integrals(self._state.fields).sum(axis=1)
        np.maximum(self._masses, np.abs(masses), out=self._masses)

    def observe(self, t: float, correction: Correction) -> None:
        for row in correction.signed:
            name, what = self._system.names[row], "is taken below zero by its own equation"
            found = Breakdown(row, correction.places[row], what)
            self._alarms.warn(
                f"signed {name}",
                f"{self._system.describe(found, t)} It runs on with either sign. If that is meant, "
                f'set model.fields.{name}.projection = "none". If not, let its reactions vanish at '
                "zero.",
            )
        for row in correction.moved:
            self._moved_mass(row, t, correction)
        if not (self._state.time.projection or "negative" in self._alarms.warnings):
            self._negative_values(t)
        self._leak += correction.leak
        if abs(self._leak[0]) > _LEAK_STOPS:
            self._alarms.warn(
                "conservation",
                f"By t = {t:.6g} the equations have changed the mass of a group in model.conserve "
                f"by {abs(self._leak[0]):.2g} of it, which the projection has been hiding. "
                "Correct the reactions, or take the group out of model.conserve.",
                worthless=True,
            )

    def _moved_mass(self, row: int, t: float, correction: Correction) -> None:
        self.note_masses()
        self._moved[row] += correction.moved[row]
        fraction = self._moved[row] / (self._masses[row] + 1e-300)
        if fraction > (_MOVED_STOPS if "projection" in self._alarms.warnings else _MOVED_WARNS):
            what = f"keeps turning negative: the projection has moved {fraction:.2%} of its mass"
            what = what if self._state.fields[row].any() else "is driven below zero"
            message = self._explained(Breakdown(row, correction.places[row], what), t)
            self._alarms.warn("projection", message, worthless=fraction > _MOVED_STOPS)

    def _negative_values(self, t: float) -> None:
        state = self._state
        for row, statistics in enumerate(state.accepted):
            if statistics[LOW] < -_MOVED_WARNS * state.peaks[row] and not state.signed[row]:
                what = f"is negative ({statistics[LOW]:.3g}), with the projections off,"
                found = Breakdown(row, int(state.fields[row].argmin()), what)
                self._alarms.warn("negative", self._explained(found, t))

    def _explained(self, found: Breakdown, t: float) -> str:
        parts, laplacian = [self._system.describe(found, t)], self._system.laplacians[found.row]
        if not self._state.adaptive:
            parts += [self._local_error.advice, "If that fails, the step is not the cause."]
        if laplacian and (count := np.count_nonzero(laplacian.conductances().data < 0) // 2):
            parts.append(
                f"The mesh has {count} edges of negative weight, which undershoot at sharp fronts, "
                "so smoother data or a better mesh may help."
            )
        return " ".join([*parts, BELOW_ZERO])
