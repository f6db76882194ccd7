"""A column of polygons, of streets, or of a table that is joined to polygons."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import InputError
from femchemo._formats.maps.features import Features, features_on
from femchemo._formats.maps.parts import LINES, POLYGONS, polygon_parts
from femchemo._formats.source import Source
from femchemo._formats.tables.names import listed, match_names
from femchemo._formats.tables.reading import read_table
from femchemo._formats.tables.selection import selected
from femchemo._mesh.locate import Locator
from femchemo._mesh.plain import PlainMesh
from femchemo._places.layers.overlay import SMALL_GAP, along_lines, areas_inside, overlaps
from femchemo._places.layers.settings import LayerTable, Note, shared_names
from femchemo._places.probes import ground

_ALONG_BORDER = (np.arange(32) + 0.5) / 32


def attribute(
    mesh: PlainMesh, source: Source, districts: Source | None, keys: LayerTable, note: Note
) -> Floats:
    if districts is not None:
        features, values, owner = _joined(mesh, source, districts, keys, note)
        matrix = overlaps(mesh, features.shapes)
    else:
        features, matrix = _own_shapes(mesh, source, keys)
        values, owner = _own_values(features, keys), np.arange(len(features.shapes))
    known = np.isfinite(values)
    on_mesh = matrix.sum(axis=1) > 0
    if not on_mesh.any():
        raise InputError(f"no polygon of {features.label} overlaps the mesh. Check its crs.")
    if not (known & on_mesh).any():
        raise InputError(
            f"no polygon of {features.label} on the mesh has a value in '{keys.column}'. Name "
            "another column."
        )
    if (empty := on_mesh & ~known).any():
        names = (
            f": {listed(features.table.cells(shared_names(keys.on)[1])[empty])}"
            if districts
            else ""
        )
        note(f"{empty.sum()} polygon(s) have no value in '{keys.column}'{names}.", True)
    known &= ~shapely.is_empty(features.shapes)
    features, values, matrix = features.take(known), values[known], matrix[np.flatnonzero(known)]
    if not keys.per_area:
        return _spread(mesh, features, values, matrix, keys, note)
    if (values < 0).any():
        note(
            f"'{keys.column}' has negative counts, such as {values.min():g}. If that stands for "
            "no value, name it with missing.",
            True,
        )
    # The polygons of one district share its count.
    areas = np.bincount(owner[known], features.areas)[owner[known]]
    return _spread(mesh, features, values / areas, matrix, keys, note)


def _own_shapes(
    mesh: PlainMesh, source: Source, keys: LayerTable
) -> tuple[Features, sparse.csr_array]:
    """The features, and how much of each node's share each one covers."""
    columns = [keys.column] if keys.column else []
    if mesh.dimension == LINES and not keys.per_area:
        # Which line a street is can only be told among all of them.
        every = replace(source, select=None)
        features = features_on(mesh, every, None, [*columns, *(source.select or ())])
        if shapely.get_dimensions(features.shapes[~shapely.is_empty(features.shapes)]).max() == 1:
            features = replace(features, table=replace(features.table, source=source))
            rows = selected(features.table).rows
            return features.take(rows), along_lines(mesh, features.shapes)[rows]
    features = features_on(mesh, source, POLYGONS, columns)
    return features, overlaps(mesh, features.shapes)


def _own_values(features: Features, keys: LayerTable) -> Floats:
    if keys.column is not None:
        return features.table.numbers(keys.column)
    if keys.select:
        return np.ones(len(features.shapes))
    raise InputError(f"name a column of {features.label}: {', '.join(features.columns)}.")


