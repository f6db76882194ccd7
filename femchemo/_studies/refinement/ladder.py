"""The levels that one study solves, with their steps and their reference."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from femchemo._base.errors import InputError
from femchemo._base.fronts import behind
from femchemo._base.machine.memory import fits_in_memory, require_memory
from femchemo._mesh.plain import PlainMesh
from femchemo._models.model import Model
from femchemo._scenario.setup import Setup
from femchemo._stepping.control.scheme_choice import SCHEMES
from femchemo._studies.observed import mesh_size
from femchemo._studies.refinement import levels
from femchemo._studies.refinement.exact import Exact
from femchemo._studies.refinement.manufactured import manufacture
from femchemo._studies.refinement.norms import ROUND_OFF, discrete_norms, sampled
from femchemo._studies.refinement.reference import Reference, choose_reference
from femchemo._studies.refinement.solver import Level, LevelSolver, Task
from femchemo._studies.workers.executors import LIBRARIES_IN_NODES

# In a study in space: the share of the smallest error that may come from the steps.
_TIME_SHARE, _MOST_TIGHTENINGS = 0.1, 4


@dataclass(frozen=True)
class Options:
    """The arguments of `refine`. `meshes` is empty unless the user gave the levels' meshes."""

    along: str
    count: int
    meshes: Sequence[PlainMesh]
    remesh: bool
    reference: Any
    exact: Mapping[str, Any] | None
    manufactured: Mapping[str, Any] | None

    @property
    def independent_meshes(self) -> bool:
        return self.remesh or bool(self.meshes)


class Ladder:
    """It is checked when it is made. `prepare` then makes the levels, and chooses their steps.

    `sizes` has each level's h, and `scales` the h or the step against which orders are taken.
    """

    scenarios: list[Setup]
    sizes: list[float]
    scales: list[float]
    truth: Reference

    def __init__(self, base: Setup, options: Options, label: str) -> None:
        _require_refinable(base, options)
        self.options, self.label, self.exact = options, label, options.exact
        self.sources: list[str] = []
        solution = options.manufactured
        if solution is None and self.exact is None and isinstance(base.model, Model):
            solution = behind(base.model).manufactured or None  # as a study's own scenario has it
        if solution is not None:
            made = manufacture(base, solution)
            base, self.exact, self.sources = made.scenario, made.exact, made.data
        self.base = base
        self.time_error_is_large = False

    @property
    def formal_order(self) -> int:
        """That of the error of nodal values and of observables."""
        if not isinstance(self.base.model, Model):
            return 1
        scheme = SCHEMES.get(self.base.time.scheme, SCHEMES["spimex"]).formal_order
        return {"space": 2, "time": scheme, "both": min(2, scheme)}[self.options.along]

    def require_memory(self, workers: int, ladders: int) -> None:
        """With local `workers`, the largest levels of as many `ladders` are solved at once."""
        base, options = self.base, self.options
        nodes = [float(len(mesh.masters)) for mesh in options.meshes]
        growth = 1.0 if options.along == "time" or base.adapt else 2.0
        dimension, fields = 2, 2
        if isinstance(base.model, Model):
            dimension, fields, first = base.mesh.dimension, len(base.model.fields), 1
        else:
            first = len(base.model.ages)
        first *= len(base.mesh.masters)
        nodes = nodes or [first * growth ** (dimension * n) for n in range(options.count)]
        if growth > 1:
            remedy = "Use fewer levels, or start from a coarser mesh."
            require_memory(max(nodes), dimension, remedy, fields)
        at_once = sorted(nodes * ladders, reverse=True)[:workers]
        needed = sum(at_once) + len(at_once) * LIBRARIES_IN_NODES
        if workers > 1 and not fits_in_memory(needed, dimension, fields):
            raise InputError(
                f"{len(at_once)} levels at once, with {sum(at_once):.3g} nodes in all, do not fit "
                "in memory. Use fewer workers or fewer levels."
            )

    def prepare(self, solver: LevelSolver) -> None:
        along, end = self.options.along, self.base.time.end
        self._make_meshes()
        self.scales = self.sizes
        if along != "space":
            if (step := self.base.time.fixed_step) is None:
                (trial,) = solver.solve((self.scenarios[0], self._name("A run to choose the step")))
                step = end / 2 ** math.ceil(math.log2(trial.steps))
                self.base = self.base.changed({"time.step": step})
            if along == "time":
                self.scales = [0.5**n for n in range(len(self.sizes))]
            self.scenarios = [
                scenario.changed({"time.step": step * (scale / self.scales[0])})
                for scenario, scale in zip(self.scenarios, self.scales, strict=True)
            ]
        if self.exact is not None and self.options.reference is None:
            self.truth = Exact(self.base, self.exact)
        else:
            finest = self.scenarios[-1]
            self.truth = choose_reference(self.base, finest, along, self.options.reference)
        # Between levels with one fixed step, the error of the steps cancels.
        if along == "space" and (self.base.time.fixed_step is None or self.truth.kind == "exact"):
            self._tighten_steps(solver)

    def tasks(self) -> list[Task]:
        """The levels, and then the reference if it has to be solved."""
        count = len(self.scenarios)
        tasks = [
            (scenario, self._name(f"Level {number} of {count}"))
            for number, scenario in enumerate(self.scenarios, 1)
        ]
        reference = self.truth.to_solve(self.scenarios[-1])
        return [*tasks, (reference, self._name("The reference"))] if reference else tasks

    def _name(self, name: str) -> str:
        return f"{name} with {self.label}" if self.label else name

    def _make_meshes(self) -> None:
        base, options = self.base, self.options
        numbers = range(options.count)
        if options.along == "time":
            self.scenarios, self.sizes = (
                [base] * len(numbers),
                [mesh_size(base.mesh)] * len(numbers),
            )
        elif options.independent_meshes:
            self.scenarios = [levels.on_given_mesh(base, mesh) for mesh in options.meshes] or [
                levels.remeshed(base, n) for n in numbers
            ]
            self.sizes = levels.true_sizes([scenario.mesh for scenario in self.scenarios])
        else:
            self.scenarios = [levels.finer(base, n) for n in numbers]
            self.sizes = [mesh_size(base.mesh) / 2**n for n in numbers]

    def _tighten_steps(self, solver: LevelSolver) -> None:
        """Halve automatic steps until their error is small beside the least error in space.

        That error is predicted from the first two levels, at order 2.
        """
        first, second = solver.solve(*self.tasks()[:2])
        smallest = self.sizes[-2 if self.truth.kind == "finest" else -1]
        allowed = _TIME_SHARE * _distance(first, second) * (smallest / self.sizes[0]) ** 2
        for tightenings in range(_MOST_TIGHTENINGS + 1 if allowed > ROUND_OFF else 0):
            halved = _halved_steps(self.scenarios[0])
            name = self._name("A check of the steps")
            (probe,) = solver.solve((self.scenarios[0].changed(halved), name))
            if _distance(first, probe) <= allowed:
                return
            if self.base.time.fixed_step or tightenings == _MOST_TIGHTENINGS:
                self.time_error_is_large = True
                return
            first = probe
            self.scenarios = [scenario.changed(halved) for scenario in self.scenarios]


