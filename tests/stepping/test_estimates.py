"""The general estimates: a wrong run says so, its remedy works, and a right one is quiet."""

import re

import numpy as np
import pytest
from support import simulate

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._runs.start import new_simulation

POINT = fc.Mesh.box([0, 1], 1)


def typed(*lines, **settings):
    return fc.Model.from_equations(lines, **settings)


def front(lines, start):
    def distance(cells):
        mesh = fc.Mesh.box([0, 6], cells)
        done = simulate(typed(*lines), mesh, {"u": f"x < {start}"}, 100, tolerance=1e-3)
        return mesh.integrate(done.frame()["u"]) - start, done.warnings

    return distance


def peak(lines, start, end, box=(0, 1)):
    def height(cells):
        mesh = fc.Mesh.box(box, cells, periodic=True)
        done = simulate(typed(*lines), mesh, start, end, tolerance=1e-4)
        return np.ptp(done.frame()["u"]), done.warnings

    return height


TURING = ["u_t = 1e-4 * u_xx + 4 - 7 * u + u^2 * v", "v_t = 9e-4 * v_xx + 6 * u - u^2 * v"]
OBLIQUE = ["u_t = div([[1, -0.98], [-0.98, 1]] * grad(u))"]
WRONG_ON_A_COARSE_MESH = {
    "bistable": (front(["u_t = 0.002 * u_xx + u * (1 - u) * (u - 0.35)"], 2), 30, 0.949),
    "degenerate": (front(["u_t = div(0.002 * u * grad(u)) + u * (1 - u)"], 1), 40, 3.162),
    "pulse": (peak(["u_t = -u_x"], {"u": "exp(-((x - 0.5) / 0.08)^2)"}, 2), 60, 1),
    "kernel": (
        peak(["u_t = 60 * (average(u, 0.02) - u)"], {"u": "2 + sin(2 * pi * x) / 2"}, 6),
        30,
        np.exp(360 * (np.sinc(0.04) - 1)),
    ),
    "oblique": (
        peak(OBLIQUE, {"u": "1 + exp(-(x^2 + y^2) / 0.2)"}, 0.2, [[-3, -3], [3, 3]]),
        24,
        ((1 + 4 * 1.98) * (1 + 4 * 0.02)) ** -0.5,
    ),
}


def finer(warnings):
    return max(float(re.search(r"at least ([\d.]+) times", text)[1]) for text in warnings.values())


@pytest.mark.parametrize("name", WRONG_ON_A_COARSE_MESH)
def test_a_coarse_mesh_is_named_with_a_remedy_that_works(name):
    solved, cells, exact = WRONG_ON_A_COARSE_MESH[name]
    value, warnings = solved(cells)
    assert value != pytest.approx(exact, rel=0.1)
    value, warnings = solved(round(finer(warnings) * cells))
    assert value == pytest.approx(exact, rel=0.06)
    assert not warnings


def test_a_pattern_that_never_appears_is_named():
    solved = peak(TURING, {"u": "4 + noise(0.01)", "v": 1.5}, 15)
    amplitude, warnings = solved(12)
    assert amplitude < 1e-4
    assert "waves that are too short" in warnings["resolution"]
    amplitude, warnings = solved(round(12 * finer(warnings)))
    assert amplitude > 0.3
    assert not warnings


def test_the_summary_and_the_report_give_the_interpolation_error(tmp_path):
    mesh, start = fc.Mesh.box([-1, 1], 40), {"u": "exp(-x^2 / 0.08)"}
    run = fc.solve(typed("u_t = 1e-6 * u_xx"), mesh, start, end=1)
    found = run.summary["spatial_error"]
    assert (found["field"], found["point"]) == ("u", [0])
    assert 0 < found["t"] <= 1
    # At the top, h² |u''| / 8. The estimate is a weighted mean, a little below that.
    assert 0.6 < found["value"] / (0.05**2 * 25 / 8) < 1
    assert "The largest estimate of the error" in run.report(tmp_path / "r.html").read_text()


