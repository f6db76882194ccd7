"""The dispersion relation at single nodes, with the coefficients frozen at their values there."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from femchemo._base.arrays import Bools, Floats, Ints
from femchemo._formulas.algebra import (
    call,
    maximum,
    minimum,
    plus,
    regularised,
    rewritten,
    vanishes,
)
from femchemo._formulas.derivatives import derivative
from femchemo._formulas.signs import at_zero, finite_or, sign
from femchemo._formulas.trees import ONE, ZERO, Node
from femchemo._operators.evaluation import Evaluation
from femchemo._operators.system import System

# Below this fraction of its largest value, the infinite slope of a root or of u log(u) does
# not count.
_NEGLIGIBLE = 1e-5
# A sample has about this many places, divided by the number of fields in a block.
_PLACES = 64
# The entries of a matrix that are not zero, by row and column.
Entries = dict[tuple[int, int], Node]


class LocalDispersion:
    """A short wave a exp(i k x) obeys da/dt = (J - k² D) a.

    J is the Jacobian of the reactions. D_kl is the coefficient of grad u_l in the flux of u_k, so
    it holds the diffusion on its diagonal and the taxis beside it. Of an anisotropic coefficient,
    the least along any axis counts.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        reactions = rewritten(regularised(system.reactions, _NEGLIGIBLE), ["log"], _bounded_log)
        entries = {
            (row, column): derivative(reaction, name)
            for row, reaction in enumerate(reactions)
            for column, name in enumerate(system.names)
            if name in reaction.names
        }
        self.jacobian: Entries = {
            place: tree for place, tree in entries.items() if tree is not ZERO
        }

    @cached_property
    def diffusion(self) -> Entries:
        entries = {}
        for row, equation in enumerate(self.system.equations):
            terms = [(t, t.direction) for t in equation.flux if isinstance(t.direction, Node)]
            for column, name in enumerate(self.system.names):
                parts = [
                    term.coefficient * least_diagonal(term.matrix or ONE) * derivative(f, name)
                    for term, f in terms
                    if name in f.names and not (term.mirrored or vanishes(term.coefficient))
                ]
                if parts:
                    entries[row, column] = plus(*parts)
        return entries

    @cached_property
    def amplified(self) -> dict[int, Node]:
        """The fields whose small values the reactions can amplify, alone or in a cycle.

        Each has its linear rate dR/du at u = 0, or 0 if that is infinite.
        """
        names, equations = self.system.names, self.system.formulas.equations
        gains, rates = sparse.lil_array((len(names),) * 2), dict.fromkeys(range(len(names)), ZERO)
        for row, column in self.jacobian:
            entry = at_zero(derivative(equations[row].reaction, names[column]), names[row])
            gains[row, column] = entry is not ZERO and sign(entry) >= 0
            rates[row] = finite_or(entry, ZERO) if row == column else rates[row]
        cycle = connected_components(gains, connection="strong")[1]
        in_cycle = np.bincount(cycle)[cycle] + gains.diagonal() > 1
        return {row: rate for row, rate in rates.items() if in_cycle[row]}

    @cached_property
    def blocks(self) -> list[Ints]:
        """The rows of each irreducible diagonal block that evolves and has a reaction."""
        couplings = np.zeros((len(self.system.names),) * 2)
        for place in self.jacobian | self.diffusion:
            couplings[place] = 1
        labels = connected_components(couplings, connection="strong")[1]
        reacting = {labels[row] for row, column in self.jacobian if labels[row] == labels[column]}
        return [
            np.flatnonzero(labels == k) for k in sorted(reacting & {*labels[self.system.evolving]})
        ]

    def own_diffusion(self, row: int) -> Node:
        return self.diffusion.get((row, row), ZERO)

    def matrices(self, entries: Entries, state: Evaluation, places: Ints) -> Floats:
        """J or D at each of some unknowns."""
        count, nodes = len(self.system.names), self.system.unknowns.nodes[places]
        matrices = np.zeros((len(places), count, count))
        for place, values in zip(entries, state.at_nodes([*entries.values()], nodes), strict=True):
            matrices[:, *place] = np.where(np.isfinite(values), values, 0)
        return matrices

    def leading_eigenvalues(self, matrices: Floats, present: Bools, block: Ints) -> np.ndarray:
        """For each matrix, the eigenvalue of one diagonal block that has the largest real part.

        Solved fields are eliminated first. `present` has a row for each field and a column for each
        matrix. It is false where a field is exactly zero, and so has nothing to grow from.
        """
        A, evolves = matrices[:, block][:, :, block], np.isin(block, self.system.evolving)
        for k in np.flatnonzero(~evolves):
            response = A[:, k] / np.where(A[:, k, k], A[:, k, k], np.inf)[:, None]
            A -= A[:, :, k, None] * response[:, None, :]
        kept = present[block].T
        A = (A * (kept[:, :, None] & kept[:, None, :]))[:, evolves][:, :, evolves]
        eigenvalues = np.linalg.eigvals(np.nan_to_num(A, posinf=0, neginf=0))
        return eigenvalues[np.arange(len(A)), eigenvalues.real.argmax(axis=1)]


def spread_over(unknowns: Ints | range, parts: int) -> list[int]:
    """Some of these, evenly spaced, for one of so many `parts` of a sample."""
    count = min(len(unknowns), 1 + _PLACES // parts)
    return [int(unknowns[int(place)]) for place in np.linspace(0, len(unknowns) - 1, count)]


def _bounded_log(node: Node) -> Node:
    """Its size exceeds the least that it has in the domain by at most -log(_NEGLIGIBLE)."""
    bound = -call("largest", -abs(node)) - math.log(_NEGLIGIBLE)
    return minimum(maximum(node, -bound), bound) if node.varying - {"t"} else node


def least_diagonal(conductivity: Node | tuple[tuple[Node, ...], ...]) -> Node:
    """A scalar conductivity itself, or the least diagonal entry of a tensor."""
    if isinstance(conductivity, Node):
        return conductivity
    return minimum(*(row[axis] for axis, row in enumerate(conductivity)))
