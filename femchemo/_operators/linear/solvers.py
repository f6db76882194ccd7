"""Solvers for (1 - shift L) x = b, and the choice between them.

Both are local or exact: neither spreads round-off to places that the solution has not reached,
as a solver built on FFTs does.
"""

import math
import threading
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._operators.laplacian import Laplacian
from femchemo._operators.linear.factors import LARGEST_FILL, Factors, expected_fill

# Factors are kept for the steps of a ladder, within about 400 MB.
_KEPT_ENTRIES = 3e7
_MOST_KEPT = 12
# With fewer unknowns, two more digits cost less than the call.
_SMALL, _SMALL_CARE = 5000, 0.01
# How many times cheaper a direct solve must be to pay for factors that serve few steps, or one.
_ADAPTIVE_MARGIN, _SINGLE_USE_MARGIN = 2, 60
# What a fixed step asks of the iteration once the first, hard steps are over.
_USUAL_REDUCTION = 1e-8
# Nanoseconds, of which only the ratios matter.
_STENCIL_ROW, _SPARSE_EDGE, _FACTOR_ROW = 0.6, 0.45, 3.0
_SOLVES_PER_FACTORS = 750
_CACHED_ENTRY, _UNCACHED_ENTRY, _CACHED_ENTRIES = 0.55, 1.2, 1e6


class Solver:
    """The choice of method never depends on timings, so a resumed run makes it alike.

    With `adaptive` steps the right side is itself an error estimate: a rough solve will do,
    and a factorisation serves fewer steps.
    """

    def __init__(self, laplacian: Laplacian, method: str, adaptive: bool) -> None:
        self.laplacian = laplacian
        self.method = method
        self.adaptive = adaptive
        self.used: set[str] = set()
        size = laplacian.unknowns.size
        self._care = _SMALL_CARE if size < _SMALL and not adaptive else 1.0
        self._lock = threading.Lock()  # fields that share the solver may run side by side
        self._factors: dict[float, Factors] = {}
        self._version = laplacian.version
        fill = expected_fill(size, laplacian.unknowns.mesh.dimension)
        sweep = _STENCIL_ROW * size if laplacian.regular else _SPARSE_EDGE * laplacian.weights.nnz
        self._sweep = sweep
        entry = _CACHED_ENTRY if fill < _CACHED_ENTRIES else _UNCACHED_ENTRY
        self._direct_in_sweeps = (entry * fill + _FACTOR_ROW * size) / max(sweep, 1)
        if fill > LARGEST_FILL:
            self._direct_in_sweeps = math.inf

    def is_direct(self, shift: float, reduction: float = 0.0, reused: bool = True) -> bool:
        if self.method != "auto":
            return self.method == "direct"
        usual = 1.0 if self.adaptive else max(reduction, _USUAL_REDUCTION)
        margin = (_ADAPTIVE_MARGIN if self.adaptive else 1) if reused else _SINGLE_USE_MARGIN
        return _sweeps(shift * self.laplacian.bound, usual) > margin * self._direct_in_sweeps

    def work(self, shift: float) -> float:
        """The nanoseconds of a rough solve."""
        sweeps = _sweeps(shift * self.laplacian.bound, 1.0)
        return self._sweep * (self._direct_in_sweeps if self.is_direct(shift) else sweeps)

    def first_work(self, shift: float) -> float:
        """The nanoseconds of the factors, if any, that such a solve needs first."""
        return _SOLVES_PER_FACTORS * self.work(shift) * self.is_direct(shift)

    def solve(
        self,
        shift: float,
        b: Floats,
        workspace: Sequence[Floats],
        reduction: float,
        reused: bool = True,
    ) -> Floats:
        """x, in one of the two arrays of `workspace`, with a relative error of at most `reduction`.

        `reused` says whether further steps of this size are to be expected.
        """
        first, second = workspace
        if self.is_direct(shift, reduction, reused):
            self.used.add("direct")
            with self._lock:
                factors = self._factors_for(shift)
            factors.solve(b, first, second)
            return first
        self.used.add("chebyshev")
        bound = self.laplacian.bound
        sweeps = _sweeps(shift * bound, reduction * self._care)
        self.laplacian.relax(b, first, second, b, _chebyshev_table(shift, bound, sweeps))
        return first if sweeps % 2 else second

    def _factors_for(self, shift: float) -> Factors:
        kept = self._factors
        if self._version != self.laplacian.version:
            self._version = self.laplacian.version
            kept.clear()
        factors = kept.pop(shift, None)
        if factors is None:
            while len(kept) >= _MOST_KEPT or sum(f.entries for f in kept.values()) > _KEPT_ENTRIES:
                del kept[next(iter(kept))]
            factors = Factors(self.laplacian.system(shift), self.laplacian.unknowns.mass)
        kept[shift] = factors
        return factors


def _sweeps(stiffness: float, reduction: float) -> int:
    """How many products with L reduce the error so far, on eigenvalues in [1, 1 + stiffness]."""
    # Any less, and the error would grow by being extrapolated from step to step.
    reduction = min(reduction, 1e-2, 0.05 / (1 + stiffness)) + 1e-16
    gain = math.log((math.sqrt(1 + stiffness) + 1) ** 2 / (stiffness + 1e-300))
    return math.ceil(math.log(2 / reduction) / gain) - 1 or 1


@lru_cache(maxsize=256)
def _chebyshev_table(shift: float, bound: float, sweeps: int) -> Floats:
    """The coefficients of `relax` for Chebyshev's three-term iteration from zero."""
    centre = 1 + shift * bound / 2
    spread = (1 - 1 / centre) ** 2 / 4
    weight, rows = 2.0, []
    for _ in range(sweeps):
        weight = 1 / (1 - spread * weight)
        rows.append(
            [weight * shift / centre, weight - weight / centre, weight / centre, 1 - weight]
        )
    table = np.array(rows)
    # The iterates before the first sweep, 0 and b / centre, are never stored.
    table[0, :2] /= centre
    table[1:2, 2] += table[1:2, 3] / centre
    table[:2, 3] = 0
    return table
