"""The sections of a report on several runs."""

from dataclasses import replace
from typing import Any

from femchemo._base.errors import InputError
from femchemo._pictures.options import MOST_PANELS
from femchemo._pictures.pages.blocks import (
    PAGE,
    TRUST_COLUMNS,
    Block,
    model_blocks,
    overlaid_blocks,
    trust_row,
)
from femchemo._pictures.pages.packing import pack
from femchemo._pictures.subject.comparing.settings import (
    differing_data,
    differing_settings,
    run_names,
)
from femchemo._pictures.subject.sources import of_runs
from femchemo._pictures.subject.words import shared_fields
from femchemo._store.stored_run import StoredRun

_DIFFERENCE_SHARE = 0.3  # of a page's budget


def comparison_contents(runs: list[StoredRun]) -> dict[str, Any]:
    named = dict(zip(run_names(runs), runs, strict=True))
    fields = tuple(shared_fields(runs))
    options = replace(PAGE, field=fields[: max(MOST_PANELS // len(runs), 1)])
    subject = of_runs(runs, options)
    trust = [[name, *trust_row(run), run.status] for name, run in named.items()]
    sections: dict[str, list[Block]] = {
        "Settings that differ": _settings(named),
        "Fields": [("viewer", pack(subject, share=1 - _DIFFERENCE_SHARE))],
        "Difference": _difference(runs, options.field) if len(runs) == 2 else [],
        "Curves": overlaid_blocks(named),
        "Evidence for trust": [("table", [["run", *TRUST_COLUMNS, "status"], *trust])],
        "Model": [("note", "As in the first run."), *model_blocks(runs[0].scenario, runs[0].path)],
    }
    if len(options.field) < len(fields):
        sections["Fields"].append(("note", f"Only {len(options.field)} of the fields are shown."))
    return {
        "title": subject.title or f"A comparison of {len(runs)} runs",
        "outcome": f"The runs are: {'; '.join(named)}.",
        "alert": subject.notice,
        "warnings": [f"{name}: {text}" for name, run in named.items() for text in run.warnings],
        "version": ", ".join(dict.fromkeys(run.summary["version"] for run in runs)),
        "sections": {heading: blocks for heading, blocks in sections.items() if blocks},
    }


def _settings(named: dict[str, StoredRun]) -> list[Block]:
    runs = list(named.values())
    if not (differing := differing_settings(runs) | differing_data(runs)):
        return [("text", "The runs have the same settings, mesh and layers.")]
    return [("table", [["setting", *named], *([key, *texts] for key, texts in differing.items())])]


def _difference(runs: list[StoredRun], fields: tuple[str, ...]) -> list[Block]:
    try:
        subject = of_runs(runs, replace(PAGE, field=fields, difference=True))
    except InputError as error:
        return [("text", str(error))]
    return [("text", subject.title), ("viewer", pack(subject, share=_DIFFERENCE_SHARE))]
