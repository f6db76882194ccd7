"""CPU time of a still of a large solid: python benchmarks/pictures.py [STYLE ...]

The solid is a cube, once as a box and once as plain points and cells. Each picture is drawn in a
fresh process. Its time counts all threads and the import of VTK, but not the making of the mesh.
"""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import femchemo as fc

FIELD = "sin(9 * x) * sin(7 * y) * sin(8 * z) + x"
STYLES = ["slices", "clip", "isosurface", "surface", "volume"]


def seconds(cells: int, style: str, as_box: bool) -> float:
    mesh = fc.Mesh.box([[0, 0, 0], [1, 1, 1]], cells)
    if not as_box:
        mesh = fc.Mesh(mesh.points, mesh.cells)
    mesh.add_layer("u", FIELD)
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        mesh.plot(Path(folder, "solid.png"), field="u", style=style)
        return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("styles", nargs="*", default=STYLES)
    parser.add_argument("--cells", type=int, default=99, help="along a side")
    given = parser.parse_args()
    print(f"{(given.cells + 1) ** 3:,} nodes\n\n| Style | Box, CPU s | Any mesh, CPU s |")
    print("|---" * 3 + "|")
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for style in given.styles:
            box, other = (
                pool.submit(seconds, given.cells, style, b).result() for b in (True, False)
            )
            print(f"| {style} | {box:.1f} | {other:.1f} |", flush=True)


if __name__ == "__main__":
    main()
