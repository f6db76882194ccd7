"""A scene as a Matplotlib figure: the rendered image, under text that stays text."""

import pyvista as pv
from matplotlib.figure import Figure

_DPI = 300
_ALIGNMENTS = ("left", "center", "right")  # in the order of VTK's constants


def with_vector_text(plotter: pv.Plotter) -> Figure:
    assert plotter.render_window is not None
    texts = [
        (renderer, actor)
        for renderer in plotter.render_window.GetRenderers()
        for actor in renderer.GetViewProps()
        if actor.IsA("vtkTextActor") and actor.GetVisibility()
    ]
    for _, actor in texts:
        actor.VisibilityOff()
    plotter.render()
    image = plotter.screenshot(return_img=True)
    assert image is not None
    height, width = image.shape[:2]
    figure = Figure(figsize=(width / _DPI, height / _DPI), dpi=_DPI)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.imshow(image, interpolation="none", aspect="auto")
    axes.set_axis_off()
    for renderer, actor in texts:
        actor.VisibilityOn()
        x, y = actor.GetPositionCoordinate().GetComputedDoubleDisplayValue(renderer)
        style = actor.GetTextProperty()
        figure.text(
            x / width,
            y / height,
            actor.GetInput(),  # Matplotlib reads its escaped dollar signs as VTK does.
            family="DejaVu Sans",
            size=style.GetFontSize() * 72 / _DPI,
            color=style.GetColor(),
            rotation=style.GetOrientation(),
            ha=_ALIGNMENTS[style.GetJustification()],
            va="center",
        )
    return figure
