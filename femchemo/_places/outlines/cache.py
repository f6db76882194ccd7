"""Meshes that Netgen made, kept in the user's cache folder. A failure of it only costs time."""

import hashlib
import io
import os
import platform
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from uuid import uuid4

import numpy as np
import platformdirs
import shapely

from femchemo._base.version import VERSION

Arrays = dict[str, np.ndarray]

MAX_BYTES = 250_000_000
_LEAST_BYTES = 250_000  # what an entry counts for, which bounds their number too
_LIBRARIES = ("netgen-mesher", "numpy", "scipy", "shapely")
# An entry, or one that is being written. Files with other names are never removed.
_OWN_NAME = re.compile(r"[0-9a-f]{64}\.(cached|[0-9a-f]{32})")


def cached(inputs: Iterable[bytes], compute: Callable[[], Arrays]) -> Arrays:
    """Return `compute()`, which must depend on nothing but `inputs` and the installed code."""
    try:
        path = _folder() / f"{_digest([_installed_code(), *inputs]).hex()}.cached"
    except (OSError, RuntimeError, KeyError, metadata.PackageNotFoundError):
        return compute()  # There is no home directory, or the code cannot be identified.
    with suppress(OSError):
        if (arrays := _read(path)) is not None:
            return arrays
    arrays = compute()
    with suppress(OSError):
        _write(path, arrays)
    return arrays


def _folder() -> Path:
    if chosen := os.environ.get("FEMCHEMO_CACHE"):
        return Path(chosen).expanduser() / "meshes"
    # Without a home directory the path may still start with ~, for which expanduser raises.
    return Path(platformdirs.user_cache_dir("femchemo", appauthor=False)).expanduser() / "meshes"


@cache
def _installed_code() -> bytes:
    """Hash all of femchemo's source, so that no list of the modules that matter can go stale."""
    versions = [VERSION, *map(metadata.version, _LIBRARIES), shapely.geos_version_string]
    machine = [platform.system(), platform.machine()]
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    return _digest([*map(str.encode, versions + machine), *map(Path.read_bytes, sources)])


def _digest(parts: Iterable[bytes]) -> bytes:
    """Each part is hashed on its own, so that no two lists run together into the same bytes."""
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).digest()


def _read(path: Path) -> Arrays | None:
    """An entry is a checksum of its name and its payload, followed by the payload as NPZ."""
    with path.open("rb") as file:
        checksum, payload = file.read(32), file.read(MAX_BYTES)
    if checksum != _digest([path.name.encode(), payload]):
        return None
    with suppress(OSError):
        os.utime(path)  # The time of modification serves as the time of the last use.
    with np.load(io.BytesIO(payload)) as stored:
        return dict(stored)


def _write(path: Path, arrays: Arrays) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)  # type: ignore[arg-type]
    content = _digest([path.name.encode(), buffer.getvalue()]) + buffer.getvalue()
    if len(content) > MAX_BYTES:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_suffix(f".{uuid4().hex}")
    try:
        scratch.write_bytes(content)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
    _evict(path.parent)


def _evict(folder: Path) -> None:
    """Remove the least recently used entries beyond the bound. Other processes may do so too."""
    entries = []
    for path in folder.iterdir():
        if _OWN_NAME.fullmatch(path.name):
            with suppress(OSError):
                facts = path.stat()
                entries.append((facts.st_mtime_ns, max(facts.st_size, _LEAST_BYTES), path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > MAX_BYTES:
            with suppress(OSError):
                path.unlink()
