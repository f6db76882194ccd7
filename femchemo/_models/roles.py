"""What the fields of a model are to each other, which sets their defaults."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from femchemo._formulas.expressions import Expression
from femchemo._formulas.identities import cancelling_groups
from femchemo._models.equations import field_equations
from femchemo._models.field import Field
from femchemo._models.formulas import Formulas, definitions_of
from femchemo._models.typed import Typed


@dataclass
class Roles:
    """`smooth` fields are signals that diffuse and do not drift; `signed` ones may be negative."""

    drifting: list[str]
    smooth: set[str]
    signed: set[str] = field(default_factory=set)
    solved: set[str] = field(default_factory=set)
    conserved: list[list[str]] = field(default_factory=list)


def roles_in_fields(fields: Mapping[str, Field], parameters: Mapping[str, Any]) -> Roles:
    signals: set[str] = set()
    texts = [field.taxis.signal for field in fields.values() if field.taxis]
    while texts:  # a signal may reach its fields through parameters
        fresh = Expression(texts.pop(), "signal").names - signals
        signals |= fresh
        texts += [parameters[name] for name in fresh if isinstance(parameters.get(name), str)]
    drifting = [name for name, field in fields.items() if field.taxis]
    still = {
        n for n, f in fields.items() if isinstance(f.diffusion, int | float) and not f.diffusion
    }
    return Roles(drifting, signals - still - set(drifting))


def roles_in_equations(
    typed: Typed, parameters: Mapping[str, Any], key: Callable[[str], str]
) -> Roles:
    """Without a mesh, so an array or a callable is just some variable of space."""
    texts = {name: v for name, v in parameters.items() if isinstance(v, int | float | str)}
    formulas = Formulas(typed.fields, definitions_of(texts, key))
    found = field_equations(typed.fields, typed.equations, formulas)
    transport = {equation.name: equation.transport for equation in found}
    solved = {equation.name for equation in found if not equation.evolves}
    drifting = [name for name, move in transport.items() if move.signals and name not in solved]
    signals = {
        name for move in transport.values() for signal in move.signals for name in signal.names
    }
    open_fields = {name for name, field in typed.fields.items() if field.dirichlet or field.flux}
    closed = [equation for equation in found if equation.name not in solved | open_fields]
    groups = cancelling_groups([equation.reaction for equation in closed]) if closed else []
    return Roles(
        drifting,
        {name for name, move in transport.items() if move.diffusion} & signals - set(drifting),
        solved | {name for name, move in transport.items() if move.involution},
        solved,
        # A field that merely stands still, such as a map of roads, has no mass to speak of.
        [
            [closed[place].name for place in group]
            for group in groups
            if len(group) > 1 or closed[group[0]].flux
        ],
    )
