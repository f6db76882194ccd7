"""The controls of a solid's page, judged by the picture in a browser without WebGL."""

import json
import os
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from browsing import PHONE, coloured_box, hover_text, picture, pixels, reading, written

import femchemo as fc
from femchemo._base.bundled import EXAMPLES
from femchemo._base.fronts import behind
from femchemo._pictures.options import Options
from femchemo._pictures.pages import packing, solids
from femchemo._pictures.pages.templates import view_page
from femchemo._pictures.subject.values import Frames, of_values

UNIT, ABOVE = [[0, 0, 0], [1, 1, 1]], (-90, 90)
RADIUS = "sqrt((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2)"


def solved(mesh, u, rate=1):
    model = fc.Model({"u": fc.Field(reaction=rate), "v": fc.Field()})
    return fc.solve(model, mesh, {"u": u, "v": "5 - y"}, end=2, step=1, every=1, check=False)


@pytest.fixture(scope="module")
def step():
    """u = x + 2y + 3z + t on distorted tetrahedra, in a cube without the part x, z > 0.5."""
    cube = fc.Mesh.box(UNIT, 8)
    shifts = np.random.default_rng(0).uniform(-0.02, 0.02, cube.points.shape)
    x, _, z = cube.points[cube.cells].mean(axis=1).T
    points = cube.points + shifts * (cube.points % 0.5 != 0)
    nodes, cells = np.unique(cube.cells[(x < 0.5) | (z < 0.5)], return_inverse=True)
    return solved(fc.Mesh(points[nodes], cells.reshape(-1, 4)), "x + 2*y + 3*z")


def control(page, label):
    return page.get_by_label(label, exact=True).first


def probed(page, place=(0.5, 0.5), number=0):
    """The x, y and z under the pointer, and the value."""
    return [*map(float, re.findall(r"-?[\d.]+(?:e[-+]\d+)?", hover_text(page, place, number)))]


def sides(page):
    return np.ptp(coloured_box(page), axis=0)


def test_a_slice_is_dragged_through_a_concave_solid(step, visit):
    page = visit(step.plot("u", "v.html", view=ABOVE, through=(0.25, 0.5, 0.25)))
    width, height = sides(page)
    assert width == pytest.approx(height, abs=3)
    assert probed(page, (0.7, 0.2)) == pytest.approx([0.7, 0.2, 0.25, 3.85], abs=0.02)
    box = control(page, "Slice z").bounding_box()
    ends = [{"x": share * box["width"], "y": box["height"] / 2} for share in (0.27, 0.75)]
    slider = control(page, "Slice z")
    slider.drag_to(slider, source_position=ends[0], target_position=ends[1])
    assert sides(page) == pytest.approx([width / 2, height], abs=3)
    x, y, z, u = probed(page, (0.2, 0.2))
    assert 0.7 < z < 0.85 and u == pytest.approx(x + 2 * y + 3 * z + 2, abs=0.01)
    assert f"z = {z}" in page.inner_text("body")


@pytest.mark.long
def test_every_style_field_and_time_reads_true_in_a_report(step, visit):
    page, seen = visit(step.report("r.html")), set()
    for style in ("slices", "clip", "isosurface", "surface"):
        control(page, "Style").select_option(style)
        for field, t in ("u", 0), ("u", 2), ("v", 1):
            control(page, "Field").select_option(field)
            control(page, "Time").fill(str(t))
            x, y, z, value = probed(page, None)
            exact = x + 2 * y + 3 * z + t if field == "u" else 5 - y
            assert value == pytest.approx(exact, abs=0.02) and min(x, z) < 0.505
            seen.add(picture(page))
    assert len(seen) == 12


@pytest.mark.long
def test_cuts_are_moved_added_and_reset(step, visit):
    page = visit(step.plot("u", "v.html", style="clip", normal="z", view=ABOVE))
    first, (width, _) = picture(page), sides(page)
    control(page, "Cut z").fill("0.3")
    assert probed(page, (0.2, 0.8)) == pytest.approx([0.2, 0.8, 0.3, 4.7], abs=0.02)
    control(page, "Cut x on").check()
    control(page, "Cut x").fill("0.4")
    assert sides(page)[0] == pytest.approx(0.4 * width, abs=3)
    page.get_by_text("Reset").click()
    assert picture(page) == first

    page = visit(step.plot("u", "v.html", style="clip", normal=(0, -1, 1), view=ABOVE), PHONE)
    control(page, "Cut depth").fill("0.5")
    _, y, z, _ = probed(page, (0.2, 0.3))
    assert y == pytest.approx(z, abs=0.01)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]


