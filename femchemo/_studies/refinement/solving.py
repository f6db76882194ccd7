"""Solves one level in memory, in this process or in a worker."""

import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from femchemo._analysis.hotspots import find_hotspots, hotspot_figures
from femchemo._analysis.waves import epidemic_curve, find_waves, wave_figures
from femchemo._base.arrays import Floats
from femchemo._base.errors import FemchemoError
from femchemo._base.machine.threads import single_threaded
from femchemo._mesh.plain import PlainMesh
from femchemo._models.model import Model
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._runs.progress import showing_progress
from femchemo._runs.start import new_simulation
from femchemo._runs.time_loop import time_steps
from femchemo._scenario.setup import Setup
from femchemo._studies.observed import observables


@dataclass
class Solution:
    """The state at the end, and the `seconds` that the steps took.

    `mesh` is that of the fields, or None if that is the scenario's.
    """

    mesh: PlainMesh | None
    fields: dict[str, Floats]
    observables: dict[str, Any]
    steps: int
    seconds: float
    warnings: dict[str, str]


@dataclass(frozen=True)
class LevelJob:
    """A level in a form that any worker can solve. Its mesh travels with it."""

    tables: dict[str, Any]
    base: Path
    mesh: PlainMesh
    timed: bool
    threaded: bool

    def __call__(self) -> Solution | FemchemoError:
        try:
            scenario = Setup(self.tables, self.base, self.mesh)
            with nullcontext() if self.threaded else single_threaded():
                return solve(scenario, self.timed, progress=False)
        except FemchemoError as error:
            return error


def solve(scenario: Setup, timed: bool, progress: bool | None) -> Solution:
    """If the solution is `timed`, a step is taken beforehand, so that compiling does not count."""
    model, end = scenario.model, scenario.time.end
    if timed:
        new_simulation(scenario).advance(end)
    simulation = new_simulation(scenario)
    started = time.perf_counter()
    curve = epidemic_curve(model)
    spacing = scenario.output.intervals(end, 0)[1]
    rows = [{"t": 0.0} | simulation.row()]
    with showing_progress(0, end, False if progress is False else None) as show:
        for _ in time_steps(simulation, [end]):
            if simulation.t >= min(rows[-1]["t"] + spacing if curve else end, end):
                rows.append({"t": simulation.t} | simulation.row())
            show(simulation.t)
    seconds = time.perf_counter() - started
    fields, mesh = simulation.frame(), None if simulation.mesh is scenario.mesh else simulation.mesh
    if scenario.adapt:
        scenario = scenario.on(simulation.mesh)
        del rows[-1]["nodes"]

    summary: dict[str, Any] = {"final": rows[-1]}
    if isinstance(model, Model) and model.hotspots:
        values = nodal(scenario, model.hotspots, "model.hotspots", fields)
        if np.isfinite(values).all():
            summary["hotspots"] = hotspot_figures(find_hotspots(scenario.mesh, values))
    if curve:
        waves = find_waves(*np.array([(row["t"], row[curve]) for row in rows]).T)
        summary["waves"] = wave_figures(waves)
    figures = observables(summary)
    return Solution(mesh, fields, figures, simulation.steps, seconds, dict(simulation.warnings))


def nodal(scenario: Setup, formula: Any, key: str, fields: Mapping[str, Floats]) -> Floats:
    """A formula of the model at the end time."""
    assert isinstance(scenario.model, Model)
    formulas = BoundFormulas(scenario.model, scenario.mesh, scenario.seed)
    return formulas.nodal(formulas.tree(formula, key), {"t": scenario.time.end, **fields}, key)
