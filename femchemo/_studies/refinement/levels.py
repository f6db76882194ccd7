"""The levels of a study: one problem on finer and finer meshes."""

import copy
import math
from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from femchemo._agetrait.model import AgeTrait
from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError
from femchemo._base.fronts import behind
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.refine import refine
from femchemo._places.transfer import transfer_matrix
from femchemo._scenario.setup import Setup
from femchemo._studies.observed import draws, mesh_size

# Between levels closer than this, the irregularity of the meshes would decide the order.
_LEAST_RATIO = 1.1


def moved(base: Setup, mesh: PlainMesh) -> Setup:
    """`base` on another mesh of its domain, which has its layers, with the same noise."""
    if draws(base, "noise"):
        coarse = base.mesh
        basis = transfer_matrix(coarse, mesh)[mesh.masters]
        basis = basis @ _unfolding(coarse)
        mesh.noise_basis = basis if coarse.noise_basis is None else basis @ coarse.noise_basis
    return base.on(mesh)


def require_current_layers(base: Setup) -> None:
    """A mesh that was built earlier must still agree with the files that finer ones will read."""
    if base.known_mesh is None or not base.geometry.layers:
        return
    fresh = copy.copy(base.mesh)
    fresh.layers = dict(fresh.layers)
    try:
        base.geometry.add_layers(fresh, base.base)
    except InputError as error:
        raise InputError(f"A finer mesh needs the layers' own files. {error}") from None
    for name, table in base.geometry.layers.items():
        before, now = _layer_values(base.mesh, name), _layer_values(fresh, name)
        if before.shape != now.shape or not np.allclose(
            before, now, rtol=0, atol=1e-6 * np.abs(before).max()
        ):
            raise InputError(
                f"layers.{name}: {table.file} has changed since this mesh was made, so the levels "
                "would solve different problems. Restore it, or refine the original scenario file."
            )


def _layer_values(mesh: PlainMesh, name: str) -> Floats:
    if name in mesh.flows:
        return mesh.flows[name].trips.data
    return mesh.series[name].values if name in mesh.series else mesh.layers[name]


def finer(base: Setup, halvings: int) -> Setup:
    """`base` with every edge halved so many times, and its layers made anew from their files.

    Where the mesh adapts, a quarter of the tolerance halves the edges.
    """
    if not halvings:
        return base
    if base.adapt:
        return base.changed({"mesh.adapt.tolerance": base.adapt.tolerance / 4**halvings})
    mesh = base.geometry.add_layers(refine(base.mesh, halvings), base.base)
    return _with_ages(moved(base, mesh), 2**halvings)


def require_remeshable(base: Setup) -> None:
    if base.only_in_memory() or base.geometry.mesh.file is not None:
        raise InputError(
            "--remesh needs a [mesh] table with an outline, a shape, a solid or a box, but this "
            "mesh came from a file or from Python. In Python, give `levels` a list of meshes."
        )


def remeshed(base: Setup, halvings: int) -> Setup:
    """`base` meshed anew with mesh.size halved so many times. A regular box is just split."""
    table, ratio = base.geometry.mesh, 2**halvings
    if not halvings or table.cells is not None:
        return finer(base, halvings)
    size = table.size or mean_size(base.mesh) * 2**table.refine
    smaller = f"({size}) / {ratio}" if isinstance(size, str) else size / ratio
    return _with_ages(moved(base, base.changed({"mesh.size": smaller}).mesh), ratio)


def on_given_mesh(base: Setup, given: PlainMesh) -> Setup:
    """`base` on a user's mesh. Layers that it lacks are made anew, or else interpolated."""
    own, mesh = base.mesh, copy.copy(given)
    for name in sorted({*own.regions, *own.boundaries} - {*mesh.regions, *mesh.boundaries}):
        raise InputError(f"levels: {mesh!r} lacks the region or boundary '{name}'. Add it.")
    if (own.symmetry, own.periodic) != (mesh.symmetry, mesh.periodic):
        raise InputError(f"levels: give {mesh!r} the scenario's symmetry and periodic sides.")
    if base.geometry.mesh.links and not mesh.links:
        raise InputError(f"levels: {mesh!r} lacks the scenario's mesh.links. Add them.")
    transfer = transfer_matrix(own, mesh)  # it also refuses another domain
    mesh.layers = {name: transfer @ values for name, values in own.layers.items()} | mesh.layers
    mesh.series, mesh.flows = own.series | mesh.series, own.flows | mesh.flows
    for name, make in own.layer_makers.items():
        if name not in given.layers:
            make(mesh)
    mesh = base.geometry.add_layers(mesh, base.base)
    return _with_ages(moved(base, mesh), mesh_size(own) / mesh_size(mesh))


def true_sizes(meshes: Sequence[PlainMesh]) -> list[float]:
    """h for levels that were meshed independently."""
    boxes = all(mesh.box for mesh in meshes)
    sizes = [mesh_size(mesh) if boxes else mean_size(mesh) for mesh in meshes]
    if any(coarse < _LEAST_RATIO * fine for coarse, fine in pairwise(sizes)):
        raise InputError(
            f"The levels have h = {', '.join(f'{h:.3g}' for h in sizes)}, but each must be at "
            f"least {_LEAST_RATIO} times finer than the last. List the meshes from coarse to fine "
            "or, with --remesh, start from a smaller mesh.size."
        )
    return sizes


def mean_size(mesh: PlainMesh) -> float:
    """The root mean square over the domain of the length of an edge.

    Unlike the median it is not swayed by the many small cells that a coast needs.
    """
    pairs = list(combinations(mesh.cells.T, 2))
    squares = sum(((mesh.points[a] - mesh.points[b]) ** 2).sum(axis=1) for a, b in pairs)
    return math.sqrt(np.average(squares, weights=mesh.straight_measures) / len(pairs))


def same_measure(mesh: PlainMesh, other: PlainMesh) -> bool:
    return math.isclose(mesh.measure, other.measure, rel_tol=1e-9)


def _with_ages(scenario: Setup, ratio: float) -> Setup:
    """The age-trait model refines its ages with its traits."""
    if not isinstance(scenario.model, AgeTrait):
        return scenario
    return scenario.changed({"model.age_cells": round(behind(scenario.model).age_cells * ratio)})


def describe(scenario: Setup) -> str:
    step = scenario.time.fixed_step
    steps = f"step {step:.4g}" if step else "automatic steps"
    if scenario.adapt:
        return f"mesh.adapt.tolerance = {scenario.adapt.tolerance:.4g}"
    return f"h = {mesh_size(scenario.mesh):.4g}, {steps}"


def _unfolding(mesh: PlainMesh) -> Any:
    count = len(mesh.points)
    return sparse.csr_array((np.ones(count), (np.arange(count), mesh.unknown)))
