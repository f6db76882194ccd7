"""Equations as a user types them: which line is whose, and what the others define."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from femchemo._base.errors import InputError, suggest
from femchemo._base.settings import as_table
from femchemo._formulas.algebra import factorised, product, summands, summed
from femchemo._formulas.expressions import RESERVED, Expression
from femchemo._formulas.names import split_derivative
from femchemo._formulas.trees import Node, variable
from femchemo._models.equation_text import boundary_lines
from femchemo._models.equations import ParsedEquation
from femchemo._models.field import (
    EQUATION_PARTS,
    BoundaryCondition,
    Field,
    boundary_conditions,
    checked_field,
    stated_parts,
)

_MAX_LINES = 1000
_BOUNDARY = re.compile(
    r"(?:(?:(?P<dirichlet>\w+)|flux\s*\(\s*(?P<flux>\w+)\s*\))\s*=(?P<value>.*)"
    r"|outflow\s*\(\s*(?P<outflow>\w+)\s*\)\s*)\son\s+(?P<side>\w+)",
    re.DOTALL,
)
_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")
_FRACTION = re.compile(r"(?:∂\s*|^d)(\w+)\s*/\s*[∂d]\s*t\b")
_OPERATORS = {
    "∇·": "div",
    "∇⋅": "div",
    "∇²": "laplace",
    "Δ": "laplace",
    "∆": "laplace",
    "∇": "grad",
}
_PRINTED = re.compile(rf"(?<!\w)({'|'.join(_OPERATORS)})\s*(?:(\w+\b)(?!\s*\()|(?=\())")


@dataclass
class Typed:
    """`options` are the fields' tables as they were given, and `fields` those with the boundary
    lines added, where an outflow shows as the diffusive flux 0. `boundaries` has each field's
    conditions in their order. `definitions` are the lines that only name a formula.
    """

    lines: list[str]
    options: dict[str, Field]
    equations: dict[str, ParsedEquation] = field(default_factory=dict)
    definitions: dict[str, str] = field(default_factory=dict)
    fields: dict[str, Field] = field(default_factory=dict)
    boundaries: dict[str, list[BoundaryCondition]] = field(default_factory=dict)

    def all_lines(self) -> list[str]:
        """With the tables' conditions, which come before the boundary lines that were typed."""
        is_boundary = [bool(_BOUNDARY.fullmatch(line)) for line in self.lines]
        first = [*is_boundary, True].index(True)
        return self.lines[:first] + boundary_lines(self.options) + self.lines[first:]


def read_equations(given: Any, options: Any, parameters: Mapping[str, Any]) -> Typed:
    typed = Typed(_lines(given), _options(options))
    sides, boundaries = {}, []
    for place, line in enumerate(typed.lines, 1):
        key = f"model.equations, line {place}"
        if found := _BOUNDARY.fullmatch(line):
            boundaries.append((key, found))
        elif re.match(r"outflow\s*\(", line):
            raise InputError(f'{key}: name a field and a boundary, as in "outflow(u) on right".')
        else:
            sides[key] = _sides(_in_words(line, parameters), key)
    owners: dict[str, str] = {}
    for key, (left, right) in sides.items():
        rates = (n for n in (*sorted(left.names), *sorted(right.names)) if n.endswith("_t"))
        if rate := next((name for name in rates if name not in parameters), None):
            if rate[:-2] in owners.values():
                raise InputError(f"{key}: '{rate[:-2]}' already has an equation. Remove one.")
            owners[key] = rate[:-2]
    for key, (left, _) in sides.items() if not owners else ():
        for name in (name[:-3] for name in left.names if name.endswith("_tt")):
            raise InputError(
                f'{key}: write two lines of first order, "{name}_t = w" and "w_t = ...".'
            )
    named = {*parameters, *(left.tree.value for left, _ in sides.values())}
    for key, (left, right) in sides.items():
        if key not in owners and _defines(left, right, [*owners.values(), *typed.options], named):
            _define(typed, left.tree.value, right.text, parameters, key)
    known = {*parameters, *typed.definitions, *RESERVED}
    solved = {
        key: Node("-", (right.tree, left.tree))
        for key, (left, right) in sides.items()
        if key not in owners and left.tree.value not in typed.definitions
    }
    owners |= _solved_fields(solved, known | set(owners.values()), typed.options)
    for key in (key for key in sides if key in owners):
        typed.equations[owners[key]] = _equation(owners[key], *sides[key], key, key in solved)
    _attach_options(typed, boundaries)
    return typed


def _lines(given: Any) -> list[str]:
    lines = given.splitlines() if isinstance(given, str) else given
    if not (isinstance(lines, Sequence) and all(isinstance(line, str) for line in lines)):
        raise InputError('model.equations: give a list of texts, such as ["u_t = laplace(u)"].')
    if not 1 <= len(lines := [line.strip() for line in lines if line.strip()]) <= _MAX_LINES:
        raise InputError(f"model.equations: give 1 to {_MAX_LINES} lines.")
    return lines


def _options(given: Any) -> dict[str, Field]:
    options = {}
    for name, table in as_table(given or {}, "model.fields").items():
        key = f"model.fields.{name}"
        options[name] = checked_field(table, key)
        for part in stated_parts(options[name], EQUATION_PARTS):
            raise InputError(
                f"{key}.{part} does not go with model.equations. Write it into the equation."
            )
    return options


