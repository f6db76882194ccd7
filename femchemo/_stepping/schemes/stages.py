"""The right side and the stages of explicit steps: in one fused pass where the model allows."""

import math
import time
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats
from femchemo._base.machine.shared_work import SharedWork
from femchemo._formulas.algebra import ONE, ZERO, call, over, plus, substituted, times
from femchemo._formulas.trees import Node, number, variable
from femchemo._operators.kernels import stages as kernels
from femchemo._operators.kernels.machine_code import place_of
from femchemo._operators.kernels.padding import padded_zeros, wide_zeros
from femchemo._operators.kernels.reductions import SMALLEST
from femchemo._operators.kernels.rows import as_rows
from femchemo._operators.kernels.stages import BLOCK
from femchemo._operators.laplacian import Laplacian
from femchemo._operators.program import Program
from femchemo._operators.system import System

# The column of a table of stages with the share of the step at which each takes its rate.
WHEN = 4
# A chunk is long enough to hide the taking of it, and short enough to keep the threads even.
_SHORTEST_CHUNK, _LONGEST_CHUNK, _CHUNKS_PER_THREAD = 2 * BLOCK, 64 * BLOCK, 8
_UNKNOWNS_PER_THREAD = 3000
# Nanoseconds: of a call, and for each unknown of an instruction, a product or a field's stage.
_CALL, _INSTRUCTION, _STENCIL, _SPARSE_EDGE = 8000.0, 0.05, 0.6, 0.65
_COMBINE, _FUSED_FIELD = 1.0, 1.0
_WEIGHTS = "of old", "of older", "of rate", "of start rate"
_TABLES = {"start": kernels.START, "start rate": kernels.START_RATE, "older": kernels.OLDER}


class Stages:
    """Stage by stage, for any system."""

    def __init__(self, system: System) -> None:
        self.system = system

    def buffer(self) -> Floats:
        """Room for `rate`."""
        return self.system.buffer()

    def rate(self, t: float, fields: Floats, out: Floats) -> None:
        self.system.rates(t, fields, out)

    def run(
        self, t: float, step: float, table: Floats, start: Floats, start_rate: Floats,
        last: Floats, spare: Floats, workspace: Floats,
    ) -> None:  # fmt: skip
        """Take the stages from `start`, ending in `last`. `workspace` is a buffer to write over."""
        for stage in range(len(table)):
            new, old = (last, spare) if (len(table) - stage) % 2 else (spare, last)
            if stage:
                self.system.rates(t + step * table[stage, WHEN], old, workspace)
            for rows in zip(start, start_rate, old, workspace, new, strict=False):
                kernels.combine(table, stage, *rows)

    def work(self) -> float:
        """The nanoseconds of one stage."""
        system = self.system
        return system.work() + _CALL + _COMBINE * len(system.names) * system.unknowns.size


