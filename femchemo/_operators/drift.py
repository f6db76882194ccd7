"""The taxis part of the edge flux, for all the fields that follow one signal."""

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._operators.laplacian import Laplacian

# While V varies less than this, exp(V/2) about its middle is far from overflow.
_WIDEST_POTENTIAL = 100.0


class Drift:
    """V is `strength` times the signal or, if `singular`, times its logarithm."""

    def __init__(self, singular: bool, strength: float | Floats, size: int) -> None:
        self.singular = singular
        self.strength = strength
        self.followers: dict[int, Laplacian] = {}
        self._g, self._spare = np.empty(size), np.empty(size)

    def add(self, signal: Floats, fields: Floats, out: Floats) -> None:
        g = self._half_exponential(signal)
        if g is not None:
            for row, laplacian in self.followers.items():
                laplacian.add_drift(np.divide(fields[row], g, out=self._spare), g, out[row])
            return
        strength = self._spare
        strength[:] = self.strength
        level = np.log(signal, out=self._g) if self.singular else signal
        for row, laplacian in self.followers.items():
            laplacian.add_steep_drift(fields[row], level, strength, out[row])

    def potential(self, signal: Floats, at: int) -> Floats:
        """V, with the strength that holds at one unknown."""
        strength = self.strength if isinstance(self.strength, float) else self.strength[at]
        return strength * (np.log(signal) if self.singular else signal)

    def _half_exponential(self, signal: Floats) -> Floats | None:
        """exp(V/2) up to a factor, where that is safe."""
        if not isinstance(self.strength, float):
            return None
        if self.singular and self.strength == 2:
            return signal
        level = np.log(signal, out=self._g) if self.singular else signal
        low, high = level.min(), level.max()
        if not abs(self.strength) * (high - low) < _WIDEST_POTENTIAL:
            return None
        g = np.subtract(level, (low + high) / 2, out=self._g)
        g *= self.strength / 2
        return np.exp(g, out=g)
