"""Each field's equation as `u_t = div(flux) + reaction`, however the model was written."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from femchemo._base.errors import InputError, blamed_on, shortened
from femchemo._formulas.algebra import ONE, ZERO, call, constant, negated, over, summed, times
from femchemo._formulas.derivatives import derivative
from femchemo._formulas.expressions import Expression, as_formula
from femchemo._formulas.transport import Transport, classify_flux, probed
from femchemo._formulas.trees import Node, number, variable
from femchemo._formulas.vectors import Term
from femchemo._models.coefficients import as_text
from femchemo._models.field import Field
from femchemo._models.formulas import Formulas
from femchemo._models.typed import ParsedEquation


@dataclass(frozen=True)
class Equation:
    """A field that does not evolve is solved from `0 = div(flux) + reaction`.

    `scale` is the size of the factor that brought the typed equation into this form. An inflow
    needs it too, but not its sign: it flows in whichever side of the equation a term stands on.
    """

    name: str
    key: str
    reaction: Node
    flux: tuple[Term, ...]
    evolves: bool = True
    scale: Node = ONE

    @property
    def transport(self) -> Transport:
        with blamed_on(self.key):
            return classify_flux(self.name, self.flux)

    @property
    def flux_trees(self) -> list[Node]:
        trees = []
        for term in self.flux:
            trees += [term.coefficient, *(entry for row in term.matrix or () for entry in row)]
            trees += [term.direction] if isinstance(term.direction, Node) else []
        return trees

    def scaled(self, factor: Node) -> "Equation":
        flux = tuple(replace(t, coefficient=times(factor, t.coefficient)) for t in self.flux)
        reaction, scale = times(factor, self.reaction), call("abs", times(factor, self.scale))
        return replace(self, reaction=reaction, flux=flux, scale=scale)


def field_equations(
    fields: Mapping[str, Field], equations: Mapping[str, ParsedEquation], formulas: Formulas
) -> list[Equation]:
    return [
        _of_equation(name, equations[name], formulas)
        if equations
        else _of_field(name, field, formulas)
        for name, field in fields.items()
    ]


def _of_equation(name: str, equation: ParsedEquation, formulas: Formulas) -> Equation:
    key, reactions, flux = equation.key, [], list[Term]()
    for sign, term in equation.terms:
        tree, text = formulas.written_out(term, key), as_formula(term)
        with blamed_on(f"{key}, in the term '{shortened(text, 90)}'"):
            reaction, terms = formulas.calculus.divergence(tree)
        reactions.append((sign, reaction))
        flux += [replace(t, coefficient=times(number(sign), t.coefficient)) for t in terms]
    found = Equation(name, key, summed(reactions), tuple(flux))
    inertia = formulas.written_out(equation.inertia or ZERO, key)
    if constant(inertia) == 0:
        return _solved(found)
    if flux and formulas.spatial is not None and not inertia.is_uniform:
        raise InputError(
            f"{key}: the factor of {name}_t varies in space. Take the product of the two as the "
            "field, or make the factor a number."
        )
    with blamed_on(key):
        return found.scaled(over(ONE, formulas.calculus.scalar(inertia)))


def _solved(equation: Equation) -> Equation:
    """With the sign that makes its diffusion, or else its decay, positive."""
    name, tensor = equation.name, equation.transport.tensor()
    damping = tensor if isinstance(tensor, Node) else tensor[0][0]
    damping = negated(derivative(equation.reaction, name)) if damping == ZERO else damping
    if not any(name in tree.names for tree in (equation.reaction, *equation.flux_trees)):
        raise InputError(f"{equation.key} has neither a time derivative nor a term in {name}.")
    equation = replace(equation, evolves=False)
    return equation.scaled(number(-1)) if probed(damping, name, 1.0) < 0 else equation


def _of_field(name: str, field: Field, formulas: Formulas) -> Equation:
    key = f"model.fields.{name}"

    def written(value: Any, part: str) -> Node:
        if isinstance(value, list):
            axes = range(len(value))
            rows = ([written(value[i], part) if i == j else ZERO for j in axes] for i in axes)
            return call("list", *(call("list", *row) for row in rows))
        own = f"{key}.{part}"
        return formulas.written_out(Expression(as_text(value, own), own).tree, own)

    slope = call("grad", variable(name))
    if taxis := field.taxis:
        signal = written(taxis.signal, "taxis.signal")
        level = call("log", signal) if taxis.sensitivity == "singular" else signal
        pull = call("*", written(taxis.strength, "taxis.strength"), variable(name))
        slope = call("-", slope, call("*", pull, call("grad", level)))
    flux = call("*", written(field.diffusion, "diffusion"), slope)
    if field.involution:
        flux = call("+", flux, call("*", number(field.involution), call("mirror", flux)))
    with blamed_on(f"{key}.diffusion"):
        terms = tuple(formulas.calculus.vector(flux))
    return Equation(name, key, formulas.tree(field.reaction, f"{key}.reaction"), terms)
