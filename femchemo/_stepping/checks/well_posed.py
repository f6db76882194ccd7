"""Finds a state in which the equations have no solution, as with diffusion that is negative."""

from femchemo._base.arrays import Floats
from femchemo._formulas.conductivities import principal_minors
from femchemo._operators.program import Program
from femchemo._operators.system import System

# More than a step's error explains: a negative diffusion of this fraction of the largest.
_BACKWARD = 1e-3


class WellPosed:
    def __init__(self, system: System) -> None:
        self._system = system
        self._minors = [
            (row, part)
            for row, equation in enumerate(system.equations)
            if not equation.transport.is_steady
            for part in principal_minors(equation.transport.tensor())
        ]
        trees = [part for _, part in self._minors]
        self._program = Program(system.formulas, trees) if trees else None
        self._values = system.unknowns.zeros(len(trees))

    def violation(self, t: float, fields: Floats) -> str | None:
        system = self._system
        if system.algebraic:
            system.algebraic.require_balance(t, fields, system.equations)
        if not self._program:
            return None
        self._program(t, fields, self._values)
        for (row, _), values in zip(self._minors, self._values, strict=True):
            if values.min() < -_BACKWARD * abs(values).max():
                return (
                    f"The diffusion of {system.names[row]} has turned negative at t = {t:.6g}, "
                    f"{system.unknowns.describe(int(values.argmin()))}, and backward diffusion has "
                    "no solution. Check its formula, or bound it with max(..., 0)."
                )
        return None
