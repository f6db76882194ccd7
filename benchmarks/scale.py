"""Peak memory of large runs, and the time to start.

python benchmarks/scale.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SCENARIO = """
[mesh]
box = [[0, 0], [1, 1]]
cells = 4
periodic = true
[model]
name = "{model}"
[initial]
{density} = "0.1 + noise(0.001)"
A = "0.16 + noise(0.001)"
[time]
end = 0.1
"""
FIXED = "time.step=0.005"
MILLION = "mesh.box=[[0,0],[25,25]]", "mesh.cells=1000"
CUBE = "mesh.box=[[0,0,0],[2,2,2]]", "mesh.cells=64"
MEDIUM = "mesh.box=[[0,0],[6,6]]", "mesh.cells=256", "time.end=2", FIXED
RUNS = {
    "crime, 1000² nodes": ("crime", *MILLION, FIXED),
    "crime, 1000² nodes, automatic steps": ("crime", *MILLION),
    "epidemic, 1000² nodes": ("epidemic", *MILLION, FIXED),
    "crime, 64³ nodes": ("crime", *CUBE, FIXED),
    "crime, 256² nodes, 11 frames": ("crime", *MEDIUM, "output.every=0.2"),
    "crime, 256² nodes, 401 frames": ("crime", *MEDIUM, "output.every=0.005"),
}


def measure(*arguments: str) -> tuple[float, float]:
    """Seconds, and the peak resident memory in GB of the largest process."""
    with tempfile.TemporaryDirectory() as folder:
        for model, density in (("crime", "rho"), ("epidemic", "S")):
            Path(folder, model).write_text(SCENARIO.format(model=model, density=density))
        started = time.perf_counter()
        command = [sys.executable, "-m", "femchemo", *arguments]
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(command, cwd=folder, stdout=quiet, stderr=quiet)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"femchemo {' '.join(arguments)} failed.")
        unit = 1 if sys.platform == "darwin" else 1024
        return time.perf_counter() - started, usage.ru_maxrss * unit / 1e9


if __name__ == "__main__":
    for arguments in (["--help"], ["run", "crime", "--no-picture"], ["run", "crime"]):
        seconds = min(measure(*arguments)[0] for _ in range(3))
        print(f"femchemo {' '.join(arguments)}: {seconds:.2f} s", flush=True)
    for name, (model, *changes) in RUNS.items():
        seconds, memory = measure("run", model, "--set", *changes)
        print(f"{name}: {memory:.2f} GB, {seconds:.1f} s", flush=True)
