"""Time "auto" beside each named scheme, on the bundled examples and on some stiff problems.

    python benchmarks/schemes.py [NAME ...]

A named scheme is given up once it has taken longer than "auto", since it cannot then be the best.
"""

import math
import sys
import time
from collections.abc import Iterator

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._runs.start import new_simulation
from femchemo._scenario.source import bundled_scenarios

# Runs shorter than this many seconds are repeated, and the best time counts.
SHORT, REPEATS = 1.0, 3

ROBERTSON = [
    "a_t = 0.001 * laplace(a) - 0.04 * a + 1e4 * b * c",
    "b_t = 0.001 * laplace(b) + 0.04 * a - 1e4 * b * c - 3e7 * b^2",
    "c_t = 0.001 * laplace(c) + 3e7 * b^2",
]
OREGONATOR = [
    "a_t = 0.001 * laplace(a) + 77.27 * (b + a * (1 - 8.375e-6 * a - b))",
    "b_t = 0.001 * laplace(b) + (c - b * (1 + a)) / 77.27",
    "c_t = 0.001 * laplace(c) + 0.161 * (a - c)",
]
BINDING = ["u_t = laplace(u) + u * (1 - u) - 1e6 * (u - w)", "w_t = 1e6 * (u - w)"]
KELLER_SEGEL = ["u_t = div(0.1 * grad(u) - 2 * u * grad(v))", "v_t = laplace(v) + u - v"]
ELLIPTIC = ["u_t = div(0.1 * grad(u) - 3 * u * (1 - u / 4) * grad(v))", "0 = laplace(v) + u - v"]


def stiff_problems() -> dict[str, fc.Scenario]:
    def problem(lines: list[str], mesh: fc.Mesh, end: float, **initial: object) -> fc.Scenario:
        return fc.Scenario(fc.Model.from_equations(lines), mesh, initial, end=end)

    line, square = fc.Mesh.box([0, 1], 50), fc.Mesh.box([[0, 0], [1, 1]], 40)
    graded = fc.Mesh(square.points**3, square.cells)
    wave = "1 + 0.5 * cos(pi * x)"
    return {
        "robertson": problem(ROBERTSON, line, 1e4, a=wave),
        "robertson-2d": problem(ROBERTSON, square, 1e3, a=wave),
        "oregonator": problem(OREGONATOR, line, 30, a=1, b=2, c=3),
        "fast-binding": problem(BINDING, fc.Mesh.box([0, 50], 200), 40, u="x < 5", w="x < 5"),
        "fine-line": problem(KELLER_SEGEL, fc.Mesh.box([0, 1], 4000), 10, u=wave, v=1),
        "tiny-cells": problem(KELLER_SEGEL, graded, 1, u=wave, v=1),
        "elliptic-2d": problem(ELLIPTIC, square, 200, u=wave),
    }


def problems() -> Iterator[tuple[str, fc.Scenario]]:
    stiff = stiff_problems()
    for name in sys.argv[1:] or [*bundled_scenarios(), *stiff]:
        scenario = stiff.get(name) or fc.Scenario.load(name)
        tables = behind(scenario).filled()
        special = "agents" in tables or "fit" in tables or tables["mesh"].get("adapt")
        if not (behind(scenario).time.fixed_step or special or name.startswith("age-trait")):
            yield name, scenario


def seconds(scenario: fc.Scenario, scheme: str, limit: float = math.inf) -> tuple[float, dict]:
    """With the steps that each scheme took."""
    setup, times = behind(scenario.changed({"time.scheme": scheme})), list[float]()
    while len(times) < REPEATS and min(times, default=0) < SHORT:
        simulation = new_simulation(setup)
        simulation.advance(setup.time.end)  # the first step counts as set-up
        started = time.perf_counter()
        while simulation.t < setup.time.end and time.perf_counter() - started < limit:
            simulation.advance(setup.time.end)
        times.append(time.perf_counter() - started)
    return min(times), simulation.summary()["schemes"]


if __name__ == "__main__":
    for name, scenario in problems():
        auto, steps = seconds(scenario, "auto")
        named = {each: seconds(scenario, each, auto)[0] for each in ("spimex", "rkc", "rosenbrock")}
        best = min(named, key=named.__getitem__)
        verdict = (
            f"{auto / named[best]:.2f} times {best}'s" if auto > named[best] else "the quickest"
        )
        print(f"{name:22} {auto:6.2f} s, {verdict:24} {steps}", flush=True)
