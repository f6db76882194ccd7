"""Warns of seeds, sources, walls, kernels and seams that differ much from their interpolant."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from femchemo._base.arrays import Floats
from femchemo._base.fronts import behind
from femchemo._formulas.convolution import kernel_of
from femchemo._formulas.expressions import as_formula
from femchemo._formulas.trees import COORDINATES, MESH_MARK, Node, postorder
from femchemo._operators.between_nodes import BetweenNodes, coefficients
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.system import System

# The limit on a formula's excess over a cell's vertices, relative to its range.
_MAX_OVERSHOOT = 0.6
# The limit on its distance from the interpolant. An error in a seed that grows only shifts its
# time.
_MAX_DISTANCE, _MAX_DISTANCE_IF_GROWING = 0.1, 0.5
# A barrier is where the diffusion is below this fraction of that beside it.
_BARRIER_RATIO = 0.1
# In cells. The second moment of a kernel of the radius r is too large by about h² / (2 r²).
_MIN_KERNEL_WIDTH = 2.25
# The largest jump of a signal across a periodic seam, relative to its range.
_SEAM_JUMP = 0.01
_MAX_CANDIDATES, _MAX_CELLS = 200, 4_000_000
_FINER = "Use a finer mesh or mesh.adapt = true"


def unresolved_seed(
    formulas: BoundFormulas,
    tree: Node,
    key: str,
    grows: bool,
    state: Mapping[str, Any] | None = None,
) -> str | None:
    """For values that a field is given. It soon forgets all about them but their mass."""
    limit = _MAX_DISTANCE_IF_GROWING if grows else _MAX_DISTANCE
    found = _missed(formulas, tree, limit, state, by_mass=True)
    return found and f"{key} has a seed {found}. {_FINER}, or a wider seed."


def doubts_about_equations(system: System, initial: Mapping[str, Floats]) -> dict[str, str]:
    """By kind, the warnings about the data in a model's equations."""
    formulas, mesh, doubts = system.formulas, system.mesh, {}
    parsed = behind(system.model).parsed(system.model.fields)
    for equation in formulas.equations:
        name, key = equation.name, equation.key
        for part in itertools.islice(coefficients(equation.reaction, mesh), _MAX_CANDIDATES):
            if found := _missed(formulas, part, _MAX_DISTANCE, None, by_mass=False):
                doubts[f"source {_shown(part)}"] = (
                    f"{key}: {_shown(part)} has a part {found}. {_FINER}."
                )
        for k in equation.transport.diffusion:
            if isinstance(k, Node) and (node := _leak(formulas, k)) is not None:
                doubts[f"barrier {name}"] = (
                    f"The diffusion of {name} has a barrier that is thinner than the mesh, near "
                    f"{mesh.describe_node(node)}, so it leaks there. {_FINER}, make the barrier "
                    "three cells wide, or cut it out of the mesh."
                )
        reactions = (term for _, term in parsed[name].terms if not term.ops & {"div", "laplace"})
        if any("noise" in term.ops for term in reactions):
            doubts["noise"] = (
                f"{key}: noise() in the rate of {name} is drawn once, and is no white noise in "
                "time. If a fixed random pattern is meant, give it a name in model.parameters."
            )
    for term in (each for each in postorder(system.trees) if each.op == "convolve"):
        if (cells := kernel_of(term).width(mesh.dimension) / mesh.spacing) < _MIN_KERNEL_WIDTH:
            doubts["kernel"] = (
                f"The kernel of {_shown(term)} reaches over only {cells:.2g} cells, so its radius "
                f"is below what the mesh resolves. Use a mesh at least "
                f"{np.ceil(2 * _MIN_KERNEL_WIDTH / cells):.0f} times finer."
            )
    return doubts | (_seam_jumps(system, initial) if mesh.periodic else {})


