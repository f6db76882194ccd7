"""Warns, before the first step, of formulas with features that the mesh does not resolve."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.sparse.csgraph import connected_components

from femchemo._base.arrays import Floats, Ints
from femchemo._formulas.expressions import as_formula
from femchemo._formulas.trees import COORDINATES, MESH_MARK, Node
from femchemo._mesh.plain import PlainMesh
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.system import System

# Formulas are sampled inside the cells: at this many points in all, and at most so many per edge.
_SAMPLES, _MAX_SAMPLES_PER_EDGE = 400_000, 64
# Limits on a cell's excess over its vertices, relative to the range, and on the error in mass.
_MAX_OVERSHOOT, _MAX_MASS_ERROR = 0.6, 0.5
# A barrier is where the diffusion is below this fraction of that beside it.
_BARRIER_RATIO = 0.1
_MAX_CANDIDATES = 200
# The largest jump of a signal across a periodic seam, relative to its range.
_SEAM_JUMP = 0.01


def unresolved_initial_values(formulas: BoundFormulas) -> Iterator[tuple[str, str]]:
    """Warn of initial values, given by `formulas`, with a peak that the nodes miss."""
    for name in formulas.fields:
        if found := _unresolved_data(formulas, formulas.named(name)):
            yield f"seed {name}", f"initial.{name} {found}"


def unresolved_events(
    formulas: BoundFormulas, events: Mapping[str, Node]
) -> Iterator[tuple[str, str]]:
    """Warn likewise of the parts of the events' formulas that depend on space alone."""

    def spatial_parts(tree: Node) -> list[Node]:
        if not tree.varying:
            return [tree]
        return [part for each in tree.args for part in spatial_parts(each)]

    tried = {part: key for key, tree in events.items() for part in spatial_parts(tree)}
    for part, key in itertools.islice(tried.items(), _MAX_CANDIDATES):
        if found := _unresolved_data(formulas, part):
            yield f"seed {key}", f"{key} {found}"


def _unresolved_data(formulas: BoundFormulas, tree: Node) -> str | None:
    mesh = formulas.mesh
    if not tree.names & COORDINATES or (lattice := _barycentric_lattice(mesh)) is None:
        return None
    nodal = formulas.nodal(tree, {"t": 0.0})
    inside = formulas.inside_cells(tree, mesh.cells, lattice)
    if not np.isfinite(inside).all():
        return None
    low, high = min(nodal.min(), inside.min()), max(nodal.max(), inside.max())
    overshoot = inside.max(axis=1) - nodal[mesh.cells].max(axis=1)
    nodal_mass = mesh.integrate(nodal - low)
    true_mass = mesh.cell_measures @ (inside.mean(axis=1) - low)
    if high - low <= 1e-12 * abs(high):
        return None
    if overshoot.max() > _MAX_OVERSHOOT * (high - low):
        place = mesh.describe_node(int(mesh.cells[overshoot.argmax(), 0]))
        what = f"has a seed between the nodes near {place}, which the mesh misses"
    elif abs(nodal_mass - true_mass) > _MAX_MASS_ERROR * true_mass:
        size = "a mass that it does not have"
        if true_mass:
            size = f"{nodal_mass / true_mass:.2g} times its true mass"
        what = f"has a seed narrower than the mesh resolves, which starts with {size}"
    else:
        return None
    return f"{what}. Use a finer mesh, mesh.adapt = true, or a wider seed."


def thin_barriers(system: System) -> Iterator[tuple[str, str]]:
    """An edge takes the mean diffusion of its cells, so a barrier must fill whole cells."""
    conductivities = {m: each.name for each in system.equations for m in each.transport.diffusion}
    for conductivity, name in conductivities.items():
        if (
            isinstance(conductivity, Node)
            and conductivity.names
            and not _is_by_region(conductivity, system.mesh)
        ):
            node = _leak_through_node(system, conductivity)
            node = _leak_between_nodes(system, conductivity) if node is None else node
            if node is not None:
                warning = (
                    f"The diffusion of {name} has a barrier that is thinner than the mesh, near "
                    f"{system.mesh.describe_node(node)}, so it leaks there. Use a finer mesh or "
                    "mesh.adapt = true, make the barrier three cells wide, or cut it out of the "
                    "mesh."
                )
                yield f"barrier {name}", warning


