"""The arrays of a page, as the compressed bytes that assets/scripts/data.js reads."""

import base64
import zlib

import numpy as np
from numpy.typing import ArrayLike

from femchemo._base.arrays import Floats

STEPS = 4094  # of a scale; the next number marks a missing value

Place = tuple[str, int, int, int]  # an array's type, first byte, size and number of columns


class Arrays:
    """Lengths in the page count from the centre of `bounds`, in units of their diagonal."""

    def __init__(self, bounds: Floats) -> None:
        self.centre, self.size = bounds.mean(axis=0), np.linalg.norm(bounds[1] - bounds[0])
        self._bytes = bytearray()

    def add(self, values: ArrayLike, kind: str) -> Place:
        """Store the differences between rows, with the bytes grouped by their significance.

        These are the filters `delta` and `shuffle` of Zarr. They lose nothing, and let the cells
        of a lattice and the values of a smooth field compress well.
        """
        array = np.ascontiguousarray(values, "<" + kind)
        words = array.view(f"<u{array.itemsize}")
        differences = np.concatenate([words[:1], words[1:] - words[:-1]])
        start = len(self._bytes)
        self._bytes += differences.ravel().view("u1").reshape(-1, array.itemsize).T.tobytes()
        return kind, start, array.size, array.shape[1] if array.ndim > 1 else 1

    def normalised(self, points: Floats) -> Floats:
        return (points - self.centre) / self.size

    def add_points(self, points: Floats) -> Place:
        return self.add(self.normalised(points), "f4")

    def add_shares(self, shares: Floats) -> Place:
        return self.add(np.nan_to_num(np.round(shares * STEPS), nan=STEPS + 1), "u2")

    def text(self) -> str:
        return base64.b64encode(zlib.compress(self._bytes, 5)).decode()
