"""Fields on triangles, drawn by Matplotlib."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.tri import Triangulation
from scipy import sparse

from femchemo._base.arrays import Floats, Ints
from femchemo._mesh.topology import faces, number_rows, outer_facets
from femchemo._pictures.charts.curves import name_axes
from femchemo._pictures.subject.colours import BARE_EDGE, EDGE, INK, LINE, LINK, MARK, PLAIN, WHITE
from femchemo._pictures.subject.labels import Writing, legible
from femchemo._pictures.subject.subject import Quantity, Subject
from femchemo._pictures.subject.thinning import thinned
from femchemo._pictures.subject.view import angles, basis_of, guides_of

POINTS = 10  # the size of text
_CENTRED: dict[str, Any] = {
    "textcoords": "offset points",
    "ha": "center",
    "va": "center",
    "parse_math": False,
}
_SMOOTH = 15_000  # triangles
_MOST_SOLID = 20_000  # nodes


def draw_flat(
    axes: Axes, subject: Subject, quantity: Quantity, colouring: dict[str, Any]
) -> Callable[[int], None]:
    """Returns what shows a frame."""
    spans = np.maximum(np.diff(subject.bounds, axis=0)[0, :2], 1e-9 * subject.size)
    zoom = 72 * float(min(axes.bbox.size / spans)) / axes.figure.dpi  # points to a unit of length
    field = _Field(axes, subject.at(subject.last), colouring, zoom)
    if not subject.is_network and subject.style != "districts":
        _add_segments(axes, subject.points[outer_facets(subject.cells), :2], INK, 0.5)
    borders = subject.landmarks.borders[:, :2]
    _add_segments(axes, borders, subject.border_colour(quantity), 0.45).set_zorder(
        0 if subject.is_network else 2
    )
    _add_segments(axes, subject.landmarks.links[:, :2], LINK, 1.6)
    (solid,) = axes.plot([], [], "o", color=MARK, markersize=3.5, markeredgewidth=0)
    (hollow,) = axes.plot([], [], "o", color=MARK, markersize=3.3, mfc=WHITE)
    hollow.set(clip_on=False, in_layout=False)
    numbers = _add_text(axes, subject, quantity, zoom)
    _add_guides(axes, subject)

    def update(frame: int) -> None:
        nonlocal field
        if subject.at(frame) is not field.subject:
            field.remove()
            field = _Field(axes, subject.at(frame), colouring, zoom)
        if scale := quantity.scale:
            values = field.spread @ subject.read(quantity.name, frame)
            field.shown.set_array(
                np.where(np.isfinite(values), values.clip(scale.low, scale.high), np.nan)
            )
        points, at_boundary = subject.marks_at(quantity, frame)
        solid.set_data(*points[~at_boundary, :2].T)
        hollow.set_data(*points[at_boundary, :2].T)
        for number in numbers:
            number.set_visible(frame == subject.last)

    return update


class _Field:
    """The coloured cells of one mesh. `spread` takes its values to those that `shown` wants."""

    def __init__(
        self, axes: Axes, subject: Subject, colouring: dict[str, Any], zoom: float
    ) -> None:
        points: Any = subject.points[:, :2]
        self.subject, cells = subject, subject.cells
        self.spread: Any = sparse.eye_array(len(cells) if subject.on_cells else len(points))
        self.shown: Any
        self._edges: Any = ()
        if subject.is_network:
            width = float(np.clip(subject.stroke * zoom, 0.25, 1.5))
            look = {"linewidths": width, "capstyle": "round", **(colouring or {"colors": LINE})}
            self.shown = axes.add_collection(LineCollection(points[cells], **look))
            self.spread = self.spread if subject.on_cells else _means(cells, len(points))
        elif subject.on_cells:
            look = {"facecolors": PLAIN, "antialiaseds": False, **colouring}
            self.shown = axes.add_collection(PolyCollection(points[cells], **look))
        else:
            fine, self.spread = _subdivided(cells, len(points))
            grid = Triangulation(self.spread @ points[:, 0], self.spread @ points[:, 1], fine)
            self.shown = axes.tripcolor(grid, np.ones(len(grid.x)), shading="gouraud", **colouring)
        self.shown.set_rasterized(True)
        if subject.edges and not subject.is_network:
            self._edges = axes.triplot(
                Triangulation(points[:, 0], points[:, 1], cells),
                color=EDGE if colouring else BARE_EDGE,
                linewidth=float(np.clip(25 / len(cells) ** 0.5, 0.03, 0.5)),
                rasterized=len(cells) > 1e5,
                zorder=1.5,
            )

    def remove(self) -> None:
        for artist in (self.shown, *self._edges):
            artist.remove()


def draw_solid(
    axes: Any, subject: Subject, quantity: Quantity, colouring: dict[str, Any]
) -> Callable[[int], None]:
    """The last frame without lighting or depth buffer: for a run's picture without OpenGL."""
    from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

    from femchemo._pictures.subject.shapes import VALUES, Shapes, cells_of

    shape = Shapes(subject).at(subject.last).coloured(quantity, subject.last)[-1]
    points, values = np.asarray(shape.points), np.asarray(shape[VALUES])
    kept, cells = thinned(points, cells_of(shape), _MOST_SOLID)
    points, values = points[kept], values[kept]
    if cells.shape[1] == 3:
        cells, spread = _subdivided(cells, len(points))
        points, values = spread @ points, spread @ values
    kind = Poly3DCollection if cells.shape[1] == 3 else Line3DCollection
    shown = kind(points[cells], antialiaseds=False, **colouring)
    shown.set_array(values[cells].mean(axis=1))
    axes.add_collection(shown, autolim=False)
    spans = np.maximum(np.diff(subject.bounds, axis=0)[0], subject.size / 20)
    limits = subject.bounds.mean(axis=0) + np.outer([-0.5, 0.5], spans)
    axes.set(xlim=limits[:, 0], ylim=limits[:, 1], zlim=limits[:, 2])
    axes.set(xlabel="x", ylabel="y", zlabel="z", box_aspect=spans, proj_type="ortho")
    axes.locator_params(nbins=4)
    axes.view_init(*angles(subject)[::-1])
    return lambda _: None


