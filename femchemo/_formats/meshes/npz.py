"""femchemo's own mesh file: exact, complete, and free of pickles."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from femchemo._base.disk.files import replacing
from femchemo._base.errors import InputError
from femchemo._formats.meshes.extensions import extension_arrays, restore_extensions
from femchemo._mesh.dated_series import series_from, series_record
from femchemo._mesh.plain import PlainMesh

# A mesh without `extension_arrays` keeps the first format, which every version opens.
FORMAT = 2
_GROUPS = ("regions", "boundaries", "layers")


def save_mesh(mesh: PlainMesh, path: Path) -> None:
    arrays: dict[str, Any] = extension_arrays(mesh)
    version = FORMAT if arrays else 1
    header = {"format": version, "crs": mesh.crs, "notes": mesh.notes, "box": mesh.box}
    arrays |= {
        "points": mesh.points,
        "cells": mesh.cells,
        "unknown": mesh.unknown,
        "periods": mesh.periods,
        "extent": mesh.extent,
    }
    for group in _GROUPS:
        members = getattr(mesh, group)
        header[group] = list(members)
        arrays |= {f"{group}_{place}": values for place, values in enumerate(members.values())}
    if mesh.series:
        header["series"] = series_record(mesh.series)
    if (basis := mesh.noise_basis) is not None:
        header["noise_shape"] = list(basis.shape)
        arrays |= {"noise_data": basis.data, "noise_indices": basis.indices}
        arrays["noise_indptr"] = basis.indptr
    if mesh.lengths is not None:
        arrays["lengths"] = mesh.lengths
    if mesh.outline is not None:
        arrays["outline"] = np.frombuffer(mesh.outline, np.uint8)
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, header=json.dumps(header), **arrays)


def load_mesh(path: Path) -> PlainMesh:
    try:
        with path.open("rb") as file, np.load(file) as stored:
            header = json.loads(str(stored["header"]))
            if header["format"] > FORMAT:
                raise InputError(f"{path} was written by a newer femchemo. Upgrade to open it.")
            groups: dict[str, Any] = {
                group: {name: stored[f"{group}_{i}"] for i, name in enumerate(header[group])}
                for group in _GROUPS
            }
            mesh = PlainMesh(
                stored["points"], stored["cells"], crs=header["crs"], box=header["box"], **groups
            )
            mesh.notes = header["notes"]
            mesh.series = series_from(header.get("series", {}))
            mesh.unknown = stored["unknown"]
            mesh.periods, mesh.extent = stored["periods"], stored["extent"]
            mesh.lengths = stored.get("lengths")
            restore_extensions(mesh, stored)
            if "outline" in stored:
                mesh.outline = stored["outline"].tobytes()
            if "noise_shape" in header:
                parts = tuple(stored[f"noise_{part}"] for part in ("data", "indices", "indptr"))
                mesh.noise_basis = sparse.csr_array(parts, shape=header["noise_shape"])
    except InputError:
        raise
    except (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is not a whole femchemo mesh ({error}). Restore it or make it again."
        ) from None
    return mesh
