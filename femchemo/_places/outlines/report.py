"""What meshing changed about an outline, as figures that the cache keeps and as notes."""

import numpy as np
import shapely

from femchemo._formats.maps.crs import LONLAT, reproject
from femchemo._formats.maps.parts import polygon_parts
from femchemo._mesh.plain import PlainMesh
from femchemo._places.outlines.cache import Arrays

_LARGE_CHANGE, _MUCH_DROPPED = 0.05, 0.01  # of the outline's area
_MUCH_FILLED = 0.25  # of an excluded area
_MAX_NAMED = 10


def measure_changes(
    shape: shapely.Geometry,
    land: shapely.Geometry,
    body: shapely.Geometry,
    mesh: PlainMesh,
    excluded: list[shapely.Geometry],
) -> Arrays:
    """Compare the given `shape`, its `land` after gaps and barriers, and the meshed `body`."""
    meshed = shapely.build_area(shapely.multilinestrings(mesh.points[mesh.outer_facets]))
    common = shape.intersection(meshed).area
    given, parts, kept = map(polygon_parts, (shape, land, body))
    dropped = np.delete(parts, shapely.STRtree(parts).query(kept, "intersects")[1])
    dropped = dropped[np.argsort(-shapely.area(dropped))]
    owner = shapely.STRtree(parts).query(shapely.point_on_surface(given), "within")[1]
    sources = np.bincount(owner)
    places = shapely.get_coordinates(shapely.point_on_surface(dropped))
    return {
        "gained_lost": np.array([meshed.area - common, shape.area - common]) / shape.area,
        "dropped": np.column_stack([places, shapely.area(dropped)]),
        "joined": np.array(sources[sources > 1].sum()),
        "holes": np.array([shapely.get_num_interior_rings(p).sum() for p in (given, kept)]),
        "filled": np.array([cut.intersection(body).area / cut.area for cut in excluded]),
    }


def note_changes(
    mesh: PlainMesh, changes: Arrays, label: str, size: str, area: float, excluded: list[str]
) -> None:
    """`label` and `excluded` name the sources, and `area` is that of the outline."""
    gained, lost = np.maximum(changes["gained_lost"], 0)
    before, after = changes["holes"]
    events = {
        f"{changes['joined']} part(s) joined across water narrower than mesh.gap": changes[
            "joined"
        ],
        f"{len(mesh.links)} link(s) stand for narrow necks": len(mesh.links),
        f"{before} hole(s) became {after}": before != after,
    }
    large = max(gained, lost) > _LARGE_CHANGE
    mesh.note(
        f"Meshed {label} at size {size}: {len(mesh.points)} nodes in {mesh.component.max() + 1} "
        f"part(s), area {mesh.measure:.5g}{' km²' if mesh.crs else ''}. Simplifying the outline "
        f"gained {gained:.2%} of its area and lost {lost:.2%}"
        + "".join(f"; {event}" for event, happened in events.items() if happened)
        + (". A smaller mesh.size keeps more of it." if large else "."),
        warn=large,
    )
    if len(changes["dropped"]):
        _note_dropped(mesh, changes["dropped"], area)
    for name, share in zip(excluded, changes["filled"], strict=True):
        if share > _MUCH_FILLED:
            mesh.note(
                f"{share:.0%} of what {name} excludes is smaller than the mesh resolves, and was "
                "filled in again. Lower mesh.size to keep it out.",
                warn=True,
            )


def _note_dropped(mesh: PlainMesh, dropped: np.ndarray, area: float) -> None:
    """`dropped` has rows of x, y and area, the largest first."""
    named, rest = dropped[:_MAX_NAMED], dropped[_MAX_NAMED:]
    if mesh.crs:
        lonlat = reproject(named[:, :2], mesh.crs, LONLAT)
        unit, places = " km²", [f"longitude {x:.4f}, latitude {y:.4f}" for x, y in lonlat]
    else:
        unit, places = "", [f"x = {x:.5g}, y = {y:.5g}" for x, y in named[:, :2]]
    items = [f"area {a:.3g}{unit} at {place}" for a, place in zip(named[:, 2], places, strict=True)]
    if len(rest):
        items.append(f"and {len(rest)} smaller, with {rest[:, 2].sum():.3g}{unit} in all")
    share = dropped[:, 2].sum() / area
    mesh.note(
        f"Dropped {len(dropped)} part(s) too small or narrow for the mesh, with {share:.2%} of the "
        f"area: {'; '.join(items)}. A smaller mesh.size keeps more of them.",
        warn=share > _MUCH_DROPPED,
    )
