"""A model's formulas on a mesh: their nodal values, and the checks on those."""

import weakref
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from femchemo._base.arrays import Bools, Floats
from femchemo._base.errors import InputError
from femchemo._base.fronts import behind
from femchemo._formulas.commuting import staying_name
from femchemo._formulas.expressions import Expression
from femchemo._formulas.trees import MESH_MARK, Node, number, pointwise, variable
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.variables import MeshVariables
from femchemo._models.equations import Equation, conservation_form
from femchemo._models.formulas import Formulas, definitions_of
from femchemo._models.model import Model
from femchemo._operators.evaluation import Evaluation
from femchemo._operators.kernels.padding import padded_copy

if TYPE_CHECKING:
    from femchemo._operators.commuting import Commuting
    from femchemo._operators.edge_data import EdgeData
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
        varied: Collection[str] = (),
    ) -> None:
        self.mesh = mesh
        self.steady_terms: dict[Node, Any] = {}  # random and nonlocal ones, once evaluated
        self._steady_rows: dict[Node, Floats] = {}
        self.variables = MeshVariables(mesh, seed)
        self.given = dict(given or {})
        self.model = model
        named = definitions_of(model.parameters, behind(model).key) | dict(definitions or {})
        spatial = [*self.variables, *self.given]
        self._commuting_by_table: dict[str, Commuting] = {}
        axes, radial = mesh.points.shape[1], bool(mesh.symmetry)
        super().__init__(
            model.fields, named, spatial, mesh.series, axes, varied, mesh.flows, radial
        )

    @cached_property
    def equations(self) -> list[Equation]:
        fields = self.model.fields
        projected = [name for name in fields if fields[name].projection != "none"]
        equations = conservation_form(behind(self.model).parsed(fields), self)
        return [equation.with_limits(fields, projected) for equation in equations]

    @cached_property
    def unknowns(self) -> "Unknowns":
        from femchemo._operators.unknowns import Unknowns

        return Unknowns(self.mesh)

    @cached_property
    def edge_data(self) -> "EdgeData":
        from femchemo._operators.edge_data import EdgeData

        # A cycle of references would keep the matrices of an adapting run's old meshes in memory.
        formulas = weakref.proxy(self)
        return EdgeData(self.unknowns, lambda tree: formulas.on_cells(tree))

    def commuting(self, table: str) -> "Commuting":
        from femchemo._operators.commuting import Commuting

        if table not in self._commuting_by_table:
            self._commuting_by_table[table] = Commuting(self.mesh.flows[table], self.unknowns)
        return self._commuting_by_table[table]

    @cached_property
    def inverse_mass(self) -> Node:
        """1 / m_i, which on a periodic grid is one number."""
        inverse = 1 / self.unknowns.mass
        return self.new_variable("inverse mass", inverse) if np.ptp(inverse) else number(inverse[0])

    def new_variable(self, name: str, on_unknowns: Floats | Bools) -> Node:
        """A variable of the mesh with these values, under a name that no formula can hold."""
        self.given[name] = self.unknowns.unfold(on_unknowns.astype(np.float64))
        return variable(MESH_MARK + name)

    def steady_row(self, tree: Node) -> Floats:
        """The values on the unknowns of a tree that never changes, for compiled code."""
        if tree not in self._steady_rows:
            self._steady_rows[tree] = padded_copy(self.unknowns.fold(self.value(tree)))
        return self._steady_rows[tree]

    def value(self, tree: Node, state: Mapping[str, Any] | None = None, key: str = "") -> Any:
        """A number or a nodal array. `state` holds `t` and the nodal fields."""
        try:
            return Evaluation(self, state or {}).value(tree)
        except InputError as error:
            raise InputError(f"{key}: {error}" if key else str(error)) from None

    def at(self, t: float, fields: Floats) -> Evaluation:
        """For fields with a row each, and a column for each unknown. They are not copied."""
        return Evaluation(self, {"t": t}, folded=dict(zip(self.fields, fields, strict=True)))

    def nodal(self, tree: Node, state: Mapping[str, Any] | None = None, key: str = "") -> Floats:
        return self.value(tree, state, key) + np.zeros(len(self.mesh.points))

    def in_space(self, marked: str) -> Floats:
        name = marked.removeprefix(MESH_MARK)
        for table in self.flows:
            if name == staying_name(table):
                return self.unknowns.unfold(self.commuting(table).staying)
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

    def is_negative(self, tree: Node) -> bool:
        """For data, whether they are so at most nodes at the start."""
        if tree.varying - {"t"}:
            return super().is_negative(tree)
        return bool(np.sign(self.value(tree, {"t": 0.0})).sum() < 0)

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
