import zipfile

import numpy as np
import pyproj
import pytest
import shapely
from pyogrio import raw
from shapely import Point, box

import femchemo as fc
from femchemo._base.bundled import MESHES
from femchemo._base.fronts import behind
from femchemo._formats.maps.features import features_on
from femchemo._formats.maps.parts import POLYGONS
from femchemo._formats.source import Source
from femchemo._places.outlines import netgen_mesher

pytestmark = pytest.mark.usefixtures("netgen")

TOWN = box(-87.7, 41.8, -87.6, 41.9)
AREA = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(TOWN.segmentize(0.01))[0]) / 1e6


def in_crs(shape, crs):
    to_crs = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    return shapely.transform(shape.segmentize(0.01), to_crs, interleaved=False)


def write(path, shape, crs, **options):
    raw.write(
        path, shapely.to_wkb([shape]), [], [], geometry_type=shape.geom_type, crs=crs, **options
    )
    return path


def assert_good(mesh):
    info = mesh.info()
    assert info["min_angle"] > 25
    assert info["min_mass_ratio"] > 0.1
    assert info["warnings"] == []


@pytest.mark.parametrize(
    "shape",
    [
        box(0, 0, 3, 3),
        box(0, 0, 3, 3) - box(1, 1, 2, 2),
        box(0, 0, 3, 3) - box(1.7, 1.3, 4, 4),
        box(0, 0, 2, 2) | box(3, 0, 4, 1),
        shapely.Polygon([(0, 0), (3, 0), (0, 3)]),
    ],
)
def test_plain_shapes_keep_their_corners_holes_and_islands(shape):
    mesh = fc.Mesh.from_outline(shape, 0.23, crs="none")
    meshed = shapely.union_all(shapely.polygons(mesh.points[mesh.cells]))
    assert meshed.symmetric_difference(shape).area < 1e-9
    assert mesh.crs is None
    assert_good(mesh)


@pytest.mark.parametrize("seed", range(8))
def test_ragged_archipelagos_mesh_well(seed):
    generator = np.random.default_rng(seed)
    corners = generator.uniform(0, 10, (60, 1, 2)) + generator.normal(0, 1, (60, 3, 2))
    shape = shapely.union_all(shapely.polygons(corners))
    mesh = fc.Mesh.from_outline(shape, 0.25, crs="none")
    # The shards are thin, and no water is filled to make up for what is lost of them.
    assert 0.84 < mesh.measure / shape.area < 1
    assert_good(mesh)


def test_every_format_and_crs_gives_the_same_town(tmp_path, geojson):
    (tmp_path / "in").mkdir()
    shapefile = write(tmp_path / "in" / "town.shp", in_crs(TOWN, 3435), "EPSG:3435")
    with zipfile.ZipFile(tmp_path / "town.ZIP", "w") as archive:
        archive.writestr("__MACOSX/data/._town.shp", "")
        for part in shapefile.parent.iterdir():
            archive.write(part, f"data/{part.name}")
    package = write(tmp_path / "town.gpkg", Point(0, 0), "EPSG:4326", layer="hall")
    write(package, in_crs(TOWN, 3857), "EPSG:3857", layer="limits")
    windows = tmp_path / "windows.json"
    windows.write_text(geojson("a.geojson", shapely.force_3d(TOWN, 5)).read_text(), "utf-16")
    sources = [(path, None) for path in (shapefile, tmp_path / "town.ZIP", package, windows)]
    sources += [(TOWN, 4326), (geojson("utm.geojson", in_crs(TOWN, 32616)), "EPSG:32616")]
    for source, crs in sources:
        mesh = fc.Mesh.from_outline(source, 1, crs=crs)
        assert mesh.measure == pytest.approx(AREA, rel=5e-4)
        lonlat = mesh.to_lonlat()
        assert [*lonlat.min(axis=0), *lonlat.max(axis=0)] == pytest.approx(TOWN.bounds, abs=1e-4)


