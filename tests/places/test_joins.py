import shutil

import pytest
from shapely import Point, box

import femchemo as fc


@pytest.fixture
def districts(geojson):
    names = [("Köln-Süd", "01"), ("O’Hare", "02"), ("O’Hare", "02"), ("Nord", "10")]
    shapes = [(box(n, 0, n + 1, 1), {"name": a, "code": b}) for n, (a, b) in enumerate(names)]
    return geojson("districts.geojson", *shapes)


def people(tmp_path, districts, text, **keys):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    mesh = fc.Mesh.box([[0, 0], [4, 1]], [8, 2])
    keys = {"kind": "attribute", "column": "pop", "per_area": True, "on": "name"} | keys
    mesh.add_layer("f", tmp_path / "t.csv", districts=districts, **keys)
    return mesh.layers["f"][[(mesh.points == (x, 0.5)).all(axis=1).argmax() for x in (0.5, 2, 3.5)]]


@pytest.mark.parametrize(
    ("text", "on"),
    [
        ("name,pop\nNORD,5\nkoln sud,10\no'hare,40\n", "name"),
        ("Bezirk;Pop\n10;5\n1;10\n2;40\nTotal;55\n", ["bezirk", "code"]),
    ],
)
def test_the_polygons_of_a_district_share_its_count(tmp_path, districts, caplog, text, on):
    assert people(tmp_path, districts, text, on=on) == pytest.approx([10, 20, 5])
    assert "WARNING" not in caplog.text


def test_those_without_a_partner_are_named(tmp_path, districts, caplog):
    found = people(
        tmp_path, districts, "name,pop\nArea,All people\nNorth,5\nKöln-Süd,10\nO'Hare,40\n"
    )
    assert found == pytest.approx([10, 20, 0])
    assert "left out: 'Area', 'North'" in caplog.text
    assert "no value in 'pop': 'Nord'" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,pop\nNord,5\nnord,6\n", "several rows for 'Nord', 'nord'"),
        ("name,pop\nLeeds,5\n", "The one has 'Leeds', the other 'Köln-Süd'"),
        ("town,pop\nNord,5\n", "t.csv has no column 'name'"),
    ],
)
def test_bad_joins(tmp_path, districts, text, message):
    with pytest.raises(fc.InputError, match=message):
        people(tmp_path, districts, text)


def test_a_run_knows_its_districts_by_content(command, districts, tmp_path, geojson):
    (tmp_path / "t.csv").write_text("code,pop\n1,10\n2,40\n10,5\n")
    (tmp_path / "s.toml").write_text(
        "mesh.box = [[0, 0], [4, 1]]\nmesh.cells = 4\ntime.end = 1\ninitial.u = 'people'\n"
        "model.name = 'custom'\nmodel.fields.u.diffusion = 1\n"
        "[layers.people]\nkind = 'attribute'\nfile = 't.csv'\n"
        "column = 'pop'\nper_area = true\ndistricts = 'districts.geojson'\non = 'code'\n"
    )
    assert command("run", "s.toml", "--no-picture", "--out", "a")[0] == 0
    (tmp_path / "new").mkdir()
    shutil.move(geojson("d.json", (box(0, 0, 4, 1), {"code": 2})), "new/districts.geojson")
    other = fc.Scenario.load("a", {"layers.people.districts": "new/districts.geojson"})
    assert fc.Run("a").series["u_integral"][0] == pytest.approx(55)
    assert other.mesh.integrate(other.mesh.layers["people"]) == pytest.approx(40)


@pytest.mark.parametrize("size", [0.5, 0.13])
def test_a_count_is_kept_at_every_mesh_size(geojson, size):
    """One polygon lies partly outside the outline, and one is an islet too small to mesh."""
    disc, islet = Point(0, 0).buffer(1, 40), Point(1.6, 0).buffer(0.02, 1)
    shapes = [(box(-1, -1, 0, 1), {"n": 100}), (box(0, -1, 1, 1) & disc, {"n": 30})]
    mesh = fc.Mesh.from_outline([disc, islet], size, crs="none")
    file = geojson("counts.geojson", *shapes, (islet, {"n": 7}))
    mesh.add_layer("f", file, kind="attribute", column="n", per_area=True)
    assert mesh.integrate(mesh.layers["f"]) == pytest.approx(100 * disc.area / 4 + 37, rel=1e-9)
