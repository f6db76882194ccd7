import numpy as np
import pytest
from support import delaunay_square, distorted_box, simulate

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._base.machine.threads import single_threaded, usable_threads
from femchemo._operators.kernels import thread_pool
from femchemo._operators.linear import factors
from femchemo._operators.linear.solvers import Solver
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.system import System
from femchemo._stepping.schemes import spimex


def heat_equation(mesh, **field):
    model = fc.Model({"u": fc.Field(**{"diffusion": 1} | field)})
    return System(model, BoundFormulas(model, behind(mesh)))


def laplacian_of(mesh):
    return heat_equation(mesh).laplacians[0]


@pytest.mark.parametrize("method", ["chebyshev", "direct"])
@pytest.mark.parametrize("shift", [1e-7, 1e-3, 1.0])
@pytest.mark.parametrize("field", [{}, {"dirichlet": {"boundary": 0}}, {"diffusion": "1 + x * t"}])
def test_solutions_satisfy_the_equations(method, shift, field):
    for mesh in (distorted_box(3, 3), delaunay_square(30), fc.Mesh.box([[0], [1]], 30)):
        system = heat_equation(mesh, **field)
        b = np.random.default_rng(0).normal(size=len(mesh.points))
        b[system.boundaries[0].fixed] = 0
        x, product = system.zeros(), system.zeros()
        x[:] = b
        system.update_diffusion(system.diffusion_factors(1.0, x))
        Solver(system.laplacians[0], method, False).solve(shift, x[0], 1e-12)
        system.rates(1.0, x, product)
        np.testing.assert_allclose((x - shift * product)[0], b, atol=1e-8)


def test_short_steps_iterate_and_long_ones_factorise():
    solver = Solver(laplacian_of(delaunay_square(50)), "auto", False)
    assert not solver.is_direct(1e-6)
    assert solver.is_direct(1.0)


def test_a_large_3d_mesh_is_never_factorised():
    laplacian = laplacian_of(fc.Mesh.box([[0, 0, 0], [1, 1, 1]], 36))
    assert not Solver(laplacian, "auto", False).is_direct(1e6)


@pytest.mark.parametrize(("step", "most"), [(0.01, 1), ("auto", 90)])
def test_factors_are_reused(step, most, monkeypatch):
    calls, factorise = [], factors.factorise
    monkeypatch.setattr(factors, "factorise", lambda m: calls.append(1) or factorise(m))
    model = fc.Crime(D=1, eta=1, omega=1, kappa=1, gamma=1)
    initial = {"rho": "1 + x", "A": 1}
    settings = {"step": step, "scheme": "spimex", "solver": "direct"}
    steps = simulate(model, delaunay_square(8), initial, 10, **settings).steps
    assert 1 <= len(calls) <= most < steps / 4


def use_threads(monkeypatch, count):
    monkeypatch.setattr(thread_pool, "usable_threads", lambda: count)
    monkeypatch.setattr(spimex, "usable_threads", lambda: count)
    monkeypatch.setattr(spimex, "_THREADED_SIZE", 0)
    monkeypatch.setattr(thread_pool, "_NODES_PER_THREAD", 1)
    monkeypatch.setattr(thread_pool, "_BACKOFF", 0)


@pytest.mark.parametrize(
    ("scheme", "solver"), [("spimex", "chebyshev"), ("spimex", "direct"), ("rkc", "auto")]
)
@pytest.mark.parametrize("step", [0.1, "auto"])
def test_threads_change_no_bit(step, scheme, solver, monkeypatch):
    def final(threads):
        use_threads(monkeypatch, threads)
        initial = {"E": "bumps(3, 0.1, 0.1)", "S": "1 - E"}
        settings = {"step": step, "solver": solver, "tolerance": 1e-2, "max_step": 1}
        settings["scheme"] = scheme
        return simulate(fc.Epidemic(), delaunay_square(40), initial, 4, **settings).frame()

    np.testing.assert_equal(final(3), final(1))
    with pytest.raises(fc.ComputationError, match="field u overflowed"):
        use_threads(monkeypatch, 2)
        model = fc.Model({name: fc.Field(diffusion=1, reaction=f"{name}^3") for name in "uv"})
        simulate(model, delaunay_square(3), {"u": 9, "v": 9}, 9, step=1, check=False)


@pytest.mark.parametrize("mesh", [delaunay_square(50), fc.Mesh.box([[0, 0], [1, 1]], 50)])
@pytest.mark.parametrize("nonlocal_term", ["0", "u * mean(v)"])
def test_threads_change_no_bit_of_any_kind_of_term(mesh, nonlocal_term, monkeypatch):
    lines = [
        f"u_t = div(0.01 * u * grad(u) - u * (1 - u / 4) * (grad(v) + [y, 0])) - {nonlocal_term}",
        "v_t = laplace(0.1 * exp(-u) * v) + u^1.5 * sin(t + x) + 0.1 * norm(grad(v))",
        "v = 2 + sin(t + y) on boundary",
    ]

    def final(threads):
        use_threads(monkeypatch, threads)
        initial = {"u": "1 + cos(5 * x * y)", "v": "2 + sin(y)"}
        return simulate(
            fc.Model.from_equations(lines), mesh, initial, 0.002, step=1e-3, scheme="rkc"
        ).frame()

    np.testing.assert_equal(final(2), final(1))


def test_threads_can_be_limited(monkeypatch):
    with single_threaded():
        assert usable_threads() == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert usable_threads() == 1
