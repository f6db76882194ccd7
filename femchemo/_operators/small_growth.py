"""The rate at which small values grow, which no error relative to a field's peak reveals."""

import numpy as np

from femchemo._base.arrays import Bools, Floats, Ints
from femchemo._operators.system import System

# Of a field's size: what counts as small, and the nudge that gives the reactions' slopes.
SMALL, _NUDGE = 0.05, 1e-5
_SPREAD_PLACES = 6


def fastest_small_growth(system: System, t: float, fields: Floats, sizes: Floats) -> float:
    """Looked for where each field's own reaction raises it most, and in a few places besides."""
    rows = [row for row in system.evolving if system.equations[row].reaction.varying - {"t"}]
    small = {row: (fields[row] > 0) & (fields[row] < SMALL * sizes[row]) for row in rows}
    if not any(mask.any() for mask in small.values()):
        return 0.0
    reactions, places = system.buffer(), []
    system.react(t, fields, reactions)
    for row, mask in small.items():
        own = np.divide(reactions[row], fields[row], out=np.zeros(len(mask)), where=mask)
        places += [int(own.argmax())] if own.max() > 0 else []
    if not places:
        return 0.0
    anywhere = np.flatnonzero(np.logical_or.reduce(list(small.values())))
    spread = anywhere[np.linspace(0, len(anywhere) - 1, _SPREAD_PLACES).astype(np.int64)]
    return float(growth_at(system, np.union1d(places, spread), fields, sizes)[0].max())


def growth_at(system: System, places: Ints, fields: Floats, sizes: Floats) -> tuple[Floats, Bools]:
    """At each place, the leading eigenvalue of the reactions among the fields that are small
    there, and which those are. The system's reactions must have been evaluated last at `fields`.
    """
    count = len(fields)
    nudges = _NUDGE * np.where(sizes > 0, sizes, 1.0)
    values = fields[:, places]
    trials = values[:, :, None] + np.column_stack([np.zeros(count), np.diag(nudges)])[:, None]
    rates = system.sides.program.at(
        np.repeat(places, count + 1), trials.reshape(count, -1), len(system.sides.trees)
    )[:count].reshape(trials.shape)
    slopes = ((rates[:, :, 1:] - rates[:, :, :1]) / nudges).transpose(1, 0, 2)
    small = ((values > 0) & (values < SMALL * sizes[:, None])).T
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0) * (small[:, :, None] & small[:, None, :])
    return np.linalg.eigvals(slopes).real.max(axis=1), small
