"""Stops a run whose equations have ceased to have a solution."""

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import call, plus, summands
from femchemo._formulas.conductivities import principal_minors
from femchemo._formulas.trees import Node
from femchemo._operators.program import Program
from femchemo._operators.system import System

# Of the largest diffusion, and of the sum of a source's terms: more than a step's error explains.
_BACKWARD, _UNBALANCED = 1e-3, 1e-7


class WellPosed:
    def __init__(self, system: System) -> None:
        self._system = system
        self._spreading = [
            (row, part)
            for row, equation in enumerate(system.equations)
            if not equation.transport.is_steady
            for part in principal_minors(equation.transport.tensor())
        ]
        self._floating = system.algebraic.floating if system.algebraic else []
        sources = [system.equations[row].reaction for row in self._floating]
        trees = [part for _, part in self._spreading] + sources + list(map(_gross, sources))
        self._program = Program(trees, system.formulas, system.unknowns) if trees else None
        self._values = np.empty((len(trees), system.unknowns.size))

    def objection(self, t: float, fields: Floats) -> str | None:
        if not self._program:
            return None
        system, count = self._system, len(self._spreading)
        self._program(t, fields, self._values)
        for (row, _), values in zip(self._spreading, self._values, strict=False):
            if values.min() < -_BACKWARD * np.abs(values).max():
                return (
                    f"The diffusion of {system.names[row]} has turned negative at t = {t:.6g}, "
                    f"{system.unknowns.describe(int(values.argmin()))}, and backward diffusion has "
                    "no solution. Check its formula, or bound it with max(..., 0)."
                )
        nets, grosses = np.split(system.unknowns.integrals(self._values[count:]), 2)
        for row, net, gross in zip(self._floating, nets, grosses, strict=True):
            if (np.abs(net) > _UNBALANCED * gross).any():
                remedy = "Subtract the mean, as in u - mean(u), or add a decay."
                remedy = remedy if len(net) == 1 else "Add a decay: mean() spans all islands."
                return (
                    f"{system.equations[row].key}: {system.names[row]} has no decay and no "
                    "boundary values, so the mean of its source must vanish, on each island. At "
                    f"t = {t:.6g} its integral is {net[np.abs(net).argmax()]:.4g}. {remedy}"
                )
        return None


def _gross(tree: Node) -> Node:
    """The size of the terms that may cancel in a tree."""
    if tree.op in ("+", "-", "negate"):
        return plus(*(_gross(term) for _, term in summands(tree)))
    return tree.with_args(map(_gross, tree.args)) if tree.op == "*" else call("abs", tree)
