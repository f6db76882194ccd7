"""SPIMEX as one would write it in an afternoon: NumPy, sparse products, and `splu` once."""

from collections.abc import Callable

import numpy as np
import skfem
from problem import Advance, Fields, Problem
from scipy import sparse
from scipy.sparse.linalg import splu
from skfem.models import laplace, unit_load


def baseline(problem: Problem) -> Advance:
    mesh, tau = problem.mesh, problem.step
    plain = skfem.MeshTri1(mesh.points.T.copy(), mesh.cells.T.copy())
    basis = skfem.Basis(plain, skfem.ElementTriP1())
    nodes = np.arange(len(mesh.points))
    fold = sparse.csr_array((np.ones(len(nodes)), (problem.unknown, nodes)))
    mass, stiffness = fold @ unit_load.assemble(basis), fold @ laplace.assemble(basis) @ fold.T
    stiffness.data[np.abs(stiffness.data) < 1e-11] = 0  # the diagonals of right triangles
    stiffness.eliminate_zeros()
    operator = (sparse.diags_array(-1 / mass) @ stiffness).tocsr()
    factors = {
        d: splu((sparse.diags_array(mass) + tau * d / 2 * stiffness).tocsc())
        for d in set(problem.diffusion.values()) - {0}
    }
    return stepping(problem, operator.dot, lambda d, right: factors[d].solve(mass[:, None] * right))


def stepping(
    problem: Problem,
    laplacian: Callable[[np.ndarray], np.ndarray],
    solve: Callable[[float, np.ndarray], np.ndarray],
) -> Advance:
    """`solve(d, b)` inverts 1 - tau d/2 L on the columns of b. Equal d are solved together."""
    u, before, tau = dict(problem.initial), {}, problem.step
    groups = {d: [n for n in u if problem.diffusion[n] == d] for d in problem.diffusion.values()}

    def advance(steps: int) -> Fields:
        nonlocal before
        for _ in range(steps):
            f = problem.explicit(u, laplacian)
            before = before or f
            for d, names in groups.items():
                # Solving for the midpoint saves the product with 1 + tau d/2 L.
                right = np.array([u[n] + tau * (0.75 * f[n] - 0.25 * before[n]) for n in names]).T
                middle = solve(d, right) if d else right
                u.update({n: 2 * column - u[n] for n, column in zip(names, middle.T, strict=True)})
            before = f
            if min(values.min() for values in u.values()) < 0:
                raise RuntimeError("These cases should not need the projection.")
        return u

    return advance
