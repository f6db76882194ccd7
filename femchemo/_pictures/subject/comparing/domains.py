"""Whether runs lie in one place, and how they come into the coordinates of the first."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from femchemo._base.arrays import Bools, Floats
from femchemo._base.errors import InputError, log
from femchemo._formats.maps.units import length_unit
from femchemo._mesh.locate import Located, Locator
from femchemo._mesh.plain import PlainMesh
from femchemo._pictures.subject.subject import Marks, Subject
from femchemo._store.stored_run import StoredRun

# Two meshes of one curved shape differ by the sagitta of their cells. So a point counts as inside
# if it misses a cell by less than this share of the cell's radius.
SAGITTA = 0.2
_SAMPLES = 2000  # cells that are tried for an overlap


def require_common_domain(runs: Sequence[StoredRun]) -> None:
    first = runs[0]
    for run in runs[1:]:
        pair = f"{first.path.name} and {run.path.name}"
        if _kind(first) != _kind(run):
            reason = f"one lies on {_kind(first)} and the other on {_kind(run)}"
        elif not any(
            _overlaps(a.frame_mesh, b.frame_mesh) for a, b in [(first, run), (run, first)]
        ):
            reason = "their meshes do not overlap"
        else:
            if len(units := {length_unit(each.mesh.crs) for each in (first, run)} - {""}) > 1:
                log.warning(
                    f"{pair} measure lengths in {' and '.join(sorted(units))}. Their places are "
                    "converted, but their densities are not."
                )
            continue
        raise InputError(f"{pair} share no domain: {reason}. Look at them one at a time.")


def converted(points: Floats, source: str | None, target: str | None) -> Floats:
    """From one map projection to another. Points that are on no map stay as they are."""
    if not (source and target and len(points)) or source == target:
        return points
    from femchemo._formats.maps.crs import reproject

    return np.column_stack([reproject(points[:, :2], source, target), points[:, 2:]])


def reprojected(subject: Subject, source: str | None, target: str | None) -> Subject:
    if not (source and target) or source == target:
        return subject

    def move(points: Floats) -> Floats:
        return converted(points, source, target)

    @lru_cache(maxsize=1)
    def own_mesh(frame: int) -> tuple[Floats, np.ndarray]:
        return move(subject.at(frame).points), subject.at(frame).cells

    def marks(frame: int) -> Marks:
        assert subject.marks
        return subject.marks(frame)._replace(points=move(subject.marks(frame).points))

    points, places = move(subject.points), subject.landmarks
    places = replace(
        places,
        borders=move(places.borders),
        anchors=move(places.anchors),
        links=move(places.links),
        paths=[*map(move, places.paths)],
        widths=places.widths * np.ptp(points[:, 0]) / np.ptp(subject.points[:, 0]),
    )
    return replace(
        subject,
        points=points,
        own_mesh=own_mesh if subject.own_mesh else None,
        marks=marks if subject.marks else None,
        landmarks=places,
        unit=length_unit(target),
        is_box=False,
    )


def locate_within(locator: Locator, points: Floats) -> tuple[Located, Bools]:
    """Where points lie in a mesh, and which of them are inside it."""
    found = locator.locate(points, SAGITTA * locator.radii.max())
    return found, (found.cell >= 0) & (found.distance <= SAGITTA * locator.radii[found.cell])


def _overlaps(mesh: PlainMesh, other: PlainMesh) -> bool:
    """Whether the centroid of one of its cells lies in the other mesh."""
    centroids = mesh.points[mesh.cells[:: 1 + len(mesh.cells) // _SAMPLES]].mean(axis=1)
    return bool(locate_within(Locator(other), converted(centroids, mesh.crs, other.crs))[1].any())


def _kind(run: StoredRun) -> str:
    mesh = run.frame_mesh
    if mesh is not run.mesh:
        return "trait and age"
    if mesh.symmetry:
        return f"a {mesh.symmetry} radius"
    return f"{('lines', 'triangles', 'tetrahedra')[mesh.dimension - 1]} in {mesh.points.shape[1]}D"
