"""Classifies the terms of a flux as diffusion, drift and cross-diffusion."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache, reduce

from femchemo._base.errors import InputError
from femchemo._formulas.algebra import (
    constant,
    factorised,
    plus,
    product,
    regularised,
    summands,
    summed,
    times,
    vanishes,
    where,
)
from femchemo._formulas.conductivities import (
    Conductivity,
    merged_diffusion,
    split_coefficient,
    weighted_sum,
)
from femchemo._formulas.derivatives import derivative, partial_derivatives
from femchemo._formulas.identities import sum_is_zero
from femchemo._formulas.signs import at_zero, finite_or, sign
from femchemo._formulas.trees import JUMPS, NONLOCAL, ONE, RANDOM, ZERO, Node, number, variable
from femchemo._formulas.vectors import Term

# Below this fraction of its largest value, a root under a gradient counts as linear.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class CrossDiffusion:
    """The flux `-conductivity * factor * direction`, which takes central differences.

    A direction is a tree, for its gradient, or the number of an axis, for its unit vector.
    """

    conductivity: Conductivity
    factor: Node
    direction: Node | int


@dataclass(frozen=True)
class Drift:
    """The flux `u * conductivity * speed * mobility * vacancy * direction`.

    `speed` does not depend on u. The `factors` do, and each comes with its value at u = 0. Those
    that are known to grow with u make up the `mobility`. The others make up the `vacancy`, like
    the volume-filling factor 1 - u / K. `max_vacancy` is that of an empty node, if it may run out.
    """

    conductivity: Conductivity
    speed: Node
    direction: Node | int
    factors: tuple[tuple[Node, Node], ...] = ()
    mobility: Node = ONE
    vacancy: Node = ONE
    max_vacancy: Node | None = None


@dataclass
class Transport:
    """The parts of one field's flux. `diffusion` has a factor for each conductivity.

    With a `singular` signal a, the whole flux is that of SPIMEX's operator (1.2): the diffusion
    acts on `grad u - 2 u grad log a`. `involution` weighs the mirrored diffusive flux.
    """

    diffusion: dict[Conductivity, Node] = field(default_factory=dict)
    involution: float = 0.0
    singular: Node | None = None
    drifts: list[Drift] = field(default_factory=list)
    crosses: list[CrossDiffusion] = field(default_factory=list)

    @property
    def is_steady(self) -> bool:
        """Whether the diffusion depends on space alone."""
        return not any(factor.varying for factor in self.diffusion.values())

    @property
    def signals(self) -> list[Node]:
        directions = [self.singular, *(drift.direction for drift in self.drifts)]
        return [direction for direction in directions if isinstance(direction, Node)]

    @property
    def positive_signals(self) -> list[Node]:
        """Those whose logarithm is taken."""
        logs = [signal.args[0] for signal in self.signals if signal.op == "log"]
        return [self.singular] if self.singular else logs

    @property
    def conductivities(self) -> list[Conductivity]:
        drifts, crosses = self.drifts, self.crosses
        return [
            *self.diffusion,
            *(d.conductivity for d in drifts),
            *(c.conductivity for c in crosses),
        ]

    def tensor(self) -> Conductivity:
        """The whole diffusion coefficient."""
        return weighted_sum(list(self.diffusion.items()))


@lru_cache(maxsize=256)
def classify_flux(name: str, flux: tuple[Term, ...]) -> Transport:
    """How the field `name` moves, if its rate is div(flux). Do not change the result."""
    direct = [term for term in flux if not term.mirrored and _expanded(term, name)]
    found = _singular_taxis(name, direct)
    if not found:
        terms = [part for term in direct for part in _expanded(term, name)]
        found = Transport(merged_diffusion([d for term in terms for d in _diffusive(term, name)]))
        for term in terms:
            _add_nondiffusive(found, term, name)
    if mirrored := tuple(replace(term, mirrored=False) for term in flux if term.mirrored):
        found.involution = _involution(found, classify_flux(name, mirrored))
    return found


def _depends_locally(tree: Node, name: str) -> bool:
    """Whether the tree depends on the field's value at the same node."""
    if name not in tree.names or tree.op in NONLOCAL:
        return False
    return tree.op == "name" or any(_depends_locally(argument, name) for argument in tree.args)


