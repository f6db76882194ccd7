"""Notices that waves would grow which are too short for the mesh, by the dispersion relation."""

from collections.abc import Mapping

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._formulas.algebra import call
from femchemo._mesh.interpolation_error import Differences
from femchemo._operators.evaluation import Evaluation
from femchemo._operators.form.edges import weight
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


def unresolved_front(state: State, t: float, found: Mapping[int, Differences]) -> str | None:
    """Where reactions amplify and an edge is steep, diffusion must damp the short waves.

    The reactions are linearised in the middle of the edge, which the nodes of a pinned front skip.
    """
    dispersion, fields, system = state.dispersion, state.fields, state.system
    rows = [row for row in system.evolving if (row, row) in dispersion.diffusion]
    edges = system.formulas.edge_data.matrix(weight())
    middles, owners = dict[int, Floats](), dict[int, int]()
    for row in rows:
        u, size = fields[row], np.abs(fields[row]).max()
        is_steep = found[row].jumps > np.minimum(np.abs(u) + _FAINTEST * size, _STEEP * size)
        for i in dispersion.spread_over(np.flatnonzero(is_steep), len(rows)):
            around = edges.indices[edges.indptr[i] : edges.indptr[i + 1]]
            j = int(around[np.abs(u[around] - u[i]).argmax()])
            middles[i], owners[i] = (fields[:, i] + fields[:, j]) / 2, row
    if not owners:
        return None
    steep, fields = np.array(list(owners)), fields.copy()
    fields[:, steep] = np.transpose(list(middles.values()))
    values = system.at(t, fields)
    # A diffusion that vanishes ahead of its front counts with its largest value.
    own = {(row, column): d for (row, column), d in dispersion.diffusion.items() if row == column}
    own = {place: call("largest", d) if d.varying - {"t"} else d for place, d in own.items()}
    D = dispersion.matrices(own, values, steep)
    places, rates = _growth_rates(state, values, steep, D, fields, found[rows[0]].h2)
    if len(places) <= _SHARE * len(owners):
        return None
    numbers = (_WAVES * (rates > 0)).max(axis=1)
    worst = int(numbers.argmax())
    return (
        f"The front of {system.names[owners[places[worst]]]} is not resolved at t = {t:.6g}, "
        f"{system.unknowns.describe(places[worst])}: its cell Damköhler number, growth rate times "
        f"h² over diffusion, is at least {numbers[worst]:g}, so it runs too fast or sticks to the "
        f"mesh. {finer_mesh(numbers[worst] / _RESOLVED)}"
    )


def missing_pattern(state: State, t: float, values: Evaluation, h2: Floats) -> str | None:
    """In much of the domain, the wave that would grow fastest is one that the mesh lacks."""
    dispersion, fields = state.dispersion, state.fields
    if all(statistics[LOW] == statistics[HIGH] for statistics in state.accepted):
        return None
    sample = np.array(dispersion.spread_over(range(len(h2))))
    D = dispersion.matrices(dispersion.diffusion, values, sample)
    _, rates = _growth_rates(state, values, sample, D, fields, h2)
    fastest = _WAVES[rates.argmax(axis=1)]
    if np.count_nonzero(fastest > _RESOLVED) <= _SHARE * len(sample):
        return None
    kh = np.sqrt(np.median(fastest))
    return (
        f"At t = {t:.6g} the uniform state is unstable to waves that are too short for the mesh, "
        f"about {2 * np.pi / kh:.2g} cells long, so their pattern is wrong or never appears. Use a "
        f"mesh at least {np.ceil(3 * kh):.0f} times finer."
    )


def _growth_rates(
    state: State, values: Evaluation, places: Ints, D: Floats, fields: Floats, h2: Floats
) -> tuple[Ints, Floats]:
    """The places at which an unresolved wave grows, and there the rates of all the `_WAVES`.

    Growth must reach an e-fold in the run. If the shortest waves grow too, no mesh would help.
    """
    dispersion = state.dispersion
    J = dispersion.matrices(dispersion.jacobian, values, places)
    k2 = _WAVES / h2[places, None]
    matrices = (J[:, None] - k2[:, :, None, None] * D[:, None]).reshape(-1, *J.shape[1:])
    leading = dispersion.leading_eigenvalues(matrices, fields, np.repeat(places, len(_WAVES)))
    rates = leading.real.reshape(-1, len(_WAVES)) - 1 / state.time.end
    unresolved = (rates[:, _WAVES >= _RESOLVED] > 0).any(axis=1) & (rates[:, -1] <= 0)
    return np.resize(places, len(rates))[unresolved], rates[unresolved]
