"""Notices peaks that have become narrower than the mesh can show."""

import math
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats, Ints
from femchemo._formulas.algebra import call, where
from femchemo._formulas.transport import Transport
from femchemo._formulas.trees import ONE, Node
from femchemo._operators.form.edges import difference, edge_max
from femchemo._operators.form.fluxes import conductance, hop_velocities
from femchemo._operators.system import System
from femchemo._stepping.checks.instability import Alarm

FINER = "Use a finer mesh: set mesh.adapt = true, or lower its tolerance."
# The time of a blow-up is extrapolated by at most this fraction of the time so far.
_MAX_EXTRAPOLATION = 0.1
# Widths at half height, in edges.
_COARSE, _COLLAPSED = 2.25, 2.0
# A Péclet number. A peak of that width at rest has 0.7 on the edges at its top.
_STEEP = 0.3


class Resolution:
    """Only peaks that taxis has raised count: rough initial data are the user's own choice."""

    STORED: ClassVar = {"lowest_peaks": "_lowest_peaks", "looked_at": "_last_checked"}

    def __init__(self, system: System, fields: Floats, alarm: Alarm) -> None:
        self.system, self.alarm = system, alarm
        # Only a field that has a part in its own signal can collapse.
        self._self_attracting = [
            row
            for row in system.evolving
            if system.feeds_back(row)
            and not any(drift.max_vacancy for drift in system.equations[row].transport.drifts)
        ]
        self._drifts = any(equation.transport.signals for equation in system.equations)
        self._lowest_peaks = fields.max(axis=1)
        self._last_checked = self._lowest_peaks.copy()

    def observe(self, t: float, fields: Floats, peaks: Floats) -> None:
        """Stop a collapse, looking each time that a peak has grown by a twentieth."""
        np.minimum(self._lowest_peaks, peaks, out=self._lowest_peaks)
        for row in self._self_attracting:
            if peaks[row] > 1.05 * self._last_checked[row]:
                self._last_checked[row] = peaks[row]
                self._collapse(t, row, fields)
            self._last_checked[row] = min(self._last_checked[row], peaks[row])

    def inspect(self, t: float, values: Floats, name: str) -> None:
        """Warn if the typical peak of `values`, the model's hotspot field, is narrow."""
        if not (self._drifts and values.max() > 2 * max(values.min(), 0)):
            return
        high = np.flatnonzero(values > values.min() + 0.2 * np.ptp(values))
        edges = self._edges[high].tocoo()
        tops = np.delete(high, edges.row[values[edges.col] > values[high[edges.row]]])
        if (width := float(np.median(self._widths(values, tops)))) < _COARSE:
            self.alarm(
                "resolution",
                f"Hotspots of {name} are narrower than the mesh resolves: at t = {t:.6g} they are "
                f"only {width:.1f} cells wide at half height. Their height and size "
                f"depend on the mesh. {FINER}",
                False,
            )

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
        fraction = unknowns.mass[top] * fields[group, top].sum() / total
        linear = _can_blow_up(self.system.equations[row].transport)
        narrow = linear and self._widths(values, np.array([top]))[0] < _COLLAPSED
        if (fraction > 0.5 or narrow) and self._held_by_signal(t, row, fields, top):
            self.alarm(
                "collapse",
                f"The peak of {self.system.names[row]} is no longer resolved at t = {t:.6g}, "
                f"{unknowns.describe(top)}: it has reached {values[top]:.4g}, with {fraction:.1%} "
                "of the mass on one node. The solution may blow up in finite time"
                f"{self._blow_up_time(t, row, fields, top)}; if it does, a finer mesh stops at "
                "about the same time with a higher peak. mesh.adapt follows the peak as far as its "
                "min_size and max_nodes allow.",
                True,
            )

    def _blow_up_time(self, t: float, row: int, fields: Floats, top: int) -> str:
        """The peak of a collapse grows about as 1 / (T - t)."""
        (rates,) = self.system.at(t, fields).on_unknowns([self.system.rate_trees[row]])
        left = fields[row, top] / rates[top]
        return (
            f", near that place at t = {t + left:.4g}" if 0 < left < _MAX_EXTRAPOLATION * t else ""
        )

    def _widths(self, values: Floats, tops: Ints) -> Floats:
        """In edges, those of the Gaussians that fall as much from the tops to their neighbours."""
        edges, low = (self._edges[tops] != 0) * 1.0, values.min()
        around = (edges @ values) / np.maximum(edges.sum(axis=1), 1)
        kept = np.clip((around - low) / (values[tops] - low), 1e-300, 1 - 1e-12)
        return np.sqrt(4 * math.log(2) / -np.log(kept))

    def _held_by_signal(self, t: float, row: int, fields: Floats, top: int) -> bool:
        """Whether the Péclet number of taxis into the peak is large on any of its edges.

        A narrow source or a boundary layer makes a sharp peak too, but without that.
        """
        system, transport = self.system, self.system.equations[row].transport
        if a := transport.singular:
            peclet = -2 * difference(call("log", a))
        else:
            taxis = [drift for drift in transport.drifts if isinstance(drift.direction, Node)]
            d = conductance(transport)
            velocity = hop_velocities(replace(transport, drifts=taxis))[1]
            peclet = -velocity / where(d < 0, d, d + 1e-200)
        (largest,) = system.at(t, fields).on_unknowns([edge_max(system.graph, peclet)])
        return bool(largest[top] > _STEEP)

    @cached_property
    def _edges(self) -> sparse.csr_array:
        return self.system.unknowns.weights()


def _can_blow_up(transport: Transport) -> bool:
    """Whether a linear sensitivity works against plain diffusion."""
    linear = (
        isinstance(drift.direction, Node) and drift.direction.op != "log" and drift.vacancy == ONE
        for drift in transport.drifts
    )
    return bool(transport.diffusion) and transport.is_steady and any(linear)
