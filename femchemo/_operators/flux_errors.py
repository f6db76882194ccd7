"""How far the edge fluxes are from those of the piecewise linear fields, in a given state."""

import math
from collections.abc import Iterator
from functools import cached_property

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import plus
from femchemo._formulas.transport import Transport
from femchemo._formulas.trees import FLUX_MARKS, ZERO, Node, pointwise
from femchemo._operators.form.edges import at_i, at_j, difference, edge_sum, midpoint, weight
from femchemo._operators.form.fluxes import conductance
from femchemo._operators.program import Program
from femchemo._operators.system import System

# A flux below this fraction of the diffusive exchange is at rest, and its error is harmless.
_AT_REST = 0.1


class FluxErrors:
    """Two figures for each field that has a flux, each a ratio of sums over all edges."""

    def __init__(self, system: System) -> None:
        self._system = system
        fluxes = {
            row: (system.equations[row].transport, system.fields[row]) for row in system.transported
        }
        self._terms = {row: [*_error_and_size(*f), *_energies(*f)] for row, f in fluxes.items()}
        terms = (term for terms in self._terms.values() for term in terms if term is not ZERO)
        self._summed = list(dict.fromkeys(terms))

    def __call__(self, t: float, fields: Floats) -> Iterator[tuple[int, float, float]]:
        """Each row, the relative error of its flux, and the factor of cancellation."""
        sums = {ZERO: 0.0}
        if self._summed:
            values = self._system.unknowns.zeros(len(self._summed))
            self._program(self._system.seen(t), fields, values)
            sums |= zip(self._summed, values.sum(axis=1).tolist(), strict=True)
        for row, terms in self._terms.items():
            error, size, gross, net = (sums[term] for term in terms)
            yield row, error / size if size > 0 else 0.0, math.sqrt(gross / net) if net > 0 else 1.0

    @cached_property
    def _program(self) -> Program:
        graph = self._system.graph
        return Program(self._system.formulas, [edge_sum(graph, term) for term in self._summed])


def _error_and_size(transport: Transport, u: Node) -> tuple[Node, Node]:
    """For a flux whose coefficients may change much across an edge.

    The paper's flux is too large by the factor sinh(p) / p, about (2 + cosh(p)) / 3, where
    p = log(a_j / a_i). A diffusion coefficient that depends on the fields is averaged by the
    trapezoidal rule, and its error is the distance from the midpoint rule.
    """
    d = conductance(transport)
    if a := transport.singular:
        rise, fall = at_j(a) * at_i(1 / a), at_i(a) * at_j(1 / a)
        flux = abs(d * (at_j(u) * fall - at_i(u) * rise))
        true = flux * (6 / (4 + rise + fall))
        return flux - true, true + _AT_REST * abs(d) * midpoint(u)
    if any(factor.varying - {"t"} for factor in transport.diffusion.values()):
        middle = plus(*(weight(k) * _in_the_middle(c) for k, c in transport.diffusion.items()))
        return abs((d - middle) * difference(u)), abs(middle * difference(u))
    return ZERO, ZERO


def _energies(transport: Transport, u: Node) -> tuple[Node, Node]:
    """Anisotropic diffusion has conductances d_ij of both signs, whose errors do not cancel.

    So errors grow by the ratio of the energy norms of u with |d_ij| and with d_ij.
    """
    if not any(isinstance(conductivity, tuple) for conductivity in transport.diffusion):
        return ZERO, ZERO
    energy = conductance(transport) * difference(u) * difference(u)
    return abs(energy), energy


def _in_the_middle(q: Node) -> Node:
    """The value of a tree where the fields have the means of their values at i and j."""
    if q.varying and pointwise(q) and q.op not in FLUX_MARKS:
        return q.with_args(map(_in_the_middle, q.args))
    return midpoint(q)
