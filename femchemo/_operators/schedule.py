"""Arranges trees into loops over the nodes, with the steps in Python that must lie between them.

A value that neighbours gather must be stored by an earlier loop, and an integral, a sum over
districts or the root of a condition must be known before the loop that uses it. Each such term is
computed once.
"""

import weakref
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.trees import (
    COMMUTING,
    EDGE_DATA,
    EDGE_REDUCTIONS,
    GLOBAL,
    ON_EDGES,
    ROOT_MARK,
    Node,
    postorder,
)
from femchemo._operators.kernels.machine_code import compiled
from femchemo._operators.kernels.node_loop import NodeLoop, Row, reductions_in
from femchemo._operators.kernels.padding import padded_zeros
from femchemo._operators.nodal_formulas import BoundFormulas

# A loop reads these from memory, and does not compute their arguments.
_GATHERED = EDGE_DATA | COMMUTING | {"at j"}


@dataclass
class Loops:
    """Loops that run in one call. One with a barrier waits until the last is done on all nodes.

    `numbers` are the uniform trees that change, and must be evaluated first.
    """

    indices: list[int] = field(default_factory=list)
    barriers: Any = field(default_factory=list)
    numbers: dict[Node, int] = field(default_factory=dict)
    addresses: Any = None


@dataclass
class GlobalTerm:
    """An integral or the like of `argument`, or a root whose trials take the `inner` steps.

    A sum over districts has a value at each unknown, which goes into the row `result`.
    """

    node: Node
    argument: Floats | None = None
    result: Floats | None = None
    inner: list["Step"] = field(default_factory=list)


Step = Loops | GlobalTerm


