"""A raster's values, or its counts per cell, on the nodes of a mesh."""

import re

import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import KDTree

from femchemo._base.arrays import Bools, Floats
from femchemo._base.errors import InputError
from femchemo._formats.maps.features import require_map
from femchemo._formats.maps.rasters import Window, read_windows
from femchemo._formats.source import Source
from femchemo._mesh.locate import Locator
from femchemo._mesh.plain import PlainMesh
from femchemo._places.layers.overlay import SMALL_GAP
from femchemo._places.layers.pixels import ROUND_OFF, LineShares, TriangleShares, polygon_cover
from femchemo._places.layers.settings import LayerTable, Note
from femchemo._places.probes import ground, reach_of

_SLIVER = 1e-6  # of a cell: too little of the mesh to spread a count over
_LARGE_GAIN = 0.15  # of the total: more than a coast's cells add, unless they are very coarse
_AROUND = 5  # cells across the square in which a coast is told from a border
_NEARLY_EMPTY = 0.01  # of the density inside: sources draw a coast a little differently
_NAMED_AS_COUNTS = re.compile(r"pop|ppp|count(?!r|y|ie)", re.IGNORECASE)
Shares = TriangleShares | LineShares


def raster(mesh: PlainMesh, source: Source, keys: LayerTable, note: Note) -> Floats:
    require_map(mesh, source.label)
    corners = np.vstack([mesh.extent, mesh.points])
    extent = np.array([corners.min(axis=0), corners.max(axis=0)])
    kind = TriangleShares if mesh.dimension == 2 else LineShares
    placed = [
        (window, kind(mesh, window.to_cells, window.sums.shape))
        for window in read_windows(source, keys.band, mesh.crs, extent)
    ]
    known = _integrals(mesh, [(shares, w.known / w.pixels) for w, shares in placed])
    if not known.any():
        raise InputError(
            f"{source.label} has no value on the mesh. Check that it covers this place, and the "
            "crs of both."
        )
    # A world map may go on past its edge, and so show a place twice.
    copies = np.maximum(known / mesh.folded_mass, 1)
    known /= copies
    if keys.per_area:
        total = _counts(mesh, placed, copies, source.label, keys.edge or "coast", note)
        seen = _integrals(mesh, [(shares, np.ones_like(w.sums)) for w, shares in placed])
        if keys.fill is None and (share := 1 - seen.sum() / mesh.measure) > 1e-4:
            text = f"{share:.2%} of the mesh lies beyond {source.label} and takes the value 0."
            note(f"{text} Set fill for another.", share >= SMALL_GAP)
    else:
        if keys.per_area is None and _NAMED_AS_COUNTS.search(source.label):
            note(
                f"{source.label} is averaged as values. If it holds counts per cell, give "
                "per_area = true; if not, per_area = false.",
                True,
            )
        total = _integrals(mesh, [(shares, w.sums / w.pixels) for w, shares in placed]) / copies
        if keys.fill is None:
            return _means(mesh, total, known, source.label, note)[mesh.unknown]
    mass = mesh.folded_mass
    unknown = np.where(known < (1 - ROUND_OFF) * mass, mass - known, 0)
    return ((total + (keys.fill or 0) * unknown) / mass)[mesh.unknown]


def _integrals(mesh: PlainMesh, grids: list[tuple[Shares, Floats]]) -> Floats:
    """Over each unknown's share of the mesh."""
    means = sum(shares.integrate(values) / shares.measures for shares, values in grids)
    return np.bincount(mesh.unknown, mesh.mass * means).astype(np.float64)


def _means(mesh: PlainMesh, total: Floats, known: Floats, label: str, note: Note) -> Floats:
    mass, points = mesh.folded_mass, mesh.points[mesh.masters]
    gaps = known < _SLIVER * (known / mass).max() * mass
    means = total / np.where(gaps, 1, known)
    if gaps.any():
        means[gaps] = means[~gaps][KDTree(points[~gaps]).query(points[gaps])[1]]
        share = mass[gaps].sum() / mass.sum()
        text = f"{share:.2%} of the mesh has no value in {label} and takes the nearest one."
        note(f"{text} Set fill for another.", share >= SMALL_GAP)
    return means


def _counts(
    mesh: PlainMesh,
    placed: list[tuple[Window, Shares]],
    copies: Floats,
    label: str,
    edge: str,
    note: Note,
) -> Floats:
    """What each unknown gets of the counts in the domain."""
    nodal, gained, lost = np.zeros(len(mesh.points)), 0.0, 0.0
    for window, shares in placed:
        counts, on_mesh = window.sums, shares.cover()
        if (domain := ground(mesh)) is None:
            inside = on_mesh
        else:
            fine = shapely.segmentize(domain, mesh.spacing)
            inside = polygon_cover(fine, window.to_cells, counts.shape)
        if (least := counts[inside > 0].min(initial=0)) < 0:
            raise InputError(
                f"{label} has negative counts, such as {least:g}. If that stands for no value, "
                "name it with missing."
            )
        amounts = counts * np.where(_taken_whole(counts, inside > 0, edge), 1, inside)
        gained += amounts.sum() - np.vdot(counts, inside)
        spread = on_mesh > _SLIVER * on_mesh.max()
        nodal += shares.integrate(amounts * spread / np.where(spread, on_mesh, 1))
        # The others lie where the simplified coast has missed the land, or between streets.
        rows, columns = np.nonzero(~spread & (amounts > 0))
        if len(rows):
            centres = window.from_cells(np.c_[columns, rows] + 0.5)
            width = np.linalg.norm(np.diff(window.from_cells(np.eye(2)), axis=0))
            found = Locator(mesh).locate(centres, reach_of(mesh, inside=True) + 2 * width)
            nodal += amounts[rows, columns] @ found.matrix()
            lost += amounts[rows, columns][found.cell < 0].sum()
    folded = np.bincount(mesh.unknown, np.maximum(nodal, 0)) / copies
    total = folded.sum()
    text = f"{label} has {total:.8g} on the mesh"
    if gained > 1e-9 * total:
        text += (
            f", of which {gained:.6g} come from the outer part of cells on "
            f'{"its edge" if edge == "whole" else "a coast"} (edge = "share" leaves them out)'
        )
    if lost:
        text += f"; {lost:.6g} lie on islands too small to mesh, and are left out"
    note(f"{text}.", lost > 1e-3 * total or (edge == "coast" and gained > _LARGE_GAIN * total))
    return folded


def _taken_whole(counts: Floats, touched: Bools, edge: str) -> Bools:
    """On a coast the cells beyond are empty, so all of a cell's people live on the near side."""
    if edge != "coast":
        return touched & (edge == "whole")

    def nearby(values: np.ndarray) -> Floats:
        return ndimage.uniform_filter(values, _AROUND, np.float64, mode="constant") * _AROUND**2

    outer, inner = np.round(nearby(~touched * 1.0)), np.round(nearby(touched * 1.0))
    empty = nearby(counts * ~touched) * inner <= _NEARLY_EMPTY * nearby(counts * touched) * outer
    return touched & (outer > 0) & empty
