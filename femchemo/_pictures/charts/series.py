"""Charts of a run's series, for its report."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from femchemo._analysis.waves import epidemic_curve
from femchemo._base.arrays import Floats
from femchemo._base.errors import ComputationError, InputError, shortened
from femchemo._formats.tables.dates import moments_at
from femchemo._pictures.charts.figures import legend, show_dates, titled_figure, verbatim
from femchemo._pictures.subject.colours import ACCENT, LINE
from femchemo._runs import findings
from femchemo._store.stored_run import StoredRun
from femchemo._studies.observed import is_observable

_MOST_FIELDS, _MOST_OBSERVABLES = 12, 12
_MOST_OVERLAID, _DASHES = 18, ("-", "--", "-.", ":")


def time_axis(run: StoredRun, times: Floats) -> np.ndarray:
    """As dates, if the run has a start."""
    return moments_at(run.start, times) if run.start else times


def dated_series(run: StoredRun) -> dict[str, np.ndarray]:
    return run.series | {"t": time_axis(run, run.series["t"])}


def field_curves(series: Mapping[str, Floats], labels: Mapping[str, str], measure: float) -> Figure:
    """Each field's mean between its extremes."""
    names = list(labels)[:_MOST_FIELDS]
    figure, panels = _panels(len(names))
    for axes, name in zip(panels, names, strict=True):
        low, high = (_finite(series[f"{name}_{end}"]) for end in ("min", "max"))
        axes.fill_between(series["t"], low, high, color=LINE, alpha=0.2, linewidth=0)
        _draw(axes, series["t"], series[f"{name}_integral"] / measure, labels[name])
    return figure


def observables(series: Mapping[str, Floats], fields: list[str]) -> dict[str, Floats]:
    own = {f"{name}_{part}" for name in fields for part in ("integral", "min", "max")}
    names = [name for name in series if name not in own and is_observable(name)]
    return {name: series[name] for name in names[:_MOST_OBSERVABLES]}


def curves(t: Floats, columns: Mapping[str, Floats]) -> Figure:
    figure, panels = _panels(len(columns))
    for axes, (name, values) in zip(panels, columns.items(), strict=True):
        _draw(axes, t, values, name)
    return figure


def overlaid_curves(runs: Mapping[str, StoredRun]) -> Figure:
    """A curve for each run: of the observables, and of each field's integral and maximum."""
    dated = all(run.start for run in runs.values())
    series = {name: dated_series(run) if dated else run.series for name, run in runs.items()}
    first = next(iter(runs.values()))
    of_fields = [f"{name}_{part}" for name in first.fields for part in ("integral", "max")]
    columns = [*observables(first.series, first.fields), *of_fields]
    shared = [name for name in columns if all(name in own for own in series.values())]
    columns = (shared or columns)[:_MOST_OVERLAID]  # A sweep may change the model itself.
    figure, panels = _panels(len(columns))
    colours: Any = colormaps["tab10"].colors  # type: ignore[attr-defined]
    if len(runs) > len(colours):
        colours = colormaps["viridis"](np.linspace(0, 0.9, len(runs)))
    for axes, column in zip(panels, columns, strict=False):
        # Dashes let a curve show through another that coincides with it.
        for (name, own), colour, dashes in zip(
            series.items(), colours, cycle(_DASHES), strict=False
        ):
            # Matplotlib would hide a label that starts with an underscore.
            label = " " + verbatim(shortened(name, 45))
            values = own.get(column, np.full(len(own["t"]), np.nan))
            _draw(axes, own["t"], values, column, color=colour, linestyle=dashes, label=label)
    legend(figure, panels[0], "outside upper left")
    figure.set_figheight(
        figure.get_figheight() + figure.legends[0].get_window_extent().height / figure.dpi
    )
    return figure


def trust_curves(series: Mapping[str, Floats], fields: list[str]) -> Figure:
    t = series["t"]
    columns = {"smallest value": np.min([series[f"{name}_min"] for name in fields], axis=0)}
    if "step" in series:
        columns["step size"] = np.where(series["step"] > 0, series["step"], np.nan)
    if "mass_drift" in series:
        columns["relative mass drift"] = series["mass_drift"]
    if "projection_mass" in series:
        columns["mass moved by the projection"] = np.cumsum(series["projection_mass"])
    figure = curves(t, columns)
    steps = series.get("step", t[:0])[1:]
    if len(steps) and steps.max() > 20 * steps.min() > 0:
        figure.axes[1].set_yscale("log")
        figure.axes[1].tick_params(which="minor", labelleft=False)
    return figure


def epidemic(run: StoredRun) -> Figure:
    """The epidemic curve with its waves, beside the ODE reference; and `q_std` if there is one."""
    column, series = epidemic_curve(run.model), dated_series(run)
    if column is None:
        raise InputError("This model has no epidemic curve: give it an observable 'carriers'.")
    figure, panels = titled_figure(run.title, 1 + ("q_std" in series))
    axes, waves = panels[0], findings.waves(run)
    axes.plot(series["t"], series[column], color=LINE, label="in space")
    try:
        reference = findings.ode_reference(run)[column]
        axes.plot(series["t"], reference, "--", color=ACCENT, linewidth=1.2, label="ODE reference")
    except (InputError, ComputationError):
        pass
    if waves.count:
        crests = time_axis(run, waves.times)
        axes.plot(crests, waves.heights, "o", color=LINE, markersize=4, label="waves")
    axes.legend(frameon=False)
    if len(panels) > 1:
        panels[1].plot(series["t"], series["q_std"], color=LINE)
    for axes, name in zip(panels, (column, "q_std"), strict=False):
        axes.set_ylabel(name)
        _label_time(axes, series["t"])
    return figure


def _draw(axes: Axes, t: Floats, values: Floats, title: str, **look: Any) -> None:
    usual: dict[str, Any] = {"color": LINE, "linewidth": 1.3, "marker": "o" if len(t) < 3 else ""}
    axes.plot(t, _finite(values), **usual | look)
    axes.set_title(title, loc="left", size=10, parse_math=False)
    _label_time(axes, t)


def _label_time(axes: Axes, t: np.ndarray) -> None:
    axes.margins(x=0)
    if t.dtype.kind == "M":
        show_dates(axes)
    else:
        axes.set_xlabel("time t")


def _finite(values: Floats) -> Floats:
    """Matplotlib cannot scale an axis to the last values of an overflow."""
    return np.where(np.abs(values) < 1e150, values, np.nan)


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = 2 if count in (2, 4) else min(count, 3)
    rows = -(-count // columns)
    figure = Figure(figsize=(5.5 if count == 1 else 9.9, 2.6 * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels
