"""A model's fields on a mesh, advanced step by step."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import ComputationError
from femchemo._base.machine.memory import require_memory
from femchemo._mesh.plain import PlainMesh
from femchemo._models.model import Model
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.initial_values import SIGNED, check_system, check_values, signed_fields
from femchemo._operators.nodal_formulas import ROUND_OFF, BoundFormulas
from femchemo._operators.program import Program
from femchemo._operators.system import System
from femchemo._stepping import checkpoints
from femchemo._stepping.checks.monitor import Monitor
from femchemo._stepping.control.expected_sizes import expected_sizes
from femchemo._stepping.control.stepping import AutomaticStepping, Stepping
from femchemo._stepping.events import Change, Event, Events
from femchemo._stepping.observables import Observables
from femchemo._stepping.projection import Projections
from femchemo._stepping.schemes.state import State
from femchemo._stepping.settings import Time
from femchemo._stepping.step_record import StepRecord
from femchemo._stepping.timeline import Timeline


class FieldSimulation:
    """`initial` holds a nodal array for each field. Bad input is refused here, before any step.

    With `earlier`, a simulation of the same problem on another mesh, it goes on from where that is.
    """

    state: State
    timeline: Timeline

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

        fields = np.array([system.unknowns.fold(initial[name]) for name in system.names])
        if not earlier:
            check_system(system, fields, time.end, time.projection)
        system.apply_dirichlet(self.t, fields)
        signed = earlier.state.signed if earlier else signed_fields(model, fields)
        self.state = state = State(system, fields, time, signed)
        state.fields[state.projected] = np.maximum(fields[state.projected], 0)
        self._projections = Projections(state)
        stops = self._events.by_time
        if earlier:
            self.timeline = earlier.timeline
            state.peaks, state.expected = earlier.state.peaks, earlier.state.expected
        else:
            switches = Timeline(system.trees, formulas, time.end, stops)
            # A fixed step takes no notice of the formulas' switches.
            self.timeline = switches if state.adaptive else Timeline([], formulas, time.end, stops)
            state.expected = expected_sizes(state, switches.sample_times())
        kind = AutomaticStepping if state.adaptive else Stepping
        self._stepping = kind(state, self._projections, self.timeline)
        self.monitor = Monitor(self._stepping, self.warnings)
        if earlier:
            self._take_over(earlier.history())
            self._projections.targets = earlier.masses
        self.start_anew(with_events=not earlier)
        if not earlier:
            with np.errstate(all="ignore"):
                self.monitor.before_first_step(initial, switches)

    @property
    def steps(self) -> int:
        return self._total.steps

    @property
    def masses(self) -> Floats:
        """Those that each conserved group keeps, by island."""
        return self._projections.targets

    @property
    def row_due(self) -> bool:
        return self._observables.outdated(self.state)

    def advance(self, target: float) -> None:
        if self.take_step(target):
            self.start_anew(with_events=True)

    def take_step(self, target: float) -> bool:
        """Returns whether it has come to a switch or an event, from where it must start anew."""
        stop, goal = self.timeline.next_stop(self.t), self.timeline.goal(self.t, target)
        with np.errstate(all="ignore"):
            try:
                step, self.t, correction = self._stepping.take(self.t, goal)
            except Breakdown as breakdown:
                t = min(self.t + (self.time.fixed_step or 0), goal)
                advice = "" if self.state.adaptive else self.monitor.local_error.remedy
                raise ComputationError(self.system.describe(breakdown, t) + advice) from None
            for row in correction.signed:
                self.state.signed[row] = True
            self._total.enter(step, correction)
            self._interval.enter(step, correction)
            self.monitor.after_step(self.t, self.steps, correction)
        return self.timeline.next_stop(self.t) > stop

    def due_events(self) -> list[tuple[float, Change]]:
        return self._events.due(self.t, 2 * self.timeline.margin)

    def nodal_fields(self) -> dict[str, Floats]:
        system = self.system
        return dict(zip(system.names, map(system.unknowns.unfold, self.state.fields), strict=True))

    def replace_fields(self, nodal: Mapping[str, Floats]) -> None:
        """Go on from other values of some fields, and with the masses that these have."""
        self._set_fields(nodal)
        self.start_anew(with_events=False)

    def sampler(self, formula: Any, key: str) -> Callable[[], Floats]:
        """Gives the nodal values of a formula in the present state."""
        formulas, unknowns = self.system.formulas, self.system.unknowns
        program = Program(formulas, [formulas.tree(formula, key)])
        values = unknowns.zeros(1)

        def sample() -> Floats:
            program(self.t, self.state.fields, values)
            return unknowns.unfold(values[0])

        return sample

    def frame(self) -> dict[str, Floats]:
        self.monitor.local_error.inspect_frame(self.t)
        return self.nodal_fields()

    def row(self) -> dict[str, float]:
        state, names = self.state, self.system.names
        with np.errstate(all="ignore"):
            row = self._observables.of(self.t, state.fields)
        self.monitor.constraints.note_masses()
        if self.system.groups:
            row["mass_drift"] = self._projections.drift(state.fields)
        row["step"] = self._total.last_step
        statistics = self._interval.projection(min(row[f"{name}_min"] for name in names))
        self._interval = StepRecord()
        return row | {f"projection_{name}": value for name, value in statistics.items()}

    def summary(self) -> dict[str, Any]:
        total, state = self._total, self.state
        summary: dict[str, Any] = {
            "schemes": dict(self._stepping.choice.record.steps),
            "rejected_steps": self._stepping.rejected,
            "step": {"min": total.smallest_step, "max": total.largest_step},
            "solvers": sorted({name for solver in state.solvers if solver for name in solver.used}),
            "projection": total.projection(float(state.fields.min())),
        }
        if largest := self.monitor.spatial_error.largest:
            summary["spatial_error"] = largest
        if self.system.groups:
            summary["mass_drift"] = self._projections.drift(state.fields)
        return summary

    def history(self) -> dict[str, Any]:
        """The part of a checkpoint that does not depend on the mesh."""
        self._total.rejected = self._stepping.rejected
        own = {"t": self.t, "forced": self._stepping.forced, "warnings": self.warnings}
        own |= {"total": vars(self._total), "interval": vars(self._interval)}
        own["solvers"] = [sorted(solver.used) if solver else [] for solver in self.state.solvers]
        return {"own": json.dumps(own)} | checkpoints.saved(self._lasting_parts())

    def checkpoint(self) -> dict[str, Any]:
        # The order of the unknowns is kept, since another release or SciPy may choose another.
        order = {"order": self.system.unknowns.order}
        return self.history() | order | checkpoints.saved(self._mesh_parts())

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        self._take_over(checkpoint)
        if self.state.adaptive:
            self.system.window = self.timeline.window(self.t)
        columns = np.argsort(checkpoint["order"])[self.system.unknowns.order]
        checkpoints.restore(self._mesh_parts(), checkpoint, columns)
        if "health.peaks" in checkpoint:  # where earlier releases kept them
            self.state.peaks = checkpoint["health.peaks"].tolist()

    def _take_over(self, history: Mapping[str, Any]) -> None:
        own, stepping = json.loads(str(history["own"])), self._stepping
        self.t, stepping.forced = own["t"], own["forced"]
        self.warnings |= own["warnings"]
        self._total, self._interval = StepRecord(**own["total"]), StepRecord(**own["interval"])
        stepping.rejected = self._total.rejected
        for solver, used in zip(self.state.solvers, own["solvers"], strict=True):
            if solver:
                solver.used.update(used)
        record = stepping.choice.record
        record.steps = {record.scheme: self.steps}  # format 1 had one scheme, and no record
        checkpoints.restore(self._lasting_parts(), history)

    def _lasting_parts(self) -> checkpoints.Parts:
        return [*self._stepping.parts(), *self.monitor.parts(), ("observables", self._observables)]

    def _mesh_parts(self) -> checkpoints.Parts:
        state, stepper = self.state, self._stepping.choice.stepper
        of_stepper = [("stepper", part) for part in (state, stepper, state.spectral_radius)]
        return [*of_stepper, ("solved", self.system.algebraic), ("projections", self._projections)]

    def start_anew(self, with_events: bool) -> None:
        """At the start, and wherever the fields or their rates jump."""
        system, state = self.system, self.state
        due = self.due_events() if with_events else []
        try:
            with np.errstate(all="ignore"):
                for t, (key, trees) in due:
                    system.solve_algebraic(self.t, state.fields, anew=True)
                    formulas, before = system.formulas, {"t": t, **self.nodal_fields()}
                    self._set_fields({n: formulas.nodal(f, before, key) for n, f in trees.items()})
                    for name, tree in trees.items() if (t, key) in self._events.inspected else ():
                        self.monitor.inspect_seed(formulas, name, tree, f"{key}.set.{name}", before)
                system.solve_algebraic(self.t, state.fields, anew=True)
                self._stepping.start(self.t)
        except Breakdown as breakdown:
            raise ComputationError(system.describe(breakdown, self.t)) from None
        if due or not self.steps:
            state.measure()

    def _set_fields(self, nodal: Mapping[str, Floats]) -> None:
        system, state, fields = self.system, self.state, self.state.fields
        new = fields.copy()
        for name, values in nodal.items():
            row = system.names.index(name)
            new[row] = system.unknowns.fold(values)
            state.signed[row] |= signed_fields(system.model, new)[row]
            least = -ROUND_OFF * np.abs(new[row]).max() if state.projected[row] else -np.inf
            if not np.isfinite(new[row]).all() or new[row].min() < least:
                worst = int(np.nan_to_num(new[row], nan=-np.inf, posinf=-np.inf).argmin())
                found = Breakdown(row, worst, f"is set to {new[row, worst]:.4g} by an event")
                raise ComputationError(
                    f"{system.describe(found, self.t)} Correct its formula. {SIGNED}"
                )
        new[state.projected] = np.maximum(new[state.projected], 0)
        system.apply_dirichlet(self.t, new)
        fields[:] = new
        self._projections.set_targets(fields)
