"""What the studies return. Each is a view of its study.json."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError, suggest
from femchemo._base.fronts import Front
from femchemo._base.sections import Section, as_html
from femchemo._runs.run import Run
from femchemo._studies import text
from femchemo._studies.fit_text import fit_sections
from femchemo._studies.folder import BEST, PURPOSE, read_fit, read_record
from femchemo._studies.refinement_text import refinement_sections

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Study(Front[Mapping[str, Any]]):
    """`path` is the study's folder, or None if it was not saved. Printing it gives its table."""

    def __init__(self, record: Mapping[str, Any], path: Path | None) -> None:
        self._plain, self.path = record, path
        self.title: str = record["title"]
        self.warnings: list[str] = record["warnings"]

    def plot(self, out: str | Path | None = None) -> "Figure":
        """The study's chart as a Matplotlib figure, which is also saved to `out` if given."""
        from femchemo._pictures import plot_study

        return plot_study(self, out)

    def _sections(self) -> list[Section]:
        """The tables that a notebook shows."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return as_html(self._sections(), self.warnings)

    def __repr__(self) -> str:
        place = f", in {self.path}" if self.path else ""
        return f"<{type(self).__name__}: {self._plain['model']}{place}>"


class _Tabular(Study):
    @property
    def rows(self) -> list[dict[str, Any]]:
        """The rows of the CSV file; an empty cell is None."""
        return self._plain["rows"]

    def __getitem__(self, column: str) -> np.ndarray:
        """A column as an array; among numbers an empty cell is NaN."""
        if column not in self.rows[0]:
            raise InputError(f"There is no column '{column}'. {suggest(str(column), self.rows[0])}")
        cells = [row[column] for row in self.rows]
        if all(cell is None or type(cell) in (int, float) for cell in cells):
            return np.array(cells, dtype=np.float64)
        return np.fromiter(cells, dtype=object)


class Refinement(_Tabular):
    """A row for each level, with `nodes`, `h`, `step`, and each field's errors and orders.

    If keys were varied, the rows of all the studies follow one another, with those keys and the
    cost in `seconds`.
    """

    @property
    def observables(self) -> dict[str, dict[str, Any]]:
        """By name: the `values` on the levels, and Richardson's `order`, `error` and `limit`.

        `error` estimates that of the last value, and `change` is its difference from the one
        before. Outside the asymptotic range `limit` and `error` are None, and `remark` says why.
        If keys were varied, names are such as "u_max, time.scheme = rkc".
        """
        return self._plain["observables"]

    def __str__(self) -> str:
        return text.plain(self._sections())

    def _sections(self) -> list[Section]:
        return refinement_sections(self._plain)


class Sweep(_Tabular):
    """A row for each case, with its settings, its `status` and its final observables."""

    path: Path

    @property
    def failed(self) -> list[dict[str, Any]]:
        """The rows of the cases that failed; each has its `error`."""
        return [row for row in self.rows if row["status"] == "failed"]

    def run(self, row: int) -> Run:
        """The run of a case, by its place in `rows`."""
        return Run(self.path / self.rows[row]["case"])

    def __str__(self) -> str:
        table = text.table(text.sweep_rows(self._plain))
        return "\n\n".join([table, *text.outbreak_fates(self._plain)])

    def _sections(self) -> list[Section]:
        note = " ".join(text.outbreak_fates(self._plain))
        return [Section(self.title, text.sweep_rows(self._plain), note)]


class Stability(Study):
    """How small waves on the uniform `equilibrium` grow.

    `growth_rates` belong to `wavenumbers`. If it is `unstable`, `band` holds the least and
    greatest wavenumber that grows, `wavelength` that of the fastest wave and `mesh_size` a size
    that resolves the whole band; each is None where it does not exist. `growth_rate` is the
    largest rate. `vary` holds each varied key's values in rising order, and `phase` that rate
    with an axis for each key. With one key, `thresholds` lists where the stability changes.
    """

    def __init__(self, record: Mapping[str, Any], path: Path | None) -> None:
        super().__init__(record, path)
        self.equilibrium: dict[str, float] = record["equilibrium"]
        self.unstable: bool = record["unstable"]
        self.growth_rate: float = record["growth_rate"]
        self.wavelength: float | None = record["wavelength"]
        self.mesh_size: float | None = record["mesh_size"]
        band = record["band"]
        self.band: tuple[float, float] | None = band and (band[0], band[1] or np.inf)
        self.wavenumbers: Floats = np.array(record["wavenumbers"], dtype=np.float64)
        self.growth_rates: Floats = np.array(record["growth_rates"], dtype=np.float64)
        self.vary: dict[str, list[float]] = record["settings"]["vary"]
        self.phase: Floats | None = record["phase"] and np.array(record["phase"], np.float64)
        self.thresholds: list[float] = record["thresholds"]

    def __str__(self) -> str:
        return text.table(text.stability_facts(self._plain))

    def _sections(self) -> list[Section]:
        return [Section(self.title, text.stability_facts(self._plain))]


class Fit(Study):
    """`parameters` holds, by key, the `value` and the 95% interval's `low` and `high`.

    `scores` holds those of the model and the baselines on the held-out period, if there is one.
    """

    path: Path

    def __init__(self, record: Mapping[str, Any], path: Path) -> None:
        record = {**record, **read_fit(path)}
        super().__init__(record, path)
        self.parameters: dict[str, dict[str, Any]] = record["parameters"]
        self.scores: dict[str, float] = record["scores"]

    @property
    def best(self) -> Run:
        """The run with the fitted values."""
        return Run(self.path / BEST)

    def __str__(self) -> str:
        return f"{text.plain(self._sections())}\n\n{PURPOSE}"

    def _sections(self) -> list[Section]:
        return fit_sections(self._plain)

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<p>{PURPOSE}</p>"


def open_study(path: str | Path) -> Refinement | Sweep | Stability | Fit:
    """Open a folder that `refine`, `sweep`, `stability` or `fit` wrote."""
    path = Path(path).expanduser().absolute()
    record = read_record(path)
    kinds: dict[str, Any] = {"refinement": Refinement, "sweep": Sweep, "stability": Stability}
    return (kinds | {"fit": Fit})[record["kind"]](record, path)
