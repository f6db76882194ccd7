"""Stability with solved fields, in oblique directions, and in other units."""

import math
import re

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import femchemo as fc
from femchemo._analysis.invariants import linear_invariants
from femchemo._analysis.mixed import ode_series
from femchemo._base.fronts import behind
from femchemo._formulas.conditions import conditions_in, residual_of
from femchemo._operators.nodal_formulas import BoundFormulas

LINE = fc.Mesh.box([0, 20], 400)


def analyse(lines, initial, mesh=LINE, **parameters):
    model = fc.Model.from_equations(lines, parameters=parameters)
    return fc.stability(fc.Scenario(model, mesh, initial, end=1))


def bound(lines):
    model = fc.Model.from_equations(lines)
    return model, BoundFormulas(model, behind(LINE))


@pytest.mark.parametrize(
    ("lines", "state"),
    [
        (["u_t = laplace(u) + v - u", "0 = laplace(v) + u - v"], (0.9, 0.9)),
        (["u_t = laplace(u) + u * (v - u / 3)", "0 = laplace(v) + u - 3 * v"], (0.9, 0.3)),
        (["u_t = laplace(u) + 0.5 - u", "0 = u - v / (1e-3 + v)"], (0.5, 1e-3)),
        (["u_t = laplace(u) + 4 - v", "0 = u - v^2"], (16, 4)),
        # Relaxing v would oscillate about this state with a growing amplitude.
        (["u_t = laplace(u) + 5 * (u - 2) - 6 * (v - 2)", "0 = u - v"], (2, 2)),
        (["u_t = laplace(u) + 3 - u + v", "0 = laplace(v) + u - mean(u)"], (3, 0)),
    ],
)
def test_solved_fields_are_constraints(lines, state):
    study = analyse(lines, {"u": 0.9})
    assert tuple(study.equilibrium.values()) == pytest.approx(state, rel=1e-10)
    assert not any("ithout space" in warning for warning in study.warnings)


def test_a_source_without_decay_must_balance():
    with pytest.raises(fc.InputError, match="No uniform equilibrium"):
        analyse(["u_t = laplace(u)", "0 = laplace(v) + u"], {"u": 1})


def test_a_threshold_is_not_met_by_uniform_fields():
    with pytest.raises(fc.InputError, match="cannot be met"):
        analyse(["u_t = 1 - u - (u > L)", "L = such_that(mean(u > L) == 0.25)"], {"u": 1})


def test_the_well_mixed_system_keeps_its_constraints():
    model, formulas = bound(["u_t = -v", "0 = laplace(v) + u - v^2", "w_t = max(1 - v, 0)"])
    t = np.linspace(0, 3, 7)
    series = ode_series(model, formulas, np.array([4.0 * (n == "u") for n in model.fields]), t)
    assert series["v_max"] == pytest.approx(2 - t / 2, rel=1e-6)
    assert series["w_max"] == pytest.approx(np.maximum(t - 2, 0) ** 2 / 4, abs=1e-6)


@pytest.mark.parametrize(
    ("lines", "invariants"),
    [
        (["u_t = -2e-9 * u * (v + 1)", "v_t = 3e9 * (u + v * u)"], [[1.5e18, 1]]),
        (["u_t = -u", "v_t = u + 1e-30 * v"], []),
        (["u_t = -where(u > 1e9, u, v)", "v_t = v"], []),
        (["u_t = -exp(u + v) / (1 + u)", "v_t = exp(v + u) * (u + 1)^-1"], [[1, 1]]),
        (["u_t = integral(x * u) / 20 - u * x", "v_t = average(v, 1) - v"], [[1, 0], [0, 1]]),
        (["u_t = u * (x - L)", "v_t = -v", "L = such_that(mean(u * (x - L)) == 0)"], [[1, 0]]),
    ],
)
def test_invariants_are_read_from_the_formulas(lines, invariants):
    trees = [equation.reaction for equation in bound(lines)[1].equations]
    found = linear_invariants(trees, list(map(residual_of, conditions_in(trees))), 20)
    np.testing.assert_allclose(found.T, np.reshape(invariants, (-1, 2)))


@pytest.mark.parametrize(("axes", "seed"), [(2, 0), (2, 1), (3, 2), (3, 3)])
def test_a_narrow_cone_of_growing_waves_is_found(axes, seed):
    """Along the axis of least diffusion d, the rate is (sqrt(chi) - sqrt(d))²."""
    turn = Rotation.random(random_state=seed) if axes == 3 else Rotation.from_euler("z", seed + 0.2)
    R = turn.as_matrix()[:axes, :axes]
    D = R @ np.diag([1e-4, 1, 3e-4][:axes]) @ R.T
    lines = ["u_t = div(D * grad(u) - 1.3e-4 * u * grad(v))", "0 = laplace(v) + u - v"]
    mesh = fc.Mesh.box([[0] * axes, [200] * axes], 2)
    study = analyse(lines, {"u": 1}, mesh, D=((D + D.T) / 2).tolist())
    assert study.growth_rate == pytest.approx((math.sqrt(1.3e-4) - 0.01) ** 2, rel=1e-6)
    assert study.band == pytest.approx((0, math.sqrt(0.3)), rel=1e-6)


