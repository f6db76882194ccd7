"""A refinement's record as tables, in plain text and in LaTeX."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from femchemo._base.sections import Section
from femchemo._studies.text import Record, cell


class Norms(NamedTuple):
    """A family of norms, with the suffix and the title of each column."""

    name: str
    meaning: str
    columns: Mapping[str, str]


CONTINUOUS = Norms(
    "Continuous",
    "of the finite element function",
    {"l2_continuous": "L2", "h1_continuous": "H1"},
)
DISCRETE = Norms("Discrete", "of the nodal values", {"l2": "L2", "h1": "H1", "max": "max"})

_FINEST = (
    "Against the finest level the last order comes out high: 2.32 for a true 2, and 1.58 for 1."
)
_SUPERCONVERGENCE = "Discrete norms can superconverge, and leave out the error between the nodes."
_ASYMPTOTIC = "A limit and its error are given only if the order is steady and the levels resolved."
_LATEX_NORMS = {"L2": "$L^2$", "H1": "$H^1$"}
_LATEX_SIGNS = {sign: f"\\{sign}" for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    **{sign: f"${sign}$" for sign in "<>|"},
}


def cases(record: Record) -> Sequence[Record]:
    """The studies of a record: one for each varied value, with its `label`, or else itself."""
    return record.get("cases") or [record]


def measured_norms(record: Record) -> list[Norms]:
    """Those that the record has. The first releases measured only discrete L2 and H1 errors."""
    row, field = record["rows"][0], record["settings"]["fields"][0]
    families = [
        norms._replace(columns={s: t for s, t in norms.columns.items() if f"{field}_{s}" in row})
        for norms in (CONTINUOUS, DISCRETE)
    ]
    return [norms for norms in families if norms.columns]


def refinement_sections(record: Record) -> list[Section]:
    *others, discrete = [_errors(record, norms) for norms in measured_norms(record)]
    settings = record["settings"]
    biased = settings["reference"] == "finest" and settings["levels"] > 2
    discrete = discrete._replace(note="\n".join([_SUPERCONVERGENCE, *[_FINEST] * biased]))
    return [*source_sections(record), *others, discrete, _estimates(record)]


def source_sections(record: Record) -> list[Section]:
    """What a manufactured solution adds. Cases that have the same sources show them once."""
    labels = {tuple(case.get("sources", ())): case.get("label") for case in cases(record)}
    return [
        Section(
            "Manufactured solution" + (f" with {label}" if len(labels) > 1 else ""),
            [["Added to the model's equations and boundary conditions"], *([s] for s in lines)],
        )
        for lines, label in labels.items()
        if lines
    ]


def _errors(record: Record, norms: Norms) -> Section:
    varied = "cases" in record
    head = ["field", "nodes", "h", "step", *["seconds"] * varied]
    head += [name for title in norms.columns.values() for name in (f"{title} error", "order")]
    rows = [["case"] * varied + head]
    for case, field, levels in _groups(record):
        for number, row in enumerate(levels):
            names = [case.get("label", "")] * varied + [field]
            cost = [cell(row["seconds"], ".3g")] if varied else []
            sizes = [cell(row["nodes"]), cell(row["h"]), cell(row["step"]), *cost]
            errors = _cells(row, field, list(norms.columns))
            rows.append([*("" if number else name for name in names), *sizes, *errors])
    return Section(f"{norms.name} errors, {norms.meaning}, {_where(record)}", rows)


def _where(record: Record) -> str:
    ends, references = ({case["settings"][k] for case in cases(record)} for k in ("end", "against"))
    when = f"t = {ends.pop():g}" if len(ends) == 1 else "the end"
    return f"at {when} against {references.pop() if len(references) == 1 else 'each reference'}"


def _groups(record: Record) -> Iterator[tuple[Record, str, list[Record]]]:
    """For each case and field, the levels that have errors."""
    for case in cases(record):
        for field in case["settings"]["fields"]:
            yield case, field, [row for row in case["rows"] if row[f"{field}_l2"] is not None]


def _cells(row: Record, field: str, suffixes: Sequence[str]) -> list[str]:
    return [
        cell(row[f"{field}_{suffix}{part}"], form)
        for suffix in suffixes
        for part, form in (("", ".4e"), ("_order", ".2f"))
    ]


def _estimates(record: Record) -> Section:
    rows = [["observable", "finest level", "last change", "order", "limit", "error", "remark"]]
    for name, found in record["observables"].items():
        figures = [(found["values"][-1], ".8g"), (found.get("change"), ".1e")]
        figures += [(found["order"], ".2f"), (found["limit"], ".8g"), (found["error"], ".1e")]
        rows.append([name, *(cell(*figure) for figure in figures), found.get("remark", "")])
    notes = [_ASYMPTOTIC]
    if "notes" not in cases(record)[0]:
        notes = ["The version that made this study did not check that the order is steady."]
    if record["settings"]["levels"] == 2:
        notes = ["Two levels show no order, so these estimates assume one."]
    notes += dict.fromkeys(note for case in cases(record) for note in case.get("notes", ()))
    return Section("Richardson estimates", rows, "\n".join(notes))


def latex(record: Record) -> str:
    """A tabular for each family of norms. They need no package, and fit an article's page."""
    return "\n\\medskip\n\n".join(_tabular(record, norms) for norms in measured_norms(record))


def _tabular(record: Record, norms: Norms) -> str:
    columns = {s: _LATEX_NORMS[t] for s, t in norms.columns.items() if t in _LATEX_NORMS}
    head = ["Field", "Nodes", "$h$", r"$\tau$"]
    head += [name for title in columns.values() for name in (f"{title} error", "Order")]

    def across(text: str) -> str:
        return rf"\multicolumn{{{len(head)}}}{{l}}{{{text}}} \\"

    lines = [r"{\footnotesize\setlength{\tabcolsep}{4pt}\renewcommand{\arraystretch}{1.2}%"]
    lines += [rf"\begin{{tabular}}{{l{'r' * (len(head) - 1)}}}", r"\hline"]
    lines += [
        across(f"{norms.name} norms, of the error {norms.meaning}"),
        " & ".join(head) + r" \\",
    ]
    for case, field, levels in _groups(record):
        lines.append(r"\hline")
        if "label" in case and field == case["settings"]["fields"][0]:
            lines.append(across(_latex_text(case["label"])))
        for number, row in enumerate(levels):
            name = "" if number else rf"\textit{{{_latex_text(field)}}}"
            numbers = [cell(row["nodes"]), cell(row["h"], ".4g"), cell(row["step"], ".4g")]
            numbers += _cells(row, field, list(columns))
            lines.append(" & ".join([name, *map(_latex_number, numbers)]) + r" \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}}", ""])


def _latex_text(text: str) -> str:
    return "".join(_LATEX_SIGNS.get(sign, sign) for sign in " ".join(text.split()))


def _latex_number(number: str) -> str:
    if number == "-":
        return "--"
    digits, _, power = number.partition("e")
    return rf"${digits} \times 10^{{{int(power)}}}$" if power else f"${digits}$"
