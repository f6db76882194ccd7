"""From the terms of a flux to the kinds that edges carry: diffusion, drift and cross terms."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError
from femchemo._formulas.algebra import (
    ONE,
    ZERO,
    Powers,
    call,
    constant,
    factorised,
    negated,
    over,
    plus,
    product,
    substituted,
    summands,
    times,
)
from femchemo._formulas.conductivities import (
    Conductivity,
    merged_diffusion,
    split_coefficient,
    weighted_sum,
)
from femchemo._formulas.derivatives import derivative, partial_derivatives
from femchemo._formulas.identities import cancel
from femchemo._formulas.trees import JUMPS, NONLOCAL, RANDOM, Node, evaluate, number, variable
from femchemo._formulas.vectors import Term

_TRIAL_DENSITIES = np.logspace(-30, 30, 121)


@dataclass(frozen=True)
class Cross:
    """The flux `-conductivity * factor * grad(potential)`, taken centrally."""

    conductivity: Conductivity
    factor: Node
    potential: Node | int


@dataclass(frozen=True)
class Drift:
    """The flux `u * conductivity * speed * mobility * vacancy * direction`.

    Of the parts that depend on u, `mobility` counts where a hop starts, and `vacancy`, which falls
    as u rises, where it ends. `max_vacancy` is the room in an empty place, if it can run out.
    """

    conductivity: Conductivity
    speed: Node
    direction: Node | int
    mobility: Node = ONE
    vacancy: Node = ONE
    max_vacancy: Node | None = None


@dataclass
class Transport:
    """`diffusion` has a factor for each medium. With a `singular` signal a, the whole flux is
    the paper's: the diffusion acts on `grad u - 2 u grad log a`.
    """

    diffusion: dict[Conductivity, Node] = field(default_factory=dict)
    involution: float = 0.0
    singular: Node | None = None
    drifts: list[Drift] = field(default_factory=list)
    crosses: list[Cross] = field(default_factory=list)

    @property
    def is_steady(self) -> bool:
        """Whether the diffusion depends on space alone."""
        return all(factor.op == "number" for factor in self.diffusion.values())

    @property
    def signals(self) -> list[Node]:
        directions = [self.singular, *(drift.direction for drift in self.drifts)]
        return [direction for direction in directions if isinstance(direction, Node)]

    def tensor(self) -> Conductivity:
        """The whole diffusion coefficient."""
        return weighted_sum(list(self.diffusion.items()))


@lru_cache(maxsize=256)
def classify_flux(name: str, flux: tuple[Term, ...]) -> Transport:
    """How the field `name` moves, if its rate is div(flux). Do not change the result."""
    terms = [part for term in flux if not term.mirrored for part in _simplest(term, name)]
    if paper := _paper_form(name, terms):
        found = paper
    else:
        found = Transport(
            merged_diffusion([part for term in terms for part in _spreading(term, name)])
        )
        for term in terms:
            _add_rest(found, term, name)
    if mirrored := tuple(replace(term, mirrored=False) for term in flux if term.mirrored):
        found.involution = _involution(found, classify_flux(name, mirrored))
    return found


def _holds(tree: Node, name: str) -> bool:
    """Whether the tree depends on the field's value in the same place."""
    if name not in tree.names or tree.op in NONLOCAL:
        return False
    return tree.op == "name" or any(_holds(argument, name) for argument in tree.args)


def _simplest(term: Term, name: str) -> list[Term]:
    """Gradients of formulas in the field itself are split as far as keeps it non-negative."""
    scale, powers = factorised(term.coefficient)
    term, potential = replace(term, coefficient=product(scale, powers)), term.direction
    if not scale or (isinstance(potential, Node) and potential.is_uniform):
        return []
    if isinstance(potential, int) or potential.op == "name" or not _holds(potential, name):
        return [term]
    scale, powers = factorised(potential)
    inner = {factor: power for factor, power in powers.items() if not factor.is_uniform}
    if potential.op in ("+", "-"):
        parts = [(part, number(sign)) for sign, part in summands(potential)]
    elif scale != 1 or inner != powers:
        outer = {factor: power for factor, power in powers.items() if factor.is_uniform}
        parts = [(product(1, inner), product(scale, outer))]
    elif _holds(term.coefficient, name):
        parts = list(_gradient(potential, lambda node: not _holds(node, name)).items())
    else:
        return [term]
    split = [replace(term, coefficient=times(term.coefficient, c), direction=f) for f, c in parts]
    return [simple for part in split for simple in _simplest(part, name)]


def _gradient(tree: Node, is_whole: Callable[[Node], bool]) -> dict[Node, Node]:
    """grad(tree) as coefficients of the gradients of names, and of the parts to be kept whole."""

    def leaves(node: Node) -> dict[Node, Node] | None:
        if node.is_uniform:
            return {}
        return {node: ONE} if node.op == "name" or is_whole(node) else None

    return partial_derivatives(tree, leaves)