def _expanded(term: Term, name: str) -> list[Term]:
    """The term c grad(f), with an f that contains u expanded as far as positivity requires.

    Sums and uniform factors always leave the gradient. The chain rule is applied only if c contains
    u too, since grad(f(u, v)) by itself keeps u non-negative as a difference along each edge.
    """
    term = replace(term, coefficient=product(*factorised(term.coefficient)))
    f = term.direction
    if vanishes(term.coefficient) or (isinstance(f, Node) and f.is_uniform):
        return []
    if isinstance(f, int) or f.op == "name" or not _depends_locally(f, name):
        return [term]
    scale, powers = factorised(f)
    inner = {factor: power for factor, power in powers.items() if not factor.is_uniform}
    if f.op in ("+", "-"):
        parts = [(part, number(weight)) for weight, part in summands(f)]
    elif scale != 1 or inner != powers:
        outer = {factor: power for factor, power in powers.items() if factor.is_uniform}
        parts = [(product(1, inner), product(scale, outer))]
    elif _depends_locally(term.coefficient, name):
        parts = list(_gradient(f, lambda node: not _depends_locally(node, name)).items())
    else:
        return [term]
    split = [replace(term, coefficient=term.coefficient * c, direction=g) for g, c in parts]
    return [simple for part in split for simple in _expanded(part, name)]


def _gradient(tree: Node, is_atom: Callable[[Node], bool]) -> dict[Node, Node]:
    """The c_a of grad(tree) = sum of c_a grad(a), where each a is a name or an atom."""

    def leaves(node: Node) -> dict[Node, Node] | None:
        if node.is_uniform:
            return {}
        return {node: ONE} if node.op == "name" or is_atom(node) else None

    return partial_derivatives([tree], leaves)[0]


def _singular_taxis(name: str, terms: list[Term]) -> Transport | None:
    """The transport, if the flux is d (grad u - 2 u grad a / a) for some a, however it is spelled.

    The flux is expanded in the gradients of names. The coefficient of grad u is d, and each part of
    a divisor or of a logarithm's argument is then tried for a.
    """
    potentials = [term.direction for term in terms if isinstance(term.direction, Node)]
    if len(potentials) < len(terms) or len({term.matrix for term in terms}) != 1:
        return None

    def is_atom(node: Node) -> bool:
        return node.op in JUMPS or node.op in NONLOCAL or node.op in RANDOM

    coefficients: dict[Node, list[Node]] = {}
    for term, potential in zip(terms, potentials, strict=True):
        for atom, slope in _gradient(potential, is_atom).items():
            coefficients.setdefault(atom, []).append(term.coefficient * slope)
    u = variable(name)
    coefficients = {atom: parts for atom, parts in coefficients.items() if not sum_is_zero(parts)}
    diffusion = coefficients.pop(u, None)
    if not (diffusion and coefficients) or any(_depends_locally(a, name) for a in coefficients):
        return None
    trees = [*potentials, *(term.coefficient for term in terms)]
    divisors = (n.args[-1] for tree in trees for n in tree.walk() if n.op in ("log", "/"))
    for a in dict.fromkeys(node for divisor in divisors for node in divisor.walk()):
        grad_a = {} if _depends_locally(a, name) else _gradient(a, is_atom)
        taxis = {atom: 2 * plus(*diffusion) * u * slope / a for atom, slope in grad_a.items()}
        if taxis and all(
            sum_is_zero([*coefficients.get(atom, ()), taxis.get(atom, ZERO)])
            for atom in coefficients | taxis
        ):
            parts = [Term(d, u, terms[0].matrix) for d in diffusion]
            return Transport(merged_diffusion(parts), singular=a)
    return None


def _diffusive(term: Term, name: str) -> list[Term]:
    """The part of a term that is a multiple of the field's own gradient, if it has one.

    The rest of the term makes up for it exactly. So it may bound the infinite slope of a root,
    which would drown the flux of fast diffusion in round-off.
    """
    if isinstance(term.direction, int) or not _depends_locally(term.direction, name):
        return []
    (f,) = regularised([term.direction], _NEGLIGIBLE)
    return [Term(term.coefficient * derivative(f, name), variable(name), term.matrix)]


