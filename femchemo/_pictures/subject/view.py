"""Where the eye is, and the axes or scale bar that give a picture its size."""

from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._pictures.subject.colours import round_step, round_ticks
from femchemo._pictures.subject.subject import Subject, lifted

# A map keeps north up. Steep views keep a relief's hills from hiding the ground behind them.
_MAP_VIEW, _RELIEF_VIEW, _SOLID_VIEW = (-90.0, 52.0), (-66.0, 46.0), (-58.0, 24.0)
_THIN = 0.2  # of its width: a solid that is lower than this is seen from above, like a relief
METRES = {"km": 1000, "m": 1}
LETTER = 0.6  # the width of a digit, in font sizes


class Label(NamedTuple):
    """Text that stands `gap` font sizes clear of `point`, in the direction `away`."""

    point: Floats
    text: str
    away: Floats
    gap: tuple[float, float] = (0.35, 0.35)  # across and up

    def offset(self, basis: Floats) -> Floats:
        """From the point to the middle of the text, in font sizes on the screen."""
        direction = basis[:2] @ self.away
        direction /= np.abs(direction).max() or 1
        return direction * (np.array([LETTER * len(self.text), 1]) / 2 + self.gap)


@dataclass
class Guides:
    lines: list[Floats] = field(default_factory=list)  # two points to a segment
    labels: list[Label] = field(default_factory=list)

    def add_axis(
        self, start: Floats, end: Floats, away: Floats, ticks: list[tuple[float, str]], name: str
    ) -> None:
        """`ticks` are placed by their share of the way, and are as long as `away`."""
        self.lines += [start, end]
        for share, text in ticks:
            foot = start + share * (end - start)
            self.lines += [foot, foot + away]
            self.labels.append(Label(foot + away, text, away))
        gap = 1.0 + LETTER * max(len(text) for _, text in ticks), 1.7
        self.labels.append(Label((start + end) / 2 + away, name, away, gap))


def angles(subject: Subject) -> tuple[float, ...]:
    """Azimuth from the x axis and elevation, in degrees."""
    if not subject.is_3d:
        return -90.0, 90.0
    if subject.view:
        return subject.view
    if subject.style == "relief":
        return _MAP_VIEW if subject.unit else _RELIEF_VIEW
    *across, height = subject.bounds[1] - subject.bounds[0]
    return _RELIEF_VIEW if subject.is_solid and height < _THIN * min(across) else _SOLID_VIEW


def basis_of(subject: Subject, turn: float = 0) -> Floats:
    """Unit vectors to the right, upwards, and towards the eye, `turn` degrees into an orbit."""
    azimuth, elevation = np.radians(np.add(angles(subject), (turn, 0)))
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    eye = np.append(np.cos(elevation) * np.array([right[1], -right[0]]), np.sin(elevation))
    return np.array([right, np.cross(eye, right), eye])


def tick_shares(low: float, high: float, most: int) -> list[tuple[float, str]]:
    slack = 0.004 * (high - low)  # The nodes of a ball of radius 1 stop just short of it.
    ticks = round_ticks(low - slack, high + slack, most + 0.1)
    if len(ticks) > 3 and max(len(text) for _, text in ticks) > 6:
        ticks = ticks[::2]
    return [((value - low) / (high - low), text) for value, text in ticks]


def guides_of(subject: Subject, most_ticks: int = 6, turn: float = 0) -> Guides:
    basis = basis_of(subject, turn)
    if subject.unit and subject.is_map:
        return _scale_bar(subject, basis)
    on_map = bool(subject.unit and subject.time_ticks)
    guides = _scale_bar(subject, basis) if on_map else Guides()
    (low, high), unit = lifted(subject.bounds, subject.ground), np.eye(3)
    near, far = np.where(basis[2] > 1e-9, high, low), np.where(basis[2] > 1e-9, low, high)
    outward = np.where(basis[2] > 1e-9, 1, -1) * unit * 0.008 * subject.size
    leftmost = np.where(basis[0] > 0, low, high)
    if on_map:
        leftmost = subject.points[np.argmin(subject.points @ basis[0])]
    for axis in np.flatnonzero(high > low):
        foreshortened = np.linalg.norm(basis[:2, axis]) * (high - low)[axis] / (high - low).max()
        if np.linalg.norm(basis[:2, axis]) < 0.15 or (on_map and axis < 2):
            continue
        if axis == 2:
            start, away = leftmost.copy(), -basis[0] * 0.008 * subject.size
        else:
            start, away = np.append(near[:2], far[2]), outward[1 - axis]
        end = start.copy()
        start[axis], end[axis] = low[axis], high[axis]
        ticks = tick_shares(low[axis], high[axis], max(1, round(most_ticks * foreshortened)))
        if axis == 2 and subject.time_ticks:
            ticks = list(subject.time_ticks)
        if axis == 2 and ticks[0][0] < 0.04 and not on_map:
            del ticks[0]  # It would run into the first tick of the axis on the floor.
        guides.add_axis(start, end, away, ticks, subject.axis_names[axis])
    return guides


