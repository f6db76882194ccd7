import itertools

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh
from shapely import LineString
from support import one_field, simulate

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._mesh.assembly import edge_weights

ACROSS, UP = LineString([(-1, 0), (1, 0)]), LineString([(0, -1), (0, 1)])


def network(lines, size=0.1, **options):
    return fc.Mesh.from_streets(list(lines), size, crs="none", **options)


def parts(mesh):
    return mesh.info()["components"]


def zigzag_star():
    """Three arms of length 1, whose teeth are far finer than any cell."""
    steps = np.arange(401)
    arm = (0.6 * steps + 0.8j * (steps % 2)) / 400
    arms = [arm * np.exp(2j * np.pi * k / 3) for k in range(3)]
    return [LineString(np.column_stack([arm.real, arm.imag])) for arm in arms]


def grid(count, block, origin=(0, 0)):
    """Long lines that share a vertex at each crossing, and are not split there."""
    ticks = block * np.arange(count)
    rows = [np.column_stack([ticks, np.full(count, tick)]) for tick in ticks]
    return [LineString(np.add(line, origin)) for row in rows for line in (row, row[:, ::-1])]


def test_a_star_has_the_decay_rates_of_its_true_length():
    mesh = network(zigzag_star(), 0.02, snap=0)
    assert mesh.measure == pytest.approx(3)
    weights = edge_weights(behind(mesh)).toarray()
    rates = eigh(np.diag(weights.sum(axis=1)) - weights, np.diag(mesh.mass))[0]
    exact = (np.pi * np.array([0, 0.5, 0.5, 1, 1.5, 1.5, 2, 2.5, 2.5])) ** 2
    assert rates[:9] == pytest.approx(exact, rel=3e-3, abs=1e-9)


