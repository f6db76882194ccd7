"""The sections of a run's report."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from femchemo._analysis.hotspots import hotspot_section
from femchemo._analysis.waves import epidemic_curve
from femchemo._base.errors import InputError
from femchemo._formats.maps.units import length_unit
from femchemo._mesh.assembly import edge_weights
from femchemo._mesh.interpolation_error import differences, scale
from femchemo._pictures.charts import series as charts
from femchemo._pictures.options import MOST_PANELS, Options
from femchemo._pictures.pages.blocks import PAGE, Block, chart, mesh_blocks, model_blocks, number
from femchemo._pictures.pages.packing import pack
from femchemo._pictures.subject.sources import of_mesh, of_run
from femchemo._pictures.subject.subject import spread
from femchemo._pictures.subject.words import (
    captions,
    derived_fields,
    describe,
    main_field,
    unfinished,
)
from femchemo._runs import findings
from femchemo._store.stored_run import StoredRun

_MOST_HOTSPOTS, _HOTSPOT_FRAMES = 200, 60


def run_contents(run: StoredRun) -> dict[str, Any]:
    summary = run.summary
    how = ", run as agents," if "agents" in summary else ""
    sections = {
        "Fields": _fields(run),
        "Hotspots": _hotspots(run),
        "Districts": _districts(run),
        "Curves": _curves(run),
        "Evidence for trust": _trust(run),
        "Spatial error": _spatial_error(run),
        "Model": model_blocks(run.scenario, run.path),
        "Mesh": mesh_blocks(run.mesh_at() if run.adaptive else run.mesh),
    }
    return {
        "title": run.title or f"A run of the {summary['model']} model",
        "outcome": f"The {summary['model']} model{how} on {summary['nodes']:,} nodes reached "
        f"t = {summary['t']:g} in {summary['steps']:,} steps and "
        f"{summary['timings']['total']:.1f} s.",
        "alert": f"{unfinished(run)} {summary.get('error', '')}".strip(),
        "warnings": run.warnings,
        "version": summary["version"],
        "sections": {heading: blocks for heading, blocks in sections.items() if blocks},
    }


def _fields(run: StoredRun) -> list[Block]:
    names = tuple(dict.fromkeys([main_field(run), *run.fields, *derived_fields(run)]))
    options = replace(PAGE, field=names[:MOST_PANELS])
    subject = of_run(run, replace(options, hotspots=bool(getattr(run.model, "hotspots", None))))
    try:
        blocks: list[Block] = [("viewer", pack(subject))]
    except InputError:  # The section on hotspots says why they cannot be found.
        blocks = [("viewer", pack(replace(subject, marks=None)))]
    if len(names) > MOST_PANELS:
        blocks.append(("note", f"Only the first {MOST_PANELS} fields are shown."))
    if subject.run:
        from femchemo._pictures.charts.agetrait import overview

        blocks.append(chart(overview(run), "The population, its history and the growth rates"))
    elif subject.style == "lines" and subject.last:
        from femchemo._pictures.charts.chart import Chart

        history = of_run(run, Options(field=names[:6], style="spacetime"))
        figure = Chart(replace(history, notice=""), 20).native
        blocks.append(chart(figure, "The fields over space and time"))
    return blocks


def _districts(run: StoredRun) -> list[Block]:
    if run.districts is None:
        return []
    names = tuple(dict.fromkeys([main_field(run), *derived_fields(run), *run.fields]))
    subject = of_run(run, replace(PAGE, field=names[:MOST_PANELS], style="districts"))
    return [("viewer", pack(subject, share=0.3))]


def _hotspots(run: StoredRun) -> list[Block]:
    if not (field := getattr(run.model, "hotspots", None)):
        return []
    times = run.times[
        spread(len(run.times), min(_HOTSPOT_FRAMES, 2 + 10**7 // len(run.mesh.points)))
    ]
    try:
        found = [findings.hotspots(run, t=t) for t in times]
    except InputError:
        return [("text", f"Hotspots cannot be measured: {field} is not finite in every frame.")]
    last, mesh = found[-1], run.mesh
    if not any(spots.count for spots in found):
        return [("text", f"There are no hotspots of {field}.")]
    unit = f" {length_unit(mesh.crs)}".rstrip()
    text = (
        f"At {captions(run, times)[-1]}, {field} has {last.count} hotspot{'s' * (last.count != 1)}"
    )
    text += f" with a mean diameter of {last.diameter:.3g}{unit} at half height." if last else "."
    columns = {"count": "count", "diameter": f"mean diameter{unit and ' in'}{unit}"}
    history = {
        label: np.array([getattr(spots, name) for spots in found], dtype=np.float64)
        for name, label in (columns | {"strength": "mean strength"}).items()
    }
    figure = charts.curves(charts.time_axis(run, times), history)
    blocks: list[Block] = [("text", text), chart(figure, "Hotspots over time")]
    if last.count:
        _, rows, note = hotspot_section(last)
        blocks += [("text", note)] * bool(note)
        blocks.append(("table", list(rows)[: 1 + _MOST_HOTSPOTS]))
        if last.count > _MOST_HOTSPOTS:
            blocks.append(("note", f"These are the {_MOST_HOTSPOTS} highest."))
    return blocks


def _curves(run: StoredRun) -> list[Block]:
    series, blocks = charts.dated_series(run), []
    own = charts.observables(series, run.fields)
    if run.status != "failed" and (column := epidemic_curve(run.model)):
        blocks.append(chart(charts.epidemic(run), "The epidemic curve"))
        own = {name: values for name, values in own.items() if name not in (column, "q_std")}
        if (waves := findings.waves(run)).count:
            table: dict[str, Any] = {"wave": range(1, waves.count + 1)}
            if run.start:
                table["date"] = charts.time_axis(run, waves.times).astype("datetime64[D]")
            table |= {"time": map(number, waves.times), column: map(number, waves.heights)}
            blocks.append(("table", [list(table), *zip(*table.values(), strict=True)]))
    if own:
        blocks.append(chart(charts.curves(series["t"], own), "The model's observables"))
    labels = {name: f"{describe(run, name)} {name}".strip() for name in run.fields}
    figure = charts.field_curves(series, labels, run.frame_mesh.measure)
    note = "The line is the mean over the domain; the band reaches from the least to the most."
    return [*blocks, chart(figure, "Each field's mean and range"), ("note", note)]


def _trust(run: StoredRun) -> list[Block]:
    summary, series = run.summary, charts.dated_series(run)
    facts = {"Status": run.status, "Warnings": number(len(run.warnings))}
    facts["Steps"] = number(summary["steps"])
    if "projection" in summary:
        step, projection = summary["step"], summary["projection"]
        if run.adaptive:
            facts["Most nodes"] = number(summary["nodes_max"])
            facts["Changes of the mesh"] = number(summary["remeshings"])
        facts["Rejected steps"] = number(summary["rejected_steps"])
        if summary["steps"]:
            facts["Step sizes"] = f"{step['min']:.3g} to {step['max']:.3g}"
        facts["Steps with a projection"] = number(projection["steps"])
        facts["Mass that it moved"] = number(projection["mass"])
        facts["Smallest value before it"] = number(projection["min"])
    if "mass_drift" in series:
        facts["Largest relative mass drift"] = number(np.abs(series["mass_drift"]).max(), 2)
    rows = [["field", "minimum", "maximum", "first integral", "last integral"]]
    for name in run.fields:
        extremes = series[f"{name}_min"].min(), series[f"{name}_max"].max()
        integrals = series[f"{name}_integral"][[0, -1]]
        rows.append([name, *map(number, extremes), *(number(value, 8) for value in integrals)])
    densities = ["n"] if run.frame_mesh is not run.mesh else run.fields
    note = (
        "Extremes are over the sampled times. These figures can reveal a bad run, but only "
        "a refinement study measures the error."
    )
    if agents := summary.get("agents"):
        facts["Weight of an agent"] = number(agents["weight"])
        facts["Incidents"] = number(agents["incidents"])
        note = (
            "This is one draw of a random process, and some of its peaks may be chance. A sweep "
            "over seeds shows the spread."
        )
    figure = charts.trust_curves(series, densities)
    return [("facts", facts), ("table", rows), chart(figure, "Checks over time"), ("note", note)]


def _spatial_error(run: StoredRun) -> list[Block]:
    if not (largest := run.summary.get("spatial_error")):
        return []
    name, later = largest["field"], run.times[1:] if len(run.times) > 1 else run.times
    t = float(later[np.abs(later - largest["t"]).argmin()])
    mesh = copy.copy(run.mesh_at(t))
    u = run.field(name, t)[mesh.masters]
    errors = differences(edge_weights(mesh), mesh.folded_mass, mesh.dimension, u).errors
    mesh.layers = {"error": 100 * errors[mesh.unknown] / scale(u)}
    place = ", ".join(f"{axis} = {x:.5g}" for axis, x in zip("xyz", largest["point"], strict=False))
    text = (
        f"The largest estimate of the error that the mesh leaves is {100 * largest['value']:.2g}% "
        f"of the range of {name}, at t = {largest['t']:.4g}, near {place}. The map shows the "
        f"interpolation error of {name} in the nearest frame, at t = {t:.4g}, in percent of its "
        "range."
    )
    subject = of_mesh(mesh, replace(PAGE, field=("error",)))
    return [("text", text), ("viewer", pack(subject, share=0.2))]
