"""Trees as a compiled function of arrays on the unknowns."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import ComputationError
from femchemo._formulas.algebra import constant, rewritten
from femchemo._formulas.conditions import conditions_in, describe_unmet, is_unmet, root_near
from femchemo._formulas.evaluation import evaluate_all
from femchemo._formulas.trees import ZERO, Node, postorder, variable
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.evaluation import global_value
from femchemo._operators.form.edges import with_edge_sums
from femchemo._operators.kernels.padding import is_padded, padded_copy
from femchemo._operators.kernels.thread_pool import POOL, threads_for
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.schedule import Loops, Schedule, Step

_TIME = variable("t")


def symbols(label: str, count: int) -> list[Node]:
    """Names for the rows of a further input, which no field can have."""
    return [variable(f"{label} {row}") for row in range(count)]


class UnmetCondition(Breakdown, ComputationError):
    """Within a step, a shorter one may avoid it. Anywhere else it ends the run."""

    def __init__(self, condition: Node, formulas: BoundFormulas) -> None:
        row = next((k for k, name in enumerate(formulas.fields) if name in condition.names), 0)
        super().__init__(row, 0, "cannot go on", describe_unmet(condition, formulas.definitions))

    def __str__(self) -> str:
        return self.remedy

    def __reduce__(self) -> Any:
        return ComputationError, (self.remedy,)


class Program:
    """Fills an array for each list of `outputs`, and finds the largest value of each of `maxima`.

    Each list of `inputs` names the rows of an array, and by default there is one, of the fields.
    `numbers` names further values that each call gives. An output may overwrite an input, unless
    sums over edges read that. Arrays from `Unknowns.zeros` are used in place, and others copied.

    The terms under "only if", which are the limiter's, are left out for as long as their tests fail
    everywhere. A call in which one holds is repeated with them, so this never changes a result.

    If a such_that() in the trees is not met, a call fills the outputs and raises UnmetCondition.
    """

    def __init__(
        self,
        formulas: BoundFormulas,
        *outputs: Sequence[Node],
        inputs: Sequence[Sequence[Node]] | None = None,
        numbers: Sequence[Node] = (),
        maxima: Sequence[Node] = (),
    ) -> None:
        self._formulas, self._numbers, self._outputs = formulas, numbers, outputs
        self._inputs = [list(map(variable, formulas.fields))] if inputs is None else inputs
        nodes = postorder([*(tree for trees in outputs for tree in trees), *maxima])
        tests = dict.fromkeys(node.args[0] for node in nodes if node.op == "only if")
        self._conditions = conditions_in(nodes)
        self._maxima = [*maxima, *map(is_unmet, self._conditions), *tests]
        self._own_maxima, self._first_test = len(maxima), len(maxima) + len(self._conditions)
        self._schedules: dict[bool, Schedule] = {}
        self._with_optional = False
        self._threads = threads_for(formulas.unknowns.size)
        self._schedule()

    def __call__(self, t: float, *arrays: Floats, numbers: Sequence[float] = ()) -> Floats:
        """Takes the arrays of the inputs and then those of the outputs, and returns the maxima."""
        if all(map(is_padded, arrays)):
            return self._run(t, [numbers], arrays)
        padded = [array if is_padded(array) else padded_copy(array) for array in arrays]
        try:
            return self._run(t, [numbers], padded)
        finally:
            for place in range(len(self._inputs), len(arrays)):
                arrays[place][:] = padded[place]

    def repeat(
        self,
        times: Floats,
        numbers: Floats,
        arrays: Sequence[Sequence[Floats]],
        before_each: Callable[[float, Floats], None] | None = None,
    ) -> None:
        """A call for each of the `times` and row of `numbers`, if possible all in compiled code.

        Each takes the next of the sets of padded `arrays`, whose last two then alternate.
        No call may overwrite an input of the first. `before_each` gets a call's time and first
        input.
        """
        if not before_each and len(self._schedule().steps) == 1:
            self._run(times, numbers, [array for each in arrays for array in each])
            return
        scratch = padded_copy(arrays[0][-1])
        for call, t in enumerate(times.tolist()):
            beyond = call - len(arrays)
            *others, out = arrays[call if beyond < 0 else beyond % 2 - 2]
            if before_each:
                before_each(t, others[0])
            self._run(t, numbers[call : call + 1], [*others, scratch])
            out[:] = scratch

    def _schedule(self) -> Schedule:
        if self._with_optional not in self._schedules:
            axes = self._formulas.mesh.points.shape[1]

            def lowered(trees: Sequence[Node]) -> list[Node]:
                return with_edge_sums(optional_terms(trees, self._with_optional), axes)

            outputs, maxima = [lowered(trees) for trees in self._outputs], lowered(self._maxima)
            schedule = Schedule(self._formulas, self._inputs, self._numbers, outputs, maxima)
            self._schedules[self._with_optional] = schedule
        return self._schedules[self._with_optional]

    def _run(self, t: Any, numbers: Any, arrays: Sequence[Floats]) -> Floats:
        """`arrays` has one or more sets, one after the other."""
        while True:
            schedule, was_complete = self._schedule(), self._with_optional
            tables = schedule.tables_for(arrays)
            values = np.empty((len(numbers), len(schedule.numbers)))
            values[:] = schedule.numbers
            values[:, : len(self._numbers)] = numbers
            maxima = np.empty(len(self._maxima))
            self._take_steps(
                schedule.steps, schedule.constants | {_TIME: t}, tables, values, maxima
            )
            self._with_optional = any(maxima[self._first_test :].tolist())
            if was_complete or not self._with_optional:
                break
        for place, condition in enumerate(self._conditions, self._own_maxima):
            # Fields that have overflowed are no fault of the condition.
            if maxima[place] and np.isfinite(arrays[0]).all():
                raise UnmetCondition(condition, self._formulas)
        return maxima[: self._own_maxima]

    def _take_steps(
        self, steps: list[Step], known: dict[Node, Any], tables: Any, values: Floats, maxima: Floats
    ) -> None:
        """`known` holds the values of t, of the roots on trial, and of the global terms so far."""
        unknowns = self._formulas.unknowns
        for step in steps:
            if isinstance(step, Loops):
                if step.numbers:
                    found = evaluate_all(list(step.numbers), known.__getitem__)
                    for place, value in zip(step.numbers.values(), found, strict=True):
                        values[:, place] = value
                job = unknowns.size, step.addresses, step.barriers, tables, values, maxima
                POOL.run(self._threads, *job)
            elif step.argument is not None:
                op, q = step.node.op, step.argument
                if step.result is None:
                    known[step.node] = global_value(op, q, unknowns)
                else:
                    step.result[:] = self._formulas.commuting(step.node.value).maps[op](q)
            else:

                def residual(root: float, step: Any = step) -> float:
                    known[variable(step.node.value)] = root
                    self._take_steps(step.inner, known, tables, values, maxima)
                    return evaluate_all(step.node.args[:1], known.__getitem__)[0]

                known[step.node] = root_near(residual, constant(step.node.args[1]) or 0.0)


def optional_terms(trees: Sequence[Node], included: bool) -> list[Node]:
    """The trees with the terms under "only if", or with 0 in their place."""
    return rewritten(trees, ["only if"], lambda node: node.args[1] if included else ZERO)
