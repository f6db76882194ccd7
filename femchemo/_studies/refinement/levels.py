"""One problem on a ladder of meshes and steps, solved in memory."""

import copy
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from femchemo._agetrait.model import AgeTrait
from femchemo._analysis.hotspots import find_hotspots, hotspot_figures
from femchemo._analysis.waves import epidemic_curve, find_waves, wave_figures
from femchemo._base.arrays import Floats
from femchemo._base.errors import ComputationError, InputError, log
from femchemo._base.fronts import behind
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.refine import refine
from femchemo._models.model import Model
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._places.transfer import transfer_matrix
from femchemo._runs.progress import showing_progress
from femchemo._runs.start import new_simulation
from femchemo._runs.time_loop import time_steps
from femchemo._scenario.setup import Setup
from femchemo._studies.observed import draws, mesh_size, observables


@dataclass
class Level:
    """The state at the end. `mesh` is that of the fields, and may have left them `unresolved`."""

    scenario: Setup
    mesh: PlainMesh
    fields: dict[str, Floats]
    observables: dict[str, Any]
    steps: int
    warnings: list[str]
    unresolved: bool


def moved(base: Setup, mesh: PlainMesh) -> Setup:
    """`base` on another mesh of its domain, which has its layers, with the same noise."""
    if draws(base, "noise"):
        coarse = base.mesh
        basis = transfer_matrix(coarse, mesh)[mesh.masters]
        basis = basis @ _unfolding(coarse)
        mesh.noise_basis = basis if coarse.noise_basis is None else basis @ coarse.noise_basis
    return base.on(mesh)


def require_current_layers(base: Setup) -> None:
    """A mesh that was built earlier must still agree with the files that finer ones will read."""
    if base.known_mesh is None or not base.geometry.layers:
        return
    fresh = copy.copy(base.mesh)
    fresh.layers = dict(fresh.layers)
    try:
        base.geometry.add_layers(fresh, base.base)
    except InputError as error:
        raise InputError(f"A finer mesh needs the layers' own files. {error}") from None
    for name, table in base.geometry.layers.items():
        before, now = _layer_values(base.mesh, name), _layer_values(fresh, name)
        if before.shape != now.shape or not np.allclose(
            before, now, rtol=0, atol=1e-6 * np.abs(before).max()
        ):
            raise InputError(
                f"layers.{name}: {table.file} has changed since this mesh was made, so the levels "
                "would solve different problems. Restore it, or refine the original scenario file."
            )


def _layer_values(mesh: PlainMesh, name: str) -> Floats:
    if name in mesh.flows:
        return mesh.flows[name].trips.data
    return mesh.series[name].values if name in mesh.series else mesh.layers[name]


def finer(base: Setup, halvings: int) -> Setup:
    """`base` with every edge halved so many times, and its layers made anew from their files.

    Where the mesh adapts, a quarter of the tolerance halves the edges.
    """
    if not halvings:
        return base
    if base.adapt:
        return base.changed({"mesh.adapt.tolerance": base.adapt.tolerance / 4**halvings})
    scenario = moved(base, base.geometry.add_layers(refine(base.mesh, halvings), base.base))
    if isinstance(base.model, AgeTrait):
        cells = behind(base.model).age_cells
        return scenario.changed({"model.age_cells": cells * 2**halvings})
    return scenario


def solve_level(scenario: Setup, name: str, progress: bool | None) -> Level:
    started = time.perf_counter()
    model, end = scenario.model, scenario.time.end
    simulation = new_simulation(scenario)
    curve = epidemic_curve(model)
    spacing = scenario.output.intervals(end, 0)[1]
    rows = [{"t": 0.0} | simulation.row()]
    try:
        with showing_progress(0, end, False if progress is False else None) as show:
            for _ in time_steps(simulation, [end]):
                if simulation.t >= min(rows[-1]["t"] + spacing if curve else end, end):
                    rows.append({"t": simulation.t} | simulation.row())
                show(simulation.t)
    except ComputationError as error:
        raise ComputationError(f"{name} ({describe(scenario)}) failed. {error}") from None
    fields = simulation.frame()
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
    if progress is not False:
        seconds = time.perf_counter() - started
        log.info(f"{name} ({describe(scenario)}): {simulation.steps} steps in {seconds:.1f} s.")
    warnings = [f"{name}: {warning}" for warning in simulation.warnings.values()]
    mesh, unresolved = simulation.mesh, "resolution" in simulation.warnings
    return Level(
        scenario, mesh, fields, observables(summary), simulation.steps, warnings, unresolved
    )


def nodal(scenario: Setup, formula: Any, key: str, fields: Mapping[str, Floats]) -> Floats:
    """A formula of the model at the end time."""
    assert isinstance(scenario.model, Model)
    formulas = BoundFormulas(scenario.model, scenario.mesh, scenario.seed)
    return formulas.nodal(formulas.tree(formula, key), {"t": scenario.time.end, **fields}, key)


def describe(scenario: Setup) -> str:
    step = scenario.time.fixed_step
    steps = f"step {step:.4g}" if step else "automatic steps"
    if scenario.adapt:
        return f"mesh.adapt.tolerance = {scenario.adapt.tolerance:.4g}"
    return f"h = {mesh_size(scenario.mesh):.4g}, {steps}"


def _unfolding(mesh: PlainMesh) -> Any:
    count = len(mesh.points)
    return sparse.csr_array((np.ones(count), (np.arange(count), mesh.unknown)))
