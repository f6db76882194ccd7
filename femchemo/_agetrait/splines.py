"""The density between the trait nodes, from not-a-knot splines of its smooth factors."""

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator, PPoly, make_interp_spline

from femchemo._agetrait.grid import Grid
from femchemo._base.arrays import Floats

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(5)
# exp(-_NEGLIGIBLE) is below rounding.
_NEGLIGIBLE = 40
_HALVINGS = 0.5 ** np.arange(48)


class TraitProfile:
    """The age-summed density, with a quadrature rule that finds its peaks however narrow.

    Next to a jump a spline rings, and exp(. / eps) turns that into a peak which is not there.
    The profile is then not `smooth`, and is interpolated by monotone cubics.
    """

    def __init__(self, grid: Grid, q: Floats, u: Floats, eps: float) -> None:
        traits = grid.traits
        phase = u + eps * np.log(grid.marginal(q))
        spline = CubicSpline(traits, phase)
        turns = _turning_points(spline)
        self.smooth = _overshoot(spline, turns, eps) < 0.1 * eps
        if not self.smooth:
            spline = PchipInterpolator(traits, phase)
            turns = _turning_points(spline)
        candidates = np.concatenate([traits[[0, int(phase.argmax()), -1]], turns])
        heights = spline(candidates)
        self.peak = float(candidates[heights.argmax()])

        # Cells are halved towards each peak that matters, down to its width.
        peaks = candidates[heights >= heights.max() - _NEGLIGIBLE * eps, None]
        offsets = np.diff(traits).max() * np.concatenate([-_HALVINGS, _HALVINGS])
        around = np.clip(peaks + offsets, traits[0], traits[-1])
        needed = np.abs(spline(around) - spline(peaks)) > 0.01 * eps
        edges = np.unique(np.concatenate([traits, peaks.ravel(), around[needed]]))
        half = np.diff(edges)[:, None] / 2
        points = (edges[:-1, None] + half * (1 + _GAUSS_POINTS)).ravel()
        exponent = (spline(points) - heights.max()) / eps
        kept = exponent > -_NEGLIGIBLE

        self.points: Floats = points[kept]
        self.weights: Floats = (half * _GAUSS_WEIGHTS).ravel()[kept]
        self.masses: Floats = self.weights * np.exp(exponent[kept])


def rebuild_density(
    grid: Grid, q: Floats, u: Floats, eps: float, traits: Floats, *, log: bool = True
) -> Floats:
    """n at `traits`, scaled to mass 1 on the grid's whole interval."""
    profile = TraitProfile(grid, q, u, eps)
    points = np.concatenate([profile.points, traits])
    cubic = CubicSpline if profile.smooth else PchipInterpolator
    phase = cubic(grid.traits, u)(points)
    exponent = ((phase - phase.max()) / eps)[:, None]
    if log:
        # An age at which some trait is absent has no logarithm, and is interpolated linearly.
        present = (q > 0).all(axis=0)
        density = make_interp_spline(grid.traits, q, k=1)(points) * np.exp(exponent)
        log_q = cubic(grid.traits, np.log(np.where(present, q, 1)))(points)
        density[:, present] = np.exp(log_q + exponent)[:, present]
    else:
        density = cubic(grid.traits, q)(points) * np.exp(exponent)
    whole, wanted = np.split(density, [len(profile.points)])
    return wanted / np.sum(profile.weights * grid.marginal(whole))


def _turning_points(spline: PPoly) -> Floats:
    roots = spline.derivative().roots(extrapolate=False)
    return roots[np.isfinite(roots)]


def _overshoot(spline: PPoly, turns: Floats, eps: float) -> float:
    """How far the highest peaks rise above what any concave curve through the nodes could."""
    nodes, values, heights = spline.x, spline(spline.x), spline(turns)
    cell = np.clip(np.searchsorted(nodes, turns) - 1, 0, len(nodes) - 2)
    # The secants of the two neighbouring cells, extended to the peak.
    slopes = np.pad(np.diff(values) / np.diff(nodes), 1, constant_values=np.nan)
    from_left = values[cell] + slopes[cell] * (turns - nodes[cell])
    from_right = values[cell + 1] + slopes[cell + 2] * (turns - nodes[cell + 1])
    ceiling = np.fmax(np.fmin(from_left, from_right), np.maximum(values[cell], values[cell + 1]))
    return float(np.max(heights - ceiling, where=heights > values.max() - eps, initial=0))