def _add_segments(axes: Axes, ends: Floats, colour: str, width: float) -> Line2D:
    """As one line with gaps, which is drawn far sooner than a collection."""
    gapped = np.pad(ends.reshape(-1, 2, 2), ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    x, y = gapped.reshape(-1, 2).T
    return axes.plot(x, y, color=colour, linewidth=width, solid_capstyle="round")[0]


def _add_text(axes: Axes, subject: Subject, quantity: Quantity, zoom: float) -> list[Any]:
    """The names, and the numbers, which are returned."""
    marks, landmarks = subject.marks_at(quantity, subject.last), subject.landmarks
    numbers, names = legible(subject, quantity, subject.last, zoom / POINTS)

    def write(writing: Writing, points: Floats) -> Any:
        place = tuple(points[writing.row, :2]), (0, writing.rise * POINTS)
        text = axes.annotate(writing.text, *place, size=writing.size * POINTS, **_CENTRED)
        rim = withStroke(linewidth=1.3, foreground=writing.rim)
        text.set(color=writing.ink, path_effects=[rim], in_layout=False)
        return text

    for name in names:
        write(name, landmarks.anchors)
    return [write(number, marks.points) for number in numbers]


def _add_guides(axes: Axes, subject: Subject) -> None:
    axes.set_aspect("equal")
    if not subject.unit:
        axes.set(xlim=subject.bounds[:, 0], ylim=subject.bounds[:, 1])
        name_axes(axes, *subject.axis_names[:2])
        return
    guides = guides_of(subject)
    _add_segments(axes, np.array(guides.lines)[:, :2], INK, 0.8)
    for label in guides.labels:
        offset = POINTS * label.offset(basis_of(subject))
        axes.annotate(label.text, tuple(label.point[:2]), tuple(offset), **_CENTRED)
    axes.margins(0.01)
    axes.autoscale_view()
    axes.set_axis_off()


def _means(groups: Ints, count: int) -> sparse.csr_array:
    rows, size = groups.shape
    entries = np.full(groups.size, 1 / size), groups.ravel(), np.arange(rows + 1) * size
    return sparse.csr_array(entries, shape=(rows, count))


def _subdivided(cells: Ints, count: int) -> tuple[Ints, Any]:
    """Smaller triangles and the matrix onto their nodes: Matplotlib blends colours, not values."""
    spread = sparse.eye_array(count, format="csr")
    while len(cells) < _SMOOTH:
        edges, count = faces(cells, 2), spread.shape[0]
        numbers = number_rows(edges)
        middles = _means(edges[np.unique(numbers, return_index=True)[1]], count)
        spread = sparse.vstack([spread, middles @ spread], format="csr")
        (a, b, c), (ab, ac, bc) = cells.T, count + numbers.reshape(3, -1)
        cells = np.hstack([[a, ab, ac], [ab, b, bc], [ac, bc, c], [ab, bc, ac]]).T
    return cells, spread
