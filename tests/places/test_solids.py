"""Tetrahedra inside closed surfaces and STEP bodies."""

from math import pi

import numpy as np
import pytest
import pyvista
from pyvista import examples
from support import orders

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._mesh.adaptive.nested import NestedMesh
from femchemo._places.domains.closed_surface import outward_triangles

occ = pytest.importorskip("netgen.occ")


def cube(side=1, centre=(0, 0, 0)):
    return pyvista.Cube().triangulate().scale(side).translate(centre)


def saved(surface, path):
    surface.save(path)
    return path


@pytest.mark.long
@pytest.mark.parametrize("unit", [1e-3, 1e4])
def test_a_step_body_converges_and_keeps_its_rims(unit, tmp_path):
    outer, inner = (occ.Cylinder((0, 0, 0), occ.Z, r=r * unit, h=unit) for r in (1, 0.5))
    (outer - inner).WriteStep(str(tmp_path / "pipe.STP"))
    coarse = fc.Mesh.from_solid(tmp_path / "pipe.STP", unit)
    coarse.refined().write(tmp_path / "pipe.vtu")
    levels = [coarse, coarse.refined(), fc.Mesh.read(tmp_path / "pipe.vtu").refined()]
    errors = [abs(mesh.measure / unit**3 - 0.75 * pi) for mesh in levels]
    assert orders(errors) == pytest.approx(2, abs=0.1)

    from_rim = np.linalg.norm(levels[1].points - [unit, 0, 0], axis=1)
    adapted = NestedMesh(behind(levels[1])).resized(0.02 * unit + from_rim / 2).new.mesh
    for mesh in behind(levels[2]), adapted:
        x, y, z = mesh.points[mesh.outer_facets].T / unit
        off = np.abs([np.hypot(x, y) - 1, np.hypot(x, y) - 0.5, z, z - 1])
        assert off.max(axis=1).min(axis=0).max() < 1e-6  # each facet lies on one face


@pytest.mark.long
def test_a_scanned_surface_keeps_its_volume():
    nut = fc.Mesh.from_solid(examples.nutfile)
    assert nut.measure == pytest.approx(pyvista.read(examples.nutfile).volume, rel=0.005)


@pytest.mark.long
@pytest.mark.parametrize(("unit", "suffix"), [(1e-6, ".stl"), (1e6, ".ply")])
def test_a_large_solid_with_a_cavity_is_a_refined_coarse_one(unit, suffix, tmp_path):
    path = saved(cube(unit) + cube(unit / 2), tmp_path / f"hollow{suffix}")
    mesh = fc.Mesh.from_solid(path, 0.05 * unit)
    assert mesh.measure == pytest.approx(0.875 * unit**3, rel=1e-6)
    assert mesh.info()["median_edge"] == pytest.approx(0.05 * unit, rel=0.4)


def test_triangles_and_shells_are_turned_outwards():
    nested = fc.Mesh.from_pyvista(cube(3) + cube(2) + cube(1) + cube(1, (5, 0, 0)))
    jumbled = np.random.default_rng(0).permuted(nested.cells, axis=1)
    corners = outward_triangles(behind(fc.Mesh(nested.points, jumbled)))
    assert np.linalg.det(corners).sum() / 6 == pytest.approx(27 - 8 + 1 + 1)


@pytest.mark.parametrize(
    ("surface", "message"),
    [
        (cube().remove_cells([0]), r"is open: 3 edge.*the first at x = -0\.5"),
        (cube() + cube(1, (0.7, 0.6, 0.55)), r"intersects itself at x = 0\.[25]"),
        (cube() + cube(1, (1, 1, 0)), r"branches.*x = 0\.5, y = 0\.5, z = 0\."),
        (pyvista.Plane().triangulate(), "no closed surface"),
    ],
)
def test_a_defect_is_refused_with_its_place(surface, message, tmp_path):
    with pytest.raises(fc.InputError, match=message):
        fc.Mesh.from_solid(saved(surface, tmp_path / "bad.stl"))


@pytest.mark.long
def test_a_damaged_body_and_a_tiny_size_are_refused(tmp_path):
    (tmp_path / "cut.step").write_text("ISO-10303-21;\nHEADER;\n")
    with pytest.raises(fc.InputError, match=r"cut\.step: it holds no solid"):
        fc.Mesh.from_solid(tmp_path / "cut.step")
    with pytest.raises(fc.InputError, match="GB of memory"):
        fc.Mesh.from_solid(saved(cube(), tmp_path / "cube.stl"), 1e-5)
