"""The sliced ELLPACK layout of sparse matrices (Kreutzer et al., SIAM J. Sci. Comput. 36, 2014).

A slice is a group of LANES consecutive rows. Its k-th slot holds the k-th entry of each of them, so
that one vector operation treats one edge of each node. A shorter row is padded with edges of
weight zero from the node to itself.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from femchemo._operators.kernels.padding import LANES

CONSECUTIVE = -(2**31)


class Sliced(NamedTuple):
    """`slots` has a row for each slot, and `starts` gives the first one of each slice."""

    starts: Any
    slots: Any


class SlicedPattern:
    """`widths` counts the slots of each slice. `columns` are relative to the slice's first row.

    On a `regular` grid most slices are equal, and are stored once. In most slots the columns are
    consecutive, and need no gather. The second of these is replaced by the mark CONSECUTIVE.
    """

    def __init__(self, pattern: sparse.csr_array, regular: bool) -> None:
        self._indptr, self.regular = pattern.indptr, regular
        counts = np.diff(pattern.indptr)
        longest = np.pad(counts, (0, -len(counts) % LANES)).reshape(-1, LANES).max(axis=1)
        self.widths = np.maximum(longest, 1).astype(np.int32)
        self._starts = np.append(0, np.cumsum(self.widths)).astype(np.int32)
        first_rows = np.arange(len(counts), dtype=np.int32) // LANES * LANES
        columns = (pattern.indices - np.repeat(first_rows, counts)).astype(np.int32)
        self.columns = self.sliced(columns, padding=np.arange(LANES))
        if regular:
            slots = self.columns.slots
            slots[(np.diff(slots) == 1).all(axis=1), 1] = CONSECUTIVE

    def sliced(self, entries: Any, padding: Any = 0) -> Sliced:
        """The layout of `entries`, which are in the order of the pattern's compressed rows."""
        slots = np.full((self._starts[-1], LANES), padding, entries.dtype)
        rows, counts = np.arange(len(self._indptr) - 1), np.diff(self._indptr)
        # Entry e of row r goes to the slot `starts[slice] + e - indptr[r]`, in the lane of r.
        origins = LANES * (self._starts[rows // LANES].astype(np.int64) - self._indptr[:-1])
        places = np.repeat(origins + rows % LANES, counts)
        places += np.arange(0, LANES * len(entries), LANES)
        slots.ravel()[places] = entries
        return _deduplicated(self._starts, slots) if self.regular else Sliced(self._starts, slots)


def _deduplicated(starts: Any, slots: Any) -> Sliced:
    start_of: dict[bytes, int] = {}
    new_starts, total = [], 0
    for start, stop in pairwise(starts.tolist()):
        content = slots[start:stop].tobytes()
        if content not in start_of:
            start_of[content] = total
            total += stop - start
        new_starts.append(start_of[content])
    distinct = np.frombuffer(bytearray().join(start_of), slots.dtype).reshape(-1, LANES)
    return Sliced(np.array(new_starts, np.int32), distinct)
