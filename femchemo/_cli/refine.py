"""femchemo refine"""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from femchemo._base.errors import InputError
from femchemo._base.fronts import behind
from femchemo._cli.options import Assignments, Several, continuable, default_folder, load_scenario


def refine(
    scenario: str,
    /,
    *,
    along: Annotated[str, Parameter(name="--in")] = "space",
    levels: int = 4,
    reference: Several = None,
    exact: Several = None,
    manufactured: Several = None,
    remesh: bool = False,
    vary: Several = None,
    out: Path | None = None,
    assignments: Assignments = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> None:
    """Measure errors and orders of convergence on finer and finer meshes or steps.

    Parameters
    ----------
    scenario
        A TOML file or the name of a bundled example. It is the coarsest level.
    along
        What each level halves: space, time or both.
    levels
        The number of levels.
    reference
        Compare with this instead of the finest level: a run folder, or settings such as
        mesh.cells=512, mesh.refine=4 or time.step=1e-5.
    exact
        Compare with an exact solution, as in --exact "u=exp(-t)*sin(x)".
    manufactured
        Derive the sources and the boundary data that make these formulas the exact solution, and
        compare with them, as in --manufactured "u=2+exp(-t)*sin(x)" "v=2+cos(x)".
    remesh
        Mesh each level anew at half the size, so that the errors include that of the coast.
    vary
        Make the study for each value, and compare their costs, as in time.scheme=spimex,rkc.
    out
        The folder for the tables and the chart. By default NAME-refinement. An interrupted study
        continues there.
    workers
        Solve the levels in so many local processes at once.
    scheduler
        Solve the levels on the Dask cluster at this address.
    overwrite
        Replace the study in the folder.
    """
    import femchemo as fc
    from femchemo._studies.vary import parse_vary

    loaded = load_scenario(scenario, assignments)
    with continuable("study", "The same command"):
        study = fc.refine(
            loaded,
            along=along,
            levels=levels,
            reference=_reference(reference) if reference else None,
            exact=_formulas(exact, "--exact"),
            manufactured=_formulas(manufactured, "--manufactured"),
            remesh=remesh,
            vary=parse_vary(vary) if vary else None,
            out=out or _folder(f"{behind(loaded).name}-refinement", overwrite),
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
        )
    print(f"{study}\n\nTables and chart: {study.path}")


def _folder(stem: str, overwrite: bool) -> Path:
    """A new folder, unless the latest holds an interrupted study or is to be replaced."""
    from femchemo._studies.folder import is_interrupted

    latest = default_folder(stem, latest=True)
    return latest if overwrite or is_interrupted(latest) else default_folder(stem)


def _formulas(words: list[str] | None, option: str) -> dict[str, Any] | None:
    from femchemo._scenario.source import parse_assignments

    if words and not all("=" in word for word in words):
        raise InputError(f'{option}: write FIELD=FORMULA in quotes, as in "u=exp(-t) * sin(x)".')
    return parse_assignments(words) if words else None


def _reference(words: list[str]) -> Any:
    from femchemo._scenario.source import parse_assignments, parse_value

    if len(words) == 1 and Path(words[0]).is_dir():
        return Path(words[0])
    if all("=" in word for word in words):
        return parse_assignments(words)
    if len(words) > 1:
        raise InputError("--reference: give one run folder, or settings such as mesh.cells=512.")
    return parse_value(words[0])
