"""What can be asked of a picture."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.commas import entries
from femchemo._base.errors import InputError, choose, suggest

STILLS, MOVIES, PAGE = (".png", ".pdf", ".svg", ".glb"), (".gif", ".mp4"), ".html"
MESH_STYLES = ("mesh", "quality")
FLAT_STYLES = ("flat", "relief", "districts")
SOLID_STYLES = ("slices", "clip", "isosurface", "volume", "surface")
STYLES = (*FLAT_STYLES, *SOLID_STYLES, "lines", "spacetime")
MOST_PANELS = 36
_PIXELS = 200, 6000
# A GIF is stored frame by frame, and would be twice as large again.
_MOVIE_SIZES = {".mp4": (1920, 1080), ".gif": (1280, 720)}


@dataclass(frozen=True)
class Options:
    field: tuple[str, ...] = ()
    out: Path | None = None
    t: tuple[float, ...] = ()
    style: str | None = None
    log: bool | None = None
    limits: tuple[float, ...] = ()
    cmap: str = "viridis"
    borders: Any = None
    districts: Any = None  # False leaves out the run's own
    names: str | bool | None = None  # their column; False leaves them out
    hotspots: bool = False
    edges: bool = False
    levels: tuple[float, ...] = ()
    through: tuple[float, ...] = ()
    normal: tuple[float, ...] = ()
    opacity: float | None = None
    view: tuple[float, ...] = ()
    height: float | None = None
    height_by: str | None = None
    orbit: bool = False
    title: str | None = None
    label: tuple[str, ...] = ()
    axis_labels: tuple[str, ...] = ()
    width: int | None = None
    size: tuple[int, ...] = ()
    fps: float | None = None
    ax: Any = None
    backend: str | None = None
    show: bool = True
    difference: bool = False

    @staticmethod
    def checked(**given: Any) -> "Options":
        known = [entry.name for entry in fields(Options)]
        for name in sorted(given.keys() - set(known)):
            raise InputError(f"A picture has no option '{name}'. {suggest(name, known)}")
        given = {name: value for name, value in given.items() if value is not None}
        for name, check in _CHECKS.items():
            if name in given:
                given[name] = check(given[name])
        if "height_by" in given:
            given.setdefault("style", "relief")
        options = Options(**given)
        if options.limits and not options.limits[0] < options.limits[1]:
            raise InputError("limits: give the lower value first, then a higher one.")
        if options.log and min((*options.limits, *options.levels), default=1) <= 0:
            raise InputError("A log scale needs positive limits and levels.")
        if options.width and options.size:
            raise InputError("Give width or size, not both.")
        if options.orbit and options.suffix not in MOVIES:
            raise InputError("orbit is for movies. Name a .mp4 or .gif file as out.")
        if options.ax is not None and (options.out or options.pixels):
            raise InputError("With ax, size and save the figure yourself: leave out out and size.")
        if options.difference and (options.log or options.hotspots or sum(options.limits)):
            raise InputError(
                "A difference has a linear scale centred on zero, and no hotspots. Leave out log "
                "and hotspots, and give limits such as -2 2."
            )
        return options

    @property
    def pixels(self) -> tuple[int, ...]:
        """The width, and perhaps the height; nothing leaves both open."""
        return (self.width,) if self.width else self.size or _MOVIE_SIZES.get(self.suffix, ())

    @property
    def suffix(self) -> str:
        return self.out.suffix.lower() if self.out else ""


def nodal_values(field: Any) -> Floats | None:
    """The field as an array, if it was given by its values and not by name."""
    with suppress(ValueError):  # a ragged list
        if (values := np.asarray(field)).dtype.kind in "biuf" and values.ndim and values.size:
            return np.ma.filled(np.ma.asarray(field, dtype=np.float64), np.nan)
    return None


def _names(value: Any) -> tuple[str, ...]:
    names = entries(value)
    if not all(isinstance(name, str) for name in names):
        raise InputError('field: give a name or a formula, such as "A", or a list of them.')
    return tuple(dict.fromkeys(names))


def _numbers(value: Any, key: str, wanted: str, count: int | None = None) -> tuple[float, ...]:
    try:
        numbers = tuple(map(float, entries(value)))
    except (TypeError, ValueError):
        numbers = ()
    if not numbers or not all(map(math.isfinite, numbers)) or count not in (None, len(numbers)):
        raise InputError(f"{key} = {value!r}: give {wanted}.")
    return numbers


def _normal(value: Any) -> tuple[float, ...]:
    words = entries(value)
    if len(words) == 1 and str(words[0]).lower() in ("x", "y", "z"):
        return tuple(float(axis == words[0].lower()) for axis in "xyz")
    wanted = "x, y or z, or the three components of a direction"
    normal = _numbers(value, "normal", wanted, 3)
    if not (length := math.hypot(*normal)):
        raise InputError(f"normal = {value!r}: give {wanted}.")
    return tuple(component / length for component in normal)


def _height_by(value: Any) -> str:
    if not isinstance(value, str) or len(entries(value)) != 1:
        raise InputError('height_by: give one layer, field or formula, such as "population".')
    return value


def _between(value: Any, key: str, low: float, high: float) -> float:
    wanted = f"a number from {low:g} to {high:g}"
    (number,) = _numbers(value, key, wanted, 1)
    if not low <= number <= high:
        raise InputError(f"{key} = {value!r}: give {wanted}.")
    return number


def _size(value: Any) -> tuple[int, ...]:
    sides = re.split(r"[x×*,]", value.lower()) if isinstance(value, str) else value
    wanted = "the width and the height, such as 1920x1080, each from {} to {}".format(*_PIXELS)
    size = _numbers(sides, "size", wanted, 2)
    if not all(_PIXELS[0] <= side <= _PIXELS[1] for side in size):
        raise InputError(f"size = {value!r}: give {wanted}.")
    return tuple(map(round, size))


def _texts(value: Any) -> tuple[str, ...]:
    """Commas stay, unlike those between fields."""
    return tuple(map(str, value)) if isinstance(value, list | tuple) else (str(value),)


def _unless_none(value: Any) -> Any:
    return False if isinstance(value, str) and value.lower() == "none" else value


def _colour_map(name: Any) -> str:
    from matplotlib import colormaps

    if isinstance(name, str) and name in colormaps:
        return name
    for known in colormaps:
        if known.lower() == str(name).lower():
            return known
    uniform = ("viridis", "inferno", "magma", "plasma", "cividis")
    raise InputError(f"cmap: Matplotlib has no colour map '{name}'. {suggest(str(name), uniform)}")


def _file(value: Any) -> Path:
    formats = (*STILLS, *MOVIES, PAGE)
    path = Path(value).expanduser()
    if path.suffix.lower() not in formats or path.is_dir():
        raise InputError(f"Cannot draw into {path}. Name a file that ends in {', '.join(formats)}.")
    return path


_CHECKS = {
    "field": _names,
    "out": _file,
    "t": lambda value: _numbers(value, "t", "the times of frames"),
    "style": lambda value: choose(value, STYLES + MESH_STYLES, "style"),
    "limits": lambda value: _numbers(value, "limits", "the lowest and the highest value", 2),
    "cmap": _colour_map,
    "levels": lambda value: tuple(sorted({*_numbers(value, "levels", "values of the field")})),
    "through": lambda value: _numbers(value, "through", "x, y and z of a point", 3),
    "normal": _normal,
    "opacity": lambda value: _between(value, "opacity", 0.01, 1),
    "height_by": _height_by,
    "view": lambda value: _numbers(value, "view", "an azimuth and an elevation in degrees", 2),
    "title": str,
    "label": _texts,
    "axis_labels": _texts,
    "districts": _unless_none,
    "names": _unless_none,
    "height": lambda value: _between(value, "height", 0.01, 20),
    "width": lambda value: int(_between(value, "width", *_PIXELS)),
    "size": _size,
    "fps": lambda value: _between(value, "fps", 0.1, 50),
    "backend": lambda value: choose(value, ("pyvista", "matplotlib"), "backend"),
}
