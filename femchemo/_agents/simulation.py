"""A model's agents and signals on a mesh, advanced step by step."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from femchemo._agents import kernels, step_size
from femchemo._agents.draws import Lots
from femchemo._agents.placing import place, share_out
from femchemo._agents.process import Process
from femchemo._agents.rules import rules_of
from femchemo._agents.settings import Agents
from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import ComputationError, InputError, log
from femchemo._base.machine.memory import require_memory
from femchemo._mesh.plain import PlainMesh
from femchemo._models.model import Model
from femchemo._operators.initial_values import check_values
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._stepping.observables import Observables
from femchemo._stepping.settings import MAX_STEPS, Time
from femchemo._stepping.timeline import Timeline

# Rows of incidents.csv, and the bytes of one.
_MANY_INCIDENTS, _MAX_INCIDENTS, _ROW_BYTES = 1e7, 1e9, 50
# The share of a signal that may leave a node in one of its own steps, without a checkerboard.
_SIGNAL_SHARE = 0.5
_MOST_SIGNAL_STEPS = 1000  # in one of the agents
# Where rates change with t or nobody walks: the fewest steps in a run, and in a quick rise or fall.
_STEPS_IN_TIME, _STEPS_IN_A_PULSE = 1000, 30
# Keeps the agents' random numbers apart from those of noise() and bumps().
_STREAM = 0xA6E
_OWN = ("t", "steps", "warnings", "_step", "_limit", "_weight", "_incidents", "_died_out")


class AgentSimulation:
    """`initial` holds a nodal array for each field. Bad input is refused here, before any step."""

    def __init__(
        self,
        model: Model,
        mesh: PlainMesh,
        initial: Mapping[str, Floats],
        time: Time,
        agents: Agents,
        seed: int = 0,
    ) -> None:
        require_memory(len(mesh.points), mesh.dimension, "Use a coarser mesh.", len(model.fields))
        self.mesh, self._end, self._listed = mesh, time.end, agents.incidents
        self.warnings: dict[str, str] = {}
        self.t, self.steps, self.row_due = 0.0, 0, False
        formulas, rules = BoundFormulas(model, mesh, seed), rules_of(model)
        check_values(formulas, model, initial, True)
        self._unknowns = unknowns = formulas.unknowns
        self._observables = Observables(formulas)
        self._written = list(model.fields)
        if agents.count and not rules.populations:
            self.warnings["count"] = (
                f"agents.count has no effect: the {model.name} model has incidents, and no people."
            )
        self._generator = np.random.Generator(np.random.SFC64([seed, _STREAM]))

        names = [*rules.populations, *rules.signals]
        self._fields = np.array([unknowns.fold(initial[name]) for name in names]).clip(0)
        self._counts, self._weight = self._populate(rules.populations, agents.count or 0)
        self._process = process = Process(rules, formulas, self._weight)
        self._fields[: len(self._counts)] = self._counts * process.tables.grain
        self._carriers = [names.index(name) for name in rules.carriers]
        self._roaming, self._change = np.zeros(self._counts.shape), np.zeros_like(self._counts)
        self._lots = Lots()
        self._events = np.zeros((len(process.transitions), unknowns.size), np.int64)
        self._flows = np.zeros((len(process.transitions), 1 + len(names)))

        self._longest = time.fixed_step or time.max_step or math.inf
        self._timeline = Timeline(process.timed, formulas, time.end)
        self._step, self._incidents = 0.0, 0
        self._died_out: float | None = None
        self._latest = np.zeros(unknowns.size, np.int64)
        self._limit = math.inf
        # Rough initial data change fastest, and no earlier step tells by how much.
        self._limit = self._allowed_step() / math.sqrt(self._counts.sum() or 1)
        self._note_extinction()
        self._foresee_incidents()

    def advance(self, target: float) -> None:
        process, counts, fields = self._process, self._counts, self._fields
        tables, rows, change, events = process.tables, process.rows, self._change, self._events
        target = self._timeline.goal(self.t, target)
        step, after = step_size.landing(self.t, target, self._allowed_step())
        roaming, generator = self._roaming, self._generator
        lots = self._lots.draw(generator, kernels.lots_needed(tables, counts, roaming, step))
        kernels.leap(tables, counts, rows, roaming, step, generator, lots, change, events)
        for field, source, decay in process.signals():
            times = math.ceil(step * process.relaxing(field, decay) / _SIGNAL_SHARE) or 1
            kernels.relax(tables, field, fields[field], source, decay, step / times, times)
        squares = kernels.settle(tables, rows, change, events, counts, fields)
        self._limit = step_size.after(step, squares, int(counts.sum()))
        self.t, self.steps, self._step = after, self.steps + 1, step
        self._latest = events[tables.incident > 0].sum(axis=0)
        self._incidents += int(self._latest.sum())
        self._note_extinction()
        if self._listed and self._incidents > _MAX_INCIDENTS:
            raise ComputationError(_too_many("has passed", self._incidents))

    def incidents(self) -> tuple[Ints, Ints]:
        """The nodes that had incidents in the last step, and how many each had."""
        unknowns = np.flatnonzero(self._latest)
        return self._unknowns.nodes[unknowns], self._latest[unknowns]

    def frame(self) -> dict[str, Floats]:
        return dict(zip(self._written, map(self._unknowns.unfold, self._in_order()), strict=True))

    def row(self) -> dict[str, float]:
        with np.errstate(all="ignore"):
            row = self._observables.of(self.t, self._in_order())
        row |= {"agents": int(self._counts.sum())} if len(self._counts) else {}
        return row | {"incidents": self._incidents, "step": self._step}

    def summary(self) -> dict[str, Any]:
        figures: dict[str, Any] = {"weight": self._weight, "incidents": self._incidents}
        figures["listed"] = self._listed
        if self._carriers:
            figures["died_out"] = self._died_out
        return {"agents": figures}

    def checkpoint(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in _OWN}
        own["generator"] = self._generator.bit_generator.state
        # By the mesh's own numbers, since another SciPy may order the unknowns differently.
        back = np.argsort(self._unknowns.order)
        arrays = {"counts": self._counts[:, back], "fields": self._fields[:, back]}
        return {"own": json.dumps(own, default=np.ndarray.tolist), **arrays}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        own = json.loads(str(checkpoint["own"]))
        self._generator.bit_generator.state = own.pop("generator")
        vars(self).update(own)
        self._process.tables.grain[:] = self._weight / self._unknowns.mass
        self._counts[:] = checkpoint["counts"][:, self._unknowns.order]
        self._fields[:] = checkpoint["fields"][:, self._unknowns.order]

    def _in_order(self) -> Floats:
        return self._fields[[self._process.names.index(name) for name in self._written]]

    def _populate(self, populations: tuple[str, ...], count: int) -> tuple[Ints, float]:
        """The agents by population and unknown, and the weight of one."""
        unknowns = self._unknowns
        if not populations:
            return np.zeros((0, unknowns.size), np.int64), 1.0
        masses = self._fields[: len(populations)] * unknowns.mass
        totals = masses.sum(axis=1)
        if not totals.sum() > 0:
            raise InputError(
                "An agent's weight is the initial mass over agents.count, and here there is no "
                f"mass. Give initial.{populations[0]} a positive value."
            )
        shares, weight = share_out(totals, count), float(totals.sum() / count)
        for name, total, share in zip(populations, totals, shares, strict=True):
            if total > 0 and not share:
                self.warnings[f"no {name}"] = (
                    f"initial.{name} amounts to {total / weight:.2g} of an agent, so it starts "
                    f"with none. Raise it, or raise agents.count to {count * weight / total:.2g}."
                )
        islands = self.mesh.component[unknowns.order]
        pairs = zip(masses, shares, strict=True)
        return np.array([place(m, n, islands, self._generator) for m, n in pairs]), weight

    def _allowed_step(self) -> float:
        """Work out the present rates, and from them the longest step."""
        process, longest = self._process, min(self._limit, self._longest)
        # Just after a switch, and not on it.
        process.evaluate(max(self.t, self._timeline.window(self.t)[0]), self._fields)
        if process.timed or not len(self._counts):
            pulse = self._timeline.max_step(self.t) / _STEPS_IN_A_PULSE
            longest = min(longest, pulse, self._end / _STEPS_IN_TIME)
        fastest, where = kernels.survey(
            process.tables, self._counts, process.rows, self._roaming, self._flows
        )
        for field, _, decay in process.signals():
            fastest = max(fastest, process.relaxing(field, decay) / _MOST_SIGNAL_STEPS)
        if fastest * self._end > MAX_STEPS:
            raise ComputationError(
                f"At t = {self.t:.6g}, {self._unknowns.describe(where)}, agents act at the rate "
                f"{fastest:.3g}, which needs more than {MAX_STEPS:g} steps. Use more agents or a "
                "coarser and more even mesh, or lower the rates."
            )
        busy = step_size.BUSIEST / fastest if fastest else math.inf
        return min(busy, step_size.for_totals(*self._budgets()), longest)

    def _budgets(self) -> tuple[Floats, Floats, Floats]:
        """By field, in agents: its total, and what it gains and loses in a unit of time."""
        process, mass = self._process, self._unknowns.mass
        gains = self._flows[:, 1:].sum(axis=0) + process.entering @ self._flows[:, 0]
        losses = process.leaving @ self._flows[:, 0]
        for field, source, decay in process.signals():
            gains[field] += (mass * source).sum() / self._weight
            losses[field] += (mass * decay * self._fields[field]).sum() / self._weight
        return self._unknowns.integrals(self._fields).sum(axis=1) / self._weight, gains, losses

    def _note_extinction(self) -> None:
        if self._carriers and self._died_out is None and not self._counts[self._carriers].any():
            self._died_out = self.t

    def _foresee_incidents(self) -> None:
        """About one for each arrival, and at most one for each agent of the start."""
        tables, events = self._process.tables, self._flows[:, 0] * self._end
        own, arrivals = (events * tables.incident)[: tables.first[-1]], events[tables.first[-1] :]
        expected = float(min(own.sum(), self._counts.sum()) + arrivals.sum())
        if self._listed and expected > _MAX_INCIDENTS:
            raise InputError(_too_many("would have about", expected))
        if self._listed and expected > _MANY_INCIDENTS:
            log.warning(
                f"incidents.csv will have about {expected:.1g} rows and "
                f"{expected * _ROW_BYTES / 1e9:.2g} GB. To save that, set agents.incidents = false."
            )


def _too_many(verb: str, rows: float) -> str:
    return (
        f"incidents.csv {verb} {rows:.1g} rows, and the limit is {_MAX_INCIDENTS:.0g}. Set "
        "agents.incidents = false, or lower agents.count."
    )
