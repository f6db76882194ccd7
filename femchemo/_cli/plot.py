"""femchemo plot"""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from femchemo._base.errors import InputError
from femchemo._cli.options import Several


def plot(
    path: Path,
    /,
    *,
    field: Several = None,
    out: Path | None = None,
    style: str | None = None,
    time: Several = None,
    log: Annotated[bool | None, Parameter(negative="--no-log")] = None,
    limits: Several = None,
    cmap: str = "viridis",
    borders: str | None = None,
    crs: str | None = None,
    hotspots: bool = False,
    edges: bool = False,
    levels: Several = None,
    through: Several = None,
    view: Several = None,
    title: str | None = None,
    width: int | None = None,
    fps: float = 10,
    backend: str | None = None,
) -> None:
    """Draw a run or a mesh: a picture, a movie, a page or a window.

    Parameters
    ----------
    path
        A run folder or a mesh file.
    field
        Fields, layers or formulas, a panel for each; or all. By default the model's main field.
    out
        A .png, .pdf, .svg, .gif, .mp4 or .html file. Without it, a window with a time slider.
    style
        In 2D flat or relief; on surfaces surface; in 3D slices, isosurface, volume or surface;
        in 1D lines or spacetime. For the mesh itself, mesh or quality.
    time
        Times of frames, or "all"; a panel for each.
        By default the last, or all for a movie or a slider.
    log
        Use a logarithmic scale. By default only where narrow peaks would leave the rest dark.
    limits
        The lowest and highest value of the scale. By default those of the frames shown.
    cmap
        A Matplotlib colour map, such as inferno, magma or cividis.
    borders
        A map file of districts or roads to draw on top.
    crs
        The coordinate system of a borders file that states none, such as EPSG:3435.
    hotspots
        Mark the hotspots.
    edges
        Draw the edges of the cells.
    levels
        The values at which isosurfaces are drawn.
    through
        The x, y and z at which slices cross. By default one of them meets the highest peak.
    view
        The azimuth and elevation of a 3D view, in degrees.
    title
        The title, in place of the run's.
    width
        The width in pixels.
    fps
        A movie's frames per second.
    backend
        pyvista or matplotlib, for a flat picture.
    """
    options: dict[str, Any] = dict(locals())
    from femchemo import Mesh, open_run

    del options["path"], options["crs"]
    if crs is not None:
        if borders is None:
            raise InputError("--crs belongs to the file of --borders. Give both, or neither.")
        options["borders"] = {"file": borders, "crs": crs}
    options["t"] = options.pop("time")
    path = path.expanduser()
    if path.is_dir():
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
