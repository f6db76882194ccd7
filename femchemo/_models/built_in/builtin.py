"""What the built-in models share: their scenario table is their list of parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

from femchemo._base.errors import InputError, suggest
from femchemo._base.settings import as_table
from femchemo._models.field import EQUATION_PARTS, Field, checked_field, stated_parts
from femchemo._models.model import Form, Model


class BuiltIn(Model):
    """`settings` are the constructor's arguments; their "parameters" are further named values, and
    their "fields" are boundary conditions. A group to `conserve` is dropped if these open it.

    `derived` names formulas that results can refer to; `switches` are settings that are no
    coefficients.
    """

    _ranges: ClassVar[Mapping[str, str]]

    def __init__(
        self,
        settings: Mapping[str, Any],
        fields: Mapping[str, Field],
        *,
        derived: Mapping[str, str] | None = None,
        switches: tuple[str, ...] = (),
        conserve: Sequence[str] = (),
        **description: Any,
    ) -> None:
        settings = {name: value for name, value in settings.items() if name not in _NOT_SETTINGS}
        extra = as_table(settings.pop("parameters") or {}, "model.parameters")
        opened = _boundary_options(settings.pop("fields"), fields)
        chosen = {name: settings.pop(name) for name in switches}
        self._plain = Form(tuple(settings), chosen, dict(derived or {}), self._ranges, opened)
        own = settings | dict(self._plain.derived)
        for name in sorted(own.keys() & extra.keys()):
            remedy = f"Write it as model.{name}" if name in settings else "Choose another name"
            raise InputError(f"model.parameters.{name} belongs to the model itself. {remedy}.")
        fields = {name: _with_conditions(field, opened.get(name)) for name, field in fields.items()}
        conserve = conserve if opened.keys().isdisjoint(conserve) else ()
        super().__init__(fields, parameters=own | extra, conserve=conserve, **description)


def _boundary_options(given: Any, fields: Mapping[str, Field]) -> dict[str, Field]:
    options = {}
    for name, table in as_table(given or {}, "model.fields").items():
        key = f"model.fields.{name}"
        if name not in fields:
            raise InputError(f"{key}: the model has no field '{name}'. {suggest(name, fields)}")
        made = checked_field(table, key)
        for part in stated_parts(made, (*EQUATION_PARTS, "projection")):
            raise InputError(
                f"{key}.{part}: the fields of a built-in model take only dirichlet and flux. "
                "Remove it, or write the model as model.equations."
            )
        if made.dirichlet or made.flux:
            options[name] = made
    return options


def _with_conditions(field: Field, given: Field | None) -> Field:
    """The model's own conditions hold on the sides that the user does not name."""
    if given is None:
        return field
    named = {side.lower() for side in (*given.dirichlet, *given.flux)}
    own = {side: value for side, value in field.dirichlet.items() if side not in named}
    return replace(field, dirichlet=own | dict(given.dirichlet), flux=given.flux)


# What locals() holds in a constructor beside its arguments.
_NOT_SETTINGS = ("self", "__class__")
