"""Remake the gallery by running the commands in docs/gallery.md. It takes a few minutes.

    python docs/images/make.py [FOLDER]

Runs are kept in FOLDER, if one is given, and used again. The report's picture needs Chromium.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import femchemo as fc

IMAGES = Path(__file__).resolve().parent
WIDEST, MOST_BYTES = 1000, 100_000
SHOWN = {"seird": "i", "lockdown": "I", "cross-diffusion": "v", "cops-on-the-dots": "crime"}


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    os.chdir(folder)
    page = (IMAGES.parent / "gallery.md").read_text(encoding="utf-8")
    for command in re.findall(r"^femchemo (.*)$", page, re.MULTILINE):
        words = shlex.split(command)
        out = Path(words[words.index("--out") + 1])
        if not out.is_dir():
            subprocess.run([sys.executable, "-m", "femchemo", *words], check=True)
        if out.suffix == ".html":
            out = photograph(out)
        if out.suffix == ".png":
            shrink(out, IMAGES / out.name)
        elif out.suffix == ".gif":
            shutil.copy(out, IMAGES)
    catalogue(page)
    convergence()


def convergence() -> None:
    """The chart of the study in docs/convergence.md, from that page's scenario and command."""
    page = (IMAGES.parent / "convergence.md").read_text(encoding="utf-8")
    scenario, command = re.findall(r"^```(?:toml|sh)\n(.*?)^```", page, re.MULTILINE | re.DOTALL)[
        :2
    ]
    Path("disc.toml").write_text(scenario, encoding="utf-8")
    words = shlex.split(command.replace("\\\n", ""))
    subprocess.run([sys.executable, "-m", *words, "--overwrite"], check=True)
    shrink(Path("disc-study/refinement.png"), IMAGES / "convergence.png")


def catalogue(page: str) -> None:
    """A small picture of each example in the table of models from the literature."""
    names = re.findall(r"`([\w-]+)`", page.partition("| Subject |")[2].partition("\n\n")[0])
    figure = Figure(figsize=(12, 8), layout="constrained")
    for place, name in enumerate(names, 1):
        run, axes = (
            fc.run_scenario(name, out=f"{name}-run", resume=True),
            figure.add_subplot(4, 6, place),
        )
        field = SHOWN.get(name) or run.model.hotspots or run.fields[0]
        if run.mesh.dimension == 1:
            for t, colour in zip(run.times[[0, 5, -1]], ("0.75", "0.45", "C3"), strict=True):
                axes.plot(run.mesh.points[:, 0], run.field(field, t), color=colour)
        else:
            axes.tripcolor(*run.mesh.points.T, run.mesh.cells, run[field], shading="gouraud")
        axes.set(title=f"{name}: {field}", xticks=[], yticks=[], box_aspect=1)
        axes.title.set_fontsize(11)
    figure.savefig("catalogue.png")
    shrink(Path("catalogue.png"), IMAGES / "catalogue.png")


def photograph(page: Path) -> Path:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(offline=True, viewport={"width": 1040, "height": 1260})
        tab.goto(page.resolve().as_uri())
        tab.wait_for_selector(".viewer[data-drawn]")
        tab.screenshot(path=page.with_suffix(".png"))
    return page.with_suffix(".png")


def shrink(source: Path, target: Path) -> None:
    """A large file is reduced to 256 colours, which take a third of the room."""
    image = Image.open(source).convert("RGB")
    image.thumbnail((WIDEST, WIDEST), Image.Resampling.LANCZOS)
    image.save(target, optimize=True)
    if target.stat().st_size > MOST_BYTES:
        image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3).save(target, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch).resolve())
        os.chdir(IMAGES)
