"""From a run or a mesh and the options to the subject of a picture."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from femchemo._base.arrays import Floats, Ints, in_space
from femchemo._base.errors import InputError
from femchemo._formulas.expressions import Expression
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.variables import MeshVariables
from femchemo._pictures.options import (
    FLAT_STYLES,
    MESH_STYLES,
    MOST_PANELS,
    MOVIES,
    PAGE,
    SOLID_STYLES,
    STILLS,
    Options,
)
from femchemo._pictures.subject.comparing.difference import difference
from femchemo._pictures.subject.comparing.domains import reprojected, require_common_domain
from femchemo._pictures.subject.comparing.joining import joined
from femchemo._pictures.subject.comparing.settings import run_names
from femchemo._pictures.subject.comparing.times import (
    BETWEEN_TIMES,
    delays,
    joint_captions,
    matched_times,
)
from femchemo._pictures.subject.cuts import with_cut
from femchemo._pictures.subject.page_budget import page_budget
from femchemo._pictures.subject.subject import CURVES, Marks, Quantity, Subject, spread
from femchemo._pictures.subject.values import Frames, axis_names, of_values, scaled, unscaled
from femchemo._pictures.subject.words import (
    captions,
    common_fields,
    describe,
    main_field,
    unfinished,
)

if TYPE_CHECKING:
    from femchemo._store.stored_run import StoredRun

_MAY_BE_LOG = ("flat", *SOLID_STYLES)
_SPACETIME_FRAMES = {1: 1000, 2: 51}  # by the dimension of the mesh
_DIVERGING = "coolwarm"  # Its middle is grey, so that streets and shading show on white paper.


def of_run(run: "StoredRun", options: Options) -> Subject:
    if _is_bare(options) and not (options.difference or run.adaptive):
        title = run.title if options.title is None else options.title
        return of_mesh(run.mesh, replace(options, title=title))
    return of_runs([run], options)


def of_runs(runs: Sequence["StoredRun"], options: Options) -> Subject:
    """One run, several side by side, or the second minus the first."""
    first, mesh = runs[0], runs[0].frame_mesh
    _check_suits(runs, options)
    style = _style(mesh, options)
    names = () if _is_bare(options) else common_fields(runs, options.field)
    times = matched_times(runs, options.t, same=options.difference)
    times = times[:, _frames(times[0], options, style, mesh.dimension)]
    chosen = times.shape[1]
    if options.suffix == PAGE and style != "spacetime":
        times = times[:, spread(chosen, _page_frames(runs, len(names) or 1))]
    clock = joint_captions(runs, times)
    side_by_side = _is_side_by_side(options, style, clock)
    count = (len(names) or 1) * (len(runs) - options.difference) * (chosen if side_by_side else 1)
    if count > MOST_PANELS:
        raise InputError(f"That makes {count} panels; the most is {MOST_PANELS}. Choose fewer.")
    by_age, plain = mesh is not first.mesh, Options(out=options.out, t=options.t, size=options.size)
    if by_age and _is_still(options) and replace(options, show=True) == plain and count == 1:
        style = "overview"

    called = run_names(runs) if runs[1:] else [""]
    notice = " ".join(filter(None, map(unfinished, runs, called)))
    options = replace(options, title=_title(runs, called, options))
    shown = [*map(_frames_of, runs, times)]
    if options.difference:
        runs, times, called, shown = runs[:1], times[:1], [""], [difference(*shown)]
        if options.cmap == Options.cmap and style != "lines":  # whose colours tell the times
            options = replace(options, cmap=_DIVERGING)
    members = []
    for run, frames, own_times, name in zip(runs, shown, times, called, strict=True):
        subject = _of_frames(run, frames, own_times, names, style, options)
        subject = replace(
            subject,
            name=name,
            notice=notice,
            chosen_frames=chosen,
            side_by_side=side_by_side,
            numbered=subject.is_map and not side_by_side and options.suffix not in MOVIES,
        )
        members.append(reprojected(subject, run.mesh.crs, first.mesh.crs))
    if names or options.style == "quality":
        may_be_log = bool(names) and style in _MAY_BE_LOG and not (by_age or options.difference)
        members = scaled(members, options, may_be_log)
    if style == "spacetime" and mesh.dimension == 2:
        from femchemo._pictures.subject.spacetime import stacked

        members = [
            replace(m, times=m.times + d) for m, d in zip(members, delays(runs), strict=True)
        ]
        members, clock = stacked(members, dated=bool(first.start)), ("",)
    return joined(members, clock)


def of_array(run: "StoredRun", values: Floats, options: Options) -> Subject:
    """Values on the nodes of the last frame's mesh, or of that at `options.t`."""
    if len(options.t) > 1 or options.hotspots or options.style == "spacetime":
        raise InputError(
            "An array has no times or hotspots. Leave that option out, or name a field."
        )
    mesh = run.mesh_at(*options.t)
    if values.shape != (len(mesh.points),):
        raise InputError(
            f"The array has the shape {values.shape}. Give one value for each of the "
            f"{len(mesh.points)} nodes of run.mesh_at(t)."
        )
    options = replace(options, title=run.title if options.title is None else options.title)
    frames, style = Frames(mesh, lambda *_: values, districts=run.districts), _style(mesh, options)
    subject = of_values(frames, {"values": ""}, style, options)
    if options.t:
        subject = replace(subject, captions=captions(run, np.array(options.t)))
    if run.frame_mesh is not run.mesh:
        subject = replace(subject, axis_names=axis_names(options, ("trait x", "age a")))
    return with_cut(subject)


