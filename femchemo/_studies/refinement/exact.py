"""An exact solution as the reference: formulas, or callables of the coordinates and t."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import InputError, suggest
from femchemo._formulas.evaluation import evaluate_all
from femchemo._formulas.expressions import Expression
from femchemo._formulas.trees import MESH_MARK, Node, variable
from femchemo._mesh.callables import call_on_axes
from femchemo._mesh.curved import ImplicitShape
from femchemo._models.coefficients import checked
from femchemo._models.model import Model
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._scenario.python_data import with_data
from femchemo._scenario.setup import Setup
from femchemo._studies.refinement.norms import errors_from_function
from femchemo._studies.refinement.reference import Reference
from femchemo._studies.refinement.solver import Level
from femchemo._studies.refinement.solving import nodal

_AXES = [variable(MESH_MARK + axis) for axis in "xyz"]


class Exact(Reference):
    kind, description = "exact", "the exact solution"

    def __init__(self, base: Setup, exact: Any) -> None:
        if not isinstance(base.model, Model):
            raise InputError("An exact solution is not open to the age-trait model. Leave it out.")
        if not (isinstance(exact, Mapping) and exact):
            raise InputError('exact: give a formula for one or more fields, as in u="exp(-t)".')
        formulas = BoundFormulas(base.model, base.mesh)
        self.exact = {}
        for name, given in exact.items():
            key = f"exact.{name}"
            if name not in base.model.fields:
                raise InputError(f"{key}: no such field. {suggest(str(name), base.model.fields)}")
            value = _at_time(given, base.time.end) if callable(given) else checked(given, key)
            self.exact[name] = value
            if isinstance(value, np.ndarray):
                raise InputError(f"{key}: an array fits one level only. Give a formula.")
            if not callable(value):
                tree = formulas.resolve(Expression(value, key))
                for field in sorted(tree.varying - {"t"}):
                    raise InputError(f"{key} uses the field {field}. Write it in x, y, z and t.")
        self._on(base)

    def to_solve(self, finest: Setup) -> None:
        return None

    def at(self, level: Level) -> dict[str, Floats]:
        return self._on(level.scenario)

    def continuous_errors(self, level: Level) -> Floats:
        """On a sphere or a torus the solution is taken at the closest point of the true surface.

        Layers and nonlocal terms in a formula are known at the nodes only, and are interpolated.
        """
        scenario, mesh = level.scenario, level.mesh
        assert isinstance(scenario.model, Model)
        formulas = BoundFormulas(scenario.model, mesh, scenario.seed)
        solutions = {
            key: value if callable(value) else formulas.tree(value, key)
            for key, value in ((f"exact.{name}", value) for name, value in self.exact.items())
        }
        at_nodes = cache(lambda leaf: formulas.value(leaf, {"t": scenario.time.end}))

        def exact(cells: Ints, barycentric: Floats) -> Floats:
            corners = mesh.cells[cells]
            points = (barycentric @ mesh.points[corners]).reshape(-1, mesh.points.shape[1])
            if mesh.dimension < points.shape[1] and isinstance(mesh.shape, ImplicitShape):
                points = mesh.shape.project(points)
            axes = dict(zip(_AXES, points.T, strict=False))

            def leaf_value(leaf: Node) -> Any:
                if leaf in axes:
                    return axes[leaf]
                values = at_nodes(leaf)
                return (values[corners] @ barycentric.T).ravel() if np.ndim(values) else values

            values = np.full((len(solutions), len(points)), np.nan)
            for row, (key, solution) in enumerate(solutions.items()):
                if isinstance(solution, Node):
                    values[row] = evaluate_all([solution], leaf_value)[0]
                else:
                    # A callable may know the nodes only, and then has no continuous error.
                    with suppress(ValueError, LookupError):
                        values[row] = call_on_axes(solution, points.T, key)
            return values.reshape(len(solutions), len(cells), -1)

        fields = np.array([level.fields[name] for name in self.exact])
        with np.errstate(all="ignore"):
            return errors_from_function(mesh, fields, exact)

    def _on(self, scenario: Setup) -> dict[str, Floats]:
        fields = {}
        for name, value in self.exact.items():
            key = f"exact.{name}"
            if callable(value):
                fields[name] = with_data(scenario.mesh, {name: (key, value)}).layers[name]
            else:
                fields[name] = nodal(scenario, value, key, {})
            if not np.isfinite(fields[name]).all():
                raise InputError(f"{key} is not finite everywhere at the end. Correct it.")
        return fields


def _at_time(function: Callable[..., Any], t: float) -> Callable[..., Any]:
    """`function` of the coordinates alone, if it requires an argument `t` or `time`."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # a compiled function may have no signature
        return function
    parameters = list(signature.parameters.values())
    times = [p for p in parameters if p.name in ("t", "time") and p.default is p.empty]
    if not times:
        return function
    (time, *_), place = times, parameters.index(times[0])
    others = parameters[:place] + parameters[place + 1 :]

    def of_coordinates(*axes: Floats) -> Any:
        axes = axes if others else ()
        if time.kind is time.KEYWORD_ONLY:
            return function(*axes, **{time.name: t})
        return function(*axes[:place], t, *axes[place:])

    of_coordinates.__signature__ = signature.replace(parameters=others)  # type: ignore[attr-defined]
    return of_coordinates
