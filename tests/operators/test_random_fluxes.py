"""Whatever flux is typed, mass is kept; and an empty node can only gain."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import delaunay_square, distorted_box

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.system import System

SIZES = st.sampled_from([1e-3, 0.3, 1, 70])
FACTORS = st.sampled_from(["1", "(1 + x)", "v", "u", "(1 + t)", "exp(-v)", "1 / (1 + u + v)"])
POTENTIALS = st.sampled_from(["v", "x", "log(v)", "x * v^2", "average(v, 0.3)"])
TERMS = st.one_of(
    st.builds("+ {} * {} * grad(u)".format, SIZES, FACTORS),
    st.builds("+ {} * grad({} * u)".format, SIZES, FACTORS),
    st.builds(
        "{} {} * {} * u * grad({})".format, st.sampled_from("+-"), SIZES, FACTORS, POTENTIALS
    ),
    st.builds("- {} * u * {} * FLOW".format, SIZES, FACTORS),
)
FLUXES = st.lists(TERMS, min_size=1, max_size=3).map(" ".join)
SEEDS = st.integers(0, 1000)
RING = fc.Mesh.box([[0, 0], [1, 1]], 5, periodic=True)


def rate(flux, mesh, seed, full=1.0):
    """Of a u that is 0 at some nodes and `full` at others."""
    flow = ["v - 1", "x", "0.3"][: mesh.dimension]
    lines = [f"u_t = div({flux.replace('FLOW', '[' + ', '.join(flow) + ']')})", "v_t = 0"]
    model = fc.Model.from_equations(lines)
    system = System(model, BoundFormulas(model, behind(mesh)))
    u, v = np.random.default_rng(seed).uniform(-0.4, 1.4, (2, system.unknowns.size))
    state, out = np.array([full * u.clip(0, 1), v + 0.5]), system.zeros()
    system.rates(0.3, state, out)
    return state[0], out[0], system.unknowns.mass


@given(FLUXES, st.sampled_from([RING, distorted_box(2, 5), distorted_box(3, 2)]), SEEDS)
def test_mass_is_conserved(flux, mesh, seed):
    _, change, mass = rate(flux, mesh, seed)
    assert abs(mass @ change) <= 1e-13 * (mass @ np.abs(change))


@given(FLUXES, st.sampled_from([distorted_box(1, 12), RING, delaunay_square(5)]), SEEDS)
def test_an_empty_node_only_gains(flux, mesh, seed):
    u, change, _ = rate(flux, mesh, seed)
    assert change[u == 0].min(initial=0) >= -1e-12 * np.abs(change).max()


@given(SIZES, SIZES, st.sampled_from(["grad(v)", "FLOW"]), SEEDS)
def test_a_full_node_only_loses(diffusion, chi, direction, seed):
    flux = f"{diffusion} * grad(u) - {chi} * u * (1 - u / 10) * {direction}"
    u, change, _ = rate(flux, delaunay_square(5), seed, 10)
    assert change[u == 10].max(initial=0) <= 1e-12 * np.abs(change).max()


@given(SIZES, st.sampled_from([1e-9, 0.01, 1e9]), st.sampled_from(["1", "u / K"]), SEEDS)
def test_a_node_that_two_fields_fill_only_loses(diffusion, capacity, mobility, seed):
    flux = f"D * grad(u) - u * {mobility} * (1 - (u + w) / K) * grad(v)"
    lines, mesh = [f"u_t = div({flux})", "v_t = 0", "w_t = 0"], delaunay_square(5)
    model = fc.Model.from_equations(lines, parameters={"D": diffusion, "K": capacity})
    system = System(model, BoundFormulas(model, behind(mesh)))
    u, v = np.random.default_rng(seed).uniform(0, 1.2, (2, system.unknowns.size))
    state, out = np.array([capacity * u.clip(0, 0.75), v, 0 * v + capacity / 4]), system.zeros()
    system.rates(0.0, state, out)
    assert out[0, u > 0.75].max(initial=0) <= 1e-12 * np.abs(out).max()
