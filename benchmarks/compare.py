"""Time femchemo beside a NumPy baseline, and beside NGSolve, py-pde and FiPy if installed.

    python benchmarks/compare.py [steps] [typed] [answer]

`steps` times the first 100 fixed steps of each case and checks that the results agree.
`typed` times a step of volume filling beside one of the crime model.
`answer` times a whole run with automatic steps.
"""

import sys
import time
from importlib.util import find_spec

import numpy as np
from baseline import baseline
from cases import CASES, hotspots
from problem import Advance, Fields, Problem
from rivals import RIVALS

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._base.machine.threads import single_threaded
from femchemo._runs.start import new_simulation

STEPS, ROUNDS = 100, 5


def femchemo(scenario: fc.Scenario) -> Advance:
    simulation = new_simulation(behind(scenario))

    def advance(steps: int) -> Fields:
        for _ in range(steps):
            simulation.advance(behind(scenario).time.end)
        return {name: u[behind(scenario.mesh).masters] for name, u in simulation.frame().items()}

    return advance


def timed(advance: Advance) -> tuple[float, Fields]:
    """Milliseconds a step, and the fields. The first step counts as set-up."""
    advance(1)
    started = time.perf_counter()
    fields = advance(STEPS - 1)
    return (time.perf_counter() - started) / (STEPS - 1) * 1e3, fields


def compare_case(name: str, scenario: fc.Scenario) -> None:
    problem, rounds = Problem(scenario), []
    # By turns, so that a busy spell of the machine meets all three.
    for _ in range(ROUNDS):
        with single_threaded():
            alone, _ = timed(femchemo(scenario))
        ours, expected = timed(femchemo(scenario))
        plain, fields = timed(baseline(problem))
        rounds.append((alone, ours, plain))
    alone, ours, plain = np.median(rounds, axis=0)
    print(f"{name}, {len(problem.masters)} unknowns")
    print(f"  femchemo  {ours:7.3g} ms a step; {alone:.3g} on one thread", flush=True)

    def show(other: str, theirs: float, fields: Fields, tolerance: float) -> None:
        gap = max(np.abs(fields[field] - expected[field]).max() for field in expected)
        print(
            f"  {other:9} {theirs:7.3g} ms, {theirs / ours:.1f}×, differs by {gap:.0e}", flush=True
        )
        if not gap < tolerance:
            sys.exit(f"{other} does not give the same result.")

    show("baseline", plain, fields, 1e-8)
    for other, (prepare, module, tolerance) in RIVALS.items():
        if advance := find_spec(module) and prepare(problem):
            show(other, *timed(advance), tolerance)
        else:
            print(f"  {other:9} {'has no such mesh' if find_spec(module) else 'is not installed'}")


def time_typed_model() -> None:
    lines = [
        "u_t = div(D * grad(u) - 2 * D * u * (1 - u / 10) * grad(v))",
        "v_t = eta * D * laplace(v) + u - v",
    ]
    for name, scenario in list(CASES.items())[:3]:
        crime = scenario()
        rates = {name: crime.model.parameters[name] for name in ("D", "eta")}
        model = fc.Model.from_equations(lines, parameters=rates)
        initial = dict(zip("uv", Problem(crime).initial.values(), strict=True))
        nodal = {field: u[behind(crime.mesh).unknown] for field, u in initial.items()}
        typed = fc.Scenario(model, crime.mesh, nodal, end=10, step=0.01)
        rounds = [[timed(femchemo(each))[0] for each in (crime, typed)] for _ in range(ROUNDS)]
        plain, filling = np.median(rounds, axis=0)
        print(f"{name}: volume filling {filling:.3g} ms, {filling / plain:.2f}×")


def time_to_answer() -> None:
    fixed = hotspots(0.01, end=800, step=0.01, every=50)
    per_step = np.median([timed(baseline(Problem(fixed)))[0] for _ in range(3)])
    started = time.perf_counter()
    run = fc.run_scenario(hotspots(0.01, end=800, every=50), progress=False)
    seconds, theirs = time.perf_counter() - started, per_step * 80
    print(
        f"hotspots to t = 800: {run.summary['steps']} automatic steps in {seconds:.1f} s, set-up "
        f"and output included; the baseline's 80,000 would take {theirs:.0f} s: "
        f"{theirs / seconds:.0f}×",
        flush=True,
    )
    counts = run.hotspots().count, fc.run_scenario(fixed, progress=False).hotspots().count
    print(f"  {counts[0]} hotspots, and {counts[1]} after 80,000 fixed steps")
    if abs(counts[0] - counts[1]) > 0.05 * counts[1]:
        sys.exit("The counts differ by more than 5%.")


if __name__ == "__main__":
    parts = sys.argv[1:] or ["steps", "typed", "answer"]
    if "steps" in parts:
        for name, scenario in CASES.items():
            compare_case(name, scenario())
    if "typed" in parts:
        time_typed_model()
    if "answer" in parts:
        time_to_answer()
