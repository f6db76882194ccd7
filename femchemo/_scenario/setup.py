"""Everything that defines a run, checked."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from femchemo._agents.rules import rules_of
from femchemo._agents.settings import Agents
from femchemo._base.bundled import MESHES
from femchemo._base.errors import InputError, blamed_on
from femchemo._base.fronts import Front, behind
from femchemo._base.settings import as_table
from femchemo._formats.meshes.npz import load_mesh
from femchemo._mesh.box import SIDES
from femchemo._mesh.dated_series import counted_from
from femchemo._mesh.links import NO_LINKS
from femchemo._mesh.plain import PlainMesh
from femchemo._models.model import Model
from femchemo._places.settings import Geometry
from femchemo._scenario.changes import changed_tables
from femchemo._scenario.model_table import model_table, parse_model
from femchemo._scenario.observations import FitTable, parse_data
from femchemo._scenario.python_data import with_data
from femchemo._scenario.recipe import DISTRICT_FILE, MESH_FILE, Recipe, stored_recipe
from femchemo._scenario.source import SCENARIO_FILE, locate, read_tables
from femchemo._scenario.tables import (
    Output,
    Top,
    check_layer_names,
    parse_initial,
)
from femchemo._stepping.adapting.settings import split_adapt
from femchemo._stepping.events import parse_events
from femchemo._stepping.settings import KEYS_OF_EVERY_MODEL, Time

if TYPE_CHECKING:
    from femchemo._places.districts import Districts


class Setup:
    """A checked scenario. Paths count from `base`.

    `known_mesh` is the tables' mesh if it is already built, or the file in which it is stored.
    `recipe` is what that mesh was made from.
    """

    def __init__(
        self,
        tables: Mapping[str, Any],
        base: Path,
        known_mesh: PlainMesh | Path | None,
        recipe: Recipe | None = None,
    ) -> None:
        top = Top.parse(tables, "")
        self.tables = {name: table for name, table in top if table is not None}
        self.base, self.known_mesh = base, known_mesh
        self.recipe = recipe
        self.title, self.seed = top.title, top.seed
        self.model = parse_model(top.model)
        mesh_table, self.adapt = split_adapt(top.mesh)
        self.geometry = Geometry.parse(mesh_table, top.layers)
        check_layer_names(self.model, self.geometry.layer_names)
        self.initial, self.start = parse_initial(top.initial)
        self.events = parse_events(top.events)
        self.agents = None if top.agents is None else self._checked_agents(top.agents)
        self.data, self.fit = parse_data(top.data), FitTable.parse(top.fit, "fit")
        # A fit may take the end from its data; until then a placeholder stands for it.
        time = as_table(top.time, "time")
        self.open_ended = bool(self.data) and "end" not in (key.strip().lower() for key in time)
        self.time = Time.parse(time | {"end": 1} if self.open_ended else time, "time")
        self.output = Output.parse(top.output, "output").check(self.time.end)
        self.name: str = self.model.name
        # Callables from Python, by the name of their layer, with their keys.
        self.functions: dict[str, tuple[str, Any]] = {}
        # A run without a folder of its own lasts only as long as it is referred to.
        self.earlier: object = None

    def _checked_agents(self, table: object) -> Agents:
        rules, agents = rules_of(self.model), Agents.parse(table, "agents")
        if rules.populations and agents.count is None:
            raise InputError("agents.count is missing. Give the number of agents at the start.")
        if self.adapt:
            raise InputError("mesh.adapt does not apply to [agents]. Remove one of the two.")
        if self.events:
            raise InputError(
                "events do not apply to [agents]: they set densities, and agents are whole. Write "
                "the change as a rate that depends on t, or go on with initial.from."
            )
        return agents

    @classmethod
    def load(
        cls, source: "str | Path | Setup | Front[Setup]", set: Mapping[str, Any] | None = None
    ) -> "Setup":
        """From a TOML file, a run folder or a bundled example's name, with dotted keys `set`."""
        if isinstance(source, Front):
            source = behind(source)
        if isinstance(source, Setup):
            return source.changed(set) if set else source
        path = locate(source)
        folder = path.resolve().parent
        tables = changed_tables(read_tables(path), set or {}, folder)
        with blamed_on(path.name):
            scenario = cls(tables, folder, None)
        scenario.name = path.stem
        if path.name == SCENARIO_FILE and (stored := stored_recipe(folder, scenario.resolved)):
            scenario._take_stored_mesh(stored, asked_anew=touches_mesh(set or {}))
        return scenario

    def _take_stored_mesh(self, stored: Recipe, asked_anew: bool) -> None:
        """A run folder stands for the data that it was run with, unless other data are named."""
        named = Recipe.of(self.geometry, self.resolved)
        untouched = not asked_anew and named.tables == stored.tables
        if untouched or not any(stored.compare(named.with_digests(None))):
            self.known_mesh = self.base / MESH_FILE
            self.recipe = Recipe(named.tables, named.paths, stored.digests)

    def changed(self, set: Mapping[str, Any]) -> Self:
        """A copy with dotted keys set, such as ``{"model.eta": 0.06}``; None removes a key."""
        remesh = touches_mesh(set)
        if remesh and self.only_in_memory():
            raise InputError(
                f"Cannot set {', '.join(set)}: this scenario's mesh or arrays came from Python. "
                "Make a new Scenario with the mesh that you want."
            )
        tables = changed_tables(self.tables, set, self.base)
        if remesh:
            return self._copy(tables, None)
        return self._copy(tables, self.known_mesh, self.recipe)

    @property
    def mesh(self) -> PlainMesh:
        """The mesh with its layers, built on first use."""
        if self.known_mesh is None:
            self.recipe = self.current_recipe()
            self.known_mesh = self.geometry.build(self.base)
        elif isinstance(self.known_mesh, Path):
            self.known_mesh = load_mesh(self.known_mesh)
        series = counted_from(self.time.start, self.known_mesh.series)
        if series is not self.known_mesh.series:
            self.known_mesh = copy.copy(self.known_mesh)  # others may count from another date
            self.known_mesh.series = series
        manufactured = isinstance(self.model, Model) and behind(self.model).manufactured
        if manufactured and self.known_mesh.links:  # no formula for the flux describes them
            self.known_mesh = copy.copy(self.known_mesh)
            self.known_mesh.links = NO_LINKS
        return self.known_mesh

    @cached_property
    def districts(self) -> "Districts | None":
        """A run folder has its own copy, which holds until the table or the map changes."""
        if (table := self.output.districts) is None:
            return None
        from femchemo._places.districts import Districts

        mesh, stored = self.mesh, self.base / DISTRICT_FILE
        origin = self.filled()["output"]["districts"] | {"onto": [mesh.crs, mesh.extent.tolist()]}
        if stored.is_file() and (districts := Districts.load(stored)).origin == origin:
            return districts
        with blamed_on("output.districts"):
            districts = Districts.read(mesh, table.source(self.base), table.names)
        return replace(districts, origin=origin)

    def _copy(
        self, tables: Mapping[str, Any], mesh: PlainMesh | Path | None, recipe: Recipe | None = None
    ) -> Self:
        other = type(self)(tables, self.base, mesh, recipe)
        other.name, other.functions, other.earlier = self.name, self.functions, self.earlier
        return other

    def on(self, mesh: PlainMesh) -> Self:
        """The same problem on another mesh, which already has the layers."""
        mesh = with_data(mesh, self.functions)
        return self._copy(self.tables | mesh_tables(mesh, self.adapt and self.adapt.filled()), mesh)

    def only_in_memory(self) -> bool:
        own_file = self.geometry.filled()["mesh"].get("file") == MESH_FILE
        return own_file and isinstance(self.known_mesh, PlainMesh)

    def current_recipe(self) -> Recipe:
        """With the data files as they are now. A mesh that is stored or in memory is not one."""
        base = self.base if self.known_mesh is None else None
        return Recipe.of(self.geometry, self.resolved).with_digests(base)

    def resolved(self, path: str) -> str:
        """A path as a run folder records it. Its own mesh file moves with the folder."""
        full = (self.base / Path(path.replace("\\", "/")).expanduser()).resolve()
        bundled = path == full.name and not full.exists() and (MESHES / path).is_file()
        return path if path == MESH_FILE or bundled else str(full)

    def filled(self) -> dict[str, Any]:
        """The tables with their defaults, and with paths that hold from anywhere."""
        tables: dict[str, Any] = {"title": self.title, "seed": self.seed}
        tables |= self.geometry.map_paths(self.resolved).filled()
        if self.adapt:
            tables["mesh"] |= {"adapt": self.adapt.filled()}
        initial = self.initial | self.start.filled()
        if self.start.source:
            initial["from"] = self.resolved(self.start.source)
        elif isinstance(self.model, Model):
            initial = dict.fromkeys(self.model.fields, 0) | initial
        time = self.time.filled()
        if not isinstance(self.model, Model):
            shared = KEYS_OF_EVERY_MODEL | self.time.model_fields_set
            time = {name: value for name, value in time.items() if name in shared}
        output = self.output.filled()
        if self.output.districts:
            output["districts"]["file"] = self.resolved(self.output.districts.file)
        if self.events:
            tables["events"] = [event.filled() for event in self.events]
        if self.agents:
            tables["agents"] = self.agents.filled()
        return tables | {
            "model": model_table(self.model),
            "initial": initial,
            "time": time,
            "output": output,
        }


def mesh_tables(mesh: PlainMesh, adapt: Any = None) -> dict[str, Any]:
    own_boundaries = mesh.boundaries.keys() - chain(*SIDES)
    has_data = mesh.layers or mesh.series or mesh.flows or mesh.regions or own_boundaries
    table = mesh.box if mesh.box and not has_data else {"file": MESH_FILE}
    return {"mesh": table | ({} if adapt is None else {"adapt": adapt}), "layers": {}}


def touches_mesh(changes: Mapping[str, Any]) -> bool:
    keys = ([part.strip() for part in key.lower().split(".")] for key in changes)
    return any(parts[0] in ("mesh", "layers") and parts[:2] != ["mesh", "adapt"] for parts in keys)
