"""A field's drift and cross-diffusion, as one flux on the edges."""

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import ONE, constant
from femchemo._formulas.transport import Drift, Transport
from femchemo._formulas.trees import Node
from femchemo._operators.fluxes.diffusion import Diffusion, Enrol
from femchemo._operators.fluxes.edges import Edges
from femchemo._operators.kernels import edge_flux as kernels
from femchemo._operators.kernels.edge_flux import ABSENT, DRIFTS, ROOM, SIGNAL, SPEED
from femchemo._operators.nonlocal_terms import NonlocalOperators


class EdgeFlux:
    def __init__(
        self,
        transport: Transport,
        diffusion: Diffusion | None,
        edges: Edges,
        reach: NonlocalOperators,
        enrol: Enrol,
    ) -> None:
        self._diffusion, self._edges, self._reach = diffusion, edges, reach
        self._flows = any(isinstance(drift.direction, int) for drift in transport.drifts)
        self._crowded = any(
            (drift.mobility, drift.vacancy) != (ONE, ONE) for drift in transport.drifts
        )
        crosses = [
            Drift(cross.conductivity, cross.factor, cross.potential) for cross in transport.crosses
        ]
        weights, terms = [], []

        def row(tree: Node | int | None) -> int:
            return enrol(tree) if isinstance(tree, Node) and tree != ONE else ABSENT

        for place, term in enumerate([*transport.drifts, *crosses]):
            scale = constant(term.speed)
            weights.append(
                edges.of(edges.matrix(term.conductivity)) * (1 if scale is None else scale)
            )
            if isinstance(term.direction, int):
                weights[-1] *= edges.vectors[term.direction]
            parts = (
                term.speed if scale is None else None,
                term.direction,
                term.mobility,
                term.vacancy,
            )
            # The room's own row stands for a most room of 1.
            unit = term.max_vacancy is not None and constant(term.max_vacancy) == 1
            most = term.vacancy if unit else term.max_vacancy
            terms.append([place < len(transport.drifts), *map(row, (*parts, most))])
        self._weights, self._terms = np.array(weights), np.array(terms, np.int64)
        self.edge_count = count = edges.ends.shape[1]
        self._still = np.zeros(0 if diffusion else count)
        self._smeared, self._excess = np.empty(count, np.int64), np.empty((count, 3))
        self._net, self._per_mass = np.empty(edges.unknowns.size), 1 / edges.unknowns.mass

    def add(self, u: Floats, values: Floats, out: Floats, limited: bool) -> None:
        """`values` holds the enrolled rows. The limiter looks two edges far."""
        ends, net = self._edges.ends, self._net
        net[:] = 0
        count = kernels.add_flux(
            ends, self._conductance, self._weights, self._terms, values, u,
            self._flows, net, self._smeared, self._excess,
        )  # fmt: skip
        if count and limited:
            slopes = np.array([along @ u for along in self._reach.gradient])
            listed = self._smeared[:count], self._excess
            kernels.sharpen(ends, self._edges.vectors, *listed, u, slopes, self._crowded, net)
        net *= self._per_mass
        out += net

    def pull_towards(self, unknown: int, values: Floats) -> float:
        """The largest Péclet number at which signals draw the field into an unknown."""
        ends = self._edges.ends
        around = np.flatnonzero((ends == unknown).any(axis=0))
        others = ends[:, around].sum(axis=0) - unknown
        pull = np.zeros(len(around))
        for weights, term in zip(self._weights[:, around], self._terms, strict=True):
            if term[DRIFTS] and term[SIGNAL] != ABSENT:
                signal = values[term[SIGNAL]]
                factors = [values[row, others] for row in term[[SPEED, ROOM]] if row != ABSENT]
                pull += weights * (signal[unknown] - signal[others]) * np.prod(factors, axis=0)
        diffusion = self._conductance[around]
        return float(np.max(pull / np.copysign(np.abs(diffusion) + 1e-200, diffusion), initial=0))

    @property
    def _conductance(self) -> Floats:
        return self._diffusion.conductance if self._diffusion else self._still
