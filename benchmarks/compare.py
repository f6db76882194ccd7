"""Time femchemo beside a NumPy baseline, and beside NGSolve, py-pde and FiPy if installed.

    python benchmarks/compare.py [steps] [answer]

`steps` times the first 100 fixed steps of each case and checks that the results agree.
`answer` times a whole run with automatic steps.
"""

import sys
import time
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from baseline import baseline
from cases import CASES, hotspots
from problem import Advance, Fields, Problem
from rivals import RIVALS

import femchemo as fc
from femchemo._results.start import new_simulation

STEPS = 100


def femchemo(scenario: fc.Scenario) -> Advance:
    simulation = new_simulation(scenario)

    def advance(steps: int) -> Fields:
        for _ in range(steps):
            simulation.advance(scenario._time.end)
        return {name: u[scenario.mesh._masters] for name, u in simulation.frame().items()}

    return advance


def timed(prepare: Callable[[], Advance | None], repeats: int) -> tuple[float, Fields] | None:
    """The best milliseconds a step, and the fields. The first step counts as set-up."""
    best = np.inf
    for _ in range(repeats):
        if (advance := prepare()) is None:
            return None
        advance(1)
        started = time.perf_counter()
        fields = advance(STEPS - 1)
        best = min(best, (time.perf_counter() - started) / (STEPS - 1) * 1e3)
    return best, fields


def compare_case(name: str, scenario: fc.Scenario, target: float) -> None:
    problem = Problem(scenario)
    ours, expected = timed(lambda: femchemo(scenario), 3)
    print(f"{name} ({len(problem.masters)} unknowns): femchemo {ours:.3g} ms a step", flush=True)
    others = {"baseline": (baseline, "scipy", 1e-8)} | RIVALS
    for other, (prepare, module, tolerance) in others.items():
        repeats = 3 if other == "baseline" else 1
        found = find_spec(module) and timed(lambda prepare=prepare: prepare(problem), repeats)
        if not found:
            print(f"  {other:9} {'has no such mesh' if find_spec(module) else 'is not installed'}")
            continue
        theirs, fields = found
        gap = max(np.abs(fields[field] - expected[field]).max() for field in expected)
        goal = f" (target {target}×)" if other == "baseline" else ""
        print(f"  {other:9} {theirs:7.3g} ms, {theirs / ours:5.1f}×{goal}, differs by {gap:.1e}")
        if not gap < tolerance:
            sys.exit(f"{other} does not give the same result.")


def time_to_answer() -> None:
    fixed = hotspots(0.01, end=800, step=0.01, every=50)
    per_step, _ = timed(lambda: baseline(Problem(fixed)), 2)
    started = time.perf_counter()
    run = fc.run_scenario(hotspots(0.01, end=800, every=50), progress=False)
    seconds, theirs = time.perf_counter() - started, per_step * 80
    print(
        f"hotspots to t = 800: {run.summary['steps']} automatic steps in {seconds:.1f} s, set-up "
        f"and output included; the baseline's 80,000 would take {theirs:.0f} s: "
        f"{theirs / seconds:.0f}× (target 100×)",
        flush=True,
    )
    counts = run.hotspots().count, fc.run_scenario(fixed, progress=False).hotspots().count
    print(f"  {counts[0]} hotspots, and {counts[1]} after 80,000 fixed steps")
    if abs(counts[0] - counts[1]) > 0.05 * counts[1]:
        sys.exit("The counts differ by more than 5%.")


if __name__ == "__main__":
    parts = sys.argv[1:] or ["steps", "answer"]
    if "steps" in parts:
        for name, (scenario, target) in CASES.items():
            compare_case(name, scenario(), target)
    if "answer" in parts:
        time_to_answer()
