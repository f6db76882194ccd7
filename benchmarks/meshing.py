"""Time, memory and quality of meshing: python benchmarks/meshing.py [OUTLINE ...]

Each outline is meshed at sqrt(area) / 100 and with ten times the nodes, in a fresh process each.
"""

import argparse
import math
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import psutil

import femchemo as fc


def measure(outline: str, size: float | None) -> dict[str, Any]:
    empty_cache = tempfile.TemporaryDirectory()
    os.environ["FEMCHEMO_CACHE"] = empty_cache.name
    fc.Mesh.from_outline("chicago.geojson", 2)  # loads the libraries
    resting, start = psutil.Process().memory_info().rss, time.process_time()
    mesh = fc.Mesh.from_outline(outline, size)
    seconds = time.process_time() - start
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return mesh.info() | {"seconds": seconds, "megabytes": (peak - resting) / 1e6}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("outlines", nargs="*", default=["chicago.geojson"])
    context = multiprocessing.get_context("spawn")
    print("| Outline | Nodes | CPU s | Added MB | Area km² | Least angle | Least mass |")
    print("|---" * 7 + "|")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for outline in parser.parse_args().outlines:
            size = math.sqrt(pool.submit(measure, outline, None).result()["measure"]) / 100
            for factor in (1, math.sqrt(10)):
                row = pool.submit(measure, outline, size / factor).result()
                print(
                    f"| {Path(outline).stem} | {row['nodes']} | {row['seconds']:.1f} "
                    f"| {row['megabytes']:.0f} | {row['measure']:.1f} | {row['min_angle']:.1f}° "
                    f"| {row['min_mass_ratio']:.2f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
