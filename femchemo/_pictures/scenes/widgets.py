"""What can be dragged in a window: the time, the levels of isosurfaces, and the cutting plane."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pyvista import Color
from vtkmodules.vtkCommonCore import vtkCommand
from vtkmodules.vtkInteractionWidgets import (
    vtkImplicitPlaneRepresentation,
    vtkImplicitPlaneWidget2,
    vtkSliderRepresentation2D,
    vtkSliderWidget,
)

from femchemo._pictures.scenes.layout import SLIDER, slider_names
from femchemo._pictures.scenes.scene import Scene
from femchemo._pictures.subject.colours import ACCENT, FAINT, INK, LINE


def add_widgets(scene: Scene) -> list[Any]:
    """Keep what this returns, since VTK does not keep a widget alive."""
    widgets: list[Any] = [
        _time_slider(scene) if name == "time" else _level_slider(scene, row, name)
        for row, name in enumerate(slider_names(scene.subject))
    ]
    if scene.subject.style in ("slices", "clip"):
        widgets.append(_plane(scene))
    return widgets


def _time_slider(scene: Scene) -> vtkSliderWidget:
    plotter, last = scene.native, scene.subject.last
    slider = _slider(scene, 0, 0.08, 1, lambda share: scene.show(round(share * last)))

    def step(frames: int) -> None:
        scene.show(min(max(scene.frame + frames, 0), last))
        slider.GetSliderRepresentation().SetValue(scene.frame / last)
        plotter.render()

    slider.AddObserver(vtkCommand.EndInteractionEvent, lambda *_: step(0))
    plotter.add_key_event("Left", partial(step, -1))
    plotter.add_key_event("Right", partial(step, 1))
    return slider


def _level_slider(scene: Scene, row: int, name: str) -> vtkSliderWidget:
    """It runs along the colour bar."""
    subject, scale = scene.subject, scene.subject.quantities[0].scale
    assert scale
    number = row - slider_names(subject).index(name)
    level = subject.levels_of(scale)[number]
    text = scene.overlay.text(f"{name} = {level:.4g}", 1, _height(row), 0.9, align="Left")

    def move(share: float) -> None:
        levels = list(scene.subject.levels_of(scale))
        levels[number] = float(f"{scale.value(share):.6g}")
        text.SetInput(f"{name} = {levels[number]:.4g}")
        scene.revise(levels=tuple(levels))

    return _slider(scene, row, 10 / scene.layout.width, float(scale.share(level)), move)


def _height(row: int) -> float:
    return SLIDER * (row + 0.6)


def _slider(
    scene: Scene, row: int, left: float, share: float, move: Callable[[float], None]
) -> vtkSliderWidget:
    """From `left`, as a share of the window's width; `move` gets a number from 0 to 1."""
    look, slider = vtkSliderRepresentation2D(), vtkSliderWidget()
    for end, x in (look.GetPoint1Coordinate(), left), (look.GetPoint2Coordinate(), 0.92):
        end.SetCoordinateSystemToNormalizedDisplay()
        end.SetValue(x, _height(row) / scene.layout.height)
    look.SetValue(share)
    look.ShowSliderLabelOff()
    look.SetEndCapLength(0)
    look.SetTubeWidth(0.008)
    look.SetSliderLength(0.016)
    look.SetSliderWidth(0.028)
    look.GetTubeProperty().SetColor(Color(FAINT).float_rgb)
    look.GetSliderProperty().SetColor(Color(LINE).float_rgb)
    look.GetSelectedProperty().SetColor(Color(INK).float_rgb)
    slider.SetRepresentation(look)
    slider.SetAnimationModeToJump()
    slider.AddObserver(vtkCommand.InteractionEvent, lambda *_: move(look.GetValue()))
    _switch_on(slider, scene, scene.overlay.renderer)
    return slider


def _plane(scene: Scene) -> vtkImplicitPlaneWidget2:
    """Its ball is the point `through`. Only in the style clip can it be tilted."""
    subject = scene.subject
    look, widget = vtkImplicitPlaneRepresentation(), vtkImplicitPlaneWidget2()
    look.SetPlaceFactor(1)
    look.PlaceWidget(subject.bounds.T.ravel().tolist())
    look.SetOrigin(*subject.slice_origin)
    look.SetNormal(*subject.normal)
    look.OutlineTranslationOff()
    look.ScaleEnabledOff()
    look.TubingOff()
    look.DrawOutlineOff()
    for plane in look.GetPlaneProperty(), look.GetSelectedPlaneProperty():
        plane.SetOpacity(0.002)  # It would tint the colours, but must be there to be picked.
    for handle in look.GetNormalProperty(), look.GetEdgesProperty():
        handle.SetColor(Color(ACCENT).float_rgb)
        handle.LightingOff()

    def move(*_: Any) -> None:
        if subject.style == "slices":
            look.SetNormal(*subject.normal)
        through = tuple(np.clip(look.GetOrigin(), *subject.bounds))
        scene.revise(through=through, normal=look.GetNormal(), cuts=())

    widget.SetRepresentation(look)
    widget.AddObserver(vtkCommand.InteractionEvent, move)
    _switch_on(widget, scene, scene.native.renderers[0])
    return widget


def _switch_on(widget: Any, scene: Scene, renderer: Any) -> None:
    assert scene.native.iren is not None
    widget.SetInteractor(scene.native.iren.interactor)
    widget.SetDefaultRenderer(renderer)
    widget.SetCurrentRenderer(renderer)
    widget.KeyPressActivationOff()
    widget.On()