def _require_refinable(base: Setup, options: Options) -> None:
    if base.agents:
        raise InputError(
            "A run of agents is random, and has no order of convergence. Remove [agents] to refine "
            "its equations, or sweep over seed and agents.count."
        )
    if base.adapt and (options.along != "space" or options.independent_meshes):
        raise InputError(
            "With mesh.adapt, refine tightens its tolerance, and there is no fixed step or mesh to "
            "halve. Refine in space without --remesh, or set mesh.adapt = false."
        )
    if options.along != "space" and (base.time.fixed_step or 0) > base.time.end:
        raise InputError("time.step is longer than time.end, so halving it does nothing. Lower it.")
    if options.remesh:
        levels.require_remeshable(base)
    changed = options.reference if isinstance(options.reference, Mapping) else ()
    if options.along != "time" or any("mesh." in str(key) for key in changed):
        levels.require_current_layers(base)


def _halved_steps(scenario: Setup) -> dict[str, float]:
    time = scenario.time
    if time.fixed_step:
        return {"time.step": time.fixed_step / 2}
    if not isinstance(scenario.model, Model):
        return {"time.tolerance": max(time.tolerance / 4, 1e-12)}
    factor = 2 ** (SCHEMES.get(time.scheme, SCHEMES["rkc"]).order + 1)
    tolerance = max(time.tolerance / factor, 1e-12)
    return {"time.tolerance": tolerance, "time.max_step": time.longest_step / 2}


def _distance(level: Level, other: Level) -> float:
    """The largest relative L2 difference of any field."""
    mesh, theirs = level.mesh, sampled(other.mesh, other.fields, level.mesh)
    return max(
        discrete_norms(mesh, values - theirs[name])[0]
        / (discrete_norms(mesh, theirs[name])[0] or 1)
        for name, values in level.fields.items()
    )
