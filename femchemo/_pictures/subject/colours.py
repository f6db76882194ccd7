"""Colour scales and the numbers beside them."""

import math
import re
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from femchemo._base.arrays import Floats

INK, FAINT, ALERT, MARK = "#222222", "#6b6b6b", "#b3261e", "#e8362f"
LINE, ACCENT, PLAIN, MISSING = "#31688e", "#d1495b", "#dce6f0", "#b8b8b8"
WHITE, WALL, LINK = "#ffffff", "#d5d2cc", "#f07f13"
EDGE, BARE_EDGE = "#b4bcc8", "#35506e"  # the first shows at both ends of a colour map
_DECADES = 8  # the most that a log scale spans unasked
_LARGEST = 1e300
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass
class Extremes:
    """Of the finite values seen so far."""

    low: float = math.inf
    high: float = -math.inf
    least_positive: float = math.inf
    missing: bool = False
    medians: list[float] = field(default_factory=list)

    def include(self, values: Floats) -> None:
        self.missing |= not np.isfinite(values).all()
        values = values[np.isfinite(values)]
        self.low = float(values.min(initial=self.low))
        self.high = float(values.max(initial=self.high))
        self.least_positive = float(values.min(initial=self.least_positive, where=values > 0))
        self.medians += [float(np.quantile(values, 0.5, method="lower"))] if len(values) else []

    @property
    def spiky(self) -> bool:
        """Whether a linear scale would give most of a positive field a single colour."""
        positive = self.low > 0 and 10 * self.low < self.high < 1e5 * self.low
        return positive and float(np.median(self.medians)) < self.low + 0.06 * (
            self.high - self.low
        )


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    log: bool = False
    cmap: str = "viridis"
    below: bool = False  # some values lie under `low`, and share its colour
    above: bool = False

    @staticmethod
    def over(seen: Extremes, limits: tuple[float, ...], log: bool, cmap: str) -> "Scale":
        low, high = (seen.low, seen.high) if seen.low <= seen.high else (0.0, 1.0)
        low, high = max(low, -_LARGEST), min(high, _LARGEST)
        if log:
            low = max(seen.least_positive, high / 10**_DECADES, 1 / _LARGEST)
        elif 0 < low < 0.03 * high:
            low = 0.0
        # Stretched over the whole bar, round-off would pass for a pattern.
        if high - low <= 1e-10 * abs(high) + 1 / _LARGEST:
            level = high if log or abs(high) > 1 / _LARGEST else 0.0
            low, high = (level - abs(level) / 10, level + abs(level) / 10) if level else (0.0, 1.0)
        low, high = limits or (low, high)
        return Scale(low, high, log, cmap, seen.low < low, seen.high > high)

    def share(self, values: ArrayLike) -> Floats:
        """Where values lie on the bar, from 0 to 1."""
        stretch = np.log if self.log else np.asarray
        low, high = stretch(self.low), stretch(self.high)
        return (stretch(np.clip(values, self.low, self.high)) - low) / (high - low)

    def value(self, share: float) -> float:
        if self.log:
            return self.low ** (1 - share) * self.high**share
        return self.low + share * (self.high - self.low)

    def round_value(self, share: float) -> float:
        """The value with the fewest digits near this place on the bar."""
        rounded = (float(f"{self.value(share):.{digits}g}") for digits in range(1, 18))
        return next(value for value in rounded if abs(self.share(value) - share) < 0.04)

    def ticks(self) -> list[tuple[float, str]]:
        """Round values and their text."""
        decades = math.log10(self.high) - math.log10(self.low) if self.log else 0
        if decades < 1:
            return round_ticks(self.low, self.high, 6)
        first, last = math.floor(math.log10(self.low)), math.floor(math.log10(self.high))
        factors = (1, 2, 5) if decades < 2.5 else (1,)
        powers = range(last, first - 1, -math.ceil(decades / 8))[::-1]
        values = [factor * 10.0**power for power in powers for factor in factors]
        values = [v for v in values if self.low * (1 - 1e-9) <= v <= self.high * (1 + 1e-9)]
        plain = values[0] >= 1e-3 and values[-1] <= 1e4
        return [(value, f"{value:g}" if plain else _scientific(value, 1)) for value in values]

    def colours(self) -> np.ndarray:
        """256 rows of red, green and blue bytes."""
        from matplotlib import colormaps

        return colormaps[self.cmap](np.linspace(0, 1, 256), bytes=True)[:, :3]


def bar_texts(label: str) -> tuple[str, str]:
    """What stands upright above a bar, and what runs along it. A rotated I reads as a dash."""
    if not (match := re.fullmatch(r"(\w)(?:[,;] (.*)| ([(=].*))?", label)):
        return "", label
    return match[1], re.sub("^=", "at", match[2] or match[3] or "")


def round_step(least: float) -> float:
    """The first of 1, 2, 5, 10, ... and their like that is not under `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least * (1 - 1e-9))


def round_ticks(low: float, high: float, most: float) -> list[tuple[float, str]]:
    step = round_step((high - low) / most)
    first, last = math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6)
    if last <= first:
        return round_ticks(low, high, most + 1)
    values = [number * step for number in range(first, last + 1)]
    largest = max(abs(values[0]), abs(values[-1]))
    place = math.floor(math.log10(step) + 1e-9)
    digits = math.floor(math.log10(largest) + 1e-9) - place + 1
    if 1e-3 <= largest < 1e5 or (digits > 3 and 1e-3 <= largest < 1e10):
        texts = [f"{value:.{max(-place, 0)}f}".replace("-", "−") for value in values]
    else:
        texts = [_scientific(value, digits) for value in values]
    return list(zip(values, texts, strict=True))


def distinct_texts(values: ArrayLike, digits: int = 4) -> list[str]:
    """With as many digits as it takes to tell neighbours apart."""
    numbers = np.ravel(values)
    while True:
        texts = [f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}" for value in numbers]
        if digits >= 12 or all(first != second for first, second in pairwise(texts)):
            return texts
        digits += 1


def _scientific(value: float, digits: int) -> str:
    if not value:
        return "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power = "10" + str(int(exponent)).translate(_RAISED)
    return power if mantissa == "1" else f"{mantissa}×{power}".replace("-", "−")
