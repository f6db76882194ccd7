"""What all schemes share, so that one can take over from another."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import where
from femchemo._formulas.trees import Node
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.kernels.padding import padded_copy
from femchemo._operators.linear.solvers import Solver
from femchemo._operators.local_dispersion import LocalDispersion
from femchemo._operators.system import System
from femchemo._stepping.schemes.spectral_radius import SpectralRadius
from femchemo._stepping.settings import Time

# The columns of a step's statistics: the extremes of the prediction, those of the quantity that
# measures its local error, and the largest |du/dt|.
LOW, HIGH, ERROR_LOW, ERROR_HIGH, MAX_SLOPE = range(5)
# Smaller values become zero, since subnormal numbers slow some processors a hundredfold.
SMALLEST = 1e-250
# Squares of larger values overflow.
_LARGEST = 1e150


def flushed(value: Node) -> Node:
    return where(abs(value) < SMALLEST, 0, value)


def extremes(trees: Sequence[Node]) -> list[Node]:
    """The maxima that a Program must find for `State.note_extremes`."""
    return [signed for tree in trees for signed in (-tree, tree)]


class State:
    """The `fields` at the present time, and the prediction `new` of the step that is under way.

    `step_statistics` has a row for each field, and `accepted` is its copy from the last accepted
    step. `last_steps` are the sizes of up to three steps, the latest first. The `signed` fields may
    be negative. `peaks` are the largest |u| so far, and `expected` the sizes of the fields that
    start at zero.
    """

    STORED: ClassVar = {
        "sizes": "last_steps",
        "figures": "accepted",
        "signed": "signed",
        "peaks": "peaks",
        "expected": "expected",
    }
    STORED_BY_UNKNOWN: ClassVar = {"fields": "fields"}

    def __init__(self, system: System, fields: Floats, time: Time, signed: list[bool]) -> None:
        self.system, self.time, self.signed = system, time, signed
        self.adaptive = time.fixed_step is None
        self.fields, self.new = padded_copy(fields), system.zeros()
        self.last_steps: list[float] = []
        self.step_statistics = np.zeros((len(fields), 5))
        self.spectral_radius, self.dispersion = SpectralRadius(system), LocalDispersion(system)
        self.peaks, self.expected = [0.0] * len(fields), [0.0] * len(fields)
        self.measure()
        shared = {
            laplacian: Solver(laplacian, time.solver, self.adaptive)
            for laplacian in dict.fromkeys(system.laplacians)
            if laplacian
        }
        self.solvers = [shared[laplacian] if laplacian else None for laplacian in system.laplacians]

    @property
    def projected(self) -> list[bool]:
        return [self.time.projection and not signed for signed in self.signed]

    def size(self, row: int) -> float:
        """Against which a field is judged over the whole run."""
        return max(self.peaks[row], self.expected[row], 1e-300)

    def measure(self) -> None:
        """Take the statistics of fields that no step has made."""
        self.step_statistics[:] = 0
        self.step_statistics[:, HIGH] = np.abs(self.fields).max(axis=1)
        self._keep_statistics()

    def note_extremes(self, column: int, maxima: Floats) -> None:
        """Enter each field's least value in this column, and its largest in the next."""
        self.step_statistics[:, column] = 0.0 - maxima[0::2]
        self.step_statistics[:, column + 1] = maxima[1::2]

    def require_finite(self) -> None:
        for row, statistics in enumerate(self.step_statistics.tolist()):
            if not -_LARGEST < statistics[LOW] <= statistics[HIGH] < _LARGEST:
                raise Breakdown.overflow(row, self.new[row])

    def accept(self, step: float) -> None:
        self.fields, self.new = self.new, self.fields
        self.spectral_radius.age += 1
        self.last_steps = [step, *self.last_steps[:2]]
        self._keep_statistics()

    def _keep_statistics(self) -> None:
        self.accepted = self.step_statistics.tolist()
        sizes = (max(statistics[HIGH], -statistics[LOW]) for statistics in self.accepted)
        self.peaks = list(map(max, self.peaks, sizes))
