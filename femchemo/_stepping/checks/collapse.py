"""Stops a run in which a field has drawn itself together into a peak that the mesh cannot hold."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from femchemo._formulas.algebra import call, where
from femchemo._formulas.transport import Transport
from femchemo._formulas.trees import ONE, Node
from femchemo._operators.form.edges import difference, edge_max
from femchemo._operators.form.fluxes import conductance, hop_velocities
from femchemo._stepping.checks.alarms import Alarms
from femchemo._stepping.schemes.state import HIGH, LOW, State

# The time of a blow-up is extrapolated by at most this fraction of the time so far.
_MAX_EXTRAPOLATION = 0.1
# A Péclet number. A peak that is two cells wide at rest has 0.7 on the edges at its top.
_STEEP = 0.3
# On an island of fewer nodes, one of them may well hold half the mass.
_FEW_NODES = 20


class Collapse:
    """Only a field that has a part in its own signal, and no capacity, can collapse."""

    STORED: ClassVar = {"lowest_peaks": "_lowest_peaks", "looked_at": "_last_checked"}

    def __init__(self, state: State, alarms: Alarms) -> None:
        self._state, self._system, self._alarms = state, state.system, alarms
        self._rows = [
            row
            for row in self._system.evolving
            if self._system.feeds_back(row)
            and not any(drift.max_vacancy for drift in self._system.equations[row].transport.drifts)
        ]
        self._lowest_peaks = state.fields.max(axis=1)
        self._last_checked = self._lowest_peaks.copy()

    def observe(self, t: float) -> None:
        """Look each time that a peak has grown by a twentieth."""
        for row in self._rows:
            peak = self._state.accepted[row][HIGH]
            self._lowest_peaks[row] = min(self._lowest_peaks[row], peak)
            if peak > 1.05 * self._last_checked[row]:
                self._last_checked[row] = peak
                self._inspect(t, row)
            self._last_checked[row] = min(self._last_checked[row], peak)

    def _inspect(self, t: float, row: int) -> None:
        """The peak falls to half within one cell, and can blow up or holds half the mass."""
        system, fields, unknowns = self._system, self._state.fields, self._system.unknowns
        u, top, transport = fields[row], int(fields[row].argmax()), system.equations[row].transport
        around, low = u[system.neighbours(top)].mean(), self._state.accepted[row][LOW]
        if 2 * around >= u[top] + low or u[top] < 2 * max(self._lowest_peaks[row], 2 * low):
            return
        island = np.searchsorted(unknowns.starts, top, side="right") - 1
        group = next((group for group in system.groups if row in group), np.array([row]))
        total = unknowns.integrals(np.abs(fields[group]))[:, island].sum()
        fraction = unknowns.mass[top] * fields[group, top].sum() / total
        is_tiny = np.diff(unknowns.starts)[island] < _FEW_NODES
        if is_tiny or not (fraction > 0.5 or _can_blow_up(transport)):
            return
        # A narrow source or a boundary layer makes a sharp peak too, but without strong taxis.
        trees = [edge_max(system.graph, _inward_peclet(transport)), system.rate_trees[row]]
        (peclet,), (rate,) = system.at(t, fields).at_nodes(trees, unknowns.nodes[[top]])
        if peclet > _STEEP:
            left = float(u[top] / rate)  # the peak of a collapse grows about as 1 / (T - t)
            when = f", near that place at t = {t + left:.4g}" * (0 < left < _MAX_EXTRAPOLATION * t)
            self._alarms.warn(
                "collapse",
                f"The peak of {system.names[row]} is no longer resolved at t = {t:.6g}, "
                f"{unknowns.describe(top)}: it has reached {u[top]:.4g}, with {fraction:.1%} of "
                f"the mass on one node. The solution may blow up in finite time{when}; if it does, "
                "a finer mesh stops at about the same time with a higher peak. mesh.adapt follows "
                "the peak as far as its min_size and max_nodes allow.",
                worthless=True,
            )


def _inward_peclet(transport: Transport) -> Node:
    """That of the taxis from j to i."""
    if a := transport.singular:
        return -2 * difference(call("log", a))
    taxis = [drift for drift in transport.drifts if isinstance(drift.direction, Node)]
    d = conductance(transport)
    return -hop_velocities(replace(transport, drifts=taxis))[1] / where(d < 0, d, d + 1e-200)


def _can_blow_up(transport: Transport) -> bool:
    """Whether a linear sensitivity works against plain diffusion."""
    signals = (drift.direction for drift in transport.drifts if drift.vacancy == ONE)
    linear = any(isinstance(signal, Node) and signal.op != "log" for signal in signals)
    return linear and bool(transport.diffusion) and transport.is_steady
