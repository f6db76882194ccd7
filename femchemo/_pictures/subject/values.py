"""From values on meshes and the options to a subject: its scales, its map and its view."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from femchemo._base.arrays import Floats, Ints, in_space
from femchemo._base.errors import InputError, log
from femchemo._formats.maps.units import length_unit
from femchemo._mesh.plain import PlainMesh
from femchemo._pictures.options import Options
from femchemo._pictures.subject.colours import Extremes, Scale, distinct_texts
from femchemo._pictures.subject.subject import Quantity, Subject

if TYPE_CHECKING:
    from femchemo._places.districts import Districts


@dataclass(frozen=True)
class Frames:
    """Nodal values by name and frame: the times of a run, or the cases of a study."""

    mesh: PlainMesh
    read: Callable[[str, int], Floats]
    count: int = 1
    own_mesh: Callable[[int], PlainMesh] | None = None  # if each frame has one
    districts: "Districts | None" = None

    def mesh_of(self, frame: int) -> PlainMesh:
        return self.own_mesh(frame) if self.own_mesh else self.mesh

    def by_mesh(self, make: Callable[[PlainMesh], Any]) -> Callable[[int], Any]:
        """What `make` gives for a frame's mesh, made again only when the mesh changes."""
        made = lru_cache(maxsize=1)(make)
        return lambda frame: made(self.mesh_of(frame))


def of_values(
    frames: Frames,
    descriptions: Mapping[str, str],
    style: str,
    options: Options,
    may_be_log: bool = False,
) -> Subject:
    """`descriptions` has the names to read, and what they stand for."""
    return scaled([unscaled(frames, descriptions, style, options)], options, may_be_log)[0]


def unscaled(
    frames: Frames, descriptions: Mapping[str, str], style: str, options: Options
) -> Subject:
    mesh, names = frames.mesh, tuple(descriptions)
    axes = (*"xyz"[: mesh.dimension], "time t") if style == "spacetime" else ("x", "y", "z")
    subject = Subject(
        *_arrays(mesh),
        style,
        [],
        frames.read,
        own_mesh=frames.by_mesh(_arrays) if frames.own_mesh else None,
        times=np.zeros(frames.count),
        is_box=mesh.lattice is not None,
        title=options.title or "",
        unit=length_unit(mesh.crs),
        axis_names=axis_names(options, axes),
        edges=options.edges or options.style == "mesh",
        levels=options.levels,
        through=options.through,
        normal=options.normal,
        opacity=options.opacity,
        view=options.view,
        orbit=options.orbit,
        stretch=options.height or 1,
        pixels=options.pixels,
    )
    _check_suits(subject, options, len(names))
    districts = _districts(frames, options)
    if districts or options.borders is not None or mesh.links:
        subject = _with_landmarks(subject, frames, districts, options)
    if style == "districts":
        subject = _by_district(subject, frames, districts)
    labels = dict(zip(names, options.label, strict=False))
    quantities = [
        Quantity(n, descriptions[n], None, labels.get(n), options.difference) for n in names
    ]
    return replace(subject, quantities=quantities)


def scaled(subjects: list[Subject], options: Options, may_be_log: bool = False) -> list[Subject]:
    """Each quantity gets one range, over all the subjects and all their frames."""
    seen = {quantity.name: Extremes() for quantity in subjects[0].quantities}
    for subject in subjects:
        for frame, name in product(range(len(subject.times)), seen):
            seen[name].include(subject.read(name, frame))
    scales = _scales_over(seen, options, may_be_log)
    quantities = [replace(q, scale=scales[q.name]) for q in subjects[0].quantities]
    height_by = _height_by(subjects, options.height_by) if options.height_by else None
    return [replace(subject, quantities=quantities, height_by=height_by) for subject in subjects]


def _height_by(subjects: list[Subject], name: str) -> Quantity:
    """Heights are linear, from the lowest value of all frames to the highest."""
    seen = Extremes()
    for subject in subjects:
        for frame in range(len(subject.times)):
            seen.include(subject.read(name, frame))
    if seen.missing:
        log.warning(f"{name} is not finite everywhere. Such places lie on the ground.")
    label = f"{name}, {' to '.join(distinct_texts([seen.low, seen.high], 3))}"
    return Quantity(name, scale=Scale.over(seen, (), False, Options.cmap), own_label=label)


def axis_names(options: Options, usual: tuple[str, ...]) -> tuple[str, ...]:
    return options.axis_labels + usual[len(options.axis_labels) :]


