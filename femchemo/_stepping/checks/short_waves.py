"""Notices that waves would grow which are too short for the mesh, by the dispersion relation."""

from collections.abc import Mapping

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._formulas.algebra import call
from femchemo._mesh.interpolation_error import Differences
from femchemo._operators.local_dispersion import Entries, spread_over
from femchemo._stepping.checks.spatial_error import finer_mesh
from femchemo._stepping.schemes.state import HIGH, LOW, State

# Values of (k h)². For one field, the largest that grows is the cell Damköhler number r h² / d, and
# a pulled front is too fast by a 24th of that. The last stands for infinitely short waves.
_RESOLVED = 1.5
_WAVES = np.array([0, 0.1, 0.4, _RESOLVED, 3, 6, 12, 25, 100, 400, 1600, 1e4, 1e5, 1e12])
# An edge is steep if a field changes across it by this fraction of its size. In the leading edge of
# a front, down to the second fraction, it is steep if the field changes by its own value.
_STEEP, _FAINTEST = 0.1, 1e-5
# Short waves must grow at more than this fraction of the places that are looked at.
_SHARE = 0.1


class ShortWaves:
    """For a `block` of fields that act on each other, so that no other field has a say."""

    def __init__(
        self, state: State, block: Ints, t: float, found: Mapping[int, Differences]
    ) -> None:
        self._state, self._block, self._t, self._found = state, block, t, found
        self._h2 = next(iter(found.values())).h2

    def missing_pattern(self) -> str | None:
        """In much of the domain, the wave that would grow fastest is one that the mesh lacks."""
        state = self._state
        if all(state.accepted[row][LOW] == state.accepted[row][HIGH] for row in self._block):
            return None
        sample = np.array(spread_over(range(len(self._h2)), len(self._block)))
        rates = self._growth_rates(state.fields, state.dispersion.diffusion, sample)
        fastest = _WAVES[rates.argmax(axis=1)]
        if np.mean(fastest > _RESOLVED) <= _SHARE:
            return None
        kh = np.sqrt(np.median(fastest[fastest > _RESOLVED]))
        return (
            f"At t = {self._t:.6g} the uniform state is unstable to waves that are too short for "
            f"the mesh, about {2 * np.pi / kh:.2g} cells long, so their pattern is wrong or never "
            f"appears. Use a mesh at least {np.ceil(3 * kh):.0f} times finer."
        )

    def unresolved_front(self) -> str | None:
        """Where reactions amplify and an edge is steep, diffusion must damp the short waves.

        The reactions are linearised in the middle of the edge, which a pinned front's nodes skip.
        """
        system, fields = self._state.system, self._state.fields
        # A diffusion that vanishes ahead of its front counts with its largest value.
        own = {
            (row, row): call("largest", d) if d.varying - {"t"} else d
            for row in self._block
            if (d := self._state.dispersion.diffusion.get((row, row)))
        }
        rows, middles = [row for row, _ in own if row in system.evolving], fields.copy()
        owners: dict[int, int] = {}
        for row in rows:
            u, size = fields[row], np.abs(fields[row]).max()
            steep = self._found[row].jumps > np.minimum(np.abs(u) + _FAINTEST * size, _STEEP * size)
            for i in spread_over(np.flatnonzero(steep), len(rows) * len(self._block)):
                around = system.neighbours(i)
                j = around[np.abs(u[around] - u[i]).argmax()]
                middles[:, i], owners[i] = (fields[:, i] + fields[:, j]) / 2, row
        if not owners:
            return None
        places = np.array(list(owners))
        numbers = (_WAVES * (self._growth_rates(middles, own, places) > 0)).max(axis=1)
        if np.mean(numbers > 0) <= _SHARE:
            return None
        worst = places[numbers.argmax()]
        return (
            f"The front of {system.names[owners[worst]]} is not resolved at t = {self._t:.6g}, "
            f"{system.unknowns.describe(worst)}: its cell Damköhler number, growth rate times h² "
            f"over diffusion, is at least {numbers.max():g}, so it runs too fast or sticks to the "
            f"mesh. {finer_mesh(numbers.max() / _RESOLVED)}"
        )

    def _growth_rates(self, fields: Floats, diffusion: Entries, places: Ints) -> Floats:
        """Those of all the `_WAVES` at each place where an unresolved one grows, and elsewhere 0.

        Growth must reach an e-fold in the run. If the shortest waves grow too, no mesh would help.
        """
        dispersion, values = self._state.dispersion, self._state.system.at(self._t, fields)
        J, D = (
            dispersion.matrices(each, values, places) for each in (dispersion.jacobian, diffusion)
        )
        k2 = _WAVES / self._h2[places, None]
        matrices = (J[:, None] - k2[:, :, None, None] * D[:, None]).reshape(-1, *J.shape[1:])
        present = fields[:, np.repeat(places, len(_WAVES))] != 0
        leading = dispersion.leading_eigenvalues(matrices, present, self._block)
        rates = leading.real.reshape(-1, len(_WAVES)) - 1 / self._state.time.end
        unresolved = (rates[:, _WAVES >= _RESOLVED] > 0).any(axis=1) & (rates[:, -1] <= 0)
        return rates * unresolved[:, None]
