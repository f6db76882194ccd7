"""Linear stability analysis of a uniform equilibrium: the dispersion relation."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from femchemo._analysis.equilibrium import Kinetics
from femchemo._analysis.linear_waves import FourierSymbol
from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError
from femchemo._operators.nodal_formulas import BoundFormulas

# An eigenvalue below this times the matrix's largest entry is round-off.
_ROUND_OFF = 1e-12
_DECADES_BEYOND, _SAMPLES_PER_DECADE = 5, 12
_DIRECTIONS = 8
_BALL_SAMPLES = np.arange(0.5, 40, 0.5)  # values of k * radius


@dataclass(frozen=True)
class FastestMode:
    """The mode that grows fastest. Its `wavenumber` is infinite if the rate keeps rising with k."""

    rate: float
    wavenumber: float
    frequency: float
    unstable: bool


class Dispersion:
    """The growth rate sigma(k) = max Re eig A(k), where A is the Fourier symbol.

    The maximum also runs over the directions of the wave vector and the parities of the mode.
    """

    def __init__(self, formulas: BoundFormulas, kinetics: Kinetics, state: Floats) -> None:
        self._symbol = symbol = FourierSymbol(formulas, state)
        self._algebraic = np.array([not equation.evolves for equation in formulas.equations])
        self._jacobian = kinetics.jacobian(state)
        self._stoichiometric_basis = kinetics.stoichiometric_basis
        if not all(np.isfinite(part).all() for part in (*symbol.matrices.values(), self._jacobian)):
            raise InputError(
                "The model has no derivative at its uniform equilibrium, where a signal is not "
                "positive or a formula is singular. Add a positive floor to it."
            )
        self._balance(state)
        self.scan = self._wavenumbers()
        self._directions = _directions(symbol.axes)
        trials = symbol.at(self.scan[:: len(self.scan) // 4], self._directions).real
        trials = trials[:, : len(self._directions)]
        spread = np.ptp(trials, axis=1).max(axis=(1, 2))
        self.anisotropic = bool((spread > _ROUND_OFF * np.abs(trials).max(axis=(1, 2, 3))).any())
        if not (self.anisotropic or symbol.magnitudes(1).any()):
            self._directions = self._directions[:1]
        self.fastest = self._fastest()

    def rates(self, wavenumbers: Floats) -> Floats:
        return self._leading_eigenvalues(wavenumbers)[0].real

    def grows(self, wavenumbers: Floats) -> np.ndarray:
        leading, round_off = self._leading_eigenvalues(wavenumbers)
        return leading.real > round_off

    def uniform_rate(self) -> float:
        """The growth rate of uniform perturbations that keep the invariants; 0 if none grows."""
        jacobian = self._schur_complement(self._jacobian)
        basis = np.eye(len(jacobian)) if self._algebraic.any() else self._stoichiometric_basis
        rate = np.linalg.eigvals(basis.T @ jacobian @ basis).real.max(initial=0)
        return float(rate) if rate > 1e3 * _ROUND_OFF * np.abs(self._jacobian).max() else 0.0

    def bands(self) -> list[tuple[float, float]]:
        """The intervals of wavenumbers that grow."""
        fastest = self.fastest.wavenumber
        scan = np.union1d(self.scan, [fastest] if 0 < fastest < math.inf else [])
        growing = self.grows(scan)
        edges = [self._band_edge(*scan[at : at + 2]) for at in np.flatnonzero(np.diff(growing))]
        edges = [0.0] * int(growing[0]) + edges + [math.inf] * int(growing[-1])
        return list(zip(edges[::2], edges[1::2], strict=True))

    def _balance(self, state: Floats) -> None:
        """Balance the symbol as S^-1 A S, with S = diag(|state|), if that shrinks its entries."""
        scales, symbol = np.abs(state), self._symbol
        if scales.any():
            scales[scales == 0] = scales[scales > 0].min()
            ratios = scales / scales[:, None]
            parts = symbol.magnitudes(0), symbol.magnitudes(2)
            gains = [(part * ratios).max() / (part.max() or 1) for part in parts]
            if math.prod(filter(None, gains)) < 1:
                symbol.matrices = {ops: part * ratios for ops, part in symbol.matrices.items()}

    def _schur_complement(self, matrices: np.ndarray) -> np.ndarray:
        """Eliminate the algebraic fields a from the evolving ones e: A_ee - A_ea A_aa^+ A_ae."""
        algebraic, evolving = self._algebraic, ~self._algebraic
        if not algebraic.any():
            return matrices
        rows_e, rows_a = matrices[..., evolving, :], matrices[..., algebraic, :]
        response = np.linalg.pinv(rows_a[..., algebraic]) @ rows_a[..., evolving]
        return rows_e[..., evolving] - rows_e[..., algebraic] @ response

    def _leading_eigenvalues(self, wavenumbers: Floats) -> tuple[np.ndarray, Floats]:
        """The eigenvalue with the largest real part, and the size of its round-off."""
        if self._algebraic.any():  # at k = 0, A_aa is singular for a field without decay
            wavenumbers = np.maximum(wavenumbers, self.scan[0])
        matrices = self._schur_complement(self._symbol.at(wavenumbers, self._directions))
        eigenvalues = np.linalg.eigvals(matrices).reshape(len(matrices), -1)
        leading = eigenvalues[np.arange(len(matrices)), eigenvalues.real.argmax(axis=1)]
        return leading, _ROUND_OFF * np.abs(matrices).max(axis=(1, 2, 3))

    def _wavenumbers(self) -> Floats:
        """A logarithmic grid that extends far to both sides of k² = reaction rate / diffusivity."""
        symbol = self._symbol
        reaction, diffusion = (m[m > 1e-9 * m.max()] for m in map(symbol.magnitudes, (0, 2)))
        reaction, diffusion = (part if part.size else np.ones(1) for part in (reaction, diffusion))
        low = math.log10(reaction.min() / diffusion.max()) - _DECADES_BEYOND
        high = math.log10(reaction.max() / diffusion.min()) + _DECADES_BEYOND
        scan = np.logspace(low / 2, high / 2, round((high - low) * _SAMPLES_PER_DECADE / 2))
        # The symbol of a local average oscillates in k * radius, so it needs a uniform grid too.
        radii = {k.radius for ops in symbol.matrices for kind, k in ops if kind == "convolve"}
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


def _directions(axes: int) -> Floats:
    """Unit vectors, the first along x, and none opposite to another."""
    l1_radius = _DIRECTIONS if axes == 2 else _DIRECTIONS // 2
    grid = np.array(list(itertools.product(range(l1_radius, -l1_radius - 1, -1), repeat=axes)))
    grid = grid[: len(grid) // 2]
    grid = grid[np.abs(grid).sum(axis=1) == l1_radius]
    return grid / np.linalg.norm(grid, axis=1, keepdims=True)
