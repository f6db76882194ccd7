"""A mesh's links and flows as named arrays, for files and for comparisons."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from femchemo._mesh.flows import Flows
from femchemo._mesh.links import NO_LINKS, Links
from femchemo._mesh.plain import PlainMesh


def connection_arrays(mesh: PlainMesh) -> dict[str, Any]:
    """Under the keys links.PART and flows.NAME.PART. Most meshes have none."""
    groups = {f"flows.{name}": flows.as_arrays() for name, flows in mesh.flows.items()}
    groups |= {"links": vars(mesh.links)} if mesh.links else {}
    return {f"{group}.{part}": parts[part] for group, parts in groups.items() for part in parts}


def restore_connections(mesh: PlainMesh, arrays: Mapping[str, np.ndarray]) -> None:
    """Other arrays are ignored. Raises KeyError or ValueError if these are damaged."""
    groups = defaultdict[str, dict[str, np.ndarray]](dict)
    for key in arrays:
        if key.startswith(("links.", "flows.")):
            group, _, part = key.rpartition(".")
            groups[group][part] = arrays[key]
    if links := groups.pop("links", None):
        mesh.links = Links(*(links[part] for part in vars(NO_LINKS)))
    mesh.flows = {
        group.removeprefix("flows."): Flows.from_arrays(parts) for group, parts in groups.items()
    }
