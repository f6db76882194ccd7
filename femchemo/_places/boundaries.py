"""Names for parts of a mesh's boundary, from a map's features or from a formula."""

import re
from collections.abc import Mapping
from typing import Any

from femchemo._formats.source import Source
from femchemo._formulas.expressions import Expression
from femchemo._mesh.plain import PlainMesh
from femchemo._places.layers.settings import SourceTable, named_source

# A dot before a letter, which a formula has only in a number such as 1.e3.
_EXTENSION = re.compile(r"\.(?![eE]\d+$)[A-Za-z]\w*$")


def boundary_source(given: str | Mapping[str, Any], key: str) -> SourceTable | None:
    """The map that an entry of `mesh.boundaries` names, or None if the entry is a formula."""
    if isinstance(given, str) and not _EXTENSION.search(given.strip()):
        Expression(given, key)
        return None
    return named_source(given, key)


def name_boundary(mesh: PlainMesh, name: str, where: Source | str) -> None:
    """Set `mesh.boundaries[name]` to the facets along a map's features or where a formula holds."""
    raise NotImplementedError
