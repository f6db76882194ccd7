"""Flat meshes raised to solids."""

from math import pi

import numpy as np
import pytest
import shapely

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._cli.mesh import mesh as mesh_command
from femchemo._mesh.refine import refine


def area(mesh, name):
    a, b, c = mesh.points[mesh.boundaries[name].T]
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


@pytest.mark.parametrize("keys", [{"cells": 4}, {"size": 0.4}])
@pytest.mark.parametrize(("periodic", "side"), [(False, 6), ([True, False], 4), (True, 0)])
def test_the_cells_conform_also_across_seams(keys, periodic, side):
    solid = fc.Mesh.box([[0, 0], [2, 1]], periodic=periodic, **keys).extruded(1.5).refined()
    assert solid.measure == pytest.approx(3)
    named = [name for name in ("bottom", "top", "side") if name in solid.boundaries]
    assert sum(area(solid, name) for name in named) == pytest.approx(4 + 1.5 * side)
    assert sum(len(solid.boundaries[name]) for name in named) == len(behind(solid).outer_facets)
    assert not solid.points[solid.boundaries["bottom"], 2].any()
    if side:
        assert (solid.points[solid.boundaries["side_top"], 1] == 1).all()


def test_regions_and_layers_are_constant_in_height():
    box = fc.Mesh.box([[0, 0], [1, 1]], 4)
    west = box.points[box.cells, 0].max(axis=1) <= 0.25
    flat = fc.Mesh(box.points, box.cells, regions={"west": west}, layers={"f": box.points[:, 1]})
    solid = flat.extruded(2)
    assert behind(solid).cell_measures[solid.regions["west"]].sum() == pytest.approx(0.5)
    np.testing.assert_array_equal(solid.layers["f"], solid.points[:, 1])


def test_a_finer_level_computes_its_layers_on_the_floor(tmp_path):
    (tmp_path / "well.csv").write_text("x,y\n0.1,0.2\n")
    (tmp_path / "s.toml").write_text(
        '[mesh]\nshape = "annulus"\nradius = [0.5, 1]\nsize = 0.25\nextrude = 0.5\n'
        '[layers.well]\nkind = "distance"\nfile = "well.csv"\n'
        '[model]\nname = "custom"\n[model.fields.u]\ndiffusion = 1\n[time]\nend = 1'
    )
    setup = behind(fc.Scenario.load(tmp_path / "s.toml"))
    fine = setup.geometry.add_layers(refine(setup.mesh, 2), tmp_path)
    exact = np.hypot(*(fine.points[:, :2] - [0.1, 0.2]).T)
    np.testing.assert_allclose(fine.layers["well"], exact, atol=2e-3)
    assert area(fine, "inner") == pytest.approx(pi / 2, rel=1e-3)


def test_lost_links_are_reported(caplog):
    flat = fc.Mesh.box([[0, 0], [1, 1]], 4)
    flat.add_links(shapely.LineString([(0, 0.5), (1, 0.5)]), 0.1)
    flat.extruded(1)
    assert "1 link(s) of the flat mesh" in caplog.text


def test_only_flat_triangles_are_raised():
    for mesh in fc.Mesh.box([0, 1], 4), fc.Mesh.from_shape("sphere", 1):
        with pytest.raises(fc.InputError, match="needs a flat mesh"):
            mesh.extruded(1)


def test_the_command_makes_what_python_does(tmp_path):
    out = tmp_path / "pipe.vtu"
    mesh_command(shape="annulus", radius=["1,2"], size="0.5", extrude=1, out=out)
    pipe = fc.Mesh.from_shape("annulus", 0.5, radius=[1, 2]).extruded(1)
    np.testing.assert_array_equal(fc.Mesh.read(out).refined().points, pipe.refined().points)
