"""Runs on meshes that follow the solution, against exact and independently computed values."""

import numpy as np
import pytest
from support import finish, one_field, simulate, two_islands

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._mesh.assembly import edge_weights
from femchemo._mesh.quadrature import cell_quadrature

SQUARE = [[-1, -1], [1, 1]]
COLLAPSE = {
    "mesh.cells": 32,
    "model.parameters.mass": 60,
    "time.tolerance": 1e-4,
    "output.every": 0.002,
}
FISHER = {"diffusion": 1, "reaction": "u * (1 - u)"}


def mass(simulation, name="u"):
    return simulation.mesh.integrate(simulation.frame()[name])


@pytest.mark.parametrize(("dimension", "mean"), [(1, 1 / 12), (2, 1 / 30), (3, 1 / 60)])
def test_the_quadrature_is_exact_for_polynomials(dimension, mean):
    shares, weights = cell_quadrature(dimension, 3)
    assert weights @ (shares[:, 0] ** 2 * shares[:, -1]) == pytest.approx(mean)


def test_a_collapse_is_followed_to_its_time_and_ends_with_it():
    with pytest.raises(fc.ComputationError, match=r"x = 0, y = 0.*at t = 0\.0057") as failure:
        fc.run_scenario("keller-segel", set=COLLAPSE | {"mesh.adapt.min_size": 1e-4})
    run = failure.value.run
    peaks, t = np.maximum.accumulate(run.series["u_max"]), run.series["t"]
    # From the radial equations on a graded line.
    assert np.interp(1e7, peaks, t) == pytest.approx(5.736e-3, rel=0.01)
    assert run.series["u_integral"] == pytest.approx(60, rel=1e-9)
    assert np.ptp(run.series["u_integral"]) < 1e-12
    assert run.summary["nodes_max"] == run.series["nodes"].max() < 10_000
    assert any("min_size" in warning for warning in run.warnings)
    assert edge_weights(behind(run.mesh_at())).data.min() > -1e-7


def test_at_max_nodes_the_run_says_so_and_keeps_its_frames():
    with pytest.raises(fc.ComputationError, match="no longer resolved") as failure:
        fc.run_scenario("keller-segel", set=COLLAPSE | {"mesh.adapt.max_nodes": 1200})
    run = failure.value.run
    assert run.summary["nodes_max"] <= 1200
    assert any("max_nodes = 1200" in warning for warning in run.warnings)
    assert run.mesh_at().integrate(run["u"]) == pytest.approx(60)


def test_errors_fall_with_the_tolerance():
    heat = "exp(-x^2 / (0.002 + 4 * t)) / sqrt(0.002 + 4 * t)"
    model, mesh = one_field(diffusion=1), fc.Mesh.box([-1, 1], 8)
    scenario = fc.Scenario(
        model, mesh, {"u": heat}, end=0.005, adapt={"tolerance": 0.08}, tolerance=1e-3
    )
    study = fc.refine(scenario, levels=3, exact={"u": heat}, progress=False)
    assert study["tolerance"] == pytest.approx([0.08, 0.02, 0.005])
    errors = study["u_l2"] / (np.pi / 2 / 0.022) ** 0.25
    assert (np.diff(errors) < 0).all()
    assert (errors < study["tolerance"]).all()


def test_a_front_keeps_its_speed_and_gives_the_nodes_back():
    model = one_field(diffusion=0.0004, reaction="u * (1 - u)")
    mesh = fc.Mesh.box([0, 10], 64)
    done = simulate(model, mesh, {"u": "x < 0.5"}, 100, adapt=True, tolerance=1e-4)
    assert mass(done) == pytest.approx(4.32, rel=0.015)  # the coarse mesh alone gives 6.79
    assert (done.mesh.points < 3).sum() < 1.5 * (mesh.points < 3).sum()
    assert not done.warnings


@pytest.mark.parametrize(
    ("box", "seed", "true"),
    [
        ([0, 20], "abs(x - 10.1) < 0.05", 0.1),
        (SQUARE, "hypot(x - 0.06, y - 0.07) < 0.02", np.pi * 0.02**2),
        (SQUARE, "exp(-((x - 0.06)^2 + y^2) / 1e-5)", np.pi * 1e-5),
    ],
)
def test_a_seed_between_the_nodes_has_its_mass(box, seed, true):
    done = simulate(one_field(diffusion=1), fc.Mesh.box(box, 16), {"u": seed}, 1e-9, adapt=True)
    assert mass(done) == pytest.approx(true, rel=0.005)
    assert done.frame()["u"].max() == pytest.approx(1, rel=0.03)


def test_a_wall_between_the_nodes_is_tight():
    model = one_field(diffusion="where(abs(x - 0.507) < 0.004, 0, 1)")
    done = simulate(model, fc.Mesh.box([0, 1], 32), {"u": "x < 0.45"}, 0.1, adapt=True)
    assert not done.frame()["u"][done.mesh.points[:, 0] > 0.52].any()
    assert not done.warnings


