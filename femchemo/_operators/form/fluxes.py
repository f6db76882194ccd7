"""The edge fluxes Phi in m_i du_i/dt = sum_j Phi_ij + m_i R_i, as trees.

Each Phi_ij is what node i gains from node j, and Phi_ji = -Phi_ij, so mass is conserved on any
mesh. SPIMEX is the scheme of Wang, Xiong and Zhang, arXiv:2510.04826.
"""

from collections.abc import Sequence

from numpy.polynomial import Polynomial

from femchemo._formulas.algebra import call, maximum, minimum, plus, polynomial, where
from femchemo._formulas.conductivities import Conductivity
from femchemo._formulas.transport import Transport
from femchemo._formulas.trees import ONE, ZERO, Node, number
from femchemo._operators.form.edges import (
    Graph,
    at_i,
    at_j,
    difference,
    edge_max,
    edge_sum,
    edge_vector,
    midpoint,
    weight,
)
from femchemo._operators.form.limiter import antidiffusive_flux

# From this Péclet number to twice as much, the limiter sets in.
_LIMITER_ONSET = 10.0
# Up to this Péclet number, the continued fraction of `upwind_weight` is exact to round-off.
_RATIONAL_RANGE = 4.0
# Without diffusion the Péclet number is infinite. Beyond this one, the flux is upwinding exactly.
_MAX_PECLET, _LEAST_DIFFUSION = 1e17, 1e-200


def diffusion_sum(
    transport: Transport, graph: Graph, x: Node, factors: Sequence[Node] | None = None
) -> Node:
    """sum_j d_ij (x_j - x_i). The `factors` stand in for those of a diffusion that changes."""
    if transport.is_steady:
        return plus(
            *(
                factor * edge_sum(graph, weight(k, transport.involution) * difference(x))
                for k, factor in transport.diffusion.items()
            )
        )
    return edge_sum(graph, conductance(transport, factors) * difference(x))


def conductance(
    transport: Transport, factors: Sequence[Node] | None = None, unit: Node | None = None
) -> Node:
    """d_ij = w_ij (c_i + c_j) / 2, summed over the conductivities with their factors c.

    With an arithmetic mean, a front advances even where the diffusion vanishes ahead of it. `unit`
    stands in for the weight of the conductivity 1.
    """
    pieces = zip(transport.diffusion, factors or transport.diffusion.values(), strict=True)
    total = plus(*(_weight(k, unit, transport.involution) * midpoint(c) for k, c in pieces))
    if transport.is_steady or any(isinstance(k, tuple) for k in transport.diffusion):
        return total
    # An undershoot or an extrapolation must not make a scalar diffusion run backwards.
    return where(total * _weight(ONE, unit) < 0, 0, total)


def flux_sums(transport: Transport, graph: Graph, axes: int, u: Node) -> tuple[Node, Node]:
    """sum_j Phi_ij for the whole flux of u, and for the part that is not diffusion.

    Singular taxis has Phi_ij = d_ij (u_j a_i / a_j - u_i a_j / a_i). Less its diffusion, that is
    -d_ij (u_i / a_i + u_j / a_j) (a_j - a_i), the explicit term of SPIMEX's (3.1). The whole sum
    is quicker as a L(u / a) - (u / a) L a, with L = `diffusion_sum`.
    """
    if a := transport.singular:
        ratio = u * (1 / a)
        whole = a * diffusion_sum(transport, graph, ratio)
        whole -= ratio * diffusion_sum(transport, graph, a)
        taxis = conductance(transport) * ((at_i(ratio) + at_j(ratio)) * difference(a))
        return whole, -edge_sum(graph, taxis)
    rest = _drift_sum(transport, graph, axes, u) if transport.drifts else ZERO
    for cross in transport.crosses:
        term = midpoint(cross.factor) * _increment(cross.direction)
        rest += edge_sum(graph, weight(cross.conductivity) * term)
    return diffusion_sum(transport, graph, u) + rest, rest