class Schedule:
    """The `steps` that compute the outputs and the maxima, and the memory in which they work.

    The first tables belong to the caller: those of the `inputs`, and then those of the `outputs`.
    The first numbers are the `given` ones. There are two sets of tables, which differ in the rows
    that the loops store, so that one repetition can write them while the last is still reading.
    """

    def __init__(
        self,
        formulas: BoundFormulas,
        inputs: Sequence[Sequence[Node]],
        given: Sequence[Node],
        outputs: Sequence[Sequence[Node]],
        maxima: Sequence[Node],
    ) -> None:
        self._formulas, self._regular = formulas, formulas.mesh.box is not None
        self._rows = {n: Row(t, r) for t, names in enumerate(inputs) for r, n in enumerate(names)}
        self._operands: dict[Node, Row] = {}
        self._numbers = {name: place for place, name in enumerate(given)}
        self._given = set(given)
        self._globals: set[Node] = set()
        self._argument_count = len(inputs) + len(outputs)
        self._tables: list[Any] = [[(0, 0)] * 2] * self._argument_count
        self._tables_by_arrays: dict[tuple[int, ...], Any] = {}
        self._table_of: dict[object, int] = {}
        self._arrays: list[Any] = []  # the tables point into these
        self._bodies: list[str] = []
        self.steps: list[Step] = []
        self._loops = Loops()  # the latest
        # The values of the uniform terms that never change.
        self.constants: dict[Node, Any] = {}

        stores = {
            Row(table, row): [tree]
            for table, trees in enumerate(outputs, len(inputs))
            for row, tree in enumerate(trees)
        }
        self._prepare([*(tree for trees in outputs for tree in trees), *maxima])
        self._add_loop(stores, maxima)
        self._machine_code = compiled(tuple(self._bodies))
        self._link(self.steps)
        self._table_sets = np.array(self._tables, np.int64).reshape(-1, 2, 2).swapaxes(0, 1).copy()
        self.numbers = np.zeros(len(self._numbers))
        for tree, place in self._numbers.items():
            self.numbers[place] = 0.0 if tree.varying else formulas.value(tree)

    def tables_for(self, arrays: Sequence[Floats]) -> Any:
        """A set of tables for each set of the caller's arrays. They are kept while those live."""
        key, known = tuple(map(id, arrays)), self._tables_by_arrays
        if key not in known:
            own = np.array([(array.ctypes.data, array.strides[0]) for array in arrays])
            own = own.reshape(-1, self._argument_count, 2)
            tables = self._table_sets[np.arange(len(own)) % 2]
            tables[:, : self._argument_count] = own
            known[key] = tables, [weakref.ref(a, partial(known.pop, key)) for a in arrays]
        return known[key][0]

    def _prepare(self, trees: Sequence[Node]) -> None:
        """Add the steps that must come before a loop for these trees."""
        nodes = postorder(trees, lambda node: self.is_stored(node) or node.op in _GATHERED)
        uniform = [node for node in nodes if node.is_uniform and node.varying]
        for node in postorder(uniform, lambda node: node.op in GLOBAL):
            if node.op in GLOBAL:
                self._add_global(node)
        for node in nodes:
            if node.op in COMMUTING and not self.is_stored(node):
                argument = self._store(node.args[0])
                self._rows[node], result = self._new_row()
                self.steps.append(GlobalTerm(node, argument, result))
        self._add_operands([node.args[0] for node in nodes if node.op == "at j"])

    def _add_operands(self, operands: list[Node]) -> None:
        """Store the values that neighbours gather, in pairs unless the mesh is a regular grid."""
        if not (operands := [q for q in operands if q not in self._operands]):
            return
        self._prepare(operands)
        operands = [q for q in operands if q not in self._operands]
        size, stores = 1 if self._regular else 2, dict[Row, Sequence[Node]]()
        for first in range(0, len(operands), size):
            group = operands[first : first + size]
            in_memory = self.is_stored(group[0]) and not group[0].is_uniform
            place = self.place(group[0]) if len(group) == 1 and in_memory else None
            if isinstance(place, Row) and place.pair_place is None:
                self._operands[group[0]] = place
            else:
                stores[self._new_row(paired=len(group) == 2)[0]] = group
        if stores:
            self._add_intermediate_loop(stores)
        self._operands |= _places(stores)

    def _add_global(self, node: Node) -> None:
        if node in self._globals:
            return
        if not node.varying:
            self.constants[node] = self._formulas.value(node)
        elif node.op == "such_that":
            self._add_condition(node)
        else:
            argument = self._store(node.args[0])
            self.steps.append(GlobalTerm(node, argument))
        self._globals.add(node)

    def _add_condition(self, node: Node) -> None:
        """Only the terms that depend on the root are computed anew in each trial."""

        def is_independent(term: Node) -> bool:
            roots = {name for name in term.names if name.startswith(ROOT_MARK)}
            return term.op in GLOBAL | COMMUTING | EDGE_REDUCTIONS and roots <= node.names

        for term in filter(is_independent, postorder(node.args[:1], is_independent)):
            if term.op in GLOBAL:
                self._add_global(term)
            elif term not in self._rows:
                self._store(term)
        outer, self.steps = self.steps, []
        self._prepare(node.args[:1])
        self.steps = [*outer, GlobalTerm(node, inner=self.steps)]
        # Another condition may give its root the same name.
        self._globals = {term for term in self._globals if node.value not in term.names}
        self._rows = {q: row for q, row in self._rows.items() if node.value not in q.names}
        self._operands = {q: row for q, row in self._operands.items() if node.value not in q.names}

    def _store(self, tree: Node) -> Floats:
        self._prepare([tree])
        row, values = self._new_row()
        self._add_intermediate_loop({row: [tree]})
        return values

    def _add_intermediate_loop(self, stores: dict[Row, Sequence[Node]]) -> None:
        """It also stores the sums over edges that it comes across, for later loops."""
        trees = [tree for tree, _ in _places(stores)]
        sums = {self._new_row()[0]: [q] for q in reductions_in(trees, self) if q not in trees}
        self._add_loop({**stores, **sums}, [])
        new = _places({**stores, **sums})
        self._rows |= {q: place for q, place in new if not self.is_stored(q)}

    def _add_loop(self, stores: Mapping[Row, Sequence[Node]], maxima: Sequence[Node]) -> None:
        if not (self.steps and self.steps[-1] is self._loops):
            self._loops = Loops()
            self.steps.append(self._loops)
        trees = [*(tree for tree, _ in _places(stores)), *maxima]
        self._loops.indices.append(len(self._bodies))
        self._loops.barriers.append(bool(reductions_in(trees, self)))
        self._bodies.append(NodeLoop(self, stores, maxima).body)

    def _link(self, steps: list[Step]) -> None:
        for step in steps:
            if isinstance(step, Loops):
                step.addresses = self._machine_code.addresses[step.indices]
                step.barriers = np.array(step.barriers)
            else:
                self._link(step.inner)

    def _new_row(self, paired: bool = False) -> tuple[Row, Floats]:
        """Also gives its array in the first set of tables."""
        size = self._formulas.unknowns.size
        arrays = [padded_zeros(1, 2 * size + 16 if paired else size)[0] for _ in range(2)]
        self._arrays += arrays
        self._tables.append([(array.ctypes.data, 0) for array in arrays])
        return Row(len(self._tables) - 1, 0, 0 if paired else None), arrays[0]

    def _fixed_table(self, *arrays: Any) -> int:
        key = tuple(array.ctypes.data for array in arrays)
        if key not in self._table_of:
            self._table_of[key] = len(self._tables)
            self._tables.append([(*key, 0)[:2]] * 2)
            self._arrays += arrays
        return self._table_of[key]

    # What follows is the `Memory` of the loops.

    def is_stored(self, node: Node) -> bool:
        steady = not node.varying and node.ops.isdisjoint(ON_EDGES)
        return steady or node.is_uniform or node in self._rows or node in self._given

    def place(self, node: Node) -> Row | int:
        if node in self._rows:
            return self._rows[node]
        if node in self._given:
            return self._numbers[node]
        if not node.is_uniform:
            return Row(self._fixed_table(self._formulas.steady_row(node)))
        place = self._numbers.setdefault(node, len(self._numbers))
        if node.varying:
            self._loops.numbers[node] = place
        return place

    def operand(self, node: Node) -> Row:
        return self._operands[node]

    def pattern(self, graph: Any) -> tuple[int, int, bool]:
        layout = self._formulas.edge_data.edges(graph).layout
        return self._fixed_table(layout.widths), self._fixed_table(*layout.columns), layout.regular

    def entries(self, graph: Any, data: Node) -> int:
        return self._fixed_table(*self._formulas.edge_data.sliced(graph, data))


def _places(stores: Mapping[Row, Sequence[Node]]) -> Iterable[tuple[Node, Row]]:
    for row, trees in stores.items():
        for place, tree in enumerate(trees):
            yield tree, row if len(trees) == 1 else row._replace(pair_place=place)
