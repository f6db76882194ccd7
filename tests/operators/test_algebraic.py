"""Solved fields keep to the physical root, and they and conditions are checked by residuals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import simulate, two_islands

import femchemo as fc

LINE = fc.Mesh.box([0, 1], 100)
X = LINE.points[:, 0]
DECADES = st.integers(-9, 9).map(lambda exponent: 10.0**exponent)


def solved(lines, initial, mesh=LINE, **parameters):
    model = fc.Model.from_equations(["u_t = 0", *lines], parameters=parameters)
    return simulate(model, mesh, initial, 1, step=1).frame()


@pytest.mark.parametrize("guess", [0, 1])
@pytest.mark.parametrize(
    "uptake", ["c / (1e-6 + c)", "c * (1e-6 + c)^-1", "c^2 / (1e-12 + c^2)", "tanh(1e6 * c)"]
)
def test_saturating_uptake_leaves_a_dead_core_and_no_negative_root(uptake, guess):
    lines = [f"0 = laplace(c) - u * {uptake}", "c = 1 on left"]
    c = solved(lines, {"u": 50, "c": guess})["c"]
    assert c.min() >= 0
    np.testing.assert_allclose(c, np.maximum(1 - 5 * X, 0) ** 2, atol=1e-3)


@pytest.mark.parametrize("guess", [0, 1])
def test_a_root_keeps_its_argument_non_negative(guess):
    lines = ["0 = laplace(c) - u * sqrt(c + 1)", "c = 0 on left"]
    c = solved(lines, {"u": 75, "c": guess})["c"]
    np.testing.assert_allclose(c + 1, np.maximum(1 - X / 0.4, 0) ** 4, atol=1e-3)


@pytest.mark.parametrize(
    ("line", "guess", "root"),
    [
        ("0 = -(v + 5) / (v + 5.001) + u", 3, -5 + 0.001),
        ("0 = (v + 5.001)^-2 - 2e6 * u", 3, -5),
        ("0 = 1 / (mean(v) + 5.001) - 2e3 * u + mean(v) - v", 3, -5),
        ("0 = -log(v + 1) - 20 * u", 3, np.exp(-10) - 1),
        ("0 = -where(v > 0, sqrt(v), v) - u", 3, -0.5),
        ("0 = -sqrt(abs(v)) * sign(v) - v - 4 * u", 3, -1),
    ],
)
def test_no_singularity_is_crossed_but_zero_is(line, guess, root):
    assert solved([line], {"u": 0.5, "v": guess})["v"] == pytest.approx(root, rel=1e-9)


def test_a_root_beyond_a_pole_is_refused_unless_the_guess_is_there():
    lines = ["0 = u - v / (1 + v)"]
    with pytest.raises(fc.ComputationError, match=r"v cannot be solved for.*denominator"):
        solved(lines, {"u": 2})
    assert solved(lines, {"u": 2, "v": -3})["v"] == pytest.approx(-2)


def test_a_nonlocal_term_may_take_a_field_below_zero():
    lines = ["0 = 1e-3 * laplace(v) + u - v - 3 * mean(v) - 1e-9 * v^3"]
    v = solved(lines, {"u": "1 + cos(pi * x)"})["v"]
    np.testing.assert_allclose(v, 0.25 + np.cos(np.pi * X) / (1 + 1e-3 * np.pi**2), atol=1e-5)


@pytest.mark.parametrize("scheme", ["rkc", "spimex", "rosenbrock"])
def test_the_root_is_kept_while_a_dead_core_forms(scheme):
    lines = ["u_t = u", "0 = laplace(c) - u * c / (1e-5 + c)", "c = 1 on left"]
    model = fc.Model.from_equations(lines)
    found = simulate(model, LINE, {"u": 1}, 4, scheme=scheme, step=0.2).frame()
    assert found["c"].min() >= 0
    exact = np.maximum(1 - np.sqrt(found["u"] / 2) * X, 0) ** 2
    np.testing.assert_allclose(found["c"], exact, atol=1e-3)


@settings(max_examples=settings().max_examples // 3)
@given(DECADES, DECADES, DECADES, DECADES)
def test_units_and_uncoupled_fields_change_no_root(unit, length, factor, other):
    """From zero, v reaches the first of its stable roots 1 and 3."""
    lines = [
        "0 = f * (L^2 * laplace(c) - 50 * a * c / (1e-6 * a + c))",
        "0 = L^2 * laplace(v) - a * (v / a - 1) * (v / a - 2.5) * (v / a - 3)",
        "0 = b - w^3 / b^2",
        "c = a on left",
    ]
    mesh = fc.Mesh.box([0, length], 50)
    found = solved(lines, {"u": other}, mesh, a=unit, L=length, f=factor, b=other)
    np.testing.assert_allclose(found["c"] / unit, np.maximum(1 - 5 * X[::2], 0) ** 2, atol=1e-3)
    np.testing.assert_allclose([found["v"] / unit, found["w"] / other], 1, rtol=1e-9)


def test_a_field_without_decay_may_drift_and_drive_another():
    """The flux v' - 5 v is -sin(pi x), and w copies v."""
    lines = ["0 = div(grad(v) - v * [5]) + u - mean(u)", "0 = v - w"]
    found = solved(lines, {"u": "4 + pi * cos(pi * x)"})
    v = (5 * np.sin(np.pi * X) + np.pi * np.cos(np.pi * X)) / (25 + np.pi**2)
    v -= np.exp(5 * X) * LINE.integrate(v) / LINE.integrate(np.exp(5 * X))
    np.testing.assert_allclose([found["v"], found["w"]], [v, v], atol=5e-4)


