"""Running a scenario into a run folder."""

import errno
import shutil
import tempfile
import time
import weakref
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from femchemo._base.disk.files import FileHeldError
from femchemo._base.errors import ComputationError, InputError
from femchemo._base.fronts import in_front
from femchemo._places.mesh import Mesh
from femchemo._runs.findings import record_findings
from femchemo._runs.progress import showing_progress
from femchemo._runs.recorder import Recorder
from femchemo._runs.resuming import continued, data_warnings
from femchemo._runs.run import Run
from femchemo._runs.start import new_simulation
from femchemo._runs.time_loop import run_to_end
from femchemo._scenario.model_table import AnyModel
from femchemo._scenario.scenario import Scenario
from femchemo._scenario.setup import Setup
from femchemo._store import folder
from femchemo._store.stored_run import StoredRun

_WRONG_PLACE = (errno.EROFS, errno.ENOTDIR, errno.EEXIST, errno.ENOENT, errno.ENAMETOOLONG)


def solve(
    model: AnyModel,
    mesh: Mesh,
    initial: Mapping[str, Any] | None = None,
    *,
    end: float,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
    **settings: Any,
) -> Run:
    """Run `model` on `mesh` from `initial` to the time `end`.

    `settings` are those of `Scenario`, such as `step`, `tolerance`, `every` and `seed`. The
    other arguments are those of `run_scenario`.
    """
    scenario = Scenario(model, mesh, initial, end=end, **settings)
    return run_scenario(scenario, out=out, resume=resume, overwrite=overwrite, progress=progress)


def run_scenario(
    scenario: str | Path | Scenario,
    *,
    out: str | Path | None = None,
    set: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> Run:
    """Run a scenario, a TOML file or a bundled example, with the dotted keys of `set` changed.

    Without `out` the results last as long as the returned run; `Run.save` keeps them. `resume`
    continues the run in `out`, if there is one, and `overwrite` replaces it. Progress is shown
    in terminals and notebooks, unless `progress` says otherwise. A `ComputationError` has the
    frames up to the failure as its `run`.
    """
    return run_into_folder(scenario, out, set, resume, overwrite, progress)


def run_into_folder(
    scenario: str | Path | Scenario,
    out: str | Path | None,
    set: Mapping[str, Any] | None,
    resume: bool,
    overwrite: bool,
    progress: bool | None,
    after_last_frame: Callable[[StoredRun], None] | None = None,
) -> Run:
    """`run_scenario`, which calls `after_last_frame` before it looks for hotspots and waves."""
    started = time.perf_counter()
    setup = Setup.load(scenario, set)
    if resume and (overwrite or out is None):
        raise InputError("To resume, name the run's folder as out, and do not overwrite it.")
    temporary = _TemporaryFolder() if out is None else None
    path = Path(temporary.path if temporary else out or "").expanduser().absolute()
    recorder: Recorder | None = None

    def begun() -> bool:
        return resume or bool(recorder and recorder.begun)

    try:
        if resume and folder.is_run(path):
            with folder.locked(path):
                stored, simulation, warnings = continued(StoredRun(path), setup)
                recorder = Recorder(stored, simulation, path, started, warnings)
                recorder.resume()
                _complete(recorder, progress, after_last_frame)
        else:
            folder.require_empty(path, overwrite)
            if (earlier := setup.start.source) and Path(setup.resolved(earlier)) == path.resolve():
                raise InputError(
                    f"{path} is the run that initial.from names. Choose another folder."
                )
            warnings = data_warnings(setup.recipe, setup)
            recorder = Recorder(setup, new_simulation(setup), path, started, warnings)
            with folder.created(path, overwrite, recorder.start):
                _complete(recorder, progress, after_last_frame)
    except ComputationError as error:
        error.run = _opened(path, temporary) if begun() and folder.is_run(path) else None
        raise
    except OSError as error:
        if recorder:
            recorder.require_folder()
        raise _cannot_write(path, error, begun()) from None
    return _opened(path, temporary)


def _complete(
    recorder: Recorder, progress: bool | None, after_last_frame: Callable[[StoredRun], None] | None
) -> None:
    recorder.begin()
    with showing_progress(recorder.simulation.t, recorder.end, progress) as show:
        run_to_end(recorder, show)
    started = time.perf_counter()
    stored = StoredRun(recorder.path)
    stored.mesh = recorder.scenario.mesh  # which spares a second copy, and finding its edges again
    if after_last_frame:
        after_last_frame(stored)
    findings = record_findings(stored)
    recorder.timings["output"] += time.perf_counter() - started
    recorder.write_summary("completed", **findings)


def _cannot_write(path: Path, error: OSError, begun: bool) -> Exception:
    cause = error.strerror or error
    if isinstance(error, FileHeldError):
        failure = f"Cannot write {error.filename}: {cause}. Close it"
    elif isinstance(error, PermissionError) or error.errno in _WRONG_PLACE:
        return InputError(f"Cannot write to {path}: {cause}. Choose another folder with --out.")
    else:
        failure = f"Cannot write to {path}: {cause}. Make room there"
    if begun and folder.is_run(path):
        return ComputationError(
            f"{failure}. What was saved is intact; continue with: femchemo run {path} --resume"
        )
    kept = " The run that was there is unchanged." * folder.is_run(path)
    return ComputationError(f"{failure}, and run the same command again.{kept}")


class _TemporaryFolder:
    def __init__(self) -> None:
        parent = tempfile.mkdtemp(prefix="femchemo-")
        self.path = Path(parent, "run")
        weakref.finalize(self, shutil.rmtree, parent, ignore_errors=True)


def _opened(path: Path, temporary: _TemporaryFolder | None) -> Run:
    run = StoredRun(path)
    run.temporary = temporary
    return in_front(Run, run)
