"""A model's fields on a mesh that follows them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import ComputationError, InputError
from femchemo._mesh.adaptive.forest import Forest
from femchemo._mesh.adaptive.nested import NestedMesh
from femchemo._mesh.adaptive.transfer import transferred
from femchemo._mesh.plain import PlainMesh
from femchemo._models.model import Model
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._stepping.adapting.first_mesh import MAX_ROUNDS, FirstMesh, InitialData, subgrid_sizes
from femchemo._stepping.adapting.mesh_data import LayerStore
from femchemo._stepping.adapting.remesher import Remesher, RemesherState
from femchemo._stepping.adapting.settings import Adapt
from femchemo._stepping.adapting.sizes import SizeFunction
from femchemo._stepping.adapting.terms import Terms
from femchemo._stepping.checks.spatial_error import carrying_speed
from femchemo._stepping.events import Event
from femchemo._stepping.settings import Time
from femchemo._stepping.simulation import FieldSimulation

# The error is estimated again once a value has changed by this fraction of its error scale.
_MAX_CHANGE = 0.5
# An estimate costs several steps, so for this many steps a field must change this much more.
_MIN_INTERVAL, _EARLY_FACTOR = 12, 4
# The most steps between estimates. A run is stalled if it would need this many more steps.
_MAX_INTERVAL, _STALLED_STEPS = 100, 1e6


@dataclass
class _History:
    """The names are keys of checkpoints. The initial mesh has `first` nodes, of which the first
    `pinned` resolve the steady coefficients and always stay. The last error estimate was `waited`
    steps ago, at the time `waited_from`."""

    first: int = 0
    pinned: int = 0
    nodes_max: int = 0
    remeshings: int = 0
    waited: int = 0
    waited_from: float = 0.0


class AdaptiveSimulation:
    """Between two steps, it may transfer the fields to a simulation on an adapted mesh.

    For restoring a checkpoint, `start` is the mesh and the fields of the first frame.
    """

    def __init__(
        self,
        model: Model,
        coarse: PlainMesh,
        start: InitialData | tuple[PlainMesh, Mapping[str, Floats]],
        adapt: Adapt,
        time: Time,
        seed: int = 0,
        events: Sequence[Event] = (),
    ) -> None:
        if time.fixed_step:
            raise InputError(
                'mesh.adapt needs time.step = "auto", since the step must follow the smallest '
                "cell. Remove time.step."
            )
        if "nodes" in model.observables:
            raise InputError("With mesh.adapt, the column nodes is taken. Rename that observable.")
        if coarse.lengths is not None:
            raise InputError("mesh.adapt does not apply to streets. Give a smaller mesh.size.")
        self._model, self._coarse, self._tolerance = model, coarse, adapt.tolerance
        self._time, self._seed, self._events = time, seed, events
        self._terms = Terms(BoundFormulas(model, coarse, seed), events)
        self._remesher = Remesher(adapt, coarse, len(model.fields))
        self._history = _History()
        # The monitored values at the last error estimate, and the changes that trigger the next.
        self._last_check: Floats = np.zeros((2, len(model.fields), 0))
        mesh, initial = self._first_mesh(start) if isinstance(start, InitialData) else start
        self._inner = FieldSimulation(model, mesh, initial, time, seed, events)
        self._use_simulation(self._inner)
        self.warnings = self._inner.warnings

    @property
    def t(self) -> float:
        return self._inner.t

    @property
    def steps(self) -> int:
        return self._inner.steps

    @property
    def row_due(self) -> bool:
        return self._inner.row_due

    def advance(self, target: float) -> None:
        self._history.waited += 1
        try:
            if self._check_is_due():
                self.adapt()
            if self._inner.take_step(target):
                self._resolve_events()
                self._inner.start_anew(with_events=True)
        except MemoryError:
            raise ComputationError(
                f"The memory ran out at t = {self.t:.6g}, on {len(self.mesh.points)} nodes. Set "
                "mesh.adapt.max_nodes below that, or raise mesh.adapt.tolerance."
            ) from None

    def adapt(self) -> None:
        """Estimate the error and remesh if needed. Without a step in between, this does nothing."""
        fields, remesher, history = self._fields(), self._remesher, self._history
        if np.array_equal(self._monitored(), self._last_check[0]):
            return
        peaks = np.array(self._inner.state.peaks)
        # Early on, small amplitudes are noise or transients, and the initial mesh is kept whole.
        smoothed = self.t >= self._sizes.smoothing_time
        pinned = history.pinned if smoothed else history.first
        scales = self._sizes.error_scales(fields, peaks, smoothed)
        last_jump = self._inner.timeline.window(self.t)[0]
        t, since_jump = max(self.t, last_jump), self.t - last_jump
        speeds = [carrying_speed(self._inner.state, row, self.t) for row in range(len(fields))]
        target = self._sizes.for_fields(t, fields, scales, since_jump, speeds)
        curvature, remaining = self._sizes.curvature, self._time.end - self.t
        mean_step = (self.t - history.waited_from) / _MAX_INTERVAL
        stalled = history.waited > _MAX_INTERVAL and mean_step * _STALLED_STEPS < remaining
        history.waited, history.waited_from = 0, self.t
        raised = remesher.relax_min_size(self.t, stalled, curvature, target)
        if remesher.is_due(self._nested, curvature, target, pinned) or raised:
            self._remesh(fields, target, pinned)
        for kind, warning in remesher.limit_warnings(self.t, curvature, target).items():
            self.warnings.setdefault(kind, warning)
        monitored, count = self._monitored(), len(fields)
        scales = np.abs(monitored).max(axis=1, keepdims=True) + np.zeros_like(monitored)
        scales[:count] = self._sizes.error_scales(monitored[:count], peaks)
        self._last_check = np.array([monitored, _MAX_CHANGE * scales])

    def frame(self) -> dict[str, Floats]:
        return self._inner.frame()

    def row(self) -> dict[str, float]:
        return self._inner.row() | {"nodes": len(self.mesh.points)}

    def summary(self) -> dict[str, Any]:
        own = {"nodes_max": self._history.nodes_max, "remeshings": self._history.remeshings}
        return self._inner.summary() | own

    def checkpoint(self) -> dict[str, Any]:
        books = json.dumps([vars(self._history), vars(self._remesher.state)])
        own: dict[str, Any] = {"books": books, "judged": self._last_check, "fields": self._fields()}
        own |= {part.name: getattr(self._nested.forest, part.name) for part in fields(Forest)}
        if self._coarse.layers:
            store = self._store.mesh
            own |= {"store_points": store.points, "store_cells": store.cells}
            own |= {"store_layers": _stacked(store), "layers": _stacked(self.mesh)}
        return self._inner.checkpoint() | {f"adapt.{name}": own[name] for name in own}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        def own(name: str) -> Any:
            return checkpoint[f"adapt.{name}"]

        forest, coarse = Forest(*(own(part.name) for part in fields(Forest))), self._coarse
        nested = NestedMesh(coarse).with_forest(forest)
        if coarse.layers:
            nested.mesh.layers = dict(zip(coarse.layers, own("layers"), strict=True))
            layers = dict(zip(coarse.layers, own("store_layers"), strict=True))
            self._store = LayerStore(
                PlainMesh(own("store_points"), own("store_cells"), layers=layers)
            )
        else:
            self._store = LayerStore(coarse)
        self._move_to(nested, own("fields"))
        self._inner.restore(checkpoint)
        history, state = json.loads(str(own("books")))
        history.pop("peaks", None)  # earlier releases kept them here
        self._history, self._remesher.state = _History(**history), RemesherState(**state)
        self._last_check = own("judged")

    def _first_mesh(self, start: InitialData) -> tuple[PlainMesh, dict[str, Floats]]:
        def sizes_on(mesh: PlainMesh) -> SizeFunction:
            return self._sizes_for(BoundFormulas(self._model, mesh, self._seed))

        stages = FirstMesh(start, self._remesher, sizes_on)
        steady = stages.for_coefficients(self._coarse)
        self._history.pinned = len(steady.mesh.points)
        self._nested = stages.for_initial_values(steady)
        self._history.first = len(self._nested.mesh.points)
        self._store = LayerStore(stages.for_layers(self._nested).mesh)
        self._remesher.state = RemesherState()
        return self._nested.mesh, stages.values(self._nested.mesh)

    def _resolve_events(self) -> None:
        """Refine for the values that the events which are due will make of the present fields."""
        due = [tree for _, (_, trees) in self._inner.due_events() for tree in trees.values()]
        trees = [tree for tree in due if tree.varying - {"t"}]
        for _ in range(MAX_ROUNDS if trees else 0):
            sizes, count = self._sizes, len(self.mesh.points)
            state = {"t": self.t, **self._inner.nodal_fields()}
            target = np.minimum(
                sizes.for_coefficients(trees, state),
                subgrid_sizes(sizes, sizes.formulas, trees, state),
            )
            if self._remesher.too_coarse(sizes.curvature, target):
                self._remesh(self._fields(), target, pinned=count)
            if len(self.mesh.points) <= count:
                return

    def _remesh(self, fields: Floats, target: Floats, pinned: int) -> None:
        curvature, history = self._sizes.curvature, self._history
        change = self._remesher.remesh(self._nested, curvature, target, pinned)
        if not change.is_identity:
            self._store.fill_layers(change)
            self._move_to(change.new, transferred(change, curvature, fields))
            history.remeshings += 1

    def _move_to(self, nested: NestedMesh, fields: Floats) -> None:
        self._nested, mesh = nested, nested.mesh
        if self._terms.noisy:
            mesh.noise_basis = nested.noise_basis()
        nodal = dict(zip(self._terms.names, fields[:, mesh.unknown], strict=True))
        self._use_simulation(
            FieldSimulation(
                self._model, mesh, nodal, self._time, self._seed, self._events, self._inner
            )
        )

    def _use_simulation(self, inner: FieldSimulation) -> None:
        self._inner, self.mesh, inner.monitor.adapting = inner, inner.mesh, True
        self._sizes = self._sizes_for(inner.system.formulas)
        self._history.nodes_max = max(self._history.nodes_max, len(self.mesh.points))

    def _sizes_for(self, formulas: BoundFormulas) -> SizeFunction:
        return SizeFunction(self._terms, formulas, self._tolerance, self._time.end)

    def _check_is_due(self) -> bool:
        (before, max_change), waited = self._last_check, self._history.waited
        if waited > _MAX_INTERVAL or not before.size:
            return True
        change = np.abs(self._monitored() - before)
        change[: len(self._terms.names)] /= _EARLY_FACTOR if waited < _MIN_INTERVAL else 1
        return bool((change > max_change).any())

    def _monitored(self) -> Floats:
        """The fields, followed by the coefficients that depend on time."""
        state, formulas = {"t": max(self.t, self._inner.system.window[0])}, self._sizes.formulas
        values = (formulas.nodal(tree, state)[self.mesh.masters] for tree in self._terms.unsteady)
        return np.vstack([self._fields(), *values])

    def _fields(self) -> Floats:
        return np.array([u[self.mesh.masters] for u in self._inner.nodal_fields().values()])


def _stacked(mesh: PlainMesh) -> Floats:
    return np.array(list(mesh.layers.values()))
