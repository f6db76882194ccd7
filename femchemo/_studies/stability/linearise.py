"""From a scenario to its equilibrium and dispersion relation."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from femchemo._analysis.dispersion import Dispersion
from femchemo._analysis.equilibrium import Equilibrium, equilibrium
from femchemo._analysis.mixed import means
from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError
from femchemo._formulas.expressions import Expression
from femchemo._formulas.trees import COMMUTING
from femchemo._mesh.variables import MeshVariables
from femchemo._models.model import Model
from femchemo._operators.initial_values import check_values
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._runs.start import initial_fields
from femchemo._scenario.setup import Setup


@dataclass(frozen=True)
class Linearised:
    model: Model
    formulas: BoundFormulas
    equilibrium: Equilibrium
    dispersion: Dispersion


class Lineariser:
    """Remembers what the points of a phase diagram have in common."""

    def __init__(self) -> None:
        self._variables: dict[Any, MeshVariables] = {}
        self._equilibria: dict[Any, Equilibrium | None] = {}

    def __call__(self, scenario: Setup) -> Linearised:
        model = scenario.model
        if not isinstance(model, Model):
            raise InputError(
                "The age-trait model has no space in which waves could grow, so stability does "
                "not apply to it. AgeTrait.growth_rate gives each trait's rate."
            )
        formulas = self._formulas(scenario, model)
        if not any(equation.evolves for equation in formulas.equations):
            raise InputError("No field has a time derivative, so stability does not apply.")
        for each in formulas.equations:
            if any(tree.ops & COMMUTING for tree in (each.reaction, *each.flux_trees)):
                raise InputError(
                    f"The equation of {each.name} has present() or exposure(), whose districts are "
                    "no uniform medium for waves, so stability does not apply. Write u in place of "
                    "each present(u, trips) and exposure(u, trips), or run the scenario."
                )
        start = self._start(scenario, model, formulas)
        # The flux of a solved field decides whether it floats.
        kinetics = tuple(
            (each.reaction, each.evolves, each.evolves or bool(each.transport.diffusion))
            for each in formulas.equations
        )
        key = scenario.mesh, scenario.seed, kinetics, start.tobytes()
        if key not in self._equilibria:
            signed = np.array([field.projection == "none" for field in model.fields.values()])
            self._equilibria[key] = equilibrium(formulas, start, signed | (start < 0))
        if not (found := self._equilibria[key]):
            raise InputError(
                "No uniform equilibrium was found from the means of the initial values: without "
                "space, the fields grow without bound or never balance. If there is one, start "
                "nearer to it."
            )
        return Linearised(model, formulas, found, Dispersion(formulas, found.state))

    def _formulas(
        self, scenario: Setup, model: Model, definitions: dict[str, Expression] | None = None
    ) -> BoundFormulas:
        formulas = BoundFormulas(model, scenario.mesh, scenario.seed, definitions)
        key = scenario.mesh, scenario.seed
        if key not in self._variables:
            self._variables = {key: _Remembering(*key)}
        formulas.variables = self._variables[key]
        return formulas

    def _start(self, scenario: Setup, model: Model, formulas: BoundFormulas) -> Floats:
        """The mean initial values, once they and the parameters have passed a run's checks."""
        table = scenario.initial
        if scenario.start.source or table.keys() - model.fields.keys():
            fields = initial_fields(scenario)
        else:
            given = {n: Expression(table.get(n, 0), f"initial.{n}") for n in model.fields}
            initial = self._formulas(scenario, model, given)
            fields = {n: initial.nodal(initial.named(n), {"t": 0.0}, f"initial.{n}") for n in given}
        check_values(formulas, model, fields, scenario.time.projection)
        return means(scenario.mesh, fields)


class _Remembering(MeshVariables):
    def draw(self, function: str, arguments: list[Any], label: str) -> Floats:
        if any(map(np.ndim, arguments)):
            return super().draw(function, arguments, label)
        return self._drawn(function, tuple(map(float, arguments)), label)

    @functools.cached_property
    def _drawn(self) -> Any:
        draw = super().draw
        return functools.lru_cache(16)(lambda name, given, label: draw(name, list(given), label))
