"""The mesh on which a run starts: one that resolves its coefficients and initial values."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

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
from femchemo._mesh.quadrature import cell_quadrature
from femchemo._operators.initial_values import initial_values
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._stepping.adapting.mesh_data import Sources
from femchemo._stepping.adapting.remesher import Remesher
from femchemo._stepping.adapting.sizes import Sizes

# Points inside the cells at which a formula is tried, in all and at most along an edge.
_SAMPLES, _FINEST = 400_000, 200
# Of a formula's range: a rise or fall inside a cell that no corner shows.
_HIDDEN = 0.1
# On a mesh that does not resolve a feature, sizes are guesses, so edges shrink in stages.
_MOST_SHRINKING, _MOST_ROUNDS = 4, 40
# Of the tolerance: what is allowed on the mesh that stores the layers.
_LAYER_SHARE = 0.25


@dataclass(frozen=True)
class Start:
    """`initial` defines the fields on a mesh; `earlier` is the mesh of a run that they are from."""

    initial: Callable[[PlainMesh], BoundFormulas]
    sources: Sources
    earlier: PlainMesh | None = None


class FirstMesh:
    """Made in stages, each of which only adds nodes."""

    def __init__(
        self, start: Start, remesher: Remesher, sizes_on: Callable[[PlainMesh], Sizes]
    ) -> None:
        self._start, self._remesher, self._sizes_on = start, remesher, sizes_on

    def for_coefficients(self, coarse: PlainMesh) -> NestedMesh:
        def wanted(sizes: Sizes) -> Floats:
            trees = sizes.terms.steady
            return np.minimum(sizes.for_coefficients(trees), _hidden(sizes, sizes.formulas, trees))

        return self._refined(NestedMesh(coarse), wanted)

    def for_initial_values(self, nested: NestedMesh) -> NestedMesh:
        def wanted(sizes: Sizes) -> Floats:
            mesh, basis = sizes.mesh, sizes.mesh.noise_basis
            assert basis is not None
            mesh.noise_basis = sparse.csr_array(basis.shape)  # noise has no shape to resolve
            with quietly():
                formulas = self._start.initial(mesh)
            fields = np.array(
                [values[mesh.masters] for values in initial_values(formulas).values()]
            )
            fields = np.nan_to_num(fields, posinf=0, neginf=0)  # refused later, with their place
            seen = sizes.for_fields(0.0, fields, sizes.scales(fields, np.zeros(len(fields))), 0.0)
            seen = np.minimum(seen, _hidden(sizes, formulas, map(formulas.named, formulas.fields)))
            seen = np.minimum(seen, _hidden(sizes, sizes.formulas, sizes.terms.moving))
            mesh.noise_basis = basis
            return seen

        if earlier := self._start.earlier:
            spacing = Curvature(earlier).spacing[earlier.unknown]
            nested = self._refined(nested, lambda sizes: _as_fine(sizes.mesh, earlier, spacing))
        return self._refined(nested, wanted)

    def for_layers(self, nested: NestedMesh) -> NestedMesh:
        def wanted(sizes: Sizes) -> Floats:
            names = [name for name in sizes.terms.layers if name in self._start.sources.makers]
            strict = Sizes(sizes.terms, sizes.formulas, _LAYER_SHARE * sizes.tolerance, sizes.end)
            return strict.for_coefficients(variable(MESH_MARK + name) for name in names)

        return self._refined(nested, wanted)

    def values(self, mesh: PlainMesh) -> dict[str, Floats]:
        """With the masses of the formulas themselves, which their nodal values only approach."""
        formulas = self._start.initial(mesh)
        initial, (shares, weights) = initial_values(formulas), _samples(mesh)
        islands = mesh.component[mesh.unknown[mesh.cells[:, 0]]]
        for name, nodal in initial.items():
            if (tree := formulas.named(name)).names & COORDINATES:
                means = (formulas.inside_cells(tree, mesh.cells, shares) * weights).sum(axis=1)
                masses = np.bincount(islands, mesh.cell_measures * means).astype(np.float64)
                if np.isfinite(masses).all() and np.isfinite(nodal).all():
                    values = nodal[mesh.masters]
                    restore_masses(mesh, values, mesh.component, masses)
                    initial[name] = values[mesh.unknown]
        return initial

    def _refined(self, nested: NestedMesh, wanted_on: Callable[[Sizes], Floats]) -> NestedMesh:
        remesher = self._remesher
        for _ in range(_MOST_ROUNDS):
            if nested.mesh.noise_basis is None:
                self._start.sources.furnished(nested)
            sizes = self._sizes_on(nested.mesh)
            curvature, count = sizes.curvature, len(nested.mesh.points)
            wanted = np.maximum(wanted_on(sizes), curvature.spacing / _MOST_SHRINKING)
            if not remesher.too_coarse(curvature, wanted):
                return nested
            finer = remesher.changed(nested, curvature, wanted, pinned=count).new
            if len(finer.forest.points) <= count:
                return nested
            nested = finer
        self._start.sources.furnished(nested)
        return nested


def _samples(mesh: PlainMesh) -> tuple[Floats, Floats]:
    along = int((_SAMPLES / len(mesh.cells)) ** (1 / mesh.dimension))
    return cell_quadrature(mesh.dimension, min(max(along, 2), _FINEST))


def _hidden(sizes: Sizes, formulas: BoundFormulas, trees: Iterable[Node]) -> Floats:
    """Shorter edges in the cells that hold something of which their corners show nothing."""
    mesh, wanted = sizes.mesh, np.full(len(sizes.mesh.masters), np.inf)
    for tree in trees:
        if tree.names & COORDINATES:
            inside = formulas.inside_cells(tree, mesh.cells, _samples(mesh)[0])
            corners = formulas.nodal(tree, {"t": 0.0})[mesh.cells]
            with np.errstate(all="ignore"):
                rise = inside.max(axis=1) - corners.max(axis=1)
                fall = corners.min(axis=1) - inside.min(axis=1)
                least = _HIDDEN * max(np.ptp(inside), np.ptp(corners)) + 1e-12 * abs(inside).max()
                unknowns = mesh.unknown[mesh.cells[np.maximum(rise, fall) > least]]
            wanted[unknowns] = sizes.curvature.spacing[unknowns] / 2
    return wanted


def _as_fine(mesh: PlainMesh, other: PlainMesh, spacing: Floats) -> Floats:
    wanted = np.full(len(mesh.masters), np.inf)
    if other.crs == mesh.crs and other.points.shape[1] == mesh.points.shape[1]:
        cells = Locator(mesh).locate(other.points, mesh.spacing).cell
        np.minimum.at(
            wanted, mesh.unknown[mesh.cells[cells[cells >= 0]]], spacing[cells >= 0, None]
        )
    return wanted
