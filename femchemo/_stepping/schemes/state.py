"""What all schemes share, so that one can take over from another."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.kernels.padding import padded_zeros
from femchemo._operators.linear.solvers import Solver
from femchemo._operators.system import System
from femchemo._stepping.schemes.kernels import HIGH, LOW
from femchemo._stepping.settings import Time

# Squares of larger values overflow.
_LARGEST = 1e150


class State:
    """`step_statistics` has a row for each field: the extremes of the prediction `new`, those of
    the quantity that measures its error, and the largest slope. `accepted` holds those of the last
    accepted step, and `sizes` the last steps, the latest first.
    """

    def __init__(self, system: System, fields: Floats, time: Time) -> None:
        self.system, self.time = system, time
        self.adaptive = time.fixed_step is None
        self.fields, self.new = padded_zeros(*fields.shape), padded_zeros(*fields.shape)
        self.fields[:] = fields
        self.sizes: list[float] = []
        self.step_statistics = np.zeros((len(fields), 5))
        self.measure()
        shared = {
            laplacian: Solver(laplacian, time.solver, self.adaptive)
            for laplacian in dict.fromkeys(system.laplacians)
            if laplacian
        }
        self.solvers = [shared[laplacian] if laplacian else None for laplacian in system.laplacians]

    def measure(self) -> None:
        """Take the figures of fields that no step has made."""
        self.step_statistics[:] = 0
        self.step_statistics[:, HIGH] = np.abs(self.fields).max(axis=1)
        self.accepted = self.step_statistics.tolist()

    def require_finite(self, row: int) -> None:
        low, high = self.step_statistics[row, LOW : HIGH + 1].tolist()
        if not -_LARGEST < low <= high < _LARGEST:
            raise Breakdown.overflow(row, self.new[row])

    def accept(self, step: float) -> None:
        self.fields, self.new = self.new, self.fields
        self.sizes = [step, *self.sizes[:2]]
        self.accepted = self.step_statistics.tolist()

    def checkpoint(self) -> dict[str, Any]:
        return {"fields": self.fields, "sizes": self.sizes, "figures": self.accepted}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        self.fields[:] = checkpoint["fields"]
        self.sizes = checkpoint["sizes"].tolist()
        self.accepted = checkpoint["figures"].tolist()
