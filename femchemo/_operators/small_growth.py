"""The rate at which small values grow, which no error relative to a field's peak reveals."""

import numpy as np

from femchemo._base.arrays import Bools, Floats, Ints
from femchemo._formulas.derivatives import derivative
from femchemo._formulas.trees import ZERO
from femchemo._operators.evaluation import Evaluation
from femchemo._operators.form.linearisation import regularised
from femchemo._operators.system import System

# A value below this fraction of its field's size is small.
SMALL = 0.05
# Below this fraction, the infinite slope of a root does not count.
_NEGLIGIBLE = 1e-5
_SAMPLE_NODES = 6


class SmallGrowth:
    """The leading eigenvalue of the reactions' Jacobian, among a node's small fields."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._rows = [row for row in system.evolving if system.reactions[row].varying - {"t"}]
        self._reactions = [system.reactions[row] for row in self._rows]
        entries = {
            (row, column): derivative(reaction, name)
            for row, reaction in zip(
                self._rows, regularised(self._reactions, _NEGLIGIBLE), strict=True
            )
            for column, name in enumerate(system.names)
            if name in reaction.names
        }
        self._jacobian = {place: tree for place, tree in entries.items() if tree is not ZERO}

    def fastest(self, t: float, fields: Floats, sizes: Floats) -> float:
        """It is sought where each field's relative growth is highest, and at a few more nodes."""
        values = fields[self._rows]
        small = (values > 0) & (values < SMALL * sizes[self._rows, None])
        if not small.any():
            return 0.0
        state, places = self._system.at(t, fields), []
        for reaction, u, is_small in zip(
            state.on_unknowns(self._reactions), values, small, strict=True
        ):
            relative = np.divide(reaction, u, out=np.zeros(len(u)), where=is_small)
            places += [int(relative.argmax())] if relative.max() > 0 else []
        if not places:
            return 0.0
        anywhere = np.flatnonzero(small.any(axis=0))
        samples = anywhere[np.linspace(0, len(anywhere) - 1, _SAMPLE_NODES).astype(np.int64)]
        return float(self.at(np.union1d(places, samples), state, fields, sizes)[0].max())

    def at(
        self, places: Ints, state: Evaluation, fields: Floats, sizes: Floats
    ) -> tuple[Floats, Bools]:
        """The eigenvalue at each of some unknowns, and which fields are small there."""
        matrices = np.zeros((len(places), len(fields), len(fields)))
        entries = state.at_nodes(list(self._jacobian.values()), self._system.unknowns.nodes[places])
        for (row, column), values in zip(self._jacobian, entries, strict=True):
            matrices[:, row, column] = np.where(np.isfinite(values), values, 0)
        small = ((fields[:, places] > 0) & (fields[:, places] < SMALL * sizes[:, None])).T
        matrices *= small[:, :, None] & small[:, None, :]
        return np.linalg.eigvals(matrices).real.max(axis=1), small
