"""Size and frame rate of a solid's page in Chromium without WebGL: python benchmarks/pages.py

The run has two fields and 12 frames on a cube of 64³ cells. Each control is moved once for every
frame that the browser draws, in a window of 1280 × 800 pixels. On a busy machine only the CPU
time of the page's thread is telling.
"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

import femchemo as fc

# The style, and the slider that is moved in it. Without one, the solid is turned.
MOVES = [
    ("slices", None),
    ("slices", "Slice x"),
    ("slices", "Time"),
    ("clip", "Cut y"),
    ("isosurface", None),
    ("isosurface", "Level 1"),
    ("isosurface", "Time"),
]
# Returns the median of the seconds from one frame to the next.
TIMER = """async (label) => {
  const slider = label && document.querySelector(`[aria-label="${label}"]`), gaps = [];
  const canvas = document.querySelector("canvas");
  canvas.setPointerCapture = () => {};
  const point = (kind, clientX) => canvas.dispatchEvent(new PointerEvent(kind, { clientX }));
  for (let n = 0; n < 11; n++) {
    const start = performance.now();
    if (slider) {
      slider.value = label === "Time" ? n + 1 : 0.25 + 0.05 * n;
      slider.dispatchEvent(new Event("input", { bubbles: true }));
    } else {
      [point("pointerdown", 0), point("pointermove", 3), point("pointerup", 3)];
    }
    await new Promise((drawn) => requestAnimationFrame(() => setTimeout(drawn)));
    gaps.push((performance.now() - start) / 1000);
  }
  return gaps.sort((a, b) => a - b)[5];
}"""


def write_page(path: Path, cells: int) -> None:
    """32 clumps that grow, without the cost of solving for them."""
    mesh = fc.Mesh.box([[0, 0, 0], [1, 1, 1]], cells)
    model = fc.Model({"u": fc.Field(reaction="v"), "v": fc.Field()})
    initial = {"u": 1, "v": "exp(3 * sin(4*pi*x) * sin(4*pi*y) * sin(4*pi*z) + x + y * z)"}
    run = fc.solve(model, mesh, initial, end=11, step=1, every=1, check=False)
    start = time.process_time()
    run.plot(["u", "v"], path)
    seconds, megabytes = time.process_time() - start, path.stat().st_size / 1e6
    print(f"The page has {megabytes:.1f} MB, and took {seconds:.1f} s of CPU to write.")


def measure(path: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-gpu", "--disable-3d-apis"]
        )
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.goto(path.resolve().as_uri())
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def cpu_seconds() -> float:
            metrics = tools.send("Performance.getMetrics")["metrics"]
            return next(entry["value"] for entry in metrics if entry["name"] == "TaskDuration")

        print("| Style | Moved | Frames a second | CPU ms a frame |\n|---|---|---|---|")
        for style, label in MOVES:
            page.get_by_label("Style").select_option(style)
            if style == "clip":
                page.get_by_label(f"{label} on").check()
            page.wait_for_selector("[data-drawn]")
            start, gap = cpu_seconds(), page.evaluate(TIMER, label)
            milliseconds = 1000 * (cpu_seconds() - start) / 11
            print(f"| {style} | {label or 'the view'} | {1 / gap:.0f} | {milliseconds:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", nargs="?", type=Path, help="a solid's page to measure instead")
    parser.add_argument("--cells", type=int, default=64)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if not (path := arguments.page):
            write_page(path := Path(folder, "solid.html"), arguments.cells)
        measure(path)


if __name__ == "__main__":
    main()