class FusedStages(Stages):
    """For steady diffusion in one medium, with the paper's drift or none.

    That flux is `a L(u/a) - (u/a) L a`, so one Laplacian, applied to a few operands, does it all.
    """

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._operands: list[Node] = []
        self._laplacian = next(filter(None, system.laplacians))
        self._pack = 1 if self._laplacian.regular else kernels.PACK
        self._rates = self._rate_trees()
        self._signals = [
            (*divmod(self._operands.index(signal), self._pack), drift)
            for signal, drift in system.sides.singular.items()
        ]

    @staticmethod
    def suits(system: System) -> bool:
        sides, transport = system.sides, [equation.transport for equation in system.equations]
        special = system.algebraic or sides.fluxes or sides.varying or sides.program.reaches
        plain = not (special or system.depends_on_time or any(system.boundaries))
        conductivities = {
            (conductivity, move.involution) for move in transport for conductivity in move.diffusion
        }
        return plain and len(conductivities) == 1

    def buffer(self) -> Floats:
        return padded_zeros(len(self.system.names), self.system.unknowns.size)

    def rate(self, t: float, fields: Floats, out: Floats) -> None:
        self._share(self._for_rate, np.empty((0, WHEN + 1)), fields, out, out, out)
        for row, lane, drift in self._signals:
            drift.require_positive(self._workspace.even[row, lane :: self._pack][: fields.shape[1]])

    def run(
        self, t: float, step: float, table: Floats, start: Floats, start_rate: Floats,
        last: Floats, spare: Floats, workspace: Floats,
    ) -> None:  # fmt: skip
        self._share(self._for_step, table, start, start_rate, last, spare)

    def work(self) -> float:
        laplacian, size = self._laplacian, self.system.unknowns.size
        product = _STENCIL * size if laplacian.regular else _SPARSE_EDGE * laplacian.weights.nnz
        pointwise = _INSTRUCTION * len(self.system.sides.program.code)
        pointwise += _FUSED_FIELD * len(self.system.names)
        return _CALL / 4 + product * self._operand_rows + pointwise * size

    @property
    def _operand_rows(self) -> int:
        return math.ceil(len(self._operands) / self._pack)

    @cached_property
    def _workspace(self) -> "_Room":
        return _Room(self._laplacian, self._operand_rows, self._pack)

    @cached_property
    def _for_rate(self) -> tuple[Program, Program]:
        return self._program([], _named("start", self.system.names)), self._program(self._rates)

    @cached_property
    def _for_step(self) -> tuple[Program, Program]:
        """The recurrence of `kernels.combine`, as trees."""
        names, first, later = self.system.names, [], []
        of_old, of_older, of_rate, of_start_rate = map(variable, _WEIGHTS)
        kinds = (_named(kind, names) for kind in ("start", "start rate", "older"))
        for name, rate, start, start_rate, older in zip(names, self._rates, *kinds, strict=True):
            change = times(of_start_rate, start_rate)
            first.append(_flushed(plus(start, change)))
            back = [times(of_old, call("-", variable(name), start))]
            back += [times(of_older, call("-", older, start))]
            later.append(_flushed(plus(start, plus(change, *back, times(of_rate, rate)))))
        return self._program(first, first), self._program(later, later)

    def _program(self, trees: list[Node], state: list[Node] | None = None) -> Program:
        """Stores the trees, and the operands of a `state`."""
        system, names, stores = self.system, self.system.names, {}
        if state:
            changes = dict(zip(names, state, strict=True))
            operands = [substituted(tree, changes) for tree in self._operands] + [ZERO] * self._pack
            for row in range(self._operand_rows):
                stores[kernels.OPERANDS, row] = operands[row * self._pack : (row + 1) * self._pack]
        loads = {f"#{row}": (kernels.PRODUCTS, row) for row in range(len(self._operands))}
        for kind, table in _TABLES.items():
            loads |= {tree.value: (table, row) for row, tree in enumerate(_named(kind, names))}
        return Program(
            trees, system.formulas, system.unknowns, loads=loads, stores=stores, given=_WEIGHTS
        )

    def _share(self, programs: tuple[Program, Program], table: Floats, *states: Floats) -> None:
        workspace, (first, later) = self._workspace, programs
        arguments = (
            np.zeros(kernels.SPACING * (workspace.threads.threads + 1), np.int64),
            workspace.chunk,
            table,
            *workspace.layouts,
            (first.routine.address, later.routine.address),
            (first.numbers, later.numbers),
            self.system.unknowns.size,
            tuple(map(place_of, (first.arrays, later.arrays, *states))),
            workspace.even,
            workspace.odd,
        )

        def take_chunks(thread: int) -> None:
            while not kernels.run_stages(thread, *arguments, workspace.products[thread]):
                time.sleep(0)

        workspace.threads.run(take_chunks, max(len(table), 1), wait=False)

    def _rate_trees(self) -> list[Node]:
        def product(operand: Node) -> Node:
            if operand not in self._operands:
                self._operands.append(operand)
            return variable(f"#{self._operands.index(operand)}")

        trees, unit = [], None
        for equation, reaction in zip(self.system.equations, self.system.sides.trees, strict=False):
            transport, u = equation.transport, variable(equation.name)
            if not transport.diffusion:
                trees.append(reaction)
                continue
            (factor,) = transport.diffusion.values()
            unit = unit or factor.value
            if a := transport.singular:
                ratio = times(u, over(ONE, a))
                flux = call("-", times(a, product(ratio)), times(ratio, product(a)))
            else:
                flux = product(u)
            trees.append(plus(times(number(factor.value / unit), flux), reaction))
        return trees


def stages_for(system: System) -> Stages:
    return FusedStages(system) if FusedStages.suits(system) else Stages(system)


def _named(kind: str, names: Sequence[str]) -> list[Node]:
    return [variable(f"{kind} {name}") for name in names]


def _flushed(value: Node) -> Node:
    return call("where", call("<", call("abs", value), number(SMALLEST)), ZERO, value)


class _Room:
    """What the fused kernel works in."""

    def __init__(self, laplacian: Laplacian, rows: int, pack: int) -> None:
        size = laplacian.unknowns.size
        self.even, self.odd = (wide_zeros(rows, pack * size) for _ in range(2))
        self.threads = SharedWork(size // _UNKNOWNS_PER_THREAD)
        self.products = [wide_zeros(rows * pack, BLOCK) for _ in range(self.threads.threads)]
        chunk = size // (_CHUNKS_PER_THREAD * self.threads.threads * BLOCK) * BLOCK
        self.chunk = min(max(chunk, _SHORTEST_CHUNK), _LONGEST_CHUNK)
        self.layouts = _layouts(laplacian.layout, laplacian.regular, size)


def _layouts(layout: Sequence[Any], regular: bool, size: int) -> tuple[Any, ...]:
    """Rows and stencils, one of them empty, and where each block begins in the other."""
    blocks = np.arange(0, size, BLOCK)
    if not regular:
        none = np.zeros(0, np.int64), np.zeros((0, 6), np.int64), np.zeros((0, 6))
        return tuple(layout), none, np.searchsorted(layout[2], blocks)
    firsts = np.searchsorted(layout[0], blocks, side="right") - 1
    return as_rows(sparse.csr_array((1, 1))), tuple(layout[:3]), firsts
