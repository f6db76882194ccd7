"""Applies the KKT projections after each prediction, and records what they did."""

from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats, Ints
from femchemo._operators.linear.laplacian import mass_plus_stiffness
from femchemo._operators.system import System
from femchemo._stepping.kkt import project_h1, project_l2
from femchemo._stepping.schemes.state import HIGH, LOW

# A relative drift of mass that is left alone, since it is the round-off of measuring the mass.
_MASS_ROUND_OFF = 4e-15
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
    leak: float = 0.0  # the fraction of a group's mass that the equations themselves lost


class Projections:
    """Negative values within `negligible` times a field's largest are only raised to zero.

    Projecting them would spread noise over the whole domain, where an infection grows from it.
    `targets` holds the mass of each conserved group on each island.
    """

    STORED: ClassVar = {"targets": "targets"}

    def __init__(self, system: System, fields: Floats, enabled: bool, negligible: float) -> None:
        self.system, self.negligible = system, negligible
        self.unknowns = system.unknowns
        self.kinds = [f.projection if enabled else "none" for f in system.model.fields.values()]
        self.rows = [row for row, kind in enumerate(self.kinds) if kind != "none"]
        self.set_targets(fields)
        self._islands = [slice(*ends) for ends in pairwise(self.unknowns.starts.tolist())]
        self._h1_matrices: dict[int, sparse.csr_array] = {}

    def set_targets(self, fields: Floats) -> None:
        """Conserve the masses that these fields have."""
        self.targets = np.array([self._masses(fields, group) for group in self.system.groups])

    def apply(self, new: Floats, step_statistics: Floats) -> Correction:
        lows, highs = step_statistics[:, LOW].tolist(), step_statistics[:, HIGH].tolist()
        done = Correction(min(lows[row] for row in self.rows or range(len(lows))), {}, {})
        added: dict[int, Floats] = {}
        for row in (row for row in self.rows if lows[row] < 0):
            if -lows[row] > self.negligible * highs[row]:
                done.places[row] = int(new[row].argmin())
                if self.kinds[row] == "h1":
                    self._project_signal(row, new[row], done)
                else:
                    added[row] = -self.unknowns.integrals(np.minimum(new[row : row + 1], 0))[0]
                    done.moved[row] = float(added[row].sum())
            # Without a mass constraint, this is the L2 projection (3.3).
            np.maximum(new[row], 0, out=new[row])
        for group, target in zip(self.system.groups, self.targets, strict=True):
            if self.kinds[group[0]] != "none":
                gained = sum((added[row] for row in added if row in group), np.zeros(len(target)))
                self._conserve(new, group, target, gained, done)
        return done

    def drift(self, fields: Floats) -> float:
        """The largest relative change in the mass of a conserved group on an island."""
        masses = np.array([self._masses(fields, group) for group in self.system.groups])
        return float(np.max(np.abs(masses - self.targets) / (np.abs(self.targets) + 1e-300)))

    def _masses(self, fields: Floats, group: Ints) -> Floats:
        return self.unknowns.integrals(fields, group).sum(axis=0)

    def _conserve(
        self, new: Floats, group: Ints, target: Floats, gained: Floats, done: Correction
    ) -> None:
        """The multiplier xi takes back the mass that the negative values have `gained`.

        What remains is round-off of either sign. A factor removes that, since it leaves zeros
        alone.
        """
        masses = self._masses(new, group)
        done.leak += float((target - masses + gained).sum() / (target.sum() + 1e-300))
        for island in np.flatnonzero(np.abs(masses - target) > _MASS_ROUND_OFF * target):
            span, mass = self._islands[island], masses[island]
            fields = [new[row, span] for row in group]
            if gained[island] > 1e-14 * target[island]:
                done.iterations += project_l2(fields, self.unknowns.mass[span], target[island])
                mass = self._masses(new, group)[island]
            for values in fields:
                values *= target[island] / mass if mass else 1.0

    def _project_signal(self, row: int, values: Floats, done: Correction) -> None:
        unknowns, fixed = self.unknowns, self.system.boundaries[row].fixed
        if row not in self._h1_matrices:
            self._h1_matrices[row] = mass_plus_stiffness(unknowns.mass, unknowns.weights(), fixed)
        nearest, iterations = project_h1(self._h1_matrices[row], values, self.system.mesh.dimension)
        done.moved[row] = float(np.sum(unknowns.mass * np.abs(nearest - values)))
        done.iterations += iterations
        values[:] = nearest
