"""Tetrahedra inside a closed surface or a STEP body."""

from pathlib import Path

import numpy as np

from femchemo._base.disk.text import read_text
from femchemo._base.errors import ComputationError, blamed_on, log
from femchemo._formats.meshes.readers.cell_table import MAX_TEXT_BYTES
from femchemo._formats.meshes.reading import read_mesh
from femchemo._formats.source import find_file
from femchemo._mesh.isoparametric import LAGRANGE_NODES
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.refine import refine
from femchemo._places.domains.closed_surface import outward_triangles
from femchemo._places.domains.curving import curved_mesh
from femchemo._places.domains.shapes import positive_length
from femchemo._places.outlines import netgen_mesher
from femchemo._places.outlines.cache import Arrays, cached

STEP_SUFFIXES = (".step", ".stp")
_NOTABLE_ERROR, _MAX_ERROR = 0.02, 0.25  # of the volume


def mesh_solid(path: Path, size: object) -> PlainMesh:
    wanted = 0.0 if size is None else positive_length(size, "size")
    path = find_file(path)
    netgen_mesher.require_netgen()
    is_step = path.suffix.lower() in STEP_SUFFIXES
    surface = None if is_step else read_mesh(path, None, None)
    body: Arrays
    with blamed_on(path.name):
        if surface is None:
            text = read_text(path, max_bytes=MAX_TEXT_BYTES)
            body = {"step": np.frombuffer(text.encode(), np.uint8)}
        else:
            body = {"triangles": outward_triangles(surface)}
        body |= {"size": np.array(wanted), "nodes": LAGRANGE_NODES}
        made = cached(
            [array.tobytes() for array in body.values()], lambda: netgen_mesher.fill(body)
        )
    mesh = curved_mesh(made["points"], made["cells"], made["curved"], made["displacements"])
    mesh.extent = made["extent"]
    if is_step:
        mesh.note(f"The lengths of {path.name} are in millimetres, whatever unit it was saved in.")
    mesh = refine(mesh, int(made["halvings"]))
    error = abs(mesh.measure / made["volume"] - 1)
    text = f"The mesh has the volume {mesh.measure:.5g}, and {path.name} has {made['volume']:.5g}."
    if error > _MAX_ERROR:
        raise ComputationError(f"{text} Netgen has lost a part of it. Try a smaller mesh.size.")
    if error > _NOTABLE_ERROR:
        log.warning(f"{text} A smaller mesh.size follows it more closely.")
    return mesh
