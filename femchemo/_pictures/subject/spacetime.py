"""The frames of a flat run, stacked into a solid whose third axis is time."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.spatial import Delaunay

from femchemo._base.arrays import Floats, Ints, in_space
from femchemo._base.errors import log
from femchemo._mesh.locate import Located, Locator
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.topology import stacked_prisms
from femchemo._pictures.subject.subject import Landmarks, Subject, spread
from femchemo._pictures.subject.thinning import thinned
from femchemo._pictures.subject.view import tick_shares

_MOST_NODES = 25_000  # in each frame
_HEIGHT = 0.35  # of the map's diagonal
_VIEW = (-76.0, 36.0)  # North stays nearly up, wherever the peak lies.


def stacked(maps: list[Subject], dated: bool) -> list[Subject]:
    """The runs that are shown together, on one axis of time."""
    start, end = min(flat.times[0] for flat in maps), max(flat.times[-1] for flat in maps)
    first, height = maps[0], maps[0].stretch * _HEIGHT * maps[0].size
    ticks = tick_shares(start, end, 5)
    if dated:
        frames = spread(len(first.times), 5)
        ticks = [((first.times[k] - start) / (end - start), first.captions[k]) for k in frames]
    return [
        replace(
            _solid(flat, height * (flat.times - start) / (end - start)),
            time_ticks=(*ticks,),
            time_span=(start, end),
        )
        for flat in maps
    ]


def _solid(flat: Subject, heights: Floats) -> Subject:
    """Prisms join each frame to the next, so values are interpolated linearly in time."""
    frames = range(len(flat.times))
    points, triangles = _common_mesh(flat) if flat.own_mesh else (flat.points, flat.cells)
    kept, triangles = thinned(points, triangles, _MOST_NODES)
    if is_thinned := len(kept) < len(points):
        log.warning(f"The picture keeps {len(kept):,} of the nodes, so narrow peaks can be lower.")
    points = points[kept]

    @cache
    def read(name: str, _: int) -> Floats:
        def storey(frame: int) -> Floats:
            if not flat.own_mesh:
                return flat.read(name, frame)[kept]
            return _located(points, flat.at(frame), flat.size).matrix() @ flat.read(name, frame)

        return np.concatenate([*map(storey, frames)])

    return replace(
        flat,
        points=np.column_stack(
            [np.tile(points[:, :2], (len(frames), 1)), heights.repeat(len(points))]
        ),
        cells=stacked_prisms(np.sort(triangles, axis=1), len(points), len(frames) - 1),
        style="isosurface",
        read=read,
        own_mesh=None,
        is_box=flat.is_box and len(kept) == len(flat.points),
        times=flat.times[-1:],
        view=flat.view or _VIEW,
        captions=("",),
        chosen_frames=1,
        is_thinned=is_thinned,
        landmarks=Landmarks(flat.landmarks.borders, links=flat.landmarks.links),
    )


def _located(points: Floats, flat: Subject, reach: float = 0) -> Located:
    return Locator(PlainMesh(flat.points[:, :2], flat.cells)).locate(points[:, :2], reach)


def _common_mesh(flat: Subject) -> tuple[Floats, Ints]:
    """The Delaunay triangles inside the domain, between the nodes of all frames."""
    nodes = [flat.at(frame).points[:, :2] for frame in range(len(flat.times))]
    points = np.unique(np.vstack(nodes), axis=0)
    triangles = Delaunay(points - points.mean(axis=0)).simplices.astype(np.int64)
    inside = _located(points[triangles].mean(axis=1), flat.at(flat.last)).cell >= 0
    used, triangles = np.unique(triangles[inside], return_inverse=True)
    return in_space(points[used]), triangles.reshape(-1, 3)
