"""Linear stability analysis of a uniform equilibrium: the dispersion relation."""

import copy
import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from femchemo._analysis.directions import best_directions, trial_directions
from femchemo._analysis.equilibrium import perron_root
from femchemo._analysis.linear_waves import FourierSymbol
from femchemo._base.arrays import Bools, Floats
from femchemo._base.errors import InputError
from femchemo._operators.nodal_formulas import BoundFormulas

# An eigenvalue below this times the Perron root of the matrix's terms is round-off.
_ROUND_OFF = 1e-12
_DECADES_BEYOND, _SAMPLES_PER_DECADE = 2.5, 12
# A term that is so many decades below the largest of its order does not widen the scan.
_NEGLIGIBLE = 9
_BALL_SAMPLES = np.arange(0.5, 40, 0.5)  # values of k * radius
_NO_DERIVATIVE = (
    "The model has no derivative at its uniform equilibrium, where a signal is not positive or a "
    "formula is singular. Add a positive floor to it."
)


@dataclass(frozen=True)
class FastestMode:
    """The mode that grows fastest. Its `wavenumber` is infinite if the rate keeps rising with k."""

    rate: float
    wavenumber: float
    frequency: float
    unstable: bool


class Dispersion:
    """The growth rate sigma(k) = max Re eig A(k), where A is the Fourier symbol.

    The maximum also runs over the directions of the wave vector and the parities of the mode. The
    eigenvalues are those of A's irreducible diagonal blocks. These are taken one by one, so that a
    field which acts on no other has no say in their wavenumbers or their round-off.
    """

    def __init__(self, formulas: BoundFormulas, state: Floats) -> None:
        symbol = FourierSymbol(formulas, state)
        if not all(np.isfinite(part).all() for part in symbol.matrices.values()):
            raise InputError(_NO_DERIVATIVE)
        evolves = np.array([equation.evolves for equation in formulas.equations])
        couplings = np.any(list(symbol.matrices.values()), axis=0)
        count, labels = connected_components(couplings, connection="strong")
        length = float(np.linalg.norm(np.ptp(formulas.mesh.extent, axis=0)))
        members = (labels == block for block in range(count))
        self._blocks = [
            _Block(symbol, own, evolves, length) for own in members if evolves[own].any()
        ]
        self.anisotropic = any(block.anisotropic for block in self._blocks)
        leading = max(self._blocks, key=lambda block: (block.fastest.unstable, block.fastest.rate))
        self.fastest, self.scan = leading.fastest, leading.scan

    def rates(self, wavenumbers: Floats) -> Floats:
        return np.max([block.rates(wavenumbers) for block in self._blocks], axis=0)

    def grows(self, wavenumbers: Floats) -> np.ndarray:
        return np.any([block.grows(wavenumbers) for block in self._blocks], axis=0)

    @cached_property
    def bands(self) -> list[tuple[float, float]]:
        """The intervals of wavenumbers that grow."""
        merged: list[tuple[float, float]] = []
        for low, high in sorted(band for block in self._blocks for band in block.bands()):
            if merged and low <= merged[-1][1]:
                low, high = merged[-1][0], max(high, merged.pop()[1])
            merged.append((low, high))
        return merged


