"""Names for parts of a mesh's boundary, from a map's features or from a formula."""

import re
from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from femchemo._base.arrays import Bools, Ints
from femchemo._base.errors import InputError, blamed_on, log
from femchemo._formats.source import Source
from femchemo._formulas.expressions import Expression
from femchemo._formulas.names import formula_name
from femchemo._mesh.box import SIDES
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.variables import MeshVariables
from femchemo._places.layers.settings import SourceTable, named_source

# A dot before a letter, which a formula has only in a number such as 1.e3.
_EXTENSION = re.compile(r"\.(?![eE]\d+$)[A-Za-z]\w*$")


def boundary_source(given: str | Mapping[str, Any], key: str) -> SourceTable | None:
    """The map that an entry of `mesh.boundaries` names, or None if the entry is a formula."""
    if isinstance(given, str) and not _EXTENSION.search(given.strip()):
        Expression(given, key)
        return None
    return named_source(given, key)


def name_boundary(mesh: PlainMesh, name: str, where: Any) -> None:
    """Name the boundary facets where a formula holds, or along the features of a source."""
    key = f"mesh.boundaries.{name}"
    if name != formula_name(str(name)) or name.lower() == "boundary":
        better = formula_name(str(name), ["boundary"])
        raise InputError(f"{key}: a boundary cannot have this name. Call it '{better}'.")
    if name in {*mesh.layers, *mesh.series, *mesh.flows, *mesh.regions}:
        raise InputError(f"{key}: the mesh has a layer or a region of this name. Rename one.")
    facets = mesh.outer_facets
    if not len(facets):
        raise InputError(f"{key}: the mesh is closed or periodic, and has no boundary. Remove it.")
    if isinstance(where, str) and boundary_source(where, key) is None:
        chosen = _where_true(mesh, facets, Expression(where, key))
        problem = f"{where!r} holds on no part of the boundary. {_extent(mesh)}"
    else:
        source = Source.of(where, key)
        with blamed_on(key):
            chosen = _along(mesh, facets, source)
        problem = (
            f"no part of the boundary lies along {source.label}. Check its crs, or make it a "
            'distance layer and give a formula such as "to_lake < 0.1".'
        )
    if not chosen.any():
        raise InputError(f"{key}: {problem}")
    if mesh.box and name in chain(*SIDES):
        mesh.forget_box()  # a box that is made again would take its own side for this name
    mesh.boundaries[name] = facets[chosen]
    log.info(f"{key} has {chosen.sum()} of the {len(facets)} facets of the boundary.")


def _where_true(mesh: PlainMesh, facets: Ints, condition: Expression) -> Bools:
    """It must hold at a facet's centre or, as on a curved boundary, at all of its corners."""
    variables = MeshVariables(mesh)
    condition.require_names(variables)
    samples = {}
    for name in condition.names:
        corners = variables[name][facets]
        # A facet belongs to another boundary only with all of its corners.
        centre = corners.min(axis=1) if name in mesh.boundaries else corners.mean(axis=1)
        samples[name] = np.column_stack([centre, corners])
    shape = len(facets), 1 + facets.shape[1]
    holds = np.broadcast_to(condition.evaluate(samples), shape)
    if not np.isin(holds, (0, 1)).all():
        raise InputError(f'{condition.key} must be a condition, such as "y > 10", or a map file.')
    return (holds[:, 0] == 1) | holds[:, 1:].all(axis=1)


def _along(mesh: PlainMesh, facets: Ints, source: Source) -> Bools:
    """Both ends of a facet must be within half its length of a feature, or inside a polygon.

    So a facet that only leads away from a feature is not chosen. The facets of streets are their
    dead ends, for which half the mesh's spacing counts.
    """
    from femchemo._formats.maps.features import features_on
    from femchemo._places.distance import Distance

    distance = Distance(features_on(mesh, source, None, []), mesh.extent)
    ends = mesh.points[facets]
    lengths = np.linalg.norm(ends[:, 0] - ends[:, -1], axis=1)
    reach = np.where(lengths > 0, lengths, mesh.spacing) / 2
    return distance(ends.reshape(-1, 2)).reshape(facets.shape).max(axis=1) < reach


def _extent(mesh: PlainMesh) -> str:
    spans = zip("xyz", mesh.points.min(axis=0), mesh.points.max(axis=0), strict=False)
    return (
        f"The mesh has {', '.join(f'{a} from {low:.4g} to {high:.4g}' for a, low, high in spans)}."
    )
