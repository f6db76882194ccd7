"""The flux limiter, which takes back the numerical diffusion of upwinding where u is smooth."""

from femchemo._formulas.algebra import call, maximum, minimum, plus, where
from femchemo._formulas.trees import Node
from femchemo._operators.form.edges import Graph, at_i, at_j, difference, edge_max, edge_vector


def limited_share(
    graph: Graph, axes: int, u: Node, lean: Node, peclet: Node, theta: Node, nonlinear: bool
) -> Node:
    """The share psi / theta of an edge's numerical diffusion that is taken back.

    The drift carries the mean of u over the edge, moved by theta - psi jumps towards the upwind
    node, which is i if `lean` is positive. With r the ratio of the upwind jump to this one,

        psi = max(0, min(theta + (r - 1) / 6,  r - 1 / (exp(P) - 1),  theta + 1 / 2)).

    For P = inf and theta = 1 / 2, 2 psi is Koren's limiter (1993). The first term is of third
    order, and takes r from the recovered gradient at the upwind node. The second takes it from that
    node's distance to the extreme of its neighbours, so that no new extreme arises. It is not
    positive for u = c exp(V), which therefore keeps its zero flux. Only differences of u enter, so
    its sign does not matter. If the drift is `nonlinear` in u, waves may run against it, and the
    downwind node is protected as well. A link has no points between its ends, and is not limited.
    """
    from_i, jump = lean > 0, difference(u)

    def upwind(q: Node) -> Node:
        return where(from_i, at_i(q), at_j(q))

    def downwind(q: Node) -> Node:
        return where(from_i, at_j(q), at_i(q))

    to_highest, to_lowest = edge_max(graph, jump), edge_max(graph, -jump)
    rising = where(from_i, jump, -jump) > 0
    edge = [edge_vector(axis, on_links=False) for axis in range(axes)]
    slopes = (upwind(Node("partial", (u,), axis)) * edge[axis] for axis in range(axes))
    # In one dimension, the recovered gradient gives `along_edge / jump` = (1 + r) / 2.
    along_edge, per_jump = plus(*slopes), 1 / jump
    behind = where(rising, upwind(to_lowest), upwind(to_highest))
    # This is 1 / (exp(P) - 1).
    fitted_ratio = maximum(1 / peclet - 0.5 + theta, 0)
    third_order = theta + (along_edge * per_jump - 1) * (1 / 3)
    psi = minimum(third_order, behind * abs(per_jump) - fitted_ratio, theta + 0.5)
    if nonlinear:
        ahead = where(rising, downwind(to_highest), downwind(to_lowest))
        psi = minimum(psi, ahead * abs(per_jump), theta)
    # A jump that would overflow as a divisor carries no flux worth limiting.
    applies = call("and", abs(jump) > 1e-290, call("and", lean, plus(*map(abs, edge))))
    return where(applies, maximum(psi, 0) / theta, 0)
