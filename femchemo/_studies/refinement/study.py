"""Refinement studies: one problem on finer and finer meshes or steps."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from femchemo._base.disk.files import write_csv, write_text
from femchemo._base.errors import InputError, choose, log
from femchemo._base.fronts import behind
from femchemo._base.machine.memory import require_memory
from femchemo._models.model import Model
from femchemo._scenario.scenario import Scenario
from femchemo._scenario.setup import Setup
from femchemo._studies import folder, text
from femchemo._studies.observed import draws, mesh_size
from femchemo._studies.refinement.levels import Level, finer, require_current_layers, solve_level
from femchemo._studies.refinement.norms import ROUND_OFF, norms, richardson, sampled
from femchemo._studies.refinement.reference import Exact, Reference, choose_reference
from femchemo._studies.results import Refinement

_MAX_LEVELS = 20
# In a study in space: the share of the smallest error that may come from the steps.
_TIME_SHARE, _MOST_TIGHTENINGS = 0.1, 4


def refine(
    scenario: str | Path | Scenario,
    *,
    along: str = "space",
    levels: int = 4,
    reference: Any = None,
    exact: Mapping[str, Any] | None = None,
    set: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> Refinement:
    """Solve a scenario on `levels` levels, halving `along` "space", "time" or "both".

    With `mesh.adapt`, each level has a quarter of the last one's tolerance instead.
    The first level is the scenario itself, with the dotted keys of `set` changed. Errors at
    the end time are measured against the finest level, unless one of these is given:
    `reference`, a run or settings such as ``{"mesh.cells": 512}``; or `exact`, a formula in x,
    y, z and t for some of the fields. With `out`, the tables and the chart are saved there.
    """
    base = Setup.load(scenario, set)
    if base.agents:
        raise InputError(
            "A run of agents is random, and has no order of convergence. Remove [agents] to refine "
            "its equations, or sweep over seed and agents.count."
        )
    along = choose(along, ("space", "time", "both"), "--in")
    if not (hasattr(levels, "__index__") and 2 <= levels <= _MAX_LEVELS):
        raise InputError(f"levels = {levels!r}: give a whole number from 2 to {_MAX_LEVELS}.")
    with folder.claimed(out, "refinement", overwrite) as path:
        remeshed = isinstance(reference, Mapping) and any("mesh." in str(k) for k in reference)
        if along != "time" or remeshed:
            require_current_layers(base)
        base, ladder = _ladder(base, along, int(levels), progress)
        truth = choose_reference(base, ladder[-1], along, reference, exact)
        solved, warnings = _solve(ladder, along, truth, progress)
        warnings += [warning for level in solved for warning in level.warnings]
        warnings += truth.prepare(solved[-1], progress)
        fields = list(truth.at(solved[0]))
        rows = _rows(solved, truth, fields)
        warnings += _slow_convergence(rows, fields, base)
        observables = _estimates(solved, _formal_order(base, along))
        if along != "time" and solved[-1].unresolved:
            unknown = dict.fromkeys(("order", "error", "limit"))
            observables = {name: found | unknown for name, found in observables.items()}
            warnings.append(
                "Even the finest level does not resolve the solution, so the observables have no "
                "limit and no error estimate. Start from a finer mesh, or use more levels."
            )
        settings = {"along": along, "levels": len(rows), "end": base.time.end, "fields": fields}
        settings |= {"reference": truth.kind, "against": truth.description}
        settings["order"] = _formal_order(base, along)
        record = folder.new_record(
            "refinement",
            base,
            settings=settings,
            warnings=warnings,
            rows=rows,
            observables=observables,
        )
        for warning in warnings:
            log.warning(warning)
        study = Refinement(record, path)
        if path:
            _write(study, path, base)
    return study


def _ladder(
    base: Setup, along: str, count: int, progress: bool | None
) -> tuple[Setup, list[Setup]]:
    mesh, end = base.mesh, base.time.end
    if base.adapt and along != "space":
        raise InputError(
            "With mesh.adapt, refine tightens its tolerance, and there is no fixed step to halve. "
            "Refine in space, or set mesh.adapt = false."
        )
    if along != "time" and not base.adapt:
        nodes = len(mesh.masters) * 2.0 ** (mesh.dimension * (count - 1))
        remedy = "Use fewer levels, or start from a coarser mesh."
        if isinstance(base.model, Model):
            require_memory(nodes, mesh.dimension, remedy, len(base.model.fields))
        else:
            require_memory(nodes * len(base.model.ages) * 2 ** (count - 1), 2, remedy)
    if along != "space" and base.time.fixed_step is None:
        steps = solve_level(base, "A run to choose the step", progress).steps
        base = base.changed({"time.step": end / 2 ** math.ceil(math.log2(steps))})
    if along != "space" and (base.time.fixed_step or 0) > end:
        raise InputError("time.step is longer than time.end, so halving it does nothing. Lower it.")
    ladder = [base if along == "time" else finer(base, level) for level in range(count)]
    if along != "space" and (step := base.time.fixed_step):
        ladder = [rung.changed({"time.step": step / 2**n}) for n, rung in enumerate(ladder)]
    return base, ladder


def _solve(
    ladder: list[Setup], along: str, truth: Reference, progress: bool | None
) -> tuple[list[Level], list[str]]:
    def level(number: int, changes: Mapping[str, Any]) -> Level:
        name = f"Level {number + 1} of {len(ladder)}"
        return solve_level(ladder[number].changed(changes), name, progress)

    solved, changes, warnings = [level(0, {}), level(1, {})], {}, []
    automatic, exact = ladder[0].time.fixed_step is None, isinstance(truth, Exact)
    # Between levels with one fixed step, the error of the steps cancels.
    if along == "space" and (automatic or exact):
        allowed = (
            _TIME_SHARE * _distance(*solved) / 4 ** (len(ladder) - 1 - (truth.kind == "finest"))
        )
        for tightenings in range(_MOST_TIGHTENINGS + 1):
            halved = _halved_steps(solved[0].scenario)
            probe = solve_level(ladder[0].changed(halved), "A check of the steps", progress)
            if allowed <= ROUND_OFF or _distance(solved[0], probe) <= allowed:
                break
            if not automatic or tightenings == _MOST_TIGHTENINGS:
                key = "time.tolerance" if automatic else "time.step"
                warnings.append(
                    "The error of the time steps is not small beside that of the finest meshes, "
                    f"and may spoil their orders. Lower {key}, or refine in both."
                )
                break
            solved, changes = [probe], halved
    solved += [level(number, changes) for number in range(len(solved), len(ladder))]
    return solved, warnings


def _halved_steps(scenario: Setup) -> dict[str, float]:
    time = scenario.time
    if time.fixed_step:
        return {"time.step": time.fixed_step / 2}
    factor = 2 ** (_formal_order(scenario, "time") + 1)
    changes = {"time.tolerance": max(time.tolerance / factor, 1e-12)}
    if isinstance(scenario.model, Model):
        changes["time.max_step"] = time.longest_step / 2
    return changes


def _distance(level: Level, other: Level) -> float:
    """The largest relative L2 difference of any field."""
    theirs = sampled(other.mesh, other.fields, level.mesh)
    return max(
        norms(level.mesh, values - theirs[name])[0] / (norms(level.mesh, theirs[name])[0] or 1)
        for name, values in level.fields.items()
    )


def _formal_order(scenario: Setup, along: str) -> int:
    if not isinstance(scenario.model, Model):
        return 1
    return 1 if along != "space" and scenario.time.scheme == "backward-euler" else 2


def _rows(solved: list[Level], truth: Reference, fields: list[str]) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for number, level in enumerate(solved):
        scenario = level.scenario
        row: dict[str, Any] = {
            "level": number + 1,
            "nodes": len(scenario.mesh.points),
            "h": mesh_size(solved[0].scenario.mesh) / 2**number,
            "step": scenario.time.fixed_step or scenario.time.end / level.steps,
        }
        if scenario.adapt:
            row["tolerance"] = scenario.adapt.tolerance
        if scenario.mesh is solved[0].scenario.mesh:
            row["h"] = mesh_size(scenario.mesh)
        is_reference = truth.kind == "finest" and level is solved[-1]
        true = truth.at(level)
        for field in fields:
            errors = norms(level.mesh, level.fields[field] - true[field])
            exact = errors[0] <= ROUND_OFF * norms(level.mesh, true[field])[0]
            for norm, error in zip(text.NORMS, errors, strict=True):
                before = rows[-1][f"{field}_{norm}"] if rows else None
                row[f"{field}_{norm}"] = None if is_reference else error
                order = math.log2(before / error) if before and not exact else None
                row[f"{field}_{norm}_order"] = order
        rows.append(row)
    return rows


def _slow_convergence(rows: list[dict[str, Any]], fields: list[str], base: Setup) -> list[str]:
    slow = []
    for field in fields:
        orders = [row[f"{field}_l2_order"] for row in rows if row[f"{field}_l2"] is not None]
        if orders[-1] is not None and orders[-1] < 0.7:
            slow.append(field)
    if not slow:
        return []
    rough = " Patterns that grow from noise() often settle differently on each level."
    return [
        f"The error of {', '.join(slow)} hardly falls on the last levels, so the fields have not "
        f"converged to the reference.{rough * draws(base, 'noise')} Compare the observables, use "
        "finer levels, or end earlier."
    ]


def _estimates(solved: list[Level], order: int) -> dict[str, dict[str, Any]]:
    estimates = {}
    for name in dict.fromkeys(name for level in reversed(solved) for name in level.observables):
        values = [level.observables.get(name) for level in solved]
        if any(value is not None for value in values):
            scale = max(abs(value) for value in values if value is not None)
            if (field := name.rpartition("_")[0]) in solved[-1].fields:
                size = abs(solved[-1].fields[field]).max()
                scale = size * (solved[-1].mesh.measure if name.endswith("_integral") else 1)
            estimates[name] = richardson(values, order, scale)
    return estimates


def _write(study: Refinement, path: Path, base: Setup) -> None:
    folder.write_record(path, behind(study))
    folder.write_scenario(path, base)
    write_csv(path / "refinement.csv", study.rows)
    write_text(path / "refinement.tex", text.latex(behind(study)))
    estimates = [
        {"observable": name}
        | {f"level_{number}": value for number, value in enumerate(found["values"], 1)}
        | {key: found[key] for key in ("order", "error", "limit")}
        for name, found in study.observables.items()
    ]
    write_csv(path / "observables.csv", estimates)
    study.plot(path / "refinement.png")