@pytest.mark.parametrize("velocity", [[3, 4], [2.4, -4, 1.8]])
def test_a_differential_flow_acts_as_it_does_along_a_line(velocity):
    def study(velocity):
        lines = [
            "u_t = 0.01 * laplace(u) + u - 2 * v",
            "v_t = div(0.01 * grad(v) - v * V) + 2 * u - 3.5 * v",
        ]
        mesh = fc.Mesh.box([[0] * len(velocity), [20] * len(velocity)], 2)
        return analyse(lines, {}, mesh, V=velocity)

    oblique, straight = study(velocity), study([5])
    assert straight.unstable
    for name in ("growth_rate", "band", "frequency"):
        assert behind(oblique)[name] == pytest.approx(behind(straight)[name], rel=1e-5)


# Each has its equations' left and right sides, and its initial values.
SYSTEMS = {
    "Turing": (
        {"u_t": "laplace(u) + 2 - 4 * u + u^2 * v", "v_t": "8 * laplace(v) + 3 * u - u^2 * v"},
        {},
    ),
    "limit cycle": (
        {"u_t": "laplace(u) + 2 - 7 * u + u^2 * v", "v_t": "laplace(v) + 6 * u - u^2 * v"},
        {"u": 1},
    ),
    "exchange and a solved signal": (
        {
            "u_t": "div(grad(u) - 9 * u * grad(w)) - u * w + v",
            "v_t": "0.1 * laplace(v) + u * w - v",
            "0": "laplace(w) + u - 3 * w / (0.5 + w)",
        },
        {"u": 2},
    ),
    "outbreak": (
        {"u_t": "laplace(u) - 3 * u * v", "v_t": "laplace(v) + 3 * u * v - v", "w_t": "v"},
        {"u": 1, "v": 1e-3},
    ),
    "immobile signal": (
        {"u_t": "div(grad(u) - 5 * u * grad(v)) + 1 - u^2", "v_t": "u - v"},
        {},
    ),
}


def in_units(system, units, time, length, extra=None):
    sides, initial = SYSTEMS[system]
    lines = []
    for left, right in sides.items():
        right = re.sub(r"\b[uvw]\b", lambda name: f"({name[0]} / unit_{name[0]})", right)
        right = re.sub(r"\b(laplace|div)", r"L^2 * \1", right)
        lines.append(
            f"0 = T * ({right})" if left == "0" else f"{left} = unit_{left[0]} / T * ({right})"
        )
    initial = {name: value * units[name] for name, value in initial.items()}
    if extra:
        lines.append(f"q_t = {extra[0]} * laplace(q) + {extra[1]} * ({extra[2]} - q)")
    parameters = {f"unit_{name}": unit for name, unit in units.items()}
    mesh = fc.Mesh.box([0, 20 * length], 400)
    return analyse(lines, initial, mesh, T=time, L=length, **parameters)


@pytest.mark.parametrize("system", SYSTEMS)
def test_units_and_an_uncoupled_field_change_nothing(system):
    plain = in_units(system, dict.fromkeys("uvw", 1.0), 1.0, 1.0)
    for drawn in (10 ** np.random.default_rng(0).uniform(-9, 9, (2, 8))).tolist():
        units, (time, length, *extra) = dict(zip("uvw", drawn, strict=False)), drawn[3:]
        scaled = in_units(system, units, time, length, extra)
        for name, value in plain.equilibrium.items():
            assert scaled.equilibrium[name] / units[name] == pytest.approx(value, rel=1e-5)
        assert scaled.unstable == plain.unstable
        assert scaled.growth_rate * time == pytest.approx(plain.growth_rate, rel=1e-6)
        assert [text[:15] for text in scaled.warnings] == [text[:15] for text in plain.warnings]
        if plain.unstable:
            assert np.multiply(scaled.band, length) == pytest.approx(plain.band, rel=1e-6)
            assert (scaled.wavelength or 0) / length == pytest.approx(plain.wavelength or 0, 1e-5)


def test_the_fastest_direction_need_not_be_a_principal_axis():
    """The rate is 5 k² / (1 + k . B k) - k . A k, here maximised by the simplex method."""
    random = np.random.default_rng(5)
    A, B = (M @ M.T + 0.01 * np.eye(3) for M in random.normal(size=(2, 3, 3)))
    lines = ["u_t = div(A * grad(u) - 5 * u * grad(v))", "0 = div(B * grad(v)) + u - v"]
    mesh = fc.Mesh.box([[0, 0, 0], [20, 20, 20]], 2)
    study = analyse(lines, {"u": 1}, mesh, A=A.tolist(), B=B.tolist())

    def decay(k):
        return k @ A @ k - 5 * k @ k / (1 + k @ B @ k)

    best = min(minimize(decay, k, method="Nelder-Mead", tol=1e-8).fun for k in np.eye(3))
    assert study.growth_rate == pytest.approx(-best, rel=1e-8)
