"""Each field's equation in conservation form, `u_t = div(flux) + reaction`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from femchemo._base.errors import InputError, blamed_on, shortened
from femchemo._formulas.advection import split_advection
from femchemo._formulas.algebra import (
    constant,
    factorised,
    outer_factor,
    product,
    summed,
)
from femchemo._formulas.derivatives import derivative
from femchemo._formulas.expressions import Expression, as_formula
from femchemo._formulas.identities import sum_is_zero
from femchemo._formulas.limits import with_limits
from femchemo._formulas.signs import sign
from femchemo._formulas.transport import Transport, classify_flux
from femchemo._formulas.trees import ONE, ZERO, Node
from femchemo._formulas.vectors import Term
from femchemo._models.formulas import Formulas


@dataclass(frozen=True)
class ParsedEquation:
    """`time_factor * u_t = sum of the signed terms`. Without that factor, u is solved for.

    `sources` are the formulas from which the terms were put together, if they had their own keys.
    """

    key: str
    time_factor: Node | None
    terms: tuple[tuple[int, Node], ...]
    sources: tuple[Expression, ...] = ()


@dataclass(frozen=True)
class Equation:
    """A field that does not evolve is solved from `0 = div(flux) + reaction`.

    Terms of other forms, such as f laplace(u) and b . grad(u), have a flux with an `outer_factor`.

    `scale` is the absolute value of the factor that brought the typed equation into this form. A
    boundary flux is multiplied by it, and so flows in whichever side the terms were typed on.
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

    @property
    def is_conservative(self) -> bool:
        """Whether what the flux takes from one node arrives at another."""
        return not any("outer factor" in term.coefficient.ops for term in self.flux)

    @property
    def is_floating(self) -> bool:
        """Whether the field is solved for and diffuses, with no decay to fix its constant."""
        if self.evolves or not self.transport.diffusion:
            return False
        return sum_is_zero([derivative(self.reaction, self.name, everywhere=True)])

    def with_limits(self, fields: Collection[str], non_negative: Collection[str]) -> "Equation":
        """With the limit 0 for products such as u log(u), where their fields vanish."""

        def limited(tree: Node) -> Node:
            # Equal factors cancel first, since that may leave nothing to divide by.
            cancelled = product(*factorised(tree))
            found = with_limits(cancelled, fields, non_negative)
            return tree if found is cancelled else found

        flux = tuple(
            replace(
                term,
                coefficient=limited(term.coefficient),
                direction=limited(d) if isinstance(d := term.direction, Node) else d,
                matrix=term.matrix and tuple(tuple(map(limited, row)) for row in term.matrix),
            )
            for term in self.flux
        )
        return replace(self, reaction=with_limits(self.reaction, fields, non_negative), flux=flux)

    def scaled(self, factor: Node) -> "Equation":
        outer = outer_factor(factor)
        flux = tuple(replace(term, coefficient=outer * term.coefficient) for term in self.flux)
        reaction, scale = factor * self.reaction, abs(factor * self.scale)
        return replace(self, reaction=reaction, flux=flux, scale=scale)


def conservation_form(parsed: Mapping[str, ParsedEquation], formulas: Formulas) -> list[Equation]:
    return [_resolved(name, equation, formulas) for name, equation in parsed.items()]


def _resolved(name: str, parsed: ParsedEquation, formulas: Formulas) -> Equation:
    for source in parsed.sources:  # so that an unknown name is reported under its own key
        formulas.written_out(source.tree, source.key)
    key, reactions, flux = parsed.key, [], list[Term]()
    for plus_or_minus, term in parsed.terms:
        tree = formulas.written_out(term, key)
        with blamed_on(f"{key}, in the term '{shortened(as_formula(term), 90)}'"):
            reaction, terms = formulas.calculus.divergence(tree)
        reactions.append((plus_or_minus, reaction))
        flux += [replace(each, coefficient=plus_or_minus * each.coefficient) for each in terms]
    equation = Equation(name, key, summed(reactions), tuple(formulas.calculus.isotropic(flux)))
    time_factor = formulas.written_out(parsed.time_factor or ZERO, key)
    if constant(time_factor) == 0:
        # Without diffusion or a time derivative, neither side is upwind.
        return _algebraic(
            _with_advection(equation) if equation.transport.diffusion else equation, formulas
        )
    with blamed_on(key):
        return _with_advection(equation).scaled(1 / formulas.calculus.scalar(time_factor))


def _with_advection(equation: Equation) -> Equation:
    reaction, flux = split_advection(equation.reaction, equation.name)
    return replace(equation, reaction=reaction, flux=(*equation.flux, *flux))


def _algebraic(equation: Equation, formulas: Formulas) -> Equation:
    """With the sign that makes its diffusion positive, or else its decay at large values."""
    name, tensor = equation.name, equation.transport.tensor()
    if not any(name in tree.names for tree in (equation.reaction, *equation.flux_trees)):
        raise InputError(f"{equation.key} has neither a time derivative nor a term in {name}.")
    equation = replace(equation, evolves=False)
    diffusion = tensor if isinstance(tensor, Node) else tensor[0][0]
    if diffusion is ZERO:
        # If its form shows no sign, the equation stays as it was typed.
        decay = -derivative(equation.reaction, name)
        unknown = name in decay.names and not sign(decay)
        flipped = formulas.is_negative(derivative(decay, name) if unknown else decay)
    else:
        scale, powers = factorised(diffusion)
        negative = (power for factor, power in powers.items() if formulas.is_negative(factor))
        flipped = sum(negative, scale < 0) % 2 == 1
    return equation.scaled(-ONE) if flipped else equation
