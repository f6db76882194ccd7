"""Array type names, points of any dimension in space, and chunks of long arrays."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def in_space(points: Floats) -> Floats:
    """With three coordinates in each row."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def chunks(count: int, size: int = 1 << 14) -> Iterator[slice]:
    """Cover `count` rows with slices, so that temporary arrays stay in the processor's cache."""
    return (slice(start, start + size) for start in range(0, count, size))
