"""The names and numbers that are written on a map: those that have room."""

from typing import NamedTuple

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._pictures.subject.colours import INK, WHITE
from femchemo._pictures.subject.subject import Quantity, Subject
from femchemo._pictures.subject.view import LETTER, basis_of

NAME_SIZE, NUMBER_SIZE = 0.52, 0.72  # of the usual text
MOST_NUMBERS = 99
KEY = "● hotspot    ○ at the boundary"
_NUMBER_RISES, _NAME_RISES = (0.75, -0.75), (0, -0.5, 0.5, -1, 1)  # font sizes, tried in turn
_OVERHANG = 1.5  # how many times as wide as its district a name may be
_MOST_RISE = 0.25  # of a district's width, or its name would stand in the next one


class Writing(NamedTuple):
    """Text for a row of the marks or of the landmarks, `rise` font sizes above its point."""

    row: int
    text: str
    size: float
    rise: float
    ink: str
    rim: str


def legible(
    subject: Subject, quantity: Quantity, frame: int, zoom: float
) -> tuple[list[Writing], list[Writing]]:
    """Numbers and names. `zoom` is in font sizes to a length; what comes first takes the room."""
    to_screen, landmarks = zoom * basis_of(subject)[:2].T, subject.landmarks_at(quantity, frame)
    spots = subject.marks_at(quantity, frame).points[: MOST_NUMBERS * subject.numbered] @ to_screen
    taken = [np.append(spot, (0.2, 0.2)) for spot in spots]

    def place(point: Floats, text: str, size: float, rises: tuple[float, ...]) -> float | None:
        half, boxes = _half_size(text, size), np.reshape(taken, (-1, 4))
        for rise in rises:
            centre = np.add(point, (0, rise))
            if not (np.abs(boxes[:, :2] - centre) < boxes[:, 2:] + half).all(axis=1).any():
                taken.append(np.append(centre, half))
                return rise
        return None

    numbers, names = [], []
    for row, spot in enumerate(spots):
        if (rise := place(spot, str(row + 1), NUMBER_SIZE, _NUMBER_RISES)) is not None:
            numbers.append(Writing(row, str(row + 1), NUMBER_SIZE, rise, INK, WHITE))
    # Peaks are bright, but most of a coloured map is dark.
    colours = (INK, WHITE) if subject.is_pale(quantity) else (WHITE, INK)
    for row, text in enumerate(landmarks.texts):
        width = zoom * landmarks.widths[row]
        rises = tuple(rise for rise in _NAME_RISES if abs(rise) < _MOST_RISE * width)
        if 2 * _half_size(text, NAME_SIZE)[0] < _OVERHANG * width and (
            (rise := place(landmarks.anchors[row] @ to_screen, text, NAME_SIZE, rises)) is not None
        ):
            names.append(Writing(row, text, NAME_SIZE, rise, *colours))
    return numbers, names


def key_of(subject: Subject) -> str:
    """What tells the two kinds of mark apart, if both occur."""
    if subject.marks is None or not subject.is_map:
        return ""
    frames = reversed(range(len(subject.times)))
    marks = (each.marks(frame) for frame in frames for each in subject.members if each.marks)
    return KEY * any(found.at_boundary.any() for found in marks)


def _half_size(text: str, size: float) -> Floats:
    lines = text.split("\n")
    return size * np.array([LETTER * max(map(len, lines)), 1.15 * len(lines) + 0.3]) / 2
