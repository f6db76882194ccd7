"""The public Run."""

import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from femchemo._analysis.hotspots import PROMINENCE, Hotspots
from femchemo._analysis.waves import Waves
from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError
from femchemo._base.fronts import behind, forwarded, in_front
from femchemo._base.sections import as_html
from femchemo._places.mesh import Mesh
from femchemo._runs import findings
from femchemo._runs.export import MapMethods
from femchemo._runs.facts import run_sections
from femchemo._scenario.model_table import AnyModel
from femchemo._scenario.scenario import Scenario
from femchemo._store import folder
from femchemo._store.stored_run import StoredRun


class Run(MapMethods):
    """The results in a run folder. `solve`, `run_scenario` and `open_run` return one."""

    path: Path = forwarded("path", "The run folder.")
    summary: dict[str, Any] = forwarded("summary", "The contents of summary.json.")
    times: Floats = forwarded("times", "The times of the frames.")
    series: dict[str, Floats] = forwarded("series", "The columns of series.csv.")
    fields: list[str] = forwarded("fields", "The names of the fields.")
    model: AnyModel = forwarded("model", "The model that was run.")
    title: str = forwarded("title", "The scenario's title.")
    warnings: list[str] = forwarded("warnings", "What may make the results wrong.")
    status: str = forwarded("status", '"completed", "failed", "interrupted" or "running".')

    def __init__(self, path: str | Path) -> None:
        self._stand_before(StoredRun(path))

    @property
    def scenario(self) -> Scenario:
        return in_front(Scenario, self._plain.scenario)

    @property
    def mesh(self) -> Mesh:
        return in_front(Mesh, self._plain.mesh)

    @property
    def frame_mesh(self) -> Mesh:
        """The mesh of the last frame: the same as ``mesh_at()``."""
        return self.mesh_at()

    def mesh_at(self, t: float | None = None) -> Mesh:
        """The mesh on which the fields of the frame at `t` lie, by default the last.

        It is `mesh`, unless the mesh adapts or, in the age-trait model, lies over trait and age.
        """
        return in_front(Mesh, self._plain.mesh_at(t))

    def field(self, name: str, t: float | None = None) -> Floats:
        """The nodal values of a field, a parameter, a layer or a formula in these.

        `t` is the time of a frame, by default the last. The nodes are those of ``mesh_at(t)``.
        """
        return self._plain.field(name, t)

    def hotspots(
        self, field: str | None = None, t: float | None = None, *, prominence: float = PROMINENCE
    ) -> Hotspots:
        """The hotspots of a field or formula, by default the model's own, in the frame at `t`.

        A peak counts if every path to a higher one falls by `prominence` times its value.
        """
        return findings.hotspots(self._plain, field, t, prominence=prominence)

    def hotspot_series(
        self, field: str | None = None, *, prominence: float = PROMINENCE
    ) -> dict[str, Floats]:
        """For each frame `t`, the `count`, and the mean `diameter` and `strength` (NaN if none)."""
        return findings.hotspot_series(self._plain, field, prominence=prominence)

    def waves(self, column: str | None = None, *, ode: bool = False) -> Waves:
        """The crests of a column of the series, by default of the epidemic curve.

        With `ode`, those of the same column in `ode_reference`.
        """
        return findings.waves(self._plain, column, ode=ode)

    def ode_reference(self) -> dict[str, Floats]:
        """The `series` of the same system without space, from the mean initial values.

        Rates that vary in space are averaged over the domain.
        """
        return findings.ode_reference(self._plain)

    def __getitem__(self, name: str) -> Floats:
        """The same as ``field(name)``."""
        return self.field(name)

    def plot(self, field: Any = None, out: str | Path | None = None, **options: Any) -> Any:
        """Draw a field, a formula or an array of nodal values, into `out` or a window.

        The options are those of `femchemo plot`. With `compare`, a run or a list of runs, these
        are shown beside this one; with `difference=True` also, the other run minus this one.
        """
        from femchemo._pictures import plot_runs

        compare = options.pop("compare", None)
        others = [] if compare is None else stored_runs(compare)
        return plot_runs([self._plain, *others], field, out, **options)

    def report(self, out: str | Path | None = None) -> Path:
        """Write one self-contained HTML file, by default report.html in the run folder."""
        from femchemo._pictures import write_report

        return write_report(self.path, out)

    def save(self, path: str | Path) -> "Run":
        """Copy the run to a new folder, and return the copy."""
        target = Path(path).expanduser().absolute()
        folder.require_empty(target, overwrite=False)
        if self.path in target.resolve().parents:
            raise InputError(f"{target} is inside the run. Save it somewhere else.")
        hidden = shutil.ignore_patterns(".*")

        def fill(place: Path) -> None:
            shutil.copytree(self.path, place, ignore=hidden, dirs_exist_ok=True)

        with folder.created(target, False, fill):
            return Run(target)

    def _repr_html_(self) -> str:
        return as_html(run_sections(self._plain), self.warnings)

    def __repr__(self) -> str:
        model, t = self.summary["model"], self.summary["t"]
        return f"<Run: {model}, {self.status} at t = {t:g}, in {self.path}>"


def stored_runs(given: Any) -> list[StoredRun]:
    """From a run or its folder, or from several of these."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    entries = list(given) if several else [given]
    if not all(isinstance(entry, Run | str | Path) for entry in entries):
        raise InputError("Only runs can be compared. Give runs or their folders, in a list.")
    return [behind(entry) if isinstance(entry, Run) else StoredRun(entry) for entry in entries]


def open_run(path: str | Path) -> Run:
    """Open a run folder, finished or not."""
    return Run(path)
