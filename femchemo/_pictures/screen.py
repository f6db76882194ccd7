"""Windows with their widgets, and pictures inside a notebook."""

import base64
import html
import io
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import current_thread, main_thread
from typing import Any

import numpy as np

from femchemo._pictures.scenes.opengl import has_screen
from femchemo._pictures.subject.subject import Subject


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def can_show(renderer: str) -> bool:
    if not has_screen(renderer):
        return False
    import pyvista

    return not pyvista.OFF_SCREEN


def show_inline(subject: Subject, image: np.ndarray | None) -> None:
    """The view with its slider, and a still for readers that run no scripts."""
    from IPython.display import display
    from PIL import Image

    from femchemo._pictures.pages.templates import view_page

    bundle = {"text/plain": subject.title or subject.quantities[0].label}
    if image is not None:
        Image.fromarray(image).save(file := io.BytesIO(), "png")
        bundle["image/png"] = base64.b64encode(file.getvalue()).decode()
    # A page shows one field and one time at once, which only a solid's controls make up for.
    alone = (len(subject.quantities) == 1 or subject.is_solid) and not subject.side_by_side
    alone = alone and subject.style not in ("spacetime", "overview", "volume")
    if image is None or (alone and (subject.last or subject.is_3d)):
        page = html.escape(view_page(subject, share=0.25))
        frame = 'sandbox="allow-scripts" style="width:100%;height:640px;border:0"'
        bundle["text/html"] = f'<iframe {frame} srcdoc="{page}"></iframe>'
    display(bundle, raw=True)


def hide_in_this_cell(drawn: Any) -> None:
    """As the cell's value, the plotter or figure would follow the picture that is shown already."""
    events = sys.modules["IPython"].get_ipython().events

    def restore(_: Any) -> None:
        events.unregister("post_run_cell", restore)
        vars(drawn).pop("_ipython_display_")

    vars(drawn)["_ipython_display_"] = lambda: None
    events.register("post_run_cell", restore)


def show_scene(subject: Subject, renderer: str, font: float) -> Any:
    """Returns the plotter once its window is closed."""
    from femchemo._pictures.scenes.scene import Scene
    from femchemo._pictures.scenes.widgets import add_widgets

    scene = Scene(subject, renderer, font, window=True)
    plotter = scene.native
    if subject.is_3d:
        plotter.enable_terrain_style(mouse_wheel_zooms=True, shift_pans=True)
    else:
        plotter.enable_2d_style()
    widgets = add_widgets(scene)
    _link_cameras(plotter.renderers)

    def reset() -> None:
        scene.turn(0)
        plotter.render()

    plotter.add_key_event("Home", reset)
    with _interruptible(plotter):
        plotter.show()
    widgets.clear()
    return plotter


@contextmanager
def _interruptible(plotter: Any) -> Iterator[None]:
    """VTK's event loop sees Ctrl-C only if a timer hands control back to Python."""
    if current_thread() is not main_thread():
        yield
        return
    received = []
    before = signal.signal(signal.SIGINT, lambda *_: received.append(True))
    plotter.iren.add_observer("TimerEvent", lambda *_: received and plotter.iren.terminate_app())
    plotter.iren.initialize()
    plotter.iren.create_timer(200)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if received:
        raise KeyboardInterrupt


def _link_cameras(renderers: Any) -> None:
    """Turn, move and zoom all panels with any one. Each keeps its own place in the window."""
    cameras = [renderer.camera for renderer in renderers if renderer.camera_set]
    scales = [camera.parallel_scale for camera in cameras]
    following = False

    def follow(leader: Any, _: str) -> None:
        nonlocal following
        if following:
            return
        following = True
        zoom = leader.GetParallelScale() / scales[[*map(id, cameras)].index(id(leader))]
        for camera, scale in zip(cameras, scales, strict=True):
            camera.SetPosition(leader.GetPosition())
            camera.SetFocalPoint(leader.GetFocalPoint())
            camera.SetViewUp(leader.GetViewUp())
            camera.SetClippingRange(leader.GetClippingRange())
            camera.SetParallelScale(zoom * scale)
        following = False

    for camera in cameras if len(cameras) > 1 else ():
        camera.AddObserver("ModifiedEvent", follow)


def show_chart(subject: Subject, font: float) -> Any:
    """Returns the figure once its window is closed, or None if Matplotlib can open none."""
    from matplotlib import pyplot
    from matplotlib.widgets import Slider

    from femchemo._pictures.charts.chart import Chart

    figure = pyplot.figure()
    if not figure.canvas.required_interactive_framework:
        pyplot.close(figure)
        return None
    sliding = subject.last and not subject.side_by_side
    sliding = sliding and subject.style not in ("spacetime", "overview")
    chart = Chart(subject, 0.85 * font, bool(sliding), figure)
    figure.set_size_inches(*figure.get_size_inches())  # The window takes up the new dpi.
    if sliding:
        figure.get_layout_engine().set(rect=(0, 0.08, 1, 0.92))  # type: ignore[union-attr,call-arg]
        place = figure.add_axes((0.14, 0.02, 0.72, 0.04))
        slider = Slider(place, "time", 0, subject.last, valinit=subject.last, valstep=1)
        slider.valtext.set_visible(False)
        slider.on_changed(lambda frame: chart.show(round(frame)))
    pyplot.show(block=True)
    return figure
