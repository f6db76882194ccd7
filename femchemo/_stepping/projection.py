"""Applies the KKT projections after each prediction, and records what they did."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import ClassVar

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats, Ints
from femchemo._operators.form.fluxes import flux_sums
from femchemo._operators.initial_values import without_stated_sign
from femchemo._operators.linear.laplacian import mass_plus_stiffness
from femchemo._operators.nodal_formulas import ROUND_OFF
from femchemo._stepping.kkt import project_h1, project_l2
from femchemo._stepping.schemes.state import HIGH, LOW, State

# A relative drift of mass that is left alone, since it is the round-off of measuring the mass.
_MASS_ROUND_OFF = 4e-15
# A field's own equation has taken it below zero if it explains this fraction of a negative value.
_EXPLAINED = 0.1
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
    signed: list[int] = field(default_factory=list)  # rows that their equations have made negative


class Projections:
    """Negative values within a negligible fraction of a field's largest are only raised to zero.

    Projecting them would spread noise over the whole domain, where an infection grows from it.
    `targets` holds the mass of each conserved group on each island. A group that migrates has all
    of it in the first place.
    """

    STORED: ClassVar = {"targets": "targets"}

    def __init__(self, state: State) -> None:
        self.state, self.system, self.unknowns = state, state.system, state.system.unknowns
        self._negligible = 0.1 * state.time.tolerance if state.adaptive else ROUND_OFF
        self._kinds = [each.projection for each in self.system.model.fields.values()]
        self._may_turn = without_stated_sign(self.system.model)
        self._islands = [slice(*ends) for ends in pairwise(self.unknowns.starts.tolist())]
        self._migrating = {g[0] for g in self.system.groups if self.system.migrates(g)}
        self.set_targets(state.fields)
        self._h1_matrices: dict[int, sparse.csr_array] = {}

    def set_targets(self, fields: Floats) -> None:
        """Conserve the masses that these fields have."""
        self.targets = np.array([self._masses(fields, group) for group in self.system.groups])

    def apply(self, t: float, step: float) -> Correction:
        """Project the state's prediction `new`, which this step has made for the time t."""
        new, projected = self.state.new, self.state.projected
        lows, highs = self.state.step_statistics[:, [LOW, HIGH]].T.tolist()
        rows = [row for row in range(len(new)) if projected[row]]
        done = Correction(min(lows[row] for row in rows or range(len(lows))), {}, {})
        added: dict[int, Floats] = {}
        for row in (row for row in rows if lows[row] < 0):
            if -lows[row] > self._negligible * highs[row]:
                done.places[row] = int(new[row].argmin())
                if self._may_turn[row] and self._is_driven_below_zero(row, t, step):
                    done.signed.append(row)
                    continue
                if self._kinds[row] == "h1":
                    self._project_signal(row, new[row], done)
                else:
                    added[row] = -self.unknowns.integrals(np.minimum(new[row : row + 1], 0))[0]
                    done.moved[row] = float(added[row].sum())
            # Without a mass constraint, this is the L2 projection (3.3).
            np.maximum(new[row], 0, out=new[row])
        for group, target in zip(self.system.groups, self.targets, strict=True):
            # The mass of a group with a signed field is kept by the conservative fluxes alone.
            if all(projected[row] and row not in done.signed for row in group.tolist()):
                gained = sum((added[row] for row in added if row in group), np.zeros(len(target)))
                self._conserve(new, group, target, gained, done)
        return done

    def drift(self, fields: Floats) -> float:
        """The largest relative change in the mass of a conserved group on an island."""
        masses = np.array([self._masses(fields, group) for group in self.system.groups])
        # The mass of signed fields may cancel to nothing, so theirs is measured against |u|.
        totals = masses
        if any(self.state.signed):
            totals = np.array([self._masses(np.abs(fields), group) for group in self.system.groups])
        return float(np.max(np.abs(masses - self.targets) / (totals + 1e-300)))

    def _is_driven_below_zero(self, row: int, t: float, step: float) -> bool:
        """Whether the rate is negative at u = 0, where diffusion and drift take nothing away."""
        system, new, rate = self.system, self.state.new, self.system.reactions[row]
        if (transport := system.equations[row].transport).crosses:
            axes, u = system.mesh.points.shape[1], system.fields[row]
            flux = flux_sums(replace(transport, drifts=[]), system.graph, axes, u)[0]
            rate += flux * system.formulas.inverse_mass
        rate = system.boundaries[row].imposed(system.boundaries[row].value / step, rate)
        clipped = np.where(np.array(self.state.projected)[:, None], np.maximum(new, 0), new)
        worst = new[row].argmin(keepdims=True)
        (at_zero,) = system.at(t, clipped).at_nodes([rate], self.unknowns.nodes[worst])
        return bool(step * at_zero < _EXPLAINED * new[row, worst])

    def _masses(self, fields: Floats, group: Ints) -> Floats:
        return self._pooled(self.unknowns.integrals(fields, group).sum(axis=0), group)

    def _pooled(self, by_island: Floats, group: Ints) -> Floats:
        if group[0] in self._migrating:
            return np.pad([by_island.sum()], (0, len(by_island) - 1))
        return by_island

    def _conserve(
        self, new: Floats, group: Ints, target: Floats, gained: Floats, done: Correction
    ) -> None:
        """The multiplier xi takes back the mass that the negative values have `gained`.

        What remains is round-off of either sign. A factor removes that, since it leaves zeros
        alone.
        """
        masses, gained = self._masses(new, group), self._pooled(gained, group)
        islands = [slice(None)] if group[0] in self._migrating else self._islands
        done.leak += float((target - masses + gained).sum() / (target.sum() + 1e-300))
        for island in np.flatnonzero(np.abs(masses - target) > _MASS_ROUND_OFF * target):
            span, mass = islands[island], masses[island]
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
