"""A quantity that is known at a list of times."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Series:
    """`times` rise. A `stepped` value holds until the next; otherwise they are joined by lines.

    Before the first time and after the last, the nearest value holds.
    """

    times: Floats
    values: Floats
    stepped: bool = False

    def __call__(self, t: Any) -> Any:
        if self.stepped:
            return self.values[np.maximum(np.searchsorted(self.times, t, side="right") - 1, 0)]
        return np.interp(t, self.times, self.values)

    @cached_property
    def slopes(self) -> "Series":
        """The derivative by t, where there is one."""
        slopes = np.diff(self.values) / np.diff(self.times) * (not self.stepped)
        return Series(np.append(-np.inf, self.times), np.pad(slopes, 1), stepped=True)
