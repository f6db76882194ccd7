"""Reports and HTML views, in a browser that has no network."""

import json
from pathlib import Path

import numpy as np
import pytest
from browsing import DESKTOP, PHONE, coloured_box, hover_text, picture, pixels, reading, written
from scipy import ndimage

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._cli import main
from femchemo._pictures.pages.templates import view_page
from femchemo._pictures.subject import page_budget as budget
from femchemo._pictures.subject.words import derived_fields

SCENARIO = """
title = "</title><script>window.attacked = 1</script>"
mesh = { box = [[0, 0], [1, 1]], cells = 4 }
model = { name = "custom", parameters = { rate = 1 }, fields.u = { reaction = "rate" } }
initial = { u = "x" }
time = { end = 1, step = 0.5 }
"""
on_both_screens = pytest.mark.parametrize("screen", [DESKTOP, PHONE], ids=["desktop", "phone"])


@pytest.fixture(scope="module")
def town_report(town, tmp_path_factory):
    return town.report(tmp_path_factory.mktemp("report") / "r.html")


def pinch(page, factor):
    """Two fingers move apart or together over the middle of the picture."""
    box, touch = page.locator("canvas").first.bounding_box(), page.context.new_cdp_session(page)
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    for kind, gap in (
        ("touchStart", 60),
        ("touchMove", 30 + 30 * factor),
        ("touchMove", 60 * factor),
    ):
        points = [{"x": x + side * gap, "y": y} for side in (-1, 1)]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    page.evaluate("new Promise(requestAnimationFrame)")


@on_both_screens
@pytest.mark.long
def test_the_map_of_a_report_matches_its_table(town_report, visit, screen):
    page = visit(town_report, screen)
    assert {"1", "2", "Süd & West", "=East <b>"} <= {text for text, *_ in written(page)}
    assert hover_text(page, (0.2, 0.7)).startswith("hotspot 1 · Süd & West · ≈ 8.")
    assert hover_text(page, (0.7, 0.8)) == "=East <b> · ≈ 3"
    text = page.inner_text("body")
    assert "1\tSüd & West\tno\t9\t" in text and "2\t=East <b>\tyes\t7\t" in text

    page.get_by_label("Field", exact=True).nth(1).select_option("v")
    assert hover_text(page, (0.3, 0.3), number=1) == "Süd & West · ≈ 2.5"
    page.get_by_text("Play").first.click()
    page.locator(".clock", has_text="2020-02-29").wait_for()
    page.get_by_text("Pause").click()

    assert page.evaluate("document.documentElement.scrollWidth") == screen["width"]
    # Charts are drawn at 160 dots to the inch, with text of 10 points.
    shrinking = "images => images.map(image => image.clientWidth / image.naturalWidth)"
    assert min(page.locator("img").evaluate_all(shrinking)) * 160 * 10 / 72 > 11


@on_both_screens
@pytest.mark.long
def test_pinching_zooms_and_the_scale_bar_stays_true(town_report, visit, screen):
    page, widths = visit(town_report, screen), []
    for zoom in (lambda: None, lambda: pinch(page, 0.5), page.get_by_label("Zoom in").first.click):
        zoom()
        widths.append(width := np.ptp(coloured_box(page)[:, 0]))
        ((text, _, y),) = (entry for entry in written(page) if entry[0].endswith(" km"))
        bar = np.flatnonzero(pixels(page)[int(y) + 10 : int(y) + 12].max(axis=2).min(axis=0) < 180)
        assert np.ptp(bar) == pytest.approx(width * float(text.split()[0]) / 10, abs=3)
    assert np.divide(widths, widths[0]) == pytest.approx([1, 0.5, 0.7], abs=0.02)


@on_both_screens
@pytest.mark.long
def test_a_volume_keeps_its_hull_and_its_axes_stay_outside(visit, screen):
    box = fc.Mesh.box([[-1, -1, -1], [1, 1, 1]], 4)
    sizes = np.abs(box.points).max(axis=1) / np.linalg.norm(box.points, axis=1).clip(0.1)
    ball = fc.Mesh(box.points * sizes[:, None], box.cells)
    page = visit(ball.plot("v.html", field="exp(-9 * (x^2 + y^2 + z^2))", style="volume"), screen)
    for turn in range(3):
        image = pixels(page)
        veiled = ndimage.binary_opening((image.max(axis=2) < 250), iterations=9)
        assert veiled.sum() > 3 * np.prod(np.ptp(coloured_box(page), axis=0))
        assert not (image[ndimage.binary_erosion(veiled, iterations=3)].max(axis=1) < 45).any()
        assert all(x >= 0 and y < len(image) for _, x, y, *_ in written(page))
        page.mouse.move(100, 300)
        page.mouse.down()
        page.mouse.move(330, 300 - 130 * turn)
        page.mouse.up()


