"""Suggests a step that should work, in place of a fixed one that does not."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from femchemo._formulas.trees import Node
from femchemo._stepping.schemes.spectral_radius import PowerIteration, random_vector
from femchemo._stepping.schemes.state import State

# A step that served for more than this many steps is near the limit, and another may be far off.
_EARLY = 40
_ROUND_DIGITS = 1, 2, 2.5, 5
_ITERATIONS = 16


class StepAdvice:
    STORED: ClassVar = {"trouble": "first_trouble"}

    def __init__(self, state: State) -> None:
        self.system, self.step = state.system, state.time.fixed_step
        self._is_crank_nicolson = state.time.scheme in ("auto", "spimex")
        self.first_trouble = np.full(1, np.inf)  # the number of that step
        self._start = state.fields.copy() if self.step else None

    def sentence(self, steps: int) -> str:
        """Adams-Bashforth needs tau rho <= 1, for the spectral radius rho of the explicit part."""
        step, system = self.step, self.system
        assert step is not None
        self.first_trouble[0] = min(self.first_trouble[0], steps)
        early = self.first_trouble[0] <= _EARLY
        radius = self.initial_radius(system.explicit_trees if early else system.reactions)
        limits = [step / 4, 0.5 / max(radius, 1e-300)]
        if early and self._is_crank_nicolson:
            # Below this, it damps rough data.
            limits += [4 / each.bound for each in system.laplacians if each and each.bound]
        unit = 10.0 ** math.floor(math.log10(min(limits)) + 1e-9)
        better = unit * max(digit for digit in _ROUND_DIGITS if digit * unit <= min(limits) * 1.001)
        return f'time.step = {step:g} is too large: use time.step = {better:g}, or "auto".'

    def initial_radius(self, trees: Sequence[Node]) -> float:
        """The spectral radius of the trees' Jacobian at the start.

        A geometric mean of the gains also converges for a pair of complex eigenvalues.
        """
        system, start = self.system, self._start
        assert start is not None
        iteration = PowerIteration(system, system.of_evolving(trees))
        gains = iteration.gains(0.0, start, random_vector(start), _ITERATIONS)
        return float(np.exp(np.mean(np.log(gains[_ITERATIONS // 2 :])))) if gains else 0.0
