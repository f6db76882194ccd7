"""Time this checkout beside an earlier release, by turns, each through its command line.

    git worktree add ../release COMMIT
    python benchmarks/release.py ../release [automatic] [first] [fixed] [large]

`automatic` runs whole examples, with their errors against a converged run on the same mesh.
`first` runs `chicago` with an empty mesh cache. `fixed` takes 300 steps of the cases of compare.py.
`large` measures the time and memory of runs on a million nodes.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import femchemo as fc

HERE = Path(__file__).resolve().parents[1]
ROUNDS = 5
# With the field that is judged, or None for the worst, and the tolerance of the converged run.
AUTOMATIC = {
    "chicago": ("A", 1e-7),
    "hotspots": ("A", 1e-7),
    "epidemic-waves": (None, 1e-8),
    "chicago-epidemic": (None, 1e-8),
}
FIXED = {
    "crime, periodic 256²": "hotspots --set model.D=0.1 time.step=0.01 time.end=3",
    "crime, Chicago 8k": "chicago --set mesh.size=0.284 time.step=0.01 time.end=3",
    "crime, Chicago 60k": "chicago --set mesh.size=0.102 time.step=0.01 time.end=3",
    "epidemic, periodic 128²": (
        "epidemic-waves --set model.D=0.00035 model.eta=0.03125 time.step=0.1 time.end=30"
    ),
}
LARGE = {
    "crime, periodic 1000²": "hotspots --set mesh.cells=1000 time.end=5 output.every=5",
    "Keller-Segel, periodic 100³": "keller-segel-3d --set mesh.cells=100 time.end=2",
}


@dataclass
class Result:
    whole: float
    stepping: float
    gigabytes: float
    run: fc.Run


def command(checkout: Path, words: str, scratch: Path, cached: bool) -> Result:
    out = tempfile.mkdtemp(dir=scratch)
    cache = scratch / "cache" if cached else tempfile.mkdtemp(dir=scratch)
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "femchemo", "run", *words.split(), "--out", out],
        cwd=scratch,
        env=os.environ | {"PYTHONPATH": str(checkout), "FEMCHEMO_CACHE": str(cache)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"femchemo run {words} failed in {checkout}.")
    whole, run = time.perf_counter() - started, fc.open_run(out)
    gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return Result(whole, run.summary["timings"]["stepping"], gigabytes, run)


def by_turns(
    release: Path, name: str, words: str, scratch: Path, cached: bool = True
) -> list[fc.Run]:
    """Prints the medians for the release and for this checkout, and returns a run of each."""
    rounds = [
        [command(checkout, words, scratch, cached) for checkout in (release, HERE)]
        for _ in range(ROUNDS)
    ]
    print(name)
    for measure in ("whole", "stepping", "gigabytes"):
        old, new = np.median([[getattr(result, measure) for result in pair] for pair in rounds], 0)
        print(f"  {measure:9} {old:6.2f} {new:6.2f}  {old / new:.2f}×", flush=True)
    return [result.run for result in rounds[0]]


def error(run: fc.Run, exact: fc.Run, field: str | None) -> float:
    squares = (
        run.mesh.integrate((run[name] - exact[name]) ** 2) / run.mesh.integrate(exact[name] ** 2)
        for name in ([field] if field else run.fields)
    )
    return float(np.sqrt(max(squares)))


def automatic(release: Path, scratch: Path) -> None:
    for name, (field, tolerance) in AUTOMATIC.items():
        runs = by_turns(release, name, name, scratch)
        # Each checkout has its own converged run, since their meshes and seeds may differ.
        words = f"{name} --set time.tolerance={tolerance} --no-picture"
        exact = [command(checkout, words, scratch, True).run for checkout in (release, HERE)]
        print("  steps    ", *(f"{run.summary['steps']:6}" for run in runs))
        print(
            "  error    ",
            *(f"{error(*pair, field):6.3%}" for pair in zip(runs, exact, strict=True)),
        )


def first(release: Path, scratch: Path) -> None:
    by_turns(release, "chicago, with an empty mesh cache", "chicago", scratch, cached=False)


def fixed(release: Path, scratch: Path) -> None:
    for name, words in FIXED.items():
        old, new = by_turns(release, name, f"{words} --no-picture", scratch)
        if np.array_equal(old.mesh.points, new.mesh.points):
            print(f"  they differ by {error(new, old, None):.0e}")
        else:
            print("  their meshes differ")


def large(release: Path, scratch: Path) -> None:
    for name, words in LARGE.items():
        by_turns(release, name, words, scratch)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        for part in (automatic, first, fixed, large):
            if part.__name__ in (sys.argv[2:] or [part.__name__]):
                part(Path(sys.argv[1]).resolve(), Path(scratch))