def test_heat_on_a_star_converges_in_second_order():
    def wave(x, y):
        return 1 + np.cos(np.pi * np.hypot(x, y) / 0.6)

    errors, coarse = [], network(zigzag_star(), 0.1, snap=0)
    for mesh in (coarse, coarse.refined()):
        run = simulate(one_field(diffusion=1), mesh, {"u": wave}, 0.1, step=5e-4)
        exact = 1 + (wave(*mesh.points.T) - 1) * np.exp(-0.1 * np.pi**2)
        errors.append(np.abs(run.frame()["u"] - exact).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_lines_that_only_cross_are_joined_on_request(caplog):
    assert parts(network([ACROSS, UP])) == 2
    assert "2 parts" in caplog.text
    assert "join_crossings" in caplog.text
    caplog.clear()
    assert parts(network([ACROSS, UP], join_crossings=True)) == 1
    assert parts(network([LineString([(-1, 0), (0, 0), (1, 0)]), UP.segmentize(0.5)])) == 1
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize("gap", [0, 1e-4, -1e-4])
def test_an_end_joins_the_line_that_it_nearly_touches(gap):
    mesh = network([ACROSS, LineString([(0.33, 1), (0.33, gap)])])
    assert (parts(mesh), np.bincount(mesh.cells.ravel()).max()) == (1, 3)
    assert mesh.measure == pytest.approx(3, abs=3e-4)


def test_snap_closes_wider_gaps_once():
    lines = [ACROSS.segmentize(0.001), LineString([(0.33, 1), (0.33, 0.05)]).segmentize(0.001)]
    assert parts(network(lines)) == 2
    mesh = network(lines, snap=0.06)
    assert (parts(mesh), mesh.measure) == (1, pytest.approx(3))


def test_a_line_closes_on_itself():
    mesh = network([LineString([(-1, 0), (1, 0), (1, 1), (0, 1), (0, 1e-4)])])
    assert len(mesh.cells) == len(mesh.points)


def test_what_is_drawn_twice_counts_once():
    mesh = network([ACROSS, ACROSS.reverse()])
    assert mesh.measure == pytest.approx(2)
    assert "2 drawn twice" in mesh.notes[0]


def test_close_junctions_merge_and_keep_the_length():
    main = LineString([(-1, 0), (0, 0), (0.002, 0), (1, 0)])
    crumb = LineString([(0.5, 0.5), (0.55, 0.5)])
    sides = LineString([(0, 0), (0, 1)]), LineString([(0.002, 0), (0.002, -1)])
    mesh = network([main, *sides, crumb])
    assert mesh.measure == pytest.approx(4)
    assert np.bincount(mesh.cells.ravel()).max() == 4
    assert mesh.info()["min_edge"] > 0.099
    assert "1 part(s) shorter than the size dropped, 0.05 in all" in mesh.notes[0]


def test_a_size_beyond_the_blocks_keeps_every_junction():
    mesh = network(grid(6, 0.1), 1)
    assert (len(mesh.points), mesh.measure) == (32, pytest.approx(6))


@given(st.integers(0, 10**6), st.sampled_from([0.03, 0.3, 1]), st.booleans())
def test_any_tangle_keeps_its_length_in_distinct_cells(seed, size, crossings):
    generator = np.random.default_rng(seed)
    corners = generator.random((12, 2))
    corners[6:] = corners[:6] + 0.01 * generator.normal(size=(6, 2))
    walk = generator.integers(0, 12, 30)
    pairs = {tuple(sorted(pair)) for pair in itertools.pairwise(walk) if pair[0] != pair[1]}
    lines = [LineString(corners[list(pair)]) for pair in sorted(pairs)]
    mesh = network(lines, size, snap=0, join_crossings=crossings)
    assert mesh.measure == pytest.approx(shapely.length(lines).sum(), rel=1e-3)
    assert parts(mesh) == 1
    assert len(np.unique(np.sort(mesh.cells), axis=0)) == len(mesh.cells)


@pytest.mark.parametrize("suffix", [".vtu", ".msh", ".npz"])
def test_files_keep_lengths_and_bridges(tmp_path, suffix):
    mesh = network([*zigzag_star(), *shapely.transform([ACROSS, UP], lambda p: p + 5)], snap=0)
    mesh.write(tmp_path / f"roads{suffix}")
    copy = fc.Mesh.read(tmp_path / f"roads{suffix}")
    assert parts(copy) == 3
    assert np.array_equal(copy.mass, mesh.mass)


def test_a_scenario_cuts_streets_and_exports_them(command, geojson, tmp_path):
    import pyogrio
    import pyproj

    streets = grid(5, 0.002, (4, 50))
    geojson("roads.geojson", *streets)
    west = shapely.box(3.999, 49.999, 4.005, 50.009)
    geojson("town.geojson", west)
    (tmp_path / "town.toml").write_text(
        '[mesh]\nstreets = "roads.geojson"\noutline = "town.geojson"\nsize = 0.05\n'
        '[model]\nname = "crime"\n[initial]\nrho = 1\nA = 1\n[time]\nend = 0.01\n'
    )
    status, printed = command("run", "town.toml", "--out", "run", "--no-picture")
    assert status == 0, printed
    inside = shapely.intersection(shapely.MultiLineString(streets), west)
    length = pyproj.Geod(ellps="WGS84").geometry_length(inside) / 1000
    run = fc.open_run("run")
    assert run.mesh.measure == pytest.approx(length, rel=1e-5)
    run.export("streets.gpkg")
    assert pyogrio.read_info("streets.gpkg")["geometry_type"] == "LineString"
    assert pyogrio.raw.read("streets.gpkg", columns=["length"])[3][0].sum() == pytest.approx(length)
    assert run.by_district("town.geojson")["length"] == pytest.approx([length], rel=1e-4)


def test_openstreetmap_gives_its_roads(command, tmp_path):
    places = [(4, 50), (4, 50.01), (4, 50.02), (4.01, 50.01)]
    nodes = [f'<node id="{n}" lon="{x}" lat="{y}"/>' for n, (x, y) in enumerate(places, 1)]
    ways = [
        f'<way id="{n}"><nd ref="{n}"/><nd ref="{n + 1}"/><tag k="{key}" v="{value}"/></way>'
        for n, key, value in [
            (1, "highway", "primary"),
            (2, "highway", "path"),
            (3, "waterway", "river"),
        ]
    ]
    (tmp_path / "town.osm").write_text(f'<osm version="0.6">{"".join(nodes + ways)}</osm>')
    assert "length 2.2246 km" in command("mesh", "town.osm")[1]
    chosen = fc.Mesh.from_streets("town.osm", select={"highway": "primary"})
    assert chosen.measure == pytest.approx(1.1123, abs=1e-4)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (shapely.box(0, 0, 1, 1), {}, "only polygons.*mesh.outline"),
        (shapely.Point(0, 0), {}, "only points"),
        (ACROSS, {"size": 50}, "nothing is left.*kilometres"),
        (ACROSS, {"size": 1e-13}, "memory"),
        (ACROSS, {"size": "0.1 * x"}, "mesh.size.*one positive length"),
        (ACROSS, {"snap": 5}, "mesh.snap.*kilometres"),
        (ACROSS, {"outline": shapely.box(5, 5, 6, 6)}, "No line"),
        (LineString([(0, 0), (0, 0)]), {}, "no length"),
    ],
)
def test_bad_input_names_its_remedy(source, options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.Mesh.from_streets(source, crs="none", **options)


def test_las_palmas_keeps_its_length(samples):
    mesh = fc.Mesh.from_streets(samples / "streets/las_palmas_streets.geojson", 0.05)
    assert mesh.measure == pytest.approx(1019.47, rel=2e-3)
    plain = behind(mesh)
    assert np.bincount(plain.component, mesh.mass).max() == pytest.approx(1012.72, rel=2e-3)
    assert mesh.info()["min_edge"] > 0.005
    assert not mesh.info()["warnings"]
