"""Crime hotspots, epidemics and other chemotaxis systems on real geometry.

The names in ``__all__`` are the public interface. They load on first use, so that
importing the package stays quick.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from femchemo._base.errors import ComputationError, FemchemoError, InputError
from femchemo._base.version import VERSION as _VERSION

if _TYPE_CHECKING:
    from femchemo._agetrait.model import AgeTrait as AgeTrait
    from femchemo._geometry.mesh import Mesh as Mesh

__version__ = _VERSION

_HOMES = {
    "AgeTrait": "_agetrait.model",
    "Mesh": "_geometry.mesh",
}

__all__ = ["ComputationError", "FemchemoError", "InputError"]
__all__ += sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'femchemo' has no attribute {name!r}")
    return getattr(_import_module(f"femchemo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
