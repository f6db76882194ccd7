"""The tables of a scenario that name a file of data: a layer, for one."""

from collections.abc import Callable, Mapping, Set
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field

from femchemo._base.errors import InputError, choose
from femchemo._base.settings import Table, plain
from femchemo._formats.source import Source, find_file

# Tells the user about a layer, as a warning or not.
Note = Callable[[str, bool], None]
_KEYS = {
    "attribute": {"column", "per_area", "fill", "districts", "on"},
    "distance": {"x", "y"},
    "density": {"bandwidth", "column", "x", "y"},
    "raster": {"band", "per_area", "fill", "edge"},
    "flows": {"districts", "on", "origin", "destination", "column"},
    "series": {"time", "column", "interpolation"},
}
KINDS = tuple(_KEYS)
_NOT_FOR = {
    "raster": {"select", "encoding", "decimal", "date_order"},
    "series": {"crs"},
    "flows": {"crs"},
}
_CHOICES = {"edge": ("coast", "share", "whole"), "interpolation": ("linear", "step")}
_Value = str | int | float | bool


Selection = Annotated[dict[str, _Value | list[_Value] | dict[str, _Value]], BeforeValidator(plain)]


SharedColumn = str | Annotated[list[str], Field(min_length=2, max_length=2)]


class SourceTable(Table):
    file: str
    layer: str | None = None
    select: Selection | None = None
    crs: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    missing: _Value | list[_Value] | None = None

    def source(self, base: Path) -> Source:
        return self.source_of(find_file(self.file, base))

    def source_of(self, file: Any) -> Source:
        """A source with this table's options."""
        options = self.model_dump(include=set(Source.__dataclass_fields__))
        return Source(**options | {"file": file})


def named_source(given: str | Mapping[str, Any], key: str) -> SourceTable:
    """From a path, or a table of `file` and options."""
    return SourceTable.parse({"file": given} if isinstance(given, str) else given, key)


def shared_names(on: SharedColumn | None) -> list[str]:
    """The column's name in the table and among the polygons."""
    return on if isinstance(on, list) else [str(on)] * 2


def _needed(kind: str, given: Set[str]) -> Set[str]:
    """The keys that a layer must have, beside `kind` and `file`."""
    if kind == "series":
        return {"time", "column"}
    if kind == "flows":
        is_matrix = given.isdisjoint({"destination", "column"})
        return {"districts", "on"} if is_matrix else _KEYS[kind]
    return given & {"districts", "on"} and {"districts", "on", "column"}


class LayerTable(SourceTable):
    kind: str
    column: str | None = None
    per_area: bool | None = None
    fill: float | None = None
    bandwidth: float | None = Field(None, ge=0)
    x: str | None = None
    y: str | None = None
    districts: str | dict[str, Any] | None = None
    on: SharedColumn | None = None
    origin: str | None = None
    destination: str | None = None
    band: Annotated[int, Field(ge=1)] | str | None = None
    edge: str | None = None
    time: str | None = None
    interpolation: str | None = None

    @classmethod
    def parse(cls, data: object, key: str) -> Self:
        table = super().parse(data, key)
        kind, given = choose(table.kind, KINDS, f"{key}.kind"), table.filled()
        allowed = {"kind", *SourceTable.model_fields, *_KEYS[kind]} - _NOT_FOR.get(kind, set())
        for name in sorted(given.keys() - allowed):
            raise InputError(f"{key}.{name} does not apply to the kind '{kind}'. Remove it.")
        if (table.x is None) != (table.y is None):
            raise InputError(f"{key}: name both coordinate columns, x and y, or neither.")
        if table.edge and not table.per_area:
            raise InputError(f"{key}.edge applies to counts. Give per_area = true, or remove it.")
        if kind == "flows" and isinstance(table.on, list):
            raise InputError(f"{key}.on: name one column, that of the polygons.")
        needed = _needed(kind, given.keys())
        for name in sorted(needed - given.keys()):
            raise InputError(f"{key}.{name} is missing. Give all of {', '.join(sorted(needed))}.")
        chosen: dict[str, Any] = {"kind": kind}
        for name in given.keys() & _CHOICES:
            chosen[name] = choose(given[name], _CHOICES[name], f"{key}.{name}")
        if table.districts is not None:
            chosen["districts"] = named_source(table.districts, f"{key}.districts").filled()
        return table.model_copy(update=chosen)

    def districts_source(self, base: Path) -> Source | None:
        return named_source(self.districts, "districts").source(base) if self.districts else None