def _paper_form(name: str, terms: list[Term]) -> Transport | None:
    """The transport, if the flux is d (grad u - 2 u grad a / a) for some a."""
    potentials = [term.direction for term in terms if isinstance(term.direction, Node)]
    if len(potentials) < len(terms) or len({term.matrix for term in terms}) != 1:
        return None

    def rough(node: Node) -> bool:
        return node.op in JUMPS or node.op in NONLOCAL or node.op in RANDOM

    parts: dict[Node, list[Node]] = {}
    for term, potential in zip(terms, potentials, strict=True):
        for leaf, slope in _gradient(potential, rough).items():
            parts.setdefault(leaf, []).append(product(*factorised(times(term.coefficient, slope))))
    u = variable(name)
    if u not in parts or len(parts) < 2 or any(_holds(leaf, name) for leaf in parts.keys() - {u}):
        return None
    spreading = parts.pop(u)
    twice = times(number(2), plus(*spreading), u)
    trees = [*potentials, *(term.coefficient for term in terms)]
    divisors = (n.args[-1] for tree in trees for n in tree.walk() if n.op in ("log", "/"))
    for a in dict.fromkeys(node for divisor in divisors for node in divisor.walk()):
        rises = {} if _holds(a, name) else _gradient(a, rough)
        if rises and all(
            cancel([*parts.get(leaf, ()), over(times(twice, rises.get(leaf, ZERO)), a)])
            for leaf in parts | rises
        ):
            return Transport(
                merged_diffusion([Term(d, u, terms[0].matrix) for d in spreading]), singular=a
            )
    return None


def _spreading(term: Term, name: str) -> list[Term]:
    """The part of a term that is a multiple of the field's own gradient."""
    if isinstance(term.direction, int) or not _holds(term.direction, name):
        return []
    slope = times(term.coefficient, derivative(term.direction, name))
    return [Term(slope, variable(name), term.matrix)]


def _add_rest(found: Transport, term: Term, name: str) -> None:
    """Add what is left of a term beside its diffusion."""
    potential = term.direction
    if potential == variable(name):
        return
    if isinstance(potential, Node) and _holds(potential, name):
        found.crosses += [Cross(*piece, potential) for piece in split_coefficient(term)]
        for conductivity, factor in split_coefficient(_spreading(term, name)[0]):
            found.crosses.append(Cross(conductivity, negated(factor), variable(name)))
        return
    # In the diffusion's own medium, the flux vanishes exactly where the two balance.
    shared = next(
        (conductivity for conductivity in found.diffusion if isinstance(conductivity, Node)), ONE
    )
    steady = factorised(shared)[1] if isinstance(potential, Node) else {}
    for conductivity, factor in split_coefficient(term, None if term.matrix else steady):
        if (speed := _per_unit(factor, name)) is None:
            found.crosses.append(Cross(conductivity, factor, potential))
        elif speed != ZERO:
            found.drifts.append(_drift(conductivity, negated(speed), potential, name))


def _per_unit(tree: Node, name: str) -> Node | None:
    """tree / u, if the tree vanishes with u."""
    u = variable(name)
    scale, powers = factorised(tree)
    for factor, power in powers.items():
        if power > 0 and (rest := ONE if factor == u else _factor_per_unit(factor, name)):
            return times(product(scale, powers | {factor: power - 1}), rest)
    return None if scale else ZERO


def _factor_per_unit(factor: Node, name: str) -> Node | None:
    u = variable(name)
    if not _holds(factor, name):
        return None
    if factor.op in ("+", "-", "where"):
        kept, parts = factor.args[:-2], [_per_unit(part, name) for part in factor.args[-2:]]
        if None not in parts:
            return factor.with_args([*kept, *parts])
    if probed(factor, name, 0.0) != 0:
        return None
    slope = substituted(derivative(factor, name), {name: ZERO})
    at_zero = slope if np.isfinite(probed(slope, name, 0.0)) else ZERO
    return call("where", u, over(factor, u), at_zero)


def _drift(conductivity: Conductivity, velocity: Node, direction: Node | int, name: str) -> Drift:
    scale, powers = factorised(velocity)
    speed: Powers = {}
    mobility: Powers = {}
    falling: Powers = {}
    for factor, power in powers.items():
        if not _holds(factor, name):
            speed[factor] = power
            continue
        sizes = np.abs(probed(_with_positive_data(product(1, {factor: power})), name))
        sizes = sizes[np.isfinite(sizes)]
        changes = np.diff(sizes)[np.abs(np.diff(sizes)) > 1e-9 * sizes[1:]]
        (falling if len(changes) and changes[0] < 0 else mobility)[factor] = power
    vacancy, most = product(1, falling), None
    tried = probed(_with_positive_data(vacancy), name)
    if vacancy.ops & (JUMPS | {"max", "min"}) or ((tried > 0).any() and (tried < 0).any()):
        most = substituted(
            vacancy, dict.fromkeys(filter(str.isidentifier, vacancy.names - {"t"}), ZERO)
        )
        most = most if np.isfinite(probed(most, name, 0.0)) else None
    return Drift(
        conductivity, product(scale, speed), direction, product(1, mobility), vacancy, most
    )


def _with_positive_data(tree: Node) -> Node:
    """With 1 for each formula in space and t: a capacity is positive, however it is written."""
    if tree.varying - {"t"}:
        return tree.with_args(map(_with_positive_data, tree.args)) if tree.args else tree
    return ONE if tree.names else tree


def probed(tree: Node, name: str, density: Floats | float = _TRIAL_DENSITIES) -> Any:
    """The tree's values at some densities of the field, with a small value for all else."""
    other = np.float64(0.0137)
    found = evaluate(
        tree, lambda key: density if key == name else other, lambda *_: other, lambda *_: other
    )
    return found + np.zeros(np.shape(density))


def _involution(direct: Transport, mirrored: Transport) -> float:
    """The weight of the mirrored flux, which must be a multiple of the direct one."""
    if not mirrored.diffusion:
        return 0.0
    weights = [
        constant(over(mirrored.diffusion.get(m, ZERO), f)) for m, f in direct.diffusion.items()
    ]
    if len(weights) != 1 or not weights[0] or not abs(weights[0]) < 1 or mirrored.signals:
        raise InputError(
            "mirror() takes the field's own diffusive flux times a number between -1 and 1, as in "
            "div(D * grad(u) + 0.5 * mirror(D * grad(u))). The diffusion may vary in space only."
        )
    return weights[0]
