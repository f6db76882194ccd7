"""Line and space-time plots of a run in one dimension."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from femchemo._base.arrays import Floats, Ints
from femchemo._pictures.subject.colours import LINE, MARK
from femchemo._pictures.subject.subject import CURVES, Quantity, Subject, spread

_COLUMNS = 1000


def draw_lines(
    axes: Axes, subject: Subject, quantity: Quantity, playing: bool
) -> Callable[[int], None]:
    """Returns what moves the last curve to another frame."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_xlim(*subject.bounds[:, 0])
    if subject.on_cells:
        return _draw_cells(axes, subject)

    scale, count = quantity.scale, len(subject.times)
    assert scale
    frames = [subject.last] if playing else spread(count, count if count <= 12 else CURVES)
    colours: Any = colormaps[scale.cmap](np.linspace(0.85, 0, len(frames)))
    for frame, colour in zip(frames, colours if len(frames) > 1 else [LINE], strict=True):
        profile = _profile(subject, quantity, frame)
        (curve,) = axes.plot(*profile, color=colour, label=subject.captions[frame])
    (marks,) = axes.plot([], [], "o", color=MARK, markersize=4)
    (nodes,) = axes.plot([], [], "|", color=LINE, transform=axes.get_xaxis_transform())
    name_axes(axes, subject.axis_names[0], quantity.label)
    axes.set_yscale("log" if scale.log else "linear")
    axes.set_ylim(scale.value(-0.04), scale.value(1.04))
    if len(frames) > 1 and quantity is subject.quantities[-1]:
        axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.2)

    def update(frame: int) -> None:
        x, values = _profile(subject, quantity, frame)
        curve.set_data(x, values)
        spots, known = subject.marks_at(quantity, frame).points[:, 0], np.isfinite(x)
        marks.set_data(spots, np.interp(spots, x[known], values[known]))
        if subject.edges:
            nodes.set_data(x, 0 * x)

    update(subject.last)
    return update


def draw_spacetime(
    axes: Axes, subject: Subject, quantity: Quantity, colouring: dict[str, Any]
) -> None:
    assert quantity.scale
    chained = _chained(subject)[1]
    known, x = np.isfinite(chained), np.linspace(chained[0], chained[-1], _COLUMNS)
    in_gap = np.isnan(np.interp(x, chained[known], np.where(np.roll(known, -1), 0, np.nan)[known]))
    in_gap &= np.isnan(np.interp(x, chained[known], np.where(np.roll(known, 1), 0, np.nan)[known]))
    frames = range(len(subject.times))
    profiles = (np.array(_profile(subject, quantity, frame)) for frame in frames)
    rows = np.array([np.interp(x, *profile[:, np.isfinite(profile[0])]) for profile in profiles])
    rows = np.where(in_gap, np.nan, np.clip(rows, quantity.scale.low, quantity.scale.high))
    # Each frame is a band of its own: nothing is made up between frames.
    axes.pcolormesh(x, subject.times, rows, shading="nearest", rasterized=True, **colouring)
    for frame in frames if subject.marks else ():
        spots = subject.marks_at(quantity, frame).points[:, 0]
        axes.plot(spots, 0 * spots + subject.times[frame], ".", color=MARK, markersize=2)
    axes.set(xlim=x[[0, -1]], ylim=subject.times[[0, -1]])
    name_axes(axes, *subject.axis_names[:2])


def name_axes(axes: Axes, across: str, up: str) -> None:
    upright: dict[str, Any] = {"rotation": 0, "ha": "right", "va": "center"} if len(up) == 1 else {}
    axes.set_xlabel(across, parse_math=False)
    axes.set_ylabel(up, parse_math=False, **upright)


def _draw_cells(axes: Axes, subject: Subject) -> Callable[[int], None]:
    (lengths,) = axes.plot([], [], ".", color=LINE)
    (nodes,) = axes.plot([], [], "|", color=LINE, clip_on=False, in_layout=False)
    axes.set_ylim(0, 1.15 * np.ptp(subject.points[subject.cells, 0], axis=1).max())
    name_axes(axes, subject.axis_names[0], "cell length")

    def update(frame: int) -> None:
        x, cells = subject.at(frame).points[:, 0], subject.at(frame).cells
        lengths.set_data(x[cells].mean(axis=1), np.ptp(x[cells], axis=1))
        nodes.set_data(x, 0 * x)

    update(subject.last)
    return update


def _profile(subject: Subject, quantity: Quantity, frame: int) -> tuple[Floats, Floats]:
    order, x = _chained(subject.at(frame))
    return x, subject.read(quantity.name, frame)[order]


def _chained(subject: Subject) -> tuple[Ints, np.ndarray]:
    """The nodes from left to right, and their x, with NaN at each gap in the mesh."""
    x = subject.points[:, 0]
    order = np.argsort(x, kind="stable")
    starts = np.zeros(len(x), dtype=bool)
    starts[subject.cells[np.arange(len(subject.cells)), x[subject.cells].argmin(axis=1)]] = True
    gaps = np.flatnonzero(~starts[order[:-1]]) + 1
    return np.insert(order, gaps, 0), np.insert(x[order], gaps, np.nan)
