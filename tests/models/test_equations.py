"""Typed equations: their spellings, their refusals, and all that a run can do with them."""

import numpy as np
import pytest
import pyvista
from support import delaunay_square, simulate

import femchemo as fc

LINE = fc.Mesh.box([0, 1], 16)
typed = fc.Model.from_equations


@pytest.mark.parametrize(
    "flux",
    [
        "div(D * grad(rho) - 2 * D * rho * grad(log(A + A0)))",
        "D * div(grad(rho) - 2 * rho / (A + A0) * grad(A))",
        "D * laplace(rho) - div(grad(A0 + A) * rho * D * 2 / (A0 + A))",
        "D * Δrho - ∇·(2 * D * rho * ∇A / (A + A0))",
        "div(D * (A + A0)^2 * grad(rho / (A + A0)^2))",
    ],
)
def test_the_model_of_the_paper_is_the_same_however_it_is_typed(flux):
    values = {"D": 0.1, "eta": 0.2, "A0": 0.1}
    lines = [
        f"∂rho/∂t = {flux} - rho * (A + A0) + 1",
        "A_t − eta × D · laplace(A) = rho * (A + A0) – A",
    ]
    models = typed(lines, parameters=values), fc.Crime(**values, omega=1, kappa=1, gamma=1)
    initial = {"rho": "1 + x", "A": "0.1 + 3 * y^4"}
    ours, theirs = (simulate(m, delaunay_square(6), initial, 1, step=0.01).frame() for m in models)
    np.testing.assert_allclose(ours["rho"], theirs["rho"], 1e-12)


@pytest.mark.parametrize(
    "model",
    [fc.Crime(), fc.Police(), fc.Epidemic(), fc.NearRepeat(), fc.SIR(), fc.SIR(involution=0.5)],
    ids=repr,
)
def test_what_a_model_prints_can_be_typed_back(model):
    again = typed(model.equations, parameters=model.parameters)
    initial = dict.fromkeys(model.fields, "0.1 + 0.1 * sin(pi * x)")
    ours, theirs = (simulate(m, LINE, initial, 0.2, step=0.01).frame() for m in (again, model))
    for name in model.fields:
        np.testing.assert_allclose(ours[name], theirs[name], 1e-10, 1e-15)


def test_greek_letters_and_lambda_are_names():
    model = typed("Δt * λ_t = lambda * π", parameters={"lambda": 3, "Δt": 2})
    assert simulate(model, LINE, {}, 1).frame()["λ"] == pytest.approx(1.5 * np.pi)


def test_greek_keys_need_no_quotes(tmp_path):
    path = tmp_path / "greek.toml"
    text = """
    title = "λ = χ. [ρ]"  # it's ρ = 1
    mesh = { box = [0, 1], cells = 2 }
    model = { equations = '''ρ_t = β
    β = χ * 2''', parameters = { χ = -1 }, fields.ρ.projection = "none" }
    initial.ρ = 1
    time.end = 1
    """
    path.write_text(text, encoding="utf-8")
    run = fc.run_scenario(path)
    assert (run.title, run["ρ"][0]) == ("λ = χ. [ρ]", pytest.approx(-1))