@pytest.mark.long
def test_the_level_sets_the_radius_of_a_sphere_which_walls_close(visit):
    mesh = fc.Mesh.box(UNIT, 20)
    page = visit(
        mesh.plot("v.html", field=f"1 - {RADIUS}", style="isosurface", levels=[0.6], view=ABOVE)
    )
    diameter = sides(page)[0]
    control(page, "Level 1").fill("0.75")
    level = 1 - 0.25 * np.sqrt(0.75)
    assert reading(page) == pytest.approx(level, abs=0.002)
    assert sides(page)[0] / diameter == pytest.approx((1 - level) / 0.4, abs=0.02)
    control(page, "Level 1").fill("0.3")
    assert probed(page) == pytest.approx([0.5, 0.5, 1, 0.5], abs=0.01)


@pytest.mark.long
def test_a_moving_isosurface_is_a_preview_and_says_so(visit, monkeypatch):
    monkeypatch.setattr(solids, "_PREVIEW_NODES", 200)
    mesh, options = fc.Mesh.box(UNIT, 10), {"style": "isosurface", "levels": [0.5], "view": ABOVE}
    page = visit(mesh.plot("v.html", field="x * y", **options))
    sharp, remark = picture(page), page.inner_text(".remark")
    page.clock.install()
    page.clock.pause_at("2100-01-01")
    control(page, "Style").select_option("isosurface")
    page.clock.run_for(50)
    assert "coarser preview" in page.inner_text(".remark") and "preview" not in remark
    page.clock.resume()
    assert picture(page) == sharp


@pytest.mark.long
def test_a_field_that_leaves_its_levels_still_shows_a_surface(visit):
    run = solved(fc.Mesh.box(UNIT, 4), "1 + 0.01 * z", rate=500)
    page = visit(run.plot("u", "v.html", style="isosurface", levels=[501.002], view=(-90, -90)))
    for t, level in (0, 1.005), (1, 501.002), (2, 1001.005):
        control(page, "Time").fill(str(t))
        assert reading(page) == pytest.approx(level, abs=2e-5)
        assert ("no surface at 501.002" in page.inner_text(".remark")) == (t != 1)
    page = visit(run.plot("t", "v.html", style="isosurface"))
    assert reading(page) == 2 and page.inner_text(".remark").strip() == "The value is 2 everywhere."


@pytest.mark.long
def test_values_stay_true_beyond_the_limits_and_on_a_log_scale(visit):
    mesh = fc.Mesh.box(UNIT, 1)
    for options in {"limits": (2, 3)}, {"log": True}:
        page = visit(mesh.plot("v.html", field="1 + 99 * x", view=ABOVE, **options))
        x, _, _, value = probed(page, (0.3, 0.3))
        assert value == pytest.approx(1 + 99 * x, abs=0.2)


@pytest.mark.long
def test_a_solid_changes_its_mesh_with_the_frame(visit):
    meshes = [behind(fc.Mesh.box(UNIT, cells)) for cells in (1, 8)]
    frames = Frames(meshes[0], lambda _, k: meshes[k].points[:, 0] ** 2, 2, meshes.__getitem__)
    subject = of_values(frames, {"u": ""}, "slices", Options(view=ABOVE, through=(0.1, 0.1, 0.5)))
    subject = replace(subject, times=np.arange(2), captions=("coarse", "fine"), normal=(0, 0, 1))
    Path("v.html").write_text(view_page(subject), "utf-8")
    page = visit("v.html")
    assert reading(page) == pytest.approx(0.25, abs=0.01)
    control(page, "Time").fill("0")
    assert reading(page) == pytest.approx(0.5, abs=0.01)


@pytest.mark.long
@pytest.mark.parametrize("regular", [True, False])
def test_a_coarser_solid_fits_keeps_its_peak_and_says_what_it_loses(visit, monkeypatch, regular):
    cube = fc.Mesh.box(UNIT, 30)
    mesh = cube if regular else fc.Mesh(cube.points, cube.cells)
    peak, pits = (
        f"9 * exp(-2000 * {RADIUS}^2)",
        "3 * exp(-9000 * ((x - 1/30)^2 + (y - 1/30)^2 + (z - 0.1)^2))",
    )
    monkeypatch.setattr(packing, "SOLID_BYTES", budget := 6_000 if regular else 90_000)
    page = visit(mesh.plot("v.html", field=f"x + {peak} - {pits}", style="surface", view=ABOVE))
    assert len(json.loads(page.text_content(".viewer script"))["panels"][0]["bytes"]) <= budget
    assert "a coarser mesh" in page.inner_text("figcaption")
    assert re.search(
        r"-2.967 to 9.5, but on this coarser mesh only from \S+ to 9.5", page.inner_text(".remark")
    )
    assert probed(page, (0.9, 0.1)) == pytest.approx([0.9, 0.1, 1, 0.9], abs=0.02)


