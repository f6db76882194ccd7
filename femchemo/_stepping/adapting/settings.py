"""The key mesh.adapt."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from femchemo._base.errors import InputError
from femchemo._base.settings import Table, as_table


class Adapt(Table):
    tolerance: Annotated[float, Field(ge=1e-5, le=0.2)] = 0.02
    max_nodes: Annotated[int, Field(ge=2, le=10**9)] = 200_000
    min_size: Annotated[float, Field(gt=0)] | None = None


def split_adapt(mesh_table: object) -> tuple[dict[str, Any], Adapt | None]:
    """Split the [mesh] table into the keys of the coarse mesh and the settings of adaptation."""
    table = as_table(mesh_table, "mesh")
    given = [table.pop(key) for key in list(table) if key.lower() == "adapt"]
    return table, _parse(given[-1] if given else None)


def _parse(given: object) -> Adapt | None:
    if given is None or given is False:
        return None
    if not (given is True or isinstance(given, Mapping)):
        raise InputError(
            f"mesh.adapt = {given!r} is not valid. Give true, false, or a table such as "
            "{ tolerance = 0.02 }."
        )
    return Adapt.parse({} if given is True else given, "mesh.adapt")
