"""The interface of a time-stepping scheme."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

from femchemo._stepping.schemes.state import State


class Stepper(ABC):
    """A step is `predict`, the KKT projection of the state's `new`, `evaluate`, and `accept`.

    A step that is not accepted leaves the state as it was. A stepper declares its own state as
    checkpoints.py explains.
    """

    # The order of convergence of the solution.
    formal_order: ClassVar[int]
    # The local error that it estimates, for u' = u, is `error_constant * step^(order + 1)`.
    order: ClassVar[int]
    error_constant: ClassVar[float]
    # Whether the error estimate is known only after `evaluate`.
    estimates_late: ClassVar[bool] = False
    # A multistep method builds on the last steps, and so must not make the next much longer.
    is_multistep: ClassVar[bool] = False

    def __init__(self, state: State) -> None:
        self.state, self.system = state, state.system

    @abstractmethod
    def start(self, t: float) -> None:
        """Begin anew from the state's fields."""

    @abstractmethod
    def predict(self, t: float, step: float, reused: bool) -> None:
        """Fill `new` and `step_statistics`. `reused` says whether this size of step will recur."""

    @abstractmethod
    def evaluate(self, t: float, step: float) -> None:
        """Prepare the next step from `new`, the state at `t`."""

    @abstractmethod
    def accept(self, step: float) -> None: ...

    def error_weight(self, step: float) -> float:
        """The factor that turns ERROR_LOW and ERROR_HIGH into the local error."""
        return 1.0

    def extrapolation_error(self, step: float) -> list[float]:
        """For each field, a further local error that `evaluate` has brought to light."""
        return [0.0] * len(self.system.names)

    def economical_step(self, t: float, step: float) -> float:
        """The step, or a shorter one that is cheaper for its length."""
        return step

    def reject(self) -> None:
        """Learn from a step that was not accepted."""
        return None

    def _rounded_down(self, step: float, per_doubling: int) -> float:
        """To the longest step times a power of 2^(1 / per_doubling), so that factors recur."""
        unit = self.state.time.longest_step
        return unit * 2 ** (math.floor(math.log2(step / unit) * per_doubling) / per_doubling)
