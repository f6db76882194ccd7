"""A study's folder: study.json, which holds all its results, beside its tables and charts."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli_w

from femchemo._base.disk import versioned_json
from femchemo._base.disk.files import remove, write_text
from femchemo._base.disk.output_files import is_report
from femchemo._base.errors import InputError
from femchemo._base.version import VERSION
from femchemo._formats.meshes.npz import save_mesh
from femchemo._scenario.recipe import MESH_FILE
from femchemo._scenario.setup import Setup
from femchemo._scenario.source import SCENARIO_FILE
from femchemo._store.folder import LOCK, REPORT, json_ready

# Only a refinement with varied keys needs the second format, so every version opens the others.
FORMAT, FORMAT_WITH_CASES = 1, 2
RECORD = "study.json"
# Of a refinement under way. It is hidden, so that the folder still counts as empty.
FINISHED_LEVELS = ".levels"
# A fit's results, what its charts show, and the run with its values.
FIT, CHARTED, BEST = "fit.json", "charts.npz", "best"
PURPOSE = (
    "A fit estimates parameters and tests mechanisms. It is no tool for targeting people or places."
)


def is_study(path: Path) -> bool:
    return (path / RECORD).is_file()


def is_interrupted(path: Path) -> bool:
    """Whether the folder has finished levels of a refinement that no process is working on."""
    if is_study(path) or not (path / FINISHED_LEVELS).is_dir():
        return False
    try:
        with versioned_json.exclusive(path / LOCK):
            return True
    except InputError:
        return False


def new_record(kind: str, scenario: Setup, **contents: Any) -> dict[str, Any]:
    head = {"kind": kind, "format": FORMAT, "version": VERSION, "title": scenario.title}
    return dict(json_ready(head | {"model": scenario.model.name} | contents))


def read_record(path: Path) -> dict[str, Any]:
    if not is_study(path):
        raise InputError(
            f"{path} is not a study: it has no {RECORD}. Give a folder that refine, sweep, "
            "stability or fit wrote."
        )
    record = versioned_json.read_record(path / RECORD, FORMAT_WITH_CASES)
    if record.get("kind") not in ("refinement", "sweep", "stability", "fit"):
        raise InputError(f"{path / RECORD} is damaged (its kind is unknown). Restore it.")
    return record


def read_fit(path: Path) -> dict[str, Any]:
    if not (path / FIT).is_file():
        raise InputError(f"The fit in {path} is unfinished. The call that began it continues it.")
    return versioned_json.read_record(path / FIT, FORMAT)


def write_record(path: Path, record: Mapping[str, Any]) -> None:
    if not path.is_dir():
        raise InputError(f"{path} was moved or removed while the study ran. Run it again.")
    write_text(path / RECORD, json.dumps(record, indent=1, allow_nan=False) + "\n")
    if is_report(path / REPORT):
        remove(path / REPORT)  # It would go on showing the earlier results.


def write_scenario(path: Path, scenario: Setup, **further: Any) -> None:
    """With the mesh, if the scenario has no other file for it."""
    tables = scenario.filled() | further
    if tables["mesh"].get("file") == MESH_FILE:
        save_mesh(scenario.mesh, path / MESH_FILE)
    write_text(path / SCENARIO_FILE, tomli_w.dumps(tables))


def require_empty(path: Path, kind: str, replace: bool) -> None:
    """Only an empty folder is written to or, with `replace`, a study of the same kind."""
    if is_study(path) and read_record(path)["kind"] == kind:
        if not replace:
            raise InputError(
                f"{path} already holds a {kind} study. Choose another folder with --out, or "
                "replace it with --overwrite."
            )
    elif path.exists() and not (
        path.is_dir() and all(entry.name.startswith(".") for entry in path.iterdir())
    ):
        raise InputError(f"{path} exists and is not a {kind} study. Choose a new or empty folder.")


@contextmanager
def claimed(out: str | Path | None, kind: str, replace: bool) -> Iterator[Path | None]:
    """Hold the folder, if there is one, from before the work begins."""
    if out is None:
        yield None
        return
    path = Path(out).expanduser().absolute()
    require_empty(path, kind, replace)
    made = not path.exists()
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to {path}: {error.strerror}. Choose another folder with --out."
        ) from None
    held = False
    try:
        with versioned_json.exclusive(path / LOCK):
            held = True
            require_empty(path, kind, replace)
            yield path
    finally:
        if made and held and path.is_dir() and {entry.name for entry in path.iterdir()} <= {LOCK}:
            shutil.rmtree(path, ignore_errors=True)
