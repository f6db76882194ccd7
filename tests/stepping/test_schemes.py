"""What must hold under every scheme, and across a change of scheme."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import delaunay_square, finish, one_field, orders, simulate

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._runs.start import new_simulation

SCHEMES = ["spimex", "rkc", "rosenbrock"]
CRIME = fc.Crime(D=0.05, eta=0.1, omega=1, kappa=1, gamma=1)
WAVY = {"rho": "1 + 0.3 * cos(pi * x)", "A": "1 + 0.3 * cos(2 * pi * y)"}
ROBERTSON = [
    "a_t = 0.001 * laplace(a) - 0.04 * a + 1e4 * b * c",
    "b_t = 0.001 * laplace(b) + 0.04 * a - 1e4 * b * c - 3e7 * b^2",
    "c_t = 0.001 * laplace(c) + 3e7 * b^2",
]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_second_order_against_another_scheme(scheme):
    def solved(**settings):
        return simulate(CRIME, delaunay_square(24), WAVY, 1, **settings).frame()["A"]

    exact = solved(step=1e-3, scheme="rkc" if scheme == "spimex" else "spimex")
    errors = [np.abs(solved(step=step, scheme=scheme) - exact).max() for step in (0.1, 0.05)]
    assert orders(errors) > 1.8


def test_a_fixed_step_is_spimex_unless_another_is_named():
    plain, named = (
        simulate(CRIME, delaunay_square(4), WAVY, 1, step=0.1, **scheme)
        for scheme in ({}, {"scheme": "spimex"})
    )
    np.testing.assert_equal(plain.frame(), named.frame())
    assert plain.summary()["schemes"] == {"spimex": 10}


@pytest.mark.parametrize("mesh", [delaunay_square(18), fc.Mesh.box([[0] * 3, [1] * 3], [3, 3, 30])])
def test_stages_in_one_call_equal_those_with_python_between(mesh):
    def solved(factor):
        lines = [f"{line} + {factor} * sin(t)" for line in CRIME.equations[:2]]
        model = fc.Model.from_equations([*lines, CRIME.equations[2]], parameters=CRIME.parameters)
        return simulate(model, mesh, WAVY, 0.5, step=0.1, scheme="rkc").frame()["rho"]

    np.testing.assert_allclose(solved("1"), solved("mean(rho) / mean(rho)"), 1e-12)


def test_stiff_chemistry_takes_long_steps():
    cells = 16
    second = (np.eye(cells + 1, k=1) + np.eye(cells + 1, k=-1) - 2 * np.eye(cells + 1)) * cells**2
    second[0, 1] = second[-1, -2] = 2 * cells**2

    def rates(t, state):
        a, b, c = fields = state.reshape(3, -1)
        made = np.array([1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2])
        return (0.001 * fields @ second.T + made).ravel()

    mesh = fc.Mesh.box([0, 1], cells)
    start = np.outer([1, 0, 0], 1 + 0.5 * np.cos(np.pi * mesh.points[:, 0])).ravel()
    exact = solve_ivp(rates, (0, 1e4), start, "Radau", rtol=1e-7, atol=1e-13).y[:, -1]
    done = simulate(fc.Model.from_equations(ROBERTSON), mesh, {"a": "1 + 0.5 * cos(pi * x)"}, 1e4)
    np.testing.assert_allclose(np.ravel(list(done.frame().values())), exact, 1e-3)
    assert done.steps < 3000


@pytest.mark.parametrize("scheme", [*SCHEMES, "auto", "backward-euler"])
@pytest.mark.long
def test_the_far_end_of_a_strip_stays_uninfected(scheme):
    mesh = fc.Mesh.box([[0, 0], [8, 0.15]], [160, 3], periodic=True)
    initial = {"E": "0.01 * (x < 0.2)", "S": "1 - E"}
    settings = {"scheme": scheme, "tolerance": 1e-3}
    frame = simulate(fc.Epidemic(D=0.002), mesh, initial, 30, **settings).frame()
    far = np.abs(mesh.points[:, 0] - 4) < 0.5
    assert frame["S"].min() < 0.5
    assert frame["E"][far].max() < 1e-25


@pytest.mark.parametrize("scheme", SCHEMES)
def test_far_too_long_a_step_is_no_success(scheme):
    model = fc.Model.from_equations(["u_t = laplace(u) + 9 * u * (1 - v)", "v_t = 9 * v * (u - 1)"])
    with pytest.raises(fc.ComputationError):
        simulate(model, delaunay_square(3), {"u": 3, "v": 1}, 20, step=0.5, scheme=scheme)


@pytest.mark.parametrize("scheme", [*SCHEMES, "auto"])
def test_a_blow_up_is_no_success(scheme):
    with pytest.raises(fc.ComputationError, match=r"at t = (0\.99|1\.00|1,)"):
        simulate(one_field(reaction="u^2"), fc.Mesh.box([0, 1], 1), {"u": 1}, 2, scheme=scheme)


def test_a_steady_pattern_is_not_held_to_the_steps_of_spimex():
    changes = {"mesh.box": [[0, 0], [1, 1]], "mesh.cells": 12, "time.end": 2000}
    assert finish(fc.Scenario.load("volume-filling", changes)).steps < 3000


def test_a_checkpoint_at_any_step_resumes_bit_for_bit_across_changes_of_scheme():
    lines = [
        "u_t = div(0.1 * (1 + t) * grad(u) - 5 * u * (1 - u / 10) * grad(v))",
        "0 = laplace(v) + u - v - 0.1 * v^2",
        "w_t = 1e5 * (t > 0.5) * (u - w)",
    ]
    settings = {"end": 1, "tolerance": 1e-3, "events": [{"at": 0.3, "set": {"u": "u / 2"}}]}
    initial = {"u": "1 + 0.5 * cos(pi * x)"}
    model, mesh = fc.Model.from_equations(lines), fc.Mesh.box([0, 1], 40)
    setup = behind(fc.Scenario(model, mesh, initial, **settings))
    unbroken, resumed = new_simulation(setup), new_simulation(setup)
    while unbroken.t < 1:
        if unbroken.steps % 11 == 5:
            stored = {name: np.array(value) for name, value in resumed.checkpoint().items()}
            resumed = new_simulation(setup)
            resumed.restore(stored)
        unbroken.advance(1)
        resumed.advance(1)
        np.testing.assert_equal(resumed.nodal_fields(), unbroken.nodal_fields())
    assert resumed.summary()["schemes"].keys() == set(SCHEMES)
