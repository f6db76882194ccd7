import numpy as np
import pytest
from support import delaunay_square, distorted_box, simulate

import femchemo as fc
from femchemo._operators import factors
from femchemo._operators.laplacian import Laplacian
from femchemo._operators.solvers import Solver
from femchemo._operators.unknowns import Unknowns


def laplacian_of(mesh, fixed=()):
    unknowns = Unknowns(mesh)
    return Laplacian(unknowns, unknowns.weights(), np.array(fixed, dtype=int))


@pytest.mark.parametrize("method", ["chebyshev", "direct"])
@pytest.mark.parametrize("shift", [1e-7, 1e-3, 1.0])
@pytest.mark.parametrize("fixed", [(), (0, 5, 17)])
def test_solutions_satisfy_the_equations(method, shift, fixed):
    for mesh in (distorted_box(3, 3), delaunay_square(6), fc.Mesh.box([[0], [1]], 30)):
        laplacian = laplacian_of(mesh, fixed)
        b = np.random.default_rng(0).normal(size=len(mesh.points))
        b[list(fixed)] = 0
        x = Solver(laplacian, method, False).solve(shift, b, 1e-12)
        product = np.zeros_like(x)
        laplacian.add(x, product)
        np.testing.assert_allclose(x - shift * product, b, atol=1e-9)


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
    steps = simulate(model, delaunay_square(8), initial, 10, step=step, solver="direct").steps
    assert 1 <= len(calls) <= most < steps / 4
