"""The files of a run folder, and the right to write them."""

import json
import math
import os
import shutil
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from femchemo._base.disk.files import PARTIAL_PREFIX, patiently, remove, write_text
from femchemo._base.disk.output_files import is_report
from femchemo._base.disk.versioned_json import exclusive, read_record
from femchemo._base.errors import InputError
from femchemo._formats.meshes.extensions import extension_arrays
from femchemo._mesh.plain import PlainMesh
from femchemo._scenario.recipe import CHECKPOINT, DISTRICT_FILE, MESH_FILE, RECIPE_FILE
from femchemo._scenario.source import SCENARIO_FILE
from femchemo._store.frames import FRAMES, INDEX
from femchemo._store.incidents import INCIDENTS

FORMAT = 3
SUMMARY, SERIES = "summary.json", "series.csv"
FRAME_MESH, LOCK = "frame_mesh.npz", ".lock"
# While a run takes the place of another: a mark, and the folders of the new and the old files.
_STARTING, _NEW, _OLD = ".starting", ".new-run", ".old-run"
HOTSPOT_TABLE, HOTSPOT_MAP = "hotspots.csv", "hotspots.geojson"
# Made from the results, and so outdated once these change. So is a report.
DERIVED, REPORT = ("picture.png", HOTSPOT_TABLE, HOTSPOT_MAP), "report.html"
_INPUTS = (SCENARIO_FILE, MESH_FILE, RECIPE_FILE, DISTRICT_FILE)
_OWN = (SUMMARY, SERIES, CHECKPOINT, INDEX, *_INPUTS, FRAME_MESH)
_SUMMARY_KEYS = {"format", "version", "status", "title", "model", "fields", "t", "frames"}


def format_for(mesh: PlainMesh, adapts: bool) -> int:
    """The oldest format that can hold a run, so that as many versions as possible open it."""
    return 3 if extension_arrays(mesh) else 2 if adapts else 1


def is_run(path: Path) -> bool:
    return (path / SUMMARY).is_file() and (path / SCENARIO_FILE).is_file()


def read_summary(path: Path) -> dict[str, Any]:
    if not is_run(path):
        raise InputError(
            f"{path} is not a run folder: it has no {SUMMARY} and {SCENARIO_FILE}. Give the "
            "folder that `femchemo run` printed."
        )
    summary = read_record(path / SUMMARY, FORMAT)
    if not summary.keys() >= _SUMMARY_KEYS:
        raise InputError(f"{path / SUMMARY} is not the summary of a run. Give a run's folder.")
    return summary


def write_summary(path: Path, summary: dict[str, Any]) -> None:
    text = json.dumps(json_ready(summary), indent=2, allow_nan=False) + "\n"
    write_text(path / SUMMARY, text, make_folder=False)


@contextmanager
def opened_checkpoint(path: Path) -> Iterator[Mapping[str, Any]]:
    try:
        with np.load(path / CHECKPOINT) as checkpoint:
            yield checkpoint
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path / CHECKPOINT} is missing or damaged ({error}). Go on from the last frame "
            "instead, with initial.from."
        ) from None


def require_empty(path: Path, overwrite: bool) -> None:
    """Refuse a folder whose contents a new run would disturb."""
    if is_run(path):
        if not _is_own_summary(path):
            raise InputError(
                f"{path} is not a run folder: femchemo did not write its {SUMMARY}. Choose a new "
                "or empty folder."
            )
        if not overwrite:
            raise InputError(
                f"{path} already holds a run. Choose another folder with --out, continue it with "
                "--resume, or replace it with --overwrite."
            )
    elif path.exists() and not (path.is_dir() and _unstarted(path)):
        raise InputError(f"{path} exists and is not a run folder. Choose a new or empty folder.")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    with exclusive(path / LOCK):
        for leftover in (
            *path.glob(f"{PARTIAL_PREFIX}*"),
            *path.glob(f"{FRAMES}/{PARTIAL_PREFIX}*"),
        ):
            with suppress(OSError):
                leftover.unlink()
        yield


