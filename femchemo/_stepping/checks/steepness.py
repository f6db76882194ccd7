"""Notices fronts and signals that are too steep for the mesh, so that their speed is wrong."""

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.derivatives import derivative, partial_derivatives
from femchemo._formulas.trees import NONLOCAL, Node
from femchemo._operators.small_growth import SMALL, growth_at
from femchemo._operators.system import System
from femchemo._stepping.checks.resolution import FINER

# The growth rate times h² over the diffusion. A front is too fast by a 24th of it.
_COARSE_FRONT = 1.5
# The leading edge: from this share of the peak, where a neighbour is this many times higher.
_FAINTEST, _STEEP_FALL = 1e-5, 3.0
_FRONT_PLACES = 15
# The mean factor, weighted by the flux, by which the paper's drift may be too fast.
_TOO_FAST = 1.25
# Below this ratio of the signal across an edge, that factor is not reached.
_HARMLESS_JUMP = 3.0
# Of the drift alone: a flux below this share is at rest, where that factor does no harm.
_AT_REST = 0.02
# Central slopes ripple above this Péclet number, once a node leaves its neighbours' mean by this
# share of the field's range.
_CENTRAL_PECLET, _KINK = 2.0, 0.08


def unresolved_front(system: System, t: float, fields: Floats) -> str | None:
    """A front that growth pulls along takes its speed from its faint leading edge."""
    sizes, values = np.abs(fields).max(axis=1), None
    spreading = {
        row: laplacian
        for row, laplacian in enumerate(system.laplacians)
        if laplacian and not _is_degenerate(system, row)
    }
    for row, laplacian in spreading.items():
        u, weights = fields[row], laplacian.weights
        edge = np.flatnonzero((u > _FAINTEST * sizes[row]) & (u < SMALL * sizes[row]))
        if not (len(edge) and system.equations[row].reaction.varying - {"t"}):
            continue
        pairs = weights[edge].tocoo()
        edge = np.unique(edge[pairs.row[u[pairs.col] > _STEEP_FALL * u[edge[pairs.row]]]])
        if not len(edge):
            continue
        places = edge[np.linspace(0, len(edge) - 1, _FRONT_PLACES).astype(np.int64)]
        if values is None:
            system.react(t, fields, values := system.buffer())
        rates, small = growth_at(system, places, fields, sizes)
        hops = np.max(
            [small[:, r] * each.weights[places].sum(axis=1) for r, each in spreading.items()], 0
        )
        hops = hops / system.unknowns.mass[places] / (2 * system.mesh.dimension)
        if (
            coarse := float(np.median(np.divide(rates, hops, out=0 * rates, where=hops > 0)))
        ) > _COARSE_FRONT:
            return (
                f"The front of {system.names[row]} is not resolved at t = {t:.6g}, "
                f"{system.unknowns.describe(int(places[0]))}: a cell is {coarse**0.5:.2g} times as "
                "wide as its leading edge, sqrt(diffusion / growth rate), so it runs too fast. Use "
                f"a mesh at least {2 * coarse**0.5:.2g} times finer, or mesh.adapt."
            )
    return None


def steep_signal(system: System, t: float, fields: Floats) -> str | None:
    """The paper's flux is too fast by sinh(P/2) / (P/2), for a jump P in its potential."""
    if not system.sides.singular:
        return None
    system.react(t, fields, values := system.buffer())
    for drift in system.sides.singular.values():
        a, u = values[drift.row], fields[list(drift.followers)].sum(axis=0)
        if a.max() < 2 * a.min():
            continue
        weights = next(iter(drift.followers.values())).weights
        ratios = a[weights.indices] / np.repeat(a, np.diff(weights.indptr))
        if ratios.max() < _HARMLESS_JUMP:
            continue
        up = np.flatnonzero(ratios > 1 + 1e-9)
        i, j, ratios = (
            np.searchsorted(weights.indptr, up, side="right") - 1,
            weights.indices[up],
            ratios[up],
        )
        sizes = np.abs(weights.data[up])
        flux, factors = (
            sizes * np.abs(u[i] * ratios - u[j] / ratios),
            (ratios - 1 / ratios) / (2 * np.log(ratios)),
        )
        true = (flux / factors).sum() + _AT_REST * (sizes * (u[i] + u[j])).sum()
        if (factor := 1 + (flux - flux / factors).sum() / (true + 1e-300)) > _TOO_FAST:
            worst = int((flux - flux / factors).argmax())
            return (
                f"The signal of {system.names[next(iter(drift.followers))]} jumps by a factor of "
                f"{ratios[worst]:.3g} across one edge at t = {t:.6g}, "
                f"{system.unknowns.describe(int(j[worst]))}. The paper's flux is then inaccurate: "
                f"the drift is about {factor:.2g} times too fast. {FINER}"
            )
    return None


def rippling_drift(system: System, t: float, fields: Floats) -> str | None:
    """A field's own slope outside div(), as in dot(b, grad(u)), has no upwinding."""
    unknowns = system.unknowns
    for row, equation in enumerate(system.equations):
        if not (velocity := _velocity_in(equation.reaction, equation.name)):
            continue
        state = {"t": t, **dict(zip(system.names, map(unknowns.unfold, fields), strict=True))}
        parts = [unknowns.fold(system.formulas.nodal(part, state)) for part in velocity]
        u, speed, weights = fields[row], np.linalg.norm(parts, axis=0), abs(unknowns.weights())
        totals, laplacian = weights.sum(axis=1), system.laplacians[row]
        speed = np.maximum(speed, weights @ speed / totals)
        width = np.sqrt(2 * system.mesh.dimension * unknowns.mass / totals)
        diffusion = abs(laplacian.weights).sum(axis=1) / totals if laplacian else 0.0
        kinks = np.abs(weights @ u / totals - u) * (speed * width > _CENTRAL_PECLET * diffusion)
        if kinks.max() > _KINK * np.ptp(u) + 1e-6 * np.abs(u).max():
            return (
                f"{equation.key}: the slope of {equation.name} outside div() is taken centrally, "
                f"and at t = {t:.6g}, {unknowns.describe(int(kinks.argmax()))}, the field is too "
                f"steep for that. Write the drift as a flux, such as -div({equation.name} * "
                "[1, 0]), or use a finer mesh and some diffusion."
            )
    return None


def _velocity_in(reaction: Node, name: str) -> list[Node]:
    """The reaction's derivatives by the field's slope along each axis."""

    def leaves(node: Node) -> dict[int, Node] | None:
        if name not in node.names or "partial" not in node.ops:
            return {}
        if node.op == "partial":
            return {node.value: derivative(node.args[0], name)}
        return {} if node.op in NONLOCAL else None

    return list(partial_derivatives(reaction, leaves).values())


def _is_degenerate(system: System, row: int) -> bool:
    factors = system.equations[row].transport.diffusion.values()
    return any(system.names[row] in factor.names for factor in factors)