@pytest.mark.long
def test_compared_runs_share_the_controls_and_the_camera(step, visit):
    other = solved(fc.Mesh.box(UNIT, 3), "x + 2*y + 3*z", rate=2)
    page = visit(step.plot("u", "v.html", compare=other, view=ABOVE, through=(0.9, 0.9, 0.1)))
    control(page, "Time").fill("1")
    control(page, "Slice z").fill("0.4")
    assert [reading(page, run) for run in (0, 1)] == pytest.approx([3.7, 4.7], abs=0.03)
    before = coloured_box(page, 1)
    control(page, "Style").select_option("surface")
    page.mouse.move(200, 300)
    page.mouse.down()
    page.mouse.move(200, 75)
    page.mouse.up()
    assert probed(page, (0.2, 0.2), 0)[1] == probed(page, (0.2, 0.2), 1)[1] == 0
    page.get_by_label("Zoom out").click()
    assert np.ptp(coloured_box(page, 1)[:, 0]) < 0.8 * np.ptp(before[:, 0])


@pytest.mark.long
def test_stacked_frames_are_sliced_at_a_time(square, visit):
    page = visit(square.plot("u", "v.html", style="spacetime", view=ABOVE))
    control(page, "Style").select_option("slices")
    page.locator(".plane [type=range]").nth(2).fill("0.75")
    assert probed(page, (0.3, 0.7)) == pytest.approx([0.3, 0.7, 1.5, 1.8], abs=0.02)
    assert "in time between 3 frames" in page.inner_text("figcaption")


@pytest.mark.long
def test_a_relief_rises_by_another_quantity(square, visit):
    page = visit(square.plot("u", "v.html", height_by="1 - x", view=(-90, 30), height=5))
    tops = (pixels(page)[:, :850].min(axis=2) < 235)[:, slice(*coloured_box(page)[:, 0])].argmax(
        axis=0
    )
    assert tops[len(tops) // 4] + 50 < tops[3 * len(tops) // 4]


@pytest.mark.long
def test_opacity_lets_the_white_through(cube, visit):
    colours = []
    for opacity in (1, 0.5):
        page = visit(cube.plot("u", "v.html", view=ABOVE, opacity=opacity, through=(0.1,) * 3))
        x, y = coloured_box(page).mean(axis=0).astype(int)
        colours.append(pixels(page)[y, x])
    assert colours[1] == pytest.approx((colours[0] + 255) / 2, abs=3)


@pytest.mark.long
def test_a_one_letter_label_stays_upright(cube, visit):
    for label, is_rotated in ("I", False), ("infected", True):
        page = visit(cube.plot("u", "v.html", label=label))
        assert label in [text for text, *_ in written(page)]
        assert (label in page.locator("canvas").evaluate("c => c.rotated ?? []")) == is_rotated


@pytest.mark.long
def test_the_example_notebook_runs_and_its_view_can_be_cut(visit, tmp_path):
    from jupyter_client.manager import KernelManager

    cells = json.loads((EXAMPLES / "chemotaxis/solid.ipynb").read_text("utf-8"))["cells"]
    manager = KernelManager(transport="tcp" if sys.platform == "win32" else "ipc")
    manager.start_kernel(env=os.environ | {"IPYTHONDIR": str(tmp_path)})
    client, messages = manager.client(), []
    try:
        client.start_channels()
        client.wait_for_ready(100)
        for code in ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"):
            reply = client.execute_interactive(code, output_hook=messages.append, timeout=200)
            assert reply["content"]["status"] == "ok", reply["content"]
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    shown = [message["content"].get("data", {}).get("text/html", "") for message in messages]
    first, _ = (html for html in shown if html.startswith("<iframe"))
    Path("cell.html").write_text(f'<meta charset="utf-8">{first}', "utf-8")
    view = visit("cell.html").frames[1]
    before = picture(view)
    control(view, "Slice x").fill("0.9")
    moved = picture(view)
    control(view, "Field").select_option("c")
    assert len({before, moved, picture(view)}) == 3 and Path("solid.html").is_file()
