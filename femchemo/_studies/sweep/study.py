"""Sweeps: one scenario over a grid of values, a run folder for each case."""

import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from typing import Any

from femchemo._base.disk.files import FileHeldError
from femchemo._base.errors import InputError, log, suggest
from femchemo._formats.meshes.npz import save_mesh
from femchemo._models.model import Model
from femchemo._scenario.recipe import MESH_FILE
from femchemo._scenario.scenario import Scenario
from femchemo._scenario.setup import Setup, touches_mesh
from femchemo._studies import folder
from femchemo._studies.fingerprint import fingerprint, with_stored_scheme
from femchemo._studies.results import Sweep
from femchemo._studies.sweep.table import CaseTable
from femchemo._studies.vary import checked_vary, combinations
from femchemo._studies.workers.case import Case
from femchemo._studies.workers.executors import (
    Submit,
    affordable_workers,
    check_choice,
    outcomes,
    submitting,
)

_SECONDS_BETWEEN_TABLES = 2.0


def sweep(
    scenario: str | Path | Scenario,
    vary: Mapping[str, Iterable[Any]],
    *,
    out: str | Path,
    set: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    overwrite: bool = False,
) -> Sweep:
    """Run a case for every combination of the values that `vary` gives for dotted keys.

    Cases run in `workers` single-threaded processes, by default one for each core; or on the
    Dask cluster at `scheduler`; or on any `executor` whose workers can reach `out`. A failed
    case is recorded, and the others go on. A second call runs only what is missing and keeps
    the earlier cases in the table; `overwrite` starts afresh.
    """
    base = Setup.load(scenario, set)
    base = base if overwrite or out is None else with_stored_scheme(base, Path(out).expanduser())
    vary = checked_vary(base, vary)
    check_choice(workers, scheduler, executor)
    wanted = combinations(vary)
    prints = fingerprint(base, vary)
    scenarios = _scenarios(base, wanted)
    if out is None:
        raise InputError("A sweep needs a folder for its runs. Name one as out.")
    with folder.claimed(out, "sweep", True) as path:
        assert path
        table = CaseTable(path, base, list(vary), prints)
        if not overwrite:
            table.take_up_earlier()
        # Further cases run on the mesh of the earlier ones, which another version may have made.
        meshed = bool(table.rows) and (path / MESH_FILE).is_file() and not touches_mesh(vary)
        if meshed and base.known_mesh is None:
            base = Setup(base.tables, base.base, path / MESH_FILE, base.current_recipe())
        todo = [
            (row, made)
            for row, made in zip(table.add(wanted), scenarios, strict=True)
            if overwrite or not table.is_settled(row)
        ]
        shared = base.mesh if todo and not touches_mesh(vary) else None
        count = min(len(todo), workers or affordable_workers(base, shared is not None))
        with (
            submitting(max(count, 1), scheduler, executor) if todo else nullcontext(None) as submit
        ):
            table.begin(overwrite)
            if shared is not None:
                save_mesh(shared, path / MESH_FILE)
            if len(todo) < len(wanted):
                log.info(f"{len(wanted) - len(todo)} of {len(wanted)} cases were already run.")
            try:
                if submit:
                    _run(table, todo, submit, path / MESH_FILE if shared else None)
            finally:
                table.write()
        study = table.write(final=True)
        for warning in study.warnings:
            log.warning(warning)
        study.plot(path / "sweep.png")
    return study


def _scenarios(base: Setup, wanted: list[dict[str, Any]]) -> list[Setup | str]:
    """Each case's scenario, or why it is refused. What is wrong in every case is an error."""
    scenarios: list[Setup | str] = []
    for changes in wanted:
        try:
            made = base.changed(changes)
            fields = made.model.fields if isinstance(made.model, Model) else made.initial
            for name in sorted(made.initial.keys() - set(fields)):
                raise InputError(f"Unknown key 'initial.{name}'. {suggest(name, fields)}")
            scenarios.append(made)
        except InputError as error:
            scenarios.append(str(error))
    if all(isinstance(made, str) for made in scenarios):
        raise InputError(scenarios[0])
    return scenarios


def _run(
    table: CaseTable, todo: list[tuple[dict[str, Any], Setup | str]], submit: Submit, mesh: Any
) -> None:
    rows, cases = {row["case"]: row for row, _ in todo}, {}
    for row, made in todo:
        if isinstance(made, str):
            table.enter(row, made)
        else:
            recipe = table.base.recipe if mesh else None
            cases[row["case"]] = Case(
                made.tables, made.base, mesh, table.path / row["case"], recipe
            )
    written = time.monotonic()
    with closing(outcomes(submit, cases)) as ending:
        for done, (name, error) in enumerate(ending, 1):
            table.enter(row := rows[name], error)
            log.info(f"[{done}/{len(cases)}] {table.describe(row)}: {row['status']}")
            if time.monotonic() - written > _SECONDS_BETWEEN_TABLES:
                with suppress(FileHeldError):  # the last table has these rows too
                    table.write()
                written = time.monotonic()
