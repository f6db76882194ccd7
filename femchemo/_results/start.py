"""From a scenario to its simulation, at the start or for resuming."""

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError, log
from femchemo._base.expressions import Expression
from femchemo._geometry.mesh import Mesh
from femchemo._geometry.quality import mesh_warnings
from femchemo._models.model import Model
from femchemo._operators.start import initial_values
from femchemo._results.folder import opened_checkpoint
from femchemo._results.run import Run
from femchemo._results.simulation import Simulation
from femchemo._scenario.scenario import MESH_FILE, Scenario
from femchemo._stepping.settings import Time

# What --resume may change.
_ADJUSTABLE = ("title", "time.end", "time.check", "output.every", "output.series_every")


def initial_fields(scenario: Scenario) -> dict[str, Floats]:
    assert isinstance(scenario.model, Model)
    earlier = _earlier_fields(scenario, scenario.model) if scenario._start.source else None
    return initial_values(scenario.model, scenario.mesh, scenario._initial, scenario._seed, earlier)


def new_simulation(scenario: Scenario, initial: Mapping[str, Floats] | None = None) -> Simulation:
    """`initial` replaces the scenario's own initial values."""
    model, time, seed = scenario.model, scenario._time, scenario._seed
    if time.fixed_step and (
        time.max_step or time.tolerance != Time.model_fields["tolerance"].default
    ):
        log.info('time.tolerance and time.max_step have no effect unless time.step = "auto".')
    simulation: Simulation
    if isinstance(model, Model):
        initial = initial or initial_fields(scenario)
        from femchemo._stepping.simulation import FieldSimulation

        simulation = FieldSimulation(model, scenario.mesh, initial, time, seed)
        for number, warning in enumerate(mesh_warnings(scenario.mesh)):
            simulation.warnings[f"mesh {number}"] = warning
        return simulation
    from femchemo._agetrait.simulation import AgeTraitSimulation

    if scenario._start.source:
        raise InputError("initial.from is not open to the age-trait model. Use --resume.")
    for name in sorted(time.model_fields_set - {"end", "step", "tolerance"}):
        if getattr(time, name) != Time.model_fields[name].default:
            raise InputError(f"time.{name} does not apply to the age-trait model. Remove it.")
    return AgeTraitSimulation(
        model,
        scenario.mesh,
        scenario._initial,
        step=time.fixed_step,
        end=time.end,
        tolerance=time.tolerance,
        seed=seed,
    )


def continued(run: Run, wanted: Scenario) -> tuple[Scenario, Simulation]:
    """The stored scenario with the changes that `wanted` may make, and its simulation."""
    # The checkpoint's own copy, since scenario.toml may have been edited.
    with opened_checkpoint(run.path) as checkpoint:
        tables = tomllib.loads(str(checkpoint["run.scenario"]))
    stored = Scenario._from_tables(tables, run.path, run.path / MESH_FILE)
    before, now = dict(dotted(stored._filled())), dict(dotted(wanted._filled()))
    different = [
        f"{key} was {before.get(key, 'not set')} and is now {now.get(key, 'not set')}"
        for key in dict.fromkeys([*before, *now])
        if key not in _ADJUSTABLE
        and not key.startswith(("mesh.", "layers."))
        and _comparable(key, before.get(key)) != _comparable(key, now.get(key))
    ]
    same_mesh = stored._geometry_key() == wanted._geometry_key()
    if not same_mesh or (isinstance(wanted._mesh, Mesh) and not _equal(wanted._mesh, run.mesh)):
        different.append("the mesh or its layers have changed")
    if different:
        raise InputError(
            f"{run.path} was run with another scenario: {'; '.join(different[:5])}. Resuming may "
            f"change only {', '.join(_ADJUSTABLE)}. To go on with other settings, start a new "
            "run with initial.from."
        )
    scenario = stored.changed({key: now[key] for key in _ADJUSTABLE if key in now})
    return scenario, new_simulation(scenario, {name: run.field(name, 0) for name in run.fields})


def _earlier_fields(scenario: Scenario, model: Model) -> dict[str, Floats]:
    from femchemo._geometry.locate import transfer_matrix

    try:
        run = Run(scenario._resolved(str(scenario._start.source)))
        fields = {name: run.field(name, scenario._start.from_time) for name in run.fields}
        if not fields.keys() & model.fields.keys():
            raise InputError(f"its fields are {', '.join(fields)}; this model has none of them.")
        if not np.array_equal(run.frame_mesh.points, scenario.mesh.points):
            transfer = transfer_matrix(run.frame_mesh, scenario.mesh)
            fields = {name: _carry(transfer, values) for name, values in fields.items()}
            _keep_conserved_mass(run, model, scenario.mesh, fields, scenario._start.from_time)
    except InputError as error:
        raise InputError(f"initial.from: {error}") from None
    _report_use(scenario, model, fields)
    if run.status != "completed" and scenario._start.from_time is None:
        if run.status == "failed":
            raise InputError(
                f"initial.from: {run.path} failed, so its last frame cannot be trusted. Choose "
                "an earlier one with initial.from_time."
            )
        log.warning(
            f"{run.path} is not finished; starting from its frame at t = {run.times[-1]:g}."
        )
    return fields


def _report_use(scenario: Scenario, model: Model, earlier: Mapping[str, Floats]) -> None:
    given = scenario._initial
    unused = {name for name in given if name not in Expression(given[name], name).names}
    foreign = {
        n for name in given for n in Expression(given[name], name).names
    } - model.fields.keys()
    if not earlier.keys() & (model.fields.keys() - unused | foreign):
        keys = ", ".join(f"initial.{name}" for name in given if name in earlier)
        raise InputError(f"initial.from has no effect beside {keys}. Remove those, or it.")
    if missing := [name for name in model.fields if name not in earlier and name not in given]:
        log.warning(f"initial.from has no {', '.join(missing)}; starting these at zero.")


def _carry(transfer: Any, values: Floats) -> Floats:
    return np.clip(transfer @ values, values.min(), values.max())


def _keep_conserved_mass(
    run: Run, model: Model, mesh: Mesh, fields: dict[str, Floats], t: float | None
) -> None:
    """Interpolation gains or loses mass at narrow peaks. The mean density is put back."""
    for group in model.conserve:
        names = [name for name in group if name in fields]
        before = sum(run.mesh.integrate(run.field(name, t)) for name in names) / run.mesh.measure
        after = sum(mesh.integrate(fields[name]) for name in names) / mesh.measure
        whole = abs(mesh.measure / run.mesh.measure - 1) < 0.05
        if whole and after > 0 and before > 0:
            log.info(f"Scaled {', '.join(names)} by {before / after:.6g} to keep their mean.")
            fields |= {name: fields[name] * (before / after) for name in names}


def dotted(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tables.items():
        if isinstance(value, Mapping):
            yield from dotted(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _comparable(key: str, value: Any) -> Any:
    return Path(value).name if key == "initial.from" and value else value


def _equal(first: Mesh, second: Mesh) -> bool:
    def arrays(mesh: Mesh) -> list[Any]:
        return [mesh.points, mesh.cells, mesh._unknown, *mesh.layers.values()]

    return list(first.layers) == list(second.layers) and all(
        np.array_equal(a, b, equal_nan=True)
        for a, b in zip(arrays(first), arrays(second), strict=True)
    )
