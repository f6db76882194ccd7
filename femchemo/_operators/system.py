"""A model on a mesh: ordinary differential equations for the values at its unknowns."""

import math
from dataclasses import replace

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError
from femchemo._formulas.algebra import plus, times
from femchemo._formulas.trees import JUMPS, Node
from femchemo._mesh.plain import PlainMesh
from femchemo._models.equations import Equation
from femchemo._models.model import Model
from femchemo._operators.algebraic import AlgebraicEquations
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.fluxes.boundaries import Dirichlet, inflow
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.right_sides import RightSides

# Of the time so far: the span over which the slope of boundary values is taken.
_MOMENT = 1e-7
# Solving for the fields without a time derivative costs as much as so many of their right sides.
_SOLVE_IN_RATES = 4


class System:
    """States are arrays with a row for each field and a column for each unknown.

    A field without a time derivative has the rate 0, and is solved for in place before any rate
    is taken. Formulas see t within `window`, so that a step feels no switch at its ends.
    """

    def __init__(self, model: Model, formulas: BoundFormulas) -> None:
        self.model, self.formulas = model, formulas
        self.mesh: PlainMesh = formulas.mesh
        self.names = list(model.fields)
        self.unknowns = formulas.unknowns
        self.window = -math.inf, math.inf
        self.equations = [self._with_inflow(equation) for equation in formulas.equations]
        self.boundaries = [
            Dirichlet(field.dirichlet, f"model.fields.{name}.dirichlet", formulas, self.unknowns)
            for name, field in model.fields.items()
        ]
        evolving = {row: each for row, each in enumerate(self.equations) if each.evolves}
        solved = {row: each for row, each in enumerate(self.equations) if not each.evolves}
        self.evolving = list(evolving)
        self.sides = RightSides(evolving, formulas, self.boundaries)
        self.algebraic = AlgebraicEquations(solved, formulas, self.boundaries) if solved else None
        self.laplacians, self.buffer = self.sides.laplacians, self.sides.buffer
        self.groups = [np.array([self.names.index(n) for n in group]) for group in model.conserve]

        self.trees = [tree for each in self.equations for tree in (each.reaction, *each.flux_trees)]
        self.trees += [tree for boundary in self.boundaries for tree in boundary.trees]
        self.depends_on_time = any("t" in tree.names for tree in self.trees)
        # Whether f can change in a way that its past does not announce.
        self.abrupt = self.depends_on_time or any(
            node.op in JUMPS and node.varying for tree in self.trees for node in tree.walk()
        )

    def react(self, t: float, fields: Floats, out: Floats, local: bool = False) -> None:
        """The reactions alone, with the signals and coefficients in the further rows."""
        self.sides.program(self._seen(t), fields, out, local=local)

    def explicit(self, t: float, fields: Floats, out: Floats) -> None:
        """f: all but the diffusion."""
        self.solve_algebraic(t, fields)
        self.sides.explicit(self._seen(t), fields, out)

    def rates(self, t: float, fields: Floats, out: Floats, local: bool = False) -> None:
        """The whole time derivative. With `local`, only as it depends on a node's neighbours."""
        if not local:
            self.solve_algebraic(t, fields)
        self.sides.rates(t := self._seen(t), fields, out, local)
        for row in self.evolving:
            if boundary := self.boundaries[row]:
                out[row, boundary.fixed] = self._boundary_slope(boundary, t)

    def solve_algebraic(self, t: float, fields: Floats, anew: bool = False) -> None:
        """Solve for the fields without a time derivative; `anew` if their values may be far off."""
        if self.algebraic:
            if anew:
                self.algebraic.pseudo_transient_solve(self._seen(t), fields)
            self.algebraic.solve(self._seen(t), fields)

    def work(self) -> float:
        """About how many nanoseconds `rates` takes."""
        solving = _SOLVE_IN_RATES * self.algebraic.sides.work() if self.algebraic else 0.0
        return self.sides.work() + solving

    def dirichlet_values(self, row: int, t: float) -> Floats:
        return self.boundaries[row].values(self._seen(t))

    def apply_dirichlet(self, t: float, fields: Floats) -> None:
        """Set the Dirichlet values."""
        for row, boundary in enumerate(self.boundaries):
            if boundary:
                fields[row, boundary.fixed] = self.dirichlet_values(row, t)

    def feeds_back(self, row: int) -> bool:
        """Whether a field has a part in its own signals, through any chain of equations."""
        reached = set[str]()
        fresh = {name for signal in self.equations[row].transport.signals for name in signal.names}
        while fresh := (fresh & set(self.names)) - reached:
            reached |= fresh
            behind = [self.equations[self.names.index(name)] for name in fresh]
            trees: list[Node] = [tree for b in behind for tree in (b.reaction, *b.flux_trees)]
            fresh = {name for tree in trees for name in tree.names}
        return self.names[row] in reached

    def describe(self, breakdown: Breakdown, t: float) -> str:
        place = self.unknowns.describe(breakdown.unknown)
        found = f"The field {self.names[breakdown.row]} {breakdown.what} at t = {t:.6g}, {place}."
        return f"{found} {breakdown.remedy}".strip()

    def _seen(self, t: float) -> float:
        return min(max(t, self.window[0]), self.window[1])

    def _boundary_slope(self, boundary: Dirichlet, t: float) -> Floats | float:
        if not any("t" in tree.names for tree in boundary.trees):
            return 0.0
        moment = _MOMENT * max(t, 1e-2)
        before, after = max(self._seen(t - moment), 0.0), self._seen(t + moment)
        return (boundary.values(after) - boundary.values(before)) / max(after - before, 1e-300)

    def _with_inflow(self, equation: Equation) -> Equation:
        field, key = self.model.fields[equation.name], f"model.fields.{equation.name}"
        if field.taxis and not equation.transport.diffusion and self.model.name == Model.name:
            raise InputError(
                f"{key}: the taxis velocity is diffusion times strength, so without diffusion "
                f"'{equation.name}' would not move. Give it a positive diffusion or, for drift "
                "alone, write model.equations: "
                f'"{equation.name}_t = -div({equation.name} * grad(v))".'
            )
        for side in sorted({*map(str.lower, field.flux)} & {*map(str.lower, field.dirichlet)}):
            raise InputError(f"{key} has both values and an inflow on '{side}'. Keep one of them.")
        entering = times(equation.scale, inflow(field.flux, f"{key}.flux", self.formulas))
        return replace(equation, reaction=plus(equation.reaction, entering))
