"""Mend the few poor triangles that a mesher leaves along a ragged boundary.

Around each poor spot, small edits are tried one at a time, and the best is kept.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from femchemo._base.arrays import Floats, Ints
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.topology import faces, number_rows, outer_facets

_MIN_ANGLE = np.radians(28)
_MIN_MASS = 0.112  # of the median
_AREA_COST = 0.02  # for changing the domain by one cell's area
_SERIOUS = 0.08
_MAX_EDITS = 8
_Patch = tuple[Floats, Ints]


def polish(
    mesh: PlainMesh, even: bool, keep_out: shapely.Geometry, marked: Ints
) -> tuple[PlainMesh, Ints]:
    """Mend a mesh of anticlockwise triangles, which must not grow into `keep_out`.

    If they are of `even` size, small masses count too. Also returns the boundary nodes that take
    the places of those `marked`.
    """
    marked = marked.copy()
    points, cells = mesh.points.copy(), mesh.cells.astype(np.int64)
    least_mass = _MIN_MASS * float(np.median(mesh.mass)) * even
    for _ in range(4):
        spots = np.flatnonzero(_faults(points, cells, least_mass)[0])
        # Patches of one round share no node, so they can be edited side by side.
        taken, kept = np.zeros(len(points), dtype=bool), np.ones(len(cells), dtype=bool)
        nearby = np.flatnonzero(_around(cells, spots, 4))
        local_cells, added_cells, added_points = cells[nearby], [], []
        count = len(points)
        for spot in spots:
            rows = nearby[_around(local_cells, spot, 4)]
            nodes, local = np.unique(cells[rows], return_inverse=True)
            if taken[nodes].any():
                continue
            start = points[nodes], local.reshape(-1, 3)
            mended = _mend(start, int(np.searchsorted(nodes, spot)), least_mass, keep_out)
            if mended is not start:
                taken[nodes], kept[rows] = True, False
                points[nodes], new = np.split(mended[0], [len(nodes)])
                added_cells.append(np.append(nodes, count + np.arange(len(new)))[mended[1]])
                added_points.append(new)
                count += len(new)
                for gone in np.intersect1d(marked, np.setdiff1d(nodes, added_cells[-1])):
                    marked[marked == gone] = _successor(points, gone, cells, added_cells[-1])
        if not added_cells:
            break
        points, cells = np.vstack([points, *added_points]), np.vstack([cells[kept], *added_cells])
    used, cells = np.unique(cells, return_inverse=True)
    return PlainMesh(points[used], cells.reshape(-1, 3)), np.searchsorted(used, marked)


def _successor(points: Floats, node: int, cells: Ints, patch: Ints) -> int:
    """The node on the rim of `patch` that is nearest to one that it has lost."""
    near = np.intersect1d(cells[_around(cells, node, 2)], outer_facets(patch))
    return int(near[np.linalg.norm(points[near] - points[node], axis=1).argmin()])


def _around(cells: Ints, nodes: Any, rings: int) -> Any:
    for _ in range(rings):
        touching = np.isin(cells, nodes).any(axis=1)
        nodes = cells[touching]
    return touching


def _faults(points: Floats, cells: Ints, least_mass: float) -> tuple[Floats, Floats]:
    """For each node, how bad its angles, mass and edge weights are; and each cell's area."""
    corners = points[cells]
    ahead, behind = corners[:, [1, 2, 0]] - corners, corners[:, [2, 0, 1]] - corners
    twice = ahead[:, 0, 0] * behind[:, 0, 1] - ahead[:, 0, 1] * behind[:, 0, 0]
    dots = (ahead * behind).sum(axis=2)
    if not (twice > 0).all():
        return np.full(len(points), np.inf), twice / 2
    sharpness = np.maximum(0, 1 - np.arctan2(twice[:, None], dots) / _MIN_ANGLE)
    faults = np.bincount(cells.ravel(), 2 * sharpness.ravel(), len(points))
    if least_mass:
        mass = np.bincount(cells.ravel(), np.repeat(twice / 6, 3), len(points))
        faults += np.maximum(0, 1 - mass / least_mass) * (mass > 0)
    edges = faces(cells, 2)
    numbers = number_rows(edges)
    weights = np.bincount(numbers, (dots[:, ::-1] / twice[:, None]).T.ravel())[numbers]
    faults += np.bincount(edges[:, 0], 0.2 * np.maximum(0, -weights - 1e-12), len(points))
    # Any fault is worth more than a small change of the area.
    return faults * (1 + faults) + 0.03 * (faults > 0), twice / 2


