"""Terms as papers print them: subscripts, factors outside div(), advection and convolutions."""

import numpy as np
import pytest
import sympy as sp
from scipy import special
from support import delaunay_square, orders, simulate

import femchemo as fc
from femchemo._formulas.expressions import Expression
from femchemo._formulas.switches import resolving_times, switching_times, time_dependent_terms

typed = fc.Model.from_equations
SQUARE = delaunay_square(4)
x, y, t = sp.symbols("x y t")
U = 2 + sp.sin(2 * x + y + t)


def final(lines, mesh, initial, end, **settings):
    return simulate(typed(lines), mesh, initial, end, **settings).frame()["u"]


@pytest.mark.parametrize(
    ("printed", "flux"),
    [
        ("(1 + t) * (u_xx + u_yy) - div(u * grad(v))", "(1 + t) * grad(u) - u * grad(v)"),
        ("u_yy + u_xx - 2 * div(u * grad(log(v)))", "grad(u) - 2 * u * grad(log(v))"),
        ("2 * u_xx + u_xy + u_yy", "[[2, 0.5], [0.5, 1]] * grad(u)"),
        ("laplace(u) - dot(grad(u), [1, 2]) - u * div([1, 2])", "grad(u) - u * [1, 2]"),
        ("div(grad(u) / (1 + abs(grad(v))))", "grad(u) / (1 + sqrt(v_x^2 + v_y^2))"),
    ],
)
def test_spellings_agree(printed, flux):
    initial = {"u": "1 + x * y", "v": "1 + x^2 + y"}
    ours, theirs = (
        final([f"u_t = {right}", "v_t = 0"], SQUARE, initial, 0.02, step=0.005)
        for right in (printed, f"div({flux})")
    )
    np.testing.assert_allclose(ours, theirs, 1e-11)


def test_a_defined_name_keeps_its_meaning():
    line = fc.Mesh.box([0, 1], 2)
    mesh = fc.Mesh(line.points, line.cells, layers={"u_x": np.full(3, 2.0)})
    model = typed(["u_t = u_x + u_xx + u_y + u_xy", "u_y = 5"], parameters={"u_xx": 3, "u_xy": 1})
    assert simulate(model, mesh, {}, 1, step=1).frame()["u"] == pytest.approx(11)


@pytest.mark.parametrize("line", ["0 = v_xx + u - v", "v = v_xx + u", "-v_xx + v = u"])
def test_a_field_is_solved_for_by_its_subscripts(line):
    mesh = fc.Mesh.box([0, np.pi], 40)
    frame = simulate(typed(["u_t = 0", line]), mesh, {"u": "1 + cos(x)"}, 1, step=1).frame()
    np.testing.assert_allclose(frame["v"], 1 + np.cos(mesh.points[:, 0]) / 2, atol=2e-4)


@pytest.mark.parametrize(
    ("factor", "right", "settings"),
    [
        ("1 + x * y", "u_xx + u_yy", {"scheme": "spimex", "solver": "direct"}),
        ("u", "(1 + x) * (u_xx + u_yy)", {"scheme": "spimex", "solver": "chebyshev"}),
        ("1", "u * u_xx + x * u_xy + (1 + y) * u_yy", {"scheme": "rkc"}),
        (
            "1 + x",
            "u_xx + u_yy - u * u_x + x * u_y",
            {"scheme": "rosenbrock", "solver": "chebyshev"},
        ),
    ],
)
def test_the_order_of_terms_outside_div(factor, right, settings):
    names = {f"u_{axes}": U.diff(*sp.symbols([*axes])) for axes in ("x", "y", "xx", "xy", "yy")}
    source = sp.sympify(f"({factor}) * u_t - ({right})", names | {"u": U, "u_t": U.diff(t)})
    lines = [f"({factor}) * u_t = {right} + {source}", f"u = {U} on boundary"]
    errors = []
    for mesh in (SQUARE.refined(1), SQUARE.refined(2)):
        u = final(lines, mesh, {"u": str(U)}, 0.1, step=0.002, **settings)
        errors.append(mesh.integrate((u - 2 - np.sin(mesh.points @ [2, 1] + 0.1)) ** 2) ** 0.5)
    assert orders(errors) > 1.75


@pytest.mark.parametrize("scheme", ["spimex", "rkc", "rosenbrock", "backward-euler"])
def test_a_capacity_that_jumps_weighs_the_mass_and_the_inflow(scheme):
    """The steps are far too long for any explicit part of the diffusion."""
    mesh = fc.Mesh.box([0, 1], 20)
    lines = ["where(x < 0.5, 0.01, 10) * u_t = laplace(u)", "flux(u) = 2 on left"]
    u = final(lines, mesh, {"u": 0}, 0.5, step=0.005, scheme=scheme, check=False)
    assert mesh.integrate(np.where(mesh.points[:, 0] < 0.5, 0.01, 10) * u) == pytest.approx(1, 1e-3)


def test_a_factor_that_vanishes_stops_the_diffusion():
    """u = (1 - x²) / (1 + 2 t) inside, and nothing spreads beyond."""
    mesh = fc.Mesh.box([-2, 2], 16)
    u = final("u_t = u * u_xx", mesh, {"u": "max(1 - x^2, 0)"}, 1, step=0.005, solver="direct")
    np.testing.assert_allclose(u, np.maximum(1 - mesh.points[:, 0] ** 2, 0) / 3, atol=1e-4)


