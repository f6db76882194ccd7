"""The linear invariants of the system without space, found from its formulas alone."""

from collections.abc import Hashable, Sequence
from functools import cache, reduce

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import SMALL_EXPONENTS, call, constant, substituted
from femchemo._formulas.convolution import kernel_of
from femchemo._formulas.trees import MESH_MARK, RANDOM, ZERO, Node

# What is left of terms that cancel is round-off if it is below this fraction of them.
_ROUND_OFF = 1e-13
# A product with more terms than this is not multiplied out.
_MAX_TERMS = 400

# An atom is whatever cannot be multiplied out: whether it varies in space, and what it is.
_Atom = tuple[bool, Hashable]
# A coefficient for each monomial, which is a set of atoms with their powers.
_Monomial = frozenset[tuple[_Atom, int]]
_Polynomial = dict[_Monomial, float]
_ONE: _Monomial = frozenset()


def linear_invariants(rates: Sequence[Node], constraints: Sequence[Node], measure: float) -> Floats:
    """A column for each c such that c . f = 0 wherever the constraints g vanish.

    Here f and g are the trees' means over a domain of this `measure`, at t = 0 and for uniform
    fields. They are multiplied out, and Gaussian elimination on the monomials' coefficients finds
    each constant c with c . f + d . g = 0. A coefficient is compared only with those that it was
    made from, so that units do not matter.
    """
    expand = _Expansion(measure)
    pivots: list[tuple[_Monomial, _Polynomial, Floats]] = []
    invariants = []
    weights = np.eye(len(constraints) + len(rates))[:, len(constraints) :]
    for tree, c in zip([*constraints, *rates], weights, strict=True):
        row = expand(call("mean", substituted(tree, {"t": ZERO})))
        for monomial, pivot_row, pivot_c in pivots:
            if monomial in row:
                factor = row[monomial] / pivot_row[monomial]
                row, c = _sum(row, pivot_row, -factor), difference(c, factor * pivot_c)
        if row:
            pivots.append((next(iter(row)), row, c))
        elif c.any():
            invariants.append(c)
    return np.reshape(invariants, (len(invariants), len(rates))).T


def difference(a: Floats, b: Floats) -> Floats:
    """a - b, or 0 where that is only round-off."""
    return np.where(np.abs(a - b) <= _ROUND_OFF * np.abs(a), 0.0, a - b)


class _Expansion:
    """Multiplies trees out. A function of equal polynomials is the same atom."""

    def __init__(self, measure: float) -> None:
        self._measure, self._expand = measure, cache(self._expanded)

    def __call__(self, node: Node) -> _Polynomial:
        return self._expand(node)

    def _expanded(self, node: Node) -> _Polynomial:
        if (value := constant(node)) is not None:
            return {_ONE: value} if value else {}
        if node.op in ("name", "such_that", *RANDOM):
            in_space = node.op in RANDOM or node.value.startswith(MESH_MARK)
            return {frozenset({((in_space, node), 1)}): 1.0}
        a, *others = parts = [self(argument) for argument in node.args]
        match node.op:
            case "+" | "-":
                return _sum(a, others[0], 1 if node.op == "+" else -1)
            case "negate":
                return _sum({}, a, -1)
            case "*":
                return _product(a, others[0])
            case "/":
                return _product(a, _reciprocal(others[0]))
            case "^" if (power := constant(node.args[1])) and power in SMALL_EXPONENTS:
                return reduce(_product, [a if power > 0 else _reciprocal(a)] * int(abs(power)))
            case "where":
                yes, no = others
                return _sum(no, _product(_atom("holds", a), _sum(yes, no, -1)), 1)
            case "mean" | "integral":
                return _sum({}, _mean(a), self._measure if node.op == "integral" else 1)
            case "partial":
                return {}
            case "convolve":  # as `Averages` takes it
                return _product(a, _atom(kernel_of(node))) if node.value else a
        return _atom((node.op, node.value), *parts)


def _sum(a: _Polynomial, b: _Polynomial, factor: float) -> _Polynomial:
    """a + factor b"""
    total = dict(a)
    for monomial, coefficient in b.items():
        before = total.get(monomial, 0.0)
        total[monomial] = before + factor * coefficient
        if abs(total[monomial]) <= _ROUND_OFF * abs(before):
            del total[monomial]
    return total


def _product(a: _Polynomial, b: _Polynomial) -> _Polynomial:
    if len(a) * len(b) > _MAX_TERMS:
        return _atom("*", a, b)
    total: _Polynomial = {}
    for monomial, coefficient in a.items():
        total = _sum(total, {_times(monomial, other): c for other, c in b.items()}, coefficient)
    return total


def _times(a: _Monomial, b: _Monomial) -> _Monomial:
    powers = dict(a)
    for atom, power in b:
        powers[atom] = powers.get(atom, 0) + power
    return frozenset((atom, power) for atom, power in powers.items() if power)


def _reciprocal(a: _Polynomial) -> _Polynomial:
    if len(a) != 1:
        return _atom("1 /", a)
    return {frozenset((atom, -p) for atom, p in monomial): 1 / c for monomial, c in a.items()}


def _mean(a: _Polynomial) -> _Polynomial:
    """The uniform atoms of each monomial come out of its mean."""
    total: _Polynomial = {}
    for monomial, coefficient in a.items():
        if spatial := frozenset((atom, power) for atom, power in monomial if atom[0]):
            monomial = _times(monomial - spatial, frozenset({((False, ("mean", spatial)), 1)}))
        total = _sum(total, {monomial: coefficient}, 1)
    return total


def _atom(label: Hashable, *arguments: _Polynomial) -> _Polynomial:
    in_space = any(atom[0] for each in arguments for monomial in each for atom, _ in monomial)
    identity = label, *(frozenset(each.items()) for each in arguments)
    return {frozenset({((in_space, identity), 1)}): 1.0}
