"""Pictures are read back: a pixel's colour must give the value of the exact solution."""

import gc
import logging
import weakref
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import pytest
import pyvista as pv
import shapely
from matplotlib.figure import Figure
from pictures.reading import colour_at, pixels, share_at, subject_of, texts
from PIL import Image, ImageSequence

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._cli import main
from femchemo._pictures.options import Options
from femchemo._pictures.output import deliver
from femchemo._pictures.pages.blocks import mesh_blocks
from femchemo._pictures.subject.shapes import VALUES, Shapes


@pytest.fixture(params=["pyvista", "matplotlib"])
def backend(request):
    if request.param == "pyvista":
        request.getfixturevalue("opengl")
    return request.param


def test_colours_are_the_values_of_a_formula(square, backend):
    drawn = square.plot("(u - 2) + 3 * y", "a.png", width=500, backend=backend)
    assert isinstance(drawn, pv.Plotter if backend == "pyvista" else Figure)
    image = pixels("a.png")
    assert image.shape[1] == 500
    for x, y in (0.1, 0.2), (0.8, 0.3), (0.45, 0.9):
        assert share_at(drawn, image, (x, y)) == pytest.approx((x + 3 * y) / 4, abs=0.015)


def test_a_log_scale(square, backend):
    drawn = square.plot("10^(4 * x)", "a.png", log=True, width=400, backend=backend)
    assert share_at(drawn, pixels("a.png"), (0.25, 0.5)) == pytest.approx(0.25, abs=0.015)


def test_panels_over_time_share_one_range(square, backend):
    drawn = square.plot("u", "a.png", t=[0, 2], width=700, backend=backend)
    shares = [share_at(drawn, pixels("a.png"), (0.5, 0.5), panel) for panel in (0, 1)]
    assert shares == pytest.approx([0.5 / 3, 2.5 / 3], abs=0.015)


@pytest.mark.parametrize("name", ["a.gif", "a.MP4"])
def test_a_movie_has_every_frame_on_one_range(square, backend, name):
    drawn = square.plot("u", name, width=401, backend=backend)
    if name == "a.gif":
        with Image.open(name) as movie:
            frames = [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(movie)]
    else:
        reader = imageio_ffmpeg.read_frames(name)
        width, height = next(reader)["size"]
        frames = [np.frombuffer(data, np.uint8).reshape(height, width, 3) for data in reader]
    shares = [share_at(drawn, frame, (0.5, 0.5)) for frame in frames]
    assert shares == pytest.approx(np.array([0.5, 1.5, 2.5]) / 3, abs=0.03)


def test_each_frame_is_drawn_on_its_own_mesh(remeshed, backend):
    drawn = deliver(remeshed, Options(out=Path("a.gif"), backend=backend))
    with Image.open("a.gif") as movie:
        frames = [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(movie)]
    shares = [share_at(drawn, frame, (0.5, 0.5)) for frame in frames]
    assert shares == pytest.approx([0.5, 0.25], abs=0.03)


def test_hotspots_are_marked_on_a_whole_periodic_square(peaks, backend):
    drawn = peaks.plot(out="a.png", hotspots=True, width=900, backend=backend)
    image = pixels("a.png")
    for place in (0.25, 0.25), (0.75, 0.75):
        red, green, _ = colour_at(drawn, image, place)
        assert red > 200 > 100 > green
    for corner in (0.01, 0.01), (0.99, 0.01), (0.99, 0.99), (0.25, 0.75):
        assert share_at(drawn, image, corner) < 0.02


def test_a_map_has_a_true_scale_bar_and_its_borders(opengl):
    square = fc.Mesh.box([[0, 0], [10, 10]], 10)
    mesh = fc.Mesh(square.points, square.cells, crs="+proj=laea +lat_0=50 +lon_0=10 +units=km")
    road = {"file": shapely.LineString(mesh.to_lonlat([[5, -3], [5, 13]])), "crs": 4326}
    plotter = mesh.plot("a.png", field="y", borders=road, width=600)
    assert "2 km" in texts(plotter)
    shapes = [a.mapper.dataset for a in plotter.actors.values() if isinstance(a, pv.Actor)]
    border, bar = shapes[1], shapes[-1]
    assert np.ptp(bar.points[:, 0]) == pytest.approx(2)
    assert border.points[:, 0] == pytest.approx(5, abs=1e-3)
    assert 0 < border.bounds[2] < 0.1 and 9.9 < border.bounds[3] < 10


def test_a_relief_rises_with_the_values(square, opengl):
    plotter = square.plot("u", "a.png", style="relief", width=300)
    x, _, z = next(iter(plotter.actors.values())).mapper.dataset.points.T
    assert z.max() > 0.1 and z / z.max() == pytest.approx(x)


