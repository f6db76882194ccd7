"""What a refinement study measures its errors against."""

from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError
from femchemo._base.fronts import behind
from femchemo._base.settings import dotted
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.refine import refine
from femchemo._models.model import Model
from femchemo._runs.run import Run
from femchemo._scenario.setup import Setup, touches_mesh
from femchemo._store.stored_run import StoredRun
from femchemo._studies.observed import draws, mesh_size
from femchemo._studies.refinement.levels import describe, moved, same_measure
from femchemo._studies.refinement.norms import discrete_norms, errors_from_mesh, sampled
from femchemo._studies.refinement.solver import Level

# The keys that change how a problem is solved, and not the problem.
_NUMERICAL = ("mesh.cells", "mesh.size", "mesh.refine", "model.age_cells", "model.kernel_cells")
# Relative: more than interpolation from a finer mesh explains.
_LAYER_GAP = 0.02


class Reference:
    """The finest level, unless a subclass knows better."""

    kind, description = "finest", "the finest level"
    warnings: Sequence[str] = ()
    mesh: PlainMesh
    fields: dict[str, Floats]

    def to_solve(self, finest: Setup) -> Setup | None:
        """The problem whose solution is the reference, if it needs one."""
        return finest

    def take(self, solved: Level) -> None:
        self.mesh, self.fields = solved.mesh, solved.fields

    def at(self, level: Level) -> dict[str, Floats]:
        """The fields at the level's nodes."""
        return sampled(self.mesh, self.fields, level.mesh)

    def continuous_errors(self, level: Level) -> Floats:
        """The L2 and the H1 error for each of the fields that `at` gives."""
        ours = np.array([level.fields[name] for name in self.fields])
        return errors_from_mesh(level.mesh, ours, self.mesh, np.array([*self.fields.values()]))


class Finer(Reference):
    """The finest level's problem, solved once more with some numerical settings changed."""

    kind = "chosen"

    def __init__(self, base: Setup, finest: Setup, changes: Mapping[str, Any]) -> None:
        for key in changes:
            if base.adapt and key.startswith("mesh."):
                if not key.startswith("mesh.adapt."):
                    raise InputError(f"The mesh adapts. For {key}, give mesh.adapt.tolerance.")
            elif key not in _NUMERICAL and (not key.startswith("time.") or key == "time.end"):
                raise InputError(
                    f"The reference must solve the same problem, so it cannot change {key}. It "
                    f"may change the [time] table, apart from end, and {', '.join(_NUMERICAL)}."
                )
        remesh = {key: value for key, value in changes.items() if touches_mesh({key: value})}
        self.changes = {key: value for key, value in changes.items() if key not in remesh}
        self.scenario = finest
        if remesh:
            mesh = _remeshed(base, remesh)
            _require_same_domain(base.mesh, finest.mesh, mesh)
            self.scenario = moved(base, mesh)
            if not isinstance(base.model, Model) and "model.age_cells" not in changes:
                ratio = mesh_size(base.mesh) / mesh_size(mesh)
                self.changes["model.age_cells"] = round(behind(base.model).age_cells * ratio)
        self.scenario = self.to_solve(finest)
        _require_finer(self.scenario, finest)
        self.description = f"a reference with {describe(self.scenario)}"

    def to_solve(self, finest: Setup) -> Setup:
        return self.scenario.changed({"time": finest.time.filled()}).changed(self.changes)

    def take(self, solved: Level) -> None:
        super().take(solved)
        self.warnings = solved.warnings


class Stored(Reference):
    kind = "run"

    def __init__(self, base: Setup, finest: Setup, source: Run | str | Path) -> None:
        run = behind(source) if isinstance(source, Run) else StoredRun(source)
        ours, theirs = (dict(dotted(s.filled())) for s in (base, run.scenario))
        different = [
            key
            for key in ours | theirs
            if key.startswith(("model.", "initial.", "seed", "events"))
            and key not in _NUMERICAL
            and ours.get(key) != theirs.get(key)
        ]
        if base.mesh.periodic != run.mesh.periodic:
            different.append("mesh.periodic")
        different += _other_layers(base, run)
        if different:
            raise InputError(
                f"{run.path} solves another problem: {', '.join(different[:5])} differ(s). Run "
                "the reference from this scenario."
            )
        if draws(base, "noise") and not np.array_equal(run.mesh.points, base.mesh.points):
            raise InputError(
                f"{run.path} drew its noise() on another mesh, so it solves another problem. "
                "Give the reference as a setting, such as mesh.refine=3."
            )
        if run.status == "failed":
            raise InputError(f"{run.path} failed, so it cannot be the reference. Choose another.")
        _require_finer(run.scenario, finest)
        self.mesh, self.description = run.mesh_at(base.time.end), f"the run {run.path.name}"
        self.fields = {name: run.field(name, base.time.end) for name in run.fields}
        self.warnings = [f"The reference: {warning}" for warning in run.warnings]
        if same_measure(base.mesh, finest.mesh) != same_measure(base.mesh, run.mesh):
            self.warnings += ["The reference has a slightly different domain from the levels."]

    def to_solve(self, finest: Setup) -> None:
        return None


