"""Gives products such as S I / (S + I) and u log(u) their limit 0 where the fields vanish.

Let the fields of a divisor, or of a logarithm's argument, be of the size eps. If the product around
it is then O(eps^p) with p > 0, that divisor is replaced by 1 where it vanishes with those fields.
The product's other factors make it 0 there. All else stays infinite or NaN, such as 1 / u,
u / (u + v), sin(u) / u, and a product with a NaN in its data.
"""

import functools
import math
from collections.abc import Collection

from femchemo._formulas.algebra import call, constant, maximum, substituted, vanishes, where
from femchemo._formulas.trees import Node, pointwise, variable

# A divisor of up to the eighth degree can underflow to zero only if its fields are below this.
_UNDERFLOW = 1e-38
# A logarithm grows more slowly than any power.
_ORDER_OF_LOG = -1e-9
_LOGS = frozenset({"log", "log10"})
_SINGULAR = _LOGS | {"/", "^"}
_RECIPROCAL = {"": "divisor", "divisor": "", "log": "log", "log of size": "log of size"}


def with_limits(tree: Node, fields: Collection[str], non_negative: Collection[str] = ()) -> Node:
    """A `non_negative` field may dip below zero within a step, and a logarithm takes that for 0."""
    clipped = {name: maximum(variable(name), 0) for name in non_negative}

    @functools.cache
    def visit(node: Node, products: tuple[Node, ...], role: str) -> Node:
        """The node lies in these `products`, and is a factor of a "divisor", a "log" or neither.

        Under abs() or an even power in a logarithm, it may be negative: that is a "log of size".
        """
        if node.names.isdisjoint(fields) or not (role or node.ops & _SINGULAR):
            return node
        if (exponents := _exponents(node)) is not None:
            products = (*products, node) if node.op in ("*", "/") and not role else products
            if role == "log" and (node.op == "abs" or exponents[0] % 2 == 0):
                role = "log of size"
            roles = (_RECIPROCAL[role] if exponent < 0 else role for exponent in exponents)
            return node.with_args(
                visit(part, products, own) for part, own in zip(node.args, roles, strict=True)
            )
        outer = products if pointwise(node) and role != "divisor" else ()
        inner_role = "log" if node.op in _LOGS else ""
        found = node.with_args(visit(part, outer, inner_role) for part in node.args)
        small = node.names.intersection(fields)
        if role and _order(node, small) > 0 and any(_order(p, small) > 0 for p in products):
            size = functools.reduce(maximum, (abs(variable(name)) for name in sorted(small)))
            vanished = call("and", call("==", found, 0), size < _UNDERFLOW)
            return where(substituted(vanished, clipped) if role == "log" else vanished, 1, found)
        return found

    return visit(tree, (), "")


def _exponents(node: Node) -> tuple[float, ...] | None:
    """If the node's size is a product of powers of its arguments' sizes, their exponents."""
    if node.op == "^" and (exponent := constant(node.args[1])) is not None:
        return exponent, 0
    return {"*": (1, 1), "/": (1, -1), "negate": (1,), "abs": (1,), "sqrt": (0.5,)}.get(node.op)


@functools.lru_cache(maxsize=4096)
def _order(tree: Node, small: frozenset[str]) -> float:
    """The p in tree = O(eps^p), if the `small` names are of the size eps and no terms cancel."""
    if tree.op == "name":
        return float(tree.value in small)
    if tree.names.isdisjoint(small) or not pointwise(tree):
        return 0.0
    orders = [_order(argument, small) for argument in tree.args]
    if (exponents := _exponents(tree)) is not None:
        return sum(e * p for e, p in zip(exponents, orders, strict=True) if e)
    if tree.op in ("+", "-", "hypot"):
        terms = zip(tree.args, orders, strict=True)
        return min((p for term, p in terms if not vanishes(term)), default=0.0)
    if tree.op in _LOGS and math.isfinite(orders[0]):
        return _ORDER_OF_LOG if orders[0] else 0.0
    return 0.0 if all(p >= 0 for p in orders) else -math.inf