def test_a_relief_of_a_map_stands_on_its_outline_with_north_up(town, opengl):
    plotter = town.plot("v", "a.png", style="relief", height=2, size="480x270")
    top, walls = (actor.mapper.dataset for actor in list(plotter.actors.values())[:2])
    assert pixels("a.png").shape == (270, 480, 3) and "N" in texts(plotter)
    assert top.bounds[5] == pytest.approx(2 * subject_of(town, style="relief").height)
    assert walls.area == pytest.approx(40 * (top.bounds[5] / 2 - walls.bounds[4]))
    east, north, up = np.subtract(plotter.camera.position, plotter.camera.focal_point)
    assert east == pytest.approx(0, abs=1e-9) and up > -north > 0


def test_a_movie_suits_a_projector_and_can_orbit(town, opengl, monkeypatch):
    assert Options.checked(out="a.mp4").pixels == (1920, 1080)
    monkeypatch.setattr("femchemo._pictures.output._ORBIT_PICTURES", 4)
    plotter = town.plot("v", "a.gif", t=2, style="relief", orbit=True, size=(320, 200))
    with Image.open("a.gif") as movie:
        assert (movie.n_frames, movie.size) == (4, (320, 200))
    east, north, _ = np.subtract(plotter.camera.position, plotter.camera.focal_point)
    assert east < 0 and north == pytest.approx(0, abs=1e-9), "three quarters of a turn"


def test_a_chart_takes_its_size_and_labels(line):
    figure = line.plot("u", "a.png", size="501x333", label="$5 each", axis_labels="depth")
    assert pixels("a.png").shape == (333, 501, 3)
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("depth", "$5 each")


def test_slices_and_isosurfaces_of_a_linear_field(cube):
    subject = subject_of(cube, through=(0.3, 0.5, 1))
    (slices,) = Shapes(subject).coloured(subject.quantities[0], 0)
    assert slices.area == pytest.approx(3)
    assert slices[VALUES] == pytest.approx(slices.points[:, 0] + 2)

    subject = subject_of(cube, style="isosurface", levels="2.2,2.7")
    surfaces = Shapes(subject).coloured(subject.quantities[0], 0)
    for x, surface in zip((0.2, 0.7), surfaces, strict=True):
        assert surface.points[:, 0].min() == pytest.approx(x)
    # Each is closed by the walls up to the next level, and the innermost by the wall x = 1.
    assert [surface.area for surface in surfaces] == pytest.approx([1 + 4 * 0.5, 2 + 4 * 0.3])


def test_a_slice_meets_a_peak_away_from_the_centre(cube):
    subject = subject_of(cube, field="exp(-99 * ((x - 1)^2 + (y - 0.25)^2 + (z - 1)^2))")
    (slices,) = Shapes(subject).coloured(subject.quantities[0], 0)
    assert slices[VALUES].max() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "style", ["slices", "clip", "isosurface", "volume", "surface", "mesh", "quality"]
)
def test_every_style_of_a_solid_draws_something(cube, opengl, style, monkeypatch):
    monkeypatch.setattr("femchemo._pictures.subject.shapes._VOXELS", 1000)
    plotter = cube.plot(out="a.png", style=style, width=240)
    assert colour_at(plotter, pixels("a.png"), (0.6, 0.45, 0.55)).min() < 230


def test_the_quality_view_shows_the_smallest_angle():
    mesh = fc.Mesh([[0, 0], [1, 0], [0, 1], [-(3**0.5), 0]], [[0, 1, 2], [0, 2, 3]])
    figure = mesh.plot(style="quality", backend="matplotlib", show=False)
    assert figure.axes[0].collections[0].get_array().data == pytest.approx([45, 30])


def test_lines_and_space_time(line):
    axes = line.plot("u", show=False).axes[0]
    for t, curve in enumerate(axes.lines[:3]):
        assert curve.get_label() == f"t = {t}"
        assert curve.get_ydata() == pytest.approx(curve.get_xdata() + t)
    figure = line.plot("u", "a.png", style="spacetime", width=400)
    assert share_at(figure, pixels("a.png"), (0.8, 1)) == pytest.approx(0.6, abs=0.015)


def test_an_age_trait_run_has_its_overview_and_its_fields():
    run = fc.run_scenario("age-trait", set={"time.end": 0.2, "mesh.cells": 20})
    assert run.plot(show=False).axes[0].get_title("left").startswith("(a) Population")
    shown = run.plot("q", t=[0, 0.2], show=False).axes[0].collections[0]
    assert shown.get_array().data == pytest.approx(np.exp(-0.8 * shown.get_coordinates()[..., 1]))
    assert "∂n/∂a" in run.report().read_text("utf-8")


