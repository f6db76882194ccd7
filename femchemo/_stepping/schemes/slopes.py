"""What the schemes share that treat diffusion implicitly: the slopes of the last steps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._stepping.schemes.kernels import finish
from femchemo._stepping.schemes.stepper import Stepper, on_ladder

_RUNGS_PER_DOUBLING = 2


class SlopeStepper(Stepper):
    """Solves for the change from a guessed slope. That change measures the local error."""

    has_memory = True

    def start(self, t: float) -> None:
        self._allocate()
        self.state.sizes = []

    def accept(self, step: float) -> None:
        self.slopes.insert(0, self.slopes.pop())

    def fitted(self, t: float, step: float) -> float:
        direct = any(solver.is_direct(step / self.order) for solver in self.state.solvers if solver)
        return on_ladder(step, _RUNGS_PER_DOUBLING) if direct else step

    def checkpoint(self) -> dict[str, Any]:
        return {f"slope_{age}": self.slopes[age] for age in self._needed_slopes()}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        self._allocate()
        for age in self._needed_slopes():
            self.slopes[age][:] = checkpoint[f"slope_{age}"]

    def _allocate(self) -> None:
        # The latest slope first; a step writes its own over the last.
        self.slopes = [np.zeros_like(self.state.fields) for _ in range(3)]

    def _needed_slopes(self) -> range:
        return range(2 if self.state.adaptive else 3)

    def _finish(self, row: int, change: Floats, step: float) -> None:
        state = self.state
        slope = self.slopes[-1][row]
        finish(state.fields[row], change, slope, step, state.new[row], state.step_statistics[row])
        state.require_finite(row)