class _Block:
    """The dispersion relation of the fields in `members`. `length` is that of the domain."""

    def __init__(
        self, symbol: FourierSymbol, members: Bools, evolves: Bools, length: float
    ) -> None:
        self._symbol, self._evolves = copy.copy(symbol), evolves[members]
        self._symbol.matrices = {ops: m[members][:, members] for ops, m in symbol.matrices.items()}
        self.scan = self._wavenumbers(length)
        self._trials = trial_directions(self._symbol)
        samples = self._symbol.at(self.scan[:: len(self.scan) // 4], self._trials)
        samples = samples[:, : len(self._trials)]
        spread, sizes = np.ptp(samples.real, axis=1), np.abs(samples.real).max(axis=1)
        self.anisotropic = bool((spread > _ROUND_OFF * sizes).any())
        self._searches = symbol.axes > 1 and (self.anisotropic or bool(samples.imag.any()))
        self.fastest = self._fastest()

    def rates(self, wavenumbers: Floats) -> Floats:
        return self._leading_eigenvalues(wavenumbers)[0].real

    def grows(self, wavenumbers: Floats) -> np.ndarray:
        leading, round_off = self._leading_eigenvalues(wavenumbers)
        return leading.real > round_off

    def bands(self) -> list[tuple[float, float]]:
        if not self.fastest.unstable:
            return []
        fastest = self.fastest.wavenumber
        scan = np.union1d(self.scan, [fastest] if 0 < fastest < math.inf else [])
        growing = self.grows(scan)
        edges = [self._band_edge(*scan[at : at + 2]) for at in np.flatnonzero(np.diff(growing))]
        edges = [0.0] * int(growing[0]) + edges + [math.inf] * int(growing[-1])
        return list(zip(edges[::2], edges[1::2], strict=True))

    def _reduced(self, wavenumbers: Floats, directions: Floats) -> tuple[np.ndarray, Floats]:
        """The Schur complement A_uu - A_uv A_vv^-1 A_vu, and the size of its terms.

        It eliminates the solved fields v, whose equations constrain the evolving ones u.
        """
        A, u, v = self._symbol.at(wavenumbers, directions), self._evolves, ~self._evolves
        if u.all():
            return A, np.abs(A)
        rows_u, rows_v = A[..., u, :], A[..., v, :]
        try:
            response = np.linalg.solve(rows_v[..., v], rows_v[..., u])
        except np.linalg.LinAlgError:
            raise InputError(_NO_DERIVATIVE) from None
        terms = np.abs(rows_u[..., u]) + np.abs(rows_u[..., v]) @ np.abs(response)
        return rows_u[..., u] - rows_u[..., v] @ response, terms

    def _leading_eigenvalues(self, wavenumbers: Floats) -> tuple[np.ndarray, Floats]:
        """The eigenvalue with the largest real part, and the size of its round-off."""
        if not self._evolves.all():  # at k = 0, A_vv is singular for a field without decay
            wavenumbers = np.maximum(wavenumbers, self.scan[0])
        matrices, terms = self._reduced(wavenumbers, self._trials[:1])
        if self._searches:

            def rates(directions: Floats) -> Floats:
                return _eigenvalues(self._reduced(wavenumbers, directions)[0]).real.max(axis=-1)

            slack = 1e-2 * _ROUND_OFF * perron_root(terms)[:, 0]
            best = best_directions(rates, self._trials, slack)
            matrices, terms = self._reduced(wavenumbers, best[:, None])
        eigenvalues = _eigenvalues(matrices).reshape(len(matrices), -1)
        leading = eigenvalues[np.arange(len(matrices)), eigenvalues.real.argmax(axis=1)]
        return leading, _ROUND_OFF * perron_root(terms).max(axis=1)

    def _wavenumbers(self, length: float) -> Floats:
        """A logarithmic grid that extends far to both sides of all k at which two terms balance.

        Entries of different rows and columns have different units. So the units of the fields,
        of the solved fields' equations, of time and of length are first chosen to bring all entries
        near 1, by least squares on their logarithms (Curtis and Reid, 1972).
        """
        symbol, count = self._symbol, len(self._evolves)
        sizes = np.array([symbol.magnitudes(order) for order in range(3)])
        orders, rows, columns = np.nonzero(sizes)
        logs, units = np.log10(sizes[orders, rows, columns]), np.eye(2 * count + 1)
        by_row = np.where(self._evolves[:, None], units[-1] - units[:count], units[count:-1])
        design = np.column_stack([units[columns] + by_row[rows], orders])
        crossings = [-math.log10(length)]  # if the equations have no length of their own
        if len(logs) and np.linalg.matrix_rank(design) > np.linalg.matrix_rank(design[:, :-1]):
            logs += design[:, :-1] @ np.linalg.lstsq(design, -logs)[0][:-1]
            groups = {order: logs[orders == order] for order in np.unique(orders)}
            groups = {order: own[own > own.max() - _NEGLIGIBLE] for order, own in groups.items()}
            crossings = [
                (a - b) / (q - p)
                for p, q in itertools.combinations(groups, 2)
                for a, b in [(groups[p].min(), groups[q].max()), (groups[p].max(), groups[q].min())]
            ]
        low, high = min(crossings) - _DECADES_BEYOND, max(crossings) + _DECADES_BEYOND
        scan = np.logspace(low, high, round((high - low) * _SAMPLES_PER_DECADE))
        # The symbol of a local average oscillates in k * radius, so it needs a uniform grid too.
        used = [ops for ops, matrix in symbol.matrices.items() if matrix.any()]
        radii = {k.radius for ops in used for kind, k in ops if kind == "convolve"}
        return np.unique(np.concatenate([scan, *(_BALL_SAMPLES / radius for radius in radii)]))

    def _fastest(self) -> FastestMode:
        """Maximise sigma(k) over the two ends of the scan and its three highest local maxima."""
        leading, tol = self._leading_eigenvalues(self.scan)
        rates = leading.real - tol
        # Negative maxima are refined too: a narrow band may rise above zero between two samples.
        maxima = np.flatnonzero((rates[1:-1] > rates[:-2]) & (rates[1:-1] >= rates[2:])) + 1
        maxima = maxima[np.argsort(-rates[maxima])[:3]]
        refined = map(self._refine_maximum, maxima.tolist())
        candidates = np.array([self.scan[0], self.scan[-1], *refined])
        leading, tol = self._leading_eigenvalues(candidates)
        # If an end of the scan is as high as the maximum, that lies at k = 0 or at infinity.
        best = int((leading.real - tol).argmax())
        if leading[best].real - leading[0].real <= tol[0]:
            best = 0
        unstable, wavenumber = bool(leading[best].real > tol[best]), candidates[best]
        if best == 0:
            wavenumber, leading[0] = 0.0, self._leading_eigenvalues(np.zeros(1))[0][0]
        elif leading[1].real >= leading[best].real - tol[1] and leading[1].real > tol[1]:
            wavenumber = math.inf
        rate = float(leading[best].real) if abs(leading[best].real) > tol[best] else 0.0
        return FastestMode(rate, float(wavenumber), abs(float(leading[best].imag)), unstable)

    def _refine_maximum(self, index: int) -> float:
        """Locate the maximum of sigma near scan[index], on ever finer grids."""
        bracket = self.scan[index - 1 : index + 2]
        for _ in range(9):
            trials = np.linspace(bracket[0], bracket[-1], 11)
            best = min(max(int(self.rates(trials).argmax()), 1), 9)
            bracket = trials[best - 1 : best + 2]
        return float(bracket[1])

    def _band_edge(self, low: float, high: float) -> float:
        """Locate the change of sign of sigma between two wavenumbers, on ever finer grids."""
        for _ in range(12):
            trials = np.linspace(low, high, 11)
            growing = self.grows(trials)
            at = int(np.diff(growing).argmax())
            low, high = trials[at : at + 2]
        return float(low + high) / 2


def _eigenvalues(matrices: np.ndarray) -> np.ndarray:
    return matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices)
