"""Turns a field's own advection outside div() into a flux, by b . grad(q) = div(q b) - q div(b).

It is then upwinded and limited like any drift. Both parts take the same b on each edge, so a
constant stays constant, and nothing gathers at a wall.
"""

from femchemo._formulas.algebra import call, outer_factor, summands, summed
from femchemo._formulas.derivatives import derivative
from femchemo._formulas.trees import ONE, ZERO, Node
from femchemo._formulas.vectors import Term, Vector


def split_advection(reaction: Node, name: str) -> tuple[Node, Vector]:
    """The reaction less its terms b . grad(q), where q contains the field, and their flux.

    A b that contains the field is marked, so that an edge takes its mean. For Burgers' u u_x that
    is the Rankine-Hugoniot speed, and the scheme is conservative.
    """
    rest, slopes = _linear_in_slopes(reaction, name)
    flux = []
    for b, slope in slopes:
        q, velocity = slope.args[0], call("velocity", b) if name in b.names else b
        flux += [Term(velocity * q, slope.value), Term(-velocity * outer_factor(q), slope.value)]
    return rest if flux else reaction, flux


def _linear_in_slopes(tree: Node, name: str) -> tuple[Node, list[tuple[Node, Node]]]:
    """Split a tree into a rest and terms b s, where s is a slope of the field and b has none."""

    def is_slope(node: Node) -> bool:
        return node.op == "partial" and derivative(node.args[0], name) is not ZERO

    if is_slope(tree):
        return ZERO, [(ONE, tree)]
    if "partial" not in tree.ops:
        return tree, []
    if tree.op in ("+", "-", "negate"):
        parts = [(sign, *_linear_in_slopes(term, name)) for sign, term in summands(tree)]
        slopes = [(sign * b, slope) for sign, _, own in parts for b, slope in own]
        return summed(part[:2] for part in parts), slopes
    if tree.op in ("*", "/"):
        first, second = tree.args
        choices = [(first, second), (second, first)] if tree.op == "*" else [(first, 1 / second)]
        for inner, factor in choices:
            rest, slopes = _linear_in_slopes(inner, name)
            if slopes and not any(map(is_slope, factor.walk())):
                return factor * rest, [(factor * b, slope) for b, slope in slopes]
    return tree, []
