"""The fastest rate in a system, by power iteration on differences of its right side."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.system import System

# Accepted steps for which an estimate serves; a rejected one ends it sooner.
_LIFE = 50
_FIRST_ROUNDS, _ROUNDS = 8, 3
# The iteration approaches the radius from below, and the state moves on.
_MARGIN = 1.08
# For decay and drift, beside the proven bound of the diffusion.
_DIFFUSION_MARGIN = 1.02
_NUDGE = 1e-7
# Stirred into the direction each time, so that a place which has turned stiff can take over.
_STIR = 3e-2


class SpectralRadius:
    def __init__(self, system: System) -> None:
        self._system = system
        self._direction: Any = None
        self.age, self.value = _LIFE, self._diffusion_bound()

    def expire(self) -> None:
        self.age = _LIFE

    def at(
        self, fields: Floats, rates: Floats, rate_of: Callable[[Floats], Floats], workspace: Floats
    ) -> float:
        """`rates` are those of `fields`; `workspace` is written over."""
        if self.age >= _LIFE:
            self.age, self.value = 0, self._diffusion_bound()
            with suppress(Breakdown):
                self.value = max(
                    self.value, _MARGIN * self._iterate(fields, rates, rate_of, workspace)
                )
        return self.value

    def checkpoint(self) -> dict[str, Any]:
        known = {} if self._direction is None else {"direction": self._direction}
        return known | {"radius": self.value, "radius_age": self.age}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        self.value, self.age = float(checkpoint["radius"]), int(checkpoint["radius_age"])
        self._direction = checkpoint.get("direction")

    def _diffusion_bound(self) -> float:
        steady = set(self._system.laplacians) - {
            each.laplacian for each in self._system.sides.varying
        }
        return _DIFFUSION_MARGIN * max((each.bound for each in steady if each), default=0) + 1e-300

    def _iterate(
        self, fields: Floats, rates: Floats, rate_of: Callable[[Floats], Floats], workspace: Floats
    ) -> float:
        """Each field is measured against its own size."""
        sizes = np.maximum(fields.max(axis=1), -fields.min(axis=1))[:, None]
        sizes[sizes == 0] = sizes.max() or 1.0
        stir = np.random.default_rng(0).random(fields.shape, np.float32) - np.float32(0.5)
        first = self._direction is None
        direction = stir if first else self._direction + np.float32(_STIR) * stir
        gain = 0.0
        for _ in range(_FIRST_ROUNDS if first else _ROUNDS):
            direction /= max(direction.max(), -direction.min())
            np.multiply(direction, _NUDGE * sizes, out=workspace)
            workspace += fields
            np.subtract(rate_of(workspace)[: len(fields)], rates[: len(fields)], out=workspace)
            workspace /= _NUDGE * sizes
            before = float(np.einsum("ij,ij->", direction, direction, dtype=np.float64))
            gain = math.sqrt(np.einsum("ij,ij->", workspace, workspace) / before)
            if not 0 < gain < math.inf:
                return 0.0
            np.divide(
                workspace,
                max(workspace.max(), -workspace.min()),
                out=direction,
                casting="same_kind",
            )
        self._direction = direction
        return gain
