"""The frame that the charts of studies and epidemics share."""

import io
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

GUIDE = "0.45"
MARKERS = "os^Dv<>ph*"
_MOST_IN_LEGEND = 12


class InlineFigure(Figure):
    """Shows itself in a notebook, where pyplot may never have been set up."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        self.savefig(file := io.BytesIO(), format="png")
        return file.getvalue(), {"width": round(100 * self.get_figwidth())}


def titled_figure(title: str, count: int, columns: int = 0) -> tuple[Figure, list[Axes]]:
    columns = columns or (count if count <= 3 else math.ceil(count / 2))
    rows = math.ceil(count / columns)
    size = (max(4.4 * columns, 5.6), 3.4 * rows + 0.3)
    figure = InlineFigure(figsize=size, dpi=150, layout="constrained")
    if title:
        figure.suptitle(verbatim(title), wrap=True)
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.ticklabel_format(useOffset=False)
    return figure, panels


def legend(figure: Figure, axes: Axes, place: Any = "outside right center") -> None:
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        picks = np.unique(np.linspace(0, len(handles) - 1, _MOST_IN_LEGEND).round()).astype(int)
        shown = [handles[at] for at in picks], [labels[at] for at in picks]
        figure.legend(*shown, loc=place, frameon=False)


def say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def verbatim(text: str) -> str:
    """Users' text as it is: a dollar sign starts no formula."""
    return text.replace("$", r"\$")


def key_label(key: str) -> str:
    """A dotted key of the scenario, without the tables that go without saying."""
    return verbatim(key.removeprefix("model.").removeprefix("parameters."))


def show_dates(axes: Axes, minticks: int = 3, maxticks: int = 7) -> None:
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=minticks, maxticks=maxticks))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
