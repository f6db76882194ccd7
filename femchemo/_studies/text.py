"""A study's record as plain text."""

from collections.abc import Mapping, Sequence
from typing import Any

from femchemo._base.sections import Section

Record = Mapping[str, Any]


def cell(value: Any, form: str = ".6g") -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return str(value).lower()
    return format(value, form) if isinstance(value, float) else str(value)


def table(rows: Sequence[Sequence[str]] | Mapping[str, str]) -> str:
    rows = list(rows.items()) if isinstance(rows, Mapping) else rows
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def plain(sections: Sequence[Section]) -> str:
    return "\n\n".join(f"{s.heading}:\n{table(s.rows)}\n{s.note}".rstrip() for s in sections)


def sweep_rows(record: Record) -> list[list[str]]:
    settings, rows = record["settings"], record["rows"]
    names = ["case", *settings["keys"], "status", *settings["headline"]]
    return [names, *([cell(row.get(name)) for name in names] for row in rows)]


def outbreak_fates(record: Record) -> list[str]:
    """A sentence for each ensemble of outbreaks among agents."""
    sentences = []
    for found in (found for found in record.get("ensembles", ()) if "died_out" in found):
        settings = ", ".join(f"{key} = {cell(value)}" for key, value in found["settings"].items())
        sentence = f"{found['died_out']} of {found['runs']} outbreaks died out"
        if found["died_out"]:
            sentence += (
                f", {found['died_out_early']} of them before infecting a tenth of the people"
            )
        sentences.append(f"With {settings}, {sentence}." if settings else f"{sentence}.")
    return sentences


def stability_facts(record: Record) -> dict[str, str]:
    state = ", ".join(f"{name} = {value:.6g}" for name, value in record["equilibrium"].items())
    rows = [["Uniform equilibrium", state]]
    if not record["unstable"]:
        rows.append(["Stability", "stable: no wave grows"])
    else:
        (low, high), unit = record["band"], f" {record.get('unit', '')}".rstrip()
        band = f"{low:.6g} < k" + (f" < {high:.6g}" if high else "") + (unit and f" per{unit}")
        rows += [
            ["Stability", "unstable"],
            ["Unstable band", band],
            ["Fastest growth rate", cell(record["growth_rate"])],
        ]
        if record["frequency"]:
            rows.append(["Its angular frequency", cell(record["frequency"])])
        if record["wavelength"]:
            rows.append(["Fastest wavelength", cell(record["wavelength"]) + unit])
        if record["mesh_size"]:
            sizes = f"{record['mesh_size']:.3g}{unit} or less; this mesh has {record['h']:.3g}"
            rows.append(["Mesh size", sizes])
    vary = record["settings"]["vary"]
    if len(vary) == 1:
        found = ", ".join(map(cell, record["thresholds"])) or "none in this range"
        rows.append([f"Threshold of {next(iter(vary))}", found])
    elif vary:
        flags = [flag for line in record["phase_unstable"] for flag in line]
        rows.append(["Phase diagram", f"{flags.count(True)} of {len(flags)} points are unstable"])
    return {name: fact for name, fact in rows}
