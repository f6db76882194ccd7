"""The integrals, extremes and other statistics of a state, which make a row of the series."""

from typing import ClassVar

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._models.observables import statistics
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.program import Program
from femchemo._stepping.schemes.state import HIGH, State


class Observables:
    STORED: ClassVar = {"peaks": "_peaks"}

    def __init__(self, formulas: BoundFormulas) -> None:
        model, self.names, self.unknowns = formulas.model, formulas.fields, formulas.unknowns
        taken = statistics(model.observables, model.fields)
        self._statistics = {name: statistic for name, (statistic, _) in taken.items()}
        trees = [formulas.resolve(expression) for _, expression in taken.values()]
        self._program = Program(formulas, trees) if trees else None
        self._values = self.unknowns.zeros(len(trees))
        self._peaks = [0.0] * len(self.names)
        self._measure = float(self.unknowns.mass.sum())

    def outdated(self, state: State) -> bool:
        """Whether a field's largest value has moved by a twentieth since the last row."""
        return any(
            abs(state.accepted[row][HIGH] - before) > 0.05 * (abs(before) + 1e-5 * state.size(row))
            for row, before in enumerate(self._peaks)
        )

    def of(self, t: float, fields: Floats) -> dict[str, float]:
        columns = self._integrals(fields), fields.min(axis=1).tolist(), fields.max(axis=1).tolist()
        row = {
            f"{name}_{part}": values[place]
            for place, name in enumerate(self.names)
            for part, values in zip(("integral", "min", "max"), columns, strict=True)
        }
        self._peaks = columns[2]
        if self._program:
            self._program(t, fields, self._values)
        for place, (name, statistic) in enumerate(self._statistics.items()):
            row[name] = self._statistic(statistic, self._values[place : place + 1])
        return row

    def _integrals(self, values: Floats) -> list[float]:
        return self.unknowns.integrals(values).sum(axis=1).tolist()

    def _statistic(self, statistic: str, values: Floats) -> float:
        if statistic in ("min", "max"):
            return float(getattr(values, statistic)())
        integral = self._integrals(values)[0]
        if statistic != "std":
            return integral / (self._measure if statistic == "mean" else 1)
        values -= integral / self._measure
        return float(np.sqrt(self._integrals(np.square(values, out=values))[0] / self._measure))
