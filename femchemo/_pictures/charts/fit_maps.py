"""What was observed, what a fitted model expects, and how the two differ, as three maps."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import shapely
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.path import Path

from femchemo._mesh.topology import outer_facets
from femchemo._pictures.charts.figures import verbatim
from femchemo._pictures.subject.colours import FAINT, LINK

_RATIOS = {0.25: "1/4", 0.5: "1/2", 1: "1", 2: "2", 4: "4"}


def draw_districts(table: Mapping[str, np.ndarray], figure: Any) -> None:
    """Summed over the held-out period, if there is one."""
    held_out, names = table["held_out"], table["map_district"]
    rows, order = held_out | ~held_out.any(), names.argsort()
    places = order[names.searchsorted(table["district"][rows], sorter=order)]
    observed, model = (
        np.bincount(places, table[n][rows], len(names)) for n in ("observed", "model")
    )
    paths = [_path(shape) for shape in shapely.from_wkt(table["map_shape"].astype(str))]

    def paint(axes: Any, values: np.ndarray, **colouring: Any) -> Any:
        shown = PathCollection(paths, array=values, edgecolors=FAINT, linewidths=0.3, **colouring)
        return axes.add_collection(shown)

    label = verbatim(f"{'held-out' if held_out.any() else 'all'} {table['data'][0]}")
    panel = _side_by_side(figure, paint, observed, model, label)
    ratios = paint(panel, (observed + 0.5) / (model + 0.5), cmap="RdBu_r", norm=LogNorm(0.25, 4))
    bar = _bar(figure, ratios, panel, "observed / model", extend="both")
    bar.set_ticks(list(_RATIOS), labels=_RATIOS.values())
    bar.minorticks_off()


def draw_densities(arrays: Mapping[str, np.ndarray], figure: Any) -> None:
    points, cells, observed, model = (
        arrays[f"map_{name}"] for name in ("points", "cells", "observed", "model")
    )
    is_flat = cells.shape[1] == 3
    coast: Any = points[outer_facets(cells)] if is_flat else []
    links: Any = arrays.get("map_links", [])

    def paint(axes: Any, values: np.ndarray, **colouring: Any) -> Any:
        if not is_flat:
            streets = LineCollection(points[cells], array=values[cells].mean(axis=1), **colouring)
            return axes.add_collection(streets)
        axes.add_collection(LineCollection(coast, colors=FAINT, linewidths=0.4))
        axes.add_collection(LineCollection(links, colors=LINK, linewidths=1.2))
        return axes.tripcolor(
            *points.T, cells, values, shading="gouraud", rasterized=True, **colouring
        )

    label = f"held-out incidents per unit {'area' if is_flat else 'length'}"
    panel = _side_by_side(figure, paint, observed, model, label)
    reach = np.abs(observed - model).max()
    rest = paint(panel, observed - model, cmap="RdBu_r", norm=Normalize(-reach, reach))
    _bar(figure, rest, panel, "observed − model")


def _side_by_side(
    figure: Any, paint: Callable[..., Any], observed: np.ndarray, model: np.ndarray, label: str
) -> Any:
    """Paints both on one scale, and returns the third panel."""
    panels, scale = figure.subplots(1, 3), Normalize(0, max(observed.max(), model.max()))
    for axes, values in zip(panels, (observed, model), strict=False):
        shown = paint(axes, values, cmap="viridis", norm=scale)
    _bar(figure, shown, panels[:2], label)
    for axes, title in zip(panels, ("observed", "the model", "residual"), strict=True):
        axes.set_title(title, size=10)
        axes.set(aspect="equal", xmargin=0.01, ymargin=0.01)
        axes.autoscale()
        axes.set_axis_off()
    return panels[2]


def _bar(figure: Any, shown: Any, axes: Any, label: str, **options: Any) -> Any:
    bar = figure.colorbar(shown, ax=axes, label=label, shrink=0.8, **options)
    bar.outline.set_visible(False)
    return bar


def _path(shape: Any) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(r), closed=True) for r in rings))
