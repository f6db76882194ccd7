"""A model's fields on a mesh, advanced step by step."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import ComputationError, InputError
from femchemo._base.machine.memory import require_memory
from femchemo._mesh.plain import PlainMesh
from femchemo._models.model import Model
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.initial_values import SIGNED, check_system, check_values
from femchemo._operators.nodal_formulas import ROUND_OFF, BoundFormulas
from femchemo._operators.program import Program
from femchemo._operators.system import System
from femchemo._stepping.checks.monitor import Monitor
from femchemo._stepping.control.stepping import AutomaticStepping, Stepping
from femchemo._stepping.events import Event, Events
from femchemo._stepping.observables import Observables
from femchemo._stepping.projection import Projections
from femchemo._stepping.schemes.kernels import HIGH
from femchemo._stepping.schemes.state import State
from femchemo._stepping.settings import Time
from femchemo._stepping.step_record import StepRecord
from femchemo._stepping.timeline import Timeline

# In a checkpoint: the arrays with a column for each unknown.
_BY_UNKNOWN = {"fields", "taken_fields", "f", "f_before", "rate", "direction"}
_BY_UNKNOWN |= {f"slope_{age}" for age in range(3)}


class FieldSimulation:
    """`initial` holds a nodal array for each field. Bad input is refused here, before any step.

    With `earlier`, a simulation of the same problem on another mesh, it goes on from where that is.
    """

    def __init__(
        self,
        model: Model,
        mesh: PlainMesh,
        initial: Mapping[str, Floats],
        time: Time,
        seed: int = 0,
        events: Sequence[Event] = (),
        earlier: "FieldSimulation | None" = None,
    ) -> None:
        require_memory(len(mesh.points), mesh.dimension, "Use a coarser mesh.", len(model.fields))
        self.mesh, self.time = mesh, time
        self.warnings: dict[str, str] = earlier.warnings if earlier else {}
        self.t: float = earlier.t if earlier else 0.0
        formulas = BoundFormulas(model, mesh, seed)
        if not earlier:
            check_values(formulas, model, initial, time.projection)
        self.system = system = System(model, formulas)
        self._events = Events(events, formulas, time.start)
        self._observables = Observables(formulas)
        self._total, self._interval = StepRecord(), StepRecord()
        self._projected = [
            time.projection and f.projection != "none" for f in model.fields.values()
        ]

        fields = np.array([system.unknowns.fold(initial[name]) for name in system.names])
        if not earlier:
            check_system(system, fields, time.end, self._projected)
        system.apply_dirichlet(self.t, fields)
        fields[self._projected] = np.maximum(fields[self._projected], 0)
        self._state = state = State(system, fields, time)
        fields = state.fields
        negligible = 0.1 * time.tolerance if state.adaptive else 1e-13
        self._projections = Projections(system, fields, time.projection, negligible)
        # A fixed step takes no notice of the formulas' switches.
        trees = system.trees if state.adaptive else []
        self.timeline: Timeline = (
            earlier.timeline
            if earlier
            else Timeline(trees, formulas, time.end, self._events.by_time)
        )
        kind = AutomaticStepping if state.adaptive else Stepping
        self._stepping = kind(state, self._projections, self.timeline)
        self._monitor = Monitor(state, self._stepping.choice.stepper, self.warnings)
        if earlier:
            self._take_over({key: np.array(part) for key, part in earlier.history().items()})
            self._projections.targets = earlier.masses
        self._start_anew(with_events=not earlier)
        if not earlier:
            if objection := self._monitor.well_posed.objection(0.0, state.fields):
                raise InputError(objection)
            with np.errstate(all="ignore"):
                self._monitor.before_first_step(initial, self._events.trees)

    @property
    def steps(self) -> int:
        return self._total.steps

    @property
    def masses(self) -> list[Floats]:
        """Those that each conserved group keeps, by island."""
        return self._projections.targets

    @property
    def row_due(self) -> bool:
        return self._observables.outdated([statistics[HIGH] for statistics in self._state.accepted])

    def advance(self, target: float) -> None:
        stop, goal = self.timeline.next_stop(self.t), self.timeline.goal(self.t, target)
        with np.errstate(all="ignore"):
            try:
                step, self.t, correction = self._stepping.take(self.t, goal)
            except Breakdown as breakdown:
                raise self._failure(
                    breakdown, min(self.t + (self.time.fixed_step or 0), goal)
                ) from None
            self._total.enter(step, correction)
            self._interval.enter(step, correction)
            self._monitor.after_step(self.t, self.steps, correction)
        if self.timeline.next_stop(self.t) > stop:
            self._start_anew(with_events=True)

    def nodal_fields(self) -> dict[str, Floats]:
        system = self.system
        return dict(zip(system.names, map(system.unknowns.unfold, self._state.fields), strict=True))

    def replace_fields(self, nodal: Mapping[str, Floats]) -> None:
        """Go on from other values of some fields, and with the masses that these have."""
        self._set_fields(nodal)
        self._start_anew(with_events=False)

    def sampler(self, formula: Any, key: str) -> Callable[[], Floats]:
        """Gives the nodal values of a formula in the present state."""
        formulas, unknowns = self.system.formulas, self.system.unknowns
        program = Program([formulas.tree(formula, key)], formulas, unknowns)
        values = np.empty((1, unknowns.size))

        def sample() -> Floats:
            program(self.t, self._state.fields, values)
            return unknowns.unfold(values[0])

        return sample

    def frame(self) -> dict[str, Floats]:
        frame = self.nodal_fields()
        with np.errstate(all="ignore"):
            self._monitor.at_frame(self.t, self.steps, frame)
        return frame

    def row(self) -> dict[str, float]:
        state, names = self._state, self.system.names
        with np.errstate(all="ignore"):
            row = self._observables.of(self.t, state.fields)
        self._monitor.instability.note_masses([row[f"{name}_integral"] for name in names])
        if self.system.groups:
            row["mass_drift"] = self._projections.drift(state.fields)
        row["step"] = self._total.last_step
        statistics = self._interval.projection(min(row[f"{name}_min"] for name in names))
        self._interval = StepRecord()
        return row | {f"projection_{name}": value for name, value in statistics.items()}

    def summary(self) -> dict[str, Any]:
        total, state = self._total, self._state
        summary: dict[str, Any] = {
            "schemes": self._stepping.choice.steps,
            "rejected_steps": self._stepping.rejected,
            "step": {"min": total.smallest_step, "max": total.largest_step},
            "solvers": sorted({name for solver in state.solvers if solver for name in solver.used}),
            "projection": total.projection(float(state.fields.min())),
        }
        if self.system.groups:
            summary["mass_drift"] = self._projections.drift(state.fields)
        return summary

    def history(self) -> dict[str, Any]:
        """The part of a checkpoint that does not depend on the mesh."""
        self._total.rejected = self._stepping.rejected
        own = {"t": self.t, "forced": self._stepping.forced, "warnings": self.warnings}
        own |= {"total": vars(self._total), "interval": vars(self._interval)}
        own["solvers"] = [sorted(solver.used) if solver else [] for solver in self._state.solvers]
        parts = self._lasting_parts() | {"choice": self._stepping.choice}
        return {"own": json.dumps(own)} | _gathered(parts.items())

    def checkpoint(self) -> dict[str, Any]:
        # The order of the unknowns is kept, since another SciPy may find another.
        return (
            self.history() | {"order": self.system.unknowns.order} | _gathered(self._mesh_parts())
        )

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        self._take_over(checkpoint)
        if self._state.adaptive:
            self.system.window = self.timeline.window(self.t)
        columns = np.argsort(checkpoint["order"])[self.system.unknowns.order]
        for part, holder in self._mesh_parts():
            stored = _part_of(checkpoint, part)
            for name in stored.keys() & _BY_UNKNOWN:
                stored[name] = np.ascontiguousarray(stored[name][:, columns])
            holder.restore(stored)

    def _take_over(self, history: Mapping[str, Any]) -> None:
        own, stepping = json.loads(str(history["own"])), self._stepping
        self.t, stepping.forced = own["t"], own["forced"]
        self.warnings |= own["warnings"]
        self._total, self._interval = StepRecord(**own["total"]), StepRecord(**own["interval"])
        stepping.rejected = self._total.rejected
        for solver, used in zip(self._state.solvers, own["solvers"], strict=True):
            if solver:
                solver.used.update(used)
        stepping.choice.restore(_part_of(history, "choice"), self.steps)
        for part, holder in self._lasting_parts().items():
            holder.restore(_part_of(history, part))

    def _lasting_parts(self) -> dict[str, Any]:
        return self._stepping.parts() | self._monitor.parts() | {"observables": self._observables}

    def _mesh_parts(self) -> list[tuple[str, Any]]:
        parts = [("stepper", self._state), ("stepper", self._stepping.choice.stepper)]
        solved = [("solved", self.system.algebraic)] if self.system.algebraic else []
        return [*parts, *solved, ("projections", self._projections)]

    def _start_anew(self, with_events: bool) -> None:
        """At the start, and wherever the fields or their rates jump."""
        system, state = self.system, self._state
        due = self._events.due(self.t, 2 * self.timeline.margin) if with_events else []
        try:
            with np.errstate(all="ignore"):
                for t, event in due:
                    system.solve_algebraic(self.t, state.fields, anew=True)
                    self._set_fields(self._events.applied(t, event, self.nodal_fields()))
                system.solve_algebraic(self.t, state.fields, anew=True)
                self._stepping.start(self.t)
        except Breakdown as breakdown:
            raise ComputationError(system.describe(breakdown, self.t)) from None
        if due or not self.steps:
            state.measure()

    def _set_fields(self, nodal: Mapping[str, Floats]) -> None:
        system, fields = self.system, self._state.fields
        new = fields.copy()
        for name, values in nodal.items():
            row = system.names.index(name)
            new[row] = system.unknowns.fold(values)
            least = -ROUND_OFF * np.abs(new[row]).max() if self._projected[row] else -np.inf
            if not np.isfinite(new[row]).all() or new[row].min() < least:
                worst = int(np.nan_to_num(new[row], nan=-np.inf, posinf=-np.inf).argmin())
                found = Breakdown(row, worst, f"is set to {new[row, worst]:.4g} by an event")
                raise ComputationError(
                    f"{system.describe(found, self.t)} Correct its formula. {SIGNED}"
                )
        new[self._projected] = np.maximum(new[self._projected], 0)
        system.apply_dirichlet(self.t, new)
        fields[:] = new
        self._projections.aim_at(fields)

    def _failure(self, breakdown: Breakdown, t: float) -> ComputationError:
        found = self.system.describe(breakdown, t)
        if self._state.adaptive:
            return ComputationError(found)
        advice = self._monitor.instability.advice.sentence(self.steps)
        return ComputationError(f"{found} Unless the solution itself blows up, {advice}")


def _gathered(parts: Any) -> dict[str, Any]:
    return {
        f"{part}.{name}": value
        for part, holder in parts
        for name, value in holder.checkpoint().items()
    }


def _part_of(checkpoint: Mapping[str, Any], part: str) -> dict[str, Any]:
    names = (name for name in checkpoint if name.startswith(f"{part}."))
    return {name.partition(".")[2]: checkpoint[name] for name in names}