def test_advection_meets_no_wall_and_makes_no_ripples():
    line, mesh = "u_t + (1 + y) * u_x = 0.001 * u_xx", fc.Mesh.box([0, 1], 100)
    assert final(line, SQUARE, {"u": 3}, 0.5) == pytest.approx(3, 1e-12)
    u = final("u_t + u_x = 0", mesh, {"u": "1 + (0.3 < x < 0.8)"}, 0.4)
    assert 1 - 1e-3 < u.min() < u.max() < 2 + 1e-3
    assert mesh.integrate(np.abs(u - 1 - (mesh.points[:, 0] > 0.7))) < 0.02


def test_a_shock_of_burgers_has_its_speed():
    mesh = fc.Mesh.box([0, 1], 100)
    u = final("u_t + u * u_x = 0", mesh, {"u": "heaviside(0.205 - x)"}, 1)
    assert mesh.integrate(u) == pytest.approx(0.705, 1e-3)
    assert u.max() < 1.002


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("sech(u)", lambda u: 2 * np.exp(-u) / (1 + np.exp(-2 * u))),
        ("erf(u) - erfc(u)", lambda u: 4 * special.ndtr(u * 2**0.5) - 3),
        ("besselj0(u) + 2 * besselj1(u)", lambda u: special.jv(0, u) + 2 * special.jv(1, u)),
        ("heaviside(u - 1)", lambda u: u > 1),
    ],
)
def test_functions(text, exact):
    model = typed(["u_t = 0", f"v_t = {text}"], fields={"v": {"projection": "none"}})
    frame = simulate(model, fc.Mesh.box([0, 3], 6), {"u": "x^7"}, 1, step=1).frame()
    np.testing.assert_allclose(frame["v"], exact(frame["u"]), atol=1e-13)


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("heaviside(t - 2)", [2]),
        ("sech(1e4 * (t - 3)) > 0.5", 3 + np.arccosh(2) * np.array([-1e-4, 1e-4])),
        ("erfc(t) < 0.5", [special.erfcinv(0.5)]),
        ("heaviside(besselj0(100 * t))", special.jn_zeros(0, 318) / 100),
    ],
)
def test_switches_in_time_are_found(text, times):
    terms = time_dependent_terms([Expression(text, "key").tree])
    found = switching_times(terms, lambda tree: tree.value, 10)
    np.testing.assert_allclose(found, times, 1e-10)


def test_a_narrow_pulse_is_found():
    terms = time_dependent_terms([Expression("sech(1e4 * (t - 3))", "key").tree])
    assert np.abs(resolving_times(terms, lambda tree: tree.value, 10) - 3).min() < 1e-4


def test_the_order_of_a_convolution():
    """The r of the kernel is the distance, and the other one is the parameter."""
    model, errors = typed("u_t = convolve(u, r^2, r)", parameters={"r": 0.3}), []
    for mesh in (SQUARE.refined(2), SQUARE.refined(3)):
        u = simulate(model, mesh, {"u": "1 + x"}, 1, step=1).frame()["u"]
        inner = np.abs(mesh.points - 0.5).max(axis=1) < 0.15
        errors.append(np.abs(u / (1 + mesh.points[:, 0]) - 1 - np.pi * 0.3**4 / 2)[inner].mean())
    assert orders(errors) > 1.6
    assert errors[-1] < 0.02 * np.pi * 0.3**4 / 2


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_growth_rates_of_waves(dimension):
    """The kernel has the mass 2, so u = 1/2 is at rest."""
    kernel = f"2 * exp(-r^2) / pi^({dimension} / 2)"
    model = typed(f"(1 + u) * u_t = u * laplace(u) + u * u_x + u * (1 - convolve(u, {kernel}, 6))")
    mesh = fc.Mesh.box([[0] * dimension, [9] * dimension], 3)
    study = fc.stability(fc.Scenario(model, mesh, {"u": 0.4}, end=1))
    k = np.array(study.wavenumbers)
    assert study.equilibrium["u"] == pytest.approx(0.5, 1e-4)
    np.testing.assert_allclose(study.growth_rates, -(k**2 / 2 + np.exp(-(k**2) / 4)) / 1.5, 1e-4)


@pytest.mark.parametrize(
    ("speed", "start", "fan"),
    [("u", "sign(x)", "clip(x, -1, 1)"), ("(1 - 2 * u)", "x < 0", "clip(0.5 - x / 2, 0, 1)")],
)
def test_a_rarefaction_opens_through_the_sonic_point(speed, start, fan):
    model, mesh = fc.Model.from_equations(f"u_t + {speed} * u_x = 0"), fc.Mesh.box([-2, 2], 201)
    run = fc.solve(model, mesh, {"u": start}, end=1, tolerance=1e-3)
    assert np.abs(run[f"u - {fan}"]).max() < 0.06


@pytest.mark.parametrize(("box", "mass"), [([0, 2], 0.2), ([[0, 0], [2, 2]], 0.02 * np.pi)])
def test_a_kernel_with_a_cusp_keeps_its_mass_on_cells_of_its_own_length(box, mass):
    model = fc.Model.from_equations("u_t = convolve(1, exp(-r / 0.1), 1)")
    run = fc.solve(model, fc.Mesh.box(box, 20, periodic=True), {}, end=1)
    assert run["u"] == pytest.approx(mass, rel=0.01)


@pytest.mark.parametrize(
    ("lines", "remedy"),
    [
        (["u_tt = u_xx"], "two lines of first order"),
        (["u_t = u_xx", "u_x = 0 on right"], "flux.u. = 1 on right"),
        (["x * u_t = div(x * grad(u))"], "set mesh.symmetry"),
    ],
)
def test_what_cannot_be_typed_has_a_remedy(lines, remedy):
    with pytest.raises(fc.InputError, match=remedy):
        fc.solve(fc.Model.from_equations(lines), fc.Mesh.box([0, 1], 4), {"u": 1}, end=1)
