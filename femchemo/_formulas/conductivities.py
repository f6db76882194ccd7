"""The coefficients of fluxes, as media that hold still and factors that may vary."""

from itertools import combinations

from femchemo._formulas.algebra import (
    ONE,
    ZERO,
    Powers,
    factorised,
    plus,
    product,
    summed,
    times,
)
from femchemo._formulas.trees import Node, number
from femchemo._formulas.vectors import Matrix, Term

# What is assembled into edge weights once: a formula in space, or a matrix of them.
Conductivity = Node | Matrix


def split_coefficient(term: Term, steady: Powers | None = None) -> list[tuple[Conductivity, Node]]:
    """The term's coefficient as media with their factors.

    The `steady` factors go into the medium; by default all that vary in space alone.
    """
    scale, powers = factorised(term.coefficient)
    if steady is None:
        steady = {factor: power for factor, power in powers.items() if not factor.varying}
    elif any(powers.get(factor) != power for factor, power in steady.items()):
        steady = {}
    rest = product(scale, {factor: n for factor, n in powers.items() if factor not in steady})
    conductivity, matrix = product(1, steady), term.matrix
    if matrix is None:
        return [(conductivity, rest)]
    if not any(entry.varying for row in matrix for entry in row):
        return [(weighted_sum([(matrix, conductivity)]), rest)]
    axes = range(len(matrix))
    return [
        (
            tuple(tuple(conductivity if {k, m} == {i, j} else ZERO for m in axes) for k in axes),
            product(*factorised(times(rest, matrix[i][j]))),
        )
        for i in axes
        for j in range(i + 1)
    ]


def merged_diffusion(terms: list[Term]) -> dict[Conductivity, Node]:
    pieces = [piece for term in terms for piece in split_coefficient(term) if piece[1] != ZERO]
    factors: dict[Conductivity, Node] = {}
    for conductivity, factor in pieces:
        factors[conductivity] = product(*factorised(plus(factors.get(conductivity, ZERO), factor)))
    factors = {conductivity: factor for conductivity, factor in factors.items() if factor != ZERO}
    if len(factors) > 1 and all(factor.op == "number" for factor in factors.values()):
        return {weighted_sum(list(factors.items())): ONE}
    return factors


def weighted_sum(pieces: list[tuple[Conductivity, Node]]) -> Conductivity:
    def entry(i: int, j: int) -> Node:
        parts = (
            times(
                factor,
                conductivity[i][j]
                if isinstance(conductivity, tuple)
                else conductivity
                if i == j
                else ZERO,
            )
            for conductivity, factor in pieces
        )
        return plus(*parts)

    axes = range(
        max(
            (len(conductivity) for conductivity, _ in pieces if isinstance(conductivity, tuple)),
            default=0,
        )
    )
    return tuple(tuple(entry(i, j) for j in axes) for i in axes) if axes else entry(0, 0)


def principal_minors(tensor: Conductivity) -> list[Node]:
    """Trees that are all non-negative just where the diffusion is: its principal minors."""
    if isinstance(tensor, Node):
        return [tensor]
    # Widened a little, so that the round-off of a singular matrix does not count.
    slack = times(number(1e-12), plus(*(row[i] for i, row in enumerate(tensor))))

    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Node:
        if not rows:
            return ONE
        entries = [plus(tensor[rows[0]][j], slack if j == rows[0] else ZERO) for j in columns]
        rests = [minor(rows[1:], columns[:k] + columns[k + 1 :]) for k in range(len(columns))]
        return summed(
            ((-1) ** k, times(*pair)) for k, pair in enumerate(zip(entries, rests, strict=True))
        )

    axes = range(len(tensor))
    return [minor(chosen, chosen) for count in axes for chosen in combinations(axes, count + 1)]
