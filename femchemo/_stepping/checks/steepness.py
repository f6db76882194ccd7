"""Notices fronts and signals that are too steep for the mesh, so that their speed is wrong."""

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats
from femchemo._formulas.derivatives import derivative, partial_derivatives
from femchemo._formulas.trees import NONLOCAL, Node
from femchemo._operators.form.fluxes import conductance
from femchemo._operators.small_growth import SMALL, SmallGrowth
from femchemo._operators.system import System
from femchemo._stepping.checks.resolution import FINER

# The cell Damköhler number r h² / d. A front is too fast by a 24th of it.
_MAX_DAMKOEHLER = 1.5
# The leading edge lies above this fraction of the peak, where a neighbour is so many times higher.
_FAINTEST, _STEEP_FALL = 1e-5, 3.0
_FRONT_SAMPLES = 15
# The mean factor, weighted by the flux, by which SPIMEX's drift may be too fast.
_TOO_FAST = 1.25
# Below this ratio of the signal across an edge, that factor is not reached.
_HARMLESS_JUMP = 3.0
# A net flux below this fraction of the diffusive exchange is at rest, where that factor is
# harmless.
_AT_REST = 0.02
# Central differences oscillate above this Péclet number. That is reported once a node differs from
# the mean of its neighbours by the second fraction of the field's range.
_CENTRAL_PECLET, _KINK = 2.0, 0.08


def unresolved_front(system: System, t: float, fields: Floats) -> str | None:
    """A pulled front takes its speed from its faint leading edge, of the length sqrt(d / r)."""
    sizes = np.abs(fields).max(axis=1)
    diffusing = [
        row for row, L in enumerate(system.laplacians) if L and not _is_degenerate(system, row)
    ]
    for row in diffusing:
        u = fields[row]
        edge = np.flatnonzero((u > _FAINTEST * sizes[row]) & (u < SMALL * sizes[row]))
        if not (len(edge) and system.equations[row].reaction.varying - {"t"}):
            continue
        pairs = system.formulas.edge_data.edges(system.graph).pattern[edge].tocoo()
        edge = np.unique(edge[pairs.row[u[pairs.col] > _STEEP_FALL * u[edge[pairs.row]]]])
        if not len(edge):
            continue
        places = edge[np.linspace(0, len(edge) - 1, _FRONT_SAMPLES).astype(np.int64)]
        rates, small = SmallGrowth(system).at(places, system.at(t, fields), fields, sizes)
        sums = [
            small[:, k] * _conductances(system, k, t, fields)[places].sum(axis=1) for k in diffusing
        ]
        d_over_h2 = (
            np.max(sums, axis=0) / system.unknowns.mass[places] / (2 * system.mesh.dimension)
        )
        numbers = np.divide(rates, d_over_h2, out=np.zeros(len(rates)), where=d_over_h2 > 0)
        if (damkoehler := float(np.median(numbers))) > _MAX_DAMKOEHLER:
            return (
                f"The front of {system.names[row]} is not resolved at t = {t:.6g}, "
                f"{system.unknowns.describe(int(places[0]))}: a cell is {damkoehler**0.5:.2g} "
                "times as wide as its leading edge, sqrt(diffusion / growth rate), so it runs too "
                f"fast. Use a mesh at least {2 * damkoehler**0.5:.2g} times finer, or mesh.adapt."
            )
    return None


def steep_signal(system: System, t: float, fields: Floats) -> str | None:
    """SPIMEX's flux is too fast by sinh(P/2) / (P/2), where P = 2 log(a_j / a_i)."""
    for signal, followers in system.singular_signals.items():
        (a,) = system.at(t, fields).on_unknowns([signal])
        if a.max() < 2 * a.min():
            continue
        edges, u = system.formulas.edge_data.edges(system.graph), fields[followers].sum(axis=0)
        ratios = a[edges.j] / a[edges.i]
        if ratios.max() < _HARMLESS_JUMP:
            continue
        uphill = np.flatnonzero(ratios > 1 + 1e-9)
        i, j, ratios = edges.i[uphill], edges.j[uphill], ratios[uphill]
        d = np.abs(_conductances(system, followers[0], t, fields).data[uphill])
        flux = d * np.abs(u[i] * ratios - u[j] / ratios)
        true_flux = flux * 2 * np.log(ratios) / (ratios - 1 / ratios)
        scale = true_flux.sum() + _AT_REST * (d * (u[i] + u[j])).sum()
        if (factor := 1 + (flux - true_flux).sum() / (scale + 1e-300)) > _TOO_FAST:
            worst = int((flux - true_flux).argmax())
            return (
                f"The signal of {system.names[followers[0]]} jumps by a factor of "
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
        u, weights = fields[row], abs(unknowns.weights())
        speed, totals = (
            np.linalg.norm(system.at(t, fields).on_unknowns(velocity), axis=0),
            weights.sum(axis=1),
        )
        speed = np.maximum(speed, weights @ speed / totals)
        h = np.sqrt(2 * system.mesh.dimension * unknowns.mass / totals)
        diffusion = abs(_conductances(system, row, t, fields)).sum(axis=1) / totals
        kinks = np.abs(weights @ u / totals - u) * (speed * h > _CENTRAL_PECLET * diffusion)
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

    return list(partial_derivatives([reaction], leaves)[0].values())


def _conductances(system: System, row: int, t: float, fields: Floats) -> sparse.csr_array:
    """The d_ij of a field's diffusion."""
    tree = conductance(system.equations[row].transport)
    values = system.at(t, fields).on_edges([tree], system.graph)
    return system.formulas.edge_data.edges(system.graph).matrix(*values)


def _is_degenerate(system: System, row: int) -> bool:
    factors = system.equations[row].transport.diffusion.values()
    return any(system.names[row] in factor.names for factor in factors)
