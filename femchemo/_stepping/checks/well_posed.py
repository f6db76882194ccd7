"""Stops a run whose equations have ceased to have a solution."""

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import call, plus, summands
from femchemo._formulas.conductivities import principal_minors
from femchemo._formulas.trees import Node
from femchemo._operators.program import Program
from femchemo._operators.system import System

# More than a step's error explains: a negative diffusion of this fraction of the largest, and a
# source whose integral is this fraction of that of its terms' magnitudes.
_BACKWARD, _UNBALANCED = 1e-3, 1e-7


class WellPosed:
    def __init__(self, system: System) -> None:
        self._system = system
        self._minors = [
            (row, part)
            for row, equation in enumerate(system.equations)
            if not equation.transport.is_steady
            for part in principal_minors(equation.transport.tensor())
        ]
        self._floating = system.algebraic.floating if system.algebraic else []
        sources = [system.equations[row].reaction for row in self._floating]
        trees = (
            [part for _, part in self._minors] + sources + list(map(_sum_of_magnitudes, sources))
        )
        self._program = Program(system.formulas, trees) if trees else None
        self._values = system.unknowns.zeros(len(trees))

    def violation(self, t: float, fields: Floats) -> str | None:
        if not self._program:
            return None
        system, count = self._system, len(self._minors)
        self._program(t, fields, self._values)
        for (row, _), values in zip(self._minors, self._values, strict=False):
            if values.min() < -_BACKWARD * np.abs(values).max():
                return (
                    f"The diffusion of {system.names[row]} has turned negative at t = {t:.6g}, "
                    f"{system.unknowns.describe(int(values.argmin()))}, and backward diffusion has "
                    "no solution. Check its formula, or bound it with max(..., 0)."
                )
        nets, magnitudes = np.split(system.unknowns.integrals(self._values[count:]), 2)
        for row, net, magnitude in zip(self._floating, nets, magnitudes, strict=True):
            if (np.abs(net) > _UNBALANCED * magnitude).any():
                remedy = "Subtract the mean, as in u - mean(u), or add a decay."
                remedy = remedy if len(net) == 1 else "Add a decay: mean() spans all islands."
                return (
                    f"{system.equations[row].key}: {system.names[row]} has no decay and no "
                    "boundary values, so the mean of its source must vanish, on each island. At "
                    f"t = {t:.6g} its integral is {net[np.abs(net).argmax()]:.4g}. {remedy}"
                )
        return None


def _sum_of_magnitudes(tree: Node) -> Node:
    """The size of the terms that may cancel in a tree."""
    if tree.op in ("+", "-", "negate"):
        return plus(*(_sum_of_magnitudes(term) for _, term in summands(tree)))
    return (
        tree.with_args(map(_sum_of_magnitudes, tree.args)) if tree.op == "*" else call("abs", tree)
    )
