"""Charts of studies. Each function returns a figure and keeps no state."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from femchemo._base.disk.output_files import writing
from femchemo._base.errors import choose, shortened
from femchemo._base.fronts import behind
from femchemo._pictures.charts.convergence import convergence
from femchemo._pictures.charts.figures import (
    GUIDE,
    key_label,
    legend,
    say,
    titled_figure,
    verbatim,
)
from femchemo._pictures.charts.fits import overview
from femchemo._pictures.options import STILLS
from femchemo._pictures.subject.colours import ACCENT, LINE
from femchemo._pictures.subject.subject import spread
from femchemo._studies.results import Fit, Refinement, Stability, Study, Sweep
from femchemo._studies.text import cell, outbreak_fates

_MOST_ENSEMBLES = 5
_BAND = ("mean", "low", "high")


def study_chart(study: Study, out: str | Path | None = None) -> Figure:
    """The main chart of any study, saved to `out` if that is given."""
    charts: dict[type, Any] = {Refinement: convergence, Stability: stability, Sweep: sweep}
    charts[Fit] = overview
    figure: Figure = charts[type(study)](study)
    if out is not None:
        path = Path(out).expanduser()
        choose(path.suffix, STILLS, f"The type of {path.name}")
        with writing(path) as scratch:
            figure.savefig(scratch)
    return figure


def stability(study: Stability) -> Figure:
    """The dispersion curve and, if keys were varied, the phase diagram beside it."""
    vary = study.vary
    figure, panels = titled_figure(study.title, 1 + bool(vary))
    _draw_dispersion(panels[0], study)
    if vary:
        (_draw_phases if len(vary) == 2 else _draw_thresholds)(panels[1], study)
    return figure


def _draw_dispersion(axes: Axes, study: Stability) -> None:
    k, rates = study.wavenumbers, study.growth_rates
    axes.axhline(0, color=GUIDE, linewidth=0.8)
    axes.plot(k, rates, color=LINE)
    axes.set(xlabel="wavenumber $k$", ylabel="growth rate", xlim=(0, k[-1]))
    if study.unstable:
        axes.fill_between(k, rates.clip(0), color=ACCENT, alpha=0.2, lw=0, label="unstable band")
        if study.wavelength:
            label = f"fastest, wavelength {study.wavelength:.3g}"
            axes.plot(2 * math.pi / study.wavelength, study.growth_rate, "o", c=ACCENT, label=label)
        axes.legend(frameon=False, loc="best")


def _draw_thresholds(axes: Axes, study: Stability) -> None:
    ((key, values),) = study.vary.items()
    axes.axhline(0, color=GUIDE, linewidth=0.8)
    axes.plot(values, np.asarray(study.phase), color=LINE, marker=".")
    for value in study.thresholds:
        axes.axvline(value, color=ACCENT, linestyle="--", label=f"threshold {value:.4g}")
    axes.set(xlabel=key_label(key), ylabel="largest growth rate", xscale=_scale(values))
    if study.thresholds:
        axes.legend(frameon=False)


def _draw_phases(axes: Axes, study: Stability) -> None:
    (first, x), (second, y) = study.vary.items()
    rates = np.asarray(study.phase).T
    unstable = np.array(behind(study)["phase_unstable"], dtype=np.float64).T
    reach = np.nanmax(np.abs(rates)) or 1.0
    low, high = min(np.nanmin(rates), -1e-3 * reach), max(np.nanmax(rates), 1e-3 * reach)
    norm = TwoSlopeNorm(0, low, high)
    image = axes.pcolormesh(x, y, rates, shading="gouraud", cmap="RdBu_r", norm=norm)
    image.set_rasterized(True)
    ticks = [t for ends in ((low, 0), (0, high)) for t in MaxNLocator(3).tick_values(*ends)]
    ticks = [t for t in set(ticks) if np.nanmin(rates) <= t <= np.nanmax(rates) or t == 0]
    bar = axes.figure.colorbar(image, ax=axes, label="largest growth rate", ticks=sorted(ticks))
    bar.ax.set_ylim(low if np.nanmin(rates) < 0 else 0, high if np.nanmax(rates) > 0 else None)
    if np.nanmin(unstable) < np.nanmax(unstable):
        # Where a mass is conserved, the stable side's rate is 0 and cannot place the border.
        level = np.where((unstable == 0) & (rates >= 0), -rates[unstable == 1].min(), rates)
        axes.contour(x, y, level, [0], colors="black", linewidths=1.2)
    for flag, name in ((1, "unstable"), (0, "stable")):
        if (found := np.argwhere(unstable == flag)).size:
            row, column = found[np.linalg.norm(found - found.mean(axis=0), axis=1).argmin()]
            box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 2}
            axes.text(x[column], y[row], name, ha="center", va="center", bbox=box)
    if None not in behind(study)["settings"]["at"]:
        axes.plot(*behind(study)["settings"]["at"], "o", color="white", markeredgecolor="black")
    axes.set(xlabel=key_label(first), ylabel=key_label(second), xscale=_scale(x), yscale=_scale(y))
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))


def sweep(study: Sweep) -> Figure:
    """Observables over the first varied key. Seeds give a mean and its range; other keys, lines.

    Several seeds also give the mean of the series, in a band.
    """
    keys, ensembles = behind(study)["settings"]["keys"], behind(study).get("ensembles", [])
    across, *others = [key for key in keys if key != "seed"] or keys
    columns = behind(study)["settings"]["headline"]
    series = list(ensembles[0]["series"]) if ensembles else []
    if series:
        columns, series = ([], series) if len(keys) == 1 else (columns[:4], series[:2])
    figure, panels = titled_figure(study.title, max(len(columns) + len(series), 1))
    for name in reversed(series):
        _draw_ensembles(panels.pop(), ensembles, name)
    if not panels:
        figure.supxlabel(" ".join(outbreak_fates(behind(study))), size="medium")
        return figure
    rows = [row for row in study.rows if row["status"] == "completed"]
    if not (rows and columns):
        say(panels[0], "no case was completed")
        return figure
    numeric = all(type(row[across]) in (int, float) for row in rows)
    names = list(dict.fromkeys(cell(row[across]) for row in rows))
    lines: dict[str, dict[float, list[dict[str, Any]]]] = {}
    for row in rows:
        line = ", ".join(f"{key_label(key)} = {verbatim(cell(row[key]))}" for key in others)
        x = row[across] if numeric else names.index(cell(row[across]))
        lines.setdefault(line, {}).setdefault(x, []).append(row)
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(lines))) if others else [LINE]
    for axes in panels[1:]:
        axes.sharex(panels[0])
    for axes, column in zip(panels, columns, strict=True):
        for (line, cases), colour in zip(lines.items(), colours, strict=True):
            joined = numeric and across != "seed"
            _draw_cases(axes, cases, column, color=colour, label=line, ls="-" if joined else "")
        axes.set(xlabel=key_label(across), ylabel=key_label(column))
        if not numeric:
            shown = [verbatim(shortened(name, 25)) for name in names]
            axes.set_xticks(range(len(names)), shown, rotation=20, ha="right")
            axes.margins(x=0.2)
        elif _scale(values := sorted({row[across] for row in rows})) == "log":
            axes.set_xscale("log")
        else:
            whole = all(isinstance(value, int) for value in values)
            axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole))
    if others:
        legend(figure, panels[0])
    return figure


def _draw_ensembles(axes: Axes, ensembles: list[dict[str, Any]], name: str) -> None:
    shown = [ensembles[at] for at in spread(len(ensembles), _MOST_ENSEMBLES)]
    colours = colormaps["plasma"](np.linspace(0, 0.8, len(shown))) if shown[1:] else [LINE]
    for found, colour in zip(shown, colours, strict=True):
        if name in found["series"]:
            mean, low, high = (np.array(found["series"][name][part], float) for part in _BAND)
            words = (
                f"{key_label(key)} = {verbatim(cell(v))}" for key, v in found["settings"].items()
            )
            axes.fill_between(found["t"], low, high, color=colour, alpha=0.2, linewidth=0)
            axes.plot(found["t"], mean, color=colour, label=", ".join(words))
    axes.set(xlabel="time t", ylabel=f"{verbatim(name)}(t)", xmargin=0)
    axes.set_title(f"mean of {shown[0]['runs']} seeds, and 5% to 95%", loc="left", size=10)
    if shown[0]["settings"]:
        axes.legend(frameon=False, fontsize="small")


def _draw_cases(axes: Axes, cases: dict[float, list[Any]], column: str, **style: Any) -> None:
    x = sorted(cases)
    groups = [[row[column] for row in cases[at] if row[column] is not None] or [np.nan] for at in x]
    mean, low, high = (np.array([take(g) for g in groups]) for take in (np.mean, np.min, np.max))
    spread = np.abs([mean - low, high - mean]) if max(map(len, groups)) > 1 else None
    axes.errorbar(x, mean, spread, marker="o", markersize=4, capsize=2, **style)


def _scale(values: Sequence[float]) -> str:
    """Logarithmic where the values are spaced more evenly so."""
    if len(values) < 3 or min(values) <= 0 or max(values) < 10 * min(values):
        return "linear"
    gaps, ratios = np.diff(values), np.diff(np.log(values))
    return "log" if ratios.std() / ratios.mean() < gaps.std() / gaps.mean() else "linear"
