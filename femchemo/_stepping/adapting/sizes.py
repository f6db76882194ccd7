"""The mesh size function: the edge lengths at which the interpolation error meets the tolerance."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from femchemo._base.arrays import Floats
from femchemo._formulas.trees import Node
from femchemo._mesh.adaptive.curvature import Curvature
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._stepping.adapting.leading_edge import leading_edge_sizes
from femchemo._stepping.adapting.terms import Terms
from femchemo._stepping.checks.spatial_error import SMEARING

# By dimension, the interpolation error allowed on a cell's longest edge, over the tolerance.
_ERROR_FACTOR = {1: 0.5, 2: 3.5, 3: 2.0}
# Errors are relative to |u| plus this fraction of max |u|.
_SCALE_FLOOR = 0.1
# In a weak pattern they are relative to this multiple of its amplitude, to get its growth right.
_AMPLITUDE_FACTOR, _MIN_AMPLITUDE = 1.5, 1e-5
# A density varies as exp(chi v / D) with its signal v. So errors in v are relative to this multiple
# of D / chi, by dimension, but at least to a fraction of the range of v.
_SIGNAL_FACTOR, _SIGNAL_FLOOR = {1: 1.0, 2: 0.25, 3: 1.0}, 0.01
# A signed field may decay to round-off, so its scale keeps this fraction of its past maximum.
_PEAK_FLOOR = 1e-5
# Diffusion is given this times tolerance * time.end to smooth out jumps in the data.
_SMOOTHING_TIME = 0.05
# The width of a feature that a jump bounds is at most this fraction of the jump's extent.
_JUMP_EXTENT = 1 / 6


class SizeFunction:
    """Gives a target edge length for each unknown of one mesh, which is infinite where nothing
    limits it. Fields have a row each, and a column for each unknown."""

    def __init__(self, terms: Terms, formulas: BoundFormulas, tolerance: float, end: float) -> None:
        self.terms, self.formulas, self.tolerance, self.end = terms, formulas, tolerance, end
        self.mesh = formulas.mesh
        self.curvature = Curvature(self.mesh)
        self.smoothing_time = _SMOOTHING_TIME * tolerance * end
        self._error = _ERROR_FACTOR[self.mesh.dimension] * tolerance

    def for_fields(
        self, t: float, fields: Floats, scales: Floats, since_jump: float, speeds: Iterable[float]
    ) -> Floats:
        """The least size that the fields, fronts, signals and unsteady coefficients require.

        A field that the drift carries at one of the `speeds` over N cells loses SMEARING N e² of
        its height. That falls as h³, and must be within the tolerance too.
        """

        def evaluate(tree: Node, fields: Floats) -> Any:
            mesh, rows = self.mesh, zip(self.terms.names, fields, strict=True)
            state = {name: values[mesh.unknown] for name, values in rows if name in tree.names}
            values = self.formulas.value(tree, {"t": t, **state})
            return values[mesh.masters] if np.ndim(values) else values

        with np.errstate(all="ignore"):
            sizes = leading_edge_sizes(
                self.terms, evaluate, self.curvature, fields, self.end, self.tolerance
            )
            sizes *= np.sqrt((self.mesh.dimension + 1) / 2)  # from the mean edge to the longest
            early = since_jump < self.smoothing_time
            rows = zip(fields, scales, self.terms.diffusions, speeds, strict=True)
            for values, scale, diffusion, speed in rows:
                if not scale.all():
                    continue
                h = self.curvature.sizes(values, self._error * scale)
                smeared = SMEARING * speed * self.end / h * self._error**2
                h /= np.maximum(smeared / self.tolerance, 1) ** (1 / 3)
                may_jump = early | (evaluate(diffusion, fields) == 0)
                for _ in range(2 if np.ndim(may_jump) else 0):  # add two rings of neighbours
                    may_jump = may_jump | (self.mesh.adjacency @ may_jump)
                if np.any(may_jump) and np.ptp(values):
                    h = np.where(may_jump, self._floor_at_jumps(values, h), h)
                np.fmin(sizes, h, out=sizes)
            for signal, d_over_chi in self.terms.signals:
                if np.ptp(values := evaluate(signal, fields)):
                    scale = _SIGNAL_FACTOR[self.mesh.dimension] * abs(evaluate(d_over_chi, fields))
                    scale = np.fmax(scale, np.full(len(values), _SIGNAL_FLOOR * np.ptp(values)))
                    h = self.curvature.sizes(values, self._error * scale)
                    np.fmin(sizes, self._floor_at_jumps(values, h) if early else h, out=sizes)
        return np.minimum(sizes, self.for_coefficients(self.terms.unsteady, {"t": t}))

    def for_coefficients(
        self, trees: Iterable[Node], state: Mapping[str, Any] | None = None
    ) -> Floats:
        """Resolve coefficients relative to their maximum; the fields ask for more where needed."""
        sizes = np.full(len(self.mesh.masters), np.inf)
        for tree in trees:
            values = self.formulas.nodal(tree, state or {"t": 0.0})[self.mesh.masters]
            if np.isfinite(values).all() and np.ptp(values):
                allowed = np.full(len(values), self._error * np.abs(values).max())
                h = self.curvature.sizes(values, allowed)
                np.minimum(sizes, self._floor_at_jumps(values, h), out=sizes)
        return sizes

    def error_scales(self, fields: Floats, peaks: Floats, by_amplitude: bool = True) -> Floats:
        """What errors are relative to: the lesser of the level of u and its pattern's amplitude,
        sqrt(mean(d⁴) / mean(d²)) with d = u - mean(u). `peaks` are the past maxima of |u|."""
        weights = self.mesh.folded_mass / self.mesh.folded_mass.sum()
        scales = np.zeros_like(fields)
        for row, values in enumerate(fields):
            if not (largest := np.abs(values).max()):
                continue
            squares = ((values - (weights * values).sum()) / largest) ** 2
            amplitude = np.sqrt((weights * squares**2).sum() / ((weights * squares).sum() + 1e-100))
            amplitude = np.maximum(amplitude, np.sqrt(squares)) + _MIN_AMPLITUDE
            pattern = _AMPLITUDE_FACTOR * amplitude * largest if by_amplitude else np.inf
            changes_sign = values.min() < -_SCALE_FLOOR * largest
            level = largest if changes_sign else np.abs(values) + _SCALE_FLOOR * largest
            floor = (values.min() < 0) * _PEAK_FLOOR * peaks[row]
            scales[row] = np.minimum(level, pattern) + floor
        return scales

    def _floor_at_jumps(self, values: Floats, sizes: Floats) -> Floats:
        """No mesh resolves a jump, so keep h >= (2 tolerance)^(1/d) times the feature's width."""
        mesh = self.mesh
        fraction = (2 * self.tolerance) ** (1 / mesh.dimension)
        floor = fraction * self._feature_width(values)
        rough = np.flatnonzero(sizes < floor)
        if not len(rough):
            return sizes
        # The width is global, so a small feature beside a large one is limited by its own extent.
        count, cluster = connected_components(mesh.adjacency[rough][:, rough], directed=False)
        points = mesh.points[mesh.masters[rough]]
        lower = np.full((count, points.shape[1]), np.inf)
        upper = -lower
        np.minimum.at(lower, cluster, points)
        np.maximum.at(upper, cluster, points)
        extent = np.maximum(np.linalg.norm(upper - lower, axis=1), self.terms.coarse_spacing)
        sizes = sizes.copy()
        floors = np.minimum(floor, fraction * _JUMP_EXTENT * extent)
        sizes[rough] = np.maximum(sizes[rough], floors[cluster])
        return sizes

    def _feature_width(self, values: Floats) -> float:
        """Area over perimeter, as integral(w) / integral(|grad w|) with w = (u - median(u))²."""
        mass, order = self.mesh.folded_mass, np.argsort(values)
        median = values[order[np.searchsorted(np.cumsum(mass[order]), mass.sum() / 2)]]
        squares = ((values - median) / np.ptp(values)) ** 2
        slopes = np.linalg.norm(self.curvature.gradients(squares), axis=1)
        return float((mass * squares).sum() / ((mass * slopes).sum() + 1e-300))
