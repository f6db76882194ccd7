"""A study's record as plain text, and a refinement as a LaTeX table."""

from collections.abc import Mapping, Sequence
from typing import Any

from femchemo._base.sections import Section

Record = Mapping[str, Any]
NORMS = ("l2", "h1")
_FINEST = (
    "Against the finest level the last order comes out high: 2.32 for a true 2, and 1.58 for 1."
)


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


def refinement_sections(record: Record) -> list[Section]:
    settings = record["settings"]
    errors = [["field", "h", "step", "L2 error", "order", "H1 error", "order"]]
    for field in settings["fields"]:
        for number, row in enumerate(record["rows"]):
            name = "" if number else field
            errors.append([name, cell(row["h"]), cell(row["step"]), *_errors(row, field)])
    observables = [["observable", "finest level", "error", "order", "limit"]]
    for name, found in record["observables"].items():
        value, limit = cell(found["values"][-1], ".8g"), cell(found["limit"], ".8g")
        observables.append(
            [name, value, cell(found["error"], ".1e"), cell(found["order"], ".2f"), limit]
        )
    remark = "There is no limit where the values do not converge steadily, or are not resolved."
    if len(record["rows"]) == 2:
        remark = f"Two levels show no order, so {settings['order']} is assumed."
    biased = settings["reference"] == "finest" and len(record["rows"]) > 2
    heading = f"Errors at t = {settings['end']:g} against {settings['against']}"
    return [
        Section(heading, errors, _FINEST if biased else ""),
        Section("Richardson estimates", observables, remark),
    ]


def refinement(record: Record) -> str:
    return plain(refinement_sections(record))


def plain(sections: Sequence[Section]) -> str:
    return "\n\n".join(f"{s.heading}:\n{table(s.rows)}\n{s.note}".rstrip() for s in sections)


def latex(record: Record) -> str:
    """A tabular that needs no package."""
    lines = [
        r"\begin{tabular}{lllrrrr}",
        r"\hline",
        r"Field & $h$ & $\tau$ & $L^2$ error & Order & $H^1$ error & Order \\",
    ]
    for field in record["settings"]["fields"]:
        lines.append(r"\hline")
        rows = [row for row in record["rows"] if row[f"{field}_l2"] is not None]
        for number, row in enumerate(rows):
            name = "" if number else r"\textit{" + field.replace("_", r"\_") + "}"
            numbers = [cell(row["h"], ".4g"), cell(row["step"], ".4g"), *_errors(row, field)]
            lines.append(" & ".join([name, *map(_latex_number, numbers)]) + r" \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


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


def _errors(row: Record, field: str) -> list[str]:
    return [
        cell(row[f"{field}_{norm}{part}"], form)
        for norm in NORMS
        for part, form in (("", ".4e"), ("_order", ".2f"))
    ]


def _latex_number(number: str) -> str:
    if number == "-":
        return "--"
    digits, _, power = number.partition("e")
    return rf"${digits} \times 10^{{{int(power)}}}$" if power else f"${digits}$"
