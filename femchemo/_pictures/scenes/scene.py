"""A subject drawn by PyVista."""

import gc
from dataclasses import replace
from typing import Any
from weakref import WeakSet

import numpy as np
import pyvista as pv
from pyvista.plotting.themes import DocumentTheme

from femchemo._base.arrays import Floats
from femchemo._pictures.scenes.actors import PanelActors
from femchemo._pictures.scenes.layout import LINE, MARGIN, Layout, Place, slider_names
from femchemo._pictures.scenes.map_text import MapText
from femchemo._pictures.scenes.opengl import window_class
from femchemo._pictures.scenes.overlay import Overlay, escaped, pinned_text
from femchemo._pictures.subject.colours import ALERT, FAINT, INK, MARK, bar_texts
from femchemo._pictures.subject.shapes import Shapes, segments
from femchemo._pictures.subject.subject import Quantity, Subject
from femchemo._pictures.subject.view import basis_of, guides_of

_SCREEN, _FILE = (1500, 850), (3600, 3600)  # the most pixels, unasked
_PEELS = 8
_plotters: WeakSet[pv.Plotter] = WeakSet()


class Scene:
    """`font` is the size of text in pixels, unless the subject's `pixels` settle it."""

    def __init__(self, subject: Subject, renderer: str, font: float, window: bool = False) -> None:
        if _plotters:
            gc.collect()  # Python does not see the memory behind plotters that were dropped.
        self.subject = subject
        self.layout = layout = Layout(subject, window * len(slider_names(subject)))
        font, pixels = layout.in_pixels(font, subject.pixels, _SCREEN if window else _FILE)
        panels, columns = subject.panels(), subject.columns()
        theme = DocumentTheme()
        theme.allow_empty_mesh = True
        theme.multi_samples = 4 * ((subject.opacity or 1) == 1)  # Depth peeling allows none.
        with window_class(renderer):
            self.native = plotter = pv.Plotter(
                off_screen=not window,
                notebook=False,
                shape=(len(layout.places) // columns, columns),
                window_size=pixels,
                border=False,
                lighting="none",
                theme=theme,
                title=f"femchemo: {subject.title}".removesuffix(": "),
            )
        for view, place in zip(plotter.renderers, layout.places, strict=True):
            view.viewport = tuple(np.divide(place.tile, [layout.width, layout.height] * 2))
            if hasattr(view, "SetUseOIT"):  # from VTK 9.5 on
                view.SetUseOIT(False)  # It would turn anti-aliasing off.
            # Translucent surfaces of different colours must be blended from back to front.
            view.SetUseDepthPeeling((subject.opacity or 1) < 1)
            view.SetMaximumNumberOfPeels(_PEELS)
        self.overlay = Overlay(plotter, layout, font)
        self._actors: list[PanelActors | MapText] = []
        self._guides: list[tuple[pv.Renderer, Any]] = []
        self._bar_labels: list[tuple[Quantity, Any]] = []
        self._shapes = shapes = {id(member): Shapes(member) for member in subject.members}
        for number, (panel, place) in enumerate(zip(panels, layout.places, strict=False)):
            plotter.subplot(*divmod(number, columns))
            own = shapes[id(panel.subject)]
            self._actors.append(PanelActors(plotter, own, panel, font, layout.zoom * font))
            self._actors.append(MapText(plotter.renderer, own.subject, panel, font, layout.zoom))
            if panel.heading:
                self.overlay.text(panel.heading, *place.heading)
            if place.bar:
                text = self.overlay.bar(
                    panel.quantity, place.bar, subject.bar_label(panel.quantity)
                )
                self._bar_labels.append((panel.quantity, text))
        self.turn(0)
        plotter.subplot(0, 0)
        self._add_titles()
        self.frame = -1
        self.show(subject.last)
        _free_when_dropped(plotter)

    def show(self, frame: int) -> None:
        if frame != self.frame:
            self.frame = frame
            for actors in self._actors:
                actors.show(frame)
            if not self.subject.side_by_side:
                self._clock.SetInput(self.subject.captions[frame])

    def revise(self, **changes: Any) -> None:
        """Draw other planes or levels in all panels."""
        self.subject = replace(self.subject, **changes)
        for shapes in self._shapes.values():
            shapes.revise(**changes)
        for actors in self._actors:
            if isinstance(actors, PanelActors):
                actors.redraw()
        for quantity, text in self._bar_labels:
            text.SetInput(escaped(bar_texts(self.subject.bar_label(quantity))[1]))

    def image(self) -> np.ndarray:
        self.native.render()
        return np.asarray(self.native.screenshot(return_img=True))

    def turn(self, degrees: float) -> None:
        """Look from this far around the first view, with the axes on the near side."""
        subject, font = self.subject, self.overlay.pixels
        basis, guides = (
            basis_of(subject, degrees),
            guides_of(subject, self.layout.most_ticks, degrees),
        )
        while self._guides:
            renderer, actor = self._guides.pop()
            renderer.RemoveViewProp(actor)
        for renderer, place, _ in zip(
            self.native.renderers, self.layout.places, subject.panels(), strict=False
        ):
            self._aim(renderer, place, basis)
            actors: list[Any] = [pinned_text(label, basis, font) for label in guides.labels]
            if guides.lines:
                actors.append(lines := pv.Actor(pv.DataSetMapper(segments(np.array(guides.lines)))))
                lines.prop.color = FAINT if subject.is_3d else INK
                lines.prop.line_width, lines.prop.lighting = max(font / 14, 1), False
            for actor in actors:
                renderer.AddViewProp(actor)
                self._guides.append((renderer, actor))

    def _add_titles(self) -> None:
        layout = self.layout
        y = layout.height - MARGIN - LINE / 2
        self._clock = self.overlay.text("", layout.width - MARGIN, y, 1.05, align="Right")
        for row, line in enumerate(layout.title):
            self.overlay.text(line, MARGIN, y - row * LINE, 1.15, align="Left")
        for row, line in enumerate(layout.notice, max(len(layout.title), 1)):
            self.overlay.text(line, MARGIN, y - row * LINE, 1, ALERT, "Left")
        if layout.key:
            self.overlay.text(layout.key, *layout.key_at, 0.75, MARK)

    def _aim(self, renderer: pv.Renderer, place: Place, basis: Floats) -> None:
        camera = renderer.camera
        tile: Floats = np.reshape(place.tile, (2, 2))
        half = (tile[1] - tile[0]) / 2
        focus = self.subject.bounds.mean(axis=0) + self.layout.bounds.mean(axis=0) @ basis
        renderer.enable_parallel_projection()
        reach = self.subject.size + self.subject.height
        camera.focal_point, camera.position = focus, focus + 3 * reach * basis[2]
        camera.up = (0, 0, 1) if basis[1, 2] > 0.01 else basis[1]  # A window turns about it.
        camera.parallel_scale = half[1] / self.layout.zoom
        camera.SetWindowCenter(
            *(tile.mean(axis=0) - np.reshape(place.picture, (2, 2)).mean(0)) / half
        )
        camera.clipping_range = reach, 5 * reach
        renderer.camera_set = True


def _free_when_dropped(plotter: pv.Plotter) -> None:
    """PyVista holds each plotter until it is closed: a loop of pictures would fill the memory."""
    _plotters.add(plotter)
    held = getattr(pv.plotting.plotter, "_ALL_PLOTTERS", {})
    held.pop(getattr(plotter, "_id_name", None), None)
