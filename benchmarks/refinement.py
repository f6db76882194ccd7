"""How much longer a study of four levels on two workers takes than a run of its finest level.

Run it on an otherwise idle machine: python benchmarks/refinement.py
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import femchemo as fc
from femchemo._base.machine.threads import single_threaded

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cells", type=int, default=64, help="along each side of the first level")
parser.add_argument("--end", type=float, default=200)
parser.add_argument("--workers", type=int, default=2)
options = parser.parse_args()

# Smooth data and a fixed step give the study's finest level and the run the same work.
initial = {"A": "1 + 0.05 * cos(x) * cos(2 * y)", "rho": "0.8"}
settings = {"mesh.cells": options.cells, "time.end": options.end, "time.step": 0.02}
scenario = fc.Scenario.load(
    "hotspots", settings | {"initial": initial, "output.every": options.end}
)
finest = {"mesh.cells": 8 * options.cells}


def timed(name: str, work: Callable[..., Any]) -> tuple[Any, float]:
    started = time.perf_counter()
    result = work(progress=False)
    seconds = time.perf_counter() - started
    print(f"{name}: {seconds:.1f} s")
    return result, seconds


with tempfile.TemporaryDirectory() as folder:
    # Compiles the kernels and loads Matplotlib, so that neither side pays for that.
    fc.refine(scenario, levels=2, set={"time.end": 1}, out=Path(folder, "warm"), progress=False)
    alone = partial(fc.run_scenario, scenario, set=finest)
    run, threaded = timed("The finest level alone", alone)
    with single_threaded():
        _, serial = timed("The finest level alone, on one thread", alone)
    levels = partial(fc.refine, scenario, workers=options.workers, out=Path(folder, "study"))
    study, whole = timed(f"Four levels on {options.workers} workers", levels)

same = study.observables["A_max"]["values"][-1] == run["A"].max()
print(f"Ratio: {whole / threaded:.2f}, and {whole / serial:.2f} to one thread")
print(f"Results identical: {same}")
sys.exit(0 if same else 1)
