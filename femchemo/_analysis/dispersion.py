"""The growth of small waves on a uniform equilibrium, from a model's description."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from femchemo._analysis.equilibrium import Kinetics
from femchemo._analysis.linear_waves import LinearWaves
from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError
from femchemo._operators.nodal_formulas import BoundFormulas

# Relative to the matrix: an eigenvalue below this is round-off.
_ROUND_OFF = 1e-12
_DECADES_BEYOND, _SAMPLES_PER_DECADE = 5, 12
_DIRECTIONS = 8
_SWINGS = np.arange(0.5, 40, 0.5)


@dataclass(frozen=True)
class Fastest:
    """`wavenumber` is infinite if the rate rises without end as the waves get shorter."""

    rate: float
    wavenumber: float
    frequency: float
    unstable: bool


class Dispersion:
    """Where waves grow differently by direction or by parity, the fastest of them counts."""

    def __init__(self, formulas: BoundFormulas, kinetics: Kinetics, state: Floats) -> None:
        self._waves = waves = LinearWaves(formulas, state)
        self._solved = np.array([not equation.evolves for equation in formulas.equations])
        self._jacobian, self._free = kinetics.jacobian(state), kinetics.free
        if not all(np.isfinite(part).all() for part in (*waves.matrices.values(), self._jacobian)):
            raise InputError(
                "The model has no derivative at its uniform equilibrium, where a signal is not "
                "positive or a formula is singular. Add a positive floor to it."
            )
        self._balance(state)
        self.scan = self._wavenumbers()
        self._directions = _directions(waves.axes)
        trials = waves.at(self.scan[:: len(self.scan) // 4], self._directions).real
        trials = trials[:, : len(self._directions)]
        spread = np.ptp(trials, axis=1).max(axis=(1, 2))
        self.anisotropic = bool((spread > _ROUND_OFF * np.abs(trials).max(axis=(1, 2, 3))).any())
        if not (self.anisotropic or waves.sizes(1).any()):
            self._directions = self._directions[:1]
        self.fastest = self._fastest()

    def rates(self, wavenumbers: Floats) -> Floats:
        return self._leading(wavenumbers)[0].real

    def grows(self, wavenumbers: Floats) -> np.ndarray:
        leading, noise = self._leading(wavenumbers)
        return leading.real > noise

    def uniform_rate(self) -> float:
        """That of a uniform change which keeps the conserved masses; 0 if it does not grow."""
        free = self._free if not self._solved.any() else np.eye(int((~self._solved).sum()))
        rate = np.linalg.eigvals(free.T @ self._evolving(self._jacobian) @ free).real.max(initial=0)
        return float(rate) if rate > 1e3 * _ROUND_OFF * np.abs(self._jacobian).max() else 0.0

    def bands(self) -> list[tuple[float, float]]:
        """The intervals of wavenumbers that grow."""
        fastest = self.fastest.wavenumber
        scan = np.union1d(self.scan, [fastest] if 0 < fastest < math.inf else [])
        growing = self.grows(scan)
        edges = [self._edge(*scan[at : at + 2]) for at in np.flatnonzero(np.diff(growing))]
        edges = [0.0] * int(growing[0]) + edges + [math.inf] * int(growing[-1])
        return list(zip(edges[::2], edges[1::2], strict=True))

    def _balance(self, state: Floats) -> None:
        """Measure each field against its own size, if their units make the entries lopsided."""
        sizes, waves = np.abs(state), self._waves
        if sizes.any():
            sizes[sizes == 0] = sizes[sizes > 0].min()
            ratios = sizes / sizes[:, None]
            parts = waves.sizes(0), waves.sizes(2)
            gains = [(part * ratios).max() / (part.max() or 1) for part in parts]
            if math.prod(filter(None, gains)) < 1:
                waves.matrices = {
                    actions: part * ratios for actions, part in waves.matrices.items()
                }

    def _evolving(self, matrices: np.ndarray) -> np.ndarray:
        """With the fields that have no time derivative eliminated."""
        solved, kept = self._solved, ~self._solved
        if not solved.any():
            return matrices
        rows, answers = matrices[..., kept, :], matrices[..., solved, :]
        response = np.linalg.pinv(answers[..., solved]) @ answers[..., kept]
        return rows[..., kept] - rows[..., solved] @ response

    def _leading(self, wavenumbers: Floats) -> tuple[np.ndarray, Floats]:
        """The eigenvalue with the largest real part, and the size of its round-off."""
        if self._solved.any():  # at 0 itself, a field without decay would not respond
            wavenumbers = np.maximum(wavenumbers, self.scan[0])
        matrices = self._evolving(self._waves.at(wavenumbers, self._directions))
        eigenvalues = np.linalg.eigvals(matrices).reshape(len(matrices), -1)
        leading = eigenvalues[np.arange(len(matrices)), eigenvalues.real.argmax(axis=1)]
        return leading, _ROUND_OFF * np.abs(matrices).max(axis=(1, 2, 3))

    def _wavenumbers(self) -> Floats:
        """From far below to far above those at which transport rivals the reactions."""
        waves = self._waves
        reacting, moving = (m[m > 1e-9 * m.max()] for m in (waves.sizes(0), waves.sizes(2)))
        reacting, moving = (part if part.size else np.ones(1) for part in (reacting, moving))
        low = math.log10(reacting.min() / moving.max()) - _DECADES_BEYOND
        high = math.log10(reacting.max() / moving.min()) + _DECADES_BEYOND
        scan = np.logspace(low / 2, high / 2, round((high - low) * _SAMPLES_PER_DECADE / 2))
        # An average's effect swings with k times its radius, which logarithmic steps would miss.
        radii = {size for actions in waves.matrices for kind, size in actions if kind == "average"}
        return np.unique(np.concatenate([scan, *(_SWINGS / radius for radius in radii)]))

    def _fastest(self) -> Fastest:
        leading, noise = self._leading(self.scan)
        rates = leading.real - noise
        # Every crest is followed up: a narrow band may rise above zero between two samples.
        crests = np.flatnonzero((rates[1:-1] > rates[:-2]) & (rates[1:-1] >= rates[2:])) + 1
        crests = crests[np.argsort(-rates[crests])[:3]]
        candidates = np.array([self.scan[0], self.scan[-1], *map(self._climb, crests.tolist())])
        leading, noise = self._leading(candidates)
        best = int((leading.real - noise).argmax())
        if leading[best].real - leading[0].real <= noise[0]:
            best = 0
        unstable, wavenumber = bool(leading[best].real > noise[best]), candidates[best]
        if best == 0:
            wavenumber, leading[0] = 0.0, self._leading(np.zeros(1))[0][0]
        elif leading[1].real >= leading[best].real - noise[1] and leading[1].real > noise[1]:
            wavenumber = math.inf
        rate = float(leading[best].real) if abs(leading[best].real) > noise[best] else 0.0
        return Fastest(rate, float(wavenumber), abs(float(leading[best].imag)), unstable)

    def _climb(self, place: int) -> float:
        around = self.scan[place - 1 : place + 2]
        for _ in range(9):
            trials = np.linspace(around[0], around[-1], 11)
            best = min(max(int(self.rates(trials).argmax()), 1), 9)
            around = trials[best - 1 : best + 2]
        return float(around[1])

    def _edge(self, low: float, high: float) -> float:
        for _ in range(12):
            trials = np.linspace(low, high, 11)
            growing = self.grows(trials)
            at = int(np.diff(growing).argmax())
            low, high = trials[at : at + 2]
        return float(low + high) / 2


def _directions(axes: int) -> Floats:
    """Unit vectors, the first along x, and none opposite to another."""
    reach = _DIRECTIONS if axes == 2 else _DIRECTIONS // 2
    grid = np.array(list(itertools.product(range(reach, -reach - 1, -1), repeat=axes)))
    grid = grid[: len(grid) // 2]
    grid = grid[np.abs(grid).sum(axis=1) == reach]
    return grid / np.linalg.norm(grid, axis=1, keepdims=True)
