"""One HTML file that tells all about a run, several runs or a study."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from femchemo._base.disk.output_files import is_report, writing
from femchemo._base.errors import InputError

_COMPARISON = "comparison.html"


def report(path: str | Path | Sequence[Any], out: str | Path | None = None) -> Path:
    """Write one self-contained HTML file on a run, refinement, sweep, stability or fit folder.

    By default it is report.html in that folder. A list of runs or of their folders gives their
    comparison, by default as comparison.html in the current folder. Returns the file's path. It
    replaces an earlier report, but no other file.
    """
    from femchemo._pictures.pages.templates import render
    from femchemo._store.folder import REPORT
    from femchemo._store.stored_run import StoredRun
    from femchemo._studies.folder import is_study

    folder, *others = map(_folder, path if isinstance(path, list | tuple) and path else [path])
    for study in filter(is_study, [folder, *others] if others else []):
        raise InputError(f"{study} holds a study, and only runs can be compared. Give it alone.")
    usual = _COMPARISON if others else folder / REPORT
    target = Path(usual if out is None else out).expanduser().absolute()
    if target.suffix.lower() not in (".html", ".htm") or target.is_dir():
        raise InputError(f"Cannot write a report to {target}. Name a file that ends in .html.")
    if target.is_file() and target.stat().st_size and not is_report(target):
        raise InputError(f"{target} exists and is not a report. Give another name with --out.")
    with writing(target) as scratch:
        if others:
            from femchemo._pictures.pages.comparison_report import comparison_contents
            from femchemo._runs.run import stored_runs

            contents = comparison_contents(stored_runs(path))
        elif is_study(folder):
            from femchemo._pictures.pages.study_report import study_contents

            contents = study_contents(folder)
        else:
            from femchemo._pictures.pages.run_report import run_contents

            contents = run_contents(StoredRun(folder))
        scratch.write_text(render("report.html", **contents), encoding="utf-8")
    return target


def _folder(path: Any) -> Path:
    from femchemo._store.folder import is_run
    from femchemo._studies.folder import is_study

    given = getattr(path, "path", path)  # a run or a study stands for its folder
    if isinstance(given, str | PathLike):
        folder = Path(given).expanduser().absolute()
        if is_run(folder) or is_study(folder):
            return folder
    raise InputError(
        f"{path} is not the folder of a run or a study. Give one that `femchemo run`, "
        "`refine`, `sweep`, `stability` or `fit` wrote."
    )