def _mend(patch: _Patch, spot: int, least_mass: float, keep_out: shapely.Geometry) -> _Patch:
    areas = _faults(*patch, least_mass)[1]
    # Edits stay near the spot, so the rim of the patch keeps its place in the mesh.
    core = np.unique(patch[1][_around(patch[1], np.array([spot]), 1)])

    def cost(trial: _Patch) -> float:
        faults, new_areas = _faults(*trial, least_mass)
        return faults.sum() + _AREA_COST * abs(new_areas.sum() - areas.sum()) / areas.mean()

    def allowed(trial: _Patch) -> bool:
        gained = _covered(trial).difference(start)
        return bool(gained.intersection(keep_out).area <= 1e-9 * areas.mean())

    start = _covered(patch)
    for _ in range(_MAX_EDITS):
        faults = _faults(*patch, least_mass)[0][core]
        if not faults.any():
            break
        # The boundary moves only for a serious fault that nothing else mends.
        for movable in (False, True)[: 1 + (faults.max() > _SERIOUS)]:
            trials = list(_edits(*patch, core, core[faults.argmax()], movable))
            gains = cost(patch) - np.array([cost(trial) for trial in trials])
            better = (trials[n] for n in np.argsort(-gains, kind="stable") if gains[n] > 1e-3)
            if (best := next(filter(allowed, better), None)) is not None:
                patch = best
                break
        else:
            break
    return patch


def _covered(patch: _Patch) -> shapely.Geometry:
    return shapely.union_all(shapely.polygons(patch[0][patch[1]]))


def _edits(points: Floats, cells: Ints, core: Ints, node: int, movable: bool) -> Iterator[_Patch]:
    border = {frozenset(edge) for edge in outer_facets(cells).tolist()}
    fixed = set().union(*border)
    star = cells[(cells == node).any(axis=1)]
    near = np.intersect1d(star, core)
    free = [n for n in near if n not in fixed]

    for moving in near if movable else free:
        beside = points[cells[(cells == moving).any(axis=1)]].reshape(-1, 2) - points[moving]
        reach = np.abs(beside).max()
        for step in (0.05, 0.15):
            for turn in np.arange(6) * np.pi / 3:
                moved = points.copy()
                moved[moving] += step * reach * np.array([np.cos(turn), np.sin(turn)])
                yield moved, cells
    for edited in _reconnections(points, cells, star, core, border, fixed):
        yield edited
        relaxed = edited[0].copy()
        for moving in free:
            around = edited[1][(edited[1] == moving).any(axis=1)]
            if len(around):
                relaxed[moving] = relaxed[around[around != moving]].mean(axis=0)
        yield relaxed, edited[1]


def _reconnections(
    points: Floats, cells: Ints, star: Ints, core: Ints, border: set[frozenset], fixed: set[int]
) -> Iterator[_Patch]:
    """Flip, split or collapse one edge of the triangles in `star`."""
    for a, b in np.unique(np.sort(faces(star, 2), axis=1), axis=0).tolist():
        if a not in core or b not in core:
            continue
        has_a, has_b = (cells == a).any(axis=1), (cells == b).any(axis=1)
        pair, rest = cells[has_a & has_b], cells[~(has_a & has_b)]
        tips = pair[(pair != a) & (pair != b)]
        if len(pair) == 2:
            flipped = np.where(pair == [[a], [b]], tips[::-1, None], pair)
            yield points, np.vstack([rest, flipped])
        middle = (points[a] + points[b]) / 2
        halves = [np.where(pair == end, len(points), pair) for end in (a, b)]
        yield np.vstack([points, middle]), np.vstack([rest, *halves])

        shared = np.intersect1d(cells[has_a], cells[has_b])
        on_border = frozenset((a, b)) in border
        if len(shared) == 2 + len(tips) and len(rest):
            for gone, stays in ((a, b), (b, a)):
                if on_border or gone not in fixed:
                    yield points, np.where(rest == gone, stays, rest)