def test_a_field_without_decay_has_the_mean_zero_on_each_island():
    mesh = two_islands(4)
    left = mesh.points[:, 0] < 1.5
    lines = ["0 = div((2 + v) * grad(v)) + laplace(u)"]
    found = solved(lines, {"u": "x * y", "v": 1}, mesh)
    for island in (left, ~left):
        assert mesh.integrate(found["v"] * island) == pytest.approx(0, abs=1e-12)
        assert np.ptp((2 * found["v"] + found["v"] ** 2 / 2 + found["u"])[island]) < 1e-10


def test_a_source_that_loses_its_balance_stops_the_run():
    model = fc.Model.from_equations(["u_t = t > 0.5", "0 = laplace(v) + u - 1"])
    with pytest.raises(fc.ComputationError, match=r"source must vanish.*t = 0\.5"):
        simulate(model, LINE, {}, 1, events=[{"at": 0, "set": {"u": 1}}])


def test_round_off_as_a_source_is_no_failure():
    v = solved(["0 = laplace(v) + u - v - v^3 - mean(u)"], {"u": 0.7})["v"]
    assert np.abs(v).max() < 1e-14


def policed(share, force):
    lines = ["u_t = -1e-3 * p", f"p = {share}", f"L = such_that(integral(p) == {force})"]
    return fc.Model.from_equations(lines)


@pytest.mark.parametrize("scheme", ["rkc", "rosenbrock"])
def test_a_condition_that_jumps_past_its_value_is_named(scheme):
    with pytest.raises(fc.ComputationError, match=r"integral\(p\) == 0.25 .*, L\) cannot be met"):
        fc.solve(policed("u > L", 0.25), LINE, {"u": 1}, end=1, scheme=scheme)


@pytest.mark.parametrize("step", ["auto", 0.1])
def test_a_condition_that_ceases_to_have_a_root_stops_the_run_then(step):
    with pytest.raises(fc.ComputationError, match=r"t = (0\.75|0\.749|0\.8).*cannot be met"):
        simulate(policed("min(u / L, 1)", "0.25 + t"), LINE, {"u": "1 + x"}, 1, step=step)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_threshold_meets_its_condition_to_within_a_node(unit):
    model = fc.Model.from_equations(
        ["u_t = 0", "w_t = u > L", "L = such_that(mean((u > L) - 0.253) == 0)"]
    )
    w = simulate(model, LINE, {"u": f"{unit} * x"}, 1, step=1).frame()["w"]
    assert LINE.integrate(w) == pytest.approx(0.253, abs=0.005)


@pytest.mark.parametrize(
    ("condition", "root"),
    [("log(L * mean(u)) == 0", 1 / 0.7), ("(L + 1e-9 * mean(u))^3 == 0", -0.7e-9)],
)
def test_a_condition_without_terms_that_cancel_is_met(condition, root):
    model = fc.Model.from_equations(["u_t = 0", "w_t = -L^2 + 3", f"L = such_that({condition})"])
    w = simulate(model, LINE, {"u": 0.7}, 1, step=1).frame()["w"]
    assert w == pytest.approx(3 - root**2)


def test_a_pole_does_not_meet_a_condition():
    with pytest.raises(fc.FemchemoError, match="condition"):
        simulate(policed("u / (L - 2.2)", 0), LINE, {"u": 1}, 1)
