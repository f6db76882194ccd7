"""The projections against their KKT conditions and other solvers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import cholesky
from scipy.optimize import nnls
from support import delaunay_square, distorted_box, simulate, two_islands

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._mesh.assembly import edge_weights
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.system import System
from femchemo._stepping.kkt import project_h1
from femchemo._stepping.projection import Projections
from femchemo._stepping.schemes.state import State
from femchemo._stepping.settings import Time

SEEDS = st.integers(0, 1000)
MESHES = [delaunay_square(7), distorted_box(2, 7), distorted_box(3, 3)]
MODEL = fc.Model(
    {"u": fc.Field(), "v": fc.Field(), "w": fc.Field(), "p": fc.Field(projection="h1")},
    conserve=["u", "v"],
)


def project(mesh, before, predicted):
    system = System(MODEL, BoundFormulas(MODEL, behind(mesh)))
    before, new = (np.array([system.unknowns.fold(u) for u in s]) for s in (before, predicted))
    figures = np.stack([new.min(axis=1), new.max(axis=1)], axis=1)
    state = State(system, before, Time(end=1, step=1), [False] * 4)
    state.new[:], state.step_statistics[:, :2] = new, figures
    Projections(state).apply(1, 1)
    return np.array([system.unknowns.unfold(u) for u in state.new])


def states(mesh, seed, islands=None):
    """A state, and a prediction with negative values and the same mass on each island."""
    generator = np.random.default_rng(seed)
    before = generator.random((4, len(mesh.points)))
    change = generator.normal(0, 0.6, before.shape)
    for inside in islands or [slice(None)]:
        change[:, inside] -= np.average(change[:, inside], 1, mesh.mass[inside])[:, None]
    return before, before + change


@given(st.sampled_from(MESHES), SEEDS)
def test_h1_meets_the_kkt_conditions_and_agrees_with_nnls(mesh, seed):
    before, predicted = states(mesh, seed)
    p, weights = project(mesh, before, predicted)[3], edge_weights(behind(mesh)).toarray()
    matrix = np.diag(mesh.mass + weights.sum(axis=1)) - weights
    multiplier = matrix @ (p - predicted[3])
    assert p.min() == 0
    assert multiplier.min() > -1e-11
    assert np.abs(multiplier * p).max() < 1e-11
    root = cholesky(matrix)
    np.testing.assert_allclose(p, nnls(root, root @ predicted[3])[0], atol=1e-9)
    assert np.abs(p - np.maximum(predicted[3], 0)).max() > 0.01


def test_the_distorted_meshes_have_negative_weights():
    assert all(edge_weights(behind(mesh)).data.min() < 0 for mesh in MESHES[1:])


def test_h1_ends_on_matrices_far_from_m_matrices():
    generator = np.random.default_rng(0)
    for _ in range(300):
        root = generator.normal(size=(6, 5)) * np.logspace(0, -2, 6)[:, None]
        predicted = generator.normal(size=5)
        p, _ = project_h1(sparse.csr_array(root.T @ root), predicted, 2)
        np.testing.assert_allclose(p, nnls(root, root @ predicted)[0], atol=1e-7)


def test_h1_by_conjugate_gradients_is_the_same(monkeypatch):
    mesh = MESHES[2]
    direct = project(mesh, *states(mesh, 1))
    monkeypatch.setattr("femchemo._stepping.kkt.LARGEST_FILL", 0)
    np.testing.assert_allclose(project(mesh, *states(mesh, 1)), direct, atol=1e-10)


@given(SEEDS)
def test_l2_shifts_each_island_by_its_own_multiplier(seed):
    mesh = two_islands(5)
    islands = [mesh.points[:, 0] < 1.5, mesh.points[:, 0] > 1.5]
    before, predicted = states(mesh, seed, islands)
    after = project(mesh, before, predicted)
    np.testing.assert_array_equal(after[2], np.maximum(predicted[2], 0))
    for inside in islands:
        new, guess = after[:2, inside], predicted[:2, inside]
        shift = np.median((guess - new)[new > 0])
        assert shift > 0
        np.testing.assert_allclose(new, np.maximum(guess - shift, 0), atol=1e-13)
        mass = mesh.mass[inside]
        assert (new @ mass).sum() == pytest.approx((before[:2, inside] @ mass).sum(), rel=1e-14)


def test_an_admissible_prediction_is_left_alone():
    mesh = MESHES[0]
    before = states(mesh, 0)[0]
    np.testing.assert_array_equal(project(mesh, before, before), before)


def test_3000_epidemic_steps_stay_non_negative_and_keep_the_population(tmp_path):
    mesh = delaunay_square(16)
    initial = {"E": "where(x + y < 0.3, 0.05, 0)", "S": "1 - E"}
    model = fc.Epidemic(D=0.002, eta=0.5)
    run = fc.solve(model, mesh, initial, end=300, step=0.1, every=30, out=tmp_path / "run")
    assert run.summary["steps"] == 3000
    assert min(run.field(name, t).min() for t in run.times for name in run.fields) >= 0
    assert min(run.series[f"{name}_min"].min() for name in run.fields) >= 0
    people = [mesh.integrate(run.field("S + E + P + A + Im + Ip + H + R", t)) for t in run.times]
    assert np.ptp(people) < 1e-12 * people[0]
    assert run.series["carriers"].max() > 0.3


@pytest.mark.parametrize("step", [0.1, "auto"])
@pytest.mark.parametrize("solver", ["chebyshev", "direct"])
def test_a_clean_island_stays_exactly_clean(solver, step):
    mesh = two_islands(8)
    initial = {"E": "where(x < 0.2, 0.1, 0)", "S": "1 + x"}
    settings = {"step": step, "solver": solver, "tolerance": 1e-2}
    frame = simulate(fc.Epidemic(D=0.01), mesh, initial, 30, **settings).frame()
    clean = mesh.points[:, 0] > 1.5
    assert all(not frame[name][clean].any() for name in ("E", "P", "A", "Im", "Ip", "H", "R"))
    assert mesh.integrate(frame["S"] * clean) == pytest.approx(3.5, rel=1e-13)
    assert frame["R"][~clean].max() > 0.1


@pytest.mark.parametrize("step", [0.1, "auto"])
@pytest.mark.parametrize("solver", ["chebyshev", "direct"])
@pytest.mark.parametrize("regular", [True, False])
def test_the_far_end_of_a_strip_stays_uninfected(regular, solver, step):
    mesh = fc.Mesh.box([[0, 0], [8, 0.1]], [320, 4], periodic=True)
    if not regular:
        mesh = fc.Mesh(mesh.points, mesh.cells)
    initial = {"E": "where(abs(x - 4) < 0.1, 0.01, 0)", "S": "1 - E"}
    settings = {"step": step, "solver": solver, "tolerance": 1e-2}
    frame = simulate(fc.Epidemic(), mesh, initial, 60, **settings).frame()
    far = mesh.points[:, 0] < 0.2
    assert frame["Im"][far].max() < 1e-25
    np.testing.assert_allclose(frame["S"][far], 1, atol=1e-9)
    assert frame["R"].max() > 0.5
