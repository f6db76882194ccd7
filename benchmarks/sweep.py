"""How much sooner a sweep of 8 equal cases ends with 2 workers than with 1.

Run it on an otherwise idle machine: python benchmarks/sweep.py
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import femchemo as fc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cells", type=int, default=128, help="along each side of the square")
parser.add_argument("--end", type=float, default=200, help="each case's end time")
parser.add_argument("--workers", type=int, default=2)
options = parser.parse_args()

# A fixed step gives every seed the same work.
settings = {"mesh.cells": options.cells, "time.end": options.end, "time.step": 0.02}
scenario = fc.Scenario.load("hotspots", settings | {"model.eta": 0.05})
seconds, sweeps = [], []
with tempfile.TemporaryDirectory() as folder:
    # Compiles the kernels and loads Matplotlib, so that neither side pays for that.
    fc.sweep(scenario, {"seed": [0]}, set={"time.end": 50}, out=Path(folder, "warm"), workers=1)
    for name, workers in (("one", 1), ("many", options.workers)):
        started = time.perf_counter()
        sweeps.append(
            fc.sweep(scenario, {"seed": range(8)}, out=Path(folder, name), workers=workers)
        )
        seconds.append(time.perf_counter() - started)
        print(f"{workers} worker(s): {seconds[-1]:.1f} s")
    one, many = sweeps
    same = not one.failed and one.rows == many.rows
    same &= all(np.array_equal(one.run(row)["A"], many.run(row)["A"]) for row in range(8))

print(f"Ratio: {seconds[0] / seconds[1]:.2f}; results identical: {same}")
sys.exit(0 if same else 1)
