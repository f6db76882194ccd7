"""The time to reach a given error, beside Diffrax on JAX and py-pde.

    pip install diffrax py-pde
    python benchmarks/keller_segel.py

The problem is Keller-Segel with logistic growth on a periodic grid, until its pattern has formed.
The others use central differences, in double precision. An error is the relative L2 distance of u
from the same package's converged run. Each method tries ever finer settings until it is accurate
enough, and is then timed without its compilation. This takes half an hour.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import femchemo as fc

CELLS, SIDE, END, CHI = 192, 24.0, 30.0, 5.0
ERRORS, ROUNDS = (1e-3, 1e-4), 5
H = SIDE / CELLS
# The eigenvalues of the Laplacian go down to -8 / h².
EULER_LIMIT = 2 / (8 / H**2 + 4)
TOLERANCES = [10 ** (-k / 2) for k in range(6, 15)]
STEPS = [END / np.ceil(END / EULER_LIMIT * 2 ** (k / 4)) for k in range(16)]
# A run gives its seconds of stepping and the last u.
Run = Callable[[], tuple[float, np.ndarray]]
# A method prepares a run for a tolerance or a step.
Method = tuple[str, Callable[[float], Run], list[float]]


def initial(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Twenty random waves, around the uniform state."""
    random = np.random.default_rng(0)
    waves = zip(*random.integers(-6, 7, (2, 20)), random.uniform(0, 2 * np.pi, 20), strict=True)
    return 1 + 0.01 * sum(np.cos(2 * np.pi * (m * x + n * y) / SIDE + p) for m, n, p in waves)


START = np.array([initial(*H * np.indices((CELLS, CELLS))), np.ones((CELLS, CELLS))])


def femchemo_methods() -> Iterator[Method]:
    mesh = fc.Mesh.box([[0, 0], [SIDE, SIDE]], CELLS, periodic=True)
    lines = [f"u_t = div(grad(u) - {CHI} * u * grad(v)) + u * (1 - u)", "v_t = laplace(v) + u - v"]
    start = {"u": initial(*mesh.points.T), "v": 1}
    i, j = np.rint(mesh.points.T / H).astype(int) % CELLS

    def run(max_step: float | None, tolerance: float) -> tuple[float, np.ndarray]:
        model, u = fc.Model.from_equations(lines), np.empty((CELLS, CELLS))
        settings = {"end": END, "every": END, "max_step": max_step, "tolerance": tolerance}
        scenario = fc.Scenario(model, mesh, start, **settings)
        result = fc.run_scenario(scenario, progress=False)
        u[i, j] = result["u"]
        return result.summary["timings"]["stepping"], u

    yield "auto", lambda tolerance: partial(run, None, tolerance), TOLERANCES
    yield "auto, without max_step", lambda tolerance: partial(run, END, tolerance), TOLERANCES


def diffrax_methods() -> Iterator[Method]:
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)

    def rates(t: float, fields: tuple, args: None) -> tuple:
        u, v = fields
        du, dv = u * (1 - u), u - v
        for axis in (0, 1):
            next_u, next_v = (jax.numpy.roll(each, -1, axis) for each in fields)
            flux = next_u - u - CHI * (next_u + u) / 2 * (next_v - v)
            du += (flux - jax.numpy.roll(flux, 1, axis)) / H**2
            dv += (next_v - 2 * v + jax.numpy.roll(v, 1, axis)) / H**2
        return du, dv

    def prepare(solver: object, adaptive: bool, setting: float) -> Run:
        control = diffrax.PIDController(setting, setting, pcoeff=0.3, icoeff=0.3)
        options = {"stepsize_controller": control} if adaptive else {}
        step = EULER_LIMIT if adaptive else setting
        problem = partial(diffrax.diffeqsolve, diffrax.ODETerm(rates), solver, 0.0, END, step)
        solve = jax.jit(lambda fields: problem(fields, max_steps=None, **options).ys[0][-1])
        compiled = solve.lower(tuple(START)).compile()
        return partial(timed, lambda: np.asarray(compiled(tuple(START))))

    for name in ("Tsit5", "Bosh3", "Heun"):
        yield name, partial(prepare, getattr(diffrax, name)(), True), TOLERANCES
    for name in ("Heun", "Euler"):
        yield f"{name}, fixed step", partial(prepare, getattr(diffrax, name)(), False), STEPS


def py_pde_methods() -> Iterator[Method]:
    import pde

    grid = pde.CartesianGrid([[0, SIDE]] * 2, CELLS, periodic=True)
    taxis = "(dot(gradient(u), gradient(v)) + u * laplace(v))"
    system = pde.PDE(
        {"u": f"laplace(u) - {CHI} * {taxis} + u * (1 - u)", "v": "laplace(v) + u - v"}
    )

    def prepare(solver: type, adaptive: bool, setting: float) -> Run:
        state = pde.FieldCollection([pde.ScalarField(grid, each) for each in START])
        method = solver(system, backend="numba", adaptive=adaptive, tolerance=setting)
        stepper = method.make_stepper(state, EULER_LIMIT if adaptive else setting)
        stepper(state.copy(), 0, EULER_LIMIT)

        def solve() -> np.ndarray:
            stepper(copy := state.copy(), 0, END)
            return copy.data[0]

        return partial(timed, solve)

    yield "Runge-Kutta", partial(prepare, pde.RungeKuttaSolver, True), TOLERANCES
    yield "Euler", partial(prepare, pde.EulerSolver, True), TOLERANCES
    yield "Euler, fixed step", partial(prepare, pde.EulerSolver, False), STEPS


def timed(solve: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    started = time.perf_counter()
    u = solve()
    return time.perf_counter() - started, u


def distance(u: np.ndarray, reference: np.ndarray) -> float:
    return float(np.linalg.norm(u - reference) / np.linalg.norm(reference))


def quickest(package: str, methods: list[Method]) -> tuple[dict[float, Run], np.ndarray]:
    """The quickest run for each of the errors, and the converged u, from the first method."""
    converged, accurate = methods[0][1](1e-7)()[1], []
    for name, prepare, settings in methods:
        for setting in settings:
            seconds, u = (run := prepare(setting))()
            error = distance(u, converged)
            print(
                f"{package}, {name}, {setting:.2g}: {seconds:.2f} s, error {error:.1e}", flush=True
            )
            accurate.append((seconds, error, run))
            if error <= min(ERRORS):
                break
    accurate.sort(key=lambda found: found[0])
    return {at: next(run for _, error, run in accurate if error <= at) for at in ERRORS}, converged


if __name__ == "__main__":
    packages = {"femchemo": femchemo_methods, "Diffrax": diffrax_methods, "py-pde": py_pde_methods}
    found = {name: quickest(name, list(methods())) for name, methods in packages.items()}
    for name, (_, converged) in found.items():
        print(f"{name} converges {distance(converged, found['femchemo'][1]):.1e} from femchemo")
    for error in ERRORS:
        rounds = [[runs[error]()[0] for runs, _ in found.values()] for _ in range(ROUNDS)]
        times = np.median(rounds, axis=0)
        for name, seconds in zip(found, times, strict=True):
            print(f"error {error:g}, {name}: {seconds:.2f} s, {seconds / times[0]:.1f}×")
