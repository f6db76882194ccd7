"""Refinement studies: one problem on finer and finer meshes or steps."""

import shutil
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from femchemo._base.disk.files import remove, write_csv, write_text
from femchemo._base.errors import InputError, choose, log
from femchemo._base.fronts import behind
from femchemo._mesh.plain import PlainMesh
from femchemo._places.mesh import Mesh
from femchemo._scenario.scenario import Scenario
from femchemo._scenario.setup import Setup
from femchemo._studies import folder
from femchemo._studies.refinement.findings import findings
from femchemo._studies.refinement.ladder import Ladder, Options
from femchemo._studies.refinement.solver import LevelSolver
from femchemo._studies.refinement_text import latex, source_sections
from femchemo._studies.results import Refinement
from femchemo._studies.text import cell, plain
from femchemo._studies.vary import checked_vary, combinations
from femchemo._studies.workers.executors import check_choice, submitting

_MAX_LEVELS = 20
_MAX_CASES = 10  # as many as one chart can tell apart


def refine(
    scenario: str | Path | Scenario,
    *,
    along: str = "space",
    levels: int | Sequence[Mesh] = 4,
    reference: Any = None,
    exact: Mapping[str, Any] | None = None,
    manufactured: Mapping[str, Any] | None = None,
    remesh: bool = False,
    vary: Mapping[str, Iterable[Any]] | None = None,
    set: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> Refinement:
    """Solve a scenario on `levels` levels, halving `along` "space", "time" or "both".

    The first level is the scenario itself, with the dotted keys of `set` changed. Each further
    one splits the cells or, with `remesh`, is meshed anew at half the size. With `mesh.adapt` it
    has a quarter of the last one's tolerance instead. `levels` may also be a list of meshes.

    Errors at the end time are measured against the finest level, unless one of these is given:
    `reference`, a run or settings such as ``{"mesh.cells": 512}``; `exact`, a formula or a
    callable of x, y, z and t for some of the fields; or `manufactured`, a formula for each field,
    which derived sources and boundary data make the exact solution.

    `vary` gives values for dotted keys, and the study is made for each. Levels are solved in this
    process, unless `workers`, `scheduler` or `executor` is given as for `sweep`. With `out`, the
    tables and the chart are saved there, and an interrupted study keeps its finished levels.
    """
    base = Setup.load(scenario, set)
    along = choose(along, ("space", "time", "both"), "--in")
    options = Options(along, *_levels(levels), bool(remesh), reference, exact, manufactured)
    _require_compatible(options)
    check_choice(workers, scheduler, executor)
    cases = _cases(base, vary)
    ladders = [
        Ladder(base.changed(case) if case else base, options, _label(case)) for case in cases
    ]
    with folder.claimed(out, "refinement", overwrite) as path:
        for ladder in ladders:
            ladder.require_memory(workers or 0, len(ladders))
        here = workers is None and scheduler is None and executor is None
        count = min(workers or 1, len(ladders) * (options.count + 1))
        pool = nullcontext() if here else submitting(count, scheduler, executor, threaded=True)
        with pool as submit:
            store = path and path / folder.FINISHED_LEVELS
            results = _results(ladders, LevelSolver(submit, store, vary is not None, progress))
        if vary is None:
            base, contents = ladders[0].base, results[0]  # with its chosen step and its sources
        else:
            contents = _combined(cases, results)
        record = folder.new_record("refinement", base, **contents)
        for warning in record["warnings"]:
            log.warning(warning)
        study = Refinement(record, path)
        if path:
            _write(study, path, base)
    return study


def _levels(levels: Any) -> tuple[int, list[PlainMesh]]:
    """The number of levels, and their meshes if these are given."""
    listed = isinstance(levels, Sequence) and all(isinstance(mesh, Mesh) for mesh in levels)
    count = len(levels) if listed else levels
    if not (hasattr(count, "__index__") and 2 <= count <= _MAX_LEVELS):
        raise InputError(
            f"levels = {levels!r}: give a whole number from 2 to {_MAX_LEVELS}, or as many meshes."
        )
    return int(count), list(map(behind, levels)) if listed else []


def _require_compatible(options: Options) -> None:
    if options.exact is not None and options.reference is not None:
        raise InputError("Give a reference or an exact solution, not both.")
    if options.exact is not None and options.manufactured is not None:
        raise InputError("Give an exact or a manufactured solution, not both.")
    if options.remesh and options.meshes:
        raise InputError("Give remesh or a list of meshes, not both.")
    if options.independent_meshes and options.along == "time":
        raise InputError("A study in time has one mesh. Refine in space or in both.")


def _cases(base: Setup, vary: Any) -> list[dict[str, Any]]:
    if vary is None:
        return [{}]
    cases = combinations(checked_vary(base, vary))
    if len(cases) > _MAX_CASES:
        raise InputError(f"That makes {len(cases)} studies, and the limit is {_MAX_CASES}.")
    return cases


def _label(case: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {cell(value)}" for key, value in case.items())


def _results(ladders: list[Ladder], solver: LevelSolver) -> list[dict[str, Any]]:
    for ladder in ladders:
        ladder.prepare(solver)
    # All levels are handed out together, so that no worker waits for another study's finest.
    solver.solve(*(task for ladder in ladders for task in ladder.tasks()))
    return [findings(ladder, solver.solve(*ladder.tasks())) for ladder in ladders]


def _combined(cases: list[dict[str, Any]], results: list[dict[str, Any]]) -> dict[str, Any]:
    """One table for all cases, each of which also keeps its own results."""
    rows: list[dict[str, Any]] = []
    observables: dict[str, Any] = {}
    for case, result in zip(cases, results, strict=True):
        label = result["label"] = _label(case)
        rows += [case | row for row in result["rows"]]
        observables |= {f"{name}, {label}": found for name, found in result["observables"].items()}
    columns = dict.fromkeys(column for row in rows for column in row)
    return {
        "format": folder.FORMAT_WITH_CASES,
        "settings": results[0]["settings"],
        "warnings": [warning for result in results for warning in result.pop("warnings")],
        "rows": [columns | row for row in rows],
        "observables": observables,
        "cases": results,
    }


def _write(study: Refinement, path: Path, base: Setup) -> None:
    folder.write_record(path, behind(study))
    folder.write_scenario(path, base)
    write_csv(path / "refinement.csv", study.rows)
    write_text(path / "refinement.tex", latex(behind(study)))
    if sources := source_sections(behind(study)):
        write_text(path / "sources.txt", f"{plain(sources)}\n")
    else:
        remove(path / "sources.txt")  # of a study that this one replaces
    estimates = [
        {"observable": name}
        | {f"level_{number}": value for number, value in enumerate(found["values"], 1)}
        | {key: value for key, value in found.items() if key != "values"}
        for name, found in study.observables.items()
    ]
    write_csv(path / "observables.csv", estimates)
    study.plot(path / "refinement.png")
    shutil.rmtree(path / folder.FINISHED_LEVELS, ignore_errors=True)
