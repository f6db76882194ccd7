"""A model is data: fields, parameters, conserved groups and observables."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from femchemo._base.errors import InputError, suggest
from femchemo._base.fronts import Front, behind
from femchemo._base.settings import as_table
from femchemo._models.coefficients import Coefficient, checked, listed, require_name
from femchemo._models.equation_text import boundary_lines, equation_lines
from femchemo._models.equations import ParsedEquation
from femchemo._models.field import (
    BoundaryCondition,
    Field,
    boundary_conditions,
    checked_field,
    declared_structure,
    field_equation,
)
from femchemo._models.observables import statistics
from femchemo._models.roles import Roles, find_roles
from femchemo._models.typed import Typed, read_equations

_MAX_FIELDS = 200


@dataclass(frozen=True)
class Form:
    """How a model is written in a scenario."""

    # A built-in model's parameters that are keys of [model] itself.
    settings: tuple[str, ...] = ()
    # Settings that are no coefficients.
    switches: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    # Named formulas that results can refer to.
    derived: Mapping[str, str] = dataclasses.field(default_factory=dict)
    # Names that must be "positive", "non-negative" or "between 0 and 1".
    ranges: Mapping[str, str] = dataclasses.field(default_factory=dict)
    # The boundary conditions that were given to a built-in model.
    options: Mapping[str, Field] = dataclasses.field(default_factory=dict)
    # For a model typed as equations; its other conserved groups are found anew each time.
    typed: Typed | None = None
    stated_groups: Sequence[Sequence[str]] = ()
    # A formula for each field, which added sources make the exact solution.
    manufactured: Mapping[str, float | str] = dataclasses.field(default_factory=dict)

    def parsed(self, fields: Mapping[str, Field]) -> dict[str, ParsedEquation]:
        """The equations that were typed, or else those that the `fields` stand for."""
        if self.typed:
            return self.typed.equations
        return {name: field_equation(name, field) for name, field in fields.items()}

    def conditions(self, name: str, field: Field) -> list[BoundaryCondition]:
        """A field's boundary conditions, in the order in which they replace each other."""
        return self.typed.boundaries[name] if self.typed else boundary_conditions(name, field)

    def key(self, parameter: str) -> str:
        """Where a parameter stands in a scenario."""
        if self.typed and parameter in self.derived:
            return f"model.equations, {parameter}"
        own = parameter in self.settings or parameter in self.derived
        return f"model.{parameter}" if own else f"model.parameters.{parameter}"