@contextmanager
def created(path: Path, overwrite: bool, fill: Callable[[Path], None]) -> Iterator[None]:
    """Hold a new run folder, whose first files `fill` writes. Until then an old run stays."""
    if path.exists():
        with locked(path):
            require_empty(path, overwrite)
            _fill_in_place(path, fill)
            yield
        return
    # Filled under another name, so that the folder is whole from the moment it appears.
    staging = path.with_name(f"{PARTIAL_PREFIX}{os.getpid()}-{path.name}")
    try:
        staging.mkdir(parents=True, exist_ok=True)
        fill(staging)
        try:
            patiently(path, lambda: staging.rename(path))
        except OSError:
            require_empty(path, overwrite=False)
            raise
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    with locked(path):
        yield


@contextmanager
def set_aside(path: Path) -> Iterator[None]:
    """Remove a run's own files, but put them back if the block fails. Other files stay."""
    shutil.rmtree(path / _OLD, ignore_errors=True)
    own = [path / name for name in _OWN] + _outdated(path, 0)
    own += [path / INCIDENTS] * _lists_incidents(path)
    (path / _STARTING).touch()
    try:
        with _moved([file for file in own if file.exists()], path, path / _OLD):
            yield
    except BaseException:
        if is_run(path):  # all is back
            remove(path / _STARTING)
            shutil.rmtree(path / _OLD, ignore_errors=True)
        raise
    shutil.rmtree(path / _OLD, ignore_errors=True)


def tidy_away(path: Path) -> None:
    """Remove the folder of a run that was set aside, unless it holds files of the user's."""
    with suppress(OSError):
        (path / FRAMES).rmdir()
    if {entry.name for entry in path.iterdir()} <= {LOCK, _STARTING}:
        shutil.rmtree(path, ignore_errors=True)


def discard_after(path: Path, frames: int) -> None:
    """Remove all but the first frames, and what was made from them."""
    for file in _outdated(path, frames):
        remove(file)


def _outdated(path: Path, frames: int) -> list[Path]:
    numbered = (path / FRAMES).glob("[0-9]" * 5 + "*")
    numbered = (file for file in numbered if file.suffix in (".vtu", ".npz"))
    late = [frame for frame in numbered if frame.stem.isdigit() and int(frame.stem) >= frames]
    return late + [path / name for name in DERIVED] + [path / REPORT] * is_report(path / REPORT)


def _fill_in_place(path: Path, fill: Callable[[Path], None]) -> None:
    new = path / _NEW
    shutil.rmtree(new, ignore_errors=True)
    try:
        new.mkdir()
        fill(new)
        if (
            (new / INCIDENTS).exists()
            and (path / INCIDENTS).exists()
            and not _lists_incidents(path)
        ):
            raise InputError(
                f"{path / INCIDENTS} is not that run's own, and would be replaced. Move it away."
            )
        # The summary goes first and comes last: without it the folder is no run.
        files = sorted(filter(Path.is_file, new.rglob("*")), key=lambda file: file == new / SUMMARY)
        with set_aside(path), _moved(files, new, path):
            pass
        remove(path / _STARTING)
    finally:
        shutil.rmtree(new, ignore_errors=True)


@contextmanager
def _moved(files: list[Path], source: Path, target: Path) -> Iterator[None]:
    """Move all of the files or, if that or the block fails, none."""
    done = []
    try:
        for file in files:
            place = target / file.relative_to(source)
            place.parent.mkdir(parents=True, exist_ok=True)
            patiently(file, partial(file.rename, place))
            done.append((file, place))
        yield
    except BaseException:
        for file, place in reversed(done):
            patiently(file, partial(place.rename, file))
        raise


def _lists_incidents(path: Path) -> bool:
    """Users' own data go by that file's name too."""
    with suppress(InputError):
        return bool(read_summary(path).get("agents", {}).get("listed"))
    return False


def _is_own_summary(path: Path) -> bool:
    """A damaged one is known by the files beside it."""
    try:
        summary = json.loads((path / SUMMARY).read_bytes())
    except ValueError:
        return all((path / name).is_file() for name in (INDEX, CHECKPOINT, RECIPE_FILE))
    return isinstance(summary, dict) and summary.keys() >= _SUMMARY_KEYS


def _unstarted(path: Path) -> bool:
    """Empty, or left by a run that was killed while writing its first files."""
    names = {entry.name for entry in path.iterdir() if not entry.name.startswith(".")}
    return not names or ((path / _STARTING).exists() and SUMMARY not in names)


def json_ready(value: Any) -> Any:
    """JSON has no NaN or infinity, and knows nothing of NumPy."""
    if isinstance(value, dict):
        return {name: json_ready(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(entry) for entry in value]
    if hasattr(value, "tolist"):
        return json_ready(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
