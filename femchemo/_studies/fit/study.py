"""A fit from its scenario to its folder."""

import json
import shutil
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from femchemo._base.disk.files import remove, replacing, write_csv, write_text
from femchemo._base.errors import ComputationError, InputError, log
from femchemo._base.fronts import in_front
from femchemo._base.settings import dotted
from femchemo._base.version import VERSION
from femchemo._formats.meshes.npz import save_mesh
from femchemo._runs.solve import run_scenario
from femchemo._scenario.observations import filled_data
from femchemo._scenario.python_data import with_data
from femchemo._scenario.recipe import MESH_FILE
from femchemo._scenario.scenario import Scenario
from femchemo._scenario.setup import Setup
from femchemo._store.folder import is_run, json_ready, set_aside, tidy_away
from femchemo._studies import folder
from femchemo._studies.fingerprint import contents, differences, fingerprint
from femchemo._studies.fit.outcome import Outcome
from femchemo._studies.fit.problem import Problem, pose
from femchemo._studies.fit.trials import TRIALS, Trials
from femchemo._studies.results import Fit
from femchemo._studies.workers.executors import affordable_workers, check_choice, submitting

PICTURE, PREDICTIONS = "fit.png", "predictions.csv"
_BACKGROUND = "fitted_background"
_OF_BEST = "In the run with the fitted values: "
_UNTESTED = "Nothing was held out, so the model is untested. Set fit.holdout to score it."


def fit(
    scenario: str | Path | Scenario,
    *,
    out: str | Path,
    set: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    overwrite: bool = False,
) -> Fit:
    """Estimate parameters from the scenario's [data], and test them from `fit.holdout` on.

    Trials run where those of `sweep` do. A second call continues the fit in `out`; `overwrite`
    starts afresh. This is for estimating parameters and testing mechanisms, and is no tool for
    targeting people or places.
    """
    base = Setup.load(scenario, set)
    check_choice(workers, scheduler, executor)
    if out is None:
        raise InputError("A fit needs a folder for its results. Name one as out.")
    folder.require_empty(Path(out).expanduser(), "fit", True)
    prints, problem = _fingerprint(base), pose(base)
    with folder.claimed(out, "fit", True) as path:
        assert path
        continued = not overwrite and _has_begun(path, prints)
        if continued and (path / folder.FIT).is_file():
            log.info("This fit was already made.")
        else:
            count = workers or affordable_workers(problem.scenario, True)
            here = count == 1 and scheduler is None and executor is None
            with nullcontext() if here else submitting(count, scheduler, executor) as submit:
                if not continued:
                    _begin(path, problem.scenario, prints)
                trials = Trials(problem.scenario, path / TRIALS / MESH_FILE, submit)
                nodes, verb = (
                    len(problem.scenario.mesh.points),
                    ("Starting", "Continuing")[continued],
                )
                log.info(f"{verb} the fit to {problem.kind} on {nodes:,} nodes.")
                outcome = problem.solve(trials)
            _finish(path, problem, outcome, trials)
        study = Fit(folder.read_record(path), path)
        for warning in study.warnings[len(problem.warnings) :]:
            if not warning.startswith(_OF_BEST):  # the run has given these itself
                log.warning(warning)
        study.plot(path / PICTURE)
    return study


def _fingerprint(scenario: Setup) -> dict[str, str]:
    data = filled_data(scenario.data, lambda file: contents(scenario, file))
    own = {"data": data, "fit": scenario.fit.filled()}
    return fingerprint(scenario, {}) | {key: str(value) for key, value in dotted(own)}


def _has_begun(path: Path, prints: dict[str, str]) -> bool:
    """Whether the folder holds work, which must then be that of this fit."""
    finished = (path / folder.FIT).is_file()
    if not (folder.is_study(path) and (finished or any((path / TRIALS).glob("*.npy")))):
        return False
    record = folder.read_record(path)
    if changed := differences(record["fingerprint"], prints):
        raise InputError(
            f"{path} holds another fit: {'; '.join(changed[:5])}. Choose another folder with "
            "--out, or replace it with --overwrite."
        )
    return finished or record["version"] == VERSION


def _begin(path: Path, scenario: Setup, prints: dict[str, str]) -> None:
    """What an earlier fit left goes first, so that it is never taken for this one's."""
    if is_run(path / folder.BEST):
        with set_aside(path / folder.BEST):
            remove(path / folder.FIT)
        tidy_away(path / folder.BEST)
    for name in (folder.FIT, folder.CHARTED, PICTURE, PREDICTIONS):
        remove(path / name)
    shutil.rmtree(path / TRIALS, ignore_errors=True)
    folder.write_record(path, folder.new_record("fit", scenario, fingerprint=prints))
    save_mesh(scenario.mesh, path / TRIALS / MESH_FILE)


def _finish(path: Path, problem: Problem, outcome: Outcome, trials: Trials) -> None:
    found, fitted = outcome.estimates, _fitted(problem.scenario, outcome)
    observed = {"data": filled_data(fitted.data, fitted.resolved), "fit": fitted.fit.filled()}
    folder.write_scenario(path, fitted, **observed)
    _write_predictions(path / PREDICTIONS, outcome.columns, fitted.time.start)
    with replacing(path / folder.CHARTED) as scratch:
        np.savez_compressed(scratch, **outcome.columns, **outcome.maps)  # type: ignore[arg-type]
    warnings = [*problem.warnings, *outcome.warnings, *found.warnings]
    warnings += [_UNTESTED] * ("scores" not in outcome.figures) + _run_best(fitted, path)
    record = {
        "format": folder.FORMAT,
        "data": problem.kind,
        "start": fitted.time.filled().get("start"),
        "parameters": found.parameters,
        "correlations": found.correlations,
        "scores": {},
        **outcome.figures,
        "failed_trials": trials.failed,
        "warnings": warnings,
        "purpose": folder.PURPOSE,
    }
    write_text(path / folder.FIT, json.dumps(json_ready(record), indent=1) + "\n")
    shutil.rmtree(path / TRIALS, ignore_errors=True)


def _write_predictions(file: Path, columns: dict[str, np.ndarray], start: date | None) -> None:
    if start:
        days = {"first_day": np.floor(columns["begin"]), "last_day": np.ceil(columns["end"]) - 1}
        origin = np.datetime64(start, "D")
        columns = columns | {name: (origin + days[name].astype(int)).astype(str) for name in days}
    rows = zip(*map(json_ready, columns.values()), strict=True)
    write_csv(file, [dict(zip(columns, row, strict=True)) for row in rows], list(columns))


def _fitted(scenario: Setup, outcome: Outcome) -> Setup:
    fitted = scenario.changed(outcome.estimates.values)
    if outcome.background is None:
        return fitted
    mesh = with_data(fitted.mesh, {_BACKGROUND: ("model.background", outcome.background)})
    return fitted.on(mesh).changed({"model.background": _BACKGROUND})


def _run_best(fitted: Setup, path: Path) -> list[str]:
    """The run's warnings, since they hold for the trials too."""
    log.info("Running the fitted scenario.")
    try:
        run = run_scenario(in_front(Scenario, fitted), out=path / folder.BEST, overwrite=True)
    except ComputationError as error:
        return [f"The run with the fitted values failed. {error}"]
    return [_OF_BEST + warning for warning in run.warnings]
