"""Translates trees into one vectorised loop over the nodes, with inner loops over their edges.

Each node gathers from its neighbours, so an edge's flux is evaluated from both ends. That needs no
synchronisation, and is quicker than evaluating it once and scattering it.
"""

import math
from collections import ChainMap
from collections.abc import Mapping, MutableMapping, Sequence
from typing import NamedTuple, Protocol

from femchemo._formulas.trees import EDGE_DATA, EDGE_ENDS, EDGE_REDUCTIONS, Node, postorder
from femchemo._operators.kernels import vector_math
from femchemo._operators.kernels.instructions import (
    REAL,
    WHOLE,
    ZEROS,
    Builder,
    constants,
)
from femchemo._operators.kernels.padding import LANES
from femchemo._operators.kernels.sliced_ell import CONSECUTIVE

_WHOLE_POWERS = range(1, 9)
_LANE_NUMBERS = list(range(LANES))
# The names of the vectors that have been computed so far.
Known = MutableMapping[Node, str]


class Row(NamedTuple):
    """A row of a table. One with `pair_place` holds two values for each node, side by side."""

    table: int
    row: int = 0
    pair_place: int | None = None


class Memory(Protocol):
    """Where a loop finds its data. A table is an entry of two integers: the address of an array and
    the bytes from row to row or, for a sliced matrix, the addresses of its starts and slots.
    """

    def is_stored(self, node: Node) -> bool:
        """Whether the node is read from memory, and not computed."""

    def place(self, node: Node) -> Row | int:
        """The row of a stored node, or its place among the numbers."""

    def operand(self, node: Node) -> Row:
        """The row from which the neighbours' values of a node are gathered."""

    def pattern(self, graph: object) -> tuple[int, int, bool]:
        """The tables of a graph's widths and columns, and whether it is a regular grid."""

    def entries(self, graph: object, data: Node) -> int:
        """The table of some edge data on a graph."""


def reductions_in(trees: Sequence[Node], memory: Memory) -> list[Node]:
    """The sums and maxima over edges that a loop for these trees computes, the inner ones first."""
    nodes = postorder(trees, lambda node: memory.is_stored(node) or node.op == "at j")
    return [node for node in nodes if node.op in EDGE_REDUCTIONS and not memory.is_stored(node)]