def choose_reference(base: Setup, finest: Setup, along: str, reference: Any) -> Reference:
    if reference is None:
        return Reference()
    if isinstance(reference, Real):
        if along != "time" and (along == "both" or base.mesh.box is None):
            raise InputError(
                f"reference = {reference}: name the keys, as in mesh.refine=4 or time.step=1e-5."
            )
        reference = {"time.step" if along == "time" else "mesh.cells": reference}
    if isinstance(reference, Mapping):
        return Finer(base, finest, {str(k).strip().lower(): v for k, v in reference.items()})
    if not isinstance(reference, Run | str | Path):
        raise InputError("reference: give a run, or settings such as {'mesh.cells': 512}.")
    return Stored(base, finest, reference)


def _other_layers(base: Setup, run: StoredRun) -> list[str]:
    """The layers, and the arrays and callables from Python, that the run had otherwise."""
    mesh = base.mesh
    ours, stored = (s.recipe or s.current_recipe() for s in (base, run.scenario))
    changed = [key for keys in stored.compare(ours) for key in keys]
    shared = {name: run.mesh.layers[name] for name in mesh.layers.keys() & run.mesh.layers.keys()}
    different = []
    for name, theirs in sorted(sampled(run.mesh, shared, mesh).items() if shared else ()):
        if name in ours.tables["layers"] and name in stored.tables["layers"]:
            # Made anew on each mesh, these can differ much at the nodes.
            same = not any(key.startswith(f"layers.{name}.") for key in changed)
        else:
            gap, size = (discrete_norms(mesh, u)[0] for u in (mesh.layers[name] - theirs, theirs))
            same = not gap > _LAYER_GAP * size
        different += [] if same else [f"layers.{name}"]
    return different


def _remeshed(base: Setup, changes: Mapping[str, Any]) -> PlainMesh:
    """A mesh from Python has no table to change, but can still be halved."""
    if base.only_in_memory() and list(changes) == ["mesh.refine"]:
        return refine(base.mesh, changes["mesh.refine"])
    if base.only_in_memory() and list(changes) == ["mesh.cells"] and (box := base.mesh.box):
        for times in range(30):
            cells = [count * 2**times for count in box["cells"]]
            if changes["mesh.cells"] in (cells, cells[0] if len(set(cells)) == 1 else None):
                return refine(base.mesh, times)
    return base.changed(changes).mesh


def _require_same_domain(first: PlainMesh, finest: PlainMesh, reference: PlainMesh) -> None:
    """The reference keeps the first level's polygon if and only if the levels do."""
    if first.shape or same_measure(first, finest) == same_measure(first, reference):
        return
    if same_measure(first, finest):
        raise InputError(
            "The reference mesh follows the outline more closely, which changes the domain. Use "
            "mesh.refine, which keeps it, or add --remesh."
        )
    raise InputError(
        "The reference keeps the coast of the first level, while the levels follow the outline "
        "ever more closely. Give it as mesh.size."
    )


def _require_finer(reference: Setup, finest: Setup) -> None:
    steps = reference.time.fixed_step, finest.time.fixed_step
    longer = steps[0] and steps[1] and steps[0] > 1.001 * steps[1]
    coarser = mesh_size(reference.mesh) > 1.05 * mesh_size(finest.mesh)
    if reference.adapt:
        coarser = bool(finest.adapt and reference.adapt.tolerance > finest.adapt.tolerance)
    if longer or coarser:
        raise InputError(
            f"The reference ({describe(reference)}) is coarser than the finest level "
            f"({describe(finest)}). Use a finer reference, or fewer levels."
        )