def hop_velocities(transport: Transport, unit: Node | None = None) -> tuple[Node, Node, Node]:
    """The drift v_ij of what is at i, the drift v_ji of what is at j, and the drift into a vacuum.

    All three count from i towards j, and include the edge's weight. A volume-filling factor such
    as 1 - u / K is evaluated at the node that is entered, so that a full node gains nothing.
    """
    v_ij = v_ji = v_vacuum = ZERO
    for drift in transport.drifts:
        v = _weight(drift.conductivity, unit) * midpoint(drift.speed) * _increment(drift.direction)
        v_ij += v * at_j(drift.vacancy) * at_i(drift.mobility)
        v_ji += v * at_i(drift.vacancy) * at_j(drift.mobility)
        if drift.max_vacancy:
            v_vacuum += v * midpoint(drift.mobility) * midpoint(drift.max_vacancy)
    return v_ij, v_ji, v_vacuum


def _drift_sum(transport: Transport, graph: Graph, axes: int, u: Node) -> Node:
    """The drift, as central differences plus upwinding with the weight theta(P):

        -Phi_ij = (v_ij u_i + v_ji u_j) / 2 + theta (|v_ij| u_i - |v_ji| u_j),    P = |v| / d_ij.

    With the diffusion, this is the flux of Scharfetter and Gummel (1969). It vanishes where u is
    proportional to exp(V) under the drift d grad V, and becomes upwinding as d goes to 0.
    """
    # If all terms have the weight w_ij, that is taken outside, and P needs no division.
    shared = set(transport.conductivities) == {ONE} and not transport.involution
    outer, unit = (weight(), ONE) if shared else (ONE, None)
    v_ij, v_ji, v_vacuum = hop_velocities(transport, unit)
    d = conductance(transport, unit=unit)
    speed = maximum(*(abs(v) for v in (v_ij, v_ji, v_vacuum) if v is not ZERO))
    peclet = minimum(speed * (1 / (abs(d) + _LEAST_DIFFUSION)), _MAX_PECLET)
    theta = upwind_weight(peclet) if transport.diffusion else number(0.5)
    negative_weight = (outer if shared else d) < 0
    if not shared:
        theta = where(negative_weight, -theta, theta)
    central = 0.5 * (v_ij * at_i(u) + v_ji * at_j(u))
    upwinding = theta * (abs(v_ij) * at_i(u) - abs(v_ji) * at_j(u))
    total = -edge_sum(graph, outer * (central + upwinding))

    # A prescribed flow is always limited, and taxis only where it is far stronger than diffusion.
    always = any(isinstance(drift.direction, int) for drift in transport.drifts)
    limited = ONE if always else minimum(maximum(peclet * (1 / _LIMITER_ONSET) - 1, 0), 1)
    # On an edge of negative weight theta points downwind, which only weak drift can bear.
    turned = where(negative_weight, -2 * limited * upwinding, 0)
    whole = outer * (central + upwinding + turned - d * difference(u))
    numerical_diffusion = limited * outer * (upwinding + turned)
    velocity = outer * (v_ij + v_ji)
    crowded = any((each.mobility, each.vacancy) != (ONE, ONE) for each in transport.drifts)
    restored = antidiffusive_flux(graph, axes, u, velocity, numerical_diffusion, whole, crowded)
    correction = edge_sum(graph, restored - outer * turned)
    if always:
        return total + correction
    return total + call("only if", edge_max(graph, peclet) > _LIMITER_ONSET, correction)


def upwind_weight(peclet: Node) -> Node:
    """theta(P) = coth(P / 2) / 2 - 1 / P, which rises from P / 12 to 1 / 2.

    For a small P that difference cancels, and Lambert's continued fraction for coth is used.
    """
    numerator, denominator = Polynomial([0.0]), Polynomial([1.0])
    for odd in range(21, 1, -2):
        numerator, denominator = denominator, odd * denominator + Polynomial([0, 0.25]) * numerator
    square = peclet * peclet
    rational = polynomial(square, (numerator / 4).coef.tolist()) * peclet
    rational /= polynomial(square, denominator.coef.tolist())
    large, decay = peclet > _RATIONAL_RANGE, call("exp", -peclet)
    return where(large, call("rarely", large, 0.5 - 1 / peclet + decay / (1 - decay)), rational)


def _weight(conductivity: Conductivity, unit: Node | None, involution: float = 0.0) -> Node:
    return unit if unit and conductivity is ONE else weight(conductivity, involution)


def _increment(direction: Node | int) -> Node:
    return edge_vector(direction) if isinstance(direction, int) else difference(direction)
