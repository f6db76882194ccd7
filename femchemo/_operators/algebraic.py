"""The algebraic equations 0 = G(t, u, v) of the fields v without a time derivative, on a mesh."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats
from femchemo._base.errors import ComputationError, InputError
from femchemo._formulas.residuals import magnitudes
from femchemo._formulas.trees import Node
from femchemo._models.equations import Equation
from femchemo._operators.form.boundaries import Dirichlet
from femchemo._operators.form.linearisation import Linearisation
from femchemo._operators.linear.bordered import BorderedFactors
from femchemo._operators.newton import DampedNewton, LinearSolver
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.program import Program, UnmetCondition

# More than a step's error explains: a source whose integral is this fraction of that of its terms.
UNBALANCED = 1e-7
# The edge of a depleted region may move by only one node in an iteration. So there is a further
# iteration for each node across the mesh, up to this many.
_MAX_NODES_ACROSS = 1000


class AlgebraicEquations(DampedNewton):
    """`residuals` has the tree of G for each row of a solved field.

    A `floating` field has neither decay nor Dirichlet values, so its equation leaves one constant
    open on each island. That is chosen so that the field's mean there is 0.
    """

    def __init__(
        self,
        formulas: BoundFormulas,
        residuals: Mapping[int, Node],
        boundaries: Sequence[Dirichlet],
        floating: Sequence[int],
    ) -> None:
        self._trees = trees = list(residuals.values())
        super().__init__(trees, list(residuals), [formulas.fields[row] for row in residuals])
        self.floating, self._boundaries = floating, boundaries
        self._floating_places = [self.rows.index(row) for row in floating]
        self._formulas, self._unknowns = formulas, formulas.unknowns
        self._measures = np.add.reduceat(self._unknowns.mass, self._unknowns.starts[:-1])
        self._program, self._residual = Program(formulas, trees), self._unknowns.zeros(len(trees))
        self._linearisation = Linearisation(formulas, trees, self.rows)
        self.is_linear &= self._linearisation.is_complete
        across = round(self._unknowns.size ** (1 / formulas.mesh.dimension))
        self.max_iterations += min(across, _MAX_NODES_ACROSS)
        self._has_border = False
        self._unmet: UnmetCondition | None = None
        self._sources: tuple[Program, Floats] | None = None

    def solve(self, t: float, fields: Floats) -> None:
        """A such_that() in the equations must be met by the last iterate only."""
        try:
            super().solve(t, fields)
        finally:
            if self._unmet:
                raise self._unmet

    def respond(self, t: float, fields: Floats, change: Floats) -> None:
        """Complete a `change` du of the evolving fields by dv = -G_v^-1 G_u du."""
        change[self.rows] = 0
        self._linearisation.apply(t, fields, change, self._residual)
        self._remove_means(self._residual)
        solver, _ = self.chord()
        change[self.rows] = solver(self._residual, change[self.rows])

    def pinned(self, rows: Sequence[int]) -> list[int]:
        """In a system for these fields: one unknown of each floating field on each island."""
        size, firsts = self._unknowns.size, self._unknowns.starts[:-1].tolist()
        return [rows.index(row) * size + first for row in self.floating for first in firsts]

    def require_balance(self, t: float, fields: Floats, equations: Sequence[Equation]) -> None:
        """The source of a floating field must have the mean 0, or its residual keeps that mean.

        This is for accepted states. The stages and Picard iterates of a step may be out of balance.
        """
        if not self.floating:
            return
        if not self._sources:
            sources = [equations[row].reaction for row in self.floating]
            trees = sources + magnitudes(sources)
            self._sources = Program(self._formulas, trees), self._unknowns.zeros(len(trees))
        program, values = self._sources
        program(t, fields, values)
        nets, sizes = np.split(self._unknowns.integrals(values), 2)
        for row, net, size in zip(self.floating, nets, sizes, strict=True):
            if (np.abs(net) > UNBALANCED * size).any():
                remedy = "Subtract the mean, as in u - mean(u), or add a decay."
                remedy = remedy if len(net) == 1 else "Add a decay: mean() spans all islands."
                raise (ComputationError if t else InputError)(
                    f"{equations[row].key}: {equations[row].name} has no decay and no "
                    "boundary values, so the mean of its source must vanish, on each island. At "
                    f"t = {t:.6g} its integral is {net[np.abs(net).argmax()]:.4g}. {remedy}"
                )

    def is_direct(self) -> bool:
        return self.is_linear and not self._has_border

    def residual(self, t: float, fields: Floats) -> Floats:
        try:
            self._program(t, fields, self._residual)
            self._unmet = None
        except UnmetCondition as unmet:
            self._unmet = unmet
        self._remove_means(self._residual)
        return self._residual

    def term_sizes(self, t: float, fields: Floats) -> Floats:
        if self.is_linear:  # needed only once, and so not worth compiling
            return np.array(self._formulas.at(t, fields).on_unknowns(magnitudes(self._trees)))
        return self._evaluated(self._size_program, t, fields, len(self.rows))

    def guard_values(self, t: float, fields: Floats) -> Floats:
        if not self.guards:
            return np.empty((0, 0))
        return self._evaluated(self._guard_program, t, fields, len(self.guards))

    def apply_dirichlet(self, t: float, fields: Floats) -> None:
        for row in self.rows:
            if boundary := self._boundaries[row]:
                fields[row, boundary.fixed] = boundary.values(t)

    def linearised(self, t: float, fields: Floats, shifts: Floats) -> LinearSolver:
        jacobian, held = self._linearisation.matrix(t, fields), np.isinf(shifts)[:, None]
        diagonal = np.where(held, 1.0, shifts[:, None]) + np.zeros(self._residual.shape)
        if held.any():
            moving = np.ones(jacobian.shape[0])
            moving[: diagonal.size] = np.repeat(~held, self._unknowns.size)
            jacobian = sparse.diags_array(moving) @ jacobian
        try:
            factors = BorderedFactors(jacobian, diagonal, self.pinned(self.rows))
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error
        if factors.is_singular():
            raise np.linalg.LinAlgError
        self._has_border = factors.has_border
        solver = self._with_zero_means(factors) if self.floating else lambda G, _: factors.solve(G)
        return (lambda G, v: solver(G * ~held, v)) if held.any() else solver

    def _with_zero_means(self, factors: BorderedFactors) -> LinearSolver:
        """Add to each change those null vectors of G_v that make the floating fields' means 0.

        A null vector is the response to a source at the pinned unknowns. It is not constant if the
        field drifts, and it includes the response of the other solved fields.
        """
        starts, null_vectors = self._unknowns.starts, []
        for place in self._floating_places:
            source = np.zeros(self._residual.shape)
            source[place, starts[:-1]] = 1
            null_vectors.append(factors.solve(source))
        # For each island, the matrix that gives the null vectors' weights from the fields' means.
        inverses = np.linalg.inv(np.array([self._means(each) for each in null_vectors]).T)

        def solver(residual: Floats, values: Floats) -> Floats:
            change = factors.solve(residual)
            weights = np.einsum("ikl,li->ki", inverses, self._means(values + change))
            for weight, vector in zip(weights, null_vectors, strict=True):
                change -= np.repeat(weight, np.diff(starts)) * vector
            return change

        return solver

    def _means(self, values: Floats) -> Floats:
        """Of each floating field on each island. `values` has a row for each solved field."""
        return self._unknowns.integrals(values[self._floating_places]) / self._measures

    def _remove_means(self, values: Floats) -> None:
        if self.floating:
            counts = np.diff(self._unknowns.starts)
            values[self._floating_places] -= np.repeat(self._means(values), counts, axis=1)

    def _evaluated(self, program: Program, t: float, fields: Floats, count: int) -> Floats:
        values = self._unknowns.zeros(count)
        with suppress(UnmetCondition):
            program(t, fields, values)
        return values

    @cached_property
    def _size_program(self) -> Program:
        return Program(self._formulas, magnitudes(self._trees))

    @cached_property
    def _guard_program(self) -> Program:
        return Program(self._formulas, self.guards)
