"""Where a solid is cut, and from which side it is seen, so that its highest value shows."""

from dataclasses import replace

import numpy as np

from femchemo._base.arrays import Bools, Floats, Ints
from femchemo._mesh.topology import linked_groups
from femchemo._pictures.subject.subject import Cut, Subject
from femchemo._pictures.subject.view import angles, basis_of

_INWARDS = 2e-3  # of the way into a cell, since a plane along a wall would cut nothing
_LITTLE_CUT = 0.02  # of the extent: a cut that removes less opens nothing
_LITTLE_DEPTH = 0.08  # of the diagonal: not worth leaving the usual view for


def with_cut(subject: Subject) -> Subject:
    """Settle `view`, `through` and `normal` from the first field's last frame, in every style.

    Each separate part of the solid is cut at its own peak. Of the three planes through that
    peak, the one whose section looks largest is a slice, and the plane of `clip`. The other two
    slices pass through the part's centre, unless they would then stand before the peak.
    A peak on the nearest wall shows without a cut, so `clip` then takes a plane that keeps it.
    """
    if not subject.is_solid or not (quantity := subject.quantities[0]).scale:
        return subject
    solid, values = subject.at(subject.last), subject.read(quantity.name, subject.last)
    values = np.where(np.isfinite(values), np.abs(values) if quantity.signed else values, -np.inf)
    parts = _parts(solid)
    highs, lows = _largest(solid.points, parts), -_largest(-solid.points, parts)
    centres = (highs + lows) / 2
    nodes = _peaks(solid.points, values, parts, centres)
    highest_first = np.argsort(-values[nodes], kind="stable")
    peaks = _inside(solid, nodes)
    subject = replace(subject, view=subject.view or _clearest_view(solid, peaks[highest_first[0]]))
    eye = basis_of(subject)[2]

    if subject.through:
        peaks = centres = np.tile(subject.slice_origin, (len(nodes), 1))
    axes = np.argmax(_section_areas(solid, parts, peaks) * np.abs(eye), axis=1)
    normals = np.tile(subject.normal, (len(nodes), 1)) if subject.normal else np.eye(3)[axes]
    crossings = np.where((normals != 0) | ((centres - peaks) * eye > 0), peaks, centres)
    nearer = np.where((peaks - centres) * eye > 0, peaks, centres)
    removed = np.abs(np.where(eye > 0, highs, lows) - nearer) / (highs - lows)
    on_wall = removed[np.arange(len(axes)), axes] < _LITTLE_CUT
    if on_wall.any() and not (subject.through or subject.normal):
        sections = _section_areas(solid, parts, nearer) * np.abs(eye)
        opening = np.eye(3)[np.argmax(removed * sections, axis=1)]
        crossings[on_wall] = np.where(normals + opening != 0, nearer, centres)[on_wall]
        normals[on_wall] = opening[on_wall]
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    normals[normals @ eye < 0] *= -1
    cuts = [Cut(*(tuple(rows[k]) for rows in (peaks, crossings, normals))) for k in highest_first]
    several = len(cuts) > 1 and not subject.through
    return replace(
        subject,
        through=subject.through or cuts[0].through,
        normal=cuts[0].normal,
        cuts=tuple(cuts) if several else (),
    )


def plane_distances(subject: Subject) -> list[Floats]:
    """For each plane of the style, the nodes' signed distances from it."""
    origins, normals = subject.slice_origin, np.array(subject.normal)
    if subject.cuts:
        peaks, crossings, own_normals = np.swapaxes(subject.cuts, 0, 1)
        parts = _parts(subject)
        cut_of_part = np.zeros(parts.max() + 1, dtype=int)
        cut_of_part[parts[subject.nodes_at(peaks)]] = np.arange(len(peaks))
        rows = cut_of_part[parts]
        origins, normals = crossings[rows] + 1e-9 * subject.size, own_normals[rows]
    offsets = subject.points - origins
    return [(offsets * normals).sum(axis=1)] if subject.style == "clip" else list(offsets.T)


def crossed(cells: Ints, above: Bools) -> Ints:
    """The tetrahedra with corners on both sides of a surface."""
    found = []
    for part in np.array_split(cells, 1 + len(cells) // 50_000):  # so as to stay in the cache
        sides = np.take(above, part).view(np.uint32).ravel()  # a byte for each of the four corners
        found.append(part[np.flatnonzero((sides != 0) & (sides != 0x01010101))])
    return np.vstack(found)


def _parts(solid: Subject) -> Ints:
    """The number of the connected part in which each node lies."""
    parts: Ints = np.arange(len(solid.points)) * (not solid.is_box)
    if not solid.is_box:
        # Samples of the cells join most nodes, and leave little to do for all of them.
        for cells in solid.cells[::29], solid.cells[::7], solid.cells:
            first, *others = (parts[corners] for corners in cells.T)
            pairs = [np.column_stack([first[first != end], end[first != end]]) for end in others]
            parts = linked_groups(np.vstack(pairs), parts.max() + 1)[parts]
    return parts


def _largest(columns: Floats, parts: Ints) -> Floats:
    """Of each column, in each part."""
    largest = np.full((columns.shape[1], parts.max() + 1), -np.inf)
    for row, column in zip(largest, columns.T, strict=True):
        np.maximum.at(row, parts, column)
    return largest.T


def _peaks(points: Floats, values: Floats, parts: Ints, centres: Floats) -> Ints:
    """The node of each part's highest value; among equals, the nearest to its centre."""
    highest = _largest(values[:, None], parts)[parts, 0]
    nodes = np.flatnonzero(np.isclose(values, highest, rtol=1e-9, atol=0))
    nodes = nodes[np.argsort(np.linalg.norm(points[nodes] - centres[parts[nodes]], axis=1))]
    return nodes[np.unique(parts[nodes], return_index=True)[1]]


def _inside(solid: Subject, nodes: Ints) -> Floats:
    """Points next to these nodes that lie strictly inside the solid."""
    chosen = np.isin(np.arange(len(solid.points)), nodes)
    cells = crossed(solid.cells, chosen)
    rows, corners = np.nonzero(chosen[cells])
    centroids = solid.points.copy()
    centroids[cells[rows, corners]] = solid.points[cells[rows]].mean(axis=1)
    return solid.points[nodes] + _INWARDS * (centroids[nodes] - solid.points[nodes])


def _clearest_view(solid: Subject, peak: Floats) -> tuple[float, float]:
    """The usual view or a mirror image of it: that with the least solid before the peak."""
    azimuth, elevation = angles(solid)
    views = [(turned, elevation) for turned in (azimuth, -180 - azimuth, -azimuth, 180 + azimuth)]
    offsets, depths = (solid.points - peak) / solid.size, []
    spacing = 0.5 * len(offsets) ** (-1 / 3)
    for view in views:
        across, up, depth = basis_of(replace(solid, view=view)) @ offsets.T
        depths.append(depth.max(initial=0, where=across**2 + up**2 < spacing**2))
    return views[np.argmax(np.array(depths) <= min(depths) + _LITTLE_DEPTH)]


def _section_areas(solid: Subject, parts: Ints, origins: Floats) -> Floats:
    """For each part and axis. A cell's mean section is its volume over its extent."""
    areas = np.zeros_like(origins)
    for axis in range(3):
        cells = crossed(solid.cells, solid.points[:, axis] > origins[parts, axis])
        corners = solid.points[cells]
        volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6
        sections = volumes / np.ptp(corners[..., axis], axis=1)
        areas[:, axis] = np.bincount(parts[cells[:, 0]], sections, len(origins))
    return areas
