"""The mesh size that the leading edge of a pulled front needs.

Where a faint field grows at the rate r and diffuses with d, the speed of its front is set far ahead
of the front itself, on the length sqrt(d / r). Edges of the length h make it too fast by
h² r / (24 d). Whatever runs ahead on coarse cells later grows and becomes the front, however faint
it is, so the mesh may coarsen only slowly in that direction.
"""

from collections.abc import Callable

import numpy as np

from femchemo._base.arrays import Bools, Floats
from femchemo._formulas.trees import ZERO, Node
from femchemo._mesh.adaptive.curvature import Curvature
from femchemo._stepping.adapting.terms import Terms

# The values of a tree for some fields, both at the unknowns.
Evaluate = Callable[[Node, Floats], Floats]

# A value below this fraction of the field's largest is faint, and one at the second is linearised.
_FAINT, _LINEAR = 0.05, 1e-6
# The fraction of the tolerance that the error of the speed may take on a new mesh.
_SPEED_SHARE = 0.7
# If r times the run's length is n, the speed is set down to exp(-_DEPTH sqrt(n)) of the peak.
_DEPTH = 3.0
# For each further factor exp(-n) below that, edges grow by this many lengths sqrt(d / r).
_WIDENING = 2.0


def leading_edge_sizes(
    terms: Terms,
    evaluate: Evaluate,
    curvature: Curvature,
    fields: Floats,
    duration: float,
    tolerance: float,
) -> Floats:
    sizes = np.full(fields.shape[1], np.inf)
    peaks = fields.max(axis=1, keepdims=True)
    faint = (fields < _FAINT * peaks) & (fields.min(axis=1, keepdims=True) >= -_LINEAR * peaks)
    rows = [row for row, tree in enumerate(terms.reactions) if tree.varying and faint[row].any()]
    # A field may grow by itself or, as the stages of an infection do, only with the others.
    groups = [[row] for row in rows if terms.names[row] in terms.reactions[row].names]
    for group in groups + [rows] * (len(rows) > 1):
        rate, diffusion, depth = _growth(terms, evaluate, fields, group, faint[group])
        growth = rate * duration
        places = np.flatnonzero((growth > 1) & (diffusion > 0) & np.isfinite(growth + depth))
        if not len(places):
            continue
        growth = growth[places]
        beyond = np.maximum(depth[places] - _DEPTH * np.sqrt(growth), 0) / growth
        lengths = np.sqrt(24 * _SPEED_SHARE * tolerance) + _WIDENING * beyond
        # A tail that falls more gently than a front's needs only its own length.
        logs = np.log(np.maximum(fields[group] / peaks[group], 1e-300))
        slopes = [np.linalg.norm(curvature.gradients(row)[places], axis=1) for row in logs]
        lengths *= np.maximum(np.sqrt(diffusion[places] / rate[places]), 1 / np.max(slopes, axis=0))
        sizes[places] = np.minimum(sizes[places], lengths)
    return sizes


def _growth(
    terms: Terms, evaluate: Evaluate, fields: Floats, rows: list[int], faint: Bools
) -> tuple[Floats, Floats, Floats]:
    """The rate r at which the faint ones among `rows` grow together, their diffusion coefficient,
    and log(largest value / value).

    With the proportions s of these fields at a node, r = sum_k sum_l (dR_k / du_l) s_l.
    """
    amounts = np.maximum(fields[rows], 0) * faint
    largest = fields[rows].max(axis=1, keepdims=True)
    proportions = amounts / amounts.sum(axis=0)
    ahead = fields.copy()
    ahead[rows] *= ~faint
    # Not quite at zero, where a root has no derivative.
    near_zero = ahead.copy()
    near_zero[rows] += np.nan_to_num(_LINEAR * (proportions * largest).sum(axis=0) * proportions)
    rate, diffusion = np.zeros((2, fields.shape[1]))
    for row, is_faint, own in zip(rows, faint, proportions, strict=True):
        diffusion += own * evaluate(terms.diffusions[row], ahead)
        for column, other in zip(rows, proportions, strict=True):
            if (entry := terms.jacobian[row][column]) is not ZERO:
                rate += np.where(is_faint & (other > 0), evaluate(entry, near_zero) * other, 0)
    return rate, diffusion, -np.log((amounts / largest).max(axis=0))
