"""Whether a stored run may go on under a scenario, and the simulation that does so."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from femchemo._base.errors import InputError
from femchemo._base.settings import dotted
from femchemo._formats.digests import file_digest
from femchemo._formats.meshes.extensions import extension_arrays
from femchemo._mesh.dated_series import series_record
from femchemo._mesh.plain import PlainMesh
from femchemo._runs.simulation import Simulation
from femchemo._runs.start import new_simulation
from femchemo._scenario.recipe import MESH_FILE, Recipe, stored_recipe
from femchemo._scenario.setup import Setup
from femchemo._store.folder import SERIES, opened_checkpoint
from femchemo._store.stored_run import StoredRun

# What --resume may change.
_ADJUSTABLE = ("title", "time.end", "time.check", "output.every", "output.series_every")
_DISTRICTS, _ADAPT = "output.districts", "mesh.adapt."


def data_warnings(recipe: Recipe | None, wanted: Setup) -> list[str]:
    """Of the files that may no longer hold what a mesh was made from by `recipe`."""
    doubts = recipe.compare(wanted.current_recipe())[1] if recipe else {}
    return [
        f"{key}: {doubt} The run goes by the earlier data. For the file as it is now, start a "
        "new run from the scenario file."
        for key, doubt in doubts.items()
    ]


def continued(run: StoredRun, wanted: Setup) -> tuple[Setup, Simulation, list[str]]:
    """The stored scenario with the changes that `wanted` may make, its simulation, and warnings."""
    # The checkpoint's own copy, since scenario.toml may have been edited.
    with opened_checkpoint(run.path) as checkpoint:
        tables = tomllib.loads(str(checkpoint["run.scenario"]))
    stored = Setup(tables, run.path, run.path / MESH_FILE)
    asked = wanted.filled()
    before, now = dict(dotted(stored.filled())), dict(dotted(asked))
    if "scheme" not in wanted.time.model_fields_set and "time.scheme" in before:
        now["time.scheme"] = before["time.scheme"]
    different = [
        f"{key} was {before.get(key, 'not set')} and is now {now.get(key, 'not set')}"
        for key in dict.fromkeys([*before, *now])
        if key not in _ADJUSTABLE
        and (key.startswith(_ADAPT) or not key.startswith(("mesh.", "layers.", _DISTRICTS)))
        and not _same(key, before.get(key), now.get(key))
    ]
    recipe = stored_recipe(run.path, stored.resolved) or Recipe.of(stored.geometry, stored.resolved)
    if keys := recipe.compare(wanted.current_recipe())[0]:
        different.append(f"the mesh or its layers have changed ({', '.join(keys[:3])})")
    elif isinstance(wanted.known_mesh, PlainMesh) and not _equal(wanted.mesh, run.mesh):
        different.append(
            "the mesh or its layers have changed (to go on with the stored ones, give that folder "
            "as the scenario)"
        )
    if different:
        raise InputError(
            f"{run.path} was run with another scenario: {'; '.join(different[:5])}. Resuming may "
            f"change only {', '.join(_ADJUSTABLE)} and {_DISTRICTS}. To go on with other "
            "settings, start a new run with initial.from."
        )
    now[_DISTRICTS] = asked["output"].get("districts")
    scenario = stored.changed({key: now[key] for key in (*_ADJUSTABLE, _DISTRICTS) if key in now})
    first = {name: run.field(name, 0) for name in run.fields}
    simulation = new_simulation(scenario, first, run.mesh_at(0))
    return scenario, simulation, data_warnings(recipe, wanted)


def _same(key: str, before: Any, now: Any) -> bool:
    if before == now or key != "initial.from" or not (before and now):
        return bool(before == now)
    old, new = (file_digest(Path(run, SERIES)) for run in (before, now))
    return old == new if old and new else Path(before).name == Path(now).name


def _equal(first: PlainMesh, second: PlainMesh) -> bool:
    def arrays(mesh: PlainMesh) -> dict[Any, Any]:
        lengths = () if mesh.lengths is None else mesh.lengths
        unnamed = dict(enumerate([mesh.points, mesh.cells, lengths, mesh.unknown]))
        facets = {name: np.unique(np.sort(rows), axis=0) for name, rows in mesh.boundaries.items()}
        return {**unnamed, **mesh.layers, **facets, **extension_arrays(mesh)}

    if series_record(first.series) != series_record(second.series):
        return False
    a, b = arrays(first), arrays(second)
    return a.keys() == b.keys() and all(np.array_equal(a[k], b[k], equal_nan=True) for k in a)
