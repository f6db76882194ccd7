"""The symbolic derivatives agree with central differences of the compiled right side."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import box
from support import delaunay_square, distorted_box, with_trips

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._operators.form.linearisation import Linearisation
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.program import Program
from femchemo._operators.system import System
from femchemo._runs.start import initial_fields
from femchemo._scenario.source import bundled_scenarios

T, FD_STEP = 0.3, 1e-6
SQUARE = delaunay_square(4)
MESHES = [distorted_box(1, 9), SQUARE, fc.Mesh.box([[0, 0], [1, 1]], 4), distorted_box(3, 2)]


def system_of(model, mesh, varied=()):
    return System(model, BoundFormulas(model, behind(mesh), varied=varied))


def right_side(system):
    program = Program(system.formulas, system.right_sides)

    def evaluate(fields):
        program(T, fields, out := np.empty_like(fields))
        return out

    return evaluate


def product(matrix, change):
    """The bordered matrix times a change of the fields, to which the global terms respond."""
    size, x = change.size, change.ravel()
    if matrix.shape[0] > size:
        response = np.linalg.solve(matrix[size:, size:].toarray(), -(matrix[size:, :size] @ x))
        x = np.append(x, response)
    return (matrix @ x)[:size].reshape(change.shape)


def assert_close(found, expected):
    scale = np.abs(expected).max(axis=1, keepdims=True) + 1e-3 * np.abs(expected).max()
    assert (np.abs(found - expected) <= 1e-6 * scale + 1e-9).all()


def assert_exact_jacobian(system, fields, seed=0):
    change = fields * np.random.default_rng(seed).uniform(-1, 1, fields.shape)
    evaluate = right_side(system)
    expected = (evaluate(fields + FD_STEP * change) - evaluate(fields - FD_STEP * change)) / 2
    assert_close(product(system.jacobian(T, fields), change), expected / FD_STEP)
    rows = range(len(fields))
    Linearisation(system.formulas, system.right_sides, rows).apply(T, fields, change, expected)
    assert_close(expected, product(system.jacobian(T, fields), change))


def random_fields(system, seed):
    return np.random.default_rng(seed).uniform(0.5, 1.5, system.zeros().shape)


@pytest.mark.parametrize(
    "name", [n for n in bundled_scenarios() if not n.startswith(("age", "fit"))]
)
def test_every_bundled_model(name):
    scenario = fc.Scenario.load(name)
    tables = behind(scenario).filled()
    if corners := tables["mesh"].get("box"):
        cells = {1: 40, 2: 9, 3: 4}[np.size(corners) // 2]
        scenario = scenario.changed({"mesh.cells": cells, "mesh.size": None})
        mesh, initial = scenario.mesh, initial_fields(behind(scenario)).values()
    else:
        layers = dict.fromkeys(tables.get("layers", ()), 1 + SQUARE.points[:, 0])
        mesh, initial = fc.Mesh(SQUARE.points, SQUARE.cells, layers=layers), [1.0]
        if "trips" in layers:
            with_trips(mesh, [box(0, 0, 0.4, 1), box(0.4, 0, 1, 1)], [[5, 3], [1, 9]])
    system = system_of(scenario.model, mesh)
    sizes = np.abs([system.unknowns.fold(u) for u in initial]) + 0.1
    assert_exact_jacobian(system, sizes * random_fields(system, 0))


FACTORS = st.sampled_from(["1", "k * (1 + x)", "v", "u^k", "(1 + t)", "exp(-k * v)", "mean(u)"])
POTENTIALS = st.sampled_from(["v", "k * x", "log(v + k)", "x * v^2", "average(v, 0.6)"])
FLUX_TERMS = st.one_of(
    st.builds("+ {} * grad(u)".format, FACTORS),
    st.builds("+ grad({} * u)".format, FACTORS),
    st.builds("+ {} * grad({})".format, FACTORS, POTENTIALS),
    st.builds(
        "- {} * {} * u * grad({})".format, st.sampled_from([0.3, 5, 70]), FACTORS, POTENTIALS
    ),
    st.builds("- 9 * u * (1 - u / (2 + k)) * grad({})".format, POTENTIALS),
    st.builds("- u * {} * FLOW".format, FACTORS),
    st.just("+ k * (grad(u) - 2 * u * grad(log(v + k)))"),
)
REACTIONS = st.sampled_from(
    [
        "k * u * (1 - v)",
        "dot(grad(u), grad(k * u * v))",
        "sqrt(u + k) * norm(grad(v))",
        "u * integral(v * mean(u^2 + k))",
        "u * L",
        "average(tanh(k * u), 0.6) / max(v, 1)",
    ]
)
SECOND_LINES = st.sampled_from(
    [
        ["v_t = laplace(v) + u - v"],
        ["0 = k * laplace(v) + u - v^2 - mean(v)"],
        ["v_t = div((1 + k * x) * grad(v))", "v = 1 + k * sin(t + x) on boundary"],
        ["k * v_t = laplace(v)", "flux(v) = k * u * v on boundary"],
    ]
)


@st.composite
def random_systems(draw):
    mesh = draw(st.sampled_from(MESHES))
    flow = "[" + ", ".join(["v - k", "x", "0.3"][: mesh.dimension]) + "]"
    flux = " ".join(draw(st.lists(FLUX_TERMS, min_size=1, max_size=2))).replace("FLOW", flow)
    lines = [f"u_t = div({flux}) + {draw(REACTIONS)}", *draw(SECOND_LINES)]
    return [*lines, "L = such_that(integral(exp(L * u) * v) == 3 * k)"], mesh


@settings(max_examples=40)
@given(random_systems(), st.integers(0, 1000))
def test_random_systems(problem, seed):
    lines, mesh = problem

    def system_at(k):
        return system_of(fc.Model.from_equations(lines, parameters={"k": k}), mesh, varied=["k"])

    system = system_at(0.7)
    fields = random_fields(system, seed)
    assert_exact_jacobian(system, fields, seed)
    above, below = (right_side(system_at(0.7 + h))(fields) for h in (FD_STEP, -FD_STEP))
    assert_close(system.parameter_derivative("k", T, fields), (above - below) / (2 * FD_STEP))


@pytest.mark.parametrize(
    "lines",
    [
        "u_t = u * v / (u + k * v) + u * log(k / u) + sech(k * u) * erf(v) + besselj1(k * u)",
        "(k + x * v) * u_t = u * u_xx + k * u_xy + (1 + v) * u_yy - v * div(u * grad(v))",
        "u_t = (k + x) * laplace(u) - k * u * u_x + dot(grad(v), grad(u * v)) + abs(grad(v))",
        "u_t = div(grad(u) - u * grad(convolve(u * v, exp(-k * r), 0.6))) + convolve(t, k, 0.5)",
        "u_t = div(grad(u) - k * u * grad(v) - u^2 * [1, k]); outflow(u) on boundary",
    ],
)
def test_further_terms(lines):
    def system_at(k):
        model = fc.Model.from_equations([*lines.split(";"), "v_t = 0"], parameters={"k": k})
        return system_of(model, SQUARE, varied=["k"])

    system = system_at(0.7)
    fields = random_fields(system, 0)
    assert_exact_jacobian(system, fields)
    above, below = (right_side(system_at(0.7 + h))(fields) for h in (FD_STEP, -FD_STEP))
    assert_close(system.parameter_derivative("k", T, fields), (above - below) / (2 * FD_STEP))


def test_the_other_terms_keep_their_derivatives_where_the_fields_vanish():
    lines = ["u_t = 3 * v - u * v / (u + v)", "v_t = v * log(v) - 2 * u"]
    system = system_of(fc.Model.from_equations(lines), fc.Mesh.box([0, 1], 1))
    matrix = system.jacobian(T, system.zeros()).toarray()
    np.testing.assert_array_equal(matrix, np.kron([[0, 3], [-2, 0]], np.eye(2)))


@pytest.mark.parametrize(
    ("flux", "value"),
    [
        ("grad(u) - k * u * grad(log(v))", 2),
        ("grad(u) - k * u * grad(v)", 0),
        ("u^k * grad(u)", 2),
        ("[[1, k], [k, 1]] * grad(u)", 0),
    ],
)
def test_a_parameter_has_its_derivative_at_a_value_that_simplifies_the_flux(flux, value):
    def system_at(k):
        model = fc.Model.from_equations([f"u_t = div({flux})", "v_t = 0"], parameters={"k": k})
        return system_of(model, MESHES[2], varied=["k"])

    system = system_at(value)
    fields = random_fields(system, 0)
    above, below = (right_side(system_at(value + h))(fields) for h in (FD_STEP, -FD_STEP))
    expected = (above - below) / (2 * FD_STEP)
    assert np.abs(expected).max() > 1
    assert_close(system.parameter_derivative("k", T, fields), expected)


def test_integrals_and_conditions_border_the_matrix():
    lines = ["u_t = laplace(u) - u * L * mean(u)", "L = such_that(integral(L * u) == 1)"]
    system = system_of(fc.Model.from_equations(lines), fc.Mesh.box([0, 1], 99))
    matrix = system.jacobian(T, random_fields(system, 0))
    assert matrix.shape == (103, 103)
    assert matrix.nnz < 8 * 100


@pytest.mark.parametrize(
    ("line", "mean"),
    [
        ("0 = laplace(v) + u - v - 3 * mean(v)", 0.5),
        ("0 = laplace(v) - v + dot([20], grad(v)) + mean(u)", 2),
        ("0 = laplace(v) + u - v - 9 * average(v, 2)", 0.2),
        ("0 = laplace(v) + u - mean(u) - v + mean(v)", 0),
    ],
)
def test_solved_fields_with_nonlocal_terms(line, mean):
    model, mesh = fc.Model.from_equations(["u_t = 0", line]), fc.Mesh.box([0, 1], 40)
    run = fc.solve(model, mesh, {"u": "2 + cos(pi * x)"}, end=1, step=1)
    assert mesh.integrate(run["v"]) == pytest.approx(mean, abs=1e-9)


@pytest.mark.parametrize("scheme", ["rkc", "rosenbrock"])
def test_the_infinite_slope_of_a_root_does_not_stall_a_dead_core(scheme):
    """The steady state is (1 - x / 0.4)^4 up to x = 0.4, and zero beyond."""
    model = fc.Model.from_equations(["u_t = laplace(u) - 75 * sqrt(u)", "u = 1 on left"])
    mesh = fc.Mesh.box([0, 1], 50)
    run = fc.solve(model, mesh, {"u": "exp(-200 * x)"}, end=0.3, scheme=scheme)
    exact = np.maximum(1 - mesh.points[:, 0] / 0.4, 0) ** 4
    assert np.abs(run["u"] - exact).max() < 2e-3
    assert run.summary["steps"] < 5000


@pytest.mark.parametrize(
    ("equations", "border"),
    [
        (["u_t = v * exposure(present(u, trips) / present(u + v, trips), trips)", "v_t = u"], 12),
        (
            [
                "u_t = div(grad(u) - u * grad(present(v, trips))) + mean(exposure(u^2, trips))",
                "v_t = present(v * integral(u) + norm(grad(u)), trips) + present(x * t, trips)",
            ],
            14,
        ),
    ],
)
def test_commuting_terms_border_the_jacobian(equations, border):
    shapes = [box(0, 0, 0.47, 1), box(0.4, 0, 0.8, 0.7)]
    mesh = with_trips(delaunay_square(4), shapes, [[5, 3], [1, 9]])
    system = system_of(fc.Model.from_equations(equations), mesh)
    fields = np.random.default_rng(1).uniform(1, 2, system.zeros().shape)
    assert_exact_jacobian(system, fields)
    assert system.jacobian(T, fields).shape[0] == fields.size + border