def length_text(length: float, unit: str) -> str:
    if not (metres := length * METRES.get(unit, 0)):
        return f"{length:,.10g} {unit}"
    return f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"


def _scale_bar(subject: Subject, basis: Floats) -> Guides:
    """Level on the screen, so that it is true to scale, and under the map's left corner."""
    right, size = basis[0], subject.size
    ahead = np.array([-right[1], right[0], 0])
    across, along = _footprint(subject, np.array([right, ahead])).T

    def below(left: float, width: float) -> Floats:
        """A point on the ground from which this stretch of the map is kept clear."""
        covered = along[np.abs(across - left - width / 2) < 0.7 * width + 0.02 * size]
        level = min(covered.min(initial=np.inf) - 0.06 * size, along.min() + 0.03 * size)
        return left * right + level * ahead + (0, 0, subject.ground)

    length = round_step(np.ptp(across) / 7)
    start = below(across.min(), length)
    end, tick = start + length * right, 0.006 * size * basis[1]
    text = Label((start + end) / 2, length_text(length, subject.unit), -basis[1], (0, 0.5))
    guides = Guides([start, end, start - tick, start + tick, end - tick, end + tick], [text])
    if subject.is_3d:
        arrow = 0.022 * size * np.array([[0, -1, 0], [0, 1, 0], [-0.3, 0.3, 0], [0.3, 0.3, 0]])
        middle = below(across.max() - 0.06 * size, 0.06 * size) + 0.03 * size * (right - ahead)
        foot, tip, *barbs = middle + arrow
        guides.lines += [foot, tip, barbs[0], tip, barbs[1], tip]
        guides.labels.append(Label(tip, "N", arrow[1]))
    return guides


def _footprint(subject: Subject, directions: Floats) -> Floats:
    """The domain along two level directions; in an orbit, the circle that it sweeps."""
    if not subject.orbit:
        return subject.points @ directions.T
    centre, around = subject.bounds.mean(axis=0), np.radians(np.arange(360))
    radius = np.linalg.norm(subject.points - centre, axis=1).max()
    return directions @ centre + radius * np.column_stack([np.cos(around), np.sin(around)])


def screen_bounds(subject: Subject, guides: Guides, turn: float = 0) -> Floats:
    """How far all there is to see reaches from the domain's centre, along the view's basis."""
    basis, centre = basis_of(subject, turn), subject.bounds.mean(axis=0)
    corners = np.array([*product(*subject.bounds.T)])
    extreme = corners if subject.is_box else subject.points
    parts = [lifted(extreme, subject.ground), np.reshape(guides.lines, (-1, 3))]
    if subject.orbit and not (subject.unit and subject.is_map):
        parts.append(corners)  # Axes go from corner to corner.
    if subject.height:
        parts += _summits(subject)
    seen = basis @ (np.vstack(parts) - centre).T
    return np.array([seen.min(axis=1), seen.max(axis=1)])


def _summits(subject: Subject) -> list[Floats]:
    """A relief's points with room for marks; where frames follow each other, at full height."""
    room = 0.01 * subject.size
    if subject.last and not subject.side_by_side:
        return [lifted(subject.points, subject.height + room)]
    return [
        lifted(member.at(frame).points, heights + room)
        for member in subject.members
        for frame, quantity in product(range(len(subject.times)), subject.quantities)
        if (heights := member.heights(quantity, frame)) is not None
    ]