def _scales_over(seen: dict[str, Extremes], options: Options, may_be_log: bool) -> dict[str, Scale]:
    scales = {}
    for name, extremes in seen.items():
        log_scale = bool(options.log and (extremes.high > 0 or options.limits))
        if options.log is None and may_be_log and not options.limits:
            log_scale = extremes.spiky
        if options.log and not log_scale:
            if len(seen) == 1:
                raise InputError(f"{name} has no positive value for a log scale. Leave log out.")
            log.warning(f"{name} has no positive value, so its scale is linear.")
        if extremes.missing:
            log.warning(f"{name} is not finite everywhere. Such places are grey or left out.")
        for level in options.levels:
            if not extremes.low < level < extremes.high:
                span = f"{extremes.low:.4g} to {extremes.high:.4g}"
                log.warning(f"There is no surface at {level:g}: {name} goes from {span}.")
        limits = options.limits or (_about_zero(name, extremes) if options.difference else ())
        scales[name] = Scale.over(extremes, limits, log_scale, options.cmap)
    return scales


def _about_zero(name: str, seen: Extremes) -> tuple[float, float]:
    if not (largest := max(-seen.low, seen.high, 0)):
        log.warning(f"The runs do not differ in {name}.")
    return -(largest or 1), largest or 1


def _arrays(mesh: PlainMesh) -> tuple[Floats, Ints]:
    return in_space(mesh.points), mesh.cells


def _check_suits(subject: Subject, options: Options, fields: int) -> None:
    style, stacked = subject.style, subject.style == "spacetime" and subject.is_3d
    for name, suits in [
        ("levels", style == "isosurface" or stacked),
        ("through", style in ("slices", "clip", "cutaway")),
        ("normal", style == "clip"),
        ("opacity", subject.is_3d),
        ("view", subject.is_3d),
        ("orbit", subject.is_3d),
        ("height", style == "relief" or stacked),
        ("height_by", style == "relief"),
        ("hotspots", not stacked),
        ("names", not stacked),
        ("edges", style != "districts"),
    ]:
        if getattr(options, name) and not suits:
            raise InputError(
                f"The option {name} does nothing in the style '{options.style or style}'. "
                "Leave it out, or choose another style."
            )
    if options.height_by and options.difference:
        raise InputError("A difference is raised by its own values. Leave height_by out.")
    if options.axis_labels and subject.unit and subject.is_map:
        raise InputError("A map has a scale bar and no axes. Leave axis_labels out.")
    if len(options.label) not in (0, fields):
        raise InputError(
            f"label: give one for each of the {fields} field(s), not {len(options.label)}. "
            "Put quotes around a label of several words."
        )
    low, high = subject.bounds
    if options.through and not ((low <= options.through) & (options.through <= high)).all():
        raise InputError(f"through: give a point between {low.tolist()} and {high.tolist()}.")


def _districts(frames: Frames, options: Options) -> "Districts | None":
    column = options.names if isinstance(options.names, str) else None
    if options.districts is None or isinstance(options.districts, bool):
        if column:
            raise InputError(f"names = '{column}' is a column of the file in districts. Give both.")
        return None if options.districts is False else frames.districts
    from femchemo._places.districts import Districts

    return Districts.read(frames.mesh, options.districts, column)


def _with_landmarks(
    subject: Subject, frames: Frames, districts: "Districts | None", options: Options
) -> Subject:
    from femchemo._mesh.locate import Locator
    from femchemo._pictures.subject.landmarks import landmarks_on

    found = landmarks_on(frames.mesh, options.borders, districts, options.names is not False)
    found = replace(found, links=in_space(frames.mesh.links.ends.reshape(-1, 2)))
    if subject.style != "relief" or subject.is_network:
        return replace(subject, landmarks=found)
    points, reach = found.points[:, :2], frames.mesh.spacing
    matrix = frames.by_mesh(lambda mesh: Locator(mesh).locate(points, reach).matrix())
    return replace(subject, landmarks=found, on_landmarks=matrix)


def _by_district(subject: Subject, frames: Frames, districts: "Districts | None") -> Subject:
    """The same means as `by_district` gives, on the districts' own shapes."""
    from femchemo._pictures.subject.landmarks import district_triangles
    from femchemo._places.layers.overlay import overlaps

    if districts is None:
        raise InputError(
            "The style 'districts' needs districts. Give their file with --districts, or as "
            "output.districts in the scenario."
        )
    points, cells, owners = district_triangles(frames.mesh, districts)
    shares = frames.by_mesh(lambda mesh: overlaps(mesh, districts.shapes))
    kept = shares(0).sum(axis=1)[owners] > 0
    if not kept.any():
        raise InputError("No district overlaps the mesh. Check their coordinate system.")

    @cache
    def means(name: str, frame: int) -> Floats:
        with np.errstate(all="ignore"):
            return shares(frame) @ frames.read(name, frame) / shares(frame).sum(axis=1)

    return replace(
        subject,
        points=points,
        cells=cells[kept],
        read=lambda name, frame: means(name, frame)[owners[kept]],
        own_mesh=None,
        on_cells=True,
    )
