"""Mutations: how they raise each trait's growth rate, and how they pass births between traits."""

import numpy as np
from scipy import sparse
from scipy.linalg import solve_banded
from scipy.sparse.linalg import splu

from femchemo._agetrait.renewal import Renewal
from femchemo._agetrait.settings import Settings
from femchemo._base.arrays import Floats
from femchemo._base.errors import ComputationError

_NEWTON_ITERATIONS = 200


class Mutation:
    """Arrays have a row for each offspring's trait x, and a column for each parent, x - eps z."""

    def __init__(self, settings: Settings, traits: Floats) -> None:
        z, weights = settings.mutation_nodes()
        moves = (z != 0) & (weights > 0)
        # Faithful births are the last column: mutations by z = 0.
        faithful = 1 - settings.m + settings.m * weights[z == 0].sum()
        self.z = np.append(z[moves], 0.0)
        with np.errstate(divide="ignore"):
            self.log_weights = np.log(np.append(settings.m * weights[moves], faithful))
        self.eps = settings.eps
        self.traits = traits
        self.widths = np.diff(traits)

        # Upwinding: the cell towards the parent. Beyond an end it is infinitely wide, so flat.
        own = np.arange(len(traits))[:, None]
        self.side = own + (self.z <= 0)
        self.reach = np.abs(self.z) / np.pad(self.widths, 1, constant_values=np.inf)[self.side]

        parents = traits[:, None] - self.eps * self.z
        slack = 1e-9 * min(self.eps * settings.kernel_range, self.widths.min())
        self.inside = (parents >= traits[0] - slack) & (parents <= traits[-1] + slack)
        self.inside &= (self.reach > 0) | (self.z == 0)
        # A parent in an adjacent cell is placed without subtracting nearly equal numbers.
        self.adjacent = self.inside & (self.eps * self.reach <= 1)
        cell = np.clip(np.searchsorted(traits, parents) - 1, 0, len(traits) - 2)
        within = np.clip((parents - traits[cell]) / self.widths[cell], 0, 1)
        self.first = np.where(self.adjacent, own, cell)
        self.second = np.where(self.adjacent, own - np.sign(self.z).astype(int), cell + 1)
        self.fraction = np.where(self.adjacent, self.eps * self.reach, within)

    def growth_rate(self, renewal: Renewal, u: Floats, dt: float, rate: Floats) -> Floats:
        """Solve the implicit Hamilton-Jacobi step by Newton's method, starting from `rate`."""
        for _ in range(_NEWTON_ITERATIONS):
            terms = self.log_weights + self._upwind_exponents(np.diff(u) + dt * np.diff(rate))
            largest = terms.max(axis=1)
            shares = np.exp(terms - largest[:, None])
            total = shares.sum(axis=1)
            log_offspring, slope = renewal.log_offspring(rate)
            residual = largest + np.log(total) + log_offspring
            if not np.isfinite(residual).all():
                break
            pull = dt * shares * self.reach / total[:, None]
            left, right = pull[:, self.z > 0].sum(axis=1), pull[:, self.z < 0].sum(axis=1)
            bands = np.array([np.roll(right, 1), slope - left - right, np.roll(left, -1)])
            rate = renewal.feasible(rate, solve_banded((1, 1), bands, -residual))
            if np.abs(residual).max() < 1e-9:
                return rate
        worst = self.traits[np.abs(residual).argmax()]
        raise ComputationError(f"the growth rate under mutation was not found near x = {worst:.5g}")

    def exchange(self, v: Floats) -> tuple[sparse.csc_array, Floats, Floats]:
        """The matrix C that turns births into inflow, when both are divided by exp(v / eps).

        Returns its part off the diagonal, its diagonal, and by how much the diagonal falls short
        of the factor 1 - m + m eta that the growth rate was solved with.
        """
        upwind = self._upwind_exponents(np.diff(v))
        at_parent = v[self.first] + self.fraction * (v[self.second] - v[self.first])
        exponents = np.where(self.adjacent, upwind, (at_parent - v[:, None]) / self.eps)
        amounts = np.exp(np.where(self.inside, self.log_weights + exponents, -np.inf))
        near, far = amounts * (1 - self.fraction), amounts * self.fraction
        diagonal = np.where(self.adjacent, near, 0).sum(axis=1)
        shortfall = np.where(self.adjacent, far, np.exp(self.log_weights + upwind)).sum(axis=1)

        size = len(v)
        entries = np.hstack([np.where(self.adjacent, 0, near), far]).ravel()
        rows = np.repeat(np.arange(size), 2 * len(self.z))
        columns = np.hstack([self.first, self.second]).ravel()
        return sparse.csc_array((entries, (rows, columns)), shape=(size, size)), diagonal, shortfall

    def sharpness(self, u: Floats) -> float:
        """The second difference of u / eps over the largest mutation, where the population is."""
        jump = self.eps * np.abs(self.z).max()
        sides = sum(np.interp(self.traits + shift, self.traits, u) for shift in (-jump, jump))
        inner = (self.traits - jump >= self.traits[0]) & (self.traits + jump <= self.traits[-1])
        present = u >= u.max() - 40 * self.eps
        return float(np.max((2 * u - sides) / self.eps, where=present & inner, initial=0))

    def _upwind_exponents(self, rises: Floats) -> Floats:
        """-z times the slope towards the parent, from the rise of v over each cell."""
        return -np.sign(self.z) * self.reach * np.pad(rises, 1)[self.side]


def solve_inflow(
    between: sparse.csc_array, newborn_births: Floats, diagonal: Floats, source: Floats
) -> Floats:
    """Solve (diagonal - between newborn_births) inflow = source. NaN if that is singular."""
    matrix = between.copy()
    matrix.data *= -np.repeat(newborn_births, np.diff(matrix.indptr))
    matrix.setdiag(matrix.diagonal() + diagonal)
    try:
        # Without pivoting, an M-matrix keeps the sign and the accuracy of the tiniest entries.
        return splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0).solve(source)
    except RuntimeError:
        return np.full(len(source), np.nan)
