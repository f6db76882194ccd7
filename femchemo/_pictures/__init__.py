"""PyVista scenes, Matplotlib charts and the report. Nothing heavy is imported before a call."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from femchemo._base.errors import InputError

if TYPE_CHECKING:
    from femchemo._mesh.plain import PlainMesh
    from femchemo._store.stored_run import StoredRun
    from femchemo._studies.results import Study


def plot_runs(runs: "list[StoredRun]", field: Any, out: str | Path | None, **options: Any) -> Any:
    from femchemo._pictures.options import Options, nodal_values
    from femchemo._pictures.output import deliver
    from femchemo._pictures.subject.sources import of_array, of_run, of_runs

    if options.get("t") is not None:
        options["t"] = runs[0].chosen_times(options["t"])
    values = nodal_values(field)
    chosen = Options.checked(field=field if values is None else None, out=out, **options)
    if values is None:
        return deliver(of_runs(runs, chosen) if runs[1:] else of_run(runs[0], chosen), chosen)
    if runs[1:] or chosen.difference:
        raise InputError("An array belongs to one run. To compare runs, name a field or a formula.")
    return deliver(of_array(runs[0], values, chosen), chosen)


def plot_mesh(mesh: "PlainMesh", out: str | Path | None, **options: Any) -> Any:
    from femchemo._pictures.options import Options
    from femchemo._pictures.output import deliver
    from femchemo._pictures.subject.sources import of_mesh

    chosen = Options.checked(out=out, **options)
    return deliver(of_mesh(mesh, chosen), chosen)


def plot_study(study: "Study", out: str | Path | None) -> Any:
    from femchemo._pictures.charts.studies import study_chart

    return study_chart(study, out)


def to_pyvista(mesh: "PlainMesh") -> Any:
    from femchemo._pictures.subject.shapes import as_grid

    grid = as_grid(mesh.points, mesh.cells)
    for name, values in mesh.layers.items():
        grid.point_data[name] = values.copy()
    for name, inside in mesh.regions.items():
        grid.cell_data[name] = inside.copy()
    return grid


def write_report(path: str | Path, out: str | Path | None = None) -> Path:
    from femchemo._pictures.pages.reporting import report

    return report(path, out)
