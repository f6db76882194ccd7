"""Arrays for the vectorised loops, which read and write whole vectors past the end of a row."""

import itertools

import numpy as np

from femchemo._base.arrays import Floats

# The numbers in a vector, which is also a cache line.
LANES = 8
_VECTOR = np.dtype(f"V{8 * LANES}")
# Addresses that differ by this many numbers compete for one set of the cache.
_PAGE = 512
# So each row, and each array, is shifted by some lines against the last. With 128² unknowns, a loop
# over forty rows would otherwise take three times as long.
_ROW_SHIFT, _ARRAY_SHIFT = 7 * LANES, 19 * LANES
_arrays_made = itertools.count()


def padded_zeros(rows: int, size: int) -> Floats:
    """Each row is aligned to a vector, and has unused entries after its end."""
    width = size + (_ROW_SHIFT - size) % _PAGE
    memory = np.zeros((rows * width + _PAGE) // LANES, _VECTOR).view(np.float64)
    first = (next(_arrays_made) * _ARRAY_SHIFT - memory.ctypes.data // 8) % _PAGE
    return memory[first : first + rows * width].reshape(rows, width)[:, :size]


def is_padded(values: Floats) -> bool:
    """Whether these are rows of an array from `padded_zeros`."""
    return getattr(values.base, "dtype", None) == _VECTOR


def padded_copy(values: Floats) -> Floats:
    rows = np.atleast_2d(values)
    copy = padded_zeros(*rows.shape)
    copy[:] = rows
    return copy