def test_the_report_of_a_run(square, visit, capsys):
    assert main(["report", str(square.path), "--out", "r.html"]) == 0
    page = visit(capsys.readouterr().out.strip())
    assert page.inner_text("h1") == page.title() == square.title
    assert reading(page) == pytest.approx(2.5, abs=0.04)
    page.get_by_label("Time", exact=True).fill("1")
    assert reading(page) == pytest.approx(1.5, abs=0.04)
    assert page.locator(".clock").first.inner_text() == "t = 1"
    page.get_by_label("Field", exact=True).select_option("v")
    assert reading(page) == pytest.approx(1.25, abs=0.04)
    text = page.inner_text("body")
    assert "no mass" not in text and "∂u/∂t" in text and "u\t0\t3\t0.5\t2.5" in text


def test_a_view_turns_zooms_and_comes_back(cube, visit):
    page = visit(cube.plot("u", "v.html"))
    first = picture(page)
    assert reading(page) == pytest.approx(2.5, abs=0.25)
    page.mouse.down()
    page.mouse.move(420, 330)
    page.mouse.up()
    turned = picture(page)
    page.get_by_label("Zoom in").click()
    assert len({first, turned, picture(page)}) == 3
    page.get_by_text("Reset").click()
    assert picture(page) == first


@pytest.mark.parametrize(
    ("run", "style"), [("cube", "isosurface"), ("line", "lines"), ("square", "relief")]
)
def test_the_slider_moves_every_kind_of_view(request, visit, run, style):
    page = visit(request.getfixturevalue(run).plot("u", "v.html", style=style, hotspots=True))
    last = picture(page)
    page.get_by_label("Time").press("ArrowLeft")
    assert picture(page) != last


def test_a_view_changes_its_mesh_with_the_frame(remeshed, visit):
    Path("v.html").write_text(view_page(remeshed), "utf-8")
    page = visit("v.html")
    assert reading(page) == pytest.approx(0.25, abs=0.01)
    page.get_by_label("Time").fill("0")
    assert reading(page) == pytest.approx(0.5, abs=0.01)


def test_a_large_run_is_thinned_and_says_so(visit, monkeypatch):
    model, mesh = fc.Model({"u": fc.Field(reaction=1)}), fc.Mesh.box([[0, 0], [1, 1]], 60)
    run = fc.solve(model, mesh, {"u": "x"}, end=3, step=0.1, every=0.1)
    monkeypatch.setattr(budget, "_VALUES", 12_000)
    page = visit(run.plot(out="v.html"))
    assert "12 of the 31 frames and a coarser mesh" in page.inner_text("figcaption")
    assert reading(page) == pytest.approx(3.5, abs=0.04)


@pytest.mark.long
def test_a_sweep_shows_its_cases_side_by_side(visit):
    Path("s.toml").write_text(SCENARIO)
    fc.sweep("s.toml", {"model.parameters.rate": [1, 3]}, out="sweep", workers=1)
    page = visit(fc.report("sweep"))
    assert [reading(page, case) for case in (0, 1)] == pytest.approx([1.5, 3.5], abs=0.04)
    labels = page.locator(".cases .clock").all_inner_texts()
    assert labels == ["model.parameters.rate = 1", "model.parameters.rate = 3"]
    first, second = (canvas.bounding_box() for canvas in page.locator(".cases canvas").all())
    assert first["y"] == second["y"] and first["x"] < second["x"]
    assert np.array_equal(pixels(page, 0)[-55:], pixels(page, 1)[-55:]), "the bars differ"


def test_the_report_of_a_refinement():
    Path("s.toml").write_text(SCENARIO.replace('u = "x"', 'u = "x^2"'))
    study = fc.refine("s.toml", levels=2, exact={"u": "x^2 + t + 0.125"}, out="study")
    text = fc.report("study").read_text("utf-8")
    assert f"<td>{study['u_l2'][1]:.4e}</td>" in text and "<script>window" not in text


def test_the_report_lists_hotspots(peaks):
    text = peaks.report("r.html").read_text("utf-8")
    assert "u has 2 hotspots" in text and "<td>2</td><td>no</td><td>5</td>" in text
    assert "<td>0.75</td><td>0.75</td>" in text


def test_the_report_shows_derived_fields():
    mesh = fc.Mesh.box([[0, 0], [1, 1]], 2)
    run = fc.solve(fc.Crime(), mesh, {"rho": 1, "A": 1}, end=0.1, step=0.1, every=0.1)
    assert derived_fields(behind(run)) == ["crime_rate"]


@pytest.mark.filterwarnings("error:constrained_layout")
def test_the_reports_of_unfinished_runs_say_so(failed, line):
    text = failed.report("r.html").read_text("utf-8")
    assert "This run failed at" in text and "overflowed" in text
    copy = line.save("copy")
    stopped = copy.summary | {"status": "interrupted", "end": 9}
    (copy.path / "summary.json").write_text(json.dumps(stopped))
    assert "This run was interrupted at t = 2 of 9." in fc.report("copy").read_text("utf-8")


@pytest.mark.long
def test_a_report_replaces_only_html(square, capsys):
    assert main(["report", "."]) == 2
    assert main(["report", str(square.path), "--out", str(square.path / "series.csv")]) == 2
    assert "not the folder of a run" in capsys.readouterr().err
    assert square.series["t"][-1] == 2