def test_refining_a_pinned_front_gives_no_limit():
    model = typed("u_t = 1e-4 * u_xx + u * (1 - u) * (u - 0.45)")
    scenario = fc.Scenario(
        model, fc.Mesh.box([0, 6], 12), {"u": "0.5 - tanh(x - 2.2) / 2"}, end=200
    )
    study = fc.refine(scenario, levels=3, progress=False)
    assert study.observables["u_integral"]["limit"] is None
    assert "finest level does not resolve" in study.warnings[-1]


@pytest.mark.parametrize("scheme", ["auto", "spimex", "rosenbrock"])
def test_a_departure_from_an_unstable_state_comes_on_time(scheme):
    model = typed("u_t = (u - 1) * (2 - u)")
    run = fc.solve(model, POINT, {"u": 1 + 1e-7}, end=900, series_every=0.1, scheme=scheme)
    assert np.interp(1.5, run.series["u_max"], run.series["t"]) == pytest.approx(16.118, rel=0.01)


def test_a_long_step_does_not_damp_an_oscillation_that_grows():
    model = typed("u_t = 0.1 * (u - 3) - (v - 3)", "v_t = (u - 3) + 0.1 * (v - 3)")
    start, settings = {"u": 3 + 1e-8, "v": 3}, {"scheme": "rosenbrock", "max_step": 40}
    frame = simulate(model, POINT, start, 100, **settings).frame()
    assert np.hypot(frame["u"] - 3, frame["v"] - 3) == pytest.approx(1e-8 * np.exp(10), rel=0.03)
    fixed = simulate(model, POINT, start, 100, scheme="backward-euler", step=0.5)
    assert "time scale of 1." in fixed.warnings["oscillation"]


def test_a_value_that_decays_beside_a_large_one_comes_back_whole():
    model = typed("u_t = 30 * x * (t - 1) * u")
    assert simulate(model, POINT, {"u": 1}, 2).frame()["u"] == pytest.approx(1, rel=0.01)


def test_a_pulse_into_an_empty_field_takes_few_steps():
    done = simulate(typed("u_t = exp(-(t - 25)^2)", "v_t = u - v"), POINT, {}, 45)
    assert done.frame()["v"] == pytest.approx(np.sqrt(np.pi), rel=1e-3)
    assert done.steps < 1000


def test_a_switch_that_stalls_the_steps_is_named():
    model = typed("u_t = u_xx - 80 * (u > 0)", "u = 1 on left")
    run = new_simulation(behind(fc.Scenario(model, fc.Mesh.box([0, 1], 30), {"u": 1}, end=1)))
    while run.steps < 3000:
        run.advance(1)
    assert "'0 < u' switches back and forth" in run.warnings["stalled"]


def test_a_narrow_source_is_named_unless_the_mesh_resolves_it():
    model = typed("u_t = u_xx + exp(-((x - 0.52) / 0.03)^2)")
    assert "has a part" in str(simulate(model, fc.Mesh.box([0, 1], 12), {}, 0.1).warnings)
    assert not simulate(model, fc.Mesh.box([0, 1], 100), {}, 0.1).warnings


def test_noise_in_a_rate_is_named_unless_it_is_a_parameter():
    mesh, start = fc.Mesh.box([0, 1], 8), {"u": 1}
    assert "drawn once" in simulate(typed("u_t = noise(0.1) * u"), mesh, start, 1).warnings["noise"]
    named = typed("u_t = r * u", parameters={"r": "noise(0.1)"})
    assert not simulate(named, mesh, start, 1).warnings


def test_a_river_that_ends_at_a_wall_is_told_to_flow_out():
    lines, mesh = (
        ["u_t = div(0.004 * grad(u) - u * [0.5])", "u = 2 on left"],
        fc.Mesh.box([0, 1], 50),
    )
    assert "outflow(u)" in simulate(typed(*lines), mesh, {"u": 2}, 1).warnings["resolution"]
    done = simulate(typed(*lines, "outflow(u) on right"), mesh, {"u": 2}, 1)
    assert done.frame()["u"] == pytest.approx(2)
    assert not done.warnings


def test_with_the_check_off_negative_diffusion_only_warns():
    model, mesh = typed("u_t = 1e-3 * div((1 - t) * grad(u))"), fc.Mesh.box([0, 1], 20)
    done = simulate(model, mesh, {"u": "2 + cos(pi * x)"}, 1.2, check=False)
    assert "turned negative" in done.warnings["ill-posed"]