def _missed(
    formulas: BoundFormulas,
    tree: Node,
    limit: float,
    state: Mapping[str, Any] | None,
    by_mass: bool,
) -> str | None:
    """The distance from the interpolant is in the L1 norm, or only that of the two masses.

    It is relative to the L1 norm of the formula less its background: its least value for
    the mass, and otherwise its median.
    """
    mesh = formulas.mesh
    if not (tree.names & COORDINATES or tree.varying - {"t"}) or len(mesh.cells) > _MAX_CELLS:
        return None
    found = BetweenNodes(formulas, tree, state, least_per_edge=1)
    if not (np.isfinite(found.inside).all() and np.isfinite(found.nodal).all()):
        return None
    if (overshoots := found.overshoots()).max() > _MAX_OVERSHOOT:
        place = mesh.describe_node(int(mesh.cells[overshoots.argmax(), 0]))
        return f"between the nodes near {place}, which the mesh misses"
    errors = found.interpolant - found.inside
    distance = abs(found.integrals(errors if by_mass else np.abs(errors)).sum())
    background = found.inside.min() if by_mass else np.median(found.inside)
    norm = found.integrals(np.abs(found.inside - background) + 1e-9 * abs(background)).sum()
    if distance > limit * norm > 0:
        off = f"{distance / norm:.0%}" if distance < norm else "more than 100%"
        what = "mass" if by_mass else "shape"
        return f"narrower than the mesh resolves, whose {what} is {off} off"
    return None


def _leak(formulas: BoundFormulas, conductivity: Node) -> int | None:
    """A node near which a barrier fills no whole cell, as it must, since cells take their means."""
    mesh = formulas.mesh
    if all(name.removeprefix(MESH_MARK) in mesh.regions for name in conductivity.names):
        return None
    # A barrier node whose neighbours of high diffusion form two separate groups.
    nodal, graph = formulas.nodal(conductivity), mesh.adjacency
    values, pairs = nodal[mesh.masters], graph.tocoo()
    is_open = _BARRIER_RATIO * values[pairs.col] > values[pairs.row]
    candidates = np.flatnonzero(np.bincount(pairs.row[is_open], minlength=len(values)) >= 2)
    for node in candidates[:: 1 + len(candidates) // _MAX_CANDIDATES]:
        around = graph[[node]].indices
        threshold = values[node] + _BARRIER_RATIO * np.ptp(values[[node, *around]])
        around = around[values[around] > threshold]
        if connected_components(graph[around][:, around], directed=False)[0] > 1:
            return int(mesh.masters[node])
    if not conductivity.names & COORDINATES or len(mesh.cells) > _MAX_CELLS:
        return None
    # A cell that the barrier crosses, with no node of the barrier in it or beside it.
    least = nodal.copy()
    np.minimum.at(least, mesh.cells, nodal[mesh.cells].min(axis=1, keepdims=True))
    inside = BetweenNodes(formulas, conductivity, least_per_edge=1).inside.min(axis=1)
    crossed = np.flatnonzero(inside < _BARRIER_RATIO * least[mesh.cells].min(axis=1))
    return int(mesh.cells[crossed[0], 0]) if len(crossed) else None


def _seam_jumps(system: System, initial: Mapping[str, Floats]) -> dict[str, str]:
    """The interpolant is periodic, and a signal may not be. Neither may a field that stays put."""
    unknowns, doubts = system.unknowns, {}
    state = {"t": 0.0} | {name: unknowns.unfold(unknowns.fold(u)) for name, u in initial.items()}
    state |= {
        e.name: initial[e.name] for e in system.equations if e.evolves and not e.transport.diffusion
    }
    for equation in system.equations:
        transport = equation.transport
        potentials = [c.direction for c in transport.crosses if isinstance(c.direction, Node)]
        for signal in (*transport.signals, *potentials):
            values = system.formulas.nodal(signal, state)
            jumps = np.abs(values - unknowns.unfold(unknowns.fold(values)))
            if jumps.max() > _SEAM_JUMP * np.ptp(values) + 1e-12 * np.abs(values).max():
                doubts[f"seam {equation.name}"] = (
                    f"The signal {_shown(signal)} of {equation.name} jumps by {jumps.max():.3g} at "
                    f"the periodic seam, near {system.mesh.describe_node(int(jumps.argmax()))}, "
                    "and the jump pulls as a steep slope would. Make it periodic or, for a steady "
                    f"drift, write a flow such as div(-{equation.name} * [1, 0]) in "
                    "model.equations."
                )
    return doubts


def _shown(tree: Node) -> str:
    return f"'{as_formula(tree)[:60]}'"
