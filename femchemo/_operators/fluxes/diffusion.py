"""From a field's diffusion coefficient to its operator."""

from collections.abc import Callable
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import InputError
from femchemo._formulas.algebra import ONE
from femchemo._formulas.transport import Transport
from femchemo._formulas.trees import Node
from femchemo._operators.fluxes.edges import Edges
from femchemo._operators.laplacian import Laplacian
from femchemo._operators.unknowns import Unknowns

# Gives the row in which a tree's values will stand.
Enrol = Callable[[Node], int]


class Diffusion:
    """What depends on t or the fields is averaged over each edge's ends.

    That mean is arithmetic, so a front advances even where the diffusion vanishes ahead of it.
    """

    def __init__(
        self, transport: Transport, edges: Edges, fixed: Ints, enrol: Enrol, key: str
    ) -> None:
        self._edges, self.steady = edges, transport.is_steady
        self.rows: list[int] = []
        if self.steady:
            ((conductivity, factor),) = transport.diffusion.items()
            weights = edges.matrix(conductivity) * factor.value
            if transport.involution:
                weights = _mirrored(edges.unknowns, weights, transport.involution, key)
        else:
            self.rows = [enrol(factor) for factor in transport.diffusion.values()]
            self._weights = [
                edges.of(edges.matrix(conductivity)) / 2 for conductivity in transport.diffusion
            ]
            self._scalar = all(
                isinstance(conductivity, Node) for conductivity in transport.diffusion
            )
            self._entries = edges.pattern.data.astype(np.int64) - 1
            self._ends = edges.ends.astype(np.int64)
            weights = edges.pattern * 0.0
        self.laplacian = Laplacian(edges.unknowns, weights, fixed, varying=not self.steady)

    @cached_property
    def conductance(self) -> Floats:
        """The weight of each edge."""
        return self._edges.of(self.laplacian.weights)

    def update(self, factors: Floats) -> None:
        """Take new values of the factors in `rows`."""
        tails, heads = self._ends
        pieces = zip(self._weights, factors, strict=True)
        self.conductance = reduce(np.add, (w * (u[tails] + u[heads]) for w, u in pieces))
        if self._scalar:
            # An undershoot or an extrapolation must not make it run backwards.
            self.conductance[self.conductance * self._signs < 0] = 0
        self.laplacian.reweigh(self.conductance[self._entries])

    @cached_property
    def _signs(self) -> Floats:
        return np.sign(self._edges.of(self._edges.matrix(ONE)))


def _mirrored(
    unknowns: Unknowns, weights: sparse.csr_array, beta: float, key: str
) -> sparse.csr_array:
    """The weights of K - beta K J, where J mirrors the line about its middle."""
    mesh = unknowns.mesh
    x: Floats = mesh.points[unknowns.nodes, 0]
    mirror = np.empty(len(x), np.int64)
    mirror[np.argsort(x)] = np.argsort(x)[::-1]
    symmetric = np.ptp(x + x[mirror]) <= 1e-9 * np.ptp(x)
    if mesh.points.shape[1] != 1 or mesh.periodic or not symmetric:
        raise InputError(
            f"{key}: the involution needs a mesh of a line that is symmetric about its middle "
            "and not periodic, such as box = [[-1], [1]]."
        )
    if abs(weights - weights[mirror][:, mirror]).max() > 1e-8 * abs(weights).max():
        raise InputError(
            f"{key}: the involution needs a diffusion that is even about the middle of the "
            "line. Write it in abs(x) or x^2."
        )
    stiffness = sparse.diags_array(weights.sum(axis=1)) - weights
    full = beta * stiffness.tocsr()[:, mirror] - stiffness
    upper = sparse.triu(full + full.T, k=1) / 2
    return sparse.csr_array(upper + upper.T)
