"""The waves of an epidemic curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._models.model import Model

# A wave must rise and fall by the first fraction of its own height, and by the second of the
# curve's maximum.
_RELATIVE_RISE, _MIN_RISE = 0.02, 1e-4
# With agents, it must also exceed this many standard deviations of a Poisson count.
_POISSON_SIGMAS = 4


@dataclass(frozen=True, eq=False)
class Waves:
    """The times and heights of a curve's crests. One that has not yet fallen is left out."""

    times: Floats
    heights: Floats

    @property
    def count(self) -> int:
        return len(self.times)

    def __len__(self) -> int:
        return self.count


def wave_figures(found: Waves) -> dict[str, Any]:
    return {"count": found.count, "times": found.times, "heights": found.heights}


def epidemic_curve(model: object) -> str | None:
    """The column of the series that counts the infected, if the model has one."""
    if not isinstance(model, Model):
        return None
    if "carriers" in model.observables:
        return "carriers"
    return "I_integral" if model.name == "sir" else None


def find_waves(t: Floats, curve: Floats, one_agent: float = 0.0) -> Waves:
    """Detect crests with hysteresis. `one_agent` is what a single agent adds to the curve."""
    values, sizes = curve.tolist(), np.abs(curve)
    noise = _POISSON_SIGMAS * np.sqrt(one_agent * sizes)
    thresholds = np.maximum(_RELATIVE_RISE * sizes, noise).clip(_MIN_RISE * sizes.max()).tolist()
    crests, trough, top = [], values[0], None
    for index, value in enumerate(values):
        if top is None:
            trough = min(trough, value)
            if value - trough > thresholds[index]:
                top = index
        elif value > values[top]:
            top = index
        elif values[top] - value > thresholds[top]:
            crests.append(_parabola_vertex(t[top - 1 : top + 2], curve[top - 1 : top + 2]))
            trough, top = value, None
    return Waves(*np.array(crests).reshape(-1, 2).T)


def _parabola_vertex(t: Floats, values: Floats) -> tuple[float, float]:
    """The vertex of the parabola through three points, from Newton's divided differences."""
    before, after = np.diff(values) / np.diff(t)
    quadratic = (after - before) / (t[2] - t[0])
    slope = before + quadratic * (t[1] - t[0])
    return t[1] - slope / (2 * quadratic), values[1] - slope**2 / (4 * quadratic)
