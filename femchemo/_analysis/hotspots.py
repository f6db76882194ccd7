"""Hotspots: the prominent peaks of a nodal field, measured at half height."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from femchemo._base.arrays import Bools, Floats, Ints
from femchemo._base.errors import InputError
from femchemo._base.sections import Section, as_html
from femchemo._formats.maps.units import length_unit, lonlat_columns
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.radial import DIMENSIONS

PROMINENCE = 0.15
# Relative to the field's largest value, so that ripples in an empty background do not count.
_MIN_PROMINENCE = 1e-3
# A peak that covers this fraction of its island is background, unless it stands above the mean.
_BACKGROUND_FRACTION = 0.1
_UNIT_DIAMETER_BALL = {1: 1.0, 2: math.pi / 4, 3: math.pi / 6}


@dataclass(frozen=True, repr=False, eq=False)
class Hotspots:
    """The hotspots of one frame, the highest first.

    `positions` and `peaks` are those of each one's highest node. `strengths` are the heights
    above the level at which it meets another hotspot, or above the minimum if it is alone on
    its island. `diameters` are those of balls as large as the part above half that height.
    `at_boundary` says whether that part touches the boundary, which attracts hotspots.
    `districts` has the name of each one's district, if the run has `output.districts`.
    """

    positions: Floats
    peaks: Floats
    strengths: Floats
    diameters: Floats
    at_boundary: Bools
    crs: str | None = None
    districts: list[str] | None = None

    @property
    def count(self) -> int:
        return len(self.peaks)

    @property
    def diameter(self) -> float | None:
        """The mean diameter; None if there are no hotspots."""
        return float(self.diameters.mean()) if self.count else None

    @property
    def strength(self) -> float | None:
        """The mean strength; None if there are no hotspots."""
        return float(self.strengths.mean()) if self.count else None

    def __len__(self) -> int:
        return self.count

    def __repr__(self) -> str:
        size = f" of mean diameter {self.diameter:.4g} {length_unit(self.crs)}" if self else ""
        return f"<Hotspots: {self.count}{size.rstrip()}>"

    def _repr_html_(self) -> str:
        return as_html([hotspot_section(self)])


def hotspot_figures(found: Hotspots) -> dict[str, float | None]:
    return {"count": found.count, "diameter": found.diameter, "strength": found.strength}


def find_hotspots(mesh: PlainMesh, nodal: Floats, prominence: float = PROMINENCE) -> Hotspots:
    """Find the peaks whose topographic prominence exceeds `prominence` times their value.

    The prominence of a peak is the least descent on any path to a higher one. Each hotspot is
    measured on its superlevel set at half height (see docs/hotspots.md).
    """
    if not (isinstance(prominence, Real) and 0 < prominence < 1):
        raise InputError(f"prominence = {prominence!r}: give a fraction between 0 and 1.")
    values = np.asarray(nodal, dtype=np.float64)[mesh.masters]
    low, high = values.min(), values.max()
    if not np.isfinite(high - low):
        raise InputError("The field is not finite everywhere. Choose another time or formula.")
    if low >= (1 - prominence) * high >= 0:
        return Hotspots(mesh.points[:0], *np.empty((3, 0)), np.empty(0, dtype=bool), mesh.crs)

    from femchemo._analysis.peaks import find_basins, merge_basins

    graph = mesh.adjacency
    indptr, neighbours = (a.astype(np.int32, copy=False) for a in (graph.indptr, graph.indices))
    basin, maxima, pairs, saddles = find_basins(values, indptr, neighbours)
    peaks = values[maxima]
    cutoffs = peaks - np.maximum(prominence * np.abs(peaks), _MIN_PROMINENCE * max(high, -low))
    order = np.argsort(-saddles)
    owner, merge_levels, bases, prominent = merge_basins(peaks, cutoffs, pairs, saddles, order)
    # A peak that is alone on its island has no saddle, so it must stand out from the median.
    if (alone := prominent & np.isnan(bases)).any():
        lowest, median = _island_levels(mesh, values, mesh.island[maxima[alone]])
        bases[alone], prominent[alone] = lowest, median < cutoffs[alone]

    found = np.flatnonzero(prominent)
    found = found[np.argsort(-peaks[found], kind="stable")]
    half_heights = np.where(prominent, (peaks + bases) / 2, np.inf)[owner]
    inside = values > np.where(merge_levels > half_heights, half_heights, np.inf)[basin]
    label = np.where(inside, owner[basin], -1).astype(np.int32)[mesh.unknown]
    sizes = _superlevel_measures(mesh, values[mesh.unknown], label, half_heights)
    islands = mesh.island[maxima[found]]
    area = np.bincount(mesh.island, mesh.folded_mass)[islands]
    mean = np.bincount(mesh.island, mesh.folded_mass * values)[islands] / area
    narrow = sizes[found] < _BACKGROUND_FRACTION * area
    found = found[alone[found] | narrow | (mean < cutoffs[found])]
    dimension = DIMENSIONS[mesh.symmetry] if mesh.symmetry else mesh.dimension
    return Hotspots(
        positions=mesh.points[mesh.masters[maxima[found]]],
        peaks=peaks[found],
        strengths=(peaks - bases)[found],
        diameters=(sizes[found] / _UNIT_DIAMETER_BALL[dimension]) ** (1 / dimension),
        at_boundary=np.isin(found, label[mesh.outer_facets]),
        crs=mesh.crs,
    )


def hotspot_columns(found: Hotspots) -> dict[str, np.ndarray]:
    """The table of the hotspots; on a map, with their longitude and latitude."""
    columns: dict[str, np.ndarray] = dict(zip("xyz", found.positions.T, strict=False))
    columns |= lonlat_columns(found.positions, found.crs)
    columns |= {"diameter": found.diameters, "strength": found.strengths, "peak": found.peaks}
    columns |= {"number": np.arange(1, found.count + 1), "at_boundary": found.at_boundary * 1}
    if found.districts is not None:
        columns["district"] = np.array(found.districts, dtype=object)
    return columns


def hotspot_section(found: Hotspots) -> Section:
    """The table for readers, with units."""
    columns, unit = hotspot_columns(found), length_unit(found.crs)
    texts = {"number": [*map(str, columns["number"])]}
    if found.districts is not None:
        texts["district"] = found.districts
    texts["at the boundary"] = ["yes" if touches else "no" for touches in found.at_boundary]
    place = ("longitude", "latitude") if "longitude" in columns else "xyz"
    for name in filter(columns.__contains__, ("peak", "strength", "diameter", *place)):
        heading = f"{name} ({unit})" if unit and name in ("diameter", *"xyz") else name
        form = ".5f" if name.endswith("itude") else ".4g"
        texts[heading] = [format(value, form) for value in columns[name]]
    note = ""
    if count := found.at_boundary.sum():
        note = (
            f"{count} of the {found.count} touch the boundary. Closed walls attract hotspots, so "
            "these may owe their place and their height to the outline."
        )
    return Section("", [list(texts), *zip(*texts.values(), strict=True)], note)


def _island_levels(mesh: PlainMesh, values: Floats, islands: Ints) -> tuple[Floats, Floats]:
    """The minimum and the mass-weighted median of the field on each of the `islands`."""
    order = np.lexsort((values, mesh.island))
    ends = np.searchsorted(mesh.island[order], [islands, islands + 1])
    running = np.concatenate([[0], np.cumsum(mesh.folded_mass[order])])
    middle = np.searchsorted(running, running[ends].mean(axis=0)) - 1
    return values[order[ends[0]]], values[order[middle]]


def _superlevel_measures(mesh: PlainMesh, nodal: Floats, label: Ints, levels: Floats) -> Floats:
    """For each label, the measure of the set where the P1 field exceeds that label's level."""
    of_cell = label[mesh.cells[:, 0]]
    for corner in mesh.cells.T[1:]:
        np.maximum(of_cell, label[corner], out=of_cell)
    touched = np.flatnonzero(of_cell >= 0)
    excess = nodal[mesh.cells[touched]] - levels[of_cell[touched], None]
    fractions = np.ones(len(touched))
    cut = (excess <= 0).any(axis=1)
    fractions[cut] = _positive_fraction(np.sort(excess[cut], axis=1))
    sizes = np.bincount(of_cell[touched], fractions * mesh.cell_measures[touched], len(levels))
    return sizes.astype(np.float64)


def _positive_fraction(corners: Floats) -> Floats:
    """The fraction of a simplex where a linear function is positive, from sorted vertex values."""
    low, high = corners[:, 0], corners[:, -1]
    if corners.shape[1] == 1:
        return (low > 0).astype(np.float64)
    # The zero on the edge from the lowest corner to the highest splits the simplex in two.
    weight = np.divide(high, high - low, out=(low > 0) * 1.0, where=(low <= 0) & (high > 0))
    upper, lower = _positive_fraction(corners[:, 1:]), _positive_fraction(corners[:, :-1])
    return lower + weight * (upper - lower)