def test_fast_diffusion_fills_the_faintest_tails():
    """Barenblatt's solution of u_t = (sqrt u)_xx is t^(-2/3) (c + x² t^(-4/3) / 3)^(-2)."""
    mesh = fc.Mesh.box([-40, 40], 320)
    start = {"u": "(1 + x^2 / 3)^-2 * exp(-(x / 25)^8)"}
    done = simulate(typed("u_t = laplace(sqrt(u))"), mesh, start, 1, tolerance=1e-4)
    assert done.frame()["u"].max() == pytest.approx(2 ** (-2 / 3), rel=0.01)


@pytest.mark.parametrize("cells", [100, 300])
def test_a_hamilton_jacobi_equation_without_diffusion_is_named(cells):
    mesh, start = fc.Mesh.box([-2, 2], cells), {"u": "abs(x) - 0.5"}
    done = simulate(typed("u_t + abs(grad(u)) = 0"), mesh, start, 0.5)
    assert "Add some diffusion" in done.warnings["resolution"]


def test_a_wave_s_velocity_is_asked_for_on_the_boundary():
    lines, mesh = ["u_t = v", "v_t = u_xx", "u = 0 on boundary"], fc.Mesh.box([0, 1], 50)
    start = {"u": "sin(pi * x)"}
    assert "Give v values too" in simulate(typed(*lines), mesh, start, 0.4).warnings["resolution"]
    done = simulate(typed(*lines, "v = 0 on boundary"), mesh, start, 0.4)
    assert done.frame()["v"].min() == pytest.approx(-np.pi * np.sin(0.4 * np.pi), rel=1e-3)
    assert "resolution" not in done.warnings


@pytest.mark.parametrize("rate", ["-u * log(u / 3)", "u * log(3 / u)"])
def test_the_infinite_slope_of_gompertz_growth_does_not_hold_the_steps_back(rate):
    done = simulate(
        typed(f"u_t = 0.01 * u_xx + {rate}"), fc.Mesh.box([0, 10], 200), {"u": "x < 1"}, 2
    )
    assert done.frame()["u"][0] == pytest.approx(3 ** (1 - np.exp(-2)), rel=1e-3)
    assert done.steps < 1000


def test_an_adapting_mesh_is_told_only_of_a_pattern_that_it_has_missed():
    mesh, start = (
        fc.Mesh.box([0, 1], 12, periodic=True),
        {"u": "4 + 1e-3 * cos(2 * pi * x)", "v": 1.5},
    )
    done = simulate(typed(*TURING), mesh, start, 15, adapt={"tolerance": 0.2})
    assert np.ptp(done.frame()["u"]) < 1e-4
    assert "waves that are too short" in done.warnings["resolution"]
    spreading = typed("u_t = 1e-3 * u_xx")
    assert not simulate(spreading, mesh, {"u": "x < 0.5"}, 0.1, adapt={"tolerance": 0.2}).warnings


@pytest.mark.parametrize(
    ("lines", "start", "cells", "kinds"),
    [
        (
            ["u_t = 1e-4 * u_xx + 40 * u * (1 - u) * (u - 0.3)"],
            {"u": "x < 0.2"},
            200,
            ["resolution"],
        ),
        (TURING, {"u": 4, "v": 1.5}, 12, []),
    ],
    ids=["a pinned front", "an exact equilibrium"],
)
def test_an_uncoupled_field_neither_hides_short_waves_nor_makes_them(lines, start, cells, kinds):
    mesh, wavy = fc.Mesh.box([0, 1], cells), {"a": f"sin({0.3 * cells} * x)"}
    assert list(simulate(typed(*lines), mesh, start, 8).warnings) == kinds
    assert (
        list(simulate(typed(*lines, "a_t = 1e-9 * a_xx"), mesh, start | wavy, 8).warnings) == kinds
    )


def test_a_moving_source_of_unit_mass_takes_few_steps():
    model = typed("u_t = u_xx + f / integral(f)", "f = exp(-(x - 0.5 - 0.3 * sin(t))^2 / 0.02)")
    mesh = fc.Mesh.box([0, 1], 40)
    done = simulate(model, mesh, {"u": 1}, 10)
    assert mesh.integrate(done.frame()["u"]) == pytest.approx(11)
    assert done.steps < 3000
