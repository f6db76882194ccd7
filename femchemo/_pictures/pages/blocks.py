"""The blocks of a report that runs and studies share. assets/report.html lays them out."""

import base64
import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from femchemo._base.disk.text import read_text
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.quality import mesh_info
from femchemo._pictures.charts.series import overlaid_curves
from femchemo._pictures.options import Options
from femchemo._pictures.pages.packing import pack
from femchemo._pictures.subject.sources import of_mesh
from femchemo._places.facts import mesh_facts
from femchemo._scenario.setup import Setup
from femchemo._scenario.source import SCENARIO_FILE
from femchemo._store.stored_run import StoredRun
from femchemo._studies.text import cell

Block = tuple[str, Any]
PAGE = Options(out=Path("report.html"))
TRUST_COLUMNS = "steps", "smallest value", "mass drift", "mass moved by the projection"
_PHONE_PANEL = 4.0, 2.7  # inches
_NAMES = "alpha beta gamma delta eps eta theta kappa lambda mu nu xi pi rho sigma tau phi chi omega"
_GREEK = dict(zip(_NAMES.split(), "αβγδεηθκλμνξπρστφχω", strict=True)) | {"lam": "λ"}
_SYMBOLS = [
    (r"\bdiv\(", "∇·("),
    (r"\bgrad\((\w+)\)", r"∇\1"),
    (r"\blaplace\((\w+)\)", r"∇²\1"),
    (r"\bgrad(?=\()|\bgrad ", "∇"),
    (r"\blaplace(?=\()", "∇²"),
    (r"^(\w+)_t =", r"∂\1/∂t ="),
    (r" \* (?![\d.+-])", " "),
    (r" \* ", " × "),
    (r" - ", " − "),
]


def chart(figure: Figure, text: str) -> Block:
    """`text` stands for the picture where it cannot be seen."""
    figure.suptitle("")
    wide = {"address": _address(figure), "width": round(100 * figure.get_figwidth())}
    _stack(figure)
    return "chart", {"text": text, "narrow": _address(figure), **wide}


def _address(figure: Figure) -> str:
    figure.savefig(file := io.BytesIO(), format="png", dpi=160)
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def _stack(figure: Figure) -> None:
    """Put the panels under each other, where a phone shows their text at its usual size."""
    placed = [(axes, place) for axes in figure.axes if (place := axes.get_subplotspec())]
    rows = list(dict.fromkeys(place for _, place in placed))  # Twin axes share a place.
    grid = figure.add_gridspec(len(rows), 1)
    for axes, place in placed:
        axes.set_subplotspec(grid[rows.index(place)])
        for bar in getattr(axes, "_colorbars", ()):
            bar.set_position(axes.get_position())  # The layout starts from where it stands.
    figure.set_size_inches(_PHONE_PANEL[0], _PHONE_PANEL[1] * len(rows))


def number(value: Any, digits: int = 4) -> str:
    return cell(value, f".{digits}g") if type(value) is not int else f"{value:,}"


def overlaid_blocks(runs: Mapping[str, StoredRun]) -> list[Block]:
    """`runs` are by the names that the legend gives them."""
    return [chart(overlaid_curves(runs), "The curves of all the runs, overlaid")] if runs else []


def trust_row(run: StoredRun) -> list[str]:
    """The run's entries under TRUST_COLUMNS."""
    summary = run.summary
    least = np.min([run.series[f"{name}_min"].min() for name in run.fields])
    figures = summary.get("mass_drift"), summary.get("projection", {}).get("mass")
    return [*map(number, (summary["steps"], least, *figures))]


def model_blocks(scenario: Setup, folder: Path) -> list[Block]:
    tables = scenario.filled()
    model = tables["model"]
    parameters = model | model.get("parameters", {})
    for name in ("name", "parameters", "fields", "observables", "hotspots", "conserve"):
        parameters.pop(name, None)
    for shown_elsewhere in ("equations", "manufactured"):
        parameters.pop(shown_elsewhere, None)
    blocks: list[Block] = [("equations", [*map(_typeset, scenario.model.equations)])]
    for heading, values in [
        ("Parameters", parameters),
        ("Initial values", tables["initial"]),
        ("Time stepping", tables["time"] | {"seed": tables["seed"]}),
    ]:
        if values:
            blocks += [("heading", heading), ("facts", _texts(values))]
    return [*blocks, ("scenario", read_text(folder / SCENARIO_FILE, max_bytes=10**8))]


def mesh_blocks(mesh: PlainMesh) -> list[Block]:
    info = mesh_info(mesh)
    blocks: list[Block] = [("facts", mesh_facts(info))]
    if mesh.points.shape[1] > 1:
        # The cells of a regular box are all alike.
        style = "mesh" if mesh.box else "quality"
        subject = of_mesh(mesh, Options(out=PAGE.out, style=style))
        blocks.append(("viewer", pack(subject, share=0.15)))
    notes = [*info["notes"], *info["warnings"]]
    return [*blocks, *(("note", note) for note in notes)]


def _texts(values: Mapping[str, Any]) -> dict[str, str]:
    return {name: cell(value) for name, value in values.items()}


def _greek(word: re.Match[str]) -> str:
    return _GREEK.get(word[0], word[0])


def _typeset(equation: str) -> list[list[str]]:
    """The two sides, each in pieces of which every second is a subscript."""
    for pattern, symbol in _SYMBOLS:
        equation = re.sub(pattern, symbol, equation)
    equation = re.sub(r"(?<![A-Za-z0-9_])[a-z]+(?![A-Za-z])", _greek, equation)
    left, sign, right = equation.partition("=")
    sides = (left, sign + right) if sign else ("", left)
    return [re.split(r"(?<=\b[^\W\d_])_(\w+)", side) for side in sides]
