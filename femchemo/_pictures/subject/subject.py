"""What a picture shows, as plain arrays that PyVista, Matplotlib and the browser all draw."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from femchemo._base.arrays import Bools, Floats, Ints
from femchemo._pictures.subject.colours import FAINT, MARK, WHITE, Scale

CURVES = 5  # the times in a still line plot
_RELIEF, _SLAB = 0.12, 0.01  # of the domain's diagonal: the highest peak, and the ground below 0
_AMBIENT = {"slices": 0.72, "clip": 0.72}
_NOWHERE = partial(np.empty, (0, 3))


@dataclass(frozen=True)
class Quantity:
    name: str
    description: str = ""
    scale: Scale | None = None  # a bare mesh has none
    own_label: str | None = None  # the user's
    signed: bool = False  # a difference, whose scale is pale around zero

    @property
    def label(self) -> str:
        usual = f"{self.description} {self.name}".strip()
        return usual if self.own_label is None else self.own_label


@dataclass(frozen=True)
class Panel:
    subject: "Subject"  # whose mesh and values it shows
    quantity: Quantity
    frame: int | None  # None follows the slider or the movie
    heading: str
    has_bar: bool


@dataclass(frozen=True)
class Landmarks:
    """Borders, links, and the districts from the largest down."""

    borders: Floats = field(default_factory=_NOWHERE)  # two rows to a segment
    names: list[str] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)  # the names, broken into lines
    anchors: Floats = field(default_factory=_NOWHERE)  # where they are written
    widths: Floats = field(default_factory=partial(np.empty, 0))
    paths: list[Floats] = field(default_factory=list)  # around each
    links: Floats = field(default_factory=_NOWHERE)  # two rows to a link

    @property
    def points(self) -> Floats:
        """All that a relief lifts."""
        return np.vstack([self.borders, self.anchors, self.links])


class Marks(NamedTuple):
    """Hotspots, the highest first."""

    points: Floats
    at_boundary: Bools


class Cut(NamedTuple):
    """Where one separate part of a solid is cut open."""

    peak: tuple[float, ...]
    through: tuple[float, ...]
    normal: tuple[float, ...]


@dataclass(frozen=True)
class Subject:
    """Frames are counted among `times`, which may be only some of a run's."""

    points: Floats  # always three coordinates
    cells: Ints
    style: str
    quantities: list[Quantity]
    read: Callable[[str, int], Floats]
    # The points and cells of each frame, if they differ. They all fill the same domain.
    own_mesh: Callable[[int], tuple[Floats, Ints]] | None = None
    times: Floats = field(default_factory=lambda: np.zeros(1))
    captions: tuple[str, ...] = ("",)  # one for each of `times`
    chosen_frames: int = 1  # more than `times` holds, if a page has no room for them all
    is_thinned: bool = False  # the mesh has only some of the run's nodes
    side_by_side: bool = False  # each time has its own panel
    is_box: bool = False  # the domain fills its bounds, so its hull needs no cells
    on_cells: bool = False  # values belong to cells, not to nodes
    title: str = ""
    notice: str = ""  # why the run is not to be taken as complete
    unit: str = ""  # of length on a map, which has a scale bar in place of axes
    axis_names: tuple[str, ...] = ("x", "y", "z")
    edges: bool = False
    landmarks: Landmarks = field(default_factory=Landmarks)
    # For a frame, the matrix that interpolates at the landmarks' points.
    on_landmarks: Callable[[int], Any] | None = None
    marks: Callable[[int], Marks] | None = None
    numbered: bool = False  # the marks of the last frame
    levels: tuple[float, ...] = ()
    through: tuple[float, ...] = ()
    normal: tuple[float, ...] = ()  # of the plane of `clip`, towards the half that is removed
    cuts: tuple[Cut, ...] = ()  # in place of `through` and `normal`, if there are several parts
    opacity: float | None = None
    height_by: Quantity | None = None  # raises a relief in place of the quantity that colours it
    time_ticks: tuple[tuple[float, str], ...] = ()  # if z stands for time: shares and their text
    time_span: tuple[float, ...] = ()  # and the times at the bottom and the top
    view: tuple[float, ...] = ()
    orbit: bool = False
    stretch: float = 1  # of a relief's usual height
    pixels: tuple[int, ...] = ()  # the picture's width, and perhaps its height
    run: Any = None  # only for the age-trait model, whose pictures are made from the run
    # In a comparison, a subject for each run. All have the same style, quantities, bounds, view
    # and number of frames. The whole has all their points, and is only laid out, never drawn.
    compared: tuple["Subject", ...] = ()
    name: str = ""  # tells a run from the others in a comparison
    common_bounds: Floats | None = None  # of all the runs in a comparison

    @property
    def members(self) -> tuple["Subject", ...]:
        """The subjects that the panels show."""
        return self.compared or (self,)

    @property
    def shares_bars(self) -> bool:
        """Whether a field has several panels, and a bar only after the last of a row or of all."""
        return self.side_by_side or bool(self.compared)

    def at(self, frame: int) -> "Subject":
        """With the points and cells on which this frame's values lie."""
        return self if self.own_mesh is None else self._at(frame)

    @cached_property
    def _at(self) -> Callable[[int], "Subject"]:
        own_mesh, fixed = self.own_mesh, replace(self, own_mesh=None)
        assert own_mesh

        @lru_cache(maxsize=1)
        def at(frame: int) -> Subject:
            points, cells = own_mesh(frame)
            return replace(fixed, points=points, cells=cells)

        return at

    @cached_property
    def bounds(self) -> Floats:
        if self.common_bounds is not None:
            return self.common_bounds
        return np.transpose([(axis.min(), axis.max()) for axis in self.points.T])

    @property
    def slice_origin(self) -> Floats:
        """Just off the nodes and the boundary, where a plane would cut nothing or cut twice."""
        low, high = self.bounds
        share = np.clip((np.array(self.through) - low) / (high - low) + 1e-6, 1e-4, 1 - 1e-4)
        return low + share * (high - low)

    def sliced_cells(self) -> Ints:
        """The cells that have vertices on both sides of one of the three slices."""
        octants = np.packbits(self.points > self.slice_origin, axis=1).ravel()
        first, *others = (octants[column] for column in self.cells.T)
        return self.cells[np.any([octant != first for octant in others], axis=0)]

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.bounds[1] - self.bounds[0]))

    @property
    def height(self) -> float:
        """How far the top of the colour bar rises."""
        # On a log scale the whole ground rises, and high hills would hide each other.
        log = not self.height_by and any(q.scale and q.scale.log for q in self.quantities)
        return (0.45 if log else 1) * self.stretch * _RELIEF * self.size * (self.style == "relief")

    @property
    def ground(self) -> float:
        """The level on which a relief's walls stand."""
        return -_SLAB * self.size * (self.style == "relief" and not self.is_network)

    @property
    def is_3d(self) -> bool:
        if self.style == "spacetime":
            return not self.is_network
        return self.style not in ("flat", "districts", "lines", "overview")

    @property
    def is_solid(self) -> bool:
        return self.cells.shape[1] == 4

    @property
    def is_map(self) -> bool:
        """Whether it shows a flat domain, from above or as a relief."""
        return self.style in ("flat", "districts", "relief") and not self.run

    @property
    def is_network(self) -> bool:
        return self.cells.shape[1] == 2

    @property
    def last(self) -> int:
        return len(self.times) - 1

    @property
    def ambient(self) -> float:
        """The share of even light: shading must show the shape, yet let colours be read."""
        return _AMBIENT.get(self.style, 0.5) if self.is_3d and not self.is_network else 1.0

    @cached_property
    def stroke(self) -> float:
        """How wide a network's lines may be, so that neighbours stay apart."""
        ends = self.points[self.cells]
        box = self.size / 60
        filled = len(np.unique((ends.mean(axis=1) / box).astype(int), axis=0))
        lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
        return 0.4 * filled * box**2 / float(np.minimum(lengths, box).sum())

    def is_pale(self, quantity: Quantity) -> bool:
        """Whether most of the picture is light, so that text on it must be dark."""
        return self.is_network or quantity.signed or not quantity.scale

    def border_colour(self, quantity: Quantity) -> str:
        pale = self.is_network or quantity.signed or self.time_ticks
        return FAINT if pale else WHITE if quantity.scale else MARK

    def levels_of(self, scale: Scale) -> tuple[float, ...]:
        shares = (0.25, 0.75) if self.quantities[0].signed else (0.3, 0.6)
        return self.levels or tuple(map(scale.round_value, shares))

    def bar_label(self, quantity: Quantity) -> str:
        headed = len(self.quantities) > 1 and not self.shares_bars
        label = quantity.label
        if headed:
            label = quantity.name if quantity.own_label is None else ""
        label = textwrap.shorten(label, 60, placeholder=" …")
        if self.style == "districts" and quantity.own_label is None:
            label += ", district mean"
        if self.style == "isosurface" and quantity.scale:
            label += f" = {', '.join(f'{level:.12g}' for level in self.levels_of(quantity.scale))}"
        label += " (log scale)" * bool(quantity.scale and quantity.scale.log)
        if self.height_by:
            label += f"; height: {textwrap.shorten(self.height_by.label, 60, placeholder=' …')}"
        return label.removeprefix("; ")

    def heights(self, quantity: Quantity, frame: int) -> Floats | None:
        """How far each node of a relief rises."""
        quantity = self.height_by or quantity
        if not (self.height and quantity.scale):
            return None
        return self.height * np.nan_to_num(quantity.scale.share(self.read(quantity.name, frame)))

    def marks_at(self, quantity: Quantity, frame: int) -> Marks:
        """On a relief, at its height."""
        marks = self.marks(frame) if self.marks else Marks(_NOWHERE(), np.empty(0, dtype=bool))
        if len(marks.points) and (heights := self.heights(quantity, frame)) is not None:
            rises = heights[self.at(frame).nodes_at(marks.points)]
            return Marks(lifted(marks.points, rises), marks.at_boundary)
        return marks

    def landmarks_at(self, quantity: Quantity, frame: int) -> Landmarks:
        """On a relief, at its height."""
        flat = self.landmarks
        if not self.on_landmarks or (heights := self.heights(quantity, frame)) is None:
            return flat
        points = lifted(flat.points, self.on_landmarks(frame) @ heights)
        borders, anchors, links = np.split(
            points, np.cumsum([len(flat.borders), len(flat.anchors)])
        )
        return replace(flat, borders=borders, anchors=anchors, links=links)

    def nodes_at(self, points: Floats) -> Ints:
        return self._tree.query(points)[1]

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points, balanced_tree=False)

    def panels(self) -> list[Panel]:
        """In reading order: by field, then by run, then by time."""
        several, panels = len(self.quantities) > 1, []
        frames = range(len(self.times)) if self.side_by_side else [None]
        for quantity, member, frame in product(self.quantities, self.members, frames):
            words = [member.name, "" if frame is None else member.captions[frame]]
            heading = ", ".join(filter(None, words)) or quantity.label * several
            ends_row = frame == frames[-1]
            has_bar = ends_row and (member is self.members[-1] or (several and bool(frame)))
            panels.append(Panel(member, quantity, frame, heading, has_bar))
        return panels

    def columns(self) -> int:
        if self.side_by_side and self.last and len(self.quantities) * len(self.members) > 1:
            return len(self.times)
        if self.compared and len(self.quantities) > 1:
            return len(self.compared)
        count = len(self.panels())
        width, depth = (self.bounds[1] - self.bounds[0])[:2]
        if len(self.pixels) == 2:
            shape = np.clip(depth / width, 0.3, 2) if self.is_map else 0.8
            room = np.divide(self.pixels, (1.1 if self.shares_bars else 1.4, shape))
            grids = [(n, -(-count // n)) for n in range(1, count + 1)]
            # The largest panels win, unless gaps in the grid would outweigh that.
            return max(grids, key=lambda grid: min(room / grid) / np.prod(grid) ** 0.5)[0]
        tall = self.is_map and not self.is_3d and depth > 1.1 * width
        most = 4 if count > 9 or (tall and self.shares_bars) else 3
        return -(-count // -(-count // most))

    def portable(self) -> "Subject":
        """With its frames read, so that a process that knows nothing of runs can draw it."""
        frames = range(len(self.times))
        values = {(q.name, k): self.read(q.name, k) for q in self.quantities for k in frames}
        meshes = self.own_mesh and {(k,): self.own_mesh(k) for k in frames}
        own_mesh = partial(_look_up, meshes) if meshes else None
        cells = self.sliced_cells() if self.style == "slices" and self.is_box else self.cells
        return replace(self, cells=cells, read=partial(_look_up, values), own_mesh=own_mesh)


def _look_up(table: dict[Any, Any], *key: Any) -> Any:
    return table[key]


def lifted(points: Floats, heights: Floats | float) -> Floats:
    raised = points.copy()
    raised[:, 2] += heights
    return raised


def spread(count: int, most: int) -> Ints:
    """At most `most` of the numbers under `count`, evenly apart, with the first and the last."""
    return np.unique(np.linspace(count - 1, 0, min(count, most)).round().astype(int))
