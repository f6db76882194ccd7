"""A model of fields as equations, in the form in which they can be typed."""

from collections.abc import Mapping
from typing import Any

from femchemo._formulas.expressions import Expression
from femchemo._models.field import Field, boundary_conditions

_LOGIC = "<", "<=", "==", "and", "or", "not"


def equation_lines(fields: Mapping[str, Field]) -> list[str]:
    return [f"{name}_t = {_right_side(name, field)}" for name, field in fields.items()]


def boundary_lines(fields: Mapping[str, Field]) -> list[str]:
    return [
        f"{name if kind == 'dirichlet' else f'flux({name})'} = {_text(value)} on {side}"
        for name, field in fields.items()
        for kind, side, value in boundary_conditions(name, field)
    ]


def _right_side(name: str, field: Field) -> str:
    reaction = _text(field.reaction)
    if _text(field.diffusion) == "0":
        return reaction
    slope = f"grad({name})"
    if taxis := field.taxis:
        level = f"log({taxis.signal})" if taxis.sensitivity == "singular" else taxis.signal
        slope += f" - {_times(taxis.strength)}{name} * grad({level})"
    factor = _times(field.diffusion)
    flux = f"{factor}({slope})" if factor and taxis else factor + slope
    if field.involution:
        flux += f" + {_text(field.involution)} * mirror({flux})"
    if reaction == "0":
        return f"div({flux})"
    reaction = _bracketed(reaction, (*_LOGIC, "%"))
    sign, rest = ("-", reaction[1:].lstrip()) if reaction.startswith("-") else ("+", reaction)
    return f"div({flux}) {sign} {rest}"


def _text(value: Any) -> str:
    if isinstance(value, list):
        axes = range(len(value))
        rows = (", ".join(_text(value[i]) if i == j else "0" for j in axes) for i in axes)
        return f"[[{'], ['.join(rows)}]]"
    if isinstance(value, int | float):
        return repr(value).removesuffix(".0")
    return value.strip() if isinstance(value, str) else "data"


def _bracketed(text: str, loose: tuple[str, ...]) -> str:
    return f"({text})" if Expression(text, "").tree.op in loose else text


def _times(value: Any) -> str:
    text = _bracketed(_text(value), (*_LOGIC, "+", "-", "%", "negate"))
    return "" if text == "1" else f"{text} * "
