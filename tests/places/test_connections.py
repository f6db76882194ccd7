"""What is connected follows from the map, whatever the size of the mesh."""

import numpy as np
import pytest
import shapely
from scipy import sparse
from scipy.sparse.linalg import eigsh
from shapely import LineString, Point, box

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._mesh.assembly import cell_weights, edge_weights

pytestmark = pytest.mark.usefixtures("netgen")

long = pytest.mark.long
FIELD = box(0, 0, 4, 4)


def meshed(shape, size, **options):
    return fc.Mesh.from_outline(shape, size, crs="none", **options)


def part_areas(mesh):
    return sorted(np.bincount(behind(mesh).component, mesh.mass), reverse=True)


def minus_laplacian(mesh, weights):
    w, scale = weights(behind(mesh)), sparse.diags_array(mesh.mass**-0.5)
    return (scale @ (sparse.diags_array(w.sum(axis=1)) - w) @ scale).tocsc()


def slowest_decay(mesh):
    return eigsh(minus_laplacian(mesh, edge_weights), 2, sigma=-1e-3)[0].max()


def assert_sound(mesh):
    info = mesh.info()
    assert info["min_angle"] > 25
    assert info["negative_weights"] == 0
    cells = shapely.polygons(mesh.points[mesh.cells])
    assert shapely.union_all(cells).area == pytest.approx(mesh.measure, rel=1e-9)


def two_squares(length, neck=None):
    neck = neck or box(1, 0.49, 1 + length, 0.51)
    return shapely.union_all([box(0, 0, 1, 1), neck, box(1 + length, 0, 2 + length, 1)])


@pytest.mark.parametrize(("length", "rate"), [(0.1, 0.2523), (0.02, 0.5076)])
@pytest.mark.parametrize(
    "size", [0.25, 0.06, "0.05 + 0.1 * x", *(pytest.param(h, marks=long) for h in (0.022, 0.012))]
)
def test_a_neck_conducts_as_the_resolved_strip(length, rate, size):
    mesh = meshed(two_squares(length), size)
    assert len(behind(mesh).links) == (size != 0.012)
    assert slowest_decay(mesh) == pytest.approx(rate, rel=0.06 if size == 0.012 else 0.03)


def test_a_tapering_neck_has_the_resistance_of_a_wedge():
    wedge = shapely.Polygon([(1, 0.49), (2, 0.46), (2, 0.54), (1, 0.51)])
    links = behind(meshed(two_squares(1, wedge), 0.2)).links
    assert links.length / links.width == pytest.approx([np.log(4) / 0.06], rel=0.02)
    assert np.sort(links.ends[0], axis=0) == pytest.approx(np.array([[1, 0.5], [2, 0.5]]), abs=0.01)


def test_a_dropped_part_does_not_cut_a_chain_of_necks():
    chain = box(1, 0.495, 2, 0.505) | box(1.4, 0.4, 1.6, 0.6)
    coarse, fine = (meshed(two_squares(1, chain), size) for size in (0.25, 0.05))
    assert [len(behind(mesh).links) for mesh in (coarse, fine)] == [1, 2]
    assert slowest_decay(coarse) == pytest.approx(slowest_decay(fine), rel=0.02)


def test_a_forked_neck_joins_three_parts():
    fork = box(1, 0.49, 2, 0.51) | box(1.49, 0.5, 1.51, 1.5) | box(1, 1.5, 2, 2.5)
    links = behind(meshed(two_squares(1, fork), 0.25)).links
    # A star of the resistances 25, 25 and 50 is a triangle of 62.5, 125 and 125.
    assert sorted(links.length / links.width) == pytest.approx([62.5, 125, 125], rel=0.03)


@pytest.mark.parametrize(("gap", "parts"), [(None, 2), (0, 3), (0.02, 1)])
def test_only_water_under_the_gap_is_closed(gap, parts):
    blocks = [box(0, 0, 1, 1), box(1.001, 0, 2, 1), box(2.01, 0, 3, 1)]
    mesh = meshed(blocks, 0.25, gap=gap)
    assert len(part_areas(mesh)) == parts
    assert ("joined across water" in mesh.notes[0]) == (gap != 0)


def test_excluded_water_separates_below_the_gap():
    mesh = meshed(FIELD, 0.5, exclude=box(1, -1, 1.01, 5), gap=0.1)
    assert part_areas(mesh) == pytest.approx([11.96, 4])


@pytest.mark.parametrize(
    ("barriers", "areas"),
    [
        (LineString([(1, -1), (1, 5)]), [12, 4]),
        (LineString([(1, 0.003), (1, 3.997)]), [12, 4]),  # short of the shore by less than the gap
        ([LineString([(1, 0), (1, 4)]), LineString([(1.003, 1), (4, 1)])], [9, 4, 3]),
        (Point(2, 2).buffer(1.5), [16 - 2.25 * np.pi, 2.25 * np.pi]),
    ],
)
@pytest.mark.parametrize("size", [0.25, "0.1 + 0.06 * x"])
def test_barriers_cut(barriers, areas, size):
    mesh = meshed(FIELD, size, barriers=barriers)
    assert part_areas(mesh) == pytest.approx(areas, rel=0.04)
    assert_sound(mesh)