def _add_nondiffusive(found: Transport, term: Term, name: str) -> None:
    """Add the rest of a term: as drift if it vanishes with u, and otherwise as cross-diffusion."""
    direction, u = term.direction, variable(name)
    if direction is u:
        return
    if diffusive := _diffusive(term, name):
        found.crosses += [CrossDiffusion(k, c, direction) for k, c in split_coefficient(term)]
        found.crosses += [CrossDiffusion(k, -c, u) for k, c in split_coefficient(diffusive[0])]
        return
    # With the conductivity of the diffusion, the flux vanishes exactly where the two balance.
    shared = next((each for each in found.diffusion if isinstance(each, Node)), ONE)
    spatial = factorised(shared)[1]
    for conductivity, factor in split_coefficient(term, None if term.matrix else spatial):
        if (velocity := _divided_by_field(factor, name)) is None:
            found.crosses.append(CrossDiffusion(conductivity, factor, direction))
        elif velocity is not ZERO:
            found.drifts.append(_drift(conductivity, -velocity, direction, name))


def _divided_by_field(tree: Node, name: str) -> Node | None:
    """tree / u, if the tree vanishes with u."""
    if vanishes(tree):
        return ZERO
    scale, powers = factorised(tree)
    for factor, power in powers.items():
        if power > 0 and (quotient := _factor_divided_by_field(factor, name)):
            return product(scale, powers | {factor: power - 1}) * quotient
    return None


def _factor_divided_by_field(factor: Node, name: str) -> Node | None:
    u = variable(name)
    if factor is u:
        return ONE
    if not _depends_locally(factor, name):
        return None
    if factor.op in ("+", "-", "where"):
        quotients = [_divided_by_field(part, name) for part in factor.args[-2:]]
        if all(quotients):
            return factor.with_args([*factor.args[:-2], *filter(None, quotients)])
    if not sum_is_zero([at_zero(factor, name)]):
        return None
    # L'Hôpital's rule gives the quotient at u = 0.
    return where(u, factor / u, finite_or(at_zero(derivative(factor, name), name), ZERO))


def _drift(conductivity: Conductivity, velocity: Node, direction: Node | int, name: str) -> Drift:
    """Sort the factors of a velocity into speed, mobility and vacancy."""
    scale, powers = factorised(velocity)
    speed = {f: power for f, power in powers.items() if not _depends_locally(f, name)}
    factors = [
        part if power > 0 else 1 / part
        for f, power in powers.items()
        if f not in speed
        for part in _with_field_factored_out(f, name) * abs(power)
    ]
    empty = tuple((g, at_zero(g, name)) for g in factors)
    rising = [g for g, g_0 in empty if g_0 is ZERO or sign(g * derivative(g, name)) > 0]
    others = [g for g in factors if g not in rising]
    mobility, vacancy = times(*rising), times(*others)
    largest = _in_vacuum(vacancy, name) if any(_may_run_out(g, name) for g in others) else None
    return Drift(conductivity, product(scale, speed), direction, empty, mobility, vacancy, largest)


def _with_field_factored_out(tree: Node, name: str) -> list[Node]:
    """The factors u and 1 - u of a sum such as u - u²."""
    u, terms = variable(name), [(weight, *factorised(term)) for weight, term in summands(tree)]
    common = min(powers.get(u, 0) for _, _, powers in terms)
    if len(terms) == 1 or common < 1:
        return [tree]
    rest = ((w, product(scale, powers | {u: powers[u] - common})) for w, scale, powers in terms)
    return [*[u] * common, summed(rest)]


def _may_run_out(factor: Node, name: str) -> bool:
    """A reciprocal does not, nor a factor of one sign, nor f / u for a monotone f with f(0) = 0."""
    if factor.op == "/" or sign(factor):
        return False
    u = variable(name)
    is_quotient = factor.op == "where" and factor.args[0] is u
    return not (is_quotient and sign(derivative(product(*factorised(factor.args[1] * u)), name)))


def _in_vacuum(vacancy: Node, name: str) -> Node:
    """The vacancy where all fields are zero or, if that has no value, where this one is."""
    without_field = at_zero(vacancy, name)
    return finite_or(reduce(at_zero, sorted(vacancy.varying - {"t"}), without_field), without_field)


def _involution(direct: Transport, mirrored: Transport) -> float:
    """The weight of the mirrored flux, which must be a multiple of the direct one."""
    if not mirrored.diffusion:
        return 0.0
    weights = [
        constant(product(*factorised(mirrored.diffusion.get(conductivity, ZERO) / factor)))
        for conductivity, factor in direct.diffusion.items()
    ]
    valid = direct.is_steady and len(weights) == 1 and not mirrored.signals
    if not (valid and weights[0] and abs(weights[0]) < 1):
        raise InputError(
            "mirror() takes the field's own diffusive flux times a number between -1 and 1, as in "
            "div(D * grad(u) + 0.5 * mirror(D * grad(u))). The diffusion may vary in space only."
        )
    return weights[0]