def test_a_field_without_decay_has_the_mean_zero():
    model = typed(["u_t = 0", "-laplace(v) = u - mean(u)"])
    v = simulate(model, fc.Mesh.box([0, 1], 64), {"u": "2 + cos(pi * x)"}, 1, step=1).frame()["v"]
    np.testing.assert_allclose(v, np.cos(np.linspace(0, np.pi, 65)) / np.pi**2, atol=3e-5)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["u_t = -laplace(u)"], "line 1: the diffusion of u must be non-negative"),
        (["u_t = div([[1, 2], [2, 1]] * grad(u))"], "diffusion of u must be non-negative"),
        (["u_t = div([[1, 0], [0.5, 1]] * grad(u))"], "symmetric"),
        (["u_t = div(grad(laplace(u)))"], r"'laplace\(u\)'.*third derivative"),
        (["u_t = laplace(u) + v"], "'v' is not known.*equation of its own"),
        (["u_t = u_xxx"], "third derivative"),
        (["u_t = u_xx^2"], "'u_xx' is inside another term"),
        (["u_t = u_z"], "no axis z"),
        (["u_t = div(grad(u_x))"], "gradient of a gradient"),
        (["u_t = 1", "u_t = 2"], "line 2: 'u' already has an equation"),
        (["u_t = 1", "0 = u - 1"], "more equations than fields"),
        (["u_t = grad(u)"], "is a vector"),
        (["u_t = (x - 0.5) * laplace(u)"], "diffusion of u must be non-negative"),
        (["x * u_t = laplace(u)"], "must be finite"),
        (["u_t = convolve(u, x * r, 0.5)"], "only the distance r and numbers"),
        (["u_t = convolve(u, 1 / r, 0.5)"], "must be finite from r = 0"),
        (["u_t = convolve(u, 1, u)"], r"radius of convolve\(\) must be one number"),
        (["u_t = 0", "outflow(u) on north"], "no boundary is named 'north'"),
        (["u_t = div(u * [1, 2, 3])"], "has 3 entries"),
        (["u_t = 0", "0 = laplace(v) + u"], "mean of its source must vanish"),
        (["u_t = 0", "outflow(u) = 0 on right"], "name a field and a boundary"),
        (["laplace(u)"], "write one ="),
        (["u_t = __import__('os')"], "not allowed"),
    ],
)
def test_what_cannot_be_solved_is_refused_before_any_work(lines, message):
    with pytest.raises(fc.InputError, match=message):
        simulate(typed(lines), delaunay_square(2), {"u": 1}, 1)


def test_diffusion_that_turns_negative_ends_the_run():
    with pytest.raises(fc.ComputationError, match="diffusion of u has turned negative"):
        simulate(typed("u_t = div((1 - t) * grad(u))"), LINE, {"u": "x"}, 2)


@pytest.mark.parametrize(
    ("lines", "groups"),
    [
        (["a_t = laplace(a) - k * a * b", "b_t = b * a * k", "c_t = laplace(c)"], ["ab", "c"]),
        (["a_t = laplace(a) - a", "b_t = 1.001 * a"], []),
        (["a_t = laplace(a)", "flux(a) = 1 on left"], []),
        (["a_t = -div(a * [1])", "outflow(a) on left"], []),
        (["a_t = k * a_xx", "b_t = b * b_xx", "(1 + x) * c_t = c_xx", "d_t = d_x"], ["a"]),
    ],
)
def test_conserved_groups_are_found(lines, groups):
    assert typed(lines, parameters={"k": 2}).conserve == list(map(list, groups))


def test_a_flow_turns_a_field_on_a_sphere():
    mesh = fc.Mesh.from_pyvista(pyvista.Icosphere(nsub=3))
    model = typed("u_t = div(0.1 * (1 + t) * grad(u) - u * [-y, x, 0])")
    u = simulate(model, mesh, {"u": "1 + x"}, 1, tolerance=1e-4).frame()["u"]
    exact = 1 + np.exp(-0.3) * (mesh.points @ [np.cos(1), np.sin(1), 0])
    assert np.abs(u - exact).max() < 0.01


def test_a_wave_crosses_the_seams_of_a_cube():
    mesh = fc.Mesh.box([[0] * 3, [1] * 3], [3, 3, 48], periodic=True)
    model = typed("u_t = div([[1, 0, 0], [0, 1, 0], [0, 0, 0.02]] * grad(u) - u * [1, 0, 0.5])")
    u = simulate(model, mesh, {"u": "2 + sin(2 * pi * z)"}, 0.5, tolerance=1e-4).frame()["u"]
    exact = 2 - np.exp(-0.04 * np.pi**2) * np.cos(2 * np.pi * mesh.points[:, 2])
    assert np.abs(u - exact).max() < 0.01


@pytest.mark.parametrize("step", [0.03, "auto"])
def test_events_happen_at_their_times_and_read_the_fields_as_they_were(step):
    events = [{"at": [0, 0.5], "set": {"u": "2 * u", "v": "u"}}, {"at": "T", "set": {"u": "u + t"}}]
    model = typed(["u_t = -u", "v_t = 0"], parameters={"T": 0.75})
    frame = simulate(model, LINE, {"u": 1}, 1, step=step, events=events).frame()
    assert frame["u"] == pytest.approx(4 * np.exp(-1) + 0.75 * np.exp(-0.25), rel=2e-3)
    assert frame["v"] == pytest.approx(2 * np.exp(-0.5), rel=2e-3)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"at": 1, "set": {"w": 0}}, r"events\[1\].set.w"),
        ({"at": -1, "set": {"u": 0}}, "from the start on"),
        ({"at": "2020-03-01", "set": {"u": 0}}, "time.start"),
        ({"set": {"u": 0}}, "at"),
    ],
)
def test_faulty_events_are_refused(event, message):
    with pytest.raises(fc.InputError, match=message):
        simulate(typed("u_t = -u"), LINE, {"u": 1}, 2, events=[event])


