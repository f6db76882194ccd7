import subprocess
import sys

import numpy as np
import pytest
import skfem
from hypothesis import example, given
from hypothesis import strategies as st
from support import distorted_box, two_islands

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._mesh.assembly import edge_weights
from femchemo._mesh.locate import Locator
from femchemo._mesh.variables import MeshVariables
from femchemo._places.transfer import transfer_matrix

TRIANGLE = [[0, 0], [1, 0], [0, 1]]


def transfer(source, target):
    return transfer_matrix(behind(source), behind(target))


def unit_box(dimension, **options):
    return fc.Mesh.box([[0] * dimension, [1] * dimension], **options)


@pytest.mark.parametrize(
    ("points", "cells", "options", "message"),
    [
        (TRIANGLE, [[1, 2, 3]], {}, "from 0 to 2"),
        (TRIANGLE, [[0, 1, -1]], {}, "names the node -1"),
        (TRIANGLE, [[0, 1, 1.5]], {}, "names the node 1.5"),
        (TRIANGLE, [[0, 1, 2, 0]], {}, "one row for each"),
        (TRIANGLE, [], {}, "one row for each"),
        ([*TRIANGLE, [5, 5]], [[0, 1, 2]], {}, "Node 3 belongs to no cell"),
        ([[0, 0], [1, np.nan], [0, 1]], [[0, 1, 2]], {}, "finite"),
        ([[0, 0], [1], [0, 1]], [[0, 1, 2]], {}, "different lengths"),
        ([[0, 0], [1, 1], [2, 2]], [[0, 1, 2]], {}, r"degenerate.*cell 0, at \(1, 1\)"),
        (TRIANGLE, [[0, 1, 2]], {"layers": {"a": [1, 2]}}, "each of 3 nodes"),
        (TRIANGLE, [[0, 1, 2]], {"regions": {"a": [0, 2]}}, "True or False"),
        (TRIANGLE, [[0, 1, 2]], {"boundaries": {"a": [0, 1, 2]}}, "one row of 2"),
    ],
)
def test_bad_arrays_are_refused(points, cells, options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.Mesh(points, cells, **options)


def test_quality_of_a_known_triangle():
    info = fc.Mesh([[0, 0], [2, 0], [1, np.tan(np.radians(10))]], [[0, 1, 2]]).info()
    assert (info["min_angle"], info["max_angle"]) == pytest.approx((10, 160))
    assert info["negative_weights"] == 1
    assert "negative edge weight" in info["warnings"][0]
    assert unit_box(3, cells=2).info()["min_angle"] == pytest.approx(45)


def test_tiny_cells_are_warned_of():
    mesh = fc.Mesh([0, 1e-5, 1, 2, 3], [[0, 1], [1, 2], [2, 3], [3, 4]])
    assert "tiny cells" in mesh.info()["warnings"][0]


@given(
    sides=st.lists(st.floats(0.3, 2), min_size=1, max_size=3),
    flags=st.lists(st.booleans(), min_size=3, max_size=3),
)
@example(sides=[1.0, 0.5, 1.0], flags=[False, False, True])
def test_irregular_boxes_fill_the_box_and_close_their_seams(sides, flags):
    periodic = flags[: len(sides)]
    coarse = fc.Mesh.box([[0] * len(sides), sides], size=0.4, periodic=periodic)
    for mesh in (coarse, coarse.refined()):
        assert mesh.measure == pytest.approx(np.prod(sides), rel=1e-12)
        assert len(mesh.boundaries) == 2 * periodic.count(False)
        assert len(behind(mesh).outer_facets) == sum(map(len, mesh.boundaries.values()))
        turns = (mesh.points - mesh.points[behind(mesh).masters][behind(mesh).unknown]) / sides
        assert turns == pytest.approx(np.round(turns) * periodic, abs=1e-12)


def test_irregular_periodic_box_has_the_spectrum_of_a_torus():
    mesh = unit_box(2, size=0.05, periodic=True)
    weights = edge_weights(behind(mesh)).toarray()
    assert weights.min() >= 0
    assert np.ptp(behind(mesh).folded_mass) > 0.3 * behind(mesh).folded_mass.mean()
    scale = behind(mesh).folded_mass ** -0.5
    spectrum = np.linalg.eigvalsh(scale[:, None] * (np.diag(weights.sum(1)) - weights) * scale)
    assert spectrum[:5] == pytest.approx([0] + [4 * np.pi**2] * 4, rel=0.02, abs=1e-9)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("options", [{"cells": 3}, {"size": 0.4}])
def test_refinement_keeps_the_domain_and_its_names(dimension, options):
    mesh = unit_box(dimension, **options)
    mesh.regions["part"] = mesh.points[mesh.cells].mean(axis=1)[:, 0] < 0.4
    mesh.add_layer("f", "1 + 2 * x")
    fine = mesh.refined(2)
    assert len(fine.cells) == len(mesh.cells) * 4**dimension
    assert fine.layers["f"] == pytest.approx(1 + 2 * fine.points[:, 0])
    share = [m.integrate(MeshVariables(behind(m))["part"]) for m in (mesh, fine)]
    assert share[0] == pytest.approx(share[1])
    assert set(np.unique(fine.boundaries["left"])) == set(np.flatnonzero(fine.points[:, 0] == 0))
    assert (behind(fine).box is None) == ("size" in options)
    if dimension > 1:
        assert fine.info()["min_angle"] > 0.7 * mesh.info()["min_angle"]


def test_refinement_beyond_memory_is_refused():
    with pytest.raises(fc.InputError, match="memory"):
        unit_box(2, cells=2).refined(40)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_transfer_is_exact_for_linear_fields(dimension):
    source, target = distorted_box(dimension, 5), unit_box(dimension, size=0.15)
    assert transfer(source, target) @ source.points == pytest.approx(target.points)
    same = transfer(source, source)
    assert np.array_equal(same.toarray(), np.eye(len(source.points)))


def test_transfer_on_a_surface_goes_to_the_nearest_point():
    sphere = fc.Mesh.read("sphere.vtu")
    fine = sphere.refined()
    round_ = fc.Mesh(fine.points / np.linalg.norm(fine.points, axis=1)[:, None], fine.cells)
    assert np.abs(transfer(sphere, round_) @ sphere.points - round_.points).max() < 2e-3


def test_transfer_minds_the_crs():
    from femchemo._formats.maps.crs import reproject

    city = fc.Mesh.read("chicago.npz")
    feet = fc.Mesh(reproject(city.points, city.crs, 3435), city.cells, crs="EPSG:3435")
    assert transfer(feet, city) @ city.points == pytest.approx(city.points, abs=1e-5)


@pytest.mark.parametrize("corners", [[[0, 0], [2, 2]], [[0.5, 0], [1.5, 1]], [[0], [1]]])
def test_transfer_refuses_another_domain(corners):
    with pytest.raises(fc.InputError, match="same domain"):
        transfer(distorted_box(2, 8), fc.Mesh.box(corners, 8))


def test_locating_in_a_strongly_graded_mesh():
    box = unit_box(2, cells=20)
    mesh = fc.Mesh(box.points ** [5, 1], box.cells)
    points = np.random.default_rng(0).uniform(-0.3, 1.3, (500, 2)) ** [5, 1]
    found = Locator(behind(mesh)).locate(points, np.inf)
    assert found.matrix() @ mesh.points == pytest.approx(points.clip(0, 1), abs=1e-9)
    inside = (np.abs(points - points.clip(0, 1)) < Locator(behind(mesh)).round_off).all(axis=1)
    assert np.array_equal(Locator(behind(mesh)).locate(points, 0).cell >= 0, inside)


def test_bump_centres_are_uniform_over_the_domain_on_any_mesh_size():
    def centres(mesh):
        variables = MeshVariables(behind(mesh))
        return np.array([variables.bump_centre(np.random.default_rng(n)) for n in range(200)])

    coarse = centres(two_islands(3))
    assert np.array_equal(coarse, centres(two_islands(7)))
    assert not ((coarse[:, 0] > 1) & (coarse[:, 0] < 2)).any()
    assert (coarse[:, 0] > 2).mean() == pytest.approx(0.5, abs=0.1)
    on_sphere = centres(fc.Mesh.read("sphere.vtu"))
    assert np.linalg.norm(on_sphere, axis=1) == pytest.approx(1, abs=2e-3)
    assert (np.abs(on_sphere[:, 2]) < 0.5).mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("library", ["meshio", "skfem"])
def test_conversions_round_trip(dimension, library):
    mesh = unit_box(dimension, size=0.4)
    mesh.regions["part"] = np.arange(len(mesh.cells)) % 2 == 0
    back = getattr(fc.Mesh, f"from_{library}")(getattr(mesh, f"to_{library}")())
    assert np.array_equal(back.points, mesh.points)
    assert np.array_equal(np.sort(back.cells), np.sort(mesh.cells))
    assert np.array_equal(back.regions["part"], mesh.regions["part"])
    assert np.array_equal(np.unique(back.boundaries["right"]), np.unique(mesh.boundaries["right"]))


@pytest.mark.parametrize("kind", [skfem.MeshQuad, skfem.MeshHex, skfem.MeshTri2, skfem.MeshTet2])
def test_other_scikit_fem_cells(kind):
    source = kind().refined(1).with_boundaries({"wall": lambda x: x[0] == 0})
    mesh = fc.Mesh.from_skfem(source)
    assert mesh.measure == pytest.approx(1)
    assert set(np.unique(mesh.boundaries["wall"])) == set(np.flatnonzero(mesh.points[:, 0] == 0))


def test_from_pyvista():
    import pyvista

    grid = pyvista.ImageData(dimensions=(3, 4, 5))
    grid["height"] = grid.points[:, 2]
    mesh = fc.Mesh.from_pyvista(grid)
    assert mesh.measure == pytest.approx(24)
    assert np.array_equal(mesh.layers["height"], mesh.points[:, 2])
    assert fc.Mesh.from_pyvista(pyvista.Cube()).measure == pytest.approx(6)


def test_a_plain_box_imports_nothing_heavy():
    script = (
        "import sys, pathlib; from femchemo._places.settings import Geometry\n"
        "from femchemo._mesh.quality import mesh_info\n"
        "mesh_info(Geometry.parse({'box': [[0], [1]]}, {}).build(pathlib.Path()))\n"
        "print({'shapely', 'pyproj', 'pyogrio', 'netgen'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], encoding="utf-8") == "set()\n"


def test_only_a_number_or_a_nodal_array_is_integrated():
    mesh = fc.Mesh.box([0, 2], 4)
    assert mesh.integrate(3) == pytest.approx(6)
    assert mesh.integrate(mesh.points[:, 0]) == pytest.approx(2)
    with pytest.raises(fc.InputError, match="each of 5 nodes"):
        mesh.integrate(mesh.points)


def test_a_mesh_in_degrees_is_refused():
    triangle = [[0, 0], [1, 0], [0, 1]], [[0, 1, 2]]
    assert fc.Mesh(*triangle, crs="none").crs is None
    with pytest.raises(fc.InputError, match="degrees are not lengths"):
        fc.Mesh(*triangle, crs="EPSG:4326")
