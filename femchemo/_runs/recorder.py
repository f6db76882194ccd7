"""Writes a simulation into its run folder."""

import copy
import time
from functools import cached_property
from operator import eq
from pathlib import Path
from typing import Any, cast

import numpy as np
import tomli_w

from femchemo._base.disk.files import FileHeldError, csv_line, remove, replacing, write_text
from femchemo._base.disk.text import read_text
from femchemo._base.errors import InputError, log
from femchemo._base.version import VERSION
from femchemo._formats.meshes.npz import save_mesh
from femchemo._runs.simulation import Simulation, WithIncidents
from femchemo._scenario.recipe import DISTRICT_FILE, MESH_FILE, RECIPE_FILE
from femchemo._scenario.setup import Setup
from femchemo._scenario.source import SCENARIO_FILE
from femchemo._store import folder
from femchemo._store.frames import FRAMES, FrameWriter, frame_name, mesh_name, write_index
from femchemo._store.incidents import IncidentTable

_MANY_FRAMES = 1000


class Recorder:
    """The checkpoint is written after all that it counts, so a resumed run can cut back to it.

    `started` is the `time.perf_counter()` at which the set-up began. `warnings` are those of the
    set-up, which the summary keeps beside the simulation's.
    """

    def __init__(
        self,
        scenario: Setup,
        simulation: Simulation,
        path: Path,
        started: float,
        warnings: list[str],
    ) -> None:
        self.scenario, self.simulation, self.path = scenario, simulation, path
        self.end = scenario.time.end
        self.every, self.series_every = scenario.output.intervals(
            self.end, len(simulation.mesh.points)
        )
        self.frame_times: list[float] = []
        self.begun = False  # whether the folder holds this run
        self._warnings = warnings
        self._marks: tuple[int, int] | None = None
        self._told_of_held_file = False
        self.row_time = -1.0
        self._lines: list[str] = []
        self._last_row: dict[str, float] = {}
        self._fields: list[str] = []
        self._districts = scenario.districts
        self._writer = FrameWriter(simulation.mesh)
        listed = scenario.agents and scenario.agents.incidents
        self._incidents = IncidentTable(simulation.mesh, scenario.time.start) if listed else None
        self.timings = {"setup": time.perf_counter() - started, "stepping": 0.0, "output": 0.0}

    def start(self, path: Path) -> None:
        """Write the first files, into `path` for the time being."""
        final, self.path = self.path, path
        scenario = self.scenario
        save_mesh(scenario.mesh, path / MESH_FILE)
        write_text(path / RECIPE_FILE, (scenario.recipe or scenario.current_recipe()).to_json())
        if self.simulation.mesh is not scenario.mesh and not scenario.adapt:
            save_mesh(self.simulation.mesh, path / folder.FRAME_MESH)
        self._write_scenario()
        (path / FRAMES).mkdir()
        self.add_frame()
        self.commit("running")
        self.path = final

    def begin(self) -> None:
        """From now on the run is in its folder, and must stay there."""
        self.begun, self._marks = True, self._folder_marks()
        for warning in self._warnings:
            log.warning(warning)

    def require_folder(self) -> None:
        """Some file systems change either mark of their own accord, but not both."""
        if self._marks and not any(map(eq, self._marks, self._folder_marks() or ())):
            raise InputError(
                f"{self.path} was moved or removed during the run, which has stopped at "
                f"t = {self.simulation.t:g}. Continue it in its new place with --resume."
            )

    def _folder_marks(self) -> tuple[int, int] | None:
        try:
            facts = (self.path / MESH_FILE).stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        return facts.st_ino, facts.st_mtime_ns

    def resume(self) -> None:
        with folder.opened_checkpoint(self.path) as checkpoint:
            self.simulation.restore(checkpoint)
            if self._incidents:
                self._incidents.restore(self.path, checkpoint)
            self.frame_times = checkpoint["run.frame_times"].tolist()
            rows, series = int(checkpoint["run.rows"]), str(checkpoint.get("run.series", ""))
        if self.end < self.simulation.t:
            raise InputError(
                f"time.end = {self.end:g}, but {self.path} has already reached "
                f"t = {self.simulation.t:g}. Set a later end, or run into another folder."
            )
        series = series or read_text(self.path / folder.SERIES, max_bytes=10**10)
        self._lines = series.splitlines(keepends=True)[: rows + 1]
        try:
            names, values = (self._lines[line].strip().split(",") for line in (0, -1))
            self._last_row = dict(zip(names, map(float, values), strict=True))
            self.row_time = self._last_row["t"]
        except (ValueError, LookupError):
            self._lines.clear()
        if len(self._lines) != rows + 1 or not self._lines[-1].endswith("\n"):
            raise InputError(
                f"{self.path / folder.SERIES} is damaged or has been changed. Restore it, or go on "
                "from the last frame with initial.from."
            )
        summary = folder.read_summary(self.path)
        self._fields = summary["fields"]
        self.timings = {name: s + summary["timings"][name] for name, s in self.timings.items()}
        self.commit("running", checkpoint=False)
        self._write_scenario()
        folder.discard_after(self.path, len(self.frame_times))
        if (frames := (self.end - self.simulation.t) / self.every) > _MANY_FRAMES:
            log.warning(
                f"At output.every = {self.every:g} this adds {frames:.0f} frames. For fewer, "
                "interrupt the run and resume it with a larger one."
            )

    def add_row(self) -> None:
        self.require_folder()
        if self.row_time != self.simulation.t:
            self.row_time = self.simulation.t
            self._last_row = {"t": self.row_time} | self.simulation.row()
            if not self._lines:
                self._lines.append(csv_line(self._last_row))
            self._lines.append(csv_line(self._last_row.values()))

    def add_frame(self) -> None:
        if self.frame_times[-1:] != [self.simulation.t]:
            self.add_row()
            frame = self.simulation.frame()
            self._fields = list(frame)
            if self._writer.mesh is not self.simulation.mesh:
                self._writer = FrameWriter(self.simulation.mesh)
            if self.scenario.adapt:
                own = copy.copy(self.simulation.mesh)
                own.flows = {}  # they may be large, and the coarsest mesh holds them
                save_mesh(own, self.path / mesh_name(len(self.frame_times)))
            self._writer.write(self.path / frame_name(len(self.frame_times)), frame)
            self.frame_times.append(self.simulation.t)

    def add_incidents(self) -> None:
        """Those of the last step."""
        if self._incidents:
            simulation = cast(WithIncidents, self.simulation)
            self._incidents.add(self.path, simulation.t, *simulation.incidents())

    def save_progress(self) -> None:
        """A file that another program holds is written at a later commit."""
        try:
            self.commit("running")
        except FileHeldError as error:
            if not self._told_of_held_file:
                log.warning(f"Cannot update {error.filename}: {error.strerror}. The run goes on.")
            self._told_of_held_file = True

    def commit(self, status: str, *, checkpoint: bool = True, **further: Any) -> None:
        self.require_folder()
        if self._incidents:
            self._incidents.flush(self.path)
        series = "".join(self._lines)
        try:
            write_text(self.path / folder.SERIES, series, make_folder=False)
        except FileHeldError:
            if checkpoint:
                self._write_checkpoint({"run.series": series})
            raise
        write_index(self.path, self.frame_times)
        if checkpoint:
            self._write_checkpoint({})
        self.write_summary(status, **further)

    def _write_checkpoint(self, further: dict[str, Any]) -> None:
        state = self.simulation.checkpoint() | further
        state |= {"run.frame_times": self.frame_times, "run.rows": len(self._lines) - 1}
        state |= self._incidents.checkpoint() if self._incidents else {}
        state["run.scenario"] = self._scenario_text
        target = self.path / folder.CHECKPOINT
        with replacing(target, make_folder=False) as scratch, scratch.open("wb") as file:
            np.savez(file, **state)

    def write_summary(self, status: str, **further: Any) -> None:
        simulation, scenario = self.simulation, self.scenario
        timings = self.timings | {"total": sum(self.timings.values())}
        summary = {
            "format": folder.format_for(scenario.mesh, bool(scenario.adapt)),
            "version": VERSION,
            "status": status,
            "title": scenario.title,
            "model": scenario.model.name,
            "fields": self._fields,
            "nodes": len((simulation.mesh if scenario.adapt else scenario.mesh).points),
            "t": simulation.t,
            "end": self.end,
            "steps": simulation.steps,
            "frames": len(self.frame_times),
            "warnings": [*self._warnings, *simulation.warnings.values()],
            "notes": scenario.mesh.notes,
            "timings": {name: round(seconds, 4) for name, seconds in timings.items()},
            **simulation.summary(),
            "final": self._last_row,
        }
        folder.write_summary(self.path, summary | further)

    def _write_scenario(self) -> None:
        write_text(self.path / SCENARIO_FILE, self._scenario_text)
        if self._districts:
            write_text(self.path / DISTRICT_FILE, self._districts.as_json())
        else:
            remove(self.path / DISTRICT_FILE)

    @cached_property
    def _scenario_text(self) -> str:
        tables = self.scenario.filled()
        tables["output"] |= {"every": self.every, "series_every": self.series_every}
        return tomli_w.dumps(tables)