def test_a_barrier_that_ends_inside_is_walked_around():
    wall = LineString([(2, 0), (2, 3)])
    coarse, fine = (slowest_decay(meshed(FIELD, size, barriers=wall)) for size in (0.25, 0.125))
    assert coarse == pytest.approx(fine, rel=0.05)
    assert fine < 0.5 * (np.pi / 4) ** 2  # half the rate of the open square


def test_dropped_parts_are_named_and_many_warn(caplog):
    mesh = meshed([FIELD, box(5, 0, 5.2, 0.1)], 0.5)
    assert "area 0.02 at x = 5.1, y = 0.05" in mesh.notes[1]
    assert not caplog.text
    meshed([FIELD, box(5, 0, 5.2, 1)], 0.5)
    assert "Dropped 1 part(s)" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"gap": gap}, "mesh.gap") for gap in (-1, np.nan, np.inf, "wide", True)),
        ({"barriers": Point(1, 1)}, "only points"),
        ({"barriers": LineString([(9, 9), (9, 10)])}, "meets the outline"),
    ],
)
def test_bad_gaps_and_barriers(options, message):
    with pytest.raises(fc.InputError, match=message):
        meshed(FIELD, 1, **options)


def random_land(random):
    """Discs joined by causeways, with winding rivers; and winding barriers."""

    def winding():
        headings = random.uniform(0, 7) + np.cumsum(random.normal(0, 0.25, 30))
        path = np.cumsum(0.4 * np.column_stack([np.cos(headings), np.sin(headings)]), axis=0)
        return path - path[15]

    centres = random.uniform(0, 10, (10, 2))
    discs = shapely.buffer(shapely.points(centres), random.uniform(0.2, 2.5, 10))
    causeways = shapely.linestrings(random.permutation(centres).reshape(5, 2, 2))
    land = shapely.union_all(
        [*discs, *shapely.buffer(causeways, 10 ** random.uniform(-2, -0.7, 5))]
    )
    river, barrier = (LineString(winding() + centre) for centre in centres[:2])
    return land - river.buffer(10 ** random.uniform(-2.5, -1)), barrier


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(n, marks=long) for n in range(6, 24))])
def test_the_mesh_has_the_parts_of_the_map(seed):
    random = np.random.default_rng(seed)
    land, barrier = random_land(random)
    mesh = meshed(land, size := random.uniform(0.25, 0.6), gap=0, barriers=barrier)
    assert_sound(mesh)
    parts = shapely.get_parts(land - barrier.buffer(1e-6))
    wide = np.flatnonzero(~shapely.is_empty(shapely.buffer(parts, -1.5 * size)))
    node, part = shapely.STRtree(parts).query(shapely.points(mesh.points), "within")
    pairs = np.unique([behind(mesh).component[node], part], axis=1)
    assert len(set(pairs[0])) == len(set(pairs[1])) == pairs.shape[1]
    assert set(wide) <= set(pairs[1])


@pytest.mark.parametrize(
    ("name", "areas"),
    [
        pytest.param("new_york_boroughs.zip", [431, 151, 109, 55], marks=pytest.mark.slow),
        pytest.param("chicago_city_limits.zip", [598.1], marks=long),
        pytest.param("san_francisco.geojson", [119.8], marks=long),
        pytest.param("chicago_neighborhoods.zip", [598.1], marks=pytest.mark.slow),
        pytest.param("paris.geojson", [105.4], marks=pytest.mark.slow),
    ],
)
def test_sample_cities_have_the_same_large_parts_at_each_size(samples, name, areas):
    for cells_across, tolerance in ((25, 0.09), (50, 0.03), (100, 0.01)):
        mesh = fc.Mesh.from_outline(samples / "cities" / name, sum(areas) ** 0.5 / cells_across)
        large = [area for area in part_areas(mesh) if area > 0.05 * sum(areas)]
        assert large == pytest.approx(areas, rel=tolerance)
        assert mesh.info()["min_mass_ratio"] > 0.1
        assert_sound(mesh)
        with_links, without = (
            eigsh(minus_laplacian(mesh, weights), 1, tol=1e-3)[0][0]
            for weights in (edge_weights, cell_weights)
        )
        assert with_links < 1.25 * without


@pytest.mark.parametrize(
    "size",
    [
        *(pytest.param(size, marks=long) for size in (1, 0.5)),
        *(pytest.param(size, marks=pytest.mark.slow) for size in (0.7, 0.35, 0.25, 0.15, 0.1)),
    ],
)
def test_an_outbreak_in_brooklyn_does_not_reach_manhattan(samples, size):
    mesh = fc.Mesh.from_outline(samples / "cities" / "new_york_boroughs.zip", size)
    assert part_areas(mesh)[:4] == pytest.approx([431, 151, 109, 55], rel=0.09 * size)
    midtown, brooklyn = (
        np.linalg.norm(mesh.points - mesh.from_lonlat(place), axis=1).argmin()
        for place in ([-73.99, 40.745], [-73.95, 40.68])
    )
    component = behind(mesh).component
    manhattan = component == component[midtown]
    assert mesh.mass[manhattan].sum() == pytest.approx(55, rel=0.03)
    model = fc.Model({"I": fc.Field(diffusion=1, reaction="I * (1 - I)")})
    seed = 1.0 * (np.arange(len(mesh.points)) == brooklyn)
    infected = fc.solve(model, mesh, {"I": seed}, end=12)["I"]
    assert infected[component == component[brooklyn]].mean() > 0.2
    assert not infected[manhattan].any()
