"""Has the levels of a study solved, each only once, and keeps them until the study is whole."""

import json
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.disk.files import replacing
from femchemo._base.errors import ComputationError, FemchemoError, InputError, log
from femchemo._base.version import VERSION
from femchemo._formats.digests import digest
from femchemo._formats.meshes.npz import load_mesh, save_mesh
from femchemo._mesh.plain import PlainMesh
from femchemo._scenario.setup import Setup
from femchemo._studies.fingerprint import fingerprint
from femchemo._studies.refinement.levels import describe
from femchemo._studies.refinement.solving import LevelJob, Solution, solve
from femchemo._studies.workers.executors import Submit, outcomes

# A problem, and its name in messages.
Task = tuple[Setup, str]


@dataclass
class Level:
    """A solved level. `mesh` is that of the fields, and may have left them `unresolved`."""

    scenario: Setup
    mesh: PlainMesh
    fields: dict[str, Floats]
    observables: dict[str, Any]
    steps: int
    seconds: float
    warnings: list[str]
    unresolved: bool


class LevelSolver:
    """Without `submit`, levels are solved in this process. Finished ones are saved in `store`."""

    def __init__(
        self, submit: Submit | None, store: Path | None, timed: bool, progress: bool | None
    ) -> None:
        self.submit, self.store, self.timed, self.progress = submit, store, timed, progress
        self._solutions: dict[str, Solution] = {}

    def solve(self, *tasks: Task) -> list[Level]:
        keys = [self._key(scenario) for scenario, _ in tasks]
        todo: dict[str, Task] = {}
        for key, task in zip(keys, tasks, strict=True):
            if key in self._solutions or key in todo:
                continue
            if stored := self.store and _load(self.store / key):
                self._keep(key, task, stored, "was already solved")
            else:
                todo[key] = task
        with closing(self._outcomes({key: task[0] for key, task in todo.items()})) as ending:
            for key, outcome in ending:
                solution = _solution(outcome, todo[key])
                if self.store:
                    _save(solution, self.store / key)
                effort = f"{solution.steps} steps in {solution.seconds:.1f} s"
                self._keep(key, todo[key], solution, f"took {effort}")
        return [_level(task, self._solutions[key]) for key, task in zip(keys, tasks, strict=True)]

    def _keep(self, key: str, task: Task, solution: Solution, news: str) -> None:
        self._solutions[key] = solution
        if self.progress is not False:
            log.info(f"{task[1]} ({describe(task[0])}) {news}.")

    def _outcomes(self, scenarios: dict[str, Setup]) -> Generator[tuple[str, Any], None, None]:
        if self.submit and not any(map(_needs_callables, scenarios.values())):
            yield from outcomes(self.submit, self._jobs(scenarios))
            return
        for key, scenario in scenarios.items():
            try:
                yield key, solve(scenario, self.timed, self.progress)
            except ComputationError as error:
                yield key, error

    def _jobs(self, scenarios: dict[str, Setup]) -> dict[str, LevelJob]:
        """The finest level decides how long all take. So it starts first, and may use threads."""
        jobs: dict[str, LevelJob] = {}
        for key in sorted(reversed(scenarios), key=lambda key: -len(scenarios[key].mesh.points)):
            scenario, threaded = scenarios[key], not (jobs or self.timed)
            jobs[key] = LevelJob(
                scenario.tables, scenario.base, scenario.mesh, self.timed, threaded
            )
        return jobs

    def _key(self, scenario: Setup) -> str:
        """A digest of all that the solution depends on."""
        mesh = scenario.mesh
        arrays = [mesh.points, mesh.mass, *mesh.layers.values()]
        arrays += [] if mesh.noise_basis is None else [mesh.noise_basis.data]
        settings = repr([VERSION, self.timed, sorted(fingerprint(scenario, {}).items())])
        return digest([settings.encode(), *(array.tobytes() for array in arrays)])


def _needs_callables(scenario: Setup) -> bool:
    """A mesh that adapts evaluates callables as it goes, and those stay in this process."""
    return bool(scenario.adapt and (scenario.functions or scenario.mesh.layer_makers))


def _solution(outcome: Solution | FemchemoError | str, task: Task) -> Solution:
    if isinstance(outcome, Solution):
        return outcome
    if isinstance(outcome, InputError):
        raise outcome
    raise ComputationError(f"{task[1]} ({describe(task[0])}) failed. {outcome}")


def _level(task: Task, solution: Solution) -> Level:
    scenario, name = task
    mesh = solution.mesh or scenario.mesh
    return Level(
        scenario.on(mesh) if scenario.adapt else scenario,
        mesh,
        solution.fields,
        solution.observables,
        solution.steps,
        solution.seconds,
        [f"{name}: {warning}" for warning in solution.warnings.values()],
        "resolution" in solution.warnings,
    )


def _save(solution: Solution, stem: Path) -> None:
    if solution.mesh:
        save_mesh(solution.mesh, stem.with_suffix(".mesh.npz"))
    facts = vars(solution) | {"mesh": bool(solution.mesh), "fields": list(solution.fields)}
    with replacing(stem.with_suffix(".npz")) as scratch:
        text = json.dumps(facts, default=lambda number: number.item())
        np.savez(scratch, facts=text, values=list(solution.fields.values()))


def _load(stem: Path) -> Solution | None:
    """A level that is missing or damaged is solved again."""
    try:
        with stem.with_suffix(".npz").open("rb") as file, np.load(file) as stored:
            facts = json.loads(str(stored["facts"]))
            fields = dict(zip(facts["fields"], stored["values"], strict=True))
        mesh = load_mesh(stem.with_suffix(".mesh.npz")) if facts["mesh"] else None
    except (OSError, KeyError, ValueError, EOFError, BadZipFile):
        return None
    return Solution(**facts | {"mesh": mesh, "fields": fields})
