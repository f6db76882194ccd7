"""An origin-destination table, joined to the polygons of its districts."""

from collections.abc import Iterable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import shapely
from scipy import sparse

from femchemo._base.arrays import Bools, Floats, Ints
from femchemo._base.errors import InputError
from femchemo._formats.maps.features import features_on
from femchemo._formats.maps.parts import POLYGONS
from femchemo._formats.source import Source
from femchemo._formats.tables.names import as_text, listed, match_names, name_key
from femchemo._formats.tables.numbers import to_numbers
from femchemo._formats.tables.reading import ROW_NAMES, read_rows, read_table
from femchemo._formats.tables.selection import selected
from femchemo._mesh.flows import Flows
from femchemo._mesh.plain import PlainMesh
from femchemo._places.layers.overlay import SMALL_GAP, areas_inside, overlaps
from femchemo._places.layers.settings import LayerTable, Note

# A run binds its formulas to a mesh several times, and a fit does so in each trial.
_shares: WeakKeyDictionary[PlainMesh, dict[bytes, sparse.csr_array]] = WeakKeyDictionary()


class _Trips(NamedTuple):
    """The flows of a table, each with the number of its row and the names of its two ends."""

    rows: Ints
    origins: np.ndarray
    destinations: np.ndarray
    counts: Floats


def flows(mesh: PlainMesh, source: Source, polygons: Source, keys: LayerTable, note: Note) -> Flows:
    names, shapes, areas = _districts(mesh, polygons, str(keys.on))
    on_mesh = _on_mesh(mesh, names, shapes, areas, note)
    if not on_mesh.any():
        raise InputError(f"no polygon of {polygons.label} overlaps the mesh. Check its crs.")
    trips = _read_trips(source, keys, names, note)
    for first in np.flatnonzero(trips.counts < 0):
        raise InputError(
            f"{source.label} has the negative flow {trips.counts[first]:g} in row "
            f"{trips.rows[first] + 1} of its data. Correct it or, if it stands for no value, name "
            "it with missing."
        )
    origin = match_names(trips.origins, names, polygons.label)
    for first in np.flatnonzero(origin < 0):
        raise InputError(
            f"the origin '{as_text(trips.origins[first]):.60}' in row {trips.rows[first] + 1} of "
            f"the data of {source.label} is no '{keys.on}' of {polygons.label}, which has "
            f"{listed(names)}. Correct the name, give it a polygon, or leave it out with select."
        )
    destination = match_names(trips.destinations, names, polygons.label)
    inside = on_mesh[origin] & on_mesh[destination] & (destination >= 0)
    if not trips.counts[inside].any():
        raise InputError(
            f"{source.label} has no trips within the mesh. It has the destinations "
            f"{listed(trips.destinations)}, and the mesh has {listed(names[on_mesh])}."
        )
    for side, left_out, ends in (
        ("come from outside", ~on_mesh[origin], trips.origins),
        ("leave", on_mesh[origin] & ~inside, trips.destinations),
    ):
        if count := trips.counts[left_out].sum():
            left_out &= trips.counts > 0
            note(
                f"{count:,.10g} of the {trips.counts.sum():,.10g} trips of {source.label} {side} "
                f"the mesh, and are left out: {listed(ends[left_out])}. The first is in row "
                f"{trips.rows[left_out].min() + 1} of its data.",
                True,
            )
    entries = trips.counts[inside], (origin[inside], destination[inside])
    table = sparse.csr_array(entries, shape=(len(names),) * 2)[on_mesh][:, on_mesh]
    if not table.diagonal().any():
        note(f"{source.label} has no trips within a district, so nobody stays at home.", False)
    return Flows(table, _as_wkb(shapes[on_mesh]))


def district_shares(mesh: PlainMesh, districts: bytes) -> sparse.csr_array:
    """For each district and unknown, the part of its lumped mass that lies in the district.

    Districts that overlap at a node divide its mass between them. Do not change the matrix.
    """
    known = _shares.setdefault(mesh, {})
    if districts not in known:
        nodal = overlaps(mesh, shapely.get_parts(shapely.from_wkb(districts))).tocoo()
        entries = nodal.data, (nodal.row, mesh.unknown[nodal.col])
        shares = sparse.csr_array(entries, shape=(nodal.shape[0], len(mesh.masters)))
        excess = np.maximum(shares.sum(axis=0) / mesh.folded_mass, 1)
        known[districts] = sparse.csr_array(shares @ sparse.diags_array(1 / excess))
    return known[districts]


