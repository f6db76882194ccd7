"""A formula inside the cells of a mesh, where its interpolant may miss something."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.evaluation import evaluate_all
from femchemo._formulas.trees import COORDINATES, MESH_MARK, Node, pointwise
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.quadrature import cell_quadrature
from femchemo._operators.nodal_formulas import ROUND_OFF, BoundFormulas

# The number of points in all, and the most along one edge.
_SAMPLES, _MAX_SAMPLES_PER_EDGE = 400_000, 200


class BetweenNodes:
    """`nodal` has a formula's values at the nodes. `inside` has a row for each cell, with those at
    its quadrature points, and `interpolant` has the interpolant's there.

    Fields and data are interpolated. `state` holds `t` and the nodal fields, and is t = 0 by
    default.
    """

    def __init__(
        self,
        formulas: BoundFormulas,
        tree: Node,
        state: Mapping[str, Any] | None = None,
        least_per_edge: int = 2,
    ) -> None:
        self._mesh = mesh = formulas.mesh
        state = state or {"t": 0.0}
        per_edge = int((_SAMPLES / len(mesh.cells)) ** (1 / mesh.dimension))
        per_edge = min(max(per_edge, least_per_edge), _MAX_SAMPLES_PER_EDGE)
        barycentric, self._weights = cell_quadrature(mesh.dimension, per_edge)
        continuous = COORDINATES | (state.keys() - {"t"})

        def interpolated(node: Node) -> Any:
            values = formulas.value(node, state)
            return values[mesh.cells] @ barycentric.T if np.ndim(values) else values

        def is_leaf(node: Node) -> bool:
            return node.names.isdisjoint(continuous) or not pointwise(node)

        self.nodal = formulas.nodal(tree, state)
        self.interpolant = self.nodal[mesh.cells] @ barycentric.T
        (inside,) = evaluate_all([tree], interpolated, is_leaf)
        self.inside: Floats = np.broadcast_to(inside, self.interpolant.shape)

    def integrals(self, values: Floats) -> Floats:
        """Over each cell, of values at the quadrature points."""
        return self._mesh.cell_measures * (values * self._weights).sum(axis=1)

    def overshoots(self) -> Floats:
        """How far the formula passes each cell's vertex values, as a fraction of its range."""
        corners, inside = self.nodal[self._mesh.cells], self.inside
        with np.errstate(all="ignore"):
            above = inside.max(axis=1) - corners.max(axis=1)
            below = corners.min(axis=1) - inside.min(axis=1)
            spread = max(np.ptp(inside), np.ptp(corners)) + 100 * ROUND_OFF * np.abs(corners).max()
            return np.nan_to_num(np.maximum(above, below) / spread)


def coefficients(tree: Node, mesh: PlainMesh) -> Iterator[Node]:
    """The largest parts of a tree that vary in space and contain no field.

    Uniform factors that depend on t are left out. So are noise, which has no shape, and regions and
    boundaries, which are exact on every mesh.
    """
    exact = {MESH_MARK + name for name in (*mesh.regions, *mesh.boundaries)}
    scaled = tree.op in ("*", "/", "+", "-") and any(part.is_uniform for part in tree.args)
    excluded = tree.varying - {"t"} or tree.names & exact or tree.ops & {"noise", "such_that"}
    if (
        excluded
        or (scaled and "t" in tree.names)
        or (tree.op == "where" and tree.args[0].is_uniform)
    ):
        for argument in tree.args:
            yield from coefficients(argument, mesh)
    elif not tree.is_uniform:
        yield tree
