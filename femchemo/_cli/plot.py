"""femchemo plot"""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from femchemo._base.errors import InputError
from femchemo._cli.options import Several


def plot(
    path: Path,
    /,
    *compare: Path,
    difference: bool = False,
    field: Several = None,
    out: Path | None = None,
    style: str | None = None,
    time: Several = None,
    log: Annotated[bool | None, Parameter(negative="--no-log")] = None,
    limits: Several = None,
    cmap: str = "viridis",
    borders: str | None = None,
    districts: str | None = None,
    names: str | None = None,
    crs: str | None = None,
    hotspots: bool = False,
    edges: bool = False,
    levels: Several = None,
    through: Several = None,
    normal: Several = None,
    opacity: float | None = None,
    view: Several = None,
    height: float | None = None,
    height_by: str | None = None,
    orbit: bool = False,
    title: str | None = None,
    label: Several = None,
    axis_labels: Several = None,
    width: int | None = None,
    size: str | None = None,
    fps: float | None = None,
    backend: str | None = None,
) -> None:
    """Draw a run, several runs or a mesh: a picture, a movie, a page or a window.

    Parameters
    ----------
    path
        A run folder or a mesh file.
    compare
        More run folders, to show beside the first on one colour scale.
    difference
        Show the second run minus the first.
    field
        Fields, layers or formulas, a panel for each; or all. By default the model's main field.
    out
        A .png, .pdf, .svg, .glb, .gif, .mp4 or .html file. Without it, a window with a time slider.
    style
        In 2D flat, relief, districts or spacetime; on surfaces surface; in 3D slices, clip,
        isosurface, volume or surface; in 1D lines or spacetime. For the mesh, mesh or quality.
    time
        Times or dates, or "all"; a panel for the frame nearest to each.
        By default the last, or all for a movie or a slider.
    log
        Use a logarithmic scale. By default only where narrow peaks would leave the rest dark.
    limits
        The lowest and highest value of the scale. By default those of the frames shown.
    cmap
        A Matplotlib colour map, such as inferno, magma or cividis.
    borders
        A map file of roads or borders to draw on top.
    districts
        A map file of districts to draw and name, in place of the run's own; or none.
    names
        The column of their names; or none, for borders alone.
    crs
        The coordinate system of such a file that states none, such as EPSG:3435.
    hotspots
        Mark and number the hotspots.
    edges
        Draw the edges of the cells; a movie then shows an adapting mesh move.
    levels
        The values at which isosurfaces are drawn.
    through
        The x, y and z at which slices cross, or clip cuts. By default the highest peak is cut.
    normal
        The normal of the plane of clip: x, y or z, or three components.
    opacity
        That of the coloured surfaces or the volume in 3D, from 0.01 to 1.
    view
        The azimuth and elevation of a 3D view, in degrees.
    height
        How many times as high as usual a relief or the time axis of spacetime rises.
    height_by
        A layer, field or formula that raises the relief, while the field colours it.
    orbit
        Let a 3D movie turn once around.
    title
        The title, in place of the run's.
    label
        What to call each field.
    axis_labels
        What to call the axes.
    width
        The width in pixels; the height follows the picture.
    size
        The width and the height, as in 1920x1080. That is an MP4's default; a GIF's is 1280x720.
    fps
        A movie's pictures per second: 10, or 20 in an orbit.
    backend
        pyvista or matplotlib, for a flat picture.
    """
    options: dict[str, Any] = dict(locals())
    from femchemo import Mesh, open_run, open_study
    from femchemo._studies.folder import is_study

    del options["path"], options["compare"], options["crs"]
    if crs is not None:
        if not (maps := [name for name in ("borders", "districts") if options[name]]):
            raise InputError(
                "--crs belongs to the file of --borders or --districts. Give that too."
            )
        options |= {name: {"file": options[name], "crs": crs} for name in maps}
    options["t"] = options.pop("time")
    path = path.expanduser()
    if compare:
        open_run(path).plot(compare=compare, **options)
    elif is_study(path):
        if {name for name, value in options.items() if value and value != "viridis"} != {"out"}:
            raise InputError(
                f"{path} holds a study. Give --out for its chart, and no other option."
            )
        open_study(path).plot(out)
    elif path.is_dir():
        open_run(path).plot(**options)
    elif not path.exists() or path.suffix.lower() == ".toml":
        problem = "is a scenario" if path.exists() else "does not exist"
        raise InputError(
            f"{path} {problem}. Give the folder that `femchemo run` printed, or a mesh."
        )
    else:
        Mesh.read(path).plot(**options)
    if out:
        print(out.expanduser().absolute())
