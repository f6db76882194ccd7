"""A subject drawn by Matplotlib: lines, flat maps, and in need a rough view of a solid."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from femchemo._pictures.charts import curves, maps
from femchemo._pictures.charts.maps import POINTS
from femchemo._pictures.subject.colours import ALERT, MARK, MISSING, Scale, bar_texts
from femchemo._pictures.subject.labels import key_of
from femchemo._pictures.subject.subject import Panel, Quantity, Subject

Update = Callable[[int], None]


class Chart:
    """`font` is the size of text in pixels, unless the subject's `pixels` settle it.

    Unless `playing`, a line plot shows several times at once. With `axes`, one for each panel,
    their figure is otherwise left as it is.
    """

    def __init__(
        self,
        subject: Subject,
        font: float,
        playing: bool = False,
        figure: Figure | None = None,
        axes: list[Any] | None = None,
    ) -> None:
        self.subject, self.frame = subject, subject.last
        self._updates: list[Update] = []
        self._clock: Any = None
        several = subject.style == "spacetime" or (subject.style == "lines" and not playing)
        self._timed = not (subject.side_by_side or (several and subject.last))
        self.native: Figure = axes[0].figure if axes else figure or Figure()
        if axes:
            self._draw_panels(axes, playing)
            if len(axes) == 1:
                axes[0].set_title(self._heading(subject.last), size=POINTS, parse_math=False)
            return
        if subject.style == "overview":
            from femchemo._pictures.charts.agetrait import overview

            overview(subject.run, float(subject.times[-1]), self.native)
        else:
            self._add_panels(playing)
        if not figure:
            FigureCanvasAgg(self.native)
        self._set_pixels(font)
        if foot := subject.notice or key_of(subject):
            self.native.supxlabel(foot, color=ALERT if subject.notice else MARK, size=POINTS)

    def show(self, frame: int) -> None:
        # A layout that followed the text would make a movie shake.
        if self.frame != frame and self.native.get_layout_engine():
            self.native.draw_without_rendering()
            self.native.set_layout_engine(None)
        self.frame = frame
        for update in self._updates:
            update(frame)
        if self._clock:
            self._clock.set_text(self._heading(frame))

    def image(self) -> np.ndarray:
        canvas: Any = self.native.canvas
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3]

    def _set_pixels(self, font: float) -> None:
        inches, pixels = self.native.get_size_inches(), np.add(self.subject.pixels, 1e-6)
        if not len(pixels):
            self.native.set_dpi(min(font * 72 / POINTS, 3000 / inches[0]))
            return
        self.native.set_dpi(dpi := min(pixels / inches[: len(pixels)]))
        if len(pixels) == 2:
            self.native.set_size_inches(*pixels / dpi)

    def _add_panels(self, playing: bool) -> None:
        subject, figure = self.subject, self.native
        panels, columns = subject.panels(), subject.columns()
        rows = -(-len(panels) // columns)
        side = {1: 4.6, 2: 3.2}.get(max(rows, columns), 2.6)
        width, height = side * self._proportions()
        bars = 1 if subject.shares_bars else columns
        figure.set_size_inches(
            max(columns * (width + 0.5) + 0.9 * bars, 4), rows * (height + 0.6) + 0.4
        )
        # In a frame of another shape, maps and their bars stay together.
        engine = "compressed" if subject.is_map and len(subject.pixels) == 2 else "constrained"
        figure.set_layout_engine(engine, w_pad=0.08, h_pad=0.08)  # type: ignore[arg-type]
        projection = "3d" if subject.is_3d else None
        places = range(1, len(panels) + 1)
        self._draw_panels(
            [figure.add_subplot(rows, columns, place, projection=projection) for place in places],
            playing,
        )
        self._clock = figure.suptitle(
            self._heading(subject.last), size=1.15 * POINTS, parse_math=False
        )

    def _draw_panels(self, places: list[Any], playing: bool) -> None:
        subject, group = self.subject, []
        for axes, panel in zip(places, subject.panels(), strict=True):
            group.append(axes)
            if subject.style == "lines":
                update = curves.draw_lines(axes, panel.subject, panel.quantity, playing)
                self._updates.append(update)
                axes.set_title(panel.subject.name, size=POINTS, parse_math=False)
                continue
            self._draw_coloured(axes, panel)
            axes.set_title(panel.heading, size=POINTS, parse_math=False)
            if panel.has_bar:
                self._add_bar(group, panel)
                group = []

    def _draw_coloured(self, axes: Any, panel: Panel) -> None:
        subject, colouring = panel.subject, _colouring(panel.quantity.scale)
        if subject.style == "spacetime":
            curves.draw_spacetime(axes, subject, panel.quantity, colouring)
            return
        draw = maps.draw_solid if subject.is_3d else maps.draw_flat
        update = (_draw_by_age if subject.run else draw)(axes, subject, panel.quantity, colouring)
        update(subject.last if panel.frame is None else panel.frame)
        if panel.frame is None:
            self._updates.append(update)

    def _proportions(self) -> np.ndarray:
        if self.subject.style == "lines" and self.subject.on_cells:
            return np.array([1.2, 0.5])
        if not self.subject.is_map:
            return np.array([1.15, 1 if self.subject.is_3d else 0.75])
        spans = np.diff(self.subject.bounds, axis=0)[0, :2]
        return np.maximum(spans / spans.max(), 0.35)

    def _heading(self, frame: int) -> str:
        letters = int(self.native.get_figwidth() * 10) - 14
        title = "\n".join(textwrap.wrap(self.subject.title, letters, max_lines=3, placeholder=" …"))
        return ",  ".join(filter(None, [title, self.subject.captions[frame] * self._timed]))

    def _add_bar(self, group: list[Any], panel: Panel) -> None:
        if not (scale := panel.quantity.scale):
            return
        bar = self.native.colorbar(
            ScalarMappable(**_colouring(scale)),
            ax=group,
            extend=("neither", "min", "max", "both")[scale.below + 2 * scale.above],
            shrink=0.75 if self.subject.style != "spacetime" else 1,
            aspect=24,
            pad=0.12 if self.subject.is_3d else 0.04 / min(len(group), 4),
        )
        values, texts = zip(*scale.ticks(), strict=True)
        bar.set_ticks(values, labels=texts)
        bar.ax.yaxis.set_minor_locator(NullLocator())
        letter, label = bar_texts(self.subject.bar_label(panel.quantity))
        bar.ax.set_title(letter, size=POINTS, pad=6 + 10 * scale.above)
        bar.set_label(label, parse_math=False)
        bar.outline.set_visible(False)


def _draw_by_age(
    axes: Any, subject: Subject, quantity: Quantity, colouring: dict[str, Any]
) -> Update:
    from femchemo._pictures.charts.agetrait import draw_density

    shown: Any = draw_density(axes, subject.run, quantity.name, subject.times[-1], None)
    shown.set(**colouring)
    curves.name_axes(axes, *subject.axis_names[:2])
    ages, traits = shown.get_array().shape
    low, high = shown.get_clim()
    return lambda frame: shown.set_array(
        subject.read(quantity.name, frame).reshape(traits, ages).T.clip(low, high)
    )


def _colouring(scale: Scale | None) -> dict[str, Any]:
    if scale is None:
        return {}
    norm = (LogNorm if scale.log else Normalize)(scale.low, scale.high)
    return {"norm": norm, "cmap": colormaps[scale.cmap].with_extremes(bad=MISSING)}