def seam_jumps(system: System, initial: Mapping[str, Floats]) -> Iterator[tuple[str, str]]:
    mesh, unknowns = system.mesh, system.unknowns
    if not mesh.periodic:
        return
    state = {"t": 0.0} | {name: unknowns.unfold(unknowns.fold(u)) for name, u in initial.items()}
    for equation in system.equations:
        transport = equation.transport
        potentials = [
            cross.direction for cross in transport.crosses if isinstance(cross.direction, Node)
        ]
        for signal in (*transport.signals, *potentials):
            # A signal may also be a field that has been given such values.
            own = {name: initial[name] for name in signal.names & _non_diffusing(system)}
            values = system.formulas.nodal(signal, state | own)
            jumps = np.abs(values - unknowns.unfold(unknowns.fold(values)))
            if jumps.max() > _SEAM_JUMP * np.ptp(values) + 1e-12 * np.abs(values).max():
                warning = (
                    f"The signal '{as_formula(signal)[:60]}' of {equation.name} jumps by "
                    f"{jumps.max():.3g} at the periodic seam, near "
                    f"{mesh.describe_node(int(jumps.argmax()))}, and the jump pulls as a steep "
                    "slope would. Make it periodic or, for a steady drift, write a flow such as "
                    f"div(-{equation.name} * [1, 0]) in model.equations."
                )
                yield f"seam {equation.name}", warning


def _non_diffusing(system: System) -> set[str]:
    return {each.name for each in system.equations if each.evolves and not each.transport.diffusion}


def _is_by_region(conductivity: Node, mesh: PlainMesh) -> bool:
    return all(name.removeprefix(MESH_MARK) in mesh.regions for name in conductivity.names)


def _leak_through_node(system: System, conductivity: Node) -> int | None:
    """Find a barrier node whose neighbours of high diffusion form two separate groups."""
    mesh = system.mesh
    values, graph = system.formulas.nodal(conductivity)[mesh.masters], mesh.adjacency
    pairs = graph.tocoo()
    is_open = _BARRIER_RATIO * values[pairs.col] > values[pairs.row]
    open_neighbours = np.bincount(pairs.row[is_open], minlength=len(values))
    candidates = np.flatnonzero(open_neighbours >= 2)
    for node in candidates[:: 1 + len(candidates) // _MAX_CANDIDATES]:
        around = graph[[node]].indices
        threshold = values[node] + _BARRIER_RATIO * np.ptp(values[[node, *around]])
        around = around[values[around] > threshold]
        if connected_components(graph[around][:, around], directed=False)[0] > 1:
            return int(mesh.masters[node])
    return None


def _leak_between_nodes(system: System, conductivity: Node) -> int | None:
    """A cell that the barrier crosses, with no node of the barrier in it or beside it."""
    mesh, formulas = system.mesh, system.formulas
    if not conductivity.names & COORDINATES or (lattice := _barycentric_lattice(mesh)) is None:
        return None
    values = formulas.nodal(conductivity)
    least = values.copy()
    np.minimum.at(least, mesh.cells, values[mesh.cells].min(axis=1, keepdims=True))
    inside = formulas.inside_cells(conductivity, mesh.cells, lattice).min(axis=1)
    crossed = np.flatnonzero(inside < _BARRIER_RATIO * least[mesh.cells].min(axis=1))
    return int(mesh.cells[crossed[0], 0]) if len(crossed) else None


def _barycentric_lattice(mesh: PlainMesh) -> Floats | None:
    """The barycentric coordinates of a lattice inside a cell; None if the mesh is too large."""
    dimension = mesh.dimension
    if len(mesh.cells) > 10 * _SAMPLES:
        return None
    per_edge = int((_SAMPLES / len(mesh.cells)) ** (1 / dimension))
    per_edge = min(max(per_edge, 1), _MAX_SAMPLES_PER_EDGE)
    counts: Ints = np.array(list(itertools.product(range(per_edge), repeat=dimension)))
    counts = counts[counts.sum(axis=1) < per_edge]
    counts = np.column_stack([counts, per_edge - 1 - counts.sum(axis=1)])
    return (counts + 0.5) / (counts + 0.5).sum(axis=1, keepdims=True)
