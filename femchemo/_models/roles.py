"""What the fields of a model are to each other, which sets their defaults."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from femchemo._formulas.commuting import without_migration
from femchemo._formulas.identities import cancelling_groups
from femchemo._models.equations import ParsedEquation, conservation_form
from femchemo._models.field import Field
from femchemo._models.formulas import Formulas, definitions_of


@dataclass
class Roles:
    """`signals` are followed by others, and diffuse without drift. `signed` fields may be negative.

    The fields of a `conserved` group have closed boundaries, and reactions that add up to zero,
    apart from migration.
    """

    drifting: list[str]
    signals: set[str]
    signed: set[str]
    solved: set[str]
    conserved: list[list[str]]


def find_roles(
    parsed: Mapping[str, ParsedEquation],
    fields: Mapping[str, Field],
    parameters: Mapping[str, Any],
    key: Callable[[str], str],
) -> Roles:
    """There is no mesh yet, so an array or a callable counts as some variable of space."""
    texts = {name: v for name, v in parameters.items() if isinstance(v, int | float | str)}
    equations = conservation_form(parsed, Formulas(fields, definitions_of(texts, key)))
    transport = {equation.name: equation.transport for equation in equations}
    solved = {equation.name for equation in equations if not equation.evolves}
    drifting = [n for n in fields if (transport[n].signals or fields[n].taxis) and n not in solved]
    followed = {name for each in transport.values() for s in each.signals for name in s.names}
    diffusing = {name for name in fields if transport[name].diffusion}
    open_fields = {name for name, field in fields.items() if field.dirichlet or field.flux}
    closed = [equation for equation in equations if equation.name not in solved | open_fields]
    closed = [equation for equation in closed if equation.is_conservative]
    reactions = [without_migration(equation.reaction) for equation in closed]
    groups = cancelling_groups(reactions) if closed else []
    return Roles(
        drifting,
        diffusing & followed - set(drifting),
        solved | {name for name in fields if transport[name].involution},
        solved,
        # A field that merely stands still, such as a map of roads, has no mass to speak of.
        [
            [closed[place].name for place in group]
            for group in groups
            if len(group) > 1
            or closed[group[0]].flux
            or "visitors" in closed[group[0]].reaction.ops
        ],
    )
