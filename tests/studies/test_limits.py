"""A study gives no limit that it cannot support, and says why."""

import math

import numpy as np
import pytest
import shapely

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._studies.refinement.corners import largest_angle, reentrant_angle
from femchemo._studies.refinement.richardson import richardson

HEAT = fc.Model({"u": fc.Field(diffusion=1)})
HALVING = [8, 4, 2, 1]


def l_shape():
    box = fc.Mesh.box([[-1, -1], [1, 1]], 8)
    cells = box.cells[(box.points[box.cells].mean(axis=1) < 0).any(axis=1)]
    used, cells = np.unique(cells, return_inverse=True)
    return fc.Mesh(box.points[used], cells.reshape(-1, 3))


def test_a_power_law_is_recovered_on_any_ratios_of_h():
    generator = np.random.default_rng(23)
    for _ in range(50):
        sizes = 10 ** generator.uniform(-3, 3) / np.cumprod(generator.uniform(1.2, 3, 4))
        order, limit = generator.uniform(0.6, 3), generator.normal()
        values = limit + generator.choice([-1, 1]) * (sizes / sizes[0]) ** order
        found = richardson(values.tolist(), sizes, 2, 1)
        assert (found["order"], found["limit"]) == pytest.approx((order, limit))
        assert found["error"] >= abs(values[-1] - limit) * (1 - 1e-6)


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ([1.0, 3.0, 2.0], "alternate"),
        ([1.0, 2.0, 4.0], "hardly shrink"),
        ([80, 88, 90], "count"),
        ([None, 2.0, 1.0], "every level"),
        ([5.0, 3.0, 2.0], "fourth level"),
        ([25.0, 17.0, 5.0, 2.0], "not steady"),
        ([41.0, 17.0, 5.0, 2.0], "the levels before show 1.00"),
    ],
)
def test_no_limit_outside_the_asymptotic_range(values, reason):
    found = richardson(values, HALVING[-len(values) :], 2, 1)
    assert found["limit"] is None and found["error"] is None
    assert reason in found["remark"]
    assert found["change"] == values[-1] - values[-2]


def test_two_levels_assume_the_order_that_theory_allows():
    smooth, slit = (richardson([5.0, 2.0], [2, 1], 2, 1, at_corners=p) for p in (math.inf, 1))
    assert (smooth["limit"], smooth["remark"]) == (1, "assumes the order 2")
    assert (slit["limit"], slit["remark"]) == (-1, "assumes the order 1")


def test_the_angles_of_corners_and_edges():
    flat = l_shape()
    for mesh in (flat, flat.extruded(0.5)):
        assert largest_angle(behind(mesh)) == pytest.approx(1.5 * math.pi)
    periodic = fc.Mesh.box([[0, 0], [1, 1]], size=0.2, periodic=[True, False])
    assert largest_angle(behind(periodic)) == pytest.approx(math.pi)
    assert reentrant_angle(behind(flat), behind(flat.refined())) == pytest.approx(1.5 * math.pi)


@pytest.mark.long
def test_a_round_hole_has_no_corners():
    disc = shapely.Point(0, 0).buffer
    rings = [disc(2).difference(disc(1, quad_segs=sides)) for sides in (2, 4)]
    coarse, fine = (behind(fc.Mesh.from_outline(ring, 0.15, crs="none")) for ring in rings)
    assert largest_angle(fine) > math.radians(200)
    assert reentrant_angle(coarse, fine) is None


@pytest.mark.long
def test_a_reentrant_corner_lowers_the_order_as_the_study_says():
    scenario = fc.Scenario(HEAT, l_shape(), {"u": "2 + sin(pi * (x - y) / 4)"}, end=0.3, step=1e-3)
    study = fc.refine(scenario, levels=3, reference={"mesh.refine": 4})
    assert "270 degrees, which allow the orders 1.33 in L2 and 0.67 in H1" in str(study)
    assert 0.67 < study["u_h1_continuous_order"][-1] < 0.9
    assert "this polygon only" in study.observables["u_integral"]["remark"]


@pytest.mark.long
def test_rosenbrock_is_of_third_order():
    model = fc.Model({"u": fc.Field(diffusion=0.1, reaction="u * (1 - u)")})
    mesh, time = fc.Mesh.box([0, 1], 8), {"end": 0.5, "step": 1 / 320, "scheme": "rosenbrock"}
    scenario = fc.Scenario(model, mesh, {"u": "2 + cos(pi * x)"}, **time)
    study = fc.refine(scenario, along="time", levels=2, reference=1e-4)
    assert study["u_l2_order"][1] == pytest.approx(3, abs=0.15)
    assert study.observables["u_max"]["remark"] == "assumes the order 3"


@pytest.mark.long
def test_remeshing_shows_the_error_of_a_coast(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    radii = 1 + 0.03 * np.sin(31 * angles) + 0.2 * np.cos(3 * angles)
    island = shapely.Polygon(np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]))
    (tmp_path / "island.geojson").write_text(shapely.to_geojson(island))
    (path := tmp_path / "island.toml").write_text(
        '[mesh]\noutline = "island.geojson"\ncrs = "none"\nsize = 0.3\n'
        '[model]\nequations = "u_t = laplace(u)"\n[initial]\nu = "1"\n[time]\nend = 0.01\n'
    )
    frozen, remeshed = (fc.refine(path, remesh=flag) for flag in (False, True))
    assert "do not include the error of the coast. To include it, use --remesh" in str(frozen)
    assert "this polygon only" in frozen.observables["u_integral"]["remark"]
    assert "polygon" not in str(remeshed)
    kept, followed = (
        np.abs(np.array(study.observables["u_integral"]["values"]) - island.area)
        for study in (frozen, remeshed)
    )
    assert kept == pytest.approx(followed[0])
    assert followed[-1] < kept[-1] / 5
    with pytest.raises(fc.InputError, match="keeps the coast of the first level"):
        fc.refine(path, levels=2, remesh=True, reference={"mesh.refine": 2})
