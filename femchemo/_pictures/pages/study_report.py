"""The sections of a study's report."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from femchemo._base.errors import InputError
from femchemo._base.fronts import behind
from femchemo._base.sections import Section
from femchemo._pictures.charts import fits
from femchemo._pictures.pages.blocks import (
    PAGE,
    TRUST_COLUMNS,
    Block,
    chart,
    mesh_blocks,
    model_blocks,
    overlaid_blocks,
    trust_row,
)
from femchemo._pictures.pages.packing import pack
from femchemo._pictures.subject.colours import Extremes, Scale
from femchemo._pictures.subject.sources import of_run
from femchemo._pictures.subject.subject import spread
from femchemo._pictures.subject.words import main_field
from femchemo._scenario.setup import Setup
from femchemo._store.stored_run import StoredRun
from femchemo._studies import text
from femchemo._studies.fit_text import fit_sections
from femchemo._studies.folder import PURPOSE
from femchemo._studies.refinement_text import refinement_sections
from femchemo._studies.results import Fit, Refinement, Study, Sweep, open_study

_MOST_CASES, _MOST_ROWS = 48, 2000
_CASE_SHARE = 2  # of a page's budget, which reckons with a dozen frames; a case has one


def study_contents(path: Path) -> dict[str, Any]:
    study, alert = open_study(path), ""
    if isinstance(study, Fit):
        outcome, sections = PURPOSE, _fit_sections(study)
    elif isinstance(study, Sweep):
        states = [row["status"] for row in study.rows]
        outcome = (
            f"A sweep over {', '.join(behind(study)['settings']['keys'])}, in {len(states)} cases."
        )
        outcome = " ".join([outcome, *text.outbreak_fates(behind(study))[:_MOST_CASES]])
        if left := len(states) - states.count("completed"):
            alert = f"{left} of the {len(states)} cases failed or are unfinished."
        sections = {
            "Results": [_figure(study), *_cases(study)],
            "Curves": _case_curves(study),
            "Fields": _case_fields(study),
            "Evidence for trust": _case_trust(study),
        }
    elif isinstance(study, Refinement):
        along = behind(study)["settings"]["along"].replace("both", "space and time")
        outcome = f"A refinement in {along}, on {behind(study)['settings']['levels']} levels."
        sections = {"Results": [_figure(study), *_tables(refinement_sections(behind(study)))]}
    else:
        outcome = "The linear stability of the uniform equilibrium."
        sections = {"Results": [_figure(study), ("listing", str(study))]}
    scenario = Setup.load(path)
    sections["Model"] = model_blocks(scenario, path)
    try:
        sections["Mesh"] = mesh_blocks(scenario.mesh)
    except InputError as error:
        sections["Mesh"] = [("text", f"The mesh cannot be shown. {error}")]
    if isinstance(study, Sweep | Refinement):
        for heading in ("Model", "Mesh"):
            sections[heading].insert(0, ("note", "As given, before the study changed anything."))
    return {
        "title": study.title or f"A study of the {behind(study)['model']} model",
        "outcome": outcome,
        "alert": alert,
        "warnings": study.warnings[:20],
        "version": behind(study)["version"],
        "sections": {heading: blocks for heading, blocks in sections.items() if blocks},
    }


def _figure(study: Study) -> Block:
    return chart(study.plot(), "The study's results")


def _fit_sections(study: Fit) -> dict[str, list[Block]]:
    sections = {"Results": _tables(fit_sections(behind(study)))}
    for part in fits.parts(study):
        blocks = [chart(fits.stacked([part]), part.heading), ("note", part.caption)]
        sections.setdefault(part.heading, []).extend(blocks)
    return sections


def _cases(study: Sweep) -> list[Block]:
    blocks: list[Block] = [("table", text.sweep_rows(behind(study))[: 1 + _MOST_ROWS])]
    if len(study.rows) > _MOST_ROWS:
        blocks.append(("note", f"These are the first {_MOST_ROWS}; sweep.csv has all."))
    return blocks


def _case_trust(study: Sweep) -> list[Block]:
    rows = [["case", *TRUST_COLUMNS, "warnings and errors"]]
    for place, row in enumerate(study.rows[:_MOST_ROWS]):
        try:
            run = behind(study.run(place))
        except InputError:
            rows.append([row["case"], *"----", row["error"] or "no run folder"])
            continue
        remarks = " ".join(filter(None, [row["error"], row["warnings"]])) or "none"
        rows.append([row["case"], *trust_row(run), remarks])
    return [("table", rows)]


def _shown_cases(study: Sweep) -> Iterator[tuple[str, StoredRun]]:
    """Completed cases, evenly spread, with their settings."""
    done = [place for place, row in enumerate(study.rows) if row["status"] == "completed"]
    keys = behind(study)["settings"]["keys"]
    for place in (done[at] for at in spread(len(done), _MOST_CASES)):
        label = ", ".join(f"{key} = {text.cell(study.rows[place][key])}" for key in keys)
        with suppress(InputError):
            yield label, behind(study.run(place))


def _case_curves(study: Sweep) -> list[Block]:
    runs = {}
    for label, run in _shown_cases(study):
        with suppress(InputError):  # A damaged series leaves the other cases their curves.
            if run.series:
                runs[label if label not in runs else f"{label} ({run.path.name})"] = run
    note = f"The curves of {len(runs)} of the {len(study.rows)} cases."
    return [*overlaid_blocks(runs), ("note", note)] if runs else []


def _case_fields(study: Sweep) -> list[Block]:
    """The last frames side by side. Cases that show the same field share its colour scale."""
    done, cases = [row for row in study.rows if row["status"] == "completed"], []
    seen: dict[str, Extremes] = defaultdict(Extremes)
    for label, run in _shown_cases(study):
        with suppress(InputError):
            seen[name := main_field(run)].include(run.field(name))
            cases.append((label, run.path, seen[name]))
    if not cases:
        return []
    views = []
    for label, path, extremes in cases:
        run = StoredRun(path)  # one mesh in memory at a time
        subject = of_run(run, replace(PAGE, t=(run.times[-1],)))
        log = extremes.spiky and subject.is_map
        quantity = replace(subject.quantities[0], scale=Scale.over(extremes, (), log, PAGE.cmap))
        unnamed = replace(subject.landmarks, texts=[])  # They would cover so small a map.
        subject = replace(subject, quantities=[quantity], captions=(label,), landmarks=unnamed)
        views.append(pack(subject, share=min(_CASE_SHARE / len(cases), 1)))
    note = f"The last frames of {len(cases)} of the {len(done)} completed cases, on one scale."
    return [("note", note), ("cases", views)]


def _tables(sections: list[Section]) -> list[Block]:
    blocks: list[Block] = []
    for heading, rows, note in sections:
        blocks += [("heading", heading), ("table", rows), *[("note", note)] * bool(note)]
    return blocks
