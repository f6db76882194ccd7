"""The mesh on which a run starts: one that resolves its coefficients and initial values."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats
from femchemo._base.errors import quietly
from femchemo._formulas.trees import COORDINATES, MESH_MARK, Node, variable
from femchemo._mesh.adaptive.curvature import Curvature
from femchemo._mesh.adaptive.nested import NestedMesh
from femchemo._mesh.adaptive.transfer import restore_masses
from femchemo._mesh.locate import Locator
from femchemo._mesh.plain import PlainMesh
from femchemo._operators.between_nodes import BetweenNodes
from femchemo._operators.initial_values import initial_values
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._stepping.adapting.mesh_data import LayerSources
from femchemo._stepping.adapting.remesher import Remesher
from femchemo._stepping.adapting.sizes import SizeFunction

# A cell is refined if a formula passes its vertex values by this fraction of its overall range.
_SUBGRID_FRACTION = 0.1
# The error estimate of an unresolved feature is unreliable, so edges shrink in several rounds.
_MAX_SHRINK_FACTOR, MAX_ROUNDS = 4, 40
# The mesh that stores the layers is built for this fraction of the tolerance.
_LAYER_TOLERANCE = 0.25


@dataclass(frozen=True)
class InitialData:
    """`initial` defines the fields on any mesh. `earlier` is the mesh of a run they come from."""

    initial: Callable[[PlainMesh], BoundFormulas]
    sources: LayerSources
    earlier: PlainMesh | None = None


class FirstMesh:
    """Builds the initial mesh in stages, each of which only adds nodes."""

    def __init__(
        self, start: InitialData, remesher: Remesher, sizes_on: Callable[[PlainMesh], SizeFunction]
    ) -> None:
        self._start, self._remesher, self._sizes_on = start, remesher, sizes_on

    def for_coefficients(self, coarse: PlainMesh) -> NestedMesh:
        def target(sizes: SizeFunction) -> Floats:
            trees = sizes.terms.steady
            subgrid = subgrid_sizes(sizes, sizes.formulas, trees)
            return np.minimum(sizes.for_coefficients(trees), subgrid)

        return self._refined(NestedMesh(coarse), target)

    def for_initial_values(self, nested: NestedMesh) -> NestedMesh:
        def target(sizes: SizeFunction) -> Floats:
            mesh, basis = sizes.mesh, sizes.mesh.noise_basis
            assert basis is not None
            mesh.noise_basis = sparse.csr_array(basis.shape)  # noise has no shape to resolve
            with quietly():
                formulas = self._start.initial(mesh)
            fields = np.array(
                [values[mesh.masters] for values in initial_values(formulas).values()]
            )
            fields = np.nan_to_num(fields, posinf=0, neginf=0)  # refused later, with their place
            scales = sizes.error_scales(fields, np.zeros(len(fields)))
            h = sizes.for_fields(0.0, fields, scales, 0.0, np.zeros(len(fields)))
            h = np.minimum(h, subgrid_sizes(sizes, formulas, map(formulas.named, formulas.fields)))
            h = np.minimum(h, subgrid_sizes(sizes, sizes.formulas, sizes.terms.unsteady))
            mesh.noise_basis = basis
            return h

        if earlier := self._start.earlier:
            spacing = Curvature(earlier).spacing[earlier.unknown]
            nested = self._refined(nested, lambda sizes: _sizes_from(sizes.mesh, earlier, spacing))
        return self._refined(nested, target)

    def for_layers(self, nested: NestedMesh) -> NestedMesh:
        def target(sizes: SizeFunction) -> Floats:
            names = [name for name in sizes.terms.layers if name in self._start.sources.makers]
            tolerance = _LAYER_TOLERANCE * sizes.tolerance
            strict = SizeFunction(sizes.terms, sizes.formulas, tolerance, sizes.end)
            return strict.for_coefficients(variable(MESH_MARK + name) for name in names)

        return self._refined(nested, target)

    def values(self, mesh: PlainMesh) -> dict[str, Floats]:
        """The nodal initial values, corrected to each formula's mass by quadrature, per island."""
        formulas = self._start.initial(mesh)
        initial = initial_values(formulas)
        islands = mesh.component[mesh.unknown[mesh.cells[:, 0]]]
        for name, nodal in initial.items():
            if (tree := formulas.named(name)).names & COORDINATES:
                found = BetweenNodes(formulas, tree)
                masses = np.bincount(islands, found.integrals(found.inside)).astype(np.float64)
                if np.isfinite(masses).all() and np.isfinite(nodal).all():
                    values = nodal[mesh.masters]
                    restore_masses(mesh, values, mesh.component, masses)
                    initial[name] = values[mesh.unknown]
        return initial

    def _refined(self, nested: NestedMesh, sizing: Callable[[SizeFunction], Floats]) -> NestedMesh:
        remesher = self._remesher
        for _ in range(MAX_ROUNDS):
            if nested.mesh.noise_basis is None:
                self._start.sources.add_layers(nested)
            sizes = self._sizes_on(nested.mesh)
            curvature, count = sizes.curvature, len(nested.mesh.points)
            target = np.maximum(sizing(sizes), curvature.spacing / _MAX_SHRINK_FACTOR)
            if not remesher.too_coarse(curvature, target):
                return nested
            finer = remesher.remesh(nested, curvature, target, pinned=count).new
            if len(finer.forest.points) <= count:
                return nested
            nested = finer
        self._start.sources.add_layers(nested)
        return nested


def subgrid_sizes(
    sizes: SizeFunction,
    formulas: BoundFormulas,
    trees: Iterable[Node],
    state: Mapping[str, Any] | None = None,
) -> Floats:
    """Halve the size of the cells in which a formula has an extremum that the vertices miss."""
    mesh, target = sizes.mesh, np.full(len(sizes.mesh.masters), np.inf)
    for tree in trees:
        if tree.names & COORDINATES or state:
            missed = BetweenNodes(formulas, tree, state).overshoots() > _SUBGRID_FRACTION
            unknowns = mesh.unknown[mesh.cells[missed]]
            target[unknowns] = sizes.curvature.spacing[unknowns] / 2
    return target


def _sizes_from(mesh: PlainMesh, other: PlainMesh, spacing: Floats) -> Floats:
    target = np.full(len(mesh.masters), np.inf)
    if other.crs == mesh.crs and other.points.shape[1] == mesh.points.shape[1]:
        cells = Locator(mesh).locate(other.points, mesh.spacing).cell
        found = cells >= 0
        np.minimum.at(target, mesh.unknown[mesh.cells[cells[found]]], spacing[found, None])
    return target
