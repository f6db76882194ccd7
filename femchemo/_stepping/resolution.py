"""Notices peaks that have become narrower than the mesh can show."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._operators.system import System
from femchemo._stepping.health import Alarm

# Widths at half height, in edges.
_COARSE, _COLLAPSED = 2.5, 2.0


class Resolution:
    """Only peaks that taxis has raised count: rough initial data are the user's own choice."""

    def __init__(self, system: System, fields: Floats, alarm: Alarm) -> None:
        self.system, self.alarm = system, alarm
        self._singular = {
            row: drift.singular for drift in system.drifts.values() for row in drift.followers
        }
        self._lowest_peaks = fields.max(axis=1)
        self._looked_at = self._lowest_peaks.copy()

    def observe(self, t: float, fields: Floats, peaks: Floats) -> None:
        """Stop a collapse, looking each time that a peak has grown by a twentieth."""
        np.minimum(self._lowest_peaks, peaks, out=self._lowest_peaks)
        for row in self._singular:
            if peaks[row] > 1.05 * self._looked_at[row]:
                self._looked_at[row] = peaks[row]
                self._collapse(t, row, fields)
            self._looked_at[row] = min(self._looked_at[row], peaks[row])

    def inspect(self, t: float, values: Floats, name: str) -> None:
        """Warn of narrow hotspots in `values`, the model's hotspot field."""
        if self._singular and values.max() > 2 * max(values.min(), 0):
            top = int(values.argmax())
            if (width := self._width(values, top)) < _COARSE:
                self.alarm(
                    "resolution",
                    f"Hotspots of {name} are narrower than the mesh resolves: at t = {t:.6g}, "
                    f"{self.system.unknowns.describe(top)}, one is {width:.1f} cells wide at half "
                    "height. Their number and size will depend on the mesh; use one at least "
                    "twice as fine.",
                    False,
                )

    def checkpoint(self) -> dict[str, Any]:
        return {"lowest_peaks": self._lowest_peaks, "looked_at": self._looked_at}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        for name, values in self.checkpoint().items():
            values[:] = checkpoint[name]

    def _collapse(self, t: float, row: int, fields: Floats) -> None:
        values, unknowns = fields[row], self.system.unknowns
        top = int(values.argmax())
        if values[top] < 2 * max(self._lowest_peaks[row], 2 * values.min()):
            return
        island = np.searchsorted(unknowns.starts, top, side="right") - 1
        if unknowns.starts[island + 1] - unknowns.starts[island] < 20:
            return
        group = next((group for group in self.system.groups if row in group), np.array([row]))
        total = unknowns.integrals(fields, group)[:, island].sum()
        share = unknowns.mass[top] * fields[group, top].sum() / total
        if share > 0.5 or (not self._singular[row] and self._width(values, top) < _COLLAPSED):
            self.alarm(
                "collapse",
                f"The peak of {self.system.names[row]} is no longer resolved at t = {t:.6g}, "
                f"{unknowns.describe(top)}: it has reached {values[top]:.4g}, with {share:.1%} of "
                "the mass on one node. The solution may blow up in finite time; if it does, a "
                "finer mesh stops at about the same time with a higher peak.",
                True,
            )

    def _width(self, values: Floats, top: int) -> float:
        """In edges, that of the Gaussian which falls as much from `top` to its neighbours."""
        laplacian = self.system.laplacians[next(iter(self._singular))]
        assert laplacian is not None
        starts, low = laplacian.weights.indptr, values.min()
        neighbours = laplacian.weights.indices[starts[top] : starts[top + 1]]
        kept = (values[neighbours].mean() - low) / (values[top] - low) if len(neighbours) else 1
        return math.sqrt(4 * math.log(2) / -math.log(min(max(kept, 1e-300), 1 - 1e-12)))
