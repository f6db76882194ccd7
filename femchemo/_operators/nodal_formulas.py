"""A model's formulas on a mesh: their nodal values, and the checks on those."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import InputError
from femchemo._base.fronts import behind
from femchemo._formulas.expressions import Expression
from femchemo._formulas.trees import COORDINATES, MESH_MARK, Lookup, Node, evaluate, pointwise
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.variables import MeshVariables
from femchemo._models.equations import Equation, field_equations
from femchemo._models.formulas import Formulas, definitions_of
from femchemo._models.model import Model

if TYPE_CHECKING:
    from femchemo._operators.nonlocal_terms import NonlocalOperators
    from femchemo._operators.unknowns import Unknowns

# What a formula such as sin(x) leaves of an exact zero, relative to its largest value.
ROUND_OFF = 1e-13
_RANGES = {
    "finite": lambda values, slack: np.isfinite(values),
    "positive": lambda values, slack: values > 0,
    "non-negative": lambda values, slack: values >= -slack,
    "between 0 and 1": lambda values, slack: (values >= -slack) & (values <= 1 + slack),
}


class BoundFormulas(Formulas):
    """`given` are nodal arrays that stand in for variables of the mesh."""

    def __init__(
        self,
        model: Model,
        mesh: PlainMesh,
        seed: int = 0,
        definitions: Mapping[str, Expression] | None = None,
        given: Mapping[str, Floats] | None = None,
    ) -> None:
        self.mesh = mesh
        self.variables = MeshVariables(mesh, seed)
        self.given = dict(given or {})
        self.model = model
        named = definitions_of(model.parameters, behind(model).key) | dict(definitions or {})
        spatial = [*self.variables, *self.given]
        super().__init__(model.fields, named, spatial, mesh.series, mesh.points.shape[1])

    @cached_property
    def equations(self) -> list[Equation]:
        typed = behind(self.model).typed
        return field_equations(self.model.fields, typed.equations if typed else {}, self)

    @cached_property
    def unknowns(self) -> "Unknowns":
        from femchemo._operators.unknowns import Unknowns

        return Unknowns(self.mesh)

    @cached_property
    def reach(self) -> "NonlocalOperators":
        from femchemo._operators.nonlocal_terms import NonlocalOperators

        return NonlocalOperators(self.unknowns)

    def value(self, tree: Node, state: Mapping[str, Any] | None = None, key: str = "") -> Any:
        """A number or a nodal array. `state` holds `t` and the nodal fields."""

        def lookup(name: str) -> Any:
            return self.in_space(name) if name.startswith(MESH_MARK) else (state or {})[name]

        try:
            return evaluate(tree, lookup, self.variables.draw, self._nonlocal)
        except InputError as error:
            raise InputError(f"{key}: {error}" if key else str(error)) from None

    def nodal(self, tree: Node, state: Mapping[str, Any] | None = None, key: str = "") -> Floats:
        return self.value(tree, state, key) + np.zeros(len(self.mesh.points))

    def in_space(self, marked: str) -> Floats:
        name = marked.removeprefix(MESH_MARK)
        return self.given[name] if name in self.given else self.variables[name]

    def on_cells(self, tree: Node) -> Floats:
        """The mean over each cell's corners. A region's border stays sharp."""
        mesh = self.mesh

        def corners(values: Any) -> Any:
            return values[mesh.cells] if np.ndim(values) else values

        def visit(node: Node) -> Any:
            if not any(name.removeprefix(MESH_MARK) in mesh.regions for name in node.names):
                return corners(self.value(node))
            if node.op == "name":
                return mesh.regions[node.value.removeprefix(MESH_MARK)][:, None] * 1.0
            function = pointwise(node)
            return function(*map(visit, node.args)) if function else corners(self.value(node))

        with np.errstate(all="ignore"):
            return np.broadcast_to(visit(tree), mesh.cells.shape).mean(axis=1)

    def inside_cells(self, tree: Node, cells: Ints, shares: Floats) -> Floats:
        """At t = 0, a column for each row of `shares` of the corners. Data are interpolated."""

        def visit(node: Node) -> Any:
            if node.names & COORDINATES and (function := pointwise(node)):
                return function(*map(visit, node.args))
            values = self.value(node, {"t": 0.0})
            return values[cells] @ shares.T if np.ndim(values) else values

        with np.errstate(all="ignore"):
            return visit(tree) + np.zeros((len(cells), len(shares)))

    def require(self, values: Any, wanted: str, key: str, remedy: str = "") -> None:
        """Refuse values that are not finite, or not in the `wanted` range."""
        values = np.asarray(values, dtype=np.float64)
        slack = ROUND_OFF * np.abs(values).max()
        for test in ("finite", wanted):
            wrong = ~_RANGES[test](values, slack)
            if wrong.any():
                node = int(np.argmin(np.where(wrong, np.nan_to_num(values), np.inf)))
                node = node if wrong.flat[node] else int(np.argmax(wrong))
                place = f" at {self.mesh.describe_node(node)}" if np.ptp(wrong * 1) else ""
                found = "NaN" if np.isnan(values.flat[node]) else f"{values.flat[node]:.6g}"
                advice = remedy if test == wanted and remedy else "Correct its value or formula."
                raise InputError(f"{key} must be {test}, but is {found}{place}. {advice}")

    def _nonlocal(self, node: Node, lookup: Lookup) -> Any:
        def inner(sought: float) -> Any:
            def read(name: str) -> Any:
                return sought if name == node.value else lookup(name)

            values = evaluate(node.args[0], read, self.variables.draw, self._nonlocal)
            return self.unknowns.fold(values)

        found = self.reach.apply(node, inner)
        return self.unknowns.unfold(found) if np.ndim(found) else found
