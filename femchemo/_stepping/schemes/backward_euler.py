"""The backward Euler method, with Picard iteration on the reactions and the taxis."""

import math
from collections.abc import Iterator

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import constant, factorised, product, summands
from femchemo._formulas.derivatives import derivative
from femchemo._formulas.trees import Node
from femchemo._operators.breakdown import Breakdown
from femchemo._stepping.schemes.multistep import MultistepStepper
from femchemo._stepping.schemes.state import State

# Each iteration solves its linear system to this relative error.
_REDUCTION = 1e-4
# The iteration has diverged once its change has grown by this factor.
_DIVERGED = 1e6


class BackwardEuler(MultistepStepper):
    """(new - u) / tau = F(t + tau, new), which is of first order and L-stable.

    Each iteration treats the diffusion L and a constant decay c implicitly, and solves
    ((1 / tau + c) I - L) dx = F(x) - (x - u) / tau for the change dx of the iterate x.
    """

    formal_order = 1
    order, error_constant = 1, 1 / 2

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._decays = [_constant_decay(each.reaction, each.name) for each in self.system.equations]

    def predict(self, t: float, step: float, reused: bool) -> None:
        state, evolving = self.state, self.system.evolving
        state.new[:] = state.fields
        self.system.apply_dirichlet(t + step, state.new)
        self._iterate(t + step, step, reused and not self.system.changing_diffusion)
        self.oldest_slope[:] = self.last_slope
        self._correction[:] = 0
        self._correction[evolving] = ((state.new - state.fields) / step - self.last_slope)[evolving]
        self._advance(t, step)

    def error_weight(self, step: float) -> float:
        """The local error is tau² u'' / 2, and the correction is a divided difference for u''."""
        return step**2 / (step + self.state.last_steps[0]) if self.state.last_steps else step

    def evaluate(self, t: float, step: float) -> None:
        self.system.solve_algebraic(t, self.state.new)

    def _iterate(self, t: float, step: float, reused: bool) -> None:
        settings, iterate = self.state.time, self.state.new
        last = first = math.inf
        peaks = list(map(self.state.size, range(len(iterate))))
        for iteration in range(1, settings.picard_iterations + 1):
            iterate += self._picard_change(t, step, reused)
            changes = np.abs(self._correction).max(axis=1)
            sizes = np.abs(iterate).max(axis=1) + 1e-300
            relative = changes / sizes
            # A field that has faded into round-off cannot converge on its present scale.
            stalled = relative.max() >= last and (changes <= 1e-14 * np.maximum(sizes, peaks)).all()
            if relative.max() <= settings.picard_tolerance or stalled:
                return
            last = relative.max()
            first = changes.max() if iteration == 1 else first
            if not changes.max() <= _DIVERGED * first:
                break
        row = int(np.argmax(np.nan_to_num(relative, nan=np.inf)))
        what = f"has a Picard iteration that did not converge in {iteration} rounds"
        raise Breakdown(row, int(np.abs(self._correction[row]).argmax()), what)

    def _picard_change(self, t: float, step: float, reused: bool) -> Floats:
        state, system = self.state, self.system
        system.rates(t, state.new, self._correction)
        system.update_diffusion(system.diffusion_factors(t, state.new))
        for row in system.evolving:
            change, solver = self._correction[row], state.solvers[row]
            change -= (state.new[row] - state.fields[row]) / step
            change[system.boundaries[row].fixed] = 0
            if not np.isfinite(change).all():
                worst = Breakdown.overflow(row, change).unknown
                raise Breakdown(row, worst, "has a Picard iteration that overflowed")
            shift = step / (1 + step * self._decays[row])
            if solver:
                solver.solve(shift, change, _REDUCTION, reused)
            change *= shift
        return self._correction


def _constant_decay(reaction: Node, name: str) -> float:
    """The constant c of a term -c u in the reaction. Any other c would give the same solution."""
    return max(0.0, -sum(_constant_terms(derivative(reaction, name))))


def _constant_terms(tree: Node) -> Iterator[float]:
    """Those of a sum, also of one that constants multiply."""
    for sign, term in summands(tree):
        scale, powers = factorised(term)
        others = {factor: n for factor, n in powers.items() if constant(factor) is None}
        constants = {factor: n for factor, n in powers.items() if factor not in others}
        value, rest = sign * (constant(product(scale, constants)) or 0.0), product(1, others)
        if not others:
            yield value
        elif rest.op in ("+", "-"):
            yield from (value * inner for inner in _constant_terms(rest))
