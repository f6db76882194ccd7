"""A run, read from its folder."""

import csv
import math
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.commas import entries
from femchemo._base.disk.text import read_text
from femchemo._base.errors import InputError, log
from femchemo._formats.meshes.npz import load_mesh
from femchemo._formats.tables.dates import days_since, moments_at, parse_date
from femchemo._formulas.expressions import Expression
from femchemo._mesh.plain import PlainMesh
from femchemo._models.model import Model
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._scenario.model_table import AnyModel
from femchemo._scenario.recipe import DISTRICT_FILE, MESH_FILE
from femchemo._scenario.setup import Setup
from femchemo._store import folder
from femchemo._store.frames import INDEX, frame_name, mesh_name, read_frame, read_index

if TYPE_CHECKING:
    from femchemo._places.districts import Districts

_AS_PRINTED = 1e-5  # times are printed with six digits, and should be found again as printed
_LAST_DATED = 1e6  # days; dates end with the year 9999


class StoredRun:
    """Frames are read when they are asked for, one at a time."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().resolve()
        self.summary: dict[str, Any] = folder.read_summary(self.path)
        self.times = self._frame_times()
        self._held: tuple[int, dict[str, Floats]] = -1, {}
        self._held_mesh: dict[int, PlainMesh] = {}
        self.temporary: object = None  # a folder that lasts as long as this object

    def _frame_times(self) -> Floats:
        index, count = self.path / INDEX, self.summary["frames"]
        with suppress(InputError, ValueError):
            times = read_index(read_text(index, max_bytes=10**8))
            # While a run is under way, its summary may lag behind the list or be ahead of it.
            if len(times) >= (count if self.status == "completed" else 1):
                return times
        with suppress(InputError), folder.opened_checkpoint(self.path) as checkpoint:
            if len(times := checkpoint["run.frame_times"]) >= count:
                log.warning(
                    f"{index} is missing or damaged; using the checkpoint's list of frames."
                )
                return times
        raise InputError(f"{index} is missing or damaged. Restore it.")

    @property
    def status(self) -> str:
        """One of "completed", "failed", "interrupted" and "running", which a killed run keeps."""
        return self.summary["status"]

    @property
    def title(self) -> str:
        return self.summary["title"]

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"]

    @property
    def fields(self) -> list[str]:
        """The names of the fields."""
        return self.summary["fields"]

    @cached_property
    def scenario(self) -> Setup:
        scenario = Setup.load(self.path)
        scenario.earlier = self.temporary
        return scenario

    @property
    def model(self) -> AnyModel:
        return self.scenario.model

    @cached_property
    def mesh(self) -> PlainMesh:
        return load_mesh(self.path / MESH_FILE)

    @cached_property
    def frame_mesh(self) -> PlainMesh:
        """The mesh of the fields: `mesh`, or for the age-trait model that of trait and age."""
        own = self.path / folder.FRAME_MESH
        return load_mesh(own) if own.is_file() else self.mesh

    @property
    def adaptive(self) -> bool:
        """Whether each frame has its own mesh. `mesh` is then the coarsest."""
        return "nodes_max" in self.summary

    def mesh_at(self, t: float | None = None) -> PlainMesh:
        number = self.frame_number(t)
        if not self.adaptive:
            return self.frame_mesh
        if number not in self._held_mesh:
            self._held_mesh = {number: load_mesh(self.path / mesh_name(number))}
            self._held_mesh[number].flows = self.mesh.flows
        return self._held_mesh[number]

    @cached_property
    def districts(self) -> "Districts | None":
        if not (path := self.path / DISTRICT_FILE).is_file():
            return None
        from femchemo._places.districts import Districts

        return Districts.load(path)

    @property
    def start(self) -> Any:
        """The date of t = 0, if the times are dates."""
        return self.scenario.time.start if self.summary["end"] < _LAST_DATED else None

    def date_at(self, t: float | None) -> str:
        """Of the frame at `t`, with the time of day if any frame needs it; or nothing."""
        return self._dates[self.frame_number(t)] if self.start else ""

    @cached_property
    def _dates(self) -> list[str]:
        return [str(moment).replace("T", " ") for moment in moments_at(self.start, self.times)]

    @cached_property
    def series(self) -> dict[str, Floats]:
        """The columns of series.csv."""
        path = self.path / folder.SERIES
        text = read_text(path, max_bytes=10**10)
        try:
            names, *rows = csv.reader(text.splitlines())
            series = dict(zip(names, np.array(rows, dtype=np.float64).T, strict=True))
            short = self.status == "completed" and series["t"][-1] < self.summary["t"] * (1 - 1e-6)
        except (ValueError, KeyError, csv.Error) as error:
            raise InputError(f"{path} is damaged ({error}). Restore it.") from None
        if short or not text.endswith("\n"):
            raise InputError(f"{path} is damaged (it was cut short). Restore it.")
        return series

    def field(self, name: str, t: float | None = None) -> Floats:
        number = self.frame_number(t)
        if self._held[0] != number:
            self._held = number, {}
        frame = self._held[1]
        if name not in frame and len(frame) < len(self.fields):
            only = name if name in self.fields else None
            frame |= read_frame(self.path / frame_name(number), only)
        if name in frame:
            return np.array(frame[name], dtype=np.float64)
        state = {"t": float(self.times[number]), **frame}
        if isinstance(self.model, Model):
            formulas = BoundFormulas(self.model, self.mesh_at(t), self.scenario.seed)
            return formulas.nodal(formulas.tree(name, "field"), state)
        return Expression(name, "field").evaluate(state) + np.zeros(len(self.frame_mesh.points))

    def frame_number(self, t: float | None) -> int:
        if t is None:
            return len(self.times) - 1
        distances = np.abs(self.times - t)
        nearest = np.argsort(distances)[:2]
        if not distances[nearest[0]] <= _AS_PRINTED * abs(t):
            choices = " and ".join(f"{self.times[number]:g}" for number in sorted(nearest))
            raise InputError(
                f"{self.path.name} has no frame at t = {t:g}; the nearest are at {choices}. "
                "Choose one of those, or run again with a smaller output.every."
            )
        return int(nearest[0])

    def chosen_times(self, t: Any) -> Floats:
        """The stored times nearest to the times or dates `t`, each once and in the order given."""
        given = entries(t)
        if any(str(entry).lower() == "all" for entry in given):
            return self.times
        return self.times[list(dict.fromkeys(map(self._nearest_frame, given or [""])))]

    def _nearest_frame(self, given: Any) -> int:
        try:
            t = float(self.times[-1] if given is None else given)
        except (TypeError, ValueError):
            t = float(days_since(self.start, parse_date(given, "t"))) if self.start else math.nan
        if not math.isfinite(t):
            raise InputError(
                f't = {given!r}: give the times of frames, or "all". Dates need time.start.'
            )
        number = int(np.abs(self.times - min(t, self.times[-1])).argmin())
        if abs((found := self.times[number]) - t) > _AS_PRINTED * abs(t):
            date = f" ({self.date_at(found)})" if self.start else ""
            log.warning(f"There is no frame at {given}; taking the nearest, t = {found:g}{date}.")
        return number
