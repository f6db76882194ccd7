"""What the first mesh format lacks, as named arrays for files and for comparisons.

That is a mesh's links and flows, its curved shape, its floor and its symmetry.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from femchemo._mesh.curved import Round, Torus
from femchemo._mesh.floor import Floor
from femchemo._mesh.flows import Flows
from femchemo._mesh.isoparametric import Isoparametric
from femchemo._mesh.links import NO_LINKS, Links
from femchemo._mesh.plain import PlainMesh


def extension_arrays(mesh: PlainMesh) -> dict[str, Any]:
    """Numeric arrays under the keys GROUP.PART. Most meshes have none."""
    groups: dict[str, Any] = {f"flows.{name}": one.as_arrays() for name, one in mesh.flows.items()}
    if mesh.links:
        groups["links"] = vars(mesh.links)
    if mesh.shape:
        groups[f"shape.{type(mesh.shape).__name__.lower()}"] = vars(mesh.shape)
    if mesh.floor:
        crs, outline = (mesh.floor.crs or "").encode(), mesh.floor.outline or b""
        groups["floor"] = {"crs": _as_array(crs), "outline": _as_array(outline)}
    if mesh.symmetry:
        groups["symmetry"] = {"name": _as_array(mesh.symmetry.encode())}
    return {
        f"{group}.{part}": np.asarray(values)
        for group, parts in groups.items()
        for part, values in parts.items()
    }


def restore_extensions(mesh: PlainMesh, arrays: Mapping[str, np.ndarray]) -> None:
    """Other arrays are ignored. Raises KeyError or ValueError if these are damaged."""
    groups = defaultdict[str, dict[str, np.ndarray]](dict)
    for key in arrays:
        group, _, part = key.rpartition(".")
        if group:
            groups[group][part] = arrays[key]
    if parts := groups.get("links"):
        mesh.links = Links(*(parts[part] for part in vars(NO_LINKS)))
    if parts := groups.get("shape.round"):
        mesh.shape = Round(tuple(parts["radii"].tolist()), int(parts["axes"]))
    if parts := groups.get("shape.torus"):
        mesh.shape = Torus(tuple(parts["radii"].tolist()))
    if parts := groups.get("shape.isoparametric"):
        mesh.shape = Isoparametric(*(parts[part.name] for part in fields(Isoparametric)))
    if parts := groups.get("floor"):
        crs, outline = parts["crs"].tobytes().decode(), parts["outline"].tobytes()
        mesh.floor = Floor(crs or None, outline or None)
    if parts := groups.get("symmetry"):
        mesh.symmetry = parts["name"].tobytes().decode()
    mesh.flows = {
        group.removeprefix("flows."): Flows.from_arrays(parts)
        for group, parts in groups.items()
        if group.startswith("flows.")
    }


def _as_array(content: bytes) -> np.ndarray:
    return np.frombuffer(content, np.uint8)
