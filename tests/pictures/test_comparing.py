"""Comparisons of runs whose fields are known exactly: u is its initial formula plus rate * t."""

import html
from datetime import date

import numpy as np
import pytest
import shapely
from PIL import Image

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._cli.app import main
from femchemo._mesh.plain import PlainMesh
from femchemo._pictures.charts.series import overlaid_curves
from femchemo._pictures.options import Options
from femchemo._pictures.subject.comparing.difference import common_mesh
from femchemo._pictures.subject.comparing.settings import differing_settings, run_names
from femchemo._pictures.subject.sources import of_runs

MARKUP = "_<img src=x> $5 & $6"


def box(cells, *sides, low=0):
    return fc.Mesh.box([[low] * len(sides), list(sides)], cells)


def rising(out, mesh=None, start="x", rate=1, name="u", **settings):
    model = fc.Model({name: fc.Field(reaction="r")}, parameters={"r": rate})
    settings = {"end": 2, "step": 0.25, "every": 1, "check": False} | settings
    return fc.solve(model, mesh or box(4, 1, 1), {name: start}, out=out, **settings)


def subject_of(*runs, out="a.png", **options):
    return of_runs([*map(behind, runs)], Options.checked(out=out, **options))


def without(mesh, hole):
    kept = mesh.cells[~hole(*mesh.points[mesh.cells].mean(axis=1).T)]
    nodes, cells = np.unique(kept, return_inverse=True)
    return PlainMesh(mesh.points[nodes], cells.reshape(kept.shape))


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return [rising(tmp_path_factory.mktemp("pair"), rate=rate) for rate in (1, 3)]


def test_panels_share_one_scale_and_are_named_by_their_settings(pair):
    panels = subject_of(*pair).panels()
    assert [(p.heading, p.has_bar) for p in panels] == [("r = 1", False), ("r = 3", True)]
    assert [(p.quantity.scale.low, p.quantity.scale.high) for p in panels] == [(2, 7)] * 2
    grid = subject_of(*pair, t=[0, 2])
    assert grid.columns() == 2
    assert [panel.heading for panel in grid.panels()][1:3] == ["r = 1, t = 2", "r = 3, t = 0"]


