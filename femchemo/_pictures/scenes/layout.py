"""Where panels, bars and titles go. Lengths are in font sizes, from the lower left corner."""

import textwrap
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._pictures.subject.labels import key_of
from femchemo._pictures.subject.subject import Quantity, Subject
from femchemo._pictures.subject.view import LETTER, Label, basis_of, guides_of, screen_bounds

Box = tuple[float, float, float, float]  # left, bottom, right, top
MARGIN, LINE, BAR, SLIDER = 0.9, 1.6, 0.9, 2.6
_NARROWEST = 24
_ORBIT_STRIDE = 15  # degrees between the views for which room is made
_LARGEST = 8192  # pixels along a side; OpenGL may refuse more


@dataclass(frozen=True)
class Place:
    tile: Box  # tiles cover the whole picture
    picture: Box
    heading: tuple[float, float]
    bar: Box | None


class Layout:
    def __init__(self, subject: Subject, sliders: int = 0) -> None:
        panels, columns = subject.panels(), subject.columns()
        rows = -(-len(panels) // columns)
        side = {1: 34, 2: 22}.get(max(rows, columns), 17) + 4 * subject.is_3d
        self.most_ticks = 6 if side > 30 else 4
        turns = range(0, 360, _ORBIT_STRIDE) if subject.orbit else [0]
        guides = {turn: guides_of(subject, self.most_ticks, turn) for turn in turns}
        reached = np.vstack([screen_bounds(subject, guides[turn], turn) for turn in turns])
        self.bounds = np.array([reached.min(axis=0), reached.max(axis=0)])
        spans = np.maximum(np.diff(self.bounds, axis=0)[0, :2], 1e-9 * subject.size)
        self.zoom = side / spans.max()  # font sizes to a unit of length
        middle_of_data = self.bounds[:, 1].mean()
        for turn in turns:
            self._make_room(subject, guides[turn].labels, basis_of(subject, turn))
        lift = (middle_of_data - self.bounds[:, 1].mean()) * self.zoom
        width, height = np.maximum(np.diff(self.bounds, axis=0)[0, :2] * self.zoom, (9, 12))

        gutter = max(map(_gutter, subject.quantities))
        own, shared = (0, gutter) if subject.shares_bars else (gutter, 0)
        head = LINE * any(panel.heading for panel in panels)
        across, down = width + own + MARGIN, height + head + MARGIN
        self.key = key_of(subject)
        wide, tall = MARGIN + columns * across + shared, rows * down
        foot = SLIDER * sliders + 0.8 * LINE * bool(self.key)
        top = self._frame(subject, wide, tall + foot)
        first = MARGIN + (self.width - wide) / 2
        top += (self.height - top - tall - foot) / 2
        self.key_at = first + (columns * across - own - MARGIN) / 2, self.height - top - tall - 0.2

        self.places = []
        one_bar = subject.shares_bars and len(subject.quantities) == 1
        for number, panel in zip_longest(range(rows * columns), panels):
            row, column = divmod(number, columns)
            left, upper = first + column * across, self.height - top - row * down
            picture = (left, upper - head - height, left + width, upper - head)
            tile = (
                left - MARGIN / 2 if column else 0,
                upper - down if row < rows - 1 else 0,
                left + across - MARGIN / 2 if column < columns - 1 else self.width,
                upper if row else self.height,
            )
            bar = None
            if panel and panel.has_bar and panel.quantity.scale:
                x = first + (columns - 1 if shared else column) * across + width + 1.2
                middle = (picture[1] + picture[3]) / 2 + lift + (rows - 1) * down / 2 * one_bar
                half = min(0.38 * height * (rows if one_bar else 1), 11)
                bar = (x, middle - half, x + BAR, middle + half)
            self.places.append(Place(tile, picture, (left + width / 2, upper - LINE / 2), bar))

    def in_pixels(
        self, font: float, pixels: tuple[int, ...], room: tuple[int, int]
    ) -> tuple[float, list[int]]:
        """The size of text and of the picture. `pixels` override both `font` and `room`."""
        fitting = min(font, room[0] / self.width, room[1] / self.height)
        font = min(pixels[0] / self.width if pixels else fitting, _LARGEST / self.height)
        return font, [round(self.width * font), round(self.height * font)]

    def _frame(self, subject: Subject, wide: float, tall: float) -> float:
        """Settle the picture's sides and its titles around the panels; gives the titles' height."""
        aspect = subject.pixels[0] / subject.pixels[1] if len(subject.pixels) == 2 else 0
        self.width = max(wide, _NARROWEST, aspect * tall)
        clock = 0 if subject.side_by_side else max(map(len, subject.captions))
        letters = int((self.width - 2 * MARGIN - LETTER * (clock + 4)) / 0.64)
        self.title = textwrap.wrap(subject.title, max(letters, 8), max_lines=3, placeholder=" …")
        self.notice = textwrap.wrap(subject.notice, int(self.width / LETTER))
        lines = max(len(self.title), clock > 0) + len(self.notice)
        top = MARGIN + LINE * lines + 0.4 * bool(lines)
        self.width = max(self.width, aspect * (top + tall))
        self.height = self.width / aspect if aspect else top + tall
        return top

    def _make_room(self, subject: Subject, labels: list[Label], basis: Floats) -> None:
        centre = subject.bounds.mean(axis=0)
        for label in labels:
            middle = basis[:2] @ (label.point - centre) + label.offset(basis) / self.zoom
            half = np.array([LETTER * len(label.text), 1.1]) / 2 / self.zoom
            self.bounds[0, :2] = np.minimum(self.bounds[0, :2], middle - half)
            self.bounds[1, :2] = np.maximum(self.bounds[1, :2], middle + half)


def slider_names(subject: Subject) -> list[str]:
    """Those of a window, from the bottom up. Several fields have no levels in common."""
    names = ["time"] if subject.last and not subject.side_by_side else []
    first, *others = subject.quantities
    if subject.style == "isosurface" and first.scale and not others:
        names += ["level"] * len(subject.levels_of(first.scale))
    return names


def tick_room(quantity: Quantity) -> float:
    ticks = quantity.scale.ticks() if quantity.scale else []
    return 0.6 + LETTER * max((len(text) for _, text in ticks), default=0)


def _gutter(quantity: Quantity) -> float:
    return 1.2 + BAR + tick_room(quantity) + 1.8 if quantity.scale else 0
