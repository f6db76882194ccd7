"""The terms present() and exposure(), which couple districts through an origin-destination table.

Let P be the table with each row scaled to sum to 1. For x in district i, of the area |i|,

    present(u)(x)  = P_ii u(x) + sum_{k != i} P_ki integral_k(u) / |i|,
    exposure(f)(x) = P_ii f(x) + sum_{j != i} P_ij mean_j(f).

P_ii is a variable of the mesh, so that the first term is an ordinary reaction. The sums are the
nonlocal operations "visitors" and "visited", whose value is the name of the table.
"""

from collections.abc import Sequence

from femchemo._formulas.algebra import call, rewritten, where
from femchemo._formulas.trees import COMMUTING, MESH_MARK, Node, variable

SUMS = {"present": "visitors", "exposure": "visited"}


def staying_name(table: str) -> str:
    """The name of P_ii among the mesh's variables, which no formula can hold."""
    return f"staying({table})"


def written_out(function: str, q: Node, table: str) -> Node:
    """The tree of present(q, table) or exposure(q, table)."""
    if function == "exposure":
        (q,) = rewritten([q], ["/"], _among_present)
    return _staying(table) * q + Node(SUMS[function], (q,), table)


def without_commuting(trees: Sequence[Node]) -> list[Node]:
    """The trees as if everybody stayed at home."""
    return rewritten(trees, COMMUTING, _at_home)


def without_migration(tree: Node) -> Node:
    """A tree with the same integral, since present(q) has that of q.

    The visitors stay at home wherever the tree is linear in them, with a uniform coefficient.
    """
    if "visitors" not in tree.ops:
        return tree
    if tree.op == "visitors":
        return _at_home(tree)
    scaled = tree.op == "*" and any(factor.is_uniform for factor in tree.args)
    if scaled or tree.op in ("+", "-", "negate") or (tree.op == "/" and tree.args[1].is_uniform):
        return tree.with_args(map(without_migration, tree.args))
    return tree


def _among_present(ratio: Node) -> Node:
    """Where nobody is present, a ratio such as present(I) / present(N) is 0, and not 0 / 0."""
    part, whole = ratio.args
    nobody = call("and", call("==", whole, 0), call("==", part, 0))
    return part / where(nobody, 1, whole) if "visitors" in whole.ops else ratio


def _at_home(node: Node) -> Node:
    return (1 - _staying(node.value)) * node.args[0]


def _staying(table: str) -> Node:
    return variable(MESH_MARK + staying_name(table))
