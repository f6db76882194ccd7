import numpy as np
import pytest
from shapely import Polygon, box
from support import with_trips

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._mesh.flows import Flows
from femchemo._places.layers.flows import district_shares

LONG = {"origin": "from", "destination": "to", "column": "n"}


@pytest.fixture
def read(tmp_path, geojson):
    """Ost has two polygons, Rand only grazes the mesh, and Fern is off it."""
    shapes = {"Süd": [(0, 1)], "Ost": [(1, 2), (2, 3)], "Rand": [(2.999, 5)], "Fern": [(5, 6)]}
    features = [(box(a, 0, b, 1), {"name": name}) for name in shapes for a, b in shapes[name]]
    districts = geojson("districts.geojson", *features)

    def read(text, **keys):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        mesh = fc.Mesh.box([[0, 0], [3, 1]], [6, 2])
        mesh.add_layer(
            "f", tmp_path / "t.csv", kind="flows", districts=districts, on="name", **keys
        )
        return behind(mesh).flows["f"]

    return read


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("from,to,n\nSüd,Süd,7\nSüd,Ost,3\nOst,Ost,5\n", LONG),
        ("Title\nN;From;To\n5;OST;ost\n1;sud;Ost\n7;sud;sud\n2;Süd;Ost\n", LONG),
        ("home,Süd,Ost\nSüd,7,3\nOst,0,5\n", {}),
        (",Ost,Süd\nSüd,3,7\nOst,5,\n", {}),
        ("Süd,Ost,home\n7,3,Süd\n0,5,Ost\n", {"origin": "Home"}),
        ("Süd,home,Ost,remark\n7,Süd,3,checked\n0,Ost,5,\n", {}),
        ("home,year,Süd,Ost\nSüd,1,7,3\nOst,1,0,5\nOst,2,9,9\n", {"select": {"year": 1}}),
    ],
)
def test_long_tables_and_matrices_give_the_same_trips(read, caplog, text, keys):
    flows = read(text, **keys)
    assert flows.trips.toarray().tolist() == [[7, 3], [0, 5]]
    assert "WARNING" not in caplog.text
    restored = Flows.from_arrays(flows.as_arrays())
    assert (restored.districts, (restored.trips != flows.trips).nnz) == (flows.districts, 0)


@pytest.mark.parametrize("corner", ["", "zone"])
def test_counts_are_not_taken_for_the_codes_of_districts(tmp_path, geojson, corner):
    districts = geojson("d.geojson", *[(box(k, 0, k + 1, 1), {"id": k + 1}) for k in range(2)])
    (tmp_path / "t.csv").write_text(f"{corner},1,2\n1,2,1\n2,1,1\n")
    mesh = fc.Mesh.box([[0, 0], [2, 1]], 2)
    mesh.add_layer("f", tmp_path / "t.csv", kind="flows", districts=districts, on="id")
    assert behind(mesh).flows["f"].trips.toarray().tolist() == [[2, 1], [1, 1]]


def test_trips_that_leave_or_enter_the_mesh_are_counted_and_left_out(read, caplog):
    rows = "Süd,Ost,3\nSüd,Fern,10\nOst,Rand,20\nOst,Abroad,1000\nFern,Ost,4\nOst,Süd,\n"
    assert read("from,to,n\n" + rows, **LONG).trips.toarray().tolist() == [[0, 3], [0, 0]]
    assert "1,030 of the 1,037 trips of t.csv leave the mesh" in caplog.text
    assert "'Fern', 'Rand', 'Abroad'. The first is in row 2" in caplog.text
    assert "4 of the 1,037 trips of t.csv come from outside" in caplog.text
    assert "1 flow(s) of t.csv have no value" in caplog.text


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("from,to,n\nSüd,Ost,3\nWest,Ost,1\n", LONG, "'West' in row 2 of the data of t.csv"),
        ("home,Süd,Ost\nSüd,7,3\nWest,0,0\n", {}, "'West' in row 2 of the data of t.csv"),
        ("from,to,n\nSüd,Ost,3\nOst,Ost,-1\n", LONG, "t.csv has the negative flow -1 in row 2"),
        ("home,Süd,Ost\nSüd,7,3\nOst,-2,5\n", {}, "t.csv has the negative flow -2 in row 2"),
        ("from,to,n\nSüd,Fern,3\n", LONG, "no trips within the mesh"),
        ("from,to,n\nSüd,Ost,3\n", {}, "give origin, destination and column"),
        ("from,to,n\nSüd,Ost,3\n", {"origin": "from", "column": "n"}, "destination is missing"),
        ("home,Süd,Ost\nSüd,7,3\nSüd,0,5\n", {}, "one row for each origin"),
        ("Süd,Ost\n7,3\n0,5\n", {}, "is no matrix"),
    ],
)
def test_a_faulty_table_is_refused(read, text, keys, message):
    with pytest.raises(fc.InputError, match=message):
        read(text, **keys)


def test_a_district_does_not_reach_the_other_bank():
    """The true river bends east of the straight one that the mesh has."""
    west = Polygon([(0, 0), (1, 0), (1.05, 0.5), (1, 1), (0, 1)])
    east = box(1, 0, 2, 1) - west.buffer(0.002)
    banks = [fc.Mesh.box([[a, 0], [b, 1]], 4) for a, b in ((0, 1), (1.002, 2))]
    points = np.vstack([bank.points for bank in banks])
    mesh = fc.Mesh(points, np.vstack([banks[0].cells, banks[1].cells + 25]))
    behind(mesh).outline = (west | east).wkb
    with_trips(mesh, [west, east], np.eye(2))
    shares = district_shares(behind(mesh), behind(mesh).flows["trips"].districts)
    assert shares.toarray() == pytest.approx(np.repeat(np.eye(2), 25, axis=1) * mesh.mass)


@pytest.mark.long
def test_new_york(samples):
    boroughs = samples / "cities/new_york_boroughs.zip"
    for size in (1, 0.5):
        mesh = fc.Mesh.from_outline(boroughs, size)
        keys = {"kind": "attribute", "column": "population", "per_area": True}
        mesh.add_layer("people", samples / "counts/nyc_covid_districts.geojson", **keys)
        assert mesh.integrate(mesh.layers["people"]) == pytest.approx(8.327e6, rel=1e-4)
    keys = {"origin": "origin", "destination": "destination", "column": "flow", "on": "BoroName"}
    table = samples / "flows/new_york_commuters.csv"
    mesh.add_layer("trips", table, kind="flows", districts=boroughs, **keys)
    assert behind(mesh).flows["trips"].trips.sum() == 3_543_053
