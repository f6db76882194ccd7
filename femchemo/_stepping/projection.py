"""The stage that keeps fields non-negative and conserved groups at their mass."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats, Ints
from femchemo._operators.laplacian import Laplacian
from femchemo._operators.system import System
from femchemo._stepping.kkt import mass_multiplier, project_h1
from femchemo._stepping.schemes.kernels import HIGH, LOW, clip

# A relative drift of mass that is left alone: the round-off of measuring it.
_MASS_SLACK = 4e-15
BELOW_ZERO = (
    'Let its reactions vanish at zero or, if it may be negative, set its projection = "none".'
)


@dataclass
class Correction:
    """What the projections did in one step."""

    smallest: float  # predicted value of a projected field
    moved: dict[int, float]  # mass, by row, where more than round-off was negative
    places: dict[int, int]  # by row, the most negative unknown
    iterations: int = 0
    leak: float = 0.0  # the share of a group's mass that the equations themselves lost


class Projections:
    """Negative values within `negligible` of a field's largest are only raised to zero.

    Projecting them would spread noise over the whole domain, where an infection grows from it.
    """

    def __init__(self, system: System, fields: Floats, enabled: bool, negligible: float) -> None:
        self.system, self.negligible = system, negligible
        self.unknowns = system.unknowns
        self.kinds = [f.projection if enabled else "none" for f in system.model.fields.values()]
        self.rows = [row for row, kind in enumerate(self.kinds) if kind != "none"]
        self.aim_at(fields)
        self._islands = list(pairwise(self.unknowns.starts.tolist()))
        self._norms: dict[int, sparse.csr_array] = {}

    def aim_at(self, fields: Floats) -> None:
        """Keep the masses that these fields have."""
        self.targets = [self._masses(fields, group) for group in self.system.groups]

    def checkpoint(self) -> dict[str, Any]:
        return {"targets": self.targets}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        self.targets = list(checkpoint.get("targets", self.targets))

    def apply(self, new: Floats, step_statistics: Floats) -> Correction:
        lows, highs = step_statistics[:, LOW].tolist(), step_statistics[:, HIGH].tolist()
        done = Correction(min(lows[row] for row in self.rows or range(len(lows))), {}, {})
        added: dict[int, Floats] = {}
        for row in self.rows:
            if lows[row] >= 0:
                continue
            if -lows[row] <= self.negligible * highs[row]:
                np.maximum(new[row], 0, out=new[row])
                continue
            done.places[row] = int(new[row].argmin())
            if self.kinds[row] == "h1":
                self._smooth(row, new[row], done)
            else:
                mass = self.unknowns.mass
                added[row] = np.array([clip(new[row], mass, *ends) for ends in self._islands])
                done.moved[row] = float(added[row].sum())
        for group, target in zip(self.system.groups, self.targets, strict=True):
            if self.kinds[group[0]] != "none":
                gained = sum(added[row] for row in added if row in group)
                self._conserve(new, group, target, gained + np.zeros(len(target)), done)
        return done

    def drift(self, fields: Floats) -> float:
        """The largest relative change in the mass of a conserved group on an island."""
        pairs = zip(self.system.groups, self.targets, strict=True)
        return max(
            float(np.max(np.abs(self._masses(fields, group) - target) / (np.abs(target) + 1e-300)))
            for group, target in pairs
        )

    def _masses(self, fields: Floats, group: Ints) -> Floats:
        return self.unknowns.integrals(fields, group).sum(axis=0)

    def _conserve(
        self, new: Floats, group: Ints, target: Floats, gained: Floats, done: Correction
    ) -> None:
        """The shift xi takes back what clipping added, and nothing else.

        What remains is round-off of either sign. A factor removes it, since that leaves zeros.
        """
        masses = self._masses(new, group)
        done.leak += float((target - masses + gained).sum() / (target.sum() + 1e-300))
        for island in np.flatnonzero(np.abs(masses - target) > _MASS_SLACK * target):
            span, mass = slice(*self._islands[island]), masses[island]
            parts = [new[row, span] for row in group]
            if gained[island] > 1e-14 * target[island]:
                shift, iterations = mass_multiplier(parts, self.unknowns.mass[span], target[island])
                done.iterations += iterations
                for values in parts:
                    values -= shift
                    np.maximum(values, 0, out=values)
                mass = self._masses(new, group)[island]
            for values in parts:
                values *= target[island] / mass if mass else 1.0

    def _smooth(self, row: int, values: Floats, done: Correction) -> None:
        fixed = self.system.boundaries[row].fixed
        if row not in self._norms:
            self._norms[row] = Laplacian(self.unknowns, self._unit_weights, fixed).system(1.0)
        nearest, iterations = project_h1(self._norms[row], values, self.system.mesh.dimension)
        done.moved[row] = float(np.sum(self.unknowns.mass * np.abs(nearest - values)))
        done.iterations += iterations
        values[:] = nearest

    @cached_property
    def _unit_weights(self) -> sparse.csr_array:
        return self.unknowns.weights()