def test_only_narrow_peaks_get_a_log_scale_unasked(square):
    def label(field, **options):
        subject = subject_of(square, field=field, **options)
        return subject.bar_label(subject.quantities[0])

    spike = "0.1 + 9 * x^20"
    assert label(spike) == f"{spike} (log scale)"
    assert (label(spike, log=False), label("u")) == (spike, "u")


def test_a_failed_run_says_so(failed, opengl, caplog):
    notice = f"This run failed at t = {failed.summary['t']:g} of 5."
    assert notice in texts(failed.plot(out="a.png", width=400))
    assert caplog.record_tuples[-1] == ("femchemo", logging.WARNING, notice)
    assert failed.plot(out="a.svg").get_supxlabel() == notice


def test_without_a_display_the_picture_is_saved_and_named(square, caplog):
    for name in "plot-u.png", "plot-u-2.png":
        square.plot("u", width=200)
        assert str(Path(name).resolve()) in caplog.text and pixels(name).std() > 20


def test_a_dropped_plotter_is_freed(square, opengl):
    dropped = weakref.ref(square.plot(out="a.png", width=200))
    gc.collect()
    assert dropped() is None


def test_a_mesh_becomes_a_pyvista_grid(cube):
    mesh = fc.Mesh(cube.mesh.points, cube.mesh.cells, layers={"h": cube["v"]})
    grid = mesh.to_pyvista()
    assert (grid.compute_cell_sizes()["Volume"] > 0).all()
    assert grid.volume == pytest.approx(1) and np.array_equal(grid["h"], cube["v"])


def test_the_command_draws_runs_and_mesh_files(square, capsys):
    square.mesh.write("m.vtu")
    assert main(["plot", "m.vtu", "--style", "quality", "--out", "new/m.svg"]) == 0
    assert capsys.readouterr().out.strip() == str(Path("new/m.svg").resolve())
    words = ["--field", "max(u, v),v", "--time", "0", "2", "--limits", "-1", "4", "--out", "a.svg"]
    assert main(["plot", str(square.path), *words]) == 0
    assert Path("a.svg").read_text("utf-8").count("<!-- t = 2 -->") == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--field w", "The choices are: u, v"),
        ("--field __import__('os')", "field"),
        ("--style releif", "Did you mean 'relief'"),
        ("--style slices", "Choose flat, relief"),
        ("--time soon", "times of frames"),
        ("--limits 2 1", "lower value first"),
        ("--log --limits 0 1", "positive"),
        ("--log --field 0-u", "no positive value"),
        ("--cmap viridus", "Did you mean 'viridis'"),
        ("--width 1000000", "200 to 6000"),
        ("--size 1920", "such as 1920x1080"),
        ("--height 2", "does nothing"),
        ("--orbit --style relief --out a.png", "for movies"),
        ("--style districts", "needs districts"),
        ("--label a b", "one for each"),
        ("--levels 1", "does nothing"),
        ("--borders nowhere.geojson", "does not exist"),
        ("--out a.docx", ".png, .pdf"),
        ("--out a.glb", "surfaces in 3D"),
        ("--out a.glb --style relief --field all", "one panel"),
        ("--style clip", "does not suit a flat mesh"),
        ("--opacity 0.5", "does nothing"),
        ("--style relief --opacity 0", "0.01 to 1"),
        ("--style relief --normal z", "does nothing"),
        ("--normal 0 0 0", "three components"),
        ("--style flat --height-by v", "does nothing"),
        ("--height-by w", "The choices are: u, v"),
        ("--height-by u,v", "give one layer"),
        ("--style spacetime --time 1", "two or more frames"),
        ("--style spacetime --out a.gif", "add orbit"),
        ("--style spacetime --hotspots", "does nothing"),
        ("--out taken/a.png", "Cannot write"),
    ],
)
def test_bad_options_are_refused(square, capsys, words, message):
    Path("taken").touch()
    assert main(["plot", str(square.path), *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["taken"]


def test_a_misspelt_keyword(square):
    with pytest.raises(fc.InputError, match="Did you mean 'hotspots'"):
        square.plot(hotspot=True)


@pytest.mark.parametrize(
    ("crs", "bar", "area"),
    [("EPSG:3435", "2,000 ft", "1e+08 ft²"), ("EPSG:32616", "2 km", "1e+08 m²")],
)
def test_a_map_is_measured_in_the_unit_of_its_system(crs, bar, area):
    square = fc.Mesh.box([[0, 0], [1e4, 1e4]], 2)
    mesh = fc.Mesh(square.points, square.cells, crs=crs)
    figure = mesh.plot(backend="matplotlib", show=False)
    assert [text.get_text() for text in figure.axes[0].texts] == [bar]
    assert mesh_blocks(behind(mesh))[0][1]["Area"] == area


def test_all_times_can_be_named(square):
    figure = square.plot("u", t="all", backend="matplotlib", show=False)
    assert len(figure.axes) == len(square.times) + 1