def _in_words(line: str, parameters: Collection[str]) -> str:
    """Without the printed signs of calculus. A parameter may still be called Δt."""

    def call(found: re.Match[str]) -> str:
        argument = f"({found[2]})" if found[2] else ""
        return found[0] if found[0] in parameters else _OPERATORS[found[1]] + argument

    return _PRINTED.sub(call, _FRACTION.sub(r"\1_t", line))


def _sides(line: str, key: str) -> tuple[Expression, Expression]:
    signs = [found.start() for found in _EQUALS.finditer(line)]
    outer = [at for at in signs if line.count("(", 0, at) == line.count(")", 0, at)]
    if len(outer) != 1:
        raise InputError(
            f"{key} = {line[:80]!r}: write one = outside all brackets, as in "
            '"u_t = laplace(u) + u".'
        )
    return Expression(line[: outer[0]].strip(), key), Expression(line[outer[0] + 1 :].strip(), key)


def _twice_differentiated(names: Iterable[str]) -> set[str]:
    """The u of each name such as u_xx."""
    return {name for name, axes in map(split_derivative, names) if len(axes) == 2}


def _defines(left: Expression, right: Expression, fields: Collection[str], named: set[str]) -> bool:
    name = left.tree.value
    plain = left.tree.op == "name" and name not in fields and name not in RESERVED
    explicit = name not in right.names and not right.tree.ops & {"div", "laplace"}
    explicit &= _twice_differentiated(right.names - named).isdisjoint([name, *fields])
    return plain and (explicit or right.tree.op == "such_that")


def _define(typed: Typed, name: str, text: str, parameters: Mapping[str, Any], key: str) -> None:
    other = (typed.definitions | dict(parameters)).get(name, text)
    if name in typed.definitions or not (isinstance(other, str) and other.split() == text.split()):
        raise InputError(f"{key}: '{name}' is already a parameter. Keep one of the two.")
    typed.definitions[name] = text


def _solved_fields(
    trees: Mapping[str, Node], known: set[str], declared: Collection[str]
) -> dict[str, str]:
    """For each line without a time derivative, the field that it determines."""
    owners: dict[str, str] = {}

    def candidates(tree: Node) -> list[str]:
        unknown = tree.names - known - set(declared)
        stems = {split_derivative(name)[0] if name in unknown else name for name in tree.names}
        free = stems - known - set(owners.values())
        gradients = [node for node in tree.walk() if node.op in ("grad", "laplace")]
        named = free & set(declared)
        differentiated = free & {name for node in gradients for name in node.names}
        differentiated = differentiated or free & _twice_differentiated(unknown)
        return sorted(named & differentiated or named or differentiated or free)

    while left := {key: candidates(tree) for key, tree in trees.items() if key not in owners}:
        key = min(left, key=lambda key: len(left[key]))
        if not left[key]:
            raise InputError(
                f"{key} has no field left to determine: there are more equations than fields. To "
                'fix a number by it, write it as a parameter: L = "such_that(integral(p) == K)".'
            )
        if len(left[key]) > 1 and not set(left[key]) <= set(declared):
            raise InputError(
                f"{key} could determine {' or '.join(left[key])}. Give each field an equation, and "
                "name the fields that are solved for by tables [model.fields.NAME]."
            )
        owners[key] = left[key][0]
    return owners


def _equation(
    name: str, left: Expression, right: Expression, key: str, solved: bool
) -> ParsedEquation:
    terms = (*summands(right.tree), *summands(left.tree, -1))
    if solved:
        return ParsedEquation(key, None, terms)
    rate, time_factor = variable(f"{name}_t"), []
    for sign, term in terms:
        if rate.value in term.names:
            scale, powers = factorised(term)
            rest = product(scale, {factor: n for factor, n in powers.items() if factor != rate})
            if powers.get(rate) != 1 or rate.value in rest.names:
                raise InputError(f"{key}: write {rate.value} alone, or as tau * {rate.value}.")
            time_factor.append((-sign, rest))
    others = tuple(signed for signed in terms if rate.value not in signed[1].names)
    return ParsedEquation(key, summed(time_factor), others)


def _attach_options(typed: Typed, boundaries: list[tuple[str, re.Match[str]]]) -> None:
    for name in sorted(typed.options.keys() - typed.equations.keys()):
        raise InputError(
            f"model.fields.{name} has no equation, so there are more fields than equations. "
            f"{suggest(name, typed.equations)}"
        )
    typed.fields = {name: typed.options.get(name, Field()) for name in typed.equations}
    typed.boundaries = {name: boundary_conditions(name, f) for name, f in typed.fields.items()}
    for key, line in boundaries:
        kind = next(kind for kind in ("dirichlet", "flux", "outflow") if line[kind])
        name, value = line[kind], 0 if kind == "outflow" else line["value"].strip()
        if name not in typed.fields and (stem := split_derivative(name)[0]) in typed.fields:
            raise InputError(
                f"{key}: a slope cannot be prescribed. Give what flows in, as in "
                f'"flux({stem}) = 1 on {line["side"]}". Without a line, nothing does.'
            )
        if name not in typed.fields:
            raise InputError(f"{key}: no field '{name}'. {suggest(name, typed.fields)}")
        typed.boundaries[name].append(BoundaryCondition(kind, line["side"], value))
        table = "dirichlet" if kind == "dirichlet" else "flux"
        values: Any = {table: {**getattr(typed.fields[name], table), line["side"]: value}}
        typed.fields[name] = replace(typed.fields[name], **values)