class NodeLoop:
    """The function `(tables, numbers, maxima, start, stop)` on the nodes from start to stop.

    It writes `stores`, one tree or a pair for each row, after all that it reads. It raises the
    running `maxima`, of which it keeps a vector each.
    """

    def __init__(
        self, memory: Memory, stores: Mapping[Row, Sequence[Node]], maxima: Sequence[Node]
    ) -> None:
        self._memory, self._code, self._preamble = memory, Builder(), Builder("p")
        self._invariants: dict[object, str] = {}
        self._known: Known = {}
        code, trees = self._code, [tree for row in stores.values() for tree in row]
        with code.loop("%start", "%stop", LANES) as (self._node, _):
            self._reduce_over_edges(reductions_in([*trees, *maxima], memory))
            self._values([*trees, *maxima], self._known)
            for row, parts in stores.items():
                self._store(row, [self._known[tree] for tree in parts])
            self._raise_maxima([self._known[tree] for tree in maxima])
        self.body = "\n".join(["entry:", *self._preamble.lines, *code.lines, "ret void"])

    def _values(self, trees: Sequence[Node], known: Known) -> list[str]:
        def is_leaf(node: Node) -> bool:
            return node in known or self._memory.is_stored(node) or node.op == "rarely"

        for node in postorder(trees, is_leaf):
            if node in known:
                continue
            if self._memory.is_stored(node):
                known[node] = self._load(node)
            elif node.op == "rarely":
                known[node] = self._rarely(node, known)
            else:
                known[node] = self._apply(node, [known[argument] for argument in node.args])
        return [known[tree] for tree in trees]

    def _apply(self, node: Node, arguments: list[str]) -> str:
        formula, exponent = vector_math.FORMULAS.get(node.op), node.args[-1]
        if node.op == "^" and exponent.op == "number" and exponent.value in _WHOLE_POWERS:
            formula = vector_math.whole_power(int(exponent.value))
        if formula is None:
            return self._code.apply(node.op, *arguments)
        known = dict(zip((vector_math.X, vector_math.Y), arguments, strict=False))
        for part in postorder([formula], known.__contains__):
            if part.op == "number":
                known[part] = self._code.constant(part.value)
            elif part not in known:
                known[part] = self._apply(part, [known[argument] for argument in part.args])
        return known[formula]

    def _rarely(self, node: Node, known: Known) -> str:
        code, (test, tree) = self._code, node.args
        mask = code.mask(*self._values([test], known))

        def compute() -> list[str]:
            (value,) = self._values([tree], ChainMap({}, known))
            return [code.select(mask, value, ZEROS)]

        return code.branch(code.in_any_lane(mask), compute, lambda: [ZEROS])[0]

    def _reduce_over_edges(self, reductions: list[Node]) -> None:
        """All that run over one graph, and need none of the others, share a loop."""
        while reductions:
            graph, waiting = reductions[0].value, set(reductions)
            ready = [
                node
                for node in reductions
                if node.value == graph
                and waiting.isdisjoint(reductions_in(node.args, self._memory))
            ]
            self._edge_loop(graph, ready)
            reductions = [node for node in reductions if node not in self._known]

    def _edge_loop(self, graph: object, reductions: list[Node]) -> None:
        code, memory, terms = self._code, self._memory, [node.args[0] for node in reductions]
        nodes = postorder(terms, lambda n: n.op in EDGE_ENDS | EDGE_DATA or n.is_uniform)
        known = {n: self._values(n.args, self._known)[0] for n in nodes if n.op == "at i"}
        widths, columns, regular = memory.pattern(graph)
        data = {n: memory.entries(graph, n) for n in nodes if n.op in EDGE_DATA}
        neighbours = [node for node in nodes if node.op == "at j"]

        slice_number = code.value(f"udiv i64 {self._node}, {LANES}")
        width = code.load_index(self._table(widths)[0], slice_number)
        first_slots = {columns: self._first_slot(columns, slice_number, 4)}
        first_slots |= {table: self._first_slot(table, slice_number, 8) for table in data.values()}
        totals = [code.name() for _ in reductions]
        with code.loop("0", width, 1, totals) as (slot, so_far):
            for node, table in data.items():
                known[node] = code.load(REAL, code.address(first_slots[table], slot, 8 * LANES))
            rows = [memory.operand(node.args[0]) for node in neighbours]
            at = code.address(first_slots[columns], slot, 4 * LANES)
            known |= zip(neighbours, self._gather(rows, at, regular), strict=True)
            for node, term, total, before in zip(reductions, terms, totals, so_far, strict=True):
                if node.op == "edge max":
                    (value,) = self._values([term], known)
                    result = code.select(code.compare("ogt", value, before), value, before)
                elif term.op == "*":
                    result = code.apply("fma", *self._values(term.args, known), before)
                else:
                    result = code.apply("+", *self._values([term], known), before)
                self._known[node] = code.value(f"bitcast {REAL} {result} to {REAL}", total)

    def _first_slot(self, table: int, slice_number: str, entry_size: int) -> str:
        starts, slots = self._table(table)
        start = self._code.load_index(starts, slice_number)
        return self._code.address(slots, start, entry_size * LANES)

    def _gather(self, rows: list[Row], columns: str, regular: bool) -> list[str]:
        """The values of the rows at the neighbours in one slot."""
        code = self._code

        def scattered() -> list[str]:
            offsets = [code.load_index(columns, lane) for lane in range(LANES)]
            sources = dict.fromkeys(row._replace(pair_place=row.pair_place and 0) for row in rows)
            found = {
                row: values for source in sources for row, values in self._lanes(source, offsets)
            }
            return [found[row] for row in rows]

        if not regular:
            return scattered()

        def consecutive() -> list[str]:
            offset = code.load_index(columns, 0)
            return [code.load(REAL, code.address(self._at_node(row), offset, 8)) for row in rows]

        marked = code.value(f"icmp eq i64 {code.load_index(columns, 1)}, {CONSECUTIVE}")
        return code.branch(marked, consecutive, scattered)

    def _lanes(self, row: Row, offsets: list[str]) -> list[tuple[Row, str]]:
        """Load one number, or one pair, for each lane. Pairs take half as many loads."""
        code, base = self._code, self._at_node(row)
        if row.pair_place is None:
            scalars = [code.load("double", code.address(base, offset, 8)) for offset in offsets]
            return [(row, code.vector(scalars))]
        pairs = [code.load("<2 x double>", code.address(base, offset, 16)) for offset in offsets]
        even, odd = code.concatenated(pairs[0::2]), code.concatenated(pairs[1::2])
        lanes = [lane - lane % 2 + LANES * (lane % 2) for lane in range(LANES)]
        return [
            (row._replace(pair_place=place), code.shuffle(even, odd, [k + place for k in lanes]))
            for place in (0, 1)
        ]

    def _load(self, node: Node) -> str:
        code, place = self._code, self._memory.place(node)
        if isinstance(place, int):
            if place not in self._invariants:
                preamble = self._preamble
                scalar = preamble.load("double", preamble.address("%numbers", place, 8))
                self._invariants[place] = preamble.broadcast("double", scalar)
            return self._invariants[place]
        at = self._at_node(place)
        if place.pair_place is None:
            return code.load(REAL, at)
        low, high = [code.load(REAL, code.address(at, half, 8 * LANES)) for half in (0, 1)]
        return code.shuffle(low, high, range(place.pair_place, 2 * LANES, 2))

    def _store(self, row: Row, values: list[str]) -> None:
        code, at = self._code, self._at_node(row)
        if len(values) == 1:
            return code.store(REAL, values[0], at)
        interleaved = [lane // 2 + LANES * (lane % 2) for lane in range(2 * LANES)]
        return code.store(
            f"<{2 * LANES} x double>", code.shuffle(values[0], values[1], interleaved), at
        )

    def _raise_maxima(self, values: list[str]) -> None:
        code = self._code
        left = code.broadcast("i64", code.value(f"sub i64 %stop, {self._node}"))
        inside = code.value(f"icmp slt {WHOLE} {constants('i64', _LANE_NUMBERS)}, {left}")
        for place, value in enumerate(values):
            at = code.address("%maxima", place, 8 * LANES)
            value = code.select(inside, value, code.constant(-math.inf))
            code.store(REAL, code.apply("max", value, code.load(REAL, at)), at)

    def _table(self, table: int) -> list[str]:
        preamble = self._preamble
        for part in (0, 1):
            if (table, part) not in self._invariants:
                at = preamble.address("%tables", 2 * table + part, 8)
                self._invariants[table, part] = preamble.load("i64", at)
        return [self._invariants[table, part] for part in (0, 1)]

    def _at_node(self, row: Row) -> str:
        """The address of the row's entry for the first node of the slice."""
        if row not in self._invariants:
            address, stride = self._table(row.table)
            self._invariants[row] = self._preamble.address(address, stride, row.row)
        size = 8 if row.pair_place is None else 16
        return self._code.address(self._invariants[row], self._node, size)
