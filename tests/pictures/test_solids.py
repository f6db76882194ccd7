"""Cuts, isosurfaces and exports of solids, against volumes and values that are known exactly."""

import re
import zlib
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from pictures.reading import VIRIDIS, colour_at, pixels, subject_of
from PIL import Image, ImageSequence

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._pictures.options import SOLID_STYLES, Options
from femchemo._pictures.screen import _link_cameras
from femchemo._pictures.subject.colours import bar_texts
from femchemo._pictures.subject.shapes import VALUES, Shapes, cells_of
from femchemo._pictures.subject.sources import of_mesh
from femchemo._pictures.subject.view import basis_of


def part_of_cube(kept):
    """With the corners of the cells in random order."""
    box = fc.Mesh.box([[0, 0, 0], [1, 1, 1]], 6)
    cells = box.cells[kept(*box.points[box.cells].mean(axis=1).T)]
    nodes, cells = np.unique(np.random.default_rng(0).permuted(cells, axis=1), return_inverse=True)
    return fc.Mesh(box.points[nodes], cells.reshape(-1, 4))


SOLIDS = {
    "L": lambda: part_of_cube(lambda x, y, z: (np.minimum(x, y) < 1 / 3) & (z < 1 / 2)),
    "two": lambda: part_of_cube(lambda *xyz: (np.max(xyz, 0) < 1 / 3) | (np.min(xyz, 0) > 2 / 3)),
    "ball": lambda: fc.Mesh.from_shape("ball", 0.4),
    "thin": lambda: fc.Mesh.from_shape("annulus", 0.25, radius=[0.5, 1]).extruded(0.1),
}


def drawn(mesh, field, **options):
    subject = of_mesh(behind(mesh), Options.checked(field=field, **options))
    return subject, Shapes(subject).coloured(subject.quantities[0], 0)


def enclosed_volume(*surfaces):
    """By the divergence theorem, about a point from which any hole would be noticed."""
    corners = np.vstack([surface.points[cells_of(surface)] for surface in surfaces])
    return np.linalg.det(corners - (3, 5, 7)).sum() / 6


@pytest.mark.parametrize("name", SOLIDS)
def test_the_default_cut_shows_the_peak_and_every_part(name):
    mesh = SOLIDS[name]()
    for peak in np.random.default_rng(1).choice(mesh.points, 4):
        field = "exp(-9 * ((x - {})^2 + (y - {})^2 + (z - {})^2))".format(*peak)
        views = {style: drawn(mesh, field, style=style) for style in SOLID_STYLES}
        assert len({subject.view for subject, _ in views.values()}) == 1
        for subject, (shape,) in views["slices"], views["clip"]:
            top = shape.points[shape[VALUES].argmax()]
            assert shape[VALUES].max() == pytest.approx(1, abs=0.01)
            eye = basis_of(subject)[2]
            assert not len(shape.ray_trace(top + 0.01 * eye, top + 9 * eye)[0]), "it is hidden"
        _, (slices,) = views["slices"]
        nearest = slices.find_closest_cell(mesh.points, return_closest_point=True)[1]
        reach = {"L": 0.51, "two": 0.34, "ball": 1.1, "thin": 0.11}[name]
        assert np.linalg.norm(nearest - mesh.points, axis=1).max() < reach


def test_a_peak_on_the_nearest_wall_leaves_clip_something_to_open(cube):
    _, (shape,) = drawn(cube.mesh, "-y - abs(x - 0.25) - abs(z - 0.25)", style="clip")
    assert shape.area == pytest.approx(4, abs=0.01), "half of the cube is left"
    assert shape[VALUES].max() == pytest.approx(0, abs=0.01)


def test_a_volume_coarser_than_its_mesh_is_sampled_everywhere(monkeypatch):
    monkeypatch.setattr("femchemo._pictures.subject.shapes._VOXELS", 10)
    box = fc.Mesh.box([[0, 0, 0], [1, 1, 1]], 15)
    mesh = behind(fc.Mesh(box.points, box.cells))
    subject = of_mesh(mesh, Options(field=("x + 2 * y + 5 * z",), style="volume"))
    image = Shapes(subject).volume(subject.quantities[0], 0)
    assert image[VALUES][:, 0] == pytest.approx(image.points @ (1, 2, 5) / 8, abs=1e-6)


@pytest.mark.parametrize("normal", ["1,-1,1", (-2, 2, -2)])
def test_an_oblique_clip_halves_a_cube_along_a_hexagon(cube, normal):
    subject = subject_of(cube, style="clip", through=(0.5, 0.5, 0.5), normal=normal)
    (shape,) = Shapes(subject).coloured(subject.quantities[0], 0)
    assert shape.area == pytest.approx(3 + 3 * 3**0.5 / 4, abs=1e-4)
    assert shape[VALUES] == pytest.approx(shape.points[:, 0] + 2)
    assert ((shape.points - 0.5) @ (1, -1, 1)).max() < 1e-5, "the near half is removed"


def test_isosurfaces_are_closed_at_the_walls(cube):
    _, (surface,) = drawn(cube.mesh, "x + y + z", style="isosurface", levels=2.1)
    assert enclosed_volume(surface) == pytest.approx(0.9**3 / 6, rel=1e-4)
    _, (surface,) = drawn(SOLIDS["L"](), "z", style="isosurface", levels=0.2)
    assert enclosed_volume(surface) == pytest.approx(5 / 9 * 0.3, rel=1e-4)