def test_a_broken_feature_is_reported(geojson, caplog):
    path = geojson("town.geojson", box(0, 0, 1, 1), TOWN)
    path.write_text(path.read_text().replace("[1.0, 1.0]", "[1.0, null]"))
    assert fc.Mesh.from_outline(path, 1).measure == pytest.approx(AREA, rel=1e-3)
    assert "1 of the 2 features" in caplog.text


@pytest.mark.parametrize("crs", [4326, 32633, "none"])
def test_a_ring_that_crosses_itself_keeps_both_lobes(crs):
    corners = np.array([(15, 50), (15.1, 50.1), (15.1, 50), (15, 50.1)])
    frame = box(14.95, 49.95, 15.15, 50.15)
    if crs != 4326:
        to_utm = pyproj.Transformer.from_crs(4326, 32633, always_xy=True).transform
        corners, frame = np.transpose(to_utm(*corners.T)), in_crs(frame, 32633)
    bowtie, km = shapely.Polygon(corners), 1000 if crs == "none" else 1
    area = pytest.approx(39.8 * km**2, rel=0.02)
    assert fc.Mesh.from_outline(bowtie, 0.4 * km, crs=crs).measure == area
    whole = fc.Mesh.from_outline(frame, km, crs=crs)
    assert whole.measure - fc.Mesh.from_outline(frame, km, crs=crs, exclude=bowtie).measure == area
    as_district = features_on(behind(whole), Source(bowtie, crs=crs), POLYGONS)
    assert as_district.areas.sum() == area


def test_several_layers_need_a_choice(tmp_path):
    path = write(tmp_path / "a.gpkg", TOWN, "EPSG:4326", layer="town")
    write(path, box(0, 0, 1, 1), "EPSG:4326", layer="other")
    with pytest.raises(fc.InputError, match="several layers: town, other"):
        fc.Mesh.from_outline(path, 1)
    assert fc.Mesh.from_outline(path, 1, layer="Town").measure == pytest.approx(AREA, rel=1e-3)


def test_across_the_date_line():
    halves = [box(179.95, -17, 180, -16.9), box(-180, -17, -179.95, -16.9)]
    info = fc.Mesh.from_outline(halves, 1, crs=4326).info()
    assert (info["components"], info["measure"]) == (1, pytest.approx(117.9, rel=2e-3))


@pytest.mark.parametrize(
    ("shape", "crs", "message"),
    [
        (in_crs(TOWN, 3435), None, "not a longitude and a latitude.*Name the right one"),
        (in_crs(TOWN, 3435), "EPSG:27700", "far from its area of use"),
        (TOWN, "EPSG:3435", "looks like degrees"),
        (box(37.7, -122.5, 37.8, -122.4), None, "swapped"),
        (TOWN, "EPSG:99999", "not a known"),
        (TOWN.boundary, None, "no polygon"),
    ],
)
def test_wrong_crs_or_content(geojson, shape, crs, message):
    with pytest.raises(fc.InputError, match=message):
        fc.Mesh.from_outline(geojson("town.geojson", shape), 1, crs=crs)


def test_a_missing_or_contradicted_crs(tmp_path):
    path = write(tmp_path / "town.shp", in_crs(TOWN, 32616), "EPSG:32616")
    with pytest.raises(fc.InputError, match="states the CRS EPSG:32616"):
        fc.Mesh.from_outline(path, 1, crs="EPSG:32617")
    path.with_suffix(".prj").unlink()
    with pytest.raises(fc.InputError, match="states no coordinate system"):
        fc.Mesh.from_outline(path, 1)


@pytest.mark.parametrize(
    ("size", "message"),
    [(300, "kilometres"), (1e-6, "memory"), (-1, "positive"), ("x", "positive"), ("h", "known")],
)
def test_bad_sizes(size, message):
    with pytest.raises(fc.InputError, match=message):
        fc.Mesh.from_outline(TOWN, size, crs=4326)


