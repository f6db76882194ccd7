"""One step of the asymptotic-preserving scheme of Almeida, Perthame and Ruan, or the direct one."""

import math
from typing import NamedTuple

import numpy as np

from femchemo._agetrait.grid import Grid
from femchemo._agetrait.mutation import Mutation, solve_inflow
from femchemo._agetrait.renewal import Renewal
from femchemo._agetrait.settings import Settings
from femchemo._agetrait.sweeps import sweep_up
from femchemo._base.arrays import Floats
from femchemo._base.errors import ComputationError, InputError

_SECANT_ITERATIONS = 200
# A Gaussian whose deviation is a fifth of the largest mutation. Beyond it, the growth rates
# change so fast in the first steps that q and u no longer make up for each other.
_MAX_SHARPNESS = 25


class State(NamedTuple):
    """The density q exp(u / eps), and the growth rates that the last step divided out."""

    q: Floats
    u: Floats
    rate: Floats


class Scheme:
    def __init__(self, settings: Settings, grid: Grid) -> None:
        self.eps = settings.eps
        self.grid = grid
        self.renewal = Renewal(settings, grid.traits)
        self.mutation = Mutation(settings, grid.traits) if settings.m else None

    def start(self, q: Floats, u: Floats) -> State:
        raise NotImplementedError

    def step(self, state: State, dt: float) -> State:
        raise NotImplementedError

    def fields(self, state: State) -> dict[str, Floats]:
        raise NotImplementedError

    def rebalanced(self, state: State) -> State:
        return state

    def _sweep(self, q: Floats, rate: Floats, dt: float) -> tuple[Floats, Floats]:
        return sweep_up(q, self.renewal.death, rate, self.eps / dt, self.renewal.da)

    def _normalised(self, q: Floats, v: Floats) -> Floats:
        """`v`, shifted so that q exp(v / eps) has mass 1."""
        v = v - v.max()
        mass = np.sum(self.grid.weights * self.grid.marginal(q) * np.exp(v / self.eps))
        return v - self.eps * np.log(mass)


class Asymptotic(Scheme):
    """u takes each trait's exponential growth, which leaves q smooth for every eps."""

    def start(self, q: Floats, u: Floats) -> State:
        value = self.renewal.total(q, self.renewal.reproductive_value[:, 1:])
        if not (value > 0).all():
            raise InputError(
                f"initial: nobody with the trait x = {self.grid.traits[(value > 0).argmin()]:.5g} "
                "can ever give birth, which the asymptotic scheme cannot represent. Write a narrow "
                'population as a positive q and a steep u, or set model.scheme = "direct".'
            )
        if self.mutation and self.mutation.sharpness(u) > _MAX_SHARPNESS:
            raise InputError(
                "initial: the population is far narrower than one mutation, which the asymptotic "
                'scheme cannot follow. Start from a wider one, or set model.scheme = "direct".'
            )
        return State(q, self._normalised(q, u), self.renewal.growth_rate)

    def step(self, state: State, dt: float) -> State:
        renewal, mutation, rate = self.renewal, self.mutation, state.rate
        if mutation:
            rate = mutation.growth_rate(renewal, state.u, dt, rate)
        dual = renewal.dual(rate) if mutation else renewal.reproductive_value
        v = state.u + dt * rate
        survivors, newborn = self._sweep(state.q, rate, dt)
        births = renewal.births(survivors)
        # This is 1 - B(H) / S(rate), which as a difference would lose its digits for small eps.
        deficit = self.eps / dt * renewal.total(newborn, dual[:, 1:]) / dual[:, 0]
        if mutation:
            between, own, shortfall = mutation.exchange(v)
            renewed = renewal.births(newborn)
            source = between @ births + own * births
            inflow = solve_inflow(between, renewed, deficit + shortfall * renewed, source)
        else:
            inflow = births / deficit
        q = survivors + inflow[:, None] * newborn

        sizes = self.grid.marginal(q)
        if not (valid := (inflow >= 0) & (sizes > 0) & np.isfinite(sizes)).all():
            place = self.grid.traits[valid.argmin()]
            raise ComputationError(f"q is no longer positive and finite at x = {place:.5g}")
        if not mutation:
            # Each trait's reproductive value is conserved; this keeps rounding from adding up.
            q *= (renewal.total(state.q, dual[:, 1:]) / renewal.total(q, dual[:, 1:]))[:, None]
        return State(q, self._normalised(q, v), rate)

    def rebalanced(self, state: State) -> State:
        """With mutations q drifts by a common factor. u takes it before it can overflow."""
        size = self.grid.marginal(state.q)[state.u.argmax()]
        if 1e-30 < size < 1e30:
            return state
        return State(state.q / size, state.u + self.eps * np.log(size), state.rate)

    def fields(self, state: State) -> dict[str, Floats]:
        u = np.broadcast_to(state.u[:, None], state.q.shape)
        return {"n": state.q * np.exp(state.u / self.eps)[:, None], "q": state.q, "u": u}


class Direct(Scheme):
    """Backward Euler for n itself, which is kept in q. Its steps must be well below eps."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        flat = np.zeros(len(grid.traits))
        self.exchange = self.mutation.exchange(flat)[:2] if self.mutation else None

    def start(self, q: Floats, u: Floats) -> State:
        u = np.where(self.grid.marginal(q) > 0, u, -np.inf)
        n = q * np.exp(self._normalised(q, u) / self.eps)[:, None]
        return State(n, np.zeros(len(u)), np.zeros(len(u)))

    def step(self, state: State, dt: float) -> State:
        """Find the one rate that keeps the mass: secants on 1 / mass - 1, within a bracket."""
        inertia = self.eps / dt
        low, high = self.renewal.lowest_rate.max() - inertia, math.inf
        rate, slope, last = float(state.rate[0]), 1 / inertia, None
        for _ in range(_SECANT_ITERATIONS):
            if not low < rate < high:
                rate = (low + high) / 2 if high < math.inf else low + abs(low) + inertia
            rates = np.full(len(state.u), rate)
            n = self._solve(state.q, rates, dt)
            if n is None or not 0 < (mass := self.grid.integral(n)) < math.inf:
                low = rate
                continue
            excess = 1 / mass - 1
            if abs(excess) < 1e-12:
                return State(n / mass, state.u, rates)
            low, high = (low, rate) if excess > 0 else (rate, high)
            if last and (excess - last[1]) * (rate - last[0]) > 0:
                slope = (excess - last[1]) / (rate - last[0])
            last = rate, excess
            rate -= excess / slope
        raise ComputationError("the direct scheme cannot keep the mass of n at 1")

    def fields(self, state: State) -> dict[str, Floats]:
        return {"n": state.q}

    def _solve(self, old: Floats, rate: Floats, dt: float) -> Floats | None:
        """The new density, or None if `rate` is too low for it to be positive."""
        survivors, newborn = self._sweep(old, rate, dt)
        births, renewed = self.renewal.births(survivors), self.renewal.births(newborn)
        if self.exchange:
            between, own = self.exchange
            source = between @ births + own * births
            inflow = solve_inflow(between, renewed, 1 - own * renewed, source)
        else:
            inflow = births / (1 - renewed)
        return survivors + inflow[:, None] * newborn if (inflow >= 0).all() else None