def _check_suits(runs: Sequence["StoredRun"], options: Options) -> None:
    if options.difference and (len(runs) != 2 or _is_bare(options)):
        raise InputError("A difference needs a field of exactly two runs. Give both.")
    require_common_domain(runs)
    placed = options.hotspots or options.borders or options.districts
    if runs[0].frame_mesh is not runs[0].mesh and (options.style not in (None, "flat") or placed):
        raise InputError("An age-trait run is drawn flat. Leave out style, hotspots and borders.")


def _is_bare(options: Options) -> bool:
    return options.style in MESH_STYLES and not options.field


def _is_still(options: Options) -> bool:
    return options.suffix in STILLS or options.out is None


def _is_side_by_side(options: Options, style: str, clock: tuple[str, ...]) -> bool:
    """Whether each panel names its time: if several were asked for, or the runs' times differ."""
    several = len(options.t) > 1 or (len(clock) == 1 and BETWEEN_TIMES in clock[0])
    return several and _is_still(options) and style not in ("lines", "spacetime")


def _title(runs: Sequence["StoredRun"], called: list[str], options: Options) -> str:
    if options.title is not None:
        return options.title
    shared = runs[0].title if len({run.title for run in runs}) == 1 else ""
    terms = (f"({name})" if " " in name else name for name in reversed(called))
    return ": ".join(filter(None, [shared, " minus ".join(terms) * options.difference]))


def _of_frames(
    run: "StoredRun",
    frames: Frames,
    times: Floats,
    names: tuple[str, ...],
    style: str,
    options: Options,
) -> Subject:
    """One run's subject, as yet without a scale. With no `names`, that of its cells."""
    prefix = "difference in " * options.difference
    descriptions = {name: (prefix + describe(run, name)).strip() for name in names}
    subject = (
        unscaled(frames, descriptions, style, options)
        if names
        else _of_cells(frames, style, options)
    )
    marks = _marks(run, times, names[0] if names else main_field(run)) if options.hotspots else None
    subject = replace(subject, times=times, captions=captions(run, times), marks=marks)
    if run.frame_mesh is run.mesh:
        return subject
    on_grid = frames.mesh is run.frame_mesh  # The difference of two grids lies on triangles.
    axes = axis_names(options, ("trait x", "age a"))
    return replace(subject, run=run if on_grid else None, axis_names=axes)


def _frames_of(run: "StoredRun", times: Floats) -> Frames:
    def read(name: str, frame: int) -> Floats:
        with np.errstate(all="ignore"):
            return run.field(name, float(times[frame]))

    mesh_at = lru_cache(maxsize=1)(lambda frame: run.mesh_at(float(times[frame])))
    return Frames(
        run.frame_mesh, read, len(times), mesh_at if run.adaptive else None, run.districts
    )


def _page_frames(runs: Sequence["StoredRun"], fields: int) -> int:
    nodes = max(len(run.mesh_at(None).points) for run in runs)
    dimension, adaptive = runs[0].frame_mesh.dimension, any(run.adaptive for run in runs)
    return page_budget(nodes, dimension, fields, 1 / len(runs), own_meshes=adaptive).frames


