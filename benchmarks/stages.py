"""Time one stage of RKC for several models, in nanoseconds a node.

    python benchmarks/stages.py [CHECKOUT]

With the checkout of a release, both are timed by turns on Chicago's mesh and one thread. Then one
thread is compared with two, on meshes of several sizes. A step's error estimate and checks count.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import femchemo as fc

HERE = Path(__file__).resolve().parents[1]
ROUNDS, STEPS = 5, 12
CRIME = "u_t = 3 * div(grad(u) - {} * u * grad(log(v + 1 / 30))) - u * (v + 1 / 30) + {}"
ATTRACTIVENESS = "v_t = 0.18 * laplace(v) + u * (v + 1 / 30) - v"
SIGNAL = "v_t = laplace(v) + u - v"
MODELS = {
    "crime": [CRIME.format(2, 1), ATTRACTIVENESS],
    "with t": [CRIME.format(2, "1 + 0.1 * sin(t)"), ATTRACTIVENESS],
    "with exp": [CRIME.format(2, "exp(-u)"), ATTRACTIVENESS],
    "strength 1.9": [CRIME.format(1.9, 1), ATTRACTIVENESS],
    "Keller-Segel": ["u_t = div(grad(u) - 2 * u * grad(v))", SIGNAL],
    "volume filling": ["u_t = div(grad(u) - 2 * u * (1 - u / 10) * grad(v))", SIGNAL],
    "laplace(exp(-3 v) u)": ["u_t = laplace(exp(-3 * v) * u)", SIGNAL],
}
# Of Chicago's mesh, in kilometres: from 1,000 nodes to 60,000.
SIZES = 0.8, 0.55, 0.4, 0.28, 0.2, 0.102


def time_stages(file: str, size: float) -> dict[str, float]:
    from femchemo._base.fronts import behind
    from femchemo._runs.start import new_simulation
    from femchemo._stepping.schemes import rkc

    name = "coefficients" if hasattr(rkc, "coefficients") else "_table"
    table, stages = getattr(rkc, name), []
    setattr(rkc, name, lambda count: stages.append(count) or table(count))
    mesh, found = fc.Mesh.read(file), {}
    for label, lines in MODELS.items():
        # Steps of about 20 stages, as in the bundled Chicago.
        settings = {"end": 1e4, "step": min(8 * size**2, 0.5), "scheme": "rkc", "check": False}
        initial = {"u": "1 + noise(1e-4)", "v": 1}
        model, seconds = fc.Model.from_equations(lines), []
        simulation = new_simulation(behind(fc.Scenario(model, mesh, initial, **settings)))
        for _ in range(STEPS):
            started = time.perf_counter()
            simulation.advance(1e4)
            seconds.append((time.perf_counter() - started) / stages[-1])
        found[label] = 1e9 * min(seconds) / len(mesh.points)
    return found


def by_turns(file: Path, size: float, *sides: tuple[Path, int]) -> list[dict[str, float]]:
    """For each checkout and number of threads, the best of the rounds."""

    def once(checkout: Path, threads: int) -> dict[str, float]:
        variables = {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": str(threads)}
        command = [sys.executable, __file__, "--time", str(file), str(size)]
        return json.loads(subprocess.check_output(command, env=os.environ | variables))

    rounds = [[once(*side) for side in sides] for _ in range(ROUNDS)]
    return [
        {label: min(each[label] for each in side) for label in MODELS}
        for side in zip(*rounds, strict=True)
    ]


def show(title: str, first: dict[str, float], second: dict[str, float]) -> None:
    print(title)
    for label in MODELS:
        ratio = first[label] / second[label]
        print(f"  {label:22} {first[label]:5.1f} {second[label]:5.1f}  {ratio:.2f}×", flush=True)


if __name__ == "__main__" and sys.argv[1:2] == ["--time"]:
    print(json.dumps(time_stages(sys.argv[2], float(sys.argv[3]))))
elif __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        meshes = {size: fc.Mesh.from_outline("chicago.geojson", size=size) for size in SIZES}
        for size, mesh in meshes.items():
            mesh.write(Path(scratch, f"{size}.npz"))
        for release in sys.argv[1:]:
            sides = (Path(release).resolve(), 1), (HERE, 1)
            show("The release, and this checkout", *by_turns(Path(scratch, "0.2.npz"), 0.2, *sides))
        for size, mesh in meshes.items():
            times = by_turns(Path(scratch, f"{size}.npz"), size, (HERE, 1), (HERE, 2))
            show(f"{len(mesh.points)} nodes on one thread, and on two", *times)