@pytest.mark.long
def test_resuming_studies_and_the_report(tmp_path):
    short = {"time.end": 2, "time.step": 0.01, "output.every": 0.5, "mesh.cells": 80}
    scenario = fc.Scenario.load("riots", short)
    fc.run_scenario(scenario, set={"time.end": 1}, out=tmp_path / "run")
    run = fc.run_scenario(scenario, out=tmp_path / "run", resume=True)
    np.testing.assert_array_equal(run["alpha"], fc.run_scenario(scenario)["alpha"])
    assert "lambda_t" in run.report().read_text(encoding="utf-8")
    exact = {"u": "exp(-m^2 * t) * cos(m * x)"}
    study = fc.refine("leaking-boundary", levels=2, exact=exact, set={"mesh.cells": 4})
    assert study.rows[-1]["u_l2_order"] == pytest.approx(2, abs=0.1)
    sweep = fc.sweep(scenario, {"model.parameters.size": [0, 8]}, out=tmp_path / "sweep", workers=1)
    assert [row["alpha_integral"] > 1 for row in sweep.rows] == [False, True]


@pytest.mark.parametrize(
    "line",
    [
        "2 * u_t = laplace(u)",
        "laplace(u) = 2 * u_t",
        "0 = laplace(u) - 2 * u",
        "0 = 2 * u - laplace(u)",
    ],
)
def test_an_inflow_flows_in_whichever_side_the_terms_stand_on(line):
    u = simulate(typed([line, "flux(u) = 1 on right"]), LINE, {}, 1).frame()["u"]
    assert LINE.integrate(u) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("line", "u", "v"),
    [
        ("0 = laplace(v) + u - v^2", 4, 2),
        ("0 = laplace(v) + u - v^3", 8e9, 2e3),
        ("0 = u - v * (1 + v)", 2, 1),
        ("0 = laplace(v) + u - exp(v)", 1e4, np.log(1e4)),
        ("0 = laplace(v) + u - 1e-6 * v", 1, 1e6),
    ],
)
def test_a_solved_field_finds_its_stable_root_without_a_guess(line, u, v):
    found = simulate(typed(["u_t = 0", line]), LINE, {"u": u}, 1, step=0.5).frame()["v"]
    np.testing.assert_allclose(found, v, 1e-6)


def test_solved_fields_that_only_pass_their_source_around_are_no_success():
    model = typed(["0 = laplace(v) + 1 - v + w", "0 = laplace(w) + v - w"])
    with pytest.raises(fc.ComputationError, match="needs a decay or boundary values"):
        simulate(model, fc.Mesh.box([0, 1], 40), {}, 1)


def test_a_solved_field_is_read_only_when_it_is_up_to_date():
    model = typed(["u_t = 0", "w_t = 0", "0 = laplace(v) + u - v"])
    with pytest.raises(fc.InputError, match="event with at = 0"):
        simulate(model, LINE, {"u": 1, "w": "v"}, 1)
    events = [{"at": 0, "set": {"u": 2}}, {"at": 0, "set": {"w": "v"}}]
    assert simulate(model, LINE, {}, 1, step=1, events=events).frame()["w"] == pytest.approx(2)


@pytest.mark.parametrize("at", [range(1, 3), np.array([1.0, 2.0])])
def test_an_event_draws_anew_each_time(at):
    events = [{"at": at, "set": {"w": "u", "u": "1 + noise(0.1)"}}]
    after = simulate(typed(["u_t = 0", "w_t = 0"]), LINE, {}, 3, step=1, events=events).frame()
    assert after["w"].min() > 0.5
    assert (after["u"] != after["w"]).all()


@pytest.mark.parametrize("capacity", ["1e13", "1e-12", "x - 1", "log(x)"])
def test_volume_filling_holds_for_any_capacity(capacity):
    model = typed(
        "u_t = div(0.001 * grad(u) - u * (1 - u / K) * grad(x))", parameters={"K": capacity}
    )
    done = simulate(model, fc.Mesh.box([2, 3], 20), {"u": "K / 2"}, 1)
    assert 0.99 < done.sampler("u / K", "share")().max() < 1.0001
