"""A scenario with a manufactured solution, and its sources as text.

The scenario holds only the formulas. _operators/manufactured.py derives the rest on each mesh.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from femchemo._base.errors import InputError
from femchemo._base.fronts import behind
from femchemo._formulas.algebra import factorised, product, summands, summed
from femchemo._formulas.expressions import as_formula
from femchemo._formulas.trees import ZERO, Node, number, postorder, variable
from femchemo._models.model import Model, with_solution
from femchemo._operators.initial_values import check_solution
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.system import System
from femchemo._scenario.setup import Setup

# A part of the formulas that recurs and has more characters than this is given a name.
_LONG = 40


@dataclass(frozen=True)
class Manufactured:
    """A `scenario` whose solution is `exact`. `data` are the added terms, as lines of text."""

    scenario: Setup
    exact: dict[str, float | str]
    data: list[str]


def manufacture(base: Setup, solution: Mapping[str, Any]) -> Manufactured:
    """Give `base` the sources, initial values and boundary data that make `solution` exact."""
    exact = dict(behind(with_solution(base.model, solution)).manufactured)
    if base.events:
        raise InputError(
            "An event makes the fields jump, and a manufactured solution is smooth. Remove the "
            'events, as with --set "events=[]".'
        )
    # The mesh is built first, so that both scenarios share it.
    notes = ["The problem is solved without the mesh's links."] if base.mesh.links else []
    scenario = base.changed({"model.manufactured": exact, "initial": exact})
    model = scenario.model
    assert isinstance(model, Model)
    system = System(model, BoundFormulas(model, scenario.mesh, scenario.seed))
    check_solution(system, scenario.time.end, scenario.time.projection)
    return Manufactured(scenario, exact, _data(system) + notes)


def _data(system: System) -> list[str]:
    solution, walls = system.manufactured, len(system.mesh.outer_facets) > 0
    assert solution
    notes, trees = [], {}
    for name, field in system.model.fields.items():
        trees[f"source({name})"] = solution.sources[name]
        if field.dirichlet:
            notes.append(f"{name} has its exact values on {', '.join(field.dirichlet)}.")
        if walls and any(part is not ZERO for part in solution.fluxes[name]):
            trees[f"F({name})"] = Node("list", tuple(solution.fluxes[name]))
            where = "Elsewhere on the boundary" if field.dirichlet else "On the boundary"
            own = ", less what the model's own lines give for the exact solution" * bool(field.flux)
            notes.append(f"{where}, {name} gains dot(F({name}), n) with the outward normal n{own}.")
    return _lines(trees, {*system.names, *system.model.parameters}) + notes


def _lines(trees: Mapping[str, Node], taken: set[str]) -> list[str]:
    """Written out in full, the derivatives of a deep tree would repeat its parts many times."""
    nodes = postorder(trees.values(), lambda node: node.op == "parameter")
    uses = Counter(argument for node in nodes for argument in node.args)
    names = (name for n in range(1, len(nodes) + len(taken)) if (name := f"q{n}") not in taken)
    shown, parts = {number(math.pi): variable("pi")}, []
    for node in (node for node in nodes if node not in shown):
        shown[node] = _tidied(node.with_args(shown.get(part, part) for part in node.args))
        if uses[node] > 1 and len(text := as_formula(shown[node])) > _LONG:
            shown[node] = variable(next(names))
            parts.append(f"{shown[node].value} = {text}")
    return [f"{label} = {as_formula(shown[tree])}" for label, tree in trees.items()] + parts


def _tidied(node: Node) -> Node:
    """With the numbers and signs of a product gathered, and a sum without inner brackets."""
    if node.op in ("*", "/", "negate"):
        scale, powers = factorised(node)
        return -product(-scale, powers) if scale < 0 else product(scale, powers)
    return summed(summands(node))