class Model(Front[Form]):
    """A system of one's own: typed with `from_equations`, or with a `Field` for each field.

    `parameters` are named numbers or formulas, which may use each other, `t` and the fields.
    `conserve` lists fields whose total mass is constant, or several such lists.
    `observables` become columns of the series, each as "mean(...)", "std(...)",
    "integral(...)", "min(...)" or "max(...)" of a formula. `hotspots` is the field or formula
    whose peaks are counted; it defaults to the first field with taxis.
    """

    name: ClassVar[str] = "custom"
    _plain = Form()

    def __init__(
        self,
        fields: Mapping[str, Field],
        *,
        parameters: Mapping[str, Coefficient] | None = None,
        conserve: Sequence[str] | Sequence[Sequence[str]] = (),
        observables: Mapping[str, str] | None = None,
        hotspots: str | None = None,
    ) -> None:
        given = as_table(parameters or {}, "model.parameters")
        if isinstance(fields, Typed):
            self._plain = Form(derived=fields.definitions, typed=fields)
            given |= fields.definitions
            fields = fields.fields
        self.fields = {
            require_name(name, "model.fields"): checked_field(field, f"model.fields.{name}")
            for name, field in as_table(fields, "model.fields").items()
        }
        if not 1 <= len(self.fields) <= _MAX_FIELDS:
            raise InputError(
                f"Give model.equations or tables [model.fields.NAME], of 1 to {_MAX_FIELDS} fields."
            )
        self.parameters = {
            require_name(name, "model.parameters"): listed(value, self._plain.key(name))
            for name, value in given.items()
        }
        for name in sorted(self.parameters.keys() & self.fields.keys()):
            raise InputError(
                f"{self._plain.key(name)}: '{name}' is also a field. Rename one of them."
            )
        self.conserve = self._groups(conserve)
        self.observables = as_table(observables or {}, "model.observables")
        statistics(self.observables, self.fields)
        parsed = self._plain.parsed({n: declared_structure(f) for n, f in self.fields.items()})
        roles = find_roles(parsed, self.fields, self.parameters, self._plain.key)
        if self._plain.typed:
            self._plain = replace(self._plain, stated_groups=list(self.conserve))
            self.conserve += self._further_groups(roles)
        self.hotspots = next(iter(roles.drifting), None) if hotspots is None else hotspots
        if self.hotspots is not None:
            self.hotspots = str(checked(self.hotspots, "model.hotspots"))
        self._choose_projections(roles)

    @staticmethod
    def from_equations(
        equations: str | Sequence[str],
        *,
        parameters: Mapping[str, Coefficient] | None = None,
        fields: Mapping[str, Any] | None = None,
        conserve: Sequence[str] | Sequence[Sequence[str]] = (),
        observables: Mapping[str, str] | None = None,
        hotspots: str | None = None,
    ) -> "Model":
        """A model from lines such as ``"u_t = div(D * grad(u) - chi * u * grad(v))"``.

        `fields` gives some of them a `dirichlet`, `flux` or `projection`, in a Field or a dict.
        Conserved groups are found from the equations. The rest is as for `Model`.
        """
        typed: Any = read_equations(
            equations, fields, as_table(parameters or {}, "model.parameters")
        )
        return Model(
            typed,
            parameters=parameters,
            conserve=conserve,
            observables=observables,
            hotspots=hotspots,
        )

    @property
    def equations(self) -> list[str]:
        """The equations as lines of text, which `from_equations` takes with the `parameters`."""
        if typed := self._plain.typed:
            return typed.all_lines()
        derived = [f"{name} = {text}" for name, text in self._plain.derived.items()]
        return equation_lines(self.fields) + boundary_lines(self.fields) + derived

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {', '.join(self.fields)}>"

    def _groups(self, conserve: Any) -> list[list[str]]:
        if isinstance(conserve, str):
            conserve = [conserve]
        if isinstance(conserve, list | tuple) and all(isinstance(n, str) for n in conserve):
            conserve = [conserve]
        if not (
            isinstance(conserve, list | tuple)
            and all(isinstance(group, list | tuple) for group in conserve)
        ):
            raise InputError('model.conserve must list fields: ["u", "v"], or [["u"], ["v"]].')
        members = [str(name) for group in conserve for name in group]
        for name in members:
            if name not in self.fields:
                raise InputError(f"model.conserve: no field '{name}'. {suggest(name, self.fields)}")
            if members.count(name) > 1:
                raise InputError(f"model.conserve lists '{name}' twice. Keep it in one group.")
            if self.fields[name].dirichlet or self.fields[name].flux:
                raise InputError(
                    f"model.conserve: '{name}' has Dirichlet values, an inflow or an outflow, "
                    "through which mass enters and leaves. Take its group out of model.conserve."
                )
        return [list(group) for group in conserve if group]

    def _further_groups(self, roles: Roles) -> list[list[str]]:
        stated = {name for group in self.conserve for name in group}
        for name in sorted(stated & roles.solved):
            raise InputError(f"model.conserve: '{name}' has no time derivative. Take it out.")

        def projection(name: str) -> str:
            return self.fields[name].projection or ("none" if name in roles.signed else "l2")

        return [
            group
            for group in roles.conserved
            if not stated & set(group) and set(map(projection, group)) in ({"l2"}, {"none"})
        ]

    def _choose_projections(self, roles: Roles) -> None:
        signals = roles.signals - {name for group in self.conserve for name in group}
        for name, field in self.fields.items():
            if field.projection is None or name in roles.solved:
                kind = "none" if name in roles.signed else "h1" if name in signals else "l2"
                self.fields[name] = replace(field, projection=kind)
        for group in self.conserve:
            if {self.fields[name].projection for name in group} not in ({"l2"}, {"none"}):
                raise InputError(
                    f'model.conserve: give {", ".join(group)} the projection "l2", or all '
                    'of them "none".'
                )


def with_solution(model: object, given: Any) -> Model:
    """A copy of the model that has a manufactured solution, with a formula for each field.

    The sources change the masses, so no group is conserved. A typed field without a stated
    projection takes the sign of its formula.
    """
    key = "model.manufactured"
    if not isinstance(model, Model):
        raise InputError(
            "The age-trait model has schemes of its own, which take no sources, so it cannot have "
            "a manufactured solution. Refine it against its finest level."
        )
    solution = {}
    for name, value in as_table(given, key).items():
        if name not in model.fields:
            raise InputError(f"{key}: no field '{name}'. {suggest(name, model.fields)}")
        if not isinstance(formula := checked(value, f"{key}.{name}"), int | float | str):
            raise InputError(f"{key}.{name} must be differentiated. Give a formula in quotes.")
        solution[name] = formula
    if missing := [name for name in model.fields if name not in solution]:
        raise InputError(
            f"The manufactured solution has no formula for {', '.join(missing)}. Give one for each "
            f'field, as in "{missing[0]}=2 + exp(-t) * cos(x)".'
        )
    form, fields = replace(behind(model), manufactured=solution, stated_groups=()), {**model.fields}
    for name, stated in form.typed.fields.items() if form.typed else ():
        fields[name] = replace(fields[name], projection=stated.projection or "none")
    changed = object.__new__(type(model))
    vars(changed).update(vars(model), _plain=form, fields=fields, conserve=[])
    return changed
