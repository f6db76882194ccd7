"""Text and colour bars over a PyVista scene; VTK's own bars have neither ticks nor round values."""

from itertools import pairwise
from pathlib import Path

import matplotlib
import numpy as np
import pyvista as pv
from vtkmodules.vtkCommonCore import VTK_FONT_FILE
from vtkmodules.vtkRenderingCore import (
    vtkActor2D,
    vtkCoordinate,
    vtkPolyDataMapper2D,
    vtkRenderer,
    vtkTextActor,
)

from femchemo._base.arrays import Floats
from femchemo._pictures.scenes.layout import Box, Layout, tick_room
from femchemo._pictures.subject.colours import INK, bar_texts
from femchemo._pictures.subject.shapes import sheet
from femchemo._pictures.subject.subject import Quantity
from femchemo._pictures.subject.view import LETTER, Label

_FONT = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")


def escaped(text: str) -> str:
    """VTK would read these signs as the marks of a formula and of a table."""
    return text.replace("$", r"\$").replace("|", "∣")


def text_actor(
    text: str, pixels: float, colour: str = INK, align: str = "Centered"
) -> vtkTextActor:
    actor = vtkTextActor()
    actor.SetInput(escaped(text))
    style = actor.GetTextProperty()
    style.SetFontFamily(VTK_FONT_FILE)
    style.SetFontFile(str(_FONT))
    style.SetFontSize(max(round(pixels), 2))
    style.SetColor(pv.Color(colour).float_rgb)
    getattr(style, f"SetJustificationTo{align}")()
    style.SetVerticalJustificationToCentered()
    return actor


def world_point(point: Floats) -> vtkCoordinate:
    anchor = vtkCoordinate()
    anchor.SetCoordinateSystemToWorld()
    anchor.SetValue(*point)
    return anchor


def pinned_text(label: Label, basis: Floats, pixels: float) -> vtkTextActor:
    """Text that follows a point of the scene."""
    actor = text_actor(label.text, 0.92 * pixels)
    actor.GetPositionCoordinate().SetReferenceCoordinate(world_point(label.point))
    actor.SetPosition(*label.offset(basis) * pixels)
    return actor


class Overlay:
    """A clear layer over the whole window, in the layout's coordinates."""

    def __init__(self, plotter: pv.Plotter, layout: Layout, pixels: float) -> None:
        self.size, self.pixels = np.array([layout.width, layout.height]), pixels
        self.renderer, window = vtkRenderer(), plotter.render_window
        assert window is not None
        window.SetNumberOfLayers(max(window.GetNumberOfLayers(), 2))
        self.renderer.SetLayer(1)
        self.renderer.InteractiveOff()
        window.AddRenderer(self.renderer)

    def text(
        self,
        text: str,
        x: float,
        y: float,
        size: float = 1,
        colour: str = INK,
        align: str = "Centered",
    ) -> vtkTextActor:
        actor = text_actor(text, size * self.pixels, colour, align)
        actor.GetPositionCoordinate().SetCoordinateSystemToNormalizedViewport()
        actor.SetPosition(*np.array([x, y]) / self.size)
        self.renderer.AddViewProp(actor)
        return actor

    def bar(self, quantity: Quantity, box: Box, label: str) -> vtkTextActor:
        """An end is pointed where values lie beyond it. Returns the text along the bar."""
        scale, (left, bottom, right, top) = quantity.scale, box
        assert scale
        colours, middle, tip = scale.colours(), (left + right) / 2, right - left
        heights = np.linspace(bottom, top, len(colours) + 1)
        bands = pairwise(heights)
        polygons = [[(left, y), (right, y), (right, up), (left, up)] for y, up in bands]
        for beyond, y, way, row in (scale.below, bottom, -1, 0), (scale.above, top, 1, 255):
            if beyond:
                polygons.append([(left, y), (right, y), *[(middle, y + way * tip)] * 2])
                colours = np.vstack([colours, colours[row]])
        for value, text in scale.ticks():
            y = bottom + float(scale.share(value)) * (top - bottom)
            low, high = y - max(0.035, 0.5 / self.pixels), y + max(0.035, 0.5 / self.pixels)
            polygons.append([(right, low), (right + 0.3, low), (right + 0.3, high), (right, high)])
            colours = np.vstack([colours, pv.Color(INK).int_rgb])
            self.text(text, right + 0.55, y, 0.92, align="Left")
        self._fill(np.array(polygons), colours)
        letter, label = bar_texts(label)
        if letter:
            self.text(letter, middle, top + 1.1 + tip * scale.above)
        size = float(np.clip((top - bottom + 3) / (LETTER * (len(label) or 1)), 0.6, 1))
        name = self.text(label, right + tick_room(quantity) + 1, (bottom + top) / 2, size)
        name.GetTextProperty().SetOrientation(90)
        return name

    def _fill(self, polygons: Floats, colours: np.ndarray) -> None:
        points = np.pad(polygons.reshape(-1, 2) / self.size, ((0, 0), (0, 1)))
        shape = sheet(points, np.arange(len(points)).reshape(-1, 4))
        shape.point_data["colour"] = np.repeat(colours, 4, axis=0).astype(np.uint8)
        mapper, system, actor = vtkPolyDataMapper2D(), vtkCoordinate(), vtkActor2D()
        system.SetCoordinateSystemToNormalizedViewport()
        mapper.SetInputData(shape)
        mapper.SetTransformCoordinate(system)
        mapper.SetTransformCoordinateUseDouble(True)
        actor.SetMapper(mapper)
        self.renderer.AddViewProp(actor)
