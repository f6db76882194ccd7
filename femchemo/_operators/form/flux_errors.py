"""How far the edge fluxes are from those of the piecewise linear fields, in a given state."""

import math

import numpy as np

from femchemo._formulas.algebra import call, maximum, plus
from femchemo._formulas.transport import Transport
from femchemo._formulas.trees import FLUX_MARKS, ONE, Node, pointwise
from femchemo._operators.evaluation import Evaluation
from femchemo._operators.form.edges import Graph, at_i, at_j, difference, midpoint, weight
from femchemo._operators.form.fluxes import conductance

# A flux below this fraction of the diffusive exchange is at rest, and its error is harmless.
_AT_REST = 0.1


def flux_error(transport: Transport, u: Node, graph: Graph, values: Evaluation) -> float:
    """The relative error of a flux whose coefficients change much across an edge, over all edges.

    The paper's flux is too large by the factor sinh(p) / p, where p = log(a_j / a_i). A diffusion
    coefficient that depends on the fields is averaged by the trapezoidal rule, and its error is
    the distance from the midpoint rule.
    """
    d = conductance(transport)
    if a := transport.singular:
        ratio = at_j(a) / at_i(a)
        flux = abs(d * (at_j(u) / ratio - at_i(u) * ratio))
        true = flux / maximum(ONE, (ratio - 1 / ratio) / (2 * call("log", ratio)))
        error, size = flux - true, true + _AT_REST * abs(d) * midpoint(u)
    elif any(factor.varying - {"t"} for factor in transport.diffusion.values()):
        middle = plus(*(weight(k) * _in_the_middle(c) for k, c in transport.diffusion.items()))
        error, size = abs((d - middle) * difference(u)), abs(middle * difference(u))
    else:
        return 0.0
    total_error, total = (each.sum() for each in values.on_edges([error, size], graph))
    return float(total_error / (total + 1e-300))


def cancellation(transport: Transport, u: Node, graph: Graph, values: Evaluation) -> float:
    """Anisotropic diffusion has conductances of both signs, whose errors do not cancel.

    This is the ratio of the energy norms of u with |d_ij| and with d_ij, and 1 for a scalar one.
    """
    if not any(isinstance(conductivity, tuple) for conductivity in transport.diffusion):
        return 1.0
    (energy,) = values.on_edges([conductance(transport) * difference(u) * difference(u)], graph)
    return math.sqrt(np.abs(energy).sum() / energy.sum()) if energy.sum() > 0 else 1.0


def _in_the_middle(q: Node) -> Node:
    """The value of a tree where the fields have the means of their values at i and j."""
    if q.varying and pointwise(q) and q.op not in FLUX_MARKS:
        return q.with_args(map(_in_the_middle, q.args))
    return midpoint(q)
