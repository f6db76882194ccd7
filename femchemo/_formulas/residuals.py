"""What solving an equation 0 = G needs besides G: the size of its terms, and its singularities."""

from collections.abc import Collection, Sequence

from femchemo._formulas.algebra import call, constant, factorised, where
from femchemo._formulas.derivatives import differentials
from femchemo._formulas.trees import (
    COMMUTING,
    FUNCTIONS,
    JUMPS,
    ON_EDGES,
    ONE,
    ROOT_MARK,
    ZERO,
    Node,
    pointwise,
    postorder,
)

_SUMS = frozenset({"+", "-", "integral", "mean", "convolve", "edge sum"}) | COMMUTING


def magnitudes(trees: Sequence[Node]) -> list[Node]:
    """The size of the terms that may cancel in each tree, against which a residual is judged.

    As in a running error bound, a sum has the size |a| + |b|, and a function f(a) has
    |f| + |f'| |a|. A denominator counts with its value alone, so that a pole passes for no root.
    """
    sizes: dict[Node, Node] = {}

    def is_leaf(node: Node) -> bool:
        return node.op == "such_that" or (not node.varying and node.ops.isdisjoint(_SUMS))

    for node in postorder(trees, is_leaf):
        sizes[node] = abs(node) if is_leaf(node) else _size(node, [sizes[a] for a in node.args])
    return [sizes[tree] for tree in trees]


def _size(node: Node, sizes: list[Node]) -> Node:
    match node.op, node.args:
        case "+" | "-", _:
            return sizes[0] + sizes[1]
        case "negate" | "abs", _:
            return sizes[0]
        case "/", (_, denominator):
            return sizes[0] / abs(denominator)
        case "*" | "sqrt" | "at i" | "at j" | "edge sum" | "integral" | "mean", _:
            return node.with_args(sizes)
        case "visitors" | "visited", _:
            return node.with_args(sizes)
        case "^", (_, exponent) if (constant(exponent) or 0) > 0:
            return node.with_args([sizes[0], exponent])
        case "convolve", (_, *others):
            return Node("convolve", (sizes[0], *others), node.value and abs(node.value))
        case "where" | "rarely" | "only if", (test, *_):
            return node.with_args([test, *sizes[1:]])
        case "min" | "max", (first, _):
            return where(call("==", node, first), *sizes)
        case op, (argument,) if op in FUNCTIONS and op not in JUMPS and argument.varying:
            (slope,) = differentials([node], {argument: ONE})
            return abs(node) + where(sizes[0], abs(slope) * sizes[0], 0)
    return abs(node)


def singularities(trees: Sequence[Node], names: Collection[str]) -> tuple[list[Node], list[Node]]:
    """The denominators that depend on the names, and then such arguments of logarithms and roots.

    The first must keep their signs, and the second must not be negative. Each is 0 where it is
    in a branch that is not taken. Those that the discretisation puts on the edges are left out.
    """
    taken = dict.fromkeys(trees, ONE)
    denominators, radicands = list[Node](), list[Node]()

    def counts(node: Node) -> bool:
        on_trial = any(name.startswith(ROOT_MARK) for name in node.names)
        return not (node.names.isdisjoint(names) or node.ops & ON_EDGES or on_trial)

    for node in reversed(postorder(trees)):
        here = taken[node] if pointwise(node) and not node.is_uniform else ONE
        branches = [here] * len(node.args)
        if node.op == "where" and (test := node.args[0]).ops.isdisjoint(ON_EDGES):
            branches[1:] = here * where(test, 1, 0), here * where(test, 0, 1)
        for argument, branch in zip(node.args, branches, strict=True):
            other = taken.setdefault(argument, branch)
            if other is not branch:
                taken[argument] = ONE if ONE in (other, branch) else call("or", other, branch)
        if not counts(node):
            continue
        here = taken[node]
        if node.op == "/":
            denominators += [_only(here, each) for each in _factors(node.args[1]) if counts(each)]
        elif node.op in ("log", "log10", "sqrt"):
            radicands.append(_only(here, node.args[0]))
        elif node.op == "^" and counts(base := node.args[0]):
            negative, fractional = node.args[1] < 0, call("%", node.args[1], 1)
            denominators += [
                _only(here, _only(negative, factor)) for factor in _factors(base) if counts(factor)
            ]
            radicands.append(_only(here, _only(fractional, base)))
    return _distinct(denominators), _distinct(radicands)


def _factors(tree: Node) -> list[Node]:
    """A square or an absolute value hides the change of sign of what is in it."""
    factors = factorised(tree)[1]
    return [part for f in factors for part in (_factors(f.args[0]) if f.op == "abs" else [f])]


def _only(test: Node, tree: Node) -> Node:
    holds = constant(test)
    if holds is None and tree is not ZERO:
        return where(test, tree, 0)
    return tree if holds else ZERO


def _distinct(trees: list[Node]) -> list[Node]:
    return [tree for tree in dict.fromkeys(trees) if tree is not ZERO]
