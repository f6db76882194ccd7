"""What the solved levels of a study show: errors, orders and limits, and what these leave out."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from femchemo._studies.observed import draws, mesh_size
from femchemo._studies.refinement.corners import reentrant_angle
from femchemo._studies.refinement.ladder import Ladder
from femchemo._studies.refinement.levels import same_measure
from femchemo._studies.refinement.norms import ROUND_OFF, discrete_norms
from femchemo._studies.refinement.reference import Reference
from femchemo._studies.refinement.richardson import richardson, without_limit
from femchemo._studies.refinement.solver import Level

_NORMS = ("l2", "h1", "l2_continuous", "h1_continuous", "max", "l2_relative")
_HARDLY_FALLING = 0.7  # as an order


def findings(ladder: Ladder, solved: Sequence[Level]) -> dict[str, Any]:
    """The study's part of a record. `solved` answers the ladder's `tasks`."""
    base, truth, along = ladder.base, ladder.truth, ladder.options.along
    levels = solved[: len(ladder.scenarios)]
    if len(solved) > len(levels):
        truth.take(solved[-1])
    fields = list(truth.at(levels[0]))
    rows = _rows(ladder, levels, fields)
    settings = {"along": along, "levels": len(rows), "end": base.time.end, "fields": fields}
    settings |= {"reference": truth.kind, "against": truth.description}
    settings["order"] = ladder.formal_order

    # A manufactured solution is smooth, and an adapting mesh grades itself towards a corner.
    angle = None
    if along != "time" and not (ladder.sources or base.adapt):
        angle = reentrant_angle(levels[-2].scenario.mesh, levels[-1].scenario.mesh)
    estimates = _estimates(ladder, levels, 2 * math.pi / angle if angle else math.inf)
    return {
        "settings": settings,
        "warnings": _warnings(ladder, levels, rows, fields),
        "notes": _notes(ladder, levels, angle),
        "sources": ladder.sources,
        "rows": rows,
        "observables": estimates,
    }


def _rows(ladder: Ladder, levels: Sequence[Level], fields: list[str]) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for number, level in enumerate(levels):
        scenario, truth = level.scenario, ladder.truth
        row: dict[str, Any] = {
            "level": number + 1,
            "nodes": len(scenario.mesh.points),
            "h": mesh_size(levels[0].mesh) / 2**number if scenario.adapt else ladder.sizes[number],
            "step": scenario.time.fixed_step or scenario.time.end / level.steps,
        }
        if scenario.adapt:
            row["tolerance"] = scenario.adapt.tolerance
        if ladder.label:
            row["seconds"] = level.seconds
        is_reference = truth.kind == "finest" and level is levels[-1]
        errors = {} if is_reference else _errors(level, truth)
        for column in (f"{field}_{norm}" for field in fields for norm in _NORMS):
            error, is_round_off = errors.get(column, (None, True))
            row[column], row[f"{column}_order"] = error, None
            if rows and rows[-1][column] and error and not is_round_off:
                ratio = ladder.scales[number - 1] / ladder.scales[number]
                row[f"{column}_order"] = math.log2(rows[-1][column] / error) / math.log2(ratio)
        rows.append(row)
    return rows


def _errors(level: Level, truth: Reference) -> dict[str, tuple[float, bool]]:
    """By column: the error, and whether it is mere round-off. What is not finite is left out."""
    errors = {}
    pairs = zip(truth.at(level).items(), truth.continuous_errors(level).tolist(), strict=True)
    for (field, true), (l2_continuous, h1_continuous) in pairs:
        nodal = level.fields[field] - true
        (l2, h1), size = discrete_norms(level.mesh, nodal), discrete_norms(level.mesh, true)[0]
        largest, relative = float(np.abs(nodal).max()), l2 / size if size else math.nan
        values = l2, h1, l2_continuous, h1_continuous, largest, relative
        for norm, error in zip(_NORMS, values, strict=True):
            if math.isfinite(error):
                in_l2 = l2_continuous if norm.endswith("continuous") else l2
                errors[f"{field}_{norm}"] = error, in_l2 <= ROUND_OFF * size
    return errors


def _estimates(
    ladder: Ladder, levels: Sequence[Level], at_corners: float
) -> dict[str, dict[str, Any]]:
    finest, obstacle = levels[-1], ""
    if ladder.options.along != "time" and finest.unresolved:
        obstacle = "the finest level is not resolved"
    elif ladder.time_error_is_large and not (ladder.base.time.fixed_step or ladder.base.adapt):
        # The error of a fixed step cancels, and other steps lead an adapting run to other meshes.
        obstacle = "the error of the time steps is too large"
    estimates = {}
    for name in dict.fromkeys(name for level in reversed(levels) for name in level.observables):
        values = [level.observables.get(name) for level in levels]
        if all(value is None for value in values):
            continue
        scale = max(abs(value) for value in values if value is not None)
        if (field := name.rpartition("_")[0]) in finest.fields:
            size = abs(finest.fields[field]).max()
            scale = size * (finest.mesh.measure if name.endswith("_integral") else 1)
        if obstacle:
            found = without_limit(values, obstacle)
        else:
            found = richardson(values, ladder.scales, ladder.formal_order, scale, at_corners)
        if found["limit"] is not None and _keeps_polygon(ladder):
            found["remark"] = "; ".join(filter(None, [found["remark"], "for this polygon only"]))
        estimates[name] = found
    return estimates


def _keeps_polygon(ladder: Ladder) -> bool:
    """Whether all levels mesh one polygon, which may stand for a curve or a finer coast."""
    mesh, options = ladder.scenarios[0].mesh, ladder.options
    if options.along == "time" or options.remesh or mesh.shape or mesh.dimension == 1:
        return False
    is_box = math.isclose(mesh.measure, np.ptp(mesh.points, axis=0).prod(), rel_tol=1e-9)
    return not is_box and same_measure(mesh, ladder.scenarios[-1].mesh)


def _notes(ladder: Ladder, levels: Sequence[Level], angle: float | None) -> list[str]:
    base, notes = ladder.base, []
    meshes = [level.scenario.mesh for level in levels]
    if _keeps_polygon(ladder) and base.mesh.outline:
        notes.append(
            "Every level keeps the polygon of the first, so the errors and limits do not include "
            "the error of the coast. To include it, use --remesh."
        )
    elif _keeps_polygon(ladder):
        notes.append(
            "Every level keeps the polygon or polyhedron of the first. If that stands for a curved "
            "domain, the limits do not include the error of its boundary. To include it, give the "
            "domain as a shape, or as an outline or a solid with --remesh, or list meshes that "
            "approach it."
        )
    elif not same_measure(meshes[0], meshes[-1]):
        measures = ", ".join(f"{mesh.measure:.6g}" for mesh in meshes)
        notes.append(f"The errors include that of the boundary: the domains measure {measures}.")
    if angle:
        notes.append(
            f"The domain has re-entrant corners of up to {math.degrees(angle):.0f} degrees, which "
            f"allow the orders {2 * math.pi / angle:.2f} in L2 and {math.pi / angle:.2f} in H1, "
            "unless the solution is smooth there. Coarse levels may show more. The error bars "
            "allow for this."
        )
    if ladder.options.along == "time":
        notes.append("Only the step was refined, so the limits keep the error of the mesh.")
    elif ladder.options.along == "space" and base.time.fixed_step:
        notes.append("Only the mesh was refined, so the limits keep the error of the fixed step.")
    return notes


def _warnings(
    ladder: Ladder, levels: Sequence[Level], rows: list[dict[str, Any]], fields: list[str]
) -> list[str]:
    base, before, after = ladder.base, [], []
    if ladder.time_error_is_large:
        key = "time.step" if base.time.fixed_step else "time.tolerance"
        before.append(
            "The error of the time steps is not small beside that of the finest meshes, "
            f"and may spoil their orders. Lower {key}, or refine in both."
        )
    last = rows[-2 if ladder.truth.kind == "finest" else -1]
    orders = {field: last[f"{field}_l2_order"] for field in fields}
    if slow := [field for field, p in orders.items() if p is not None and p < _HARDLY_FALLING]:
        rough = " Patterns that grow from noise() often settle differently on each level."
        after.append(
            f"The error of {', '.join(slow)} hardly falls on the last levels, so the fields have "
            f"not converged to the reference.{rough * draws(base, 'noise')} Compare the "
            "observables, use finer levels, or end earlier."
        )
    if ladder.options.along != "time" and levels[-1].unresolved:
        after.append(
            "Even the finest level does not resolve the solution, so the observables have no "
            "limit and no error estimate. Start from a finer mesh, or use more levels."
        )
    label = f"With {ladder.label}: " if ladder.label else ""
    of_runs = [*(text for level in levels for text in level.warnings), *ladder.truth.warnings]
    return [*(label + text for text in before), *of_runs, *(label + text for text in after)]
