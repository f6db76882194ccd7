"""The spectral radius of the Jacobian, by power iteration on its exact product with a vector."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import ClassVar

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.trees import Node
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.form.linearisation import Linearisation
from femchemo._operators.system import System

# An estimate serves for this many accepted steps, or until one is rejected.
_MAX_AGE = 50
_FIRST_ITERATIONS, _ITERATIONS = 8, 3
# The iteration approaches the radius from below, and the state moves on.
_SAFETY = 1.08
# For decay and drift, on top of the proven bound of the diffusion.
_DIFFUSION_SAFETY = 1.02
# Added to the eigenvector for each estimate, so that a place which has turned stiff can take over.
_RESTART_NOISE = 3e-2


class SpectralRadius:
    """Of the whole right side. Each estimate starts from the eigenvector of the last."""

    STORED: ClassVar = {"radius": "value", "radius_age": "age"}
    STORED_BY_UNKNOWN: ClassVar = {"direction": "eigenvector"}

    def __init__(self, system: System) -> None:
        self._system, self._iteration = system, PowerIteration(system, system.rate_trees)
        self.eigenvector = np.empty((0, 0))
        self.age, self.value = _MAX_AGE, 0.0

    def expire(self) -> None:
        self.age = _MAX_AGE

    def at(self, t: float, fields: Floats) -> float:
        if self.age >= _MAX_AGE:
            steady = (each for each in self._system.laplacians if each and not each.factor_trees)
            bound = max((each.bound for each in steady), default=0)
            self.age, self.value = 0, _DIFFUSION_SAFETY * bound + 1e-300
            known = bool(self.eigenvector.size)
            vector = random_vector(fields)
            if known:
                vector *= _RESTART_NOISE
                vector += self.eigenvector
            iterations = _ITERATIONS if known else _FIRST_ITERATIONS
            if gains := self._iteration.gains(t, fields, vector, iterations):
                self.value, self.eigenvector = max(self.value, _SAFETY * gains[-1]), vector
        return self.value


class PowerIteration:
    """With the Jacobian of some trees. Solved fields follow the others, and so are eliminated."""

    def __init__(self, system: System, trees: Sequence[Node]) -> None:
        self._system = system
        self._jacobian = Linearisation(system.formulas, trees, system.evolving)

    def gains(self, t: float, fields: Floats, x: Floats, count: int) -> list[float]:
        """The ratios |J x| / |x| of so many iterations on x, or none if they break down.

        Each field is measured against its own size, so that units do not matter. One that is zero
        has next to none, so that it disturbs no other before it is disturbed itself.
        """
        system, t = self._system, self._system.seen(t)
        sizes = np.maximum(fields.max(axis=1), -fields.min(axis=1))[:, None]
        sizes[sizes == 0] = 1e-100
        change, product, gains = system.zeros(), system.zeros(), []
        x /= max(x.max(), -x.min())
        with suppress(Breakdown):
            for _ in range(count):
                np.multiply(x, sizes, out=change)
                if system.algebraic:
                    system.algebraic.respond(t, fields, change)
                self._jacobian.apply(t, fields, change, product)
                product /= sizes
                squared = np.einsum("ij,ij", product, product) / np.einsum("ij,ij", x, x)
                gains.append(math.sqrt(squared))
                if not 0 < gains[-1] < math.inf:
                    return []
                np.divide(product, max(product.max(), -product.min()), out=x)
            return gains
        return []


def random_vector(fields: Floats) -> Floats:
    return np.random.default_rng(0).random(fields.shape) - 0.5
