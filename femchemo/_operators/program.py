"""Translates formulas into lines of operations, and runs their machine code."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._formulas.trees import NONLOCAL, Node, evaluate, variable
from femchemo._operators.kernels.machine_code import (
    ARRAYS,
    FIELDS,
    OUT,
    Line,
    execute,
    routine_for,
)
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.unknowns import Unknowns

_SMALL_POWERS = (2, 3, 4)
# On so few, a loop takes less time than its call.
_FEW_UNKNOWNS = 128


class Program:
    """Evaluates trees on all unknowns. Shared terms are computed once, constant ones beforehand.

    `rows` names the rows of the state, by default the fields. The rest is for a kernel that calls
    the routine itself: `loads` gives the table and row of further names, `stores` the trees of
    further rows, and the `given` names stand for the first `numbers`.
    """

    def __init__(
        self,
        trees: Sequence[Node],
        formulas: BoundFormulas,
        unknowns: Unknowns,
        rows: Sequence[str] | None = None,
        *,
        loads: Mapping[str, tuple[int, int]] = {},
        stores: Mapping[tuple[int, int], Sequence[Node]] = {},
        given: Sequence[str] = (),
    ) -> None:
        self._formulas, self._unknowns = formulas, unknowns
        rows = formulas.fields if rows is None else rows
        self._places = {name: (FIELDS, row) for row, name in enumerate(rows)} | dict(loads)
        self.code: list[Line] = [("number", place) for place in range(len(given))]
        self._levels = list(map(variable, given))
        self._lines = {tree: line for line, tree in enumerate(self._levels)}
        self._static: list[Floats] = []
        self._reaching: dict[int, _Nonlocal] = {}
        outputs = {(OUT, row): [tree] for row, tree in enumerate(trees)}
        for target, parts in {**outputs, **stores}.items():
            self.code.append(("store", *target, *map(self._line, parts)))
        self.arrays = np.array(self._static).reshape(-1, unknowns.size)
        self._static.clear()
        self.reaches = bool(self._reaching)
        self.routine = routine_for(tuple(self.code), unknowns.size <= _FEW_UNKNOWNS)
        self.numbers = np.zeros(len(self._levels))
        levels = dict(list(enumerate(self._levels))[len(given) :])
        self._clocks = {place: tree for place, tree in levels.items() if tree.names}
        for place in levels.keys() - self._clocks.keys():
            self.numbers[place] = formulas.value(levels[place])
        self._time: dict[str, float] = {}

    def __call__(
        self,
        t: float,
        fields: Floats,
        out: Floats,
        sought: Mapping[str, float] = {},
        local: bool = False,
    ) -> None:
        """Write the value of each tree to its row of `out`.

        With `local`, the nonlocal terms keep the values of the last call.
        """
        if self._clocks:
            self._set_clocks({"t": t, **sought})
        for row, term in () if local else self._reaching.items():
            self.arrays[row] = term(t, fields, sought)
        execute(self.routine.address, self.numbers, fields, self.arrays, out)

    def at(self, places: Ints, values: Floats, count: int) -> Floats:
        """The trees at some unknowns, for these values of the fields and the rest as last."""
        out = np.empty((count, len(places)))
        values, arrays = map(np.ascontiguousarray, (values, self.arrays[:, places]))
        execute(self.routine.address, self.numbers, values, arrays, out)
        return out

    def _set_clocks(self, now: dict[str, float]) -> None:
        if now != self._time:
            self._time = now
            for place, tree in self._clocks.items():
                self.numbers[place] = evaluate(tree, now.__getitem__)

    def _line(self, tree: Node) -> int:
        if tree not in self._lines:
            self.code.append(self._operation(tree))
            self._lines[tree] = len(self.code) - 1
        return self._lines[tree]

    def _operation(self, tree: Node) -> Line:
        if tree.is_uniform and not tree.ops & NONLOCAL:
            self._levels.append(tree)
            return "number", len(self._levels) - 1
        if not tree.varying or tree.op in NONLOCAL:
            if tree.varying:
                self._reaching[len(self._static)] = _Nonlocal(tree, self._formulas, self._unknowns)
            values = 0 if tree.varying else self._formulas.value(tree)
            self._static.append(self._unknowns.fold(values))
            return "load", ARRAYS, len(self._static) - 1
        if tree.op == "name":
            return "load", *self._places[tree.value]
        simple = _without_small_power(tree)
        return simple.op, *map(self._line, simple.args)


class _Nonlocal:
    """A term that needs its argument on all unknowns first."""

    def __init__(self, node: Node, formulas: BoundFormulas, unknowns: Unknowns) -> None:
        self._node, self._reach = node, formulas.reach
        self._inner = Program(node.args[:1], formulas, unknowns)
        self._values = np.empty((1, unknowns.size))

    def __call__(self, t: float, fields: Floats, sought: Mapping[str, float]) -> Any:
        node = self._node

        def inner(trial: float) -> Floats:
            own = {node.value: trial} if node.op == "such_that" else {}
            self._inner(t, fields, self._values, {**sought, **own})
            return self._values[0]

        return self._reach.apply(node, inner)


def _without_small_power(tree: Node) -> Node:
    if tree.op != "^" or tree.args[1].op != "number" or tree.args[1].value not in _SMALL_POWERS:
        return tree
    base = product = tree.args[0]
    for _ in range(int(tree.args[1].value) - 1):
        product = Node("*", (product, base))
    return product
