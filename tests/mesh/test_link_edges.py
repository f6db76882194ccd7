"""A link conducts as its strip would, whatever the mesh."""

import numpy as np
import pytest
import shapely
from scipy import sparse
from scipy.sparse.linalg import eigsh
from support import simulate

import femchemo as fc
from femchemo._analysis.hotspots import find_hotspots
from femchemo._base.fronts import behind
from femchemo._mesh.assembly import edge_weights


def two_squares(size, length=0.1):
    square = fc.Mesh.box([[0, 0], [1, 1]], size=size)
    points = np.vstack([square.points, square.points + np.array([1 + length, 0])])
    return fc.Mesh(points, np.vstack([square.cells, square.cells + len(square.points)]))


def bridged(size, length=0.1, width=0.02, y=0.5, inland=0.0):
    mesh = two_squares(size, length)
    mesh.add_links(shapely.LineString([(1 - inland, y), (1 + length + inland, y)]), width)
    return mesh


def decay_rate(mesh, coefficient=None):
    """The smallest positive eigenvalue of -div(k grad u)."""
    mesh = behind(mesh)
    weights = edge_weights(mesh, coefficient)
    stiffness = (sparse.diags_array(weights.sum(axis=1)) - weights).tocsc()
    mass = sparse.diags_array(mesh.folded_mass).tocsc()
    return eigsh(stiffness, 2, mass, sigma=-0.01, v0=np.cos(np.arange(mass.shape[0])))[0].max()


def mass_on_the_right(simulation, field="u"):
    mesh = simulation.mesh
    return mesh.integrate(simulation.frame()[field] * (mesh.points[:, 0] > 1.05))


@pytest.mark.parametrize("size", [0.25, 0.1, 0.05, 0.025, 0.012])
@pytest.mark.parametrize(("length", "resolved"), [(0.1, 0.2523), (0.02, 0.5076)])
def test_the_decay_rate_is_that_of_the_resolved_strip(size, length, resolved):
    assert decay_rate(bridged(size, length)) == pytest.approx(resolved, rel=0.01)


@pytest.mark.parametrize(
    "place",
    [{"y": 0.37}, {"y": 0}, {"y": 0.06}, {"inland": 0.05}, {"inland": 0.4, "y": 0.43}],
    ids=str,
)
def test_ends_may_lie_anywhere(place):
    *coarse, fine = (decay_rate(bridged(size, **place)) for size in (0.25, 0.07, 0.02))
    assert coarse == pytest.approx([fine] * 2, rel=0.03)


@pytest.mark.parametrize("right", [0.01, [[4, 0], [0, 1]], [[1, 0.8], [0.8, 2]]], ids=str)
def test_the_banks_may_conduct_differently(right):
    def rate(size):
        mesh, k = bridged(size), np.array(right)
        on_the_right = mesh.points[mesh.cells[:, 0], 0] > 1.05
        return decay_rate(mesh, np.array([np.eye(2) if k.ndim else 1, k])[on_the_right * 1])

    assert [rate(0.2), rate(0.07)] == pytest.approx([rate(0.02)] * 2, rel=0.03)


def test_a_mouth_across_a_periodic_seam_is_like_any_other():
    def rate(shift):
        mesh = fc.Mesh.box([[0, 0], [4, 1]], [40, 10], periodic=[False, True])
        mesh.add_links(shapely.LineString([(0, 0.5 + shift), (4, 0.5 + shift)]), 0.2)
        return decay_rate(mesh)

    assert rate(0.5) == pytest.approx(rate(0), rel=1e-3)
    assert rate(0) > 1.05 * (np.pi / 4) ** 2


def test_a_wide_mouth_stays_on_its_bank_and_keeps_few_edges():
    mesh = behind(bridged(0.025, length=0.01, width=0.2))
    sides = mesh.points[mesh.link_edges.pairs, 0] > 1.005
    assert (sides == [False, True]).all()
    assert len(sides) <= len(np.unique(mesh.link_edges.pairs))


def test_an_islet_of_one_cell_can_be_reached():
    square = fc.Mesh.box([[0, 0], [1, 1]], 4)
    points = np.vstack([square.points, [[1.5, 0.4], [1.7, 0.5], [1.5, 0.6]]])
    mesh = fc.Mesh(points, np.vstack([square.cells, [25, 26, 27]]))
    mesh.add_links(shapely.LineString([(1, 0.5), (1.55, 0.5)]), 0.01)
    assert mesh.info()["components"] == 1
    assert decay_rate(mesh) == pytest.approx(1 / 58 * (1 / 0.02 + 1), rel=0.03)


@pytest.mark.parametrize("drift", ["[3, 1]", "grad(3 * x + y)"])
def test_drift_along_a_link_keeps_the_exact_equilibrium(drift):
    model = fc.Model.from_equations(f"u_t = div(0.1 * grad(u) - u * {drift})")
    mesh = bridged(0.2, length=0.5, y=0.37)
    exact = np.exp(mesh.points @ [30, 10] - 85)
    found = simulate(model, mesh, {"u": exact}, 0.01, step=1e-3).frame()["u"]
    np.testing.assert_allclose(found, exact, rtol=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("adapt", [None, {"tolerance": 0.02}])
def test_a_run_carries_the_same_mass_across_on_any_mesh(adapt):
    model = fc.Model.from_equations("u_t = div(grad(u) - u * [2, 0])")
    initial = {"u": "x < 1.05"}
    runs = (
        simulate(model, bridged(size), initial, 1, adapt=own)
        for size, own in [(0.125, adapt), (0.02, None)]
    )
    coarse, fine = map(mass_on_the_right, runs)
    assert coarse == pytest.approx(fine, rel=0.02)


@pytest.mark.long
def test_agents_cross_as_often_as_the_equation_says():
    problem = fc.Epidemic(D=1), bridged(0.25), {"S": "x < 1.05"}, 0.3
    agents, equations = simulate(*problem, agents={"count": 1_000_000}), simulate(*problem)
    assert mass_on_the_right(equations, "S") > 0.004
    assert mass_on_the_right(agents, "S") == pytest.approx(mass_on_the_right(equations, "S"), 0.05)


def test_hotspots_at_both_ends_of_a_link_stay_two():
    mesh = bridged(0.05, inland=0.5)
    x, y = mesh.points.T
    bumps = np.exp(-50 * (y - 0.5) ** 2) * sum(c * np.exp(-50 * (x - c) ** 2) for c in (0.5, 1.6))
    assert len(find_hotspots(behind(mesh), bumps).peaks) == 2
