import io

import numpy as np
import pytest
from agetrait.cases import MUTATING, advance, as_run, field, mass, model, simulate
from hypothesis import given
from hypothesis import strategies as st

import femchemo as fc

TRAITS = np.linspace(0, 5, 21)
PROFILE, DUAL = model().stable_ages(TRAITS), model().reproductive_value(TRAITS)
SMALL = st.floats(-8, 0).map(lambda power: 10**power)
STEPS = st.floats(-3, 1).map(lambda power: 10**power)


def value(q):
    return 0.05 * (DUAL * q)[:, 1:].sum(axis=1)


@given(SMALL, STEPS)
def test_invariants_without_mutations(eps, step):
    rough = {"q": "exp(-0.8 * a + noise(1)) * (1.1 + sin(9 * a * x))", "u": "noise(0.1)"}
    simulation = simulate(step=step, end=0, eps=eps, initial=rough)
    first = before = field(simulation, "q")
    for _ in range(10):
        simulation.advance(simulation.t + step)
        q = field(simulation, "q")
        assert (q > 0).all()
        assert mass(field(simulation)) == pytest.approx(1, abs=1e-13)
        assert value(q) == pytest.approx(value(first), rel=1e-13)
        old, new = (before / PROFILE)[:, 1:], (q / PROFILE)[:, 1:]
        assert (new.max(axis=1) <= old.max(axis=1) * (1 + 1e-11)).all()
        assert (new.min(axis=1) >= old.min(axis=1) * (1 - 1e-11)).all()
        before = q


@given(SMALL, STEPS, st.floats(0.01, 1))
def test_mutations_keep_the_mass_and_the_sign(eps, step, m):
    simulation = simulate(step=step, end=3 * step, eps=eps, m=m)
    assert (field(simulation, "q") > 0).all()
    assert mass(field(simulation)) == pytest.approx(1, abs=1e-13)


def test_the_stable_age_profile_is_stationary():
    simulation = simulate(end=0)
    simulation.restore(simulation.checkpoint() | {"q": PROFILE})
    assert field(advance(simulation, 1), "q") == pytest.approx(PROFILE, rel=1e-12, abs=0)


@pytest.mark.parametrize("eps", [1e-2, 1e-4, 1e-6, 1e-8])
def test_one_step_reaches_the_limit_as_eps_vanishes(eps):
    simulation = simulate(end=0, eps=eps)
    limit = value(field(simulation, "q"))[:, None] * PROFILE
    advance(simulation, 0.1)
    assert mass(abs(field(simulation, "q") - limit)) < 20 * eps * mass(limit)
    assert abs(field(simulation, "u").max()) < 2 * eps


@pytest.mark.parametrize("step", [0.1, None])
@pytest.mark.parametrize("m", [0, 0.5, 1])
def test_finite_and_positive_at_eps_1e_8(m, step):
    simulation = simulate(step=step, end=5, eps=1e-8, m=m, tolerance=0.03)
    row = simulation.row()
    assert np.isfinite(list(row.values())).all()
    assert row["q_min"] > 0 and row["n_min"] >= 0
    assert row["n_integral"] == pytest.approx(1, abs=1e-13)
    assert row["spline_mean"] == pytest.approx(2.166, abs=0.1)


def test_q_under_mutation_converges_as_eps_vanishes():
    q = [field(simulate(eps=eps, m=0.5), "q")[1:-1] for eps in (1e-8, 1e-12)]
    assert q[0] == pytest.approx(q[1], rel=1e-4, abs=0)


def test_splines_find_a_peak_far_narrower_than_a_cell():
    simulation = simulate(1000, end=20, step=5, eps=1e-8)
    row = simulation.row()
    curvature = -np.diff(model().growth_rate(2.16647 + np.array([-0.01, 0, 0.01])), 2)[0] / 1e-4
    assert row["spline_mean"] == pytest.approx(2.16647, abs=3e-4)
    assert row["spline_std"] == pytest.approx(np.sqrt(1e-8 / (20 * curvature)), rel=0.02)
    assert row["growth_rate"] == pytest.approx(-0.993532, abs=1e-4)
    assert "narrower than a trait cell" in simulation.warnings["trait-cells"]
    traits = row["spline_mean"] + row["spline_std"] * np.linspace(-8, 8, 99)
    n = fc.AgeTrait.reconstruct(as_run(simulation, eps=1e-8), traits)
    assert np.trapezoid(0.05 * n[:, 1:].sum(axis=1), traits) == pytest.approx(1, abs=1e-6)


