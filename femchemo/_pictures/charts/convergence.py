"""The chart of a refinement study: errors on log-log axes, with reference slopes."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from femchemo._base.arrays import Floats
from femchemo._base.fronts import behind
from femchemo._pictures.charts.figures import GUIDE, MARKERS, key_label, legend, say, titled_figure
from femchemo._studies.refinement_text import cases, measured_norms
from femchemo._studies.results import Refinement
from femchemo._studies.text import Record

_LABELS = {
    "l2_continuous": "continuous $L^2$ error",
    "h1_continuous": "continuous $H^1$ error",
    "l2": "discrete $L^2$ error",
    "h1": "discrete $H^1$ error",
}
_MOST_FIELDS = 6
# By its label, the abscissae and the errors of each curve.
Curves = Mapping[str, tuple[Floats, Floats]]


def convergence(study: Refinement) -> Figure:
    """A panel for each norm or, if keys were varied, each field's error against h and cost."""
    record = behind(study)
    return _by_case(record) if "cases" in record else _by_norm(record)


def _by_norm(record: Record) -> Figure:
    norms = [
        norm for family in measured_norms(record) for norm in family.columns if norm in _LABELS
    ]
    figure, panels = titled_figure(record["title"], len(norms), columns=2)
    settings = record["settings"]
    for axes, norm in zip(panels, norms, strict=True):
        curves = {f: _curve(record, _refined(record), f"{f}_{norm}") for f in settings["fields"]}
        is_first_order = norm == "h1_continuous" and settings["along"] != "time"
        _against_size(axes, record, curves, {1 if is_first_order else settings["order"]})
        axes.set_ylabel(_LABELS[norm])
    legend(figure, panels[-1])
    return figure


def _by_case(record: Record) -> Figure:
    studies = {key_label(case["label"]): case for case in cases(record)}
    fields = record["settings"]["fields"][:_MOST_FIELDS]
    figure, panels = titled_figure(record["title"], 2 * len(fields), columns=2)
    for field, by_size, by_cost in zip(fields, panels[::2], panels[1::2], strict=True):
        sized, timed = (
            {name: _curve(case, across, f"{field}_l2_continuous") for name, case in studies.items()}
            for across in (_refined(record), "seconds")
        )
        _against_size(by_size, record, sized, {c["settings"]["order"] for c in studies.values()})
        _against_cost(by_cost, timed)
        by_cost.set_ylim(by_size.get_ylim())
        by_size.set_ylabel(f"{_LABELS['l2_continuous']} of {field}")
    legend(figure, panels[1], "outside lower center")  # its labels are long
    return figure


def _refined(record: Record) -> str:
    return "step" if record["settings"]["along"] == "time" else "h"


def _curve(record: Record, across: str, column: str) -> tuple[Floats, Floats]:
    points = [(row[across], row[column]) for row in record["rows"] if row.get(column)]
    x, errors = np.reshape(points, (-1, 2)).T
    return x, errors


def _draw(axes: Axes, curves: Curves) -> bool:
    """Returns whether there was anything to draw."""
    for place, (label, (x, errors)) in enumerate(curves.items()):
        if len(x):
            style = {"color": f"C{place}", "marker": MARKERS[place % len(MARKERS)]}
            axes.loglog(x, errors, markersize=4, label=label, **style)
    if not axes.lines:
        say(axes, "no error on any level")
    axes.grid(alpha=0.25)
    return bool(axes.lines)


def _against_cost(axes: Axes, curves: Curves) -> None:
    axes.set_xlabel("cost in seconds")
    if _draw(axes, curves):
        low, high = np.multiply(axes.get_xlim(), (0.7, 1.4))
        axes.set_xlim(low, high)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xticks([], minor=True)


def _against_size(axes: Axes, record: Record, curves: Curves, orders: set[int]) -> None:
    """With a dashed line of each slope in `orders`, through the span of the levels."""
    axes.set_xlabel("time step" if _refined(record) == "step" else "mesh size $h$")
    if not _draw(axes, curves):
        return
    sizes, errors = np.hstack(list(curves.values()))
    ends = np.array([sizes.min(), sizes.max()])
    for order in sorted(orders) if ends[0] < ends[1] else ():
        # The lowest slope runs above all the curves, and any other below them.
        constants, above = errors / sizes**order, order == min(orders)
        guide = (2 * constants.max() if above else constants.min() / 2) * ends**order
        axes.loglog(ends, guide, "--", color=GUIDE, linewidth=1)
        axes.annotate(
            f"order {order}",
            (np.sqrt(ends.prod()), np.sqrt(guide.prod())),
            xytext=(-3, 3) if above else (3, -3),
            textcoords="offset points",
            color=GUIDE,
            ha="right" if above else "left",
            va="bottom" if above else "top",
        )
    ticks = max((x for x, _ in curves.values()), key=len)
    axes.set_xticks(ticks, [f"{size:.3g}" for size in ticks])
    axes.set_xticks([], minor=True)