@pytest.mark.parametrize("backend", ["matplotlib", pytest.param("pyvista", marks=pytest.mark.long)])
def test_each_panel_shows_its_own_run(backend, request):
    if backend == "pyvista":
        request.getfixturevalue("opengl")
    rising("low", box(3, 1, 1), start=0, rate=0), rising("high", box(5, 1, 1), start=1, rate=0)
    main(["plot", "low", "high", "--backend", backend, "--width", "400", "--out", "a.png"])
    pixels = np.asarray(Image.open("a.png").convert("RGB")).astype(int)
    row = pixels[len(pixels) // 2]
    assert np.abs(row[[100, 270]] - [(68, 1, 84), (253, 231, 37)]).max() < 6  # viridis's ends


def test_a_movie_moves_every_panel(pair):
    pair[0].plot(out="a.gif", compare=pair[1], backend="matplotlib", width=400, cmap="gray")
    movie, greys = Image.open("a.gif"), []
    for frame in range(movie.n_frames):
        movie.seek(frame)
        greys.append([movie.convert("L").getpixel((x, movie.height // 2)) for x in (100, 270)])
    assert np.diff(greys, axis=0) == pytest.approx(np.array([[1, 3]] * 2) * 255 / 7, abs=4)


def test_different_times_are_each_named(pair):
    other = rising("other", every=0.75, end=2.25)
    headings = [panel.heading for panel in subject_of(pair[0], other).panels()]
    assert [text.rpartition(", ")[2] for text in headings] == ["t = 2", "t = 2.25"]
    movie = subject_of(pair[0], other, out="a.gif")
    assert movie.captions == ("t = 0", "t = 1 | t = 0.75", "t = 2 | t = 2.25")
    assert movie.members[1].read("u", 1).min() == pytest.approx(0.75)
    for times in None, [1]:
        with pytest.raises(fc.InputError, match="share no frame at t = "):
            subject_of(pair[0], other, difference=True, t=times)


def test_dated_runs_are_matched_by_date():
    def dated(day):
        model = fc.Model({"u": fc.Field(reaction=1)})
        settings = {"end": 2, "step": 1, "every": 1, "start": date(2020, 3, day)}
        return fc.solve(model, box(2, 1, 1), {"u": 0}, **settings)

    subject = subject_of(first := dated(1), dated(2), difference=True, out="a.gif")
    assert subject.captions == ("2020-03-02", "2020-03-03")
    assert subject.read("u", 0) == pytest.approx(-1)
    with pytest.raises(fc.InputError, match=r"share no time.*2020-03-09 to 2020-03-11"):
        subject_of(first, dated(9))


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_difference_of_linear_fields_is_exact_on_the_shared_part(dimension):
    first = rising("a", box(3, *[1] * dimension))
    second = rising("b", box(8, *[2] * dimension), start="3 * x", rate=0, every=0.5)
    subject = subject_of(first, second, difference=True)
    assert subject.bounds[:, 0] == pytest.approx([0, 1])
    assert subject.read("u", subject.last) == pytest.approx(2 * subject.points[:, 0] - 2)
    scale = subject.quantities[0].scale
    assert (scale.low, scale.high) == pytest.approx((-2, 2))


def test_round_off_is_no_difference(caplog):
    runs = [rising(f"run{cells}", box(cells, 1, 1), start="x + y / 3") for cells in (3, 7)]
    assert not subject_of(*runs, difference=True).read("u", 0).any()
    assert "do not differ in u" in caplog.text


def test_a_peak_that_only_the_coarser_mesh_resolves_is_kept():
    x = np.union1d([0, 0.4, 1, 0.2, 0.7, 0.9], [0.549, 0.55, 0.551])
    graded = PlainMesh(x[:, None], np.arange(len(x) - 1)[:, None] + [0, 1])
    common = common_mesh(behind(box(16, 1)), graded)
    assert (common.from_second @ (x == 0.55)).max() > 0.5
    assert common.from_first @ np.linspace(0, 1, 17) == pytest.approx(common.mesh.points[:, 0])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("cells", [7, 31])
def test_no_cell_of_a_difference_crosses_a_river(cells, order):
    """The river is far narrower than the cells of either mesh, and ends inside the town."""
    town = behind(box(10, 1, 1))
    moved = town.points.copy()
    moved[np.isclose(moved[:, 0], 0.6), 0] = 0.502
    town = without(PlainMesh(moved, town.cells), lambda x, y: (abs(x - 0.501) < 0.001) & (y < 0.7))
    mesh = common_mesh(*[town, behind(box(cells, 1, 1))][::order]).mesh
    river = shapely.box(0.5001, 0, 0.5019, 0.6)
    assert not shapely.intersects(shapely.polygons(mesh.points[mesh.cells]), river).any()
    assert mesh.measure > 0.85


def test_a_node_takes_no_value_from_the_opposite_bank():
    """Two meshes of one town, whose narrow river lies in slightly different places."""

    def town(cells, bank):
        grid = behind(box(cells, 1, 1))
        x = np.interp(grid.points[:, 0], [0, 0.5, 0.5 + 1 / cells, 1], [0, bank, bank + 0.002, 1])
        moved = PlainMesh(np.column_stack([x, grid.points[:, 1]]), grid.cells)
        return without(moved, lambda x, _: abs(x - bank - 0.001) < 0.001)

    first, second = town(8, 0.5), town(12, 0.504)
    common = common_mesh(first, second)
    assert common.from_first @ first.island == pytest.approx(common.from_second @ second.island)
    assert common.mesh.measure > 0.8


def test_two_meshes_of_a_curved_shape_lose_no_cell():
    def disc(cells):
        x, y = box(cells, 1, 1, low=-1).points.T
        points = np.column_stack([x * np.sqrt(1 - y**2 / 2), y * np.sqrt(1 - x**2 / 2)])
        return PlainMesh(points, box(cells, 1, 1).cells)

    assert common_mesh(disc(8), disc(21)).mesh.measure == pytest.approx(disc(21).measure)


def test_two_projections_of_one_town_coincide():
    def mapped(cells, east):
        grid, crs = box(cells, 20, 20, low=-20), f"+proj=laea +lat_0=50 +lon_0={east} +units=km"
        mesh = fc.Mesh(grid.points, grid.cells, crs=crs)
        return rising(f"at{east}", mesh, start=mesh.to_lonlat(mesh.points)[:, 0], rate=0)

    runs = mapped(9, 10), mapped(12, 10.2)
    assert np.abs(subject_of(*runs, difference=True).read("u", 0)).max() < 1e-4
    second = subject_of(*runs).members[1]
    assert runs[0].mesh.to_lonlat(second.points[:, :2])[:, 0] == pytest.approx(second.read("u", 0))


def test_runs_with_nothing_in_common_are_refused(pair):
    for other, options, reason in [
        (rising("far", box(2, 2, 2, low=1)), {}, "share no domain: their meshes do not overlap"),
        (rising("line", box(2, 1)), {}, "share no domain: .*triangles in 2D.*lines in 1D"),
        (rising("w", name="w"), {}, "share no field: .* has u; w has w"),
        ("w", {"field": "2 * u"}, r"share no field '2 \* u'. In w:"),
        (pair, {"difference": True}, "exactly two runs"),
        (None, {"difference": True}, "exactly two runs"),
        (pair[1], {"difference": True, "limits": [0, 1]}, "centred on zero"),
        (pair[1], {"field": np.zeros(25)}, "belongs to one run"),
        (3, {}, "Only runs can be compared"),
    ]:
        with pytest.raises(fc.InputError, match=reason):
            pair[0].plot(out="a.png", compare=other, **options)


def test_a_failed_run_is_named_and_compared_as_far_as_it_came(pair, failed):
    subject = subject_of(pair[0], failed)
    assert subject.notice.startswith(f"The run ({subject.members[1].name}) failed at t = ")
    assert subject.members[1].times.tolist() == [failed.times[-1]]


def test_long_differences_leave_the_names_to_the_folders(pair):
    runs = [
        behind(rising(f"{name}/run", start=x * 20 + "x"))
        for name, x in zip("ab", ["1+", "2+"], strict=True)
    ]
    assert [*differing_settings(runs)] == ["initial.u"]
    assert run_names(runs) == ["a/run", "b/run"]
    assert run_names([behind(pair[0])] * 2) == ["run 1", "run 2"]


def test_an_array_is_drawn(pair):
    run = pair[0]
    figure = run.plot(10 * run.mesh.points[:, 1], backend="matplotlib", label="mine", show=False)
    assert figure.axes[1].get_ylim() == (0, 10)
    assert figure.axes[1].get_ylabel() == "mine"
    with pytest.raises(fc.InputError, match="each of the 25 nodes"):
        run.plot([1.0, 2.0], "a.png")


def test_overlaid_curves_are_each_runs_own(pair):
    figure = overlaid_curves({MARKUP: behind(pair[0]), "b": behind(pair[1])})
    ends = [[line.get_ydata()[-1] for line in axes.lines] for axes in figure.axes]
    assert ends == pytest.approx(np.array([[2.5, 6.5], [3, 7]]))
    assert len(figure.legends[0].texts) == 2


@pytest.mark.long
def test_a_report_compares_runs_and_keeps_text_as_text(pair, tmp_path):
    other = rising(MARKUP, box(5, 1, 1), rate=2, title=MARKUP, seed=12345)
    main(["report", str(pair[0].path), str(other.path)])
    page = (tmp_path / "comparison.html").read_text("utf-8")
    assert "<td>model.parameters.r</td><td>1</td><td>2</td>" in page
    assert html.escape(MARKUP) in page
    assert "<img src=x" not in page
    assert all(f">{part}</h2>" in page for part in ("Fields", "Difference", "Curves"))


@pytest.mark.long
def test_a_sweeps_report_overlays_its_cases(pair, monkeypatch):
    drawn = []

    def recorded(runs):
        drawn.append(overlaid_curves(runs))
        return drawn[-1]

    monkeypatch.setattr("femchemo._pictures.pages.blocks.overlaid_curves", recorded)
    study = fc.sweep(pair[0].scenario, {"model.parameters.r": [1, 2]}, out="sweep", workers=1)
    assert ">Curves</h2>" in fc.report(study).read_text("utf-8")
    curves = {line.get_label().strip(): line.get_ydata()[-1] for line in drawn[0].axes[1].lines}
    assert curves == pytest.approx({"model.parameters.r = 1": 3, "model.parameters.r = 2": 5})
