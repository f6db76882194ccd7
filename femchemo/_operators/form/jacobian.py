"""The exact sparse Jacobian of trees on a mesh, by symbolic differentiation.

A tree is a pointwise function of the fields and of nonlocal terms, and each of those is a sum over
edges, or over the domain, of further trees. The partial derivatives of all these quantities by each
other make one sparse matrix A, and the chain rule is a product of a few factors A.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from femchemo._formulas.algebra import substituted, where
from femchemo._formulas.derivatives import maximum_weight, partial_derivatives
from femchemo._formulas.trees import (
    COMMUTING,
    EDGE_ENDS,
    EDGE_REDUCTIONS,
    GLOBAL,
    NONLOCAL,
    ONE,
    Node,
    postorder,
    variable,
)
from femchemo._operators.evaluation import Evaluation
from femchemo._operators.form.edges import linear_map
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.program import optional_terms

_NONLOCAL = NONLOCAL | EDGE_REDUCTIONS
# The two vectors inside a sum over districts: the integrals of its argument, and those times the
# trips. The argument of the first is that of the sum, and of the second the sum itself.
_INTEGRALS, _TRIPS = "district integrals", "district trips"
_BORDERS = GLOBAL | {_INTEGRALS, _TRIPS}


class _Quantity(NamedTuple):
    """A tree, and its partial derivatives by the fields and nonlocal terms that it contains."""

    tree: Node
    partials: dict[Node, Node]


def jacobian(
    trees: Sequence[Node],
    names: Sequence[str],
    formulas: BoundFormulas,
    state: Evaluation,
    frozen: frozenset[str] = frozenset(),
) -> sparse.csr_array:
    """The derivative of the trees by the named fields. Tree or field k at unknown i is k n + i.

    Global terms g, such as integrals, would fill the matrix, so they border it. Each has a further
    column, and a further row with the derivative of its equation 0 = G(u, g). A commuting term has
    two of each for every district. The `frozen` operations count as constant. An entry that is not
    finite, as for sqrt(u) at 0, becomes 0.
    """
    tests = [node.args[0] for node in postorder(trees) if node.op == "only if"]
    trees = optional_terms(trees, any(np.any(state.value(test)) for test in tests))
    quantities, depth = _differentiate(tuple(trees), tuple(names), frozen)
    size, count = formulas.unknowns.size, len(trees)
    borders = [each.tree for each in quantities[count:] if each.tree.op in _BORDERS]
    interior = [each.tree for each in quantities[count:] if each.tree.op not in _BORDERS]

    # The columns of A are the unknowns of the result, and then the quantities in between.
    first: dict[Node, int] = {variable(name): k * size for k, name in enumerate(names)}
    width = first_border = len(names) * size
    for node in borders:
        first[node] = width
        width += 1 if node.op in GLOBAL else formulas.commuting(node.value).districts
    first |= {node: width + k * size for k, node in enumerate(interior)}
    # Its rows are those quantities, and after them the rows of the result.
    end = width + len(interior) * size
    entries = [(np.arange(width), np.arange(width), np.ones(width))]
    for place, quantity in enumerate(quantities):
        if place < count:
            row, blocks = end + place * size, _pointwise_blocks(quantity, formulas, state)
        elif quantity.tree.op in _BORDERS:
            row = end + count * size + first[quantity.tree] - first_border
            blocks = _border_blocks(quantity, formulas, state)
        else:
            row, blocks = first[quantity.tree], _interior_blocks(quantity, formulas, state)
        for by, i, j, values in blocks:
            entries.append((row + i, first[by] + (0 * j if by.op in GLOBAL else j), values))

    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    kept = np.isfinite(values) & (values != 0)
    shape = end + count * size + width - first_border, end
    partials = sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=shape)
    result, factor = partials[end:], partials[:end]
    for _ in range(depth):
        result = result @ factor
    return result[:, :width]


@lru_cache(maxsize=64)
def _differentiate(
    trees: tuple[Node, ...], names: tuple[str, ...], frozen: frozenset[str]
) -> tuple[list[_Quantity], int]:
    """The trees and then all that they depend on, and the length of the longest such chain."""
    fields = set(map(variable, names))

    def leaves(node: Node) -> dict[Node, Node] | None:
        if node.names.isdisjoint(names) or node.op in frozen or node.op == "largest":
            return {}
        return {node: ONE} if node in fields or node.op in _NONLOCAL | EDGE_ENDS else None

    def partials(tree: Node) -> dict[Node, Node]:
        return partial_derivatives([tree], leaves)[0]

    def of_term(node: Node) -> dict[Node, Node]:
        if node.op == "such_that":
            return partials(substituted(node.args[0], {node.value: node}))
        if node.op in EDGE_REDUCTIONS:
            factor = maximum_weight(node) if node.op == "edge max" else ONE
            found = partials(node.args[0]).items()
            return {
                by: where(factor, factor * each, 0) if node.op == "edge max" else each
                for by, each in found
            }
        if node.op in COMMUTING:
            return {Node(_TRIPS, (node,), node.value): ONE}
        if node.op == _TRIPS:
            return {Node(_INTEGRALS, node.args[0].args, node.value): ONE}
        return {node.args[0]: ONE} if node.op in _NONLOCAL | {_INTEGRALS} else partials(node)

    quantities = [_Quantity(tree, partials(tree)) for tree in trees]
    known, depths = set(fields), dict[Node, int]()
    for quantity in quantities:  # the list grows meanwhile
        for node in map(_quantity_of, quantity.partials):
            if node not in known:
                known.add(node)
                quantities.append(_Quantity(node, of_term(node)))
    by_tree = {each.tree: each.partials for each in quantities[len(trees) :]}

    def depth(node: Node) -> int:
        if node in fields or node.op in _BORDERS:
            return 0
        if node not in depths:
            depths[node] = 1 + max((depth(_quantity_of(by)) for by in by_tree[node]), default=0)
        return depths[node]

    return quantities, max(map(depth, by_tree), default=0)


def _quantity_of(leaf: Node) -> Node:
    return leaf.args[0] if leaf.op in EDGE_ENDS else leaf


# The quantity by which a block differentiates, and its rows, columns and values.
_Blocks = list[tuple[Node, np.ndarray, np.ndarray, np.ndarray]]


def _pointwise_blocks(quantity: _Quantity, formulas: BoundFormulas, state: Evaluation) -> _Blocks:
    diagonal = np.arange(formulas.unknowns.size)
    values = state.on_unknowns(list(quantity.partials.values()))
    return [(by, diagonal, diagonal, v) for by, v in zip(quantity.partials, values, strict=True)]


def _interior_blocks(quantity: _Quantity, formulas: BoundFormulas, state: Evaluation) -> _Blocks:
    node = quantity.tree
    if node.op in ("partial", "convolve"):
        return _matrix_block(quantity, formulas.edge_data.matrix(linear_map(node)))
    if node.op in COMMUTING:
        return _matrix_block(quantity, formulas.commuting(node.value).maps[node.op].spread)
    if node.op not in EDGE_REDUCTIONS:
        return _pointwise_blocks(quantity, formulas, state)
    edges = formulas.edge_data.edges(node.value)
    values = state.on_edges(list(quantity.partials.values()), node.value)
    return [
        (_quantity_of(by), edges.i, edges.j if by.op == "at j" else edges.i, entries)
        for by, entries in zip(quantity.partials, values, strict=True)
    ]


def _border_blocks(quantity: _Quantity, formulas: BoundFormulas, state: Evaluation) -> _Blocks:
    """The row of a condition, or the rows of 0 = L q - g for a linear map g of q."""
    node, unknowns, zero = quantity.tree, formulas.unknowns, np.zeros(1, np.int64)
    if node.op == "such_that":
        return [(by, zero, zero, np.ravel(state.value(d))) for by, d in quantity.partials.items()]
    if node.op in GLOBAL:
        L = unknowns.mass[None] / (unknowns.measure if node.op == "mean" else 1)
    else:
        commuting = formulas.commuting(node.value)
        L = commuting.maps[node.args[0].op].trips if node.op == _TRIPS else commuting.shares
    own = np.arange(L.shape[0])
    return [*_matrix_block(quantity, L), (node, own, own, -np.ones(len(own)))]


def _matrix_block(quantity: _Quantity, matrix: np.ndarray | sparse.sparray) -> _Blocks:
    """For a quantity that is this matrix times another."""
    (by,), entries = quantity.partials, sparse.coo_array(matrix)
    return [(by, entries.row, entries.col, entries.data)]
