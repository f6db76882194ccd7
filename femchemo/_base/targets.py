"""The files that users ask to have written."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from femchemo._base.errors import InputError
from femchemo._base.files import replacing


def require_free(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file's name.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Give another name, or ask to overwrite it (--overwrite).")


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """A failure to write is the fault of the place."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


@contextmanager
def writing(out: Path) -> Iterator[Path]:
    """A scratch file that becomes `out`. A bad path is refused before the work."""
    with blaming(out), replacing(out) as scratch:
        scratch.touch()
        yield scratch