def test_an_isosurface_leaves_out_what_is_not_finite(cube):
    _, (surface,) = drawn(cube.mesh, "x + 0 * sqrt(y - 0.4)", style="isosurface", levels=0.6)
    assert surface.bounds == pytest.approx((0.6, 1, 0.5, 1, 0, 1))


def test_an_inner_isosurface_has_the_hue_of_the_bar(cube, opengl):
    options = {"style": "isosurface", "levels": (0.1, 0.8), "view": (-150, 20), "width": 300}
    seen = colour_at(cube.plot("x", "a.png", **options), pixels("a.png"), (0.8, 0.5, 0.5))
    wanted = VIRIDIS[round(0.8 * 255)]
    assert seen / seen.sum() == pytest.approx(wanted / wanted.sum(), abs=0.01)


def test_a_fine_box_is_the_grid_of_its_own_volume(monkeypatch):
    monkeypatch.setattr("femchemo._pictures.subject.shapes._VOXELS", 10)
    mesh = behind(fc.Mesh.box([[0, 0, 0], [1, 2, 3]], [2, 3, 4]))
    subject = of_mesh(mesh, Options(field=("x + 2 * y + 5 * z",), style="volume"))
    image = Shapes(subject).volume(subject.quantities[0], 0)
    assert image[VALUES][:, 0] == pytest.approx(image.points @ (1, 2, 5) / 20)


@pytest.mark.long
def test_opacity_lets_the_paper_through(cube, opengl):
    def darkness(**options):
        options |= {"style": "surface", "limits": (0, 9), "width": 240}
        return 255 - colour_at(cube.plot("0", "a.png", **options), pixels("a.png"), (0.6, 0, 0.4))

    # The eye looks through two walls.
    assert darkness(opacity=0.25) / darkness() == pytest.approx([1 - 0.75**2] * 3, abs=0.06)


@pytest.mark.long
def test_a_solid_in_a_vector_file_keeps_its_text(cube, opengl):
    cube.plot("u", "a.svg", style="clip", title="$5 and $6", width=300)
    assert {"$5 and $6", "t = 2", "u", "2.4"} <= set(
        re.findall("<!-- (.*) -->", Path("a.svg").read_text("utf-8").replace("\\$", "$"))
    )
    cube.plot("u", "a.pdf", width=300)
    content = Path("a.pdf").read_bytes()
    page = zlib.decompress(content.partition(b"stream\n")[2].partition(b"\nendstream")[0])
    assert b"/Subtype /Image" in content and b"2.4" in page


def test_vtk_reads_a_glb_file_with_its_shape_and_colours(cube):
    assert cube.plot("u", "a.glb", style="clip", normal="z", through=(0, 0, 0.3)) == Path("a.glb")
    surface = pv.read("a.glb")[0][0][0]
    assert surface.area == pytest.approx(2 + 4 * 0.3, abs=1e-4)
    assert surface.bounds == pytest.approx((-0.5, 0.5, -0.5, -0.2, -0.5, 0.5), abs=1e-5)
    assert surface["TEXCOORD_0"][:, 0] == pytest.approx(surface.points[:, 0] + 0.5, abs=1e-5)


def test_a_glb_file_keeps_the_values_of_cells(cube):
    """All the cells of a box have the same smallest angle, which is the middle of its bar."""
    surface = pv.read(cube.mesh.plot("a.glb", style="quality"))[0][0][0]
    assert surface.area == pytest.approx(6) and surface["TEXCOORD_0"][:, 0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("label", "texts"),
    [
        ("I", ("I", "")),
        ("I (log scale)", ("I", "(log scale)")),
        ("I = 2, 5", ("I", "at 2, 5")),
        ("I + R", ("", "I + R")),
        ("infected I", ("", "infected I")),
    ],
)
def test_a_single_letter_is_not_rotated(label, texts):
    assert bar_texts(label) == texts


def test_both_back_ends_write_the_letter_upright(square, opengl):
    bar = square.plot("u", backend="matplotlib", show=False).axes[1]
    assert (bar.get_title(), bar.get_ylabel()) == ("u", "")
    *_, overlay = square.plot("u", width=200, show=False).render_window.GetRenderers()
    (letter,) = [a for a in overlay.GetViewProps() if a.IsA("vtkTextActor") and a.GetInput() == "u"]
    assert letter.GetTextProperty().GetOrientation() == 0


@pytest.mark.long
def test_an_isosurface_enters_and_leaves_a_movie(cube, opengl):
    cube.plot("u", "a.gif", style="isosurface", levels=(1.5, 1.8), width=240)
    with Image.open("a.gif") as movie:
        frames = [np.array(frame.convert("RGB"), int) for frame in ImageSequence.Iterator(movie)]
    coloured = [(np.ptp(frame[:, :180], axis=2) > 30).sum() for frame in frames]
    assert coloured[0] == 0 < coloured[1] < coloured[2]


def test_the_panels_of_a_window_follow_one_camera(cube, opengl):
    plotter = cube.plot("u, v", width=200, show=False)
    _link_cameras(plotter.renderers)
    first, second = (renderer.camera for renderer in plotter.renderers)
    scale = first.parallel_scale
    second.Azimuth(40)
    second.Zoom(2)
    assert first.position == second.position and first.parallel_scale == pytest.approx(scale / 2)
