"""Runs whose fields are known exactly: with no diffusion, u grows by t at every node."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely
from browsing import DESKTOP, NOTE_TEXT, settle

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._pictures.options import Options
from femchemo._pictures.subject.values import Frames, of_values

TITLE = "<script>window.attacked = 1</script> costs $5 & $6"


def rising(mesh, out, start="x", **settings):
    model = fc.Model({"u": fc.Field(reaction=1), "v": fc.Field()})
    settings = {"end": 2, "step": 0.5, "every": 1} | settings
    return fc.solve(model, mesh, {"u": start, "v": "1 + x^2"}, out=out, **settings)


@pytest.fixture(autouse=True)
def no_display(monkeypatch, tmp_path):
    """No test opens a window on the developer's screen, or writes into the checkout."""
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PYVISTA_OFF_SCREEN", "true")
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr("pyvista.OFF_SCREEN", True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def opengl(no_display):
    from femchemo._pictures.scenes.opengl import working_renderer

    if not working_renderer():
        pytest.skip("no OpenGL works here")


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        without_webgl = ["--disable-gpu", "--disable-3d-apis"]
        yield playwright.chromium.launch(executable_path=chromium, args=without_webgl)


@pytest.fixture
def visit(browser):
    context = browser.new_context(offline=True, viewport=DESKTOP, has_touch=True)
    page, faults = context.new_page(), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error.message))
    page.on("request", lambda r: r.is_navigation_request() or faults.append(r.url[:99]))

    # Text on a canvas is noted with its place, since no element holds it.
    page.add_init_script(NOTE_TEXT)

    def open_page(path, screen=DESKTOP):
        page.set_viewport_size(screen)
        page.goto(Path(path).resolve().as_uri())
        settle(page)
        assert page.evaluate("window.attacked") is None
        return page

    yield open_page
    context.close()
    assert faults == []


@pytest.fixture(scope="session")
def square(tmp_path_factory):
    mesh = fc.Mesh.box([[0, 0], [1, 1]], 8)
    return rising(mesh, tmp_path_factory.mktemp("square"), title=TITLE)


@pytest.fixture(scope="session")
def cube(tmp_path_factory):
    return rising(fc.Mesh.box([[0, 0, 0], [1, 1, 1]], 4), tmp_path_factory.mktemp("cube"))


@pytest.fixture(scope="session")
def line(tmp_path_factory):
    return rising(fc.Mesh.box([[0], [1]], 10), tmp_path_factory.mktemp("line"))


@pytest.fixture(scope="session")
def peaks(tmp_path_factory):
    """Two peaks on a periodic square, at (0.25, 0.25) and (0.75, 0.75)."""
    mesh = fc.Mesh.box([[0, 0], [1, 1]], 16, periodic=True)
    start = "1 + 4 * max(sin(2*pi*x) * sin(2*pi*y), 0)^2"
    model = fc.Model({"u": fc.Field()}, hotspots="u")
    return fc.solve(model, mesh, {"u": start}, end=1, every=1, out=tmp_path_factory.mktemp("peaks"))


@pytest.fixture
def remeshed():
    """The subject of x^2 on one cell, where it is drawn as x, and then on 8 by 8 cells."""
    meshes = [behind(fc.Mesh.box([[0, 0], [1, 1]], cells)) for cells in (1, 8)]
    frames = Frames(meshes[0], lambda _, k: meshes[k].points[:, 0] ** 2, 2, meshes.__getitem__)
    subject = of_values(frames, {"u": ""}, "flat", Options(width=300))
    return replace(subject, times=np.arange(2), captions=("coarse", "fine"))


@pytest.fixture(scope="session")
def failed(tmp_path_factory):
    model, mesh = fc.Model({"u": fc.Field(reaction="u^3")}), fc.Mesh.box([[0, 0], [1, 1]], 4)
    out = tmp_path_factory.mktemp("failed")
    with pytest.raises(fc.ComputationError) as caught:
        fc.solve(model, mesh, {"u": "1 + x"}, end=5, step=0.01, check=False, out=out)
    return caught.value.run


@pytest.fixture
def python():
    """Runs a script in a process of its own."""

    def run(script, *arguments, **environment):
        command = [sys.executable, "-c", script, *map(str, arguments)]
        return subprocess.run(
            command,
            env=os.environ | environment,
            capture_output=True,
            encoding="utf-8",
            timeout=200,
        )

    return run


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    """A map of 10 by 10 km in two halves, with a peak inside the west and one on the east wall."""
    folder, box = tmp_path_factory.mktemp("town"), fc.Mesh.box([[0, 0], [10, 10]], 20)
    mesh = fc.Mesh(box.points, box.cells, crs="+proj=laea +lat_0=50 +lon_0=10 +units=km")
    halves = [
        {
            "type": "Feature",
            "properties": {"code": f"0{west}", "Name": name},
            "geometry": shapely.transform(
                shapely.box(west, 0, west + 5, 10), mesh.to_lonlat
            ).__geo_interface__,
        }
        for west, name in [(0, "Süd & West"), (5, "=East <b>")]
    ]
    districts = folder / "halves.geojson"
    districts.write_text(json.dumps({"type": "FeatureCollection", "features": halves}))
    start = "1 + 6 * exp(-(x - 2)^2 - (y - 7)^2) + 4 * exp(-(x - 10)^2 - (y - 3)^2)"
    model = fc.Model({"u": fc.Field(reaction=1), "v": fc.Field()}, hotspots="u")
    settings = {"start": "2020-02-28", "end": 2, "step": 1, "every": 1, "districts": districts}
    run = fc.solve(model, mesh, {"u": start, "v": "x"}, out=folder / "run", **settings)
    districts.rename(folder / "moved.geojson")
    return run