def test_select_and_exclude(geojson, caplog):
    parts = [(box(i, 0, i + 1, 1), {"Name": name, "n": i}) for i, name in enumerate("abc")]
    path = geojson("parts.geojson", *parts)

    def area(**options):
        return fc.Mesh.from_outline(path, 0.2, crs="none", **options).measure

    assert area(select={"name": ["A", "c"]}) == pytest.approx(2)
    assert area(select={"n": "1"}) == pytest.approx(1)
    cuts = [box(0.3, 0.3, 0.7, 0.7), {"file": path, "select": {"n": 2}}]
    assert area(exclude=cuts) == pytest.approx(1.84)
    assert area(exclude=box(1, -1, 1.01, 2)) == pytest.approx(2.99)
    assert "filled in again" not in caplog.text
    assert area(exclude=box(1, 0.5, 1.05, 0.55)) == pytest.approx(3)
    assert "filled in again" in caplog.text
    with pytest.raises(fc.InputError, match="The choices are: a, b, c"):
        area(select={"name": "d"})
    with pytest.raises(fc.InputError, match="does not overlap"):
        area(exclude=box(8, 8, 9, 9))


def test_an_excluded_file_without_a_crs_shares_the_outlines(geojson):
    town = geojson("town.geojson", in_crs(TOWN, 3435))
    half = geojson("half.geojson", in_crs(box(-87.65, 41.7, -87.5, 42), 3435))
    mesh = fc.Mesh.from_outline(town, 1, crs="3435", exclude=half)
    assert mesh.measure == pytest.approx(AREA / 2, rel=1e-3)


def test_grading_towards_a_road():
    road = shapely.LineString([(0, 2), (4, 2)])
    mesh = fc.Mesh.from_outline(
        box(0, 0, 4, 4), "0.06 + 0.2 * road", crs="none", distances={"road": road}
    )
    assert mesh.measure == pytest.approx(16)
    assert mesh.layers["road"] == pytest.approx(np.abs(mesh.points[:, 1] - 2))
    wanted = 0.06 + 0.2 * mesh.layers["road"][mesh.cells].mean(axis=1)
    ratio = np.sqrt(behind(mesh).cell_measures / 0.433) / wanted
    assert np.quantile(ratio, [0.1, 0.9]) == pytest.approx(1, abs=0.35)
    assert mesh.info()["min_angle"] > 25


def test_default_size():
    assert len(fc.Mesh.from_outline(TOWN, crs=4326).points) == pytest.approx(10_000, rel=0.15)


def test_the_finished_chicago_stands_in_for_netgen(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    fresh = fc.Mesh.from_outline("chicago.geojson", 0.3)
    monkeypatch.setattr(netgen_mesher, "is_installed", lambda: False)
    (tmp_path / "copy.geojson").write_bytes((MESHES / "chicago.geojson").read_bytes())
    finished = fc.Mesh.from_outline("copy.geojson", 0.3)
    assert finished.crs == fresh.crs
    assert finished.measure == pytest.approx(fresh.measure, rel=1e-3)
    assert len(finished.points) == pytest.approx(len(fresh.points), rel=0.03)
    assert len(behind(finished).links) == len(behind(fresh).links) > 0
    assert finished.info()["components"] == 1
    assert_good(finished)
    assert fc.Scenario.load("chicago").mesh.measure == pytest.approx(598.1, rel=4e-3)
    with pytest.raises(fc.InputError, match="netgen-mesher"):
        fc.Mesh.from_outline("chicago.geojson", 0.5)


def test_mesh_command(command, geojson):
    path = geojson("town.geojson", (TOWN, {"name": "a=b"}), (box(0, 0, 1, 1), {"name": "c"}))
    arguments = ("mesh", path, "--size", "1", "--select", "name=a=b", "--out", "town.msh")
    assert command(*arguments)[0] == 0
    assert command(*arguments)[0] == 2
    assert command("mesh", "town.msh", "--refine", "1", "--out", "fine.vtu")[0] == 0
    coarse, fine = fc.Mesh.read("town.msh"), fc.Mesh.read("fine.vtu")
    assert len(fine.cells) == 4 * len(coarse.cells)
    assert fine.to_lonlat().mean(axis=0) == pytest.approx([-87.65, 41.85], abs=0.01)
    path.write_text(path.read_text()[:-60])
    status, text = command("mesh", path, "--out", "other.vtu")
    assert status == 2
    assert "truncated" in text
