"""The actors of one panel of a scene."""

import numpy as np
import pyvista as pv
from matplotlib import colormaps
from vtkmodules.vtkCommonDataModel import vtkPiecewiseFunction
from vtkmodules.vtkRenderingCore import vtkColorTransferFunction, vtkVolume

from femchemo._pictures.scenes.parts import opacity_of, parts_of
from femchemo._pictures.subject.colours import (
    BARE_EDGE,
    EDGE,
    FAINT,
    INK,
    LINE,
    LINK,
    MARK,
    MISSING,
    PLAIN,
    WALL,
    WHITE,
)
from femchemo._pictures.subject.shapes import VALUES, Shapes, segments
from femchemo._pictures.subject.subject import Panel, Subject


class PanelActors:
    """`font` is in pixels, and `zoom` in pixels to a unit of length."""

    def __init__(
        self, plotter: pv.Plotter, shapes: Shapes, panel: Panel, font: float, zoom: float
    ) -> None:
        self.plotter, self.shapes, self.panel, self.font = plotter, shapes, panel, font
        self.subject, self.pixel = shapes.subject, 1 / zoom
        self._frame = self.subject.last if panel.frame is None else panel.frame
        self._shown = [self._add(part, shape) for part, shape in self._parts()]
        self._add_domain()
        for elevation, azimuth, intensity in (52, -35, 0.68), (0, 0, 0.45), (-20, 60, 0.12):
            light = pv.Light(light_type="camera light", intensity=intensity)
            light.position = np.append(np.tan(np.radians([azimuth, elevation])), 1)
            plotter.renderer.add_light(light)

    def show(self, frame: int) -> None:
        if self.panel.frame is None and frame != self._frame:
            self._frame = frame
            self.redraw()

    def redraw(self) -> None:
        for shown, (_, shape) in zip(self._shown, self._parts(), strict=True):
            shown.copy_from(shape, deep=False)

    def _parts(self) -> list[tuple[str, pv.DataSet]]:
        return parts_of(self.shapes, self.panel.quantity, self._frame, self.pixel, self.font)

    def _add(self, part: str, shape: pv.DataSet) -> pv.DataSet:
        """Returns the data that the new actor draws."""
        if part == "volume":
            return self._add_volume(shape)
        mapper = pv.DataSetMapper(shape, theme=self.plotter.theme)
        actor = pv.Actor(mapper=mapper)
        look = actor.prop
        mapper.scalar_visibility, look.lighting = False, False
        if part in ("marks", "rings", "cores"):
            look.color = WHITE if part == "cores" else MARK
            look.SetFrontfaceCulling(part == "rings")  # Its far side shows around the core.
        elif part == "walls" and not self.subject.is_network:
            look.color, look.lighting, look.ambient, look.diffuse = WALL, True, 0.55, 0.5
        elif part == "rim":
            look.color, look.line_width = EDGE, max(self.font / 22, 1)
        elif part == "floor":
            look.color = PLAIN
        elif part == "borders":
            look.color = self.subject.border_colour(self.panel.quantity)
            look.line_width = max(self.font / 28, 1)
        elif part == "links":
            look.color, look.line_width = LINK, max(self.font / 6, 2)
        else:
            self._colour(mapper, look)
            look.opacity = opacity_of(part, self.subject)
            # The near side of a veil would change the colour of the surface inside it.
            look.SetFrontfaceCulling(part == "veil" and not self.subject.opacity)
        self.plotter.add_actor(actor, reset_camera=False, render=False)
        return shape

    def _colour(self, mapper: pv.DataSetMapper, look: pv.Property) -> None:
        subject, scale = self.subject, self.panel.quantity.scale
        look.color = LINE if subject.is_network else PLAIN
        if scale:
            table = pv.LookupTable(cmap=colormaps[scale.cmap], nan_color=MISSING)
            table.scalar_range, table.log_scale = (scale.low, scale.high), scale.log
            mapper.SetLookupTable(table)
            mapper.SetUseLookupTableScalarRange(True)
            mapper.SetScalarMode(4 if subject.on_cells else 3)  # by name, among cell or point data
            mapper.SelectColorArray(VALUES)
            mapper.scalar_visibility = mapper.interpolate_before_map = True
        if subject.is_3d and not subject.is_network:
            look.lighting, look.interpolation = True, "phong"
            look.ambient = subject.ambient
            look.diffuse = 1.15 * (1 - look.ambient)
        if subject.is_network:
            look.line_width = max(min(subject.stroke / self.pixel, self.font / 6), 1)
        elif subject.edges:
            look.show_edges, look.edge_color = True, EDGE if scale else BARE_EDGE
            spacing = _edge_length(subject.at(subject.last)) / self.pixel
            look.line_width = float(np.clip(spacing / 12, 1, max(self.font / 20, 1)))
            look.edge_opacity = float(np.clip(spacing / 10, 0.05, 0.8))

    def _add_volume(self, image: pv.DataSet) -> pv.DataSet:
        from vtkmodules.vtkRenderingVolumeOpenGL2 import vtkOpenGLGPUVolumeRayCastMapper

        assert self.panel.quantity.scale
        colours, opacity = vtkColorTransferFunction(), vtkPiecewiseFunction()
        for share, colour in zip(
            np.linspace(0, 1, 256), self.panel.quantity.scale.colours() / 255, strict=True
        ):
            colours.AddRGBPoint(share, *colour)
            opacity.AddPoint(share, 0.95 * (self.subject.opacity or 1) * share**2)
        mapper, volume = vtkOpenGLGPUVolumeRayCastMapper(), vtkVolume()
        mapper.SetInputData(image)
        mapper.SetAutoAdjustSampleDistances(False)
        mapper.SetSampleDistance(self.subject.size / 200)
        volume.SetMapper(mapper)
        look = volume.GetProperty()
        look.IndependentComponentsOff()
        look.SetColor(colours)
        look.SetScalarOpacity(opacity)
        for component in 0, 1:
            look.SetScalarOpacityUnitDistance(component, self.subject.size / 45)
        look.SetInterpolationTypeToLinear()
        self.plotter.renderer.AddVolume(volume)
        return image

    def _add_domain(self) -> None:
        outline = self.shapes.outline
        if self.shapes.needs_hull:
            self.plotter.add_mesh(
                self.shapes.hull.copy(deep=False), color=FAINT, opacity=0.07, smooth_shading=True
            )
        if len(outline):
            self.plotter.add_mesh(
                segments(outline),
                color=FAINT if self.shapes.solid else INK,
                line_width=max(self.font / 22, 1),
                lighting=False,
            )


def _edge_length(subject: Subject) -> float:
    """As it meets the eye: a few coarse cells can cover most of a graded mesh."""
    ends = subject.points[subject.cells[:: 1 + len(subject.cells) // 5000, :2]]
    lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    return float(np.average(lengths, weights=lengths))
