"""The edge flux on irregular meshes."""

import numpy as np
import pytest
import skfem
from hypothesis import assume, given
from hypothesis import strategies as st
from skfem.helpers import dot, grad
from support import delaunay_square, distorted_box, simulate

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._mesh.assembly import edge_weights
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.system import System

GENTLE = [
    ("singular", 2),
    ("singular", -0.7),
    ("linear", 3),
    ("linear", 8),
    ("linear", "2 + 0 * x"),
]
TAXIS = st.sampled_from([*GENTLE, ("linear", 150), ("linear", 3000)])
SEEDS = st.integers(0, 1000)
MESHES = [distorted_box(1, 20), distorted_box(2, 7), distorted_box(3, 3), delaunay_square(7)]


def rate(mesh, u, a, taxis, diffusion="1 + x"):
    """du/dt at the nodes."""
    taxis = fc.Taxis("a", sensitivity=taxis[0], strength=taxis[1])
    model = fc.Model({"u": fc.Field(diffusion=diffusion, taxis=taxis), "a": fc.Field()})
    system = System(model, BoundFormulas(model, behind(mesh)))
    state, out = np.array([system.unknowns.fold(u), system.unknowns.fold(a)]), system.zeros()
    system.rates(0.0, state, out)
    return system.unknowns.unfold(out[0])


def potential(a, taxis):
    strength = 2 if isinstance(taxis[1], str) else taxis[1]
    return strength * (np.log(a) if taxis[0] == "singular" else a)


def smooth_signal(mesh, seed):
    return 1 + 0.5 * np.sin(mesh.points.sum(axis=1) * 2 + seed)


@given(st.sampled_from(MESHES), st.sampled_from(GENTLE), SEEDS)
def test_it_is_the_edge_formula_with_scikit_fem_weights(mesh, taxis, seed):
    kind = (skfem.MeshLine1, skfem.MeshTri1, skfem.MeshTet1)[mesh.dimension - 1]
    plain = kind(mesh.points.T.copy(), mesh.cells.T.copy())
    basis = skfem.Basis(plain, plain.elem())
    form = skfem.BilinearForm(lambda u, v, w: (1 + w.x[0]) * dot(grad(u), grad(v)))
    weights, mass = (
        -form.assemble(basis).toarray(),
        skfem.LinearForm(lambda v, w: v).assemble(basis),
    )
    u, a = np.random.default_rng(seed).random(len(mass)), smooth_signal(mesh, seed)
    half = np.subtract.outer(potential(a, taxis), potential(a, taxis)) / 2 + 1e-300
    if taxis != ("singular", 2):  # Scharfetter and Gummel's, up to a Péclet number of 1
        assume(np.abs(2 * half[np.abs(weights) > 1e-12]).max() < 1)
        weights *= half / np.sinh(half)
    expected = (weights * (np.exp(half) * u - u[:, None] / np.exp(half))).sum(axis=1) / mass
    assert np.abs(rate(mesh, u, a, taxis) - expected).max() < 1e-10 * np.abs(expected).max()


@given(st.sampled_from(MESHES), TAXIS, SEEDS)
def test_it_conserves_mass(mesh, taxis, seed):
    u = np.random.default_rng(seed).random(len(mesh.points))
    change = rate(mesh, u, smooth_signal(mesh, seed), taxis)
    assert abs(mesh.integrate(change)) < 1e-13 * mesh.integrate(np.abs(change))


@given(st.sampled_from(MESHES), TAXIS, SEEDS)
def test_the_boltzmann_state_has_no_flux(mesh, taxis, seed):
    # Past a Péclet number of 10, an edge of negative weight turns upwind.
    assume(taxis in GENTLE or edge_weights(behind(mesh)).data.min() > 0)
    a = smooth_signal(mesh, seed)
    u = np.exp(potential(a, taxis) - potential(a, taxis).max())
    disturbed = rate(mesh, u + 0.1, a, taxis)
    assert np.abs(rate(mesh, u, a, taxis)).max() < 1e-9 * np.abs(disturbed).max()


@given(TAXIS, SEEDS)
def test_an_empty_node_only_gains_on_a_delaunay_mesh(taxis, seed):
    mesh = delaunay_square(7, seed)
    assert edge_weights(behind(mesh)).data.min() > 0
    generator = np.random.default_rng(seed)
    u = generator.random(len(mesh.points)) * (generator.random(len(mesh.points)) < 0.5)
    change = rate(mesh, u, 0.1 + generator.random(len(u)), taxis, diffusion=1)
    assert change[u == 0].min() >= -1e-15 * np.abs(change).max()
    assert change[u == 0].max() > 0


def test_a_steep_linear_potential_does_not_overflow():
    mesh = fc.Mesh.box([[0], [1]], 2000)
    assert np.isfinite(rate(mesh, 1.0, mesh.points[:, 0], ("linear", 5000))).all()


def test_a_varying_strength_moves_nothing_along_a_flat_signal():
    assert np.abs(rate(delaunay_square(5), 1.0, 3.0, ("linear", "1 + x"))).max() == 0


@pytest.mark.parametrize("periodic", [False, True, [True, False, True]])
def test_the_kernels_for_grids_equal_the_general_ones(periodic, monkeypatch):
    mesh = fc.Mesh.box([[0, 0, 0], [1, 2, 3]], [3, 4, 20], periodic=periodic)
    u, a = np.random.default_rng(0).uniform(1, 2, (2, len(mesh.points)))
    quick = rate(mesh, u, a, ("singular", 2), diffusion=2)
    monkeypatch.setattr(behind(mesh), "box", None)
    np.testing.assert_allclose(quick, rate(mesh, u, a, ("singular", 2), diffusion=2), atol=1e-9)


@pytest.mark.parametrize("velocity", ["[0.3]", "grad(0.3 * x)"])
def test_a_pulse_keeps_its_height(velocity):
    model = fc.Model.from_equations(f"u_t = div(0.0002 * grad(u) - u * {velocity})")
    done = simulate(model, fc.Mesh.box([0, 1], 160), {"u": "exp(-((x - 0.2) / 0.04)^2)"}, 2)
    assert 0.69 < done.frame()["u"].max() < np.sqrt(0.5)


@pytest.mark.parametrize("sonic", [0, 0.5, -0.5])
def test_a_rarefaction_opens_through_zero(sonic):
    """Burgers' equation, in frames that move."""
    line, mesh = "u_t + div(u * (u / 2 - c) * [1]) = 0", fc.Mesh.box([-2, 2], 100)
    options = {"parameters": {"c": sonic}, "fields": {"u": {"projection": "none"}}}
    model, x = fc.Model.from_equations(line, **options), mesh.points[:, 0]
    initial = {"u": f"{sonic} + sign(x)"}
    u = simulate(model, mesh, initial, 0.5, step=0.002, scheme="rkc", check=False).frame()["u"]
    assert np.abs(u - sonic - np.clip(2 * x, -1, 1))[np.abs(x) < 1].mean() < 0.03
