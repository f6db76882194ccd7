"""The edge fluxes Phi in m_i du_i/dt = sum_j Phi_ij + m_i R_i, as trees.

Each Phi_ij is what node i gains from node j, and Phi_ji = -Phi_ij, so mass is conserved on any
mesh. SPIMEX is the scheme of Wang, Xiong and Zhang, arXiv:2510.04826.
"""

from collections.abc import Sequence

from numpy.polynomial import Polynomial

from femchemo._formulas.algebra import call, maximum, minimum, plus, polynomial, times, where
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
from femchemo._operators.form.limiter import limited_share

# Over this range of the Péclet number the limiter sets in. Below it, diffusion dominates, and the
# numerical diffusion is at most 8% of it.
_LIMITER_ONSET = 1.0, 1.25
# Over this range, an edge of negative weight turns upwind.
_TURNING_ONSET = 10.0, 20.0
# Up to this Péclet number, the continued fraction of `upwind_weight` is exact to round-off.
_RATIONAL_RANGE = 2.0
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
    rest += edge_sum(graph, _entropy_fix(transport) * difference(u))
    for cross in transport.crosses:
        term = midpoint(cross.factor) * _increment(cross.direction)
        rest += edge_sum(graph, weight(cross.conductivity) * term)
    return diffusion_sum(transport, graph, u) + rest, rest


def hop_velocities(transport: Transport, unit: Node | None = None) -> tuple[Node, Node, Node]:
    """The drift v_ij of what is at i, the drift v_ji of what is at j, and the drift into a vacuum.

    All three count from i towards j, and include the edge's weight.
    """
    v_ij = v_ji = v_vacuum = ZERO
    for drift in transport.drifts:
        v = _weight(drift.conductivity, unit) * midpoint(drift.speed) * _increment(drift.direction)
        hops = [_hop_factors(g, g_0) for g, g_0 in drift.factors]
        v_ij += times(v, *(g_ij for g_ij, _ in hops))
        v_ji += times(v, *(g_ji for _, g_ji in hops))
        if drift.max_vacancy:
            mobility = ONE if drift.mobility is ONE else abs(drift.mobility)
            v_vacuum += v * maximum(at_i(mobility), at_j(mobility)) * midpoint(drift.max_vacancy)
    return v_ij, v_ji, v_vacuum


def _entropy_fix(transport: Transport) -> Node:
    """The viscosity that opens a transonic rarefaction (Harten and Hyman, 1983).

    An advection velocity that depends on u is averaged over the edge. If it points apart at the two
    ends, that mean may vanish, and the jump would stay.
    """
    drifts = [drift for drift in transport.drifts if "velocity" in drift.speed.ops]
    v_i, v_j = (
        plus(*(weight(d.conductivity) * at(d.speed) * _increment(d.direction) for d in drifts))
        for at in (at_i, at_j)
    )
    return 0.5 * maximum(minimum(-v_i, v_j), 0) if drifts else ZERO


def _hop_factors(g: Node, g_0: Node) -> tuple[Node, Node]:
    """A factor g(u) of the velocity, for a hop from i to j and for one from j to i.

    The part of g between 0 and g_0 = g(0) is evaluated at the node that is entered, and the rest at
    the node that is left. So a full node gains nothing under the volume-filling factor 1 - u / K,
    and g = u gives the flux of Engquist and Osher (1981) for Burgers' equation. The split follows
    the state, and so also holds where u is negative or beyond the capacity.
    """
    if g_0 is ZERO:
        return at_i(g), at_j(g)
    low, high = minimum(ZERO, g_0), maximum(ZERO, g_0)
    part_i, part_j = (minimum(maximum(at(g), at(low)), at(high)) for at in (at_i, at_j))
    return part_j + (at_i(g) - part_i), part_i + (at_j(g) - part_j)


def _drift_sum(transport: Transport, graph: Graph, axes: int, u: Node) -> Node:
    """The drift, as central differences plus upwinding with the weight theta(P):

        -Phi_ij = (v_ij u_i + v_ji u_j) / 2 + theta (|v_ij| u_i - |v_ji| u_j),    P = |v| / d_ij.

    With the diffusion, this is the flux of Scharfetter and Gummel (1969). It vanishes where u is
    proportional to exp(V) under the drift d grad V, and becomes upwinding as d goes to 0. Where
    P > 1, the limiter takes back the numerical diffusion, the term in theta, if u is smooth.
    """
    # If all terms have the weight w_ij, that is taken outside, and P needs no division.
    shared = set(transport.conductivities) == {ONE} and not transport.involution
    outer, unit = (weight(), ONE) if shared else (ONE, None)
    v_ij, v_ji, v_vacuum = hop_velocities(transport, unit)
    d = conductance(transport, unit=unit)
    speed = maximum(*(abs(v) for v in (v_ij, v_ji, v_vacuum) if v is not ZERO))
    peclet = minimum(speed * (1 / (abs(d) + _LEAST_DIFFUSION)), _MAX_PECLET)
    fitted = upwind_weight(peclet) if transport.diffusion else number(0.5)
    negative_weight = (outer if shared else d) < 0
    theta = fitted if shared else where(negative_weight, -fitted, fitted)
    central = 0.5 * (v_ij * at_i(u) + v_ji * at_j(u))
    upwinding = abs(v_ij) * at_i(u) - abs(v_ji) * at_j(u)
    total = -edge_sum(graph, outer * (central + theta * upwinding))

    # On an edge of negative weight theta points downwind. Where u falls along the drift, it turns
    # upwind as the limiter sets in. Where u rises, as c exp(V) does, it turns as late as is stable.
    limited = _ramp(peclet, *_LIMITER_ONSET)
    falls = where(theta * (v_ij + v_ji) > 0, upwinding, -upwinding) > 0
    turned = where(falls, limited, _ramp(peclet, *_TURNING_ONSET))
    turn = where(negative_weight, -2 * turned * theta, 0)
    numerical_diffusion = outer * ((theta + turn) * upwinding)
    lean = (theta + turn) * (v_ij + v_ji)
    nonlinear = any(drift.factors for drift in transport.drifts)
    share = limited_share(graph, axes, u, lean, peclet, fitted, nonlinear)
    restored = limited * share * numerical_diffusion
    if nonlinear:
        # No flux is reversed, so a full node gains nothing, and a state without flux remains one.
        bound = abs(outer * (central - d * difference(u)) + numerical_diffusion)
        restored = minimum(maximum(restored, -bound), bound)
    correction = edge_sum(graph, restored - outer * (turn * upwinding))
    return total + call("only if", edge_max(graph, peclet) > _LIMITER_ONSET[0], correction)


def _ramp(x: Node, start: float, end: float) -> Node:
    """Rises linearly from 0 at the start to 1 at the end."""
    return minimum(maximum((x - start) * (1 / (end - start)), 0), 1)


def upwind_weight(peclet: Node) -> Node:
    """theta(P) = coth(P / 2) / 2 - 1 / P, which rises from P / 12 to 1 / 2.

    For a small P that difference cancels, and Lambert's continued fraction for coth is used.
    """
    numerator, denominator = Polynomial([0.0]), Polynomial([1.0])
    for odd in range(17, 1, -2):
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