def of_mesh(mesh: PlainMesh, options: Options) -> Subject:
    if options.difference:
        raise InputError("A difference needs two runs, not a mesh. Give their folders.")
    if options.t or options.hotspots or options.style == "spacetime":
        raise InputError("A mesh has no times or hotspots. Leave that option out, or plot a run.")
    style, variables = _style(mesh, options), MeshVariables(mesh)

    def read(name: str, _: int) -> Floats:
        with np.errstate(all="ignore"):
            values = variables[name] if name in variables else _formula(name, variables)
        return values + np.zeros(len(mesh.points))

    if options.field:
        names = dict.fromkeys(options.field, "")
        return with_cut(of_values(Frames(mesh, read), names, style, options))
    if options.style not in (None, "flat", "surface", *MESH_STYLES):
        raise InputError(f"The style '{options.style}' needs values. Name a layer as the field.")
    title = repr(mesh)[7:-1] if options.title is None else options.title
    subject = _of_cells(Frames(mesh, read), style, replace(options, title=title))
    return scaled([subject], options)[0] if options.style == "quality" else subject


def _of_cells(frames: Frames, style: str, options: Options) -> Subject:
    """The bare mesh, or the quality of its cells."""
    dimension = frames.mesh.dimension
    kinds = ("cell length", "smallest angle (degrees)", "smallest dihedral angle (degrees)")
    quality = lru_cache(maxsize=1)(lambda frame: _quality(frames.mesh_of(frame)))
    subject = unscaled(
        replace(frames, read=lambda _, frame: quality(frame)),
        {kinds[dimension - 1]: ""},
        "cutaway" if dimension == 3 else style,
        replace(options, edges=True),
    )
    if options.style != "quality":
        subject = replace(subject, quantities=[Quantity("mesh")])
    return replace(subject, on_cells=True)


def _formula(text: str, variables: MeshVariables) -> Floats:
    return Expression(text, "field").evaluate(variables, variables.draw)


def _quality(mesh: PlainMesh) -> Floats:
    from femchemo._mesh.quality import corner_angles

    if mesh.dimension == 1:
        return mesh.cell_measures
    parts = np.array_split(mesh.cells, 1 + len(mesh.cells) // 200_000)
    return np.concatenate([corner_angles(mesh.points, cells).min(axis=1) for cells in parts])


def _style(mesh: PlainMesh, options: Options) -> str:
    space = mesh.points.shape[1]
    if mesh.dimension == 3:
        kind, styles = "tetrahedra", [*SOLID_STYLES]
    elif space == 3:
        kind, styles = "a surface or curve in 3D", ["surface"]
    elif space == 2:
        kind, styles = (
            "a flat mesh" if mesh.dimension == 2 else "streets",
            [*FLAT_STYLES] + ["spacetime"] * (mesh.dimension == 2),
        )
    else:
        kind, styles = "a line", ["lines", "spacetime"]
    if options.style == "quality" and options.field:
        raise InputError("The style 'quality' colours the cells by their shape. Name no field.")
    if options.style == "mesh" and options.field and mesh.dimension == 3:
        return "cutaway"
    if options.style in (None, *MESH_STYLES):
        return styles[0]
    if options.style not in styles:
        raise InputError(
            f"The style '{options.style}' does not suit {kind}. "
            f"Choose {', '.join(styles)}, mesh or quality."
        )
    return options.style


def _frames(times: Floats, options: Options, style: str, dimension: int) -> Ints:
    """Among `times`, which are those of `options.t` if any were asked for."""
    count = len(times)
    if style == "spacetime":
        if count < 2 or (dimension == 1 and options.out and options.suffix not in STILLS):
            raise InputError("A space-time plot is a still of two or more frames, such as a PNG.")
        if options.suffix in MOVIES and not options.orbit:
            raise InputError("A space-time plot shows all times at once. For a movie, add orbit.")
        return np.argsort(times)[spread(count, _SPACETIME_FRAMES[dimension])]
    if options.suffix in STILLS and not options.t:
        return spread(count, CURVES if style == "lines" else 1)
    return np.arange(count)


def _marks(run: "StoredRun", times: Floats, name: str) -> Callable[[int], Marks]:
    """The model's own hotspots if it has any, and otherwise the peaks of `name`."""
    from femchemo._runs import findings

    @cache
    def marks(frame: int) -> Marks:
        field = getattr(run.model, "hotspots", None) or name
        found = findings.hotspots(run, field, float(times[frame]))
        return Marks(in_space(found.positions), found.at_boundary)

    return marks
