"""An origin-destination table, in a form that holds for every mesh of its domain."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Flows:
    trips: sparse.csr_array  # from the district of the row to that of the column
    districts: bytes  # the WKB of a collection, with each district's shape in mesh coordinates

    def as_arrays(self) -> dict[str, np.ndarray]:
        """One-dimensional arrays of numbers, from which `from_arrays` restores the table."""
        return {
            "trips": self.trips.data,
            "destinations": self.trips.indices,
            "row_starts": self.trips.indptr,
            "districts": np.frombuffer(self.districts, dtype=np.uint8),
        }

    @staticmethod
    def from_arrays(arrays: Mapping[str, np.ndarray]) -> "Flows":
        """Raises KeyError or ValueError if the arrays are damaged."""
        starts = np.asarray(arrays["row_starts"], dtype=np.int64)
        counts: Floats = np.asarray(arrays["trips"], dtype=np.float64)
        destinations = np.asarray(arrays["destinations"], dtype=np.int64)
        trips = sparse.csr_array((counts, destinations, starts), shape=(len(starts) - 1,) * 2)
        trips.check_format(full_check=True)
        return Flows(trips, np.asarray(arrays["districts"], dtype=np.uint8).tobytes())
