"""What an extruded mesh keeps of the flat one below it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Floor:
    """The solid itself lies on no map. Layers are computed on its floor, z = 0, which does."""

    crs: str | None
    outline: bytes | None
