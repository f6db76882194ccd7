"""femchemo run"""

import gc
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from femchemo._base.errors import ComputationError, log
from femchemo._base.fronts import behind
from femchemo._cli.options import Assignments, default_folder, load_scenario


def run(
    scenario: str,
    /,
    *,
    out: Path | None = None,
    assignments: Assignments = None,
    resume: bool = False,
    overwrite: bool = False,
    picture: Annotated[bool, Parameter(negative="--no-picture")] = True,
) -> None:
    """Run a scenario into a run folder, and draw its last frame.

    Parameters
    ----------
    scenario
        A TOML file or the name of a bundled example; with --resume, also a run folder.
    out
        The run folder. By default NAME-run, or NAME-run-2 if that is taken.
    resume
        Continue the run in the folder from its checkpoint; time.end may be raised.
    overwrite
        Replace the run in the folder.
    picture
        Draw picture.png in the run folder.
    """
    from femchemo._pictures.background import PictureProcess

    # Started first, so that its imports overlap with the run.
    with PictureProcess() if picture else nullcontext() as painter:
        with _without_garbage_collection():
            from femchemo._runs.solve import run_into_folder
            from femchemo._store.folder import is_run

        loaded = load_scenario(scenario, assignments)
        if out is None and resume and is_run(behind(loaded).base):
            out = behind(loaded).base
        out = out or default_folder(f"{behind(loaded).name}-run", latest=resume or overwrite)
        if resume and not is_run(out):
            log.warning(f"{out} holds no run to resume; starting from t = 0.")
        try:
            result = run_into_folder(
                loaded,
                out,
                set=None,
                resume=resume,
                overwrite=overwrite,
                progress=True,
                after_last_frame=painter.begin if painter else None,
            )
        except ComputationError as error:
            if error.run:
                print(f"The frames up to the failure are in {error.run.path}", file=sys.stderr)
            raise
        print(_outcome(result.summary))
        print(f"Run folder: {result.path}", flush=True)
        if painter and (drawn := painter.draw(result.path)):
            print(f"Picture: {drawn}")


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Imports create many objects and little garbage, so searching them would waste time."""
    gc.disable()
    try:
        yield
    finally:
        # This pair moves them to the oldest generation, without a search.
        gc.freeze()
        gc.unfreeze()
        gc.enable()


def _outcome(summary: Mapping[str, Any]) -> str:
    text = (
        f"Reached t = {summary['t']:g} in {summary['steps']} steps on {summary['nodes']} nodes, "
        f"in {summary['timings']['total']:.1f} s"
    )
    if hotspots := summary.get("hotspots"):
        text += f"; {hotspots['count']} hotspot{'s' * (hotspots['count'] != 1)}"
        if hotspots["count"] and hotspots.get("diameter"):
            text += f" of mean diameter {hotspots['diameter']:.3g} {hotspots.get('unit', '')}"
        text = text.rstrip()
        if touching := hotspots.get("at_boundary"):
            text += f", {touching} at the boundary"
    if agents := summary.get("agents"):
        text += " (chance peaks included)" * bool(hotspots and hotspots["count"])
        text += f"; {agents['incidents']} incident{'s' * (agents['incidents'] != 1)}"
        if agents.get("died_out") is not None:
            text += f"; the outbreak died out at t = {agents['died_out']:.4g}"
    if count := len(summary["warnings"]):
        text += f"; {count} warning{'s' * (count > 1)}"
    return text + "."
