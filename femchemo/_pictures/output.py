"""From a subject to a file, a window or a notebook."""

import io
import re
import tempfile
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from femchemo._base.disk.output_files import writing
from femchemo._base.errors import InputError, log
from femchemo._pictures.options import MOVIES, PAGE, Options
from femchemo._pictures.scenes import opengl
from femchemo._pictures.subject.subject import Subject

if TYPE_CHECKING:
    from femchemo._pictures.charts.chart import Chart
    from femchemo._pictures.scenes.scene import Scene

STILL_FONT, SCREEN_FONT = 40, 17  # pixels
_FPS, _ORBIT_FPS = 10, 20
_ORBIT_PICTURES = 120  # the fewest in which a turn looks smooth


def deliver(subject: Subject, options: Options) -> Any:
    """Returns the plotter or the figure; for an HTML or glTF file, its path."""
    if subject.notice:
        log.warning(subject.notice)
    if options.ax is not None:
        return _into_axes(subject, options)
    if options.out is None:
        return _show(subject, options) if options.show else _drawing(subject, options).native
    with writing(options.out) as scratch:
        if options.suffix == PAGE:
            from femchemo._pictures.pages.templates import view_page

            scratch.write_text(view_page(subject), encoding="utf-8")
            return options.out
        if options.suffix == ".glb":
            from femchemo._pictures.scenes.gltf import as_glb

            scratch.write_bytes(as_glb(subject))
            return options.out
        drawing = _drawing(subject, options)
        if options.suffix in MOVIES:
            from femchemo._pictures.movie import write_movie

            write_movie(
                scratch, _images(drawing), options.fps or (_ORBIT_FPS if subject.orbit else _FPS)
            )
        else:
            save_still(drawing, scratch)
    return drawing.native


def _needs_matplotlib(subject: Subject) -> bool:
    return subject.style in ("lines", "spacetime") or subject.run is not None


def save_still(drawing: "Scene | Chart", path: Path) -> None:
    figure: Any = drawing.native
    if path.suffix.lower() == ".png":
        path.write_bytes(as_png(drawing))
    elif hasattr(figure, "savefig"):
        figure.savefig(path, dpi=300)
    else:
        from femchemo._pictures.scenes.vector_text import with_vector_text

        with_vector_text(figure).savefig(path)


def as_png(drawing: "Scene | Chart") -> bytes:
    from PIL import Image

    content = io.BytesIO()
    Image.fromarray(drawing.image()).save(content, "PNG", compress_level=3)
    return content.getvalue()


def _renderer(subject: Subject, options: Options) -> str:
    """The class of VTK window to draw with, or nothing for Matplotlib."""
    vector = options.suffix in (".pdf", ".svg") and not (subject.is_3d or options.backend)
    if _needs_matplotlib(subject) and options.backend == "pyvista":
        raise InputError("Lines and age-trait runs are drawn by Matplotlib. Leave backend out.")
    if options.backend == "matplotlib" and subject.is_3d:
        raise InputError("Matplotlib draws only flat pictures and lines. Leave backend out.")
    if vector or options.backend == "matplotlib" or _needs_matplotlib(subject):
        return ""
    renderer = opengl.working_renderer()
    if not renderer and (subject.is_3d or options.backend):
        raise InputError(
            f"This picture needs OpenGL, and none works here. {opengl.REMEDY} "
            "An .html file needs no OpenGL, and can be turned in any browser."
        )
    if not renderer:
        log.info("No OpenGL works here, so Matplotlib draws the picture.")
    return renderer


def _drawing(subject: Subject, options: Options, font: float = STILL_FONT) -> "Scene | Chart":
    return drawn_by(_renderer(subject, options), subject, font, options.suffix in MOVIES)


def drawn_by(
    renderer: str, subject: Subject, font: float, playing: bool = False
) -> "Scene | Chart":
    if renderer:
        from femchemo._pictures.scenes.scene import Scene

        return Scene(subject, renderer, font)
    from femchemo._pictures.charts.chart import Chart

    return Chart(subject, font, playing)


def _into_axes(subject: Subject, options: Options) -> Any:
    from matplotlib.axes import Axes

    from femchemo._pictures.charts.chart import Chart

    given, count = list(np.ravel(options.ax)), len(subject.panels())
    if subject.is_3d or options.backend == "pyvista":
        raise InputError("ax is for flat pictures and lines, which Matplotlib draws. Leave it out.")
    if len(given) != count or not all(isinstance(axes, Axes) for axes in given):
        raise InputError(f"ax: give Matplotlib axes, one for each of the {count} panel(s).")
    return Chart(subject, SCREEN_FONT, axes=given).native


def _images(drawing: Any) -> Iterator[np.ndarray]:
    """An orbit is one turn, and holds each frame for as many pictures as that needs."""
    subject = drawing.subject
    hold = -(-_ORBIT_PICTURES // len(subject.times)) if subject.orbit else 1
    for picture in range(pictures := hold * len(subject.times)):
        drawing.show(picture // hold)
        if subject.orbit:
            drawing.turn(360 * picture / pictures)
        yield drawing.image()


def _show(subject: Subject, options: Options) -> Any:
    from femchemo._pictures import screen

    if screen.in_notebook():
        drawable = not subject.is_3d or opengl.working_renderer()
        drawing = _drawing(subject, options, SCREEN_FONT) if drawable else None
        screen.show_inline(subject, drawing.image() if drawing else None)
        if drawing is None:
            return None
        screen.hide_in_this_cell(drawing.native)
        return drawing.native
    renderer = _renderer(subject, options)
    if screen.can_show(renderer):
        return screen.show_scene(subject, renderer, SCREEN_FONT)
    if not renderer and (figure := screen.show_chart(subject, SCREEN_FONT)):
        return figure
    drawing, path = _drawing(subject, options), _free_name(subject)
    with writing(path) as scratch:
        save_still(drawing, scratch)
    log.warning(
        f"There is no display for a window, so the picture is in {path}. To choose the file, "
        'give --out, or out="name.png" in Python; an .html file has the time slider.'
    )
    return drawing.native


def _free_name(subject: Subject) -> Path:
    stem = re.sub(r"\W+", "-", subject.quantities[0].name).strip("-")[:40]
    try:
        tempfile.TemporaryFile(dir=".").close()
        folder = Path.cwd()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="femchemo-"))
    paths = (folder / f"plot-{stem}{f'-{number}' * (number > 1)}.png" for number in count(1))
    return next(path for path in paths if not path.exists())