def test_a_faint_wave_grows_at_its_rate():
    model, start = one_field(diffusion=1, reaction="2 * (u - 1)"), {"u": "1 + 1e-4 * cos(x)"}
    mesh = fc.Mesh.box([0, 2 * np.pi], 5, periodic=True)
    done = simulate(model, mesh, start, 3, adapt=True)
    assert np.log(np.ptp(done.frame()["u"]) / 2e-4) / 3 == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize(
    ("source", "events", "true"),
    [
        ("exp(-(x - 0.2 - 0.6 * t)^2 / 1e-4)", [], np.sqrt(np.pi * 1e-4)),
        ("(t > 0.5) * (abs(x - 0.53) < 0.01)", [], 0.01),
        (0, [{"at": 0.5, "set": {"u": "u + (abs(x - 0.53) < 0.01)"}}], 0.02),
    ],
)
def test_narrow_sources_are_seen_whenever_they_act(source, events, true):
    model, mesh = one_field(diffusion=1e-3, reaction=source), fc.Mesh.box([0, 1], 8)
    done = simulate(model, mesh, {}, 1, adapt=True, events=events, tolerance=1e-3)
    assert mass(done) == pytest.approx(true, rel=0.02)


def test_an_island_keeps_its_people_and_stays_clean():
    start = {"E": "0.1 * (hypot(x - 0.3, y - 0.3) < 0.1)", "S": "1 - E"}
    done = simulate(
        fc.Epidemic(D=0.01), two_islands(5), start, 0.5, adapt={"tolerance": 0.2}, tolerance=1e-2
    )
    frame, far = done.frame(), done.mesh.points[:, 0] > 1.5
    assert done.summary()["remeshings"] > 0
    assert done.summary()["mass_drift"] < 1e-13
    assert not frame["E"][far].any()
    assert min(values.min() for values in frame.values()) >= 0


def test_a_peak_spreads_on_tetrahedra():
    heat = "exp(-(x^2 + y^2 + z^2) / (0.02 + 4 * t))"
    mesh = fc.Mesh.box([[0, 0, 0], [1, 1, 1]], 4)
    done = simulate(one_field(diffusion=1), mesh, {"u": heat}, 0.005, adapt=True, tolerance=1e-3)
    assert done.frame()["u"].max() == pytest.approx(0.5**1.5, rel=0.08)
    assert mass(done) == pytest.approx((np.pi * 0.02) ** 1.5 / 8, rel=1e-4)


def test_adapting_twice_changes_nothing():
    mesh = fc.Mesh.box([0, 40], 16)
    done = simulate(one_field(**FISHER), mesh, {"u": "x < 2"}, 5, adapt=True, tolerance=1e-3)
    done.adapt()
    mesh, values = done.mesh, done.frame()["u"]
    done.adapt()
    assert done.mesh is mesh
    assert np.array_equal(done.frame()["u"], values)


def test_noise_is_drawn_once():
    model = fc.Model(
        {"u": fc.Field(diffusion=1, reaction="r * u * (1 - u)")}, parameters={"r": "1 + noise(0.1)"}
    )
    mesh = fc.Mesh.box([0, 40], 16)
    fixed = fc.solve(model, mesh, {"u": "x < 2"}, end=1e-3, every=1)
    run = fc.solve(model, mesh, {"u": "x < 2"}, end=5, every=5, adapt=True, tolerance=1e-3)
    x = run.mesh_at().points[:, 0]
    assert run["r"] == pytest.approx(np.interp(x, mesh.points[:, 0], fixed["r"]))


@pytest.mark.parametrize(
    "given", ["exp(-(x - 0.5)^2 / 0.01)", lambda x: np.exp(-((x - 0.5) ** 2) / 0.01)]
)
def test_layers_from_python_are_not_those_of_the_coarse_mesh(given):
    mesh = fc.Mesh.box([0, 1], 5)
    mesh.add_layer("rate", given)
    model = one_field(diffusion=1e-4, reaction="rate * u")
    done = finish(fc.Scenario(model, mesh, {"u": 1}, end=10, adapt=True, tolerance=1e-3))
    assert done.summary()["remeshings"] > 0
    true = np.exp(-((done.mesh.points[:, 0] - 0.5) ** 2) / 0.01)
    assert done.mesh.layers["rate"] == pytest.approx(true, abs=0.003)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"adapt": "yes"}, "Give true, false, or a table"),
        ({"adapt": {"tolerence": 0.1}}, "Did you mean 'tolerance'"),
        ({"adapt": {"tolerance": 0}}, "mesh.adapt.tolerance"),
        ({"adapt": {"max_nodes": 5}}, "coarsest mesh already has 9"),
        ({"adapt": True, "step": 0.1}, 'needs time.step = "auto"'),
    ],
)
def test_what_cannot_adapt_is_refused(settings, message):
    with pytest.raises(fc.InputError, match=message):
        fc.solve(one_field(**FISHER), fc.Mesh.box([0, 1], 8), {"u": 1}, end=1, **settings)


def test_a_carried_pulse_keeps_its_height_within_twice_the_tolerance():
    model = fc.Model.from_equations("u_t = -div(u * [1])")
    mesh, start = fc.Mesh.box([0, 1], 10, periodic=True), {"u": "exp(-((x - 0.5) / 0.05)^2)"}
    done = simulate(model, mesh, start, 0.7, adapt=True, tolerance=1e-3)
    assert done.frame()["u"].max() == pytest.approx(1, abs=0.04)


def test_an_event_on_a_narrow_band_of_a_field_s_values_has_its_mass():
    model = fc.Model.from_equations(["u_t = 0 * u", "v_t = 1e-6 * laplace(v)"])
    events = [{"at": 0.5, "set": {"v": "(u > 0.62) * (u < 0.68)"}}]
    done = simulate(model, fc.Mesh.box([0, 1], 4), {"u": "2 * x"}, 1, adapt=True, events=events)
    assert mass(done, "v") == pytest.approx(0.03, rel=0.03)
