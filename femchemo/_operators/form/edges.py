"""Trees on the edges of a mesh, from which all spatial operators are built.

An expression on the edge from node i to node j is made of node expressions "at i" and "at j", of
uniform values, and of edge data such as the weight w_ij. An "edge sum" adds it up over the
neighbours j, and an "edge max" takes its largest value, or 0 if that is larger. Both are node
expressions again. Their graph is given by some edge data, and has the edges where any is not zero.
"""

from collections.abc import Iterator, Sequence

from femchemo._formulas.algebra import call, rewritten, summands, summed, unmarked
from femchemo._formulas.conductivities import Conductivity
from femchemo._formulas.convolution import kernel_of
from femchemo._formulas.trees import AT_BOUNDARY, ONE, ZERO, Node

Graph = tuple[Node, ...]


def weight(conductivity: Conductivity = ONE, involution: float = 0.0) -> Node:
    """w_ij = -K_ij, where K is the stiffness matrix of the conductivity."""
    rows = conductivity if isinstance(conductivity, tuple) else [[conductivity]]
    return Node("weight", tuple(entry for row in rows for entry in row), involution)


def edge_vector(axis: int, on_links: bool = True) -> Node:
    """A component of x_j - x_i, also across a periodic seam. Without `on_links`, 0 on a link."""
    return Node("edge vector", value=(axis, on_links))


def at_i(q: Node) -> Node:
    return q if q.is_uniform else call("at i", unmarked(q))


def at_j(q: Node) -> Node:
    """A factor from outside the divergence keeps its value at i, so Phi_ji is then not -Phi_ij.

    Scaling and shifting q again on the edge is cheaper than gathering one more value.
    """
    if q.is_uniform or q.op == "outer factor":
        return at_i(q)
    if "outer factor" in q.ops:
        return q.with_args(map(at_j, q.args))
    q = unmarked(q)
    varying = [argument for argument in q.args if not argument.is_uniform]
    affine = q.op in ("+", "-", "*", "negate") or (q.op == "/" and q.args[1].is_uniform)
    return q.with_args(map(at_j, q.args)) if affine and len(varying) == 1 else call("at j", q)


def difference(q: Node) -> Node:
    """q_j - q_i"""
    q = summed((sign, term) for sign, term in summands(q) if not term.is_uniform)
    return at_j(q) - at_i(q)


def midpoint(q: Node) -> Node:
    """(q_i + q_j) / 2"""
    return q if q.is_uniform else 0.5 * (at_i(q) + at_j(q))


def nodal_parts(q: Node) -> list[Node]:
    """The node expressions from which the `midpoint` of q is put together."""
    if q.op == "outer factor" or "outer factor" not in q.ops:
        return [q]
    return [part for argument in q.args for part in nodal_parts(argument)]


def from_parts(q: Node, parts: Iterator[Node]) -> Node:
    """q with the next of the `parts` in the place of each of its `nodal_parts`."""
    if "outer factor" not in q.ops:
        return next(parts)
    return q.with_args([from_parts(argument, parts) for argument in q.args])


def edge_sum(graph: Graph, term: Node) -> Node:
    return ZERO if term is ZERO else Node("edge sum", (term,), graph)


def edge_max(graph: Graph, term: Node) -> Node:
    return Node("edge max", (term,), graph)


def linear_map(node: Node) -> Node:
    """The edge data M of a recovered gradient or a convolution, whose value is M q."""
    if node.op == "partial":
        return Node("gradient weight", value=node.value)
    return Node("kernel weight", value=kernel_of(node))


def with_edge_sums(trees: Sequence[Node], axes: int) -> list[Node]:
    """The trees with their changing gradients and convolutions written as sums over edges."""
    gradient_graph = tuple(Node("gradient weight", value=axis) for axis in range(axes))

    def as_sum(node: Node) -> Node:
        q, entry = node.args[0], linear_map(node)
        if node.is_uniform:
            return q if node.op == "convolve" else ZERO
        if not q.varying:
            return node
        if node.op == "partial":
            graph = gradient_graph if node.value < AT_BOUNDARY else (entry,)
            return edge_sum(graph, entry * difference(q))
        return edge_sum((entry,), entry * at_j(q))

    return rewritten(list(map(unmarked, trees)), ("partial", "convolve"), as_sum)
