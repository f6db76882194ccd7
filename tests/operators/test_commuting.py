"""present() and exposure() against the metapopulation model, and their structure on any mesh."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from shapely import Point, box
from support import delaunay_square, with_trips

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._operators.form import linearisation
from femchemo._operators.nodal_formulas import BoundFormulas

TRIPS = np.array([[50, 30, 20], [5, 90, 5], [40, 0, 10.0]])
P = TRIPS / TRIPS.sum(axis=1, keepdims=True)
WIDTHS = np.array([1, 2, 0.5])
ISLANDS = [box(3 * k, 0, 3 * k + width, 1) for k, width in enumerate(WIDTHS)]


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


def islands():
    parts = [fc.Mesh.box(np.reshape(shape.bounds, (2, 2)), 3) for shape in ISLANDS]
    cells = [part.cells + 16 * k for k, part in enumerate(parts)]
    mesh = fc.Mesh(np.vstack([part.points for part in parts]), np.vstack(cells))
    return with_trips(mesh, ISLANDS, TRIPS)


def awkward():
    """Districts that overlap, cut through cells, are smaller than one, and leave ground free."""
    shapes = [box(0, 0, 0.47, 1), box(0.4, 0, 0.8, 0.7), Point(0.6, 0.3).buffer(0.01)]
    return with_trips(delaunay_square(5), shapes, TRIPS)


def value(mesh, formula, u):
    formulas = BoundFormulas(fc.Model.from_equations("u_t = 0"), behind(mesh))
    return formulas.value(formulas.tree(formula, "test"), {"u": u})


def test_the_terms_are_adjoint_and_keep_mass_constants_and_signs():
    mesh = awkward()
    u, f = np.random.default_rng(0).random((2, len(mesh.points)))
    present, exposure = value(mesh, "present(u, trips)", u), value(mesh, "exposure(u, trips)", f)
    assert mesh.integrate(f * present) == pytest.approx(mesh.integrate(u * exposure), rel=1e-13)
    assert mesh.integrate(present) == pytest.approx(mesh.integrate(u), rel=1e-13)
    assert value(mesh, "exposure(1, trips)", u) == pytest.approx(1, rel=1e-13)
    assert min(present.min(), exposure.min()) > 0
    free = mesh.points[:, 0] == 1
    assert present[free] == pytest.approx(u[free], rel=1e-13)


def test_a_district_smaller_than_a_cell_gets_all_its_visitors():
    shapes = [box(0, 0, 0.3, 1), Point(0.81, 0.52).buffer(0.001)]
    mesh = with_trips(fc.Mesh.box([[0, 0], [1, 1]], 10), shapes, [[3, 1], [0, 0]])
    present = value(mesh, "present(u, trips)", np.ones(len(mesh.points)))
    assert mesh.integrate((present - 1) * (mesh.points[:, 0] > 0.6)) == pytest.approx(0.3 / 4)


@pytest.mark.parametrize("scheme", ["rkc", long("rosenbrock"), long("spimex")])
def test_commuters_are_infected_as_in_the_metapopulation_model(scheme):
    def rates(t, counts):
        S, I, R = counts.reshape(3, 3)  # noqa: E741
        infected = 0.8 * S * (P @ (P.T @ I / (P.T @ (S + I + R))))
        return np.r_[-infected, infected - I / 4, I / 4]

    start = np.array([[100, 400, 30], [1, 0, 0], [0, 0, 0]])
    exact = solve_ivp(rates, (0, 10), (start * WIDTHS).ravel(), rtol=1e-10, atol=1e-12).y[:, -1]
    force = "exposure(present(I, trips) / present(S + I + R, trips), trips)"
    model = fc.SIR(
        incidence=f"0.8 * S * {force}", recovery="I / 4", D_S=0, D_I=0, D_R=0, boundary="zero-flux"
    )
    initial = {"S": "where(x < 2, 100, where(x < 5.5, 400, 30))", "I": "x < 2"}
    run = fc.solve(model, islands(), initial, end=10, scheme=scheme, tolerance=1e-6)
    for name, counts in zip("SIR", exact.reshape(3, 3), strict=True):
        assert run.field(name) == pytest.approx(np.repeat(counts / WIDTHS, 16), rel=1e-3)


@pytest.mark.parametrize(
    ("conserve", "scheme", "border"),
    [([], "rkc", 400), long(["u"], "rosenbrock", 400), long(["u"], "rosenbrock", 0)],
)
def test_migration_moves_mass_between_islands_and_keeps_the_total(
    conserve, scheme, border, monkeypatch
):
    monkeypatch.setattr(linearisation, "_MAX_BORDER", border)
    model = fc.Model.from_equations(
        "u_t = 0.1 * laplace(u) + 2 * (present(u, trips) - u)", conserve=conserve
    )
    assert model.conserve == [["u"]]
    run = fc.solve(model, islands(), {"u": "x < 2"}, end=1, scheme=scheme, tolerance=1e-6)
    exact = solve_ivp(lambda t, n: 2 * (P.T @ n - n), (0, 1), [1, 0, 0], rtol=1e-10).y[:, -1]
    assert run.field("u") == pytest.approx(np.repeat(exact / WIDTHS, 16), rel=1e-3)
    assert run.series["mass_drift"].max() < 1e-13
    assert not run.warnings


def test_migration_at_a_rate_that_varies_is_conserved_only_inside_present():
    def conserved(rate):
        return fc.Model.from_equations(f"u_t = {rate}").conserve

    assert conserved("present(x * u, trips) - x * u") == [["u"]]
    assert conserved("x * (present(u, trips) - u)") == []
    assert conserved("exposure(u, trips) - u") == []


def test_ground_where_nobody_is_present_infects_no_one():
    mesh = with_trips(fc.Mesh.box([[0, 0], [1, 1]], 4), [box(0, 0, 0.3, 1)], [[1]])
    u = 1.0 * (mesh.points[:, 0] < 0.4)
    force = value(mesh, "exposure(present(u, trips) / present(4 * u, trips), trips)", u)
    assert force == pytest.approx(u / 4)


@pytest.mark.parametrize("border", [400, long(0)])
def test_a_field_is_solved_for_with_commuting_in_its_equation(border, monkeypatch):
    monkeypatch.setattr(linearisation, "_MAX_BORDER", border)
    model = fc.Model.from_equations(["u_t = 0", "0 = laplace(v) + exposure(v, trips) - 2 * v + u"])
    run = fc.solve(model, islands(), {"u": "x < 2"}, end=0.1)
    exact = np.linalg.solve(2 * np.eye(3) - P, [1, 0, 0])
    assert run.field("v") == pytest.approx(np.repeat(exact, 16), rel=1e-7)


def test_initial_values_and_observables_commute_too():
    model = fc.Model.from_equations("u_t = 0", observables={"most": "max(exposure(u, trips))"})
    run = fc.solve(model, islands(), {"u": "present(x < 2, trips)"}, end=1)
    assert run.field("u") == pytest.approx(np.repeat(P[0] / WIDTHS, 16))
    assert run.series["most"][-1] == pytest.approx((P @ (P[0] / WIDTHS)).max())


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("present(u)", r"write present\(u, trips\)"),
        ("exposure(u, trip)", "'trip' is none. Did you mean 'trips'"),
        ("u * trips", "'trips' is a table of flows"),
    ],
)
def test_a_misused_table_is_explained(rate, message):
    with pytest.raises(fc.InputError, match=message):
        value(islands(), rate, 1.0)


def test_stability_refuses_commuting():
    model = fc.Model.from_equations("u_t = laplace(u) + present(u, trips) - u")
    with pytest.raises(fc.InputError, match="stability does not apply"):
        fc.stability(fc.Scenario(model, islands(), {"u": 1}, end=1))


def test_flows_follow_a_refined_mesh():
    mesh = islands().refined()
    assert behind(mesh).flows.keys() == {"trips"}
    present = value(mesh, "present(u, trips)", 1.0 * (mesh.points[:, 0] < 2))
    assert present[mesh.points[:, 0] > 5.5] == pytest.approx(P[0, 2] / WIDTHS[2])
