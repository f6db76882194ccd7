"""Links from maps: reading them, finding their banks, and keeping them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import shapely
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from shapely import LineString, MultiLineString, Point
from support import results

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._formats.meshes.extensions import extension_arrays
from femchemo._pictures.subject.colours import LINK

BRIDGE = LineString([(0, 0.5), (2, 0.5)])


def box():
    return fc.Mesh.box([[0, 0], [2, 1]], [8, 4])


@pytest.fixture
def town(cli):
    """The bundled example on a coarse mesh, in a folder of its own."""
    cli("example", "river-town")
    path = Path("river-town/river-town.toml")
    text = path.read_text(encoding="utf-8").replace("size = 0.08", "size = 0.6")
    path.write_text(text.replace("end = 30", "end = 2"), encoding="utf-8")
    return path


def test_widths_lengths_and_pieces_are_read(geojson):
    pieces = MultiLineString([[(0, 0), (0.3, 0.4)], [(1.3, 0.4), (0.3, 0.4)]])
    mesh = box()
    mesh.add_links(geojson("a.geojson", (BRIDGE, {"W": 0.1}), (pieces, {"W": "0,02"})), "w")
    mesh.add_links(BRIDGE, 0.03)
    links = behind(mesh.refined()).links
    np.testing.assert_allclose([links.length, links.width], [[2, 1.5, 2], [0.1, 0.02, 0.03]])
    assert mesh.info()["links"] == 3


@pytest.mark.parametrize(
    ("shape", "width", "complaint"),
    [
        (BRIDGE, 0, "has the width 0"),
        (BRIDGE, -1, "has the width -1"),
        (BRIDGE, 30, "has the width 30"),
        (BRIDGE, None, "has no width"),
        (LineString([(0, 0.5), (2.5, 0.5)]), 0.1, "x = 2.5, y = 0.5 lies 0.5 units off"),
        (LineString([(0, 0), (1, 0), (1, 1), (0, 0)]), 0.1, "ends where it begins"),
        (LineString([(1, 1), (1, 1)]), 0.1, "ends where it begins"),
        (Point(1, 1), 0.1, "is not a line"),
    ],
)
def test_a_bad_link_is_named_by_file_and_row(geojson, shape, width, complaint):
    rows = [(BRIDGE, {"w": 0.1, "open": n}) for n in (0, 1)] + [(shape, {"w": width, "open": 1})]
    mesh = box()
    with pytest.raises(fc.InputError, match=f"row 3 of bad.geojson.*{complaint}"):
        mesh.add_links(geojson("bad.geojson", *rows), "w", select={"open": 1})
    assert mesh.info()["links"] == 0


def test_links_need_a_flat_mesh_of_triangles():
    streets = fc.Mesh([[0, 0.5], [1, 0], [2, 0.5]], [[0, 1], [1, 2]])
    for mesh in streets, fc.Mesh.box([[0], [2]], 4), fc.Mesh.box([[0, 0, 0], [2, 1, 1]], 2):
        with pytest.raises(fc.InputError, match="flat mesh of triangles"):
            mesh.add_links(BRIDGE, 0.1)


def test_an_end_finds_its_own_bank_where_the_mesh_has_the_other_one():
    lower, upper = (fc.Mesh.box([[0, y], [2, y + 1]], [8, 4]) for y in (-1, 0.01))
    cells = np.vstack([lower.cells, upper.cells + len(lower.points)])
    mesh = fc.Mesh(np.vstack([lower.points, upper.points]), cells)
    # The true river has a bend, which the mesh cuts off. The whole bridge lies on the upper cells.
    river = LineString([(0, 0), (0.9, 0), (1, 0.08), (1.1, 0), (2, 0)]).buffer(0.005)
    behind(mesh).outline = shapely.box(0, -1, 2, 1.01).difference(river).wkb
    mesh.add_links(LineString([(1, 0.06), (1, 0.1)]), 0.01)
    assert mesh.info()["components"] == 1


@pytest.mark.parametrize("size", [0.5, 0.2])
def test_each_bridge_over_a_winding_barrier_joins_both_banks(size):
    x = np.linspace(-0.1, 4.1, 200)
    river = LineString(np.column_stack([x, 1 + 0.2 * np.sin(5 * x)]))
    mesh = fc.Mesh.from_outline(shapely.box(0, 0, 4, 2), size, crs="none", barriers=river)
    places = shapely.get_coordinates(river)[10:-10:5]
    mesh.add_links([LineString([(x, y - 0.02), (x, y + 0.02)]) for x, y in places], 0.01)
    banks = behind(mesh).island[behind(mesh).link_edges.pairs]
    assert (banks == banks[0]).all()
    assert banks[0, 0] != banks[0, 1]


def test_a_link_to_an_islet_that_the_mesh_drops_is_refused():
    land = [shapely.box(0, 0, 2, 2), shapely.box(2.3, 1, 2.35, 1.05)]
    mesh = fc.Mesh.from_outline(land, 0.4, crs="none")
    with pytest.raises(fc.InputError, match=r"row 1 .* too small for the mesh"):
        mesh.add_links(LineString([(2, 1), (2.32, 1.02)]), 0.01)


@pytest.mark.parametrize("suffix", [".npz", ".vtu", ".msh"])
def test_mesh_files_keep_links_and_flows(town, suffix):
    mesh = fc.Scenario.load(town).mesh
    mesh.write(f"town{suffix}")
    before, after = (extension_arrays(behind(m)) for m in (mesh, fc.Mesh.read(f"town{suffix}")))
    assert {key.partition(".")[0] for key in before} == {"links", "flows"}
    np.testing.assert_equal(after, before)


def test_only_a_mesh_with_links_takes_the_new_format(tmp_path, caplog):
    mesh = box()
    for version in 1, 2:
        mesh.write(tmp_path / "mesh.npz", overwrite=True)
        with np.load(tmp_path / "mesh.npz") as stored:
            assert json.loads(str(stored["header"]))["format"] == version
        mesh.add_links(BRIDGE, 0.1)
    mesh.write(tmp_path / "mesh.ply")
    assert "the links" in caplog.text


def test_the_command_takes_links_barriers_and_boundaries(geojson, command):
    land = geojson("land.geojson", shapely.box(0, 0, 2, 1))
    wall = geojson("wall.geojson", LineString([(1, -1), (1, 2)]))
    start = "mesh", land, "--crs", "none", "--size", 0.25, "--gap", 0, "--barriers", wall
    bridge = geojson("bridge.geojson", BRIDGE)
    assert "--link-width" in command(*start, "--links", bridge)[1]
    status, printed = command(
        *start, "--links", bridge, "--link-width", 0.1, "--boundary", "north=y >= 0.999"
    )
    assert (status, "1 link(s)" in printed) == (0, True)
    mesh = behind(fc.Mesh.read("land.vtu"))
    assert (mesh.island.max(), mesh.component.max(), list(mesh.boundaries)) == (1, 0, ["north"])


@pytest.mark.parametrize(
    ("dimension", "name"), [(1, "west"), (2, "left"), (2, "west"), (3, "west")]
)
def test_a_refined_box_keeps_its_named_boundaries(dimension, name):
    mesh = fc.Mesh.box([[0] * dimension, [1] * dimension], 2)
    mesh.add_boundary(name, "x < 0.5")
    fine = mesh.refined()
    fine.add_boundary("anew", "x < 0.5")
    kept, anew = ({frozenset(facet) for facet in fine.boundaries[key]} for key in (name, "anew"))
    assert kept == anew


@pytest.mark.long
@pytest.mark.parametrize("changes", [{}, {"mesh.adapt.tolerance": 0.1}], ids=["fixed", "adapting"])
def test_a_run_resumes_without_its_files(town, changes):
    changes |= {"time.scheme": "spimex", "output.every": 1}
    whole = fc.run_scenario(town, set=changes, out="whole")
    half = fc.run_scenario(town, set=changes | {"time.end": 1}, out="half")
    with pytest.raises(fc.InputError, match=r"mesh\.links\.width"):
        fc.run_scenario(town, set=changes | {"mesh.links.width": 0.1}, out="half", resume=True)
    shutil.copytree("half", "copy")
    fc.run_scenario(town, set=changes, out="copy", resume=True)
    shutil.rmtree(town.parent)
    half = fc.run_scenario("half", set={"time.end": 2}, out="half", resume=True)
    assert results(half.path) == results(Path("copy"))
    assert half.summary["format"] == 3
    assert half.series["I_integral"][-1] == pytest.approx(whole.series["I_integral"][-1], rel=0.01)
    assert half.field("present(I, trips)").min() > 0
    assert all(
        "trips" not in fc.Mesh.read(f).info()["layers"] for f in Path("half/frames").glob("*.npz")
    )


@pytest.mark.long
def test_a_refinement_study_takes_links_and_flows(town):
    assert len(fc.refine(town, along="space", levels=2, progress=False).rows) == 2


def test_another_link_from_python_is_another_problem(tmp_path):
    def solve(width, **options):
        mesh = box()
        mesh.add_links(BRIDGE, width)
        model = fc.Model({"u": fc.Field(diffusion=1)})
        return fc.solve(model, mesh, {"u": "x"}, end=0.01, step=0.01, out=tmp_path, **options)

    solve(0.1)
    solve(0.1, resume=True)
    with pytest.raises(fc.InputError, match="have changed"):
        solve(0.2, resume=True)


def test_links_are_drawn(tmp_path):
    mesh = box()
    mesh.add_links(BRIDGE, 0.1)
    mesh.plot(tmp_path / "map.png", backend="matplotlib")
    orange = np.abs(imread(tmp_path / "map.png")[..., :3] - to_rgb(LINK)).max(axis=2) < 0.02
    assert orange.any(axis=0).mean() > 0.5