def test_the_density_does_not_depend_on_the_initial_split():
    whole = "exp(-0.8 * a - (x - 0.5)^2 / 2)"
    for initial in ({"n": whole}, {"q": whole}, {"N": f"7 * {whole}"}):
        n = field(simulate(initial=initial))
        assert n == pytest.approx(field(simulate()), rel=1e-10, abs=1e-300)


@pytest.mark.parametrize("eps", [1, 1e-2, 1e-8])
def test_the_mutation_step_reproduces_the_step_without(eps):
    plain, faithful = simulate(eps=eps), simulate(eps=eps, m=1, kernel="z == 0")
    assert field(faithful, "q") == pytest.approx(field(plain, "q"), rel=1e-11, abs=0)
    assert field(faithful, "u") == pytest.approx(field(plain, "u"), abs=1e-12)


def test_empty_ages_fill_and_can_be_rebuilt():
    simulation = simulate(end=0, initial={"n": "a < 1 + x / 5"})
    n = fc.AgeTrait.reconstruct(as_run(simulation), np.linspace(0, 5, 401))
    assert n.min() == 0
    assert mass(n) == pytest.approx(1, abs=1e-3)
    assert (field(advance(simulation, 0.1), "q") > 0).all()


@pytest.mark.parametrize("keys", [{}, MUTATING], ids=["selection", "mutation"])
def test_a_graded_mesh_with_shuffled_nodes_gives_the_same_moments(keys):
    even = np.linspace(0, 5, 151)
    order = np.random.default_rng(0).permutation(len(even))
    nodes = np.argsort(order)
    mesh = fc.Mesh(
        (even + 0.5 * np.sin(0.4 * np.pi * even))[order, None], np.c_[nodes[:-1], nodes[1:]]
    )
    graded, uniform = simulate(mesh, end=3, **keys).row(), simulate(300, end=3, **keys).row()
    for name in ("trait_mean", "trait_std", "growth_rate"):
        assert graded[name] == pytest.approx(uniform[name], abs=1e-3)


def test_q_stays_in_range_over_long_times():
    early = simulate(step=10, end=500, **MUTATING)
    late = simulate(step=10, end=0, **MUTATING)
    late.restore(early.checkpoint() | {"q": 1e-200 * field(early, "q")})
    row = advance(late, 510).row()
    assert 1e-30 < row["q_max"] < 1e30
    assert row["trait_std"] == pytest.approx(advance(early, 510).row()["trait_std"], rel=1e-12)


def test_steps_land_on_each_target():
    simulation = simulate(end=0)
    assert (advance(simulation, 0.25).t, simulation.steps) == (0.25, 3)
    assert (advance(simulation, 20.25).t, simulation.steps) == (20.25, 203)


def test_frames_lie_on_the_trait_and_age_mesh():
    simulation = simulate(end=0, age_cells=30, initial={"q": "1 + a + 10 * x"})
    x, a = simulation.mesh.points.T
    assert simulation.frame()["q"] == pytest.approx(1 + a + 10 * x)
    assert simulation.mesh.measure == pytest.approx(25)


@pytest.mark.parametrize("step", [0.01, None])
@pytest.mark.parametrize("keys", [{"eps": 1}, MUTATING, {"eps": 1, "scheme": "direct"}])
def test_checkpoints_continue_bit_for_bit(keys, step):
    keys = keys | {"tolerance": 0.03}
    unbroken, stored = simulate(step=step, end=0.02, **keys), io.BytesIO()
    np.savez(stored, **unbroken.checkpoint())
    stored.seek(0)
    resumed = simulate(step=step, end=0, **keys)
    resumed.restore(np.load(stored))
    assert advance(resumed, 0.05).row() == advance(unbroken, 0.05).row()
    assert resumed.steps == unbroken.steps
    assert np.array_equal(field(resumed), field(unbroken))


def test_a_jump_in_the_rates_gives_no_false_peak():
    keys = {"birth": "where(x < 2, 2, 1)", "death": 1}
    simulation = simulate(50, end=5, initial={"n": 1}, **keys)
    row = simulation.row()
    # The population is uniform on [0, 2], up to a cell.
    assert (row["spline_mean"], row["spline_std"]) == pytest.approx((1, 2 / 12**0.5), abs=0.1)
    assert "splines" in simulation.warnings
    n = fc.AgeTrait.reconstruct(as_run(simulation, **keys), np.linspace(0, 1.9, 77))
    assert 0.05 * n[:, 1:].sum(axis=1) == pytest.approx(0.5, rel=0.1)
