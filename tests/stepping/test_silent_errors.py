"""Problems that invite a plausible wrong answer: each gives the right one, or names the cause."""

import numpy as np
import pytest
from support import delaunay_square, one_field, simulate

import femchemo as fc

POINT = fc.Mesh.box([0, 1], 1)
FISHER = "u * (1 - u)"


def warnings(model, mesh, initial, end, **settings):
    return " ".join(simulate(model, mesh, initial, end, **settings).warnings.values())


@pytest.mark.parametrize("diffusion", [0.1, 1e-3, 1e-7, 0])
def test_drift_has_its_speed_at_any_diffusion(diffusion):
    mesh = fc.Mesh.box([0, 5], 200)
    model = fc.Model.from_equations(f"u_t = div({diffusion} * grad(u) - 2 * u * grad(x))")
    u = simulate(model, mesh, {"u": "exp(-(x - 2)^2 / 0.1)"}, 0.25, tolerance=1e-4).frame()["u"]
    assert mesh.integrate(u * mesh.points[:, 0]) / mesh.integrate(u) == pytest.approx(2.5, 1e-3)
    if diffusion < 1e-4:  # plain upwinding would leave 0.89
        assert u.max() > 0.97


@pytest.mark.parametrize(
    "rate",
    [
        "-u * (t > 700) * (t <= 701)",
        "(700 < t) * -u * (701 > t)",
        "where(abs(t - 700.5) < 0.5, -u, 0)",
        "where(floor(t) == 700, -u, 0 * u)",
        "-u * (sign(t - 700) - sign(t - 701)) / 2",
        "-u * max(0, 2 - 4 * abs(t - 700.5))",
        "-u * exp(-pi * (t - 700)^2)",
        "-u * (tan(t * pi / 1402) > tan(700 * pi / 1402))",
        "-u * (1 / (t - 701) < -1)",
        "-u * ((t - 701)^-3 < -1)",
        "-(u * (t % 2000 > 700) - u * (t % 2000 > 701))",
    ],
)
def test_a_pulse_is_found_however_it_is_spelled(rate):
    done = simulate(one_field(reaction=rate), POINT, {"u": 1}, 2000)
    assert done.frame()["u"][0] == pytest.approx(np.exp(-1), rel=1e-3)
    assert done.steps < 450


def test_a_fixed_step_that_leaps_over_a_pulse_is_told():
    model = one_field(reaction="-u * (t > 7.1) * (t < 7.2)")
    assert "switches twice" in warnings(model, POINT, {"u": 1}, 10, step=1)


@pytest.mark.parametrize("scheme", ["auto", "spimex", "rosenbrock"])
def test_a_tiny_seed_beside_an_endemic_region_breaks_out_in_time(scheme):
    initial = {"u": "where(x < 0.5, 1, 1e-15)"}
    settings = {"end": 5000, "scheme": scheme, "series_every": 0.5}
    run = fc.solve(one_field(reaction=f"0.2 * {FISHER}"), POINT, initial, **settings)
    half = np.interp(0.5, run.series["u_min"], run.series["t"])
    assert half == pytest.approx(np.log(1e15) / 0.2, rel=0.01)


@pytest.mark.parametrize("mesh", [fc.Mesh.box([0, 1], 30), delaunay_square(30)])
@pytest.mark.parametrize(("half_width", "leaks"), [(0.004, True), (0.015, True), (0.08, False)])
def test_a_barrier_holds_or_is_called_too_thin(mesh, half_width, leaks):
    model = one_field(diffusion=f"abs(x - 0.51) > {half_width}")
    done = simulate(model, mesh, {"u": "x < 0.3"}, 0.05, tolerance=1e-3)
    assert ("thinner than the mesh" in str(done.warnings)) == leaks
    assert (done.frame()["u"][mesh.points[:, 0] > 0.6].max() > 0) == leaks


@pytest.mark.parametrize(("cells", "told"), [(20, True), (200, False)])
def test_a_front_that_the_mesh_speeds_up_is_told(cells, told):
    model = one_field(diffusion=0.002, reaction=FISHER)
    done = simulate(model, fc.Mesh.box([0, 4], cells), {"u": "x < 0.5"}, 20, tolerance=1e-3)
    done.frame()
    assert ("front of u is not resolved" in str(done.warnings)) == told


@pytest.mark.parametrize(
    ("seed", "told"),
    [("abs(x - 0.55) < 0.01", True), ("exp(-(x - 0.5)^2 / 1e-5)", True), ("x < 0.45", False)],
)
def test_a_seed_that_the_mesh_misses_is_told(seed, told):
    found = warnings(one_field(diffusion=1), fc.Mesh.box([0, 1], 10), {"u": seed}, 0.01)
    assert ("seed" in found) == told


@pytest.mark.parametrize(("signal", "told"), [("y", True), ("sin(2 * pi * y)", False)])
def test_a_signal_that_jumps_at_a_seam_is_told(signal, told):
    mesh = fc.Mesh.box([[0, 0], [1, 1]], 8, periodic=True)
    found = warnings(one_field(diffusion=1, taxis=fc.Taxis(signal)), mesh, {"u": 1}, 0.01)
    assert ("periodic seam" in found) == told


def test_the_flux_of_the_paper_is_called_inaccurate_on_a_steep_signal():
    model = one_field(
        diffusion=1, taxis=fc.Taxis("exp(30 * x)", sensitivity="singular", strength=2)
    )
    assert "not resolved" in warnings(model, fc.Mesh.box([0, 1], 10), {"u": 1}, 1e-4)


def test_a_sink_on_an_empty_field_is_named_without_a_percentage():
    with pytest.raises(fc.ComputationError, match=r"^The field u is driven below zero[^%]*$"):
        simulate(one_field(diffusion=1, reaction="-2 - u"), fc.Mesh.box([0, 1], 5), {}, 1)


@pytest.mark.parametrize(
    ("rate", "told"),
    [
        ("exp(-((t - 5.3) / 0.01)^2)", True),
        ("contact", True),
        ("1 + sin(t)", False),
        ("where(t < 5.1, 1, 2) + exp(-t)", False),
    ],
)
def test_a_fixed_step_that_leaps_over_a_smooth_or_tabled_pulse_is_told(rate, told, tmp_path):
    mesh, path = fc.Mesh.box([0, 1], 1), tmp_path / "contact.csv"
    path.write_text("t,level\n0,0\n5,100\n5.01,0\n10,0\n")
    mesh.add_layer("contact", path, kind="series", time="t", column="level", interpolation="step")
    assert ("pulse" in warnings(one_field(reaction=rate), mesh, {}, 10, step=0.25)) == told


@pytest.mark.parametrize(("width", "told"), [(0.001, True), (0.1, False)])
def test_a_shock_that_the_mesh_misses_is_told(width, told):
    events = [{"at": 0.5, "set": {"u": f"u + exp(-((x - 0.512) / {width})^2)"}}]
    found = warnings(one_field(), fc.Mesh.box([0, 1], 40), {}, 1, step=0.5, events=events)
    assert ("events[1].set.u has a seed" in found) == told


@pytest.mark.parametrize(("diffusion", "told"), [(0.001, True), (0.05, False)])
def test_ripples_from_a_drift_outside_div_are_told(diffusion, told):
    lines = [f"u_t + 1e3 * tanh(u_x / 1e3) = {diffusion} * laplace(u)", "u = 1 + x on boundary"]
    run = fc.solve(fc.Model.from_equations(lines), fc.Mesh.box([0, 1], 40), {"u": 1}, end=1)
    assert ("taken centrally" in " ".join(run.warnings)) == told
