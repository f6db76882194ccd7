"""What a scheme must offer."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from femchemo._base.arrays import Floats
from femchemo._stepping.schemes.state import State


class Stepper(ABC):
    """A step is `predict`, a projection of the state's `new`, `evaluate`, and `accept`.

    An adaptive step that is not accepted leaves the state as it was. Making a stepper costs
    nothing: it takes its memory in `start` or `restore`.
    """

    # The local error that it estimates, for u' = u, is `error_constant * step^(order + 1)`.
    order: ClassVar[int]
    error_constant: ClassVar[float]
    # Whether the error is known only after `evaluate`.
    judges_late: ClassVar[bool] = False
    # Whether a step builds on the last ones, and so must not be much longer than they were.
    has_memory: ClassVar[bool] = False

    def __init__(self, state: State) -> None:
        self.state, self.system = state, state.system

    @abstractmethod
    def start(self, t: float) -> None:
        """Begin anew from the state's fields."""

    @abstractmethod
    def predict(self, t: float, step: float, reused: bool) -> None:
        """Fill `new` and `step_statistics`. `reused` says whether this size will recur."""

    @abstractmethod
    def evaluate(self, t: float, step: float) -> None:
        """Prepare the next step from `new`, the state at `t`."""

    @abstractmethod
    def accept(self, step: float) -> None: ...

    @abstractmethod
    def checkpoint(self) -> dict[str, Any]: ...

    @abstractmethod
    def restore(self, checkpoint: Mapping[str, Any]) -> None: ...

    def error_weight(self, step: float) -> float:
        """The local error for a unit of the quantity in the figures."""
        return 1.0

    def extrapolation_error(self, step: float) -> Floats | float:
        """For each field, a further local error that `evaluate` has brought to light."""
        return 0.0

    def fitted(self, t: float, step: float) -> float:
        """The step, or a shorter one that is cheaper for its length."""
        return step

    def reject(self) -> None:
        """Learn from a step that was not accepted."""
        return None

    def work(self, step: float) -> float:
        """About how many nanoseconds a step takes on one core. Only the ratios matter."""
        return math.inf

    def first_work(self, step: float) -> float:
        """The further nanoseconds that it takes to settle on steps of about this size."""
        return 0.0


def on_ladder(step: float, rungs_per_doubling: int) -> float:
    """Steps that need factors keep to a ladder, so that the factors serve again."""
    return 2 ** (math.floor(math.log2(step) * rungs_per_doubling) / rungs_per_doubling)
