"""One field of a model, and the taxis that moves it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any, NamedTuple

from femchemo._base.errors import InputError, choose
from femchemo._base.settings import as_table, match_keys
from femchemo._formulas.algebra import call
from femchemo._formulas.expressions import Expression
from femchemo._formulas.trees import ONE, ZERO, Node, variable
from femchemo._models.coefficients import Coefficient, Store, as_text, checked, listed
from femchemo._models.equations import ParsedEquation

# The parts of a Field that make its equation.
EQUATION_PARTS = "diffusion", "taxis", "reaction", "involution"


@dataclass(frozen=True)
class Taxis:
    """Drift up the gradient of `signal`, a formula in the fields.

    The velocity is ``diffusion * strength * grad(signal)`` for a "linear" sensitivity, and
    ``diffusion * strength * grad(log(signal))`` for a "singular" one.
    """

    signal: str
    _: KW_ONLY
    sensitivity: str = "linear"
    strength: Coefficient = 1


@dataclass(frozen=True, kw_only=True)
class Field:
    """A field u with ``u_t = div(diffusion * (grad u - u * grad V)) + reaction``.

    `diffusion` may be a list, with an entry for each axis. `taxis` gives V. `projection` is
    "l2", "h1" or "none"; it defaults to "h1" for a diffusing signal and to "l2" otherwise.
    `dirichlet` maps names of boundaries to values; "boundary" is all of it. `flux` maps them
    to what flows in per unit of boundary. `involution` weighs the mirrored flux on a line.
    """

    diffusion: Coefficient | Sequence[Coefficient] = 0
    taxis: Taxis | None = None
    reaction: Coefficient = 0
    projection: str | None = None
    dirichlet: Mapping[str, Coefficient] = field(default_factory=dict)
    involution: float = 0
    flux: Mapping[str, Coefficient] = field(default_factory=dict)


class BoundaryCondition(NamedTuple):
    """Its `kind` is "dirichlet", "flux" or "outflow"; the last has no value."""

    kind: str
    side: str
    value: Coefficient = 0


def boundary_conditions(name: str, given: Field) -> list[BoundaryCondition]:
    """The entries of a field's two tables, in an order in which the later holds.

    Values hold over an inflow, unless they are given on the whole boundary.
    """
    for side in sorted({*map(str.lower, given.flux)} & {*map(str.lower, given.dirichlet)}):
        raise InputError(
            f"model.fields.{name} has both values and an inflow on '{side}'. Keep one of them."
        )
    values = [BoundaryCondition("dirichlet", *entry) for entry in given.dirichlet.items()]
    inflows = [BoundaryCondition("flux", *entry) for entry in given.flux.items()]
    return values + inflows if "boundary" in map(str.lower, given.dirichlet) else inflows + values


def field_equation(name: str, given: Field) -> ParsedEquation:
    """The equation that a Field stands for, as if it had been typed."""
    key, sources = f"model.fields.{name}", []

    def parsed(value: Any, part: str) -> Node:
        if isinstance(value, list):  # the diagonal of a matrix
            axes = range(len(value))
            rows = ([parsed(value[i], part) if i == j else ZERO for j in axes] for i in axes)
            return call("list", *(call("list", *row) for row in rows))
        sources.append(Expression(as_text(value, f"{key}.{part}"), f"{key}.{part}"))
        return sources[-1].tree

    u = variable(name)
    gradient = call("grad", u)
    if taxis := given.taxis:
        signal = parsed(taxis.signal, "taxis.signal")
        potential = call("log", signal) if taxis.sensitivity == "singular" else signal
        gradient -= parsed(taxis.strength, "taxis.strength") * u * call("grad", potential)
    flux = call("*", parsed(given.diffusion, "diffusion"), gradient)
    if given.involution:
        flux += given.involution * call("mirror", flux)
    terms = (1, call("div", flux)), (1, parsed(given.reaction, "reaction"))
    return ParsedEquation(key, ONE, terms, tuple(sources))


def declared_structure(given: Field) -> Field:
    """With 1 for each coefficient: a Field declares its role, whatever their values."""
    immobile = isinstance(given.diffusion, int | float) and not given.diffusion
    taxis = given.taxis and replace(given.taxis, strength=1)
    return Field(diffusion=0 if immobile else 1, taxis=taxis)


def checked_field(given: Any, key: str) -> Field:
    """A valid Field, from a Field or from its table."""
    made = _made(Field, given, key)
    diffusion: Any = made.diffusion
    if isinstance(diffusion, list | tuple) and any(isinstance(d, list | tuple) for d in diffusion):
        diffusion = listed(diffusion, f"{key}.diffusion")
    elif isinstance(diffusion, list | tuple):
        diffusion = [checked(entry, f"{key}.diffusion") for entry in diffusion]
    else:
        diffusion = checked(diffusion, f"{key}.diffusion")
    taxis = None if made.taxis is None else _checked_taxis(made.taxis, f"{key}.taxis")
    projection = made.projection
    if projection is not None:
        projection = choose(projection, ("l2", "h1", "none"), f"{key}.projection")
    return replace(
        made,
        diffusion=diffusion,
        taxis=taxis,
        reaction=checked(made.reaction, f"{key}.reaction"),
        projection=projection,
        dirichlet=_by_boundary(made.dirichlet, f"{key}.dirichlet"),
        flux=_by_boundary(made.flux, f"{key}.flux"),
        involution=checked_involution(made.involution, f"{key}.involution"),
    )


def stated_parts(given: Field, parts: Sequence[str]) -> list[str]:
    """Those of a field's `parts` that do not have their default."""
    values = {part: getattr(given, part) for part in parts}
    return [part for part, value in values.items() if not isinstance(value, int | None) or value]


def checked_involution(value: Any, key: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1:
        raise InputError(
            f"{key} = {value!r}: give a number between -1 and 1; beyond, the problem is ill-posed."
        )
    return value


def field_table(given: Field, key: str, store: Store | None) -> dict[str, Any]:
    def text(value: Any, name: str) -> Any:
        if isinstance(value, list):
            return [text(entry, f"{name}_{axis}") for axis, entry in enumerate(value)]
        return as_text(value, f"{key}.{name}", store)

    table = {name: text(getattr(given, name), name) for name in ("diffusion", "reaction")}
    table |= {"projection": given.projection, "involution": given.involution}
    if taxis := given.taxis:
        table["taxis"] = vars(taxis) | {"strength": text(taxis.strength, "taxis.strength")}
    for kind in ("dirichlet", "flux"):
        if values := getattr(given, kind):
            table[kind] = {name: text(values[name], f"{kind}.{name}") for name in values}
    return table


def _by_boundary(given: Any, key: str) -> dict[str, Coefficient]:
    return {name: checked(value, f"{key}.{name}") for name, value in as_table(given, key).items()}


def _checked_taxis(given: Any, key: str) -> Taxis:
    made = _made(Taxis, given, key)
    if not isinstance(made.signal, str):
        raise InputError(f'{key}.signal must be the name of a field or a formula, such as "c".')
    return Taxis(
        str(checked(made.signal, f"{key}.signal")),
        sensitivity=choose(made.sensitivity, ("linear", "singular"), f"{key}.sensitivity"),
        strength=checked(made.strength, f"{key}.strength"),
    )


def _made(kind: Any, given: Any, key: str) -> Any:
    if isinstance(given, kind):
        return given
    table = match_keys(given, [entry.name for entry in fields(kind)], key)
    return kind(**({"signal": None} if kind is Taxis else {}) | table)
