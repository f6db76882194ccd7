"""What a finished run shows: hotspots and epidemic waves."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from femchemo._analysis.hotspots import (
    PROMINENCE,
    Hotspots,
    find_hotspots,
    hotspot_columns,
    hotspot_figures,
)
from femchemo._analysis.mixed import means, ode_series
from femchemo._analysis.waves import Waves, epidemic_curve, find_waves, wave_figures
from femchemo._base.arrays import Floats
from femchemo._base.disk.files import write_csv
from femchemo._base.errors import ComputationError, InputError, log, suggest
from femchemo._formats.maps.units import length_unit
from femchemo._models.model import Model
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._store.folder import HOTSPOT_MAP, HOTSPOT_TABLE
from femchemo._store.stored_run import StoredRun

# The summary's ODE reference is left out rather than hold up the end of a run.
_ODE_STEPS, _ODE_ROWS = 5000, 1001


def hotspots(
    run: StoredRun,
    field: str | None = None,
    t: float | None = None,
    *,
    prominence: float = PROMINENCE,
) -> Hotspots:
    field = field or getattr(run.model, "hotspots", None)
    if field is None:
        raise InputError(
            f"This model has no hotspot field. Name one, as in run.hotspots({run.fields[0]!r})."
        )
    found = find_hotspots(run.mesh_at(t), run.field(field, t), prominence)
    if run.districts is None:
        return found
    return replace(found, districts=run.districts.names_at(found.positions, run.mesh.spacing))


def time_columns(run: StoredRun, t: float, rows: int) -> dict[str, np.ndarray]:
    """What says in a table which frame its rows are from."""
    dated = {"date": np.full(rows, run.date_at(t), dtype=object)} if run.start else {}
    return {"t": np.full(rows, t)} | dated


def hotspot_series(
    run: StoredRun, field: str | None = None, *, prominence: float = PROMINENCE
) -> dict[str, Floats]:
    times = run.times
    rows = [hotspot_figures(hotspots(run, field, t, prominence=prominence)) for t in times]
    return {"t": times} | {
        name: np.array([row[name] for row in rows], dtype=np.float64) for name in rows[0]
    }


def waves(run: StoredRun, column: str | None = None, *, ode: bool = False) -> Waves:
    series = ode_reference(run) if ode else run.series
    column = column or epidemic_curve(run.model)
    if column not in series:
        raise InputError(f"Name a column of the series. {suggest(column or '', series)}")
    counted = "agents" in run.summary and not ode and column == epidemic_curve(run.model)
    one_agent = run.summary["agents"]["weight"] / run.mesh.measure if counted else 0.0
    return find_waves(series["t"], series[column], one_agent)


def ode_reference(run: StoredRun) -> dict[str, Floats]:
    return _ode_series(run, run.series["t"])


def _ode_series(run: StoredRun, t: Floats, **limits: int) -> dict[str, Floats]:
    if not _has_ode(run):
        raise InputError(
            "Only a model in space whose boundaries are closed has an ODE reference. Here "
            "the ages, Dirichlet values, inflows or events have no such counterpart."
        )
    model = cast(Model, run.model)
    start = means(run.mesh_at(0), {name: run.field(name, 0) for name in model.fields})
    formulas = BoundFormulas(model, run.mesh_at(0), run.scenario.seed)
    return ode_series(model, formulas, start, t, **limits)


def _has_ode(run: StoredRun) -> bool:
    model = run.model
    if not isinstance(model, Model) or run.scenario.events:
        return False
    return not any(field.dirichlet or field.flux for field in model.fields.values())


def record_findings(run: StoredRun) -> dict[str, Any]:
    """Write the tables of findings into the folder, and return entries for its summary."""
    findings = {}
    for name, record in (("hotspots", _record_hotspots), ("waves", _record_waves)):
        try:
            if figures := record(run):
                findings[name] = figures
        except Exception as error:  # the run itself is complete, and must stay so
            log.warning(f"The {name} were not recorded: {error}")
    return findings


def _record_hotspots(run: StoredRun) -> dict[str, Any] | None:
    if not (field := getattr(run.model, "hotspots", None)):
        return None
    mesh, rows = run.mesh, []
    for t in run.times:
        found = hotspots(run, field, t)
        columns = time_columns(run, t, found.count) | hotspot_columns(found)
        table = zip(*(values.tolist() for values in columns.values()), strict=True)
        rows += [dict(zip(columns, row, strict=True)) for row in table]
    write_csv(run.path / HOTSPOT_TABLE, rows, list(columns))
    if "longitude" in columns:
        import shapely

        from femchemo._formats.maps.gis_writing import write_features

        write_features(run.path / HOTSPOT_MAP, mesh, shapely.points(found.positions), columns)
    place = {"at_boundary": int(found.at_boundary.sum()), "unit": length_unit(mesh.crs)}
    return {"field": field} | hotspot_figures(found) | place


def _record_waves(run: StoredRun) -> dict[str, Any] | None:
    if not (column := epidemic_curve(run.model)):
        return None
    found = waves(run, column)
    figures = {"column": column} | wave_figures(found)
    if found.count and _has_ode(run):
        t = np.linspace(0, run.times[-1], _ODE_ROWS)
        try:
            mixed = find_waves(t, _ode_series(run, t, max_steps=_ODE_STEPS)[column])
        except ComputationError:
            return figures
        figures |= {"ode_times": mixed.times, "ode_heights": mixed.heights}
    return figures
