"""What the results of a study depend on, so that a second call can tell whether it changed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from femchemo._base.settings import dotted
from femchemo._formats.digests import digest, file_digest
from femchemo._formats.meshes.extensions import extension_arrays
from femchemo._mesh.dated_series import series_record
from femchemo._scenario.setup import Setup
from femchemo._scenario.source import PATH_KEYS
from femchemo._store.folder import SERIES
from femchemo._studies import folder
from femchemo._studies.vary import identity

_VARIED_FILE = "the file "


def fingerprint(scenario: Setup, varied: Mapping[str, list[Any]]) -> dict[str, str]:
    """The scenario's keys, with each file standing for its contents."""
    tables = scenario.filled()
    if scenario.only_in_memory():
        mesh = scenario.mesh
        arrays = [mesh.points, mesh.cells, mesh.unknown]
        arrays += [] if mesh.lengths is None else [mesh.lengths]
        for named in (mesh.layers, mesh.regions, mesh.boundaries):
            arrays += [np.array(list(named)), *named.values()]
        if mesh.series:
            arrays.append(np.array(str(series_record(mesh.series))))
        for name, array in extension_arrays(mesh).items():
            arrays += [np.array(name), array.astype(np.float64)]
        tables["mesh"] = {"data": digest(array.tobytes() for array in arrays)}
    else:
        tables |= scenario.geometry.map_paths(lambda path: contents(scenario, path)).filled()
    tables["mesh"]["adapt"] = identity(scenario.adapt.filled() if scenario.adapt else False)
    if source := scenario.start.source:
        tables["initial"]["from"] = contents(scenario, f"{source}/{SERIES}")
    prints = {key: _text(value) for key, value in dotted(tables) if key not in ("title", *varied)}
    for key, values in varied.items():
        if key.rpartition(".")[2].lower() in PATH_KEYS:
            for name in map(str, values):
                file = str(Path(name).resolve()) if Path(name).exists() else name
                file += f"/{SERIES}" * key.lower().endswith("from")
                prints[f"{_VARIED_FILE}{name}"] = contents(scenario, file)
    return prints


def with_stored_scheme(scenario: Setup, path: Path) -> Setup:
    """A sweep goes on with the scheme that it began with, unless the scenario names one."""
    if "scheme" in scenario.time.model_fields_set or not folder.is_study(path):
        return scenario
    stored = folder.read_record(path).get("fingerprint", {}).get("time.scheme", "auto")
    return scenario if stored == "auto" else scenario.changed({"time.scheme": stored})


def varied_files(prints: dict[str, str]) -> dict[str, str]:
    """These entries come and go with the cases that a call asks for."""
    return {key: text for key, text in prints.items() if key.startswith(_VARIED_FILE)}


def differences(before: dict[str, str], now: dict[str, str]) -> list[str]:
    before, now = varied_files(now) | before, varied_files(before) | now
    if "mesh.adapt" in now:  # the first releases did not record it
        before = {"mesh.adapt": now["mesh.adapt"]} | before
    return [
        f"{key} was {before.get(key, 'not set')} and is now {now.get(key, 'not set')}"
        for key in before | now
        if before.get(key) != now.get(key)
    ]


def _text(value: Any) -> str:
    return value if isinstance(value, str) else identity(value)


def contents(scenario: Setup, name: str) -> str:
    path = scenario.base / scenario.resolved(name)
    return f"{path.name} (contents {file_digest(path) or digest(())})"
