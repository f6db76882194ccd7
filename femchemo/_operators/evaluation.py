"""Evaluates trees on a mesh with NumPy, for all that is too rare to be worth compiling."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._formulas.algebra import constant
from femchemo._formulas.conditions import root_near
from femchemo._formulas.evaluation import evaluate_all
from femchemo._formulas.trees import (
    COMMUTING,
    EDGE_DATA,
    EDGE_ENDS,
    MESH_MARK,
    RANDOM,
    Node,
    variable,
)
from femchemo._operators.form.edges import Graph, linear_map

if TYPE_CHECKING:
    from femchemo._operators.nodal_formulas import BoundFormulas
    from femchemo._operators.unknowns import Unknowns

# Each event draws random numbers of its own, and not all of those can be kept.
_MAX_STEADY_TERMS = 32


class Evaluation:
    """The values of trees in one `state`, which holds `t` and the nodal fields.

    Fields may instead be given on the unknowns, as `folded`, and are then unfolded only if need be.
    Each nonlocal term is computed once, however often it occurs and however deeply it is nested.
    """

    def __init__(
        self,
        formulas: "BoundFormulas",
        state: Mapping[str, Any],
        outer: "Evaluation | None" = None,
        folded: Mapping[str, Floats] | None = None,
    ) -> None:
        self._folded = {variable(name): values for name, values in (folded or {}).items()}
        self._formulas, self._state, self._outer = formulas, state, outer
        self._known: dict[Node, Any] = {}

    def value(self, tree: Node) -> Any:
        """A number, or an array with a value for each node."""
        return evaluate_all([tree], self._leaf)[0]

    def at_nodes(self, trees: Sequence[Node], nodes: Ints) -> list[Floats]:
        def restricted(leaf: Node) -> Any:
            if leaf in self._folded:
                unknowns = self._formulas.unknowns
                return self._folded[leaf][
                    ... if nodes is unknowns.nodes else unknowns.of_node[nodes]
                ]
            values = self._leaf(leaf)
            return values[nodes] if np.ndim(values) else values

        return [np.broadcast_to(values, len(nodes)) for values in evaluate_all(trees, restricted)]

    def on_unknowns(self, trees: Sequence[Node]) -> list[Floats]:
        return self.at_nodes(trees, self._formulas.unknowns.nodes)

    def on_edges(self, trees: Sequence[Node], graph: Graph) -> list[Floats]:
        data = self._formulas.edge_data
        edges = data.edges(graph)

        def on_edges(leaf: Node) -> Any:
            if leaf.op in EDGE_DATA:
                return edges.entries(data.matrix(leaf))
            if leaf.op in EDGE_ENDS:
                return self.on_unknowns(leaf.args)[0][edges.i if leaf.op == "at i" else edges.j]
            return self._leaf(leaf)

        return [np.broadcast_to(values, len(edges.j)) for values in evaluate_all(trees, on_edges)]

    def _leaf(self, node: Node) -> Any:
        if self._outer and node.names.isdisjoint(self._state):
            return self._outer._leaf(node)  # noqa: SLF001
        if node.op == "name" and node not in self._folded:
            in_space = node.value.startswith(MESH_MARK)
            return self._formulas.in_space(node.value) if in_space else self._state[node.value]
        known = self._known if node.varying else self._formulas.steady_terms
        if node not in known:
            value = self._nonlocal(node)
            if not node.varying and len(known) >= _MAX_STEADY_TERMS:
                known.clear()
            known[node] = value
        return known[node]

    def _nonlocal(self, node: Node) -> Any:
        formulas = self._formulas
        if node in self._folded:
            return formulas.unknowns.unfold(self._folded[node])
        if node.op in RANDOM:
            return formulas.variables.draw(node.op, evaluate_all(node.args, self._leaf), node.value)
        if node.op == "such_that":

            def residual(root: float) -> float:
                return Evaluation(formulas, {node.value: root}, self).value(node.args[0])

            return root_near(residual, constant(node.args[1]) or 0.0)
        unknowns = formulas.unknowns
        if node.op in ("edge sum", "edge max"):
            totals, reduction = (
                np.zeros(unknowns.size),
                np.add if node.op == "edge sum" else np.maximum,
            )
            reduction.at(
                totals,
                formulas.edge_data.edges(node.value).i,
                *self.on_edges(node.args, node.value),
            )
            return unknowns.unfold(totals)
        (argument,) = self.on_unknowns(node.args[:1])
        if node.op in ("partial", "convolve"):
            return unknowns.unfold(formulas.edge_data.matrix(linear_map(node)) @ argument)
        if node.op in COMMUTING:
            return unknowns.unfold(formulas.commuting(node.value).maps[node.op](argument))
        return global_value(node.op, np.array(argument, np.float64), unknowns)


def global_value(op: str, values: Floats, unknowns: "Unknowns") -> Any:
    """The "integral", "mean" or "largest" of values on the unknowns."""
    if op == "largest":
        return values.max()
    total = unknowns.integrals(values[None]).sum()
    return total / unknowns.measure if op == "mean" else total