def _as_wkb(shapes: np.ndarray) -> bytes:
    return shapely.to_wkb(shapely.geometrycollections(shapes))


def _districts(mesh: PlainMesh, source: Source, on: str) -> tuple[np.ndarray, np.ndarray, Floats]:
    """The names, shapes and whole areas. Polygons that share a name are one district."""
    features = features_on(mesh, source, POLYGONS, [on])
    names = features.table.cells(on)
    owner, shapes = match_names(names, names, source.label), features.shapes.copy()
    named = np.flatnonzero(owner >= 0)
    if not len(named):
        raise InputError(f"{features.table.describe(on)} is empty. Name another with on.")
    firsts, sizes = np.unique(owner[named], return_counts=True)
    for first in firsts[sizes > 1]:
        shapes[first] = shapely.union_all(shapes[owner == first])
    areas = np.bincount(owner[named], np.nan_to_num(features.areas[named])).astype(np.float64)
    return names[firsts], shapes[firsts], areas[firsts]


def _on_mesh(
    mesh: PlainMesh, names: np.ndarray, shapes: np.ndarray, areas: Floats, note: Note
) -> Bools:
    """A neighbour that only grazes the mesh is off it, or its trips would all end on a sliver."""
    shares = district_shares(mesh, _as_wkb(shapes))
    meshed = shares.sum(axis=1)
    inside = areas_inside(mesh, shapes, meshed)
    on_mesh = (meshed > 0) & (inside > SMALL_GAP * np.minimum(areas, inside.sum()))
    if (cut := on_mesh & (inside < areas / 2)).any():
        note(f"most of {listed(names[cut])} is off the mesh. All trips count for the rest.", False)
    if (uncovered := 1 - meshed[on_mesh].sum() / mesh.measure) > SMALL_GAP and on_mesh.any():
        note(f"{uncovered:.1%} of the mesh lies in no district. Nobody commutes there.", True)
    return on_mesh


def _read_trips(source: Source, keys: LayerTable, names: np.ndarray, note: Note) -> _Trips:
    if keys.origin and keys.destination and keys.column:
        table = read_table(source, [keys.origin, keys.destination, keys.column], only=True)
        ends = table.cells(keys.origin), table.cells(keys.destination)
        trips = _Trips(table.rows, *ends, table.numbers(keys.column))
    else:
        trips = _from_matrix(source, keys, set(map(name_key, names)))
    if not len(trips.rows):
        raise InputError(f"{source.label} has no rows below its header. Check the file.")
    if (empty := np.isnan(trips.counts)).any():
        note(
            f"{empty.sum()} flow(s) of {source.label} have no value, and count as 0. The first is "
            f"in row {trips.rows[empty][0] + 1} of its data.",
            bool(keys.column),  # in a matrix, that is usual
        )
    return trips._replace(counts=np.nan_to_num(trips.counts))


def _from_matrix(source: Source, keys: LayerTable, districts: set[Any]) -> _Trips:
    """A row for each origin, and a column for each destination. `districts` are the names' keys.

    Of the other columns, the one that names the most districts has the origins. Those with
    numbers are destinations off the mesh.
    """

    def named(cells: Iterable[Any]) -> int:
        return len(districts.intersection(map(name_key, cells)))

    def score(header: list[str]) -> int:
        # Counts may look like the codes of districts, but a header has a cell that is no number.
        return named(header) and named(header) + bool(np.isnan(to_numbers(header)).any())

    def pick(header: list[str]) -> list[str]:
        return [name or ROW_NAMES for name in header] if source.is_file else header

    table = selected(read_rows(source, score, pick))
    others = [name for name in table.whole if not named([name])]
    origin = keys.origin or max(others, key=lambda name: named(table.cells(name)), default="")
    origins = table.cells(origin) if origin else np.empty(0)
    if len(others) == len(table.whole) or not 0 < len(origins) == len(set(origins)):
        raise InputError(
            f"{source.label} is no matrix, with one row for each origin and a column for each "
            "destination. Keep such rows with select or, if there is a row for each pair of "
            "districts, give origin, destination and column."
        )
    skipped = set(map(table.find, [origin, *(source.select or ())]))
    skipped |= {name for name in others if np.isnan(to_numbers(table.cells(name))).all()}
    heads = np.array([name for name in table.whole if name not in skipped], object)
    counts = np.transpose([table.numbers(head) for head in heads])
    # Each row keeps an entry, so that its origin is checked.
    rows, columns = np.nonzero((counts != 0) | (np.arange(len(heads)) == 0))
    return _Trips(table.rows[rows], origins[rows], heads[columns], counts[rows, columns])
