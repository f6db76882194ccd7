"""An origin-destination table, joined to the polygons of its districts."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import shapely
from scipy import sparse

from femchemo._base.arrays import Bools, Floats, Ints
from femchemo._base.errors import InputError
from femchemo._formats.maps.features import features_on
from femchemo._formats.maps.parts import POLYGONS
from femchemo._formats.source import Source
from femchemo._formats.tables.names import as_text, columns_like, listed, match_names, name_key
from femchemo._formats.tables.reading import ROW_NAMES, read_rows, read_table
from femchemo._formats.tables.selection import selected
from femchemo._formats.tables.table import DataTable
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

    def take(self, kept: np.ndarray) -> "_Trips":
        return _Trips(*(column[kept] for column in self))


def flows(mesh: PlainMesh, source: Source, polygons: Source, keys: LayerTable, note: Note) -> Flows:
    names, shapes, areas = _districts(mesh, polygons, str(keys.on))
    on_mesh = _on_mesh(mesh, names, shapes, areas, note)
    if not on_mesh.any():
        raise InputError(f"no polygon of {polygons.label} overlaps the mesh. Check its crs.")
    trips = _from_rows(source, keys, note) if keys.column else _from_matrix(source, keys, names)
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
    areas = np.bincount(owner[named], np.nan_to_num(features.areas[named]))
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


def _from_rows(source: Source, keys: LayerTable, note: Note) -> _Trips:
    """A row for each pair of districts."""
    origin, destination, column = str(keys.origin), str(keys.destination), str(keys.column)
    table = read_table(source, [origin, destination, column], only=True)
    trips = _Trips(table.rows, table.cells(origin), table.cells(destination), table.numbers(column))
    if (empty := np.isnan(trips.counts)).any():
        note(
            f"{empty.sum()} row(s) of {source.label} have no value in '{column}', and are left "
            f"out. The first is row {table.rows[empty][0] + 1} of its data.",
            True,
        )
    return trips.take(~empty)


def _from_matrix(source: Source, keys: LayerTable, names: np.ndarray) -> _Trips:
    """A row for each origin, and a column for each destination. An empty cell has no trips."""
    table, origin = _read_matrix(source, keys, names)
    selecting = set(map(table.find, source.select or ()))
    heads = np.array([name for name in table.whole if name not in {origin, *selecting}], object)
    if not (match_names(heads, names, "the districts") >= 0).any():
        raise InputError(
            f"no column of {source.label} is named after a district, as in a matrix. For a table "
            "with a row for each pair of districts, give origin, destination and column."
        )
    counts = np.nan_to_num([table.numbers(head) for head in heads]).T
    # Each row keeps an entry, so that its origin is checked.
    rows, columns = np.nonzero((counts != 0) | (np.arange(len(heads)) == 0))
    return _Trips(
        table.rows[rows], table.cells(origin)[rows], heads[columns], counts[rows, columns]
    )


def _read_matrix(source: Source, keys: LayerTable, names: np.ndarray) -> tuple[DataTable, str]:
    """The table, and its column of origins, which by default is the first."""
    known = set(map(name_key, names))

    def score(header: list[str]) -> int:
        districts = [name_key(name) in known for name in header]
        has_origin = columns_like(keys.origin, header) if keys.origin else districts[:1] == [False]
        return any(districts) + bool(has_origin)

    def pick(header: list[str]) -> list[str]:
        return [name or ROW_NAMES for name in header] if source.is_file else header

    table = selected(read_rows(source, score, pick))
    origin = table.find(keys.origin or next(iter(table.whole), ROW_NAMES))
    if name_key(origin) in known:
        raise InputError(f"{source.label} has no first column of origins. Add one.")
    return table, origin