def _joined(
    mesh: PlainMesh, source: Source, districts: Source, keys: LayerTable, note: Note
) -> tuple[Features, Floats, Ints]:
    """The polygons, the value of each, and the number of its district."""
    ours, theirs = shared_names(keys.on)
    table = read_table(source, [ours, str(keys.column)], only=True)
    features = features_on(mesh, districts, POLYGONS, [theirs])
    names, known = table.cells(ours), features.table.cells(theirs)
    partner = match_names(names, known, districts.label)
    matched = partner >= 0
    if not matched.any():
        raise InputError(
            f"no '{ours}' of {source.label} is a '{theirs}' of {districts.label}. The one has "
            f"{listed(names)}, the other {listed(known)}. Name the shared column with on."
        )
    if (repeated := matched & (np.bincount(partner + 1)[partner + 1] > 1)).any():
        raise InputError(
            f"{source.label} has several rows for {listed(names[repeated])}. Keep one for each "
            "district with select, such as one year."
        )
    if not matched.all():
        note(
            f"{(~matched).sum()} of the {len(table)} rows of {source.label} have no polygon in "
            f"{districts.label}, and are left out: {listed(names[~matched])}.",
            True,
        )
    by_district = np.full(len(known) + 1, np.nan)  # the last is for polygons without a name
    by_district[partner[matched]] = table.take(matched).numbers(str(keys.column))
    owner = match_names(known, known, districts.label)
    return features, by_district[owner], owner


def _ground_by_node(
    mesh: PlainMesh, polygons: np.ndarray, matrix: sparse.csr_array, note: Note
) -> sparse.csr_array:
    """Each polygon's area in the domain, shared out as its overlaps with the mesh are.

    That of a polygon without any, such as an islet or a block without streets, goes to the cells
    nearest to its border.
    """
    meshed = matrix.sum(axis=1)
    areas = areas_inside(mesh, polygons, meshed)
    shares = sparse.diags_array(1 / np.where(meshed > 0, meshed, 1)) @ matrix
    if (lone := (meshed == 0) & (areas > 0)).any():
        inside = shapely.intersection(polygons[lone], ground(mesh))
        borders = shapely.boundary([shapely.multipolygons(polygon_parts(one)) for one in inside])
        places = shapely.line_interpolate_point(borders[:, None], _ALONG_BORDER, normalized=True)
        nearest = Locator(mesh).locate(shapely.get_coordinates(places), np.inf).matrix().tocoo()
        owners = np.flatnonzero(lone).repeat(len(_ALONG_BORDER))[nearest.row]
        entries = nearest.data / len(_ALONG_BORDER), (owners, nearest.col)
        shares += sparse.csr_array(entries, shape=shares.shape)
        note(
            f"the mesh misses {lone.sum()} polygon(s), whose counts go to the nearest cells.", False
        )
    return sparse.diags_array(areas) @ shares


def _spread(
    mesh: PlainMesh,
    features: Features,
    values: Floats,
    matrix: sparse.csr_array,
    keys: LayerTable,
    note: Note,
) -> Floats:
    mass = mesh.folded_mass
    covered = np.bincount(mesh.unknown, matrix.sum(axis=0)).astype(np.float64)
    if keys.per_area:
        matrix = _ground_by_node(mesh, features.shapes, matrix, note)
        if mesh.dimension == LINES:  # a street that gets any count needs no fill
            covered = mass * (np.bincount(mesh.unknown, matrix.sum(axis=0)) > 0)
    total = np.bincount(mesh.unknown, values @ matrix)
    uncovered = np.where(covered < (1 - 1e-9) * mass, mass - covered, 0)
    share = uncovered.sum() / mass.sum()
    fill: Any = keys.fill or 0.0
    if keys.fill is None and not features.table.source.select and share > 0:
        slivers = share < SMALL_GAP and not keys.per_area
        if slivers:
            fill, gaps = np.zeros(len(mass)), np.flatnonzero(uncovered)
            places = shapely.points(mesh.points[mesh.masters[gaps]])
            fill[gaps] = values[shapely.STRtree(features.shapes).nearest(places)]
        if share > 1e-4:
            note(
                f"{share:.2%} of the mesh lies in no polygon of {features.label} and takes "
                f"{'the nearest value' if slivers else 'the value 0'}. Set fill for another.",
                share >= SMALL_GAP,
            )
    # Where polygons overlap, amounts add up and levels are averaged.
    area = mass if keys.per_area else covered + uncovered
    return ((total + fill * uncovered) / area)[mesh.unknown]
