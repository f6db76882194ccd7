"""Solves (I - shift L) x = b, by Chebyshev iteration or by sparse factors.

The first is local and the second exact, so neither spreads round-off to places that the solution
has not reached, as a solver built on FFTs does.
"""

import math
import threading
from functools import cached_property, lru_cache

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import where
from femchemo._operators.linear.factors import (
    LARGEST_FILL,
    Factors,
    UnsymmetricFactors,
    expected_fill,
)
from femchemo._operators.linear.laplacian import Laplacian
from femchemo._operators.program import Program, symbols

# Factors are kept for several step sizes, within about 400 MB.
_CACHED_ENTRIES, _MAX_CACHED = 3e7, 12
# With fewer unknowns than this, two more digits cost less than the call.
_SMALL_SIZE, _SMALL_REDUCTION = 5000, 0.01
# How many times cheaper a direct solve must be to pay for factors that serve few steps, or one.
_ADAPTIVE_MARGIN, _SINGLE_USE_MARGIN = 2, 60
# The reduction of the error that a fixed step needs once the first, hard steps are over.
_USUAL_REDUCTION = 1e-8
# The time for a row of a grid in one iteration, for an edge of another mesh, and for a row of a
# direct solve, in nanoseconds. Only their ratios matter.
_GRID_ROW, _EDGE, _FACTOR_ROW = 0.6, 0.45, 3.0
# The same for an entry of the factors, if there are few enough for the cache, and otherwise.
_ENTRY_IN_CACHE, _ENTRY_IN_MEMORY, _CACHE_SIZE = 0.55, 1.2, 1e6


class Solver:
    """The choice of method never depends on timings, so a resumed run makes it alike.

    With `adaptive` steps the right side is itself an error estimate, so a rough solve will do, and
    a factorisation serves fewer steps.
    """

    def __init__(self, laplacian: Laplacian, method: str, adaptive: bool) -> None:
        self.laplacian, self.method, self.adaptive = laplacian, method, adaptive
        self.used: set[str] = set()
        size, mesh = laplacian.unknowns.size, laplacian.unknowns.mesh
        self._further_reduction = _SMALL_REDUCTION if size < _SMALL_SIZE and not adaptive else 1.0
        self._lock = threading.Lock()  # fields that share the factors may be solved side by side
        self._factors: dict[float, Factors] = {}
        self._version = laplacian.version
        fill = expected_fill(size, mesh.dimension)
        self._iteration_cost = _GRID_ROW * size if mesh.box else _EDGE * len(laplacian.edges.j)
        entry = _ENTRY_IN_CACHE if fill < _CACHE_SIZE else _ENTRY_IN_MEMORY
        direct = entry * fill + _FACTOR_ROW * size if fill <= LARGEST_FILL else math.inf
        self._direct_in_iterations = direct / max(self._iteration_cost, 1)

    def is_direct(self, shift: float, reduction: float = 0.0, reused: bool = True) -> bool:
        if self.method != "auto":
            return self.method == "direct"
        usual = 1.0 if self.adaptive else max(reduction, _USUAL_REDUCTION)
        margin = (_ADAPTIVE_MARGIN if self.adaptive else 1) if reused else _SINGLE_USE_MARGIN
        iterations = _iterations(shift * self.laplacian.bound, usual)
        return iterations > margin * self._direct_in_iterations

    def cost(self, shift: float) -> float:
        """The nanoseconds of a rough solve."""
        iterations = _iterations(shift * self.laplacian.bound, 1.0)
        return self._iteration_cost * min(iterations, _ADAPTIVE_MARGIN * self._direct_in_iterations)

    def solve(self, shift: float, values: Floats, reduction: float, reused: bool = True) -> None:
        """Replace b, a row from `Unknowns.zeros`, by x with a relative error below `reduction`.

        `reused` says whether further steps of this size are to be expected.
        """
        if self.is_direct(shift, reduction, reused):
            self.used.add("direct")
            with self._lock:
                factors = self._factors_for(shift)
            factors.solve(values)
            return
        self.used.add("chebyshev")
        bound, factors_of_L = self.laplacian.bound, self.laplacian.factors
        count = _iterations(shift * bound, reduction * self._further_reduction)
        first, second = self._iterates
        # The last iterate, the one before it, and the new one.
        turns = (values, first, first), (first, second, second), (second, first, first)
        arrays = [(x, older, values, factors_of_L, new) for x, older, new in turns]
        coefficients = _chebyshev_coefficients(shift, bound, count)
        self._chebyshev.repeat(np.zeros(count), coefficients, arrays)
        values[:] = first if count % 2 else second

    @cached_property
    def _iterates(self) -> list[Floats]:
        return list(self.laplacian.unknowns.zeros(2))

    @cached_property
    def _chebyshev(self) -> Program:
        laplacian, numbers = self.laplacian, symbols("coefficient", 4)
        x, older, b = symbols("vector", 3)
        alpha, beta, gamma, delta = numbers
        new = alpha * laplacian.times(x) + beta * x + gamma * b + where(delta, delta * older, 0)
        inputs = [[x], [older], [b], laplacian.factor_names]
        return Program(laplacian.formulas, [new], inputs=inputs, numbers=numbers)

    def _factors_for(self, shift: float) -> Factors:
        cache = self._factors
        if self._version != self.laplacian.version:
            self._version = self.laplacian.version
            cache.clear()
        factors = cache.pop(shift, None)
        if factors is None:
            while (
                len(cache) >= _MAX_CACHED
                or sum(f.entries for f in cache.values()) > _CACHED_ENTRIES
            ):
                del cache[next(iter(cache))]
            kind = Factors if self.laplacian.is_symmetric else UnsymmetricFactors
            factors = kind(self.laplacian.system(shift), self.laplacian.unknowns.mass)
        cache[shift] = factors
        return factors


def _iterations(stiffness: float, reduction: float) -> int:
    """The products with L that reduce the error so far, for eigenvalues in [1, 1 + stiffness].

    With kappa = 1 + stiffness, k iterations leave 2 ((√kappa - 1) / (√kappa + 1))^k of the error.
    The first needs no product.
    """
    # With a smaller reduction, the error would grow by being extrapolated from step to step.
    reduction = min(reduction, 1e-2, 0.05 / (1 + stiffness)) + 1e-16
    rate = math.log((math.sqrt(1 + stiffness) + 1) ** 2 / (stiffness + 1e-300))
    return math.ceil(math.log(2 / reduction) / rate) - 1 or 1


@lru_cache(maxsize=256)
def _chebyshev_coefficients(shift: float, bound: float, count: int) -> Floats:
    """The rows (alpha, beta, gamma, delta) of Chebyshev's semi-iterative method,

        x_(k+1) = omega_k (x_k + (b - (I - shift L) x_k) / centre) + (1 - omega_k) x_(k-1),

    where `centre` is the middle of the spectrum (Golub and Varga, 1961).
    """
    centre = 1 + shift * bound / 2
    radius = 1 - 1 / centre
    omega, rows = 2.0, []
    for _ in range(count):
        omega = 1 / (1 - radius**2 / 4 * omega)
        rows.append([omega * shift / centre, omega - omega / centre, omega / centre, 1 - omega])
    table = np.array(rows)
    # The first two iterates, 0 and b / centre, are never stored.
    table[0, :2] /= centre
    table[1:2, 2] += table[1:2, 3] / centre
    table[:2, 3] = 0
    return table
