"""Splits the coefficient of a flux into a conductivity k(x) and a factor c(u, x, t).

The conductivity is assembled once into the edge weights of a stiffness matrix. The factor is
evaluated at the nodes in each step.
"""

from itertools import combinations

from femchemo._formulas.algebra import Powers, constant, factorised, plus, product, summed
from femchemo._formulas.trees import ONE, ZERO, Node
from femchemo._formulas.vectors import Matrix, Term

# A formula in space, or a symmetric matrix of them.
Conductivity = Node | Matrix


def split_coefficient(term: Term, spatial: Powers | None = None) -> list[tuple[Conductivity, Node]]:
    """The term's coefficient as a sum of conductivities, each times its factor.

    The `spatial` factors go into the conductivity, by default all that vary in space alone and
    stand inside the divergence. A matrix whose entries change in time gives one conductivity for
    each entry.
    """
    scale, powers = factorised(term.coefficient)
    if spatial is None:
        spatial = {f: n for f, n in powers.items() if _can_be_assembled(f)}
        spatial = {f: n for f, n in spatial.items() if not f.is_function_of_time}
    elif any(powers.get(factor) != power for factor, power in spatial.items()):
        spatial = {}
    rest = product(scale, {factor: n for factor, n in powers.items() if factor not in spatial})
    scalar, matrix = product(1, spatial), term.matrix
    if matrix is None:
        return [(scalar, rest)]
    if not any(entry.varying for row in matrix for entry in row):
        return [(weighted_sum([(matrix, scalar)]), rest)]
    axes = range(len(matrix))

    def only_at(i: int, j: int) -> Matrix:
        return tuple(tuple(scalar if {k, m} == {i, j} else ZERO for m in axes) for k in axes)

    return [
        (only_at(i, j), product(*factorised(rest * matrix[i][j])))
        for i in axes
        for j in range(i + 1)
    ]


def merged_diffusion(terms: list[Term]) -> dict[Conductivity, Node]:
    """The factor of each conductivity in a sum of terms. Constant factors leave only one."""
    factors: dict[Conductivity, Node] = {}
    for term in terms:
        for conductivity, factor in split_coefficient(term):
            factors[conductivity] = product(*factorised(factors.get(conductivity, ZERO) + factor))
    factors = {each: factor for each, factor in factors.items() if constant(factor) != 0}
    if len(factors) > 1 and all(map(_can_be_assembled, factors.values())):
        return {weighted_sum(list(factors.items())): ONE}
    return factors


def _can_be_assembled(factor: Node) -> bool:
    return not factor.varying and "outer factor" not in factor.ops


def weighted_sum(pieces: list[tuple[Conductivity, Node]]) -> Conductivity:
    """The sum of conductivities times factors. Beside a matrix, a scalar k stands for k I."""

    def entry(conductivity: Conductivity, i: int, j: int) -> Node:
        if isinstance(conductivity, tuple):
            return conductivity[i][j] if max(i, j) < len(conductivity) else ZERO
        return conductivity if i == j else ZERO

    def total(i: int, j: int) -> Node:
        return plus(*(factor * entry(conductivity, i, j) for conductivity, factor in pieces))

    axes = range(max((len(k) for k, _ in pieces if isinstance(k, tuple)), default=0))
    return tuple(tuple(total(i, j) for j in axes) for i in axes) if axes else total(0, 0)


def principal_minors(tensor: Conductivity) -> list[Node]:
    """By Sylvester's criterion, a matrix is positive semidefinite if none of these is negative."""
    if isinstance(tensor, Node):
        return [tensor]
    # The diagonal is raised a little, so that the round-off of a singular matrix does not count.
    shift = 1e-12 * plus(*(row[i] for i, row in enumerate(tensor)))

    def determinant(rows: tuple[int, ...], columns: tuple[int, ...]) -> Node:
        """By Laplace's expansion along the first row."""
        if not rows:
            return ONE
        terms = []
        for k, column in enumerate(columns):
            entry = tensor[rows[0]][column] + (shift if column == rows[0] else ZERO)
            terms.append(((-1) ** k, entry * determinant(rows[1:], columns[:k] + columns[k + 1 :])))
        return summed(terms)

    axes = range(len(tensor))
    return [determinant(some, some) for count in axes for some in combinations(axes, count + 1)]
