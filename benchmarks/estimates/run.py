"""Count the wrong runs that are silent, and the right ones that warn.

    python benchmarks/estimates/run.py calibration                  # a half of the problems
    python benchmarks/estimates/run.py calibration fisher-front     # some of its problems
    python benchmarks/estimates/run.py calibration --references     # the references' own errors

A half is a module of this folder with a list PROBLEMS.
"""

import argparse
import importlib
import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

from problem import Problem

import femchemo as fc

WRONG, RIGHT = 0.10, 0.02  # relative errors of the observable
WORDS_SHOWN = 9


@dataclass(frozen=True)
class Outcome:
    """A run's relative error, which is NaN if it stopped, and what it told the user."""

    problem: str
    cells: int
    error: float
    messages: Sequence[str]
    stopped: bool = False

    def __str__(self) -> str:
        error = "" if self.stopped else f"{self.error:+.2%}"
        verdict = "stopped" if self.stopped else "warned" if self.messages else "silent"
        openings = " | ".join(" ".join(text.split()[:WORDS_SHOWN]) for text in self.messages)
        return f"{self.problem:22} {self.cells:5} {error:>10}  {verdict:7}  {openings}".rstrip()


def measure(problem: Problem, cells: int) -> Outcome:
    try:
        run = problem.solve(cells)
    except fc.ComputationError as error:
        return Outcome(problem.name, cells, math.nan, [str(error)], stopped=True)
    error = problem.observable(run) / problem.true_value - 1
    # An observable that is undefined in a finished run is wrong, and must be counted so.
    return Outcome(problem.name, cells, math.inf if math.isnan(error) else error, run.warnings)


def print_counts(outcomes: Sequence[Outcome]) -> None:
    """A run that stopped has no observable. It counts as wrong, and as not silent."""
    stopped = [each for each in outcomes if each.stopped]
    wrong = [each for each in outcomes if abs(each.error) > WRONG] + stopped
    right = [each for each in outcomes if abs(each.error) <= RIGHT]
    silent = sum(not each.messages for each in wrong)
    warned = sum(bool(each.messages) for each in right)
    print(
        f"\n{len(outcomes)} runs of {len({each.problem for each in outcomes})} problems",
        f"over {WRONG:.0%} off: {len(wrong)} ({len(stopped)} stopped), of which {silent} silent",
        f"within {RIGHT:.0%}: {len(right)}, of which {warned} warned",
        sep="\n",
    )


def print_reference(problem: Problem) -> None:
    print(f"{problem.name:22} {problem.kind:20} {problem.true_value:11.6g}  {problem.source}")
    if callable(problem.truth):
        change = problem.truth(2) / problem.true_value - 1
        print(f"    changes by {change:+.4%} on a grid twice as fine", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("half", help="a module with a list PROBLEMS")
    parser.add_argument("names", nargs="*", default=[], help="its problems; by default all")
    parser.add_argument("--references", action="store_true", help="check the true values only")
    arguments = parser.parse_args()
    known = {each.name: each for each in importlib.import_module(arguments.half).PROBLEMS}
    if unknown := [name for name in arguments.names if name not in known]:
        parser.error(f"{arguments.half} has no {', '.join(unknown)}. It has {', '.join(known)}.")
    problems = [known[name] for name in arguments.names or known]

    if arguments.references:
        for problem in problems:
            print_reference(problem)
    else:
        outcomes = []
        for problem in problems:
            for cells in problem.resolutions:
                outcomes.append(measure(problem, cells))
                print(outcomes[-1], flush=True)
        print_counts(outcomes)
    print(f"{time.process_time():.0f} s of CPU time")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main()
