"""Error against time for `chicago`, beside SciPy's BDF and, if it is installed, NGSolve.

    python benchmarks/accuracy.py docs/images/accuracy.png

All solve the same equations on the same mesh, on one thread. It takes about ten minutes.
"""

import sys
import time
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from matplotlib.figure import Figure
from problem import Problem
from rivals import ngsolve
from scipy import sparse
from scipy.integrate import solve_ivp

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._base.machine.threads import single_threaded
from femchemo._mesh.assembly import edge_weights

CHICAGO, END = fc.Scenario.load("chicago", {"seed": 0}), 200
MESH = behind(CHICAGO.mesh)
# Gives the seconds of stepping, and the last A.
Solver = Callable[[float], tuple[float, np.ndarray]]


def femchemo(scheme: str) -> Solver:
    def solve(tolerance: float) -> tuple[float, np.ndarray]:
        changes = {"time.scheme": scheme, "time.tolerance": tolerance}
        run = fc.run_scenario(CHICAGO, set=changes, progress=False)
        return run.summary["timings"]["stepping"], run["A"]

    return solve


def bdf(tolerance: float) -> tuple[float, np.ndarray]:
    problem, weights = Problem(CHICAGO), edge_weights(MESH)
    k, diagonal = problem.k, sparse.diags_array
    laplace = diagonal(1 / MESH.folded_mass) @ (weights - diagonal(weights.sum(axis=1)))

    def rates(t: float, state: np.ndarray) -> np.ndarray:
        fields = dict(zip(("rho", "A"), np.split(state, 2), strict=True))
        f = problem.explicit(fields, laplace.dot)
        return np.concatenate([f[n] + problem.diffusion[n] * (laplace @ fields[n]) for n in fields])

    def jacobian(t: float, state: np.ndarray) -> sparse.csc_array:
        rho, A = np.split(state, 2)
        a = A + k["A0"]
        ratio, bend = rho / a, laplace @ a
        by_ratio = diagonal(a) @ laplace - diagonal(bend)
        by_a = (
            diagonal(laplace @ ratio) - diagonal(ratio) @ laplace - by_ratio @ diagonal(ratio / a)
        )
        growth = diagonal(k["kappa"] * rho - k["omega"])
        blocks = [
            [k["D"] * by_ratio @ diagonal(1 / a) - diagonal(a), k["D"] * by_a - diagonal(rho)],
            [diagonal(k["kappa"] * a), problem.diffusion["A"] * laplace + growth],
        ]
        return sparse.block_array(blocks, format="csc")

    start, started = np.concatenate(list(problem.initial.values())), time.perf_counter()
    tolerances = {"rtol": tolerance, "atol": tolerance}
    last = solve_ivp(rates, (0, END), start, "BDF", [END], jac=jacobian, **tolerances).y[:, -1]
    return time.perf_counter() - started, np.split(last, 2)[1]


def by_ngsolve(step: float) -> tuple[float, np.ndarray]:
    advance = ngsolve(Problem(CHICAGO.changed({"time.step": step})))
    started = time.perf_counter()
    last = advance(round(END / step))["A"]
    return time.perf_counter() - started, last


SOLVERS: dict[str, tuple[Solver, list[float]]] = {
    'femchemo, "auto"': (femchemo("auto"), [1e-4, 1e-5, 1e-6]),
    'femchemo, "spimex"': (femchemo("spimex"), [1e-4, 1e-5, 1e-6]),
    "SciPy's BDF, sparse Jacobian": (bdf, [1e-4, 1e-5]),
}
if find_spec("ngsolve"):
    # At a step of 0.01 it turns negative.
    SOLVERS["NGSolve, SPIMEX at the step 0.005"] = by_ngsolve, [0.005]


def measure(label: str, exact: np.ndarray) -> list[tuple[float, float]]:
    """Seconds and the error in percent, for each setting."""
    (solver, settings), points = SOLVERS[label], []
    for setting in settings:
        with single_threaded():
            seconds, A = solver(setting)
        error = np.sqrt(MESH.integrate((A - exact) ** 2) / MESH.integrate(exact**2))
        print(f"{label} at {setting:g}: {seconds:.1f} s, error {error:.3%}", flush=True)
        points.append((seconds, 100 * error))
    return points


def draw(curves: dict[str, list[tuple[float, float]]], out: str) -> None:
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    for label, points in curves.items():
        axes.loglog(*zip(*points, strict=True), "o-", label=label)
    axes.set(xlabel="seconds of stepping, on one thread", ylabel="error of A at t = 200")
    axes.set(title="Chicago, 16,000 nodes", xlim=(1, None))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:g}%")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(out, dpi=110)


if __name__ == "__main__":
    femchemo("auto")(1e-3)  # compiles the kernels
    converged = femchemo("rkc")(1e-7)[1]
    draw({label: measure(label, converged) for label in SOLVERS}, sys.argv[1])
