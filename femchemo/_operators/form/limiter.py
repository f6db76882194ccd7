"""The flux limiter, which takes back the numerical diffusion of upwinding where u is smooth."""

from femchemo._formulas.algebra import call, maximum, minimum, plus, where
from femchemo._formulas.trees import Node
from femchemo._operators.form.edges import Graph, at_i, at_j, difference, edge_max, edge_vector


def antidiffusive_flux(
    graph: Graph,
    axes: int,
    u: Node,
    velocity: Node,
    numerical_diffusion: Node,
    whole_flux: Node,
    crowded: bool,
) -> Node:
    """The part phi of the `numerical_diffusion` from i to j that node i gets back.

    This is Koren's limiter (1993), phi = max(0, min((2 + r) / 3, 2 r, 2)), in a form for edges. In
    its first, third-order term the slope ratio r comes from the recovered gradient at the upwind
    node. In the second it comes from that node's distance to the extreme of its neighbours, so that
    no new extreme arises. If the velocity depends on u, the `crowded` case, the downwind node is
    protected in the same way. No more than the `whole_flux` is taken back, so that a state without
    flux remains one.
    """
    from_i, jump = velocity > 0, difference(u)

    def upwind(q: Node) -> Node:
        return where(from_i, at_i(q), at_j(q))

    def downwind(q: Node) -> Node:
        return where(from_i, at_j(q), at_i(q))

    to_highest, to_lowest = edge_max(graph, jump), edge_max(graph, -jump)
    rising = where(from_i, jump, -jump) > 0
    slopes = (upwind(Node("partial", (u,), axis)) * edge_vector(axis) for axis in range(axes))
    # In one dimension, the recovered gradient gives `along_edge / jump` = (1 + r) / 2.
    along_edge, per_jump = plus(*slopes), 1 / jump
    behind = where(rising, upwind(to_lowest), upwind(to_highest))
    phi = minimum((1 + 2 * along_edge * per_jump) * (1 / 3), 2 * behind * abs(per_jump), 2)
    if crowded:
        ahead = where(rising, downwind(to_highest), downwind(to_lowest))
        phi = minimum(phi, 2 * ahead * abs(per_jump), 1)
    bound = abs(whole_flux)
    restored = minimum(maximum(maximum(phi, 0) * numerical_diffusion, -bound), bound)
    # A jump that is too small to divide by carries no flux worth limiting.
    return where(call("and", abs(jump) > 1e-290, velocity), restored, 0)
