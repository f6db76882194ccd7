"""Products with the limit 0 where their fields vanish, and singularities that must stay."""

import numpy as np
import pytest
from support import simulate

import femchemo as fc
from femchemo._formulas.expressions import Expression
from femchemo._formulas.limits import with_limits


def value(text, **values):
    values = {"u": 0, "v": 0, "w": 2} | values
    return Expression(text, "key").evaluate({name: np.float64(v) for name, v in values.items()})


@pytest.mark.parametrize(
    "text",
    [
        "w * u * v / (u + v)",
        "1 / (u + 3 * v) * u * v",
        "u * (1 - v / (u + v))",
        "u^3 * (u^2 + v^2)^-1",
        "u * v / sqrt(u^2 + v^2)",
        "u * v / (u + v + 0)",
        "u * log(u)",
        "u * log(w / u)",
        "sqrt(u) * (1 - log(u))",
        "u * log(u / (u + w))",
        "u * log(u / (u + v))",
        "w / (1 + 1 / u)",
        "w / (w / u)",
    ],
)
def test_the_limit_is_zero(text):
    assert value(text) == 0
    assert abs(value(text, u=1e-200, v=1e-200)) < 1e-90


@pytest.mark.parametrize(
    ("text", "values"),
    [
        *((text, {}) for text in ("1 / u", "w / (u * u)", "u / u^2", "log(u * u)", "v * log(u)")),
        *((text, {}) for text in ("sin(u) / u", "u / (u + v)", "u / v", "u * exp(1 / u)")),
        ("u * v / (u - v)", {"u": 1, "v": 1}),
        ("u * log(u)", {"u": -1}),
        ("w * u * v / (u + v)", {"w": np.nan}),
    ],
)
def test_a_singularity_stays(text, values):
    assert not np.isfinite(value(text, **values))


def test_other_formulas_cost_nothing_more():
    tree = Expression("u * v / (1 + u) + u / v + log(v) + v^2 / (x + v)", "key").tree
    assert with_limits(tree, {"u", "v"}) is tree


@pytest.mark.parametrize("scheme", ["spimex", "rkc", "rosenbrock"])
def test_infection_and_growth_where_nobody_lives(scheme):
    lines = ["S_t = -2 * S * I / (S + I)", "I_t = 2 * I * (S / (I + S))", "u_t = -u * log(u)"]
    model = fc.Model.from_equations(lines, observables={"entropy": "integral(u * log(u))"})
    initial = {"S": "0.9 * (x < 0.5)", "I": "0.1 * (x < 0.5)", "u": "0.1 * (x < 0.5)"}
    run = fc.solve(model, fc.Mesh.box([0, 1], 1), initial, end=1, scheme=scheme, step=0.01)
    u = 0.1 ** np.exp(-1)
    assert model.conserve == [["S", "I"]]
    assert run["I"] == pytest.approx([1 / (1 + 9 * np.exp(-2)), 0], rel=1e-3)
    assert run["u"] == pytest.approx([u, 0], rel=1e-3)
    assert run.series["entropy"][-1] == pytest.approx(u * np.log(u) / 2, rel=1e-3)


@pytest.mark.parametrize("scheme", ["rkc", "rosenbrock"])
def test_gompertz_growth_spreads_into_empty_space(scheme):
    """A Gaussian stays one, and the tails that are cut off here do not matter."""
    model = fc.Model.from_equations("u_t = laplace(u) + u * log(u)")
    mesh, steady = fc.Mesh.box([-12, 12], 240), "exp(0.5 - x^2 / 4) * (abs(x) < 8)"
    u = simulate(model, mesh, {"u": steady}, 1, scheme=scheme).frame()["u"]
    assert np.abs(u - np.exp(0.5 - mesh.points[:, 0] ** 2 / 4)).max() < 3e-3
