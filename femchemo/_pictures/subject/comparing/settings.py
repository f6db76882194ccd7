"""The settings in which runs differ, and the names that tell them apart."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from femchemo._store.stored_run import StoredRun

_LONGEST_NAME = 30  # letters that fit over a panel
_UNSET = "not set"


def differing_settings(runs: Sequence[StoredRun]) -> dict[str, list[str]]:
    """By dotted key, the value in each run. Defaults count as settings."""
    settings = [
        # Files that a run keeps in its own folder have the same name in every run.
        {key: text.replace(f"{run.path}{os.sep}", "") for key, text in _flat(run.scenario.filled())}
        for run in runs
    ]
    keys = dict.fromkeys(key for own in settings for key in own)
    rows = {key: [own.get(key, _UNSET) for own in settings] for key in keys}
    return {key: texts for key, texts in rows.items() if len(set(texts)) > 1}


def differing_data(runs: Sequence[StoredRun]) -> dict[str, list[str]]:
    """What settings cannot show: the stored meshes or, on one mesh, its layers."""
    meshes = [run.mesh for run in runs]
    if not _all_equal([mesh.points for mesh in meshes]):
        return {"the mesh": [repr(mesh)[7:-1] for mesh in meshes]}
    rows = {}
    for name in dict.fromkeys(name for mesh in meshes for name in mesh.layers):
        if not _all_equal(layers := [mesh.layers.get(name) for mesh in meshes]):
            rows[f"the layer {name}"] = [
                _UNSET if layer is None else f"{layer.min():.4g} to {layer.max():.4g}"
                for layer in layers
            ]
    return rows


def run_names(runs: Sequence[StoredRun]) -> list[str]:
    """The first of these that is short and unique: differing settings, folders, titles, numbers."""
    differing = differing_settings(runs)
    differing.pop("title", None)
    by_settings = [
        ", ".join(f"{_short(key)} = {texts[place]}" for key, texts in differing.items())
        for place in range(len(runs))
    ]
    by_folder = [["" if run.temporary else _folder(run, depth) for run in runs] for depth in (1, 2)]
    for names in by_settings, *by_folder, [run.title for run in runs]:
        if len(set(names)) == len(runs) and all(0 < len(name) <= _LONGEST_NAME for name in names):
            return names
    return [f"run {number}" for number in range(1, len(runs) + 1)]


def _all_equal(arrays: list[Any]) -> bool:
    return all(np.array_equal(arrays[0], array) for array in arrays[1:])


def _folder(run: StoredRun, depth: int) -> str:
    name, half = "/".join(run.path.parts[-depth:]), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def _flat(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, list) and any(isinstance(entry, Mapping) for entry in value):
        value = dict(enumerate(value, 1))
    if isinstance(value, Mapping):
        for name, entry in value.items():
            yield from _flat(entry, f"{key}.{name}".lstrip("."))
    elif value is not None:
        yield key, _text(value)


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _short(key: str) -> str:
    return key.removeprefix("model.").removeprefix("parameters.").removeprefix("fields.")
