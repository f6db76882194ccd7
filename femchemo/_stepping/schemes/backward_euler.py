"""Backward Euler, with Picard iteration on the reactions and the taxis."""

import math
from collections.abc import Iterator

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import constant, factorised, product, summands, times
from femchemo._formulas.derivatives import derivative
from femchemo._formulas.trees import Node, number
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.kernels.reductions import largest_magnitude
from femchemo._stepping.schemes.slopes import SlopeStepper


class BackwardEuler(SlopeStepper):
    """Diffusion and constant decay are solved for; the rest is taken from the last iterate."""

    order, error_constant = 1, 1 / 2

    def predict(self, t: float, step: float, reused: bool) -> None:
        self.state.new[:] = self.state.fields
        self.system.apply_dirichlet(t + step, self.state.new)
        self._iterate(t + step, step, reused)
        change, slope = self._residual, self.slopes[-1]
        slope[:] = self.slopes[0]
        for row in range(len(self.state.fields)):
            np.subtract(self.state.new[row], self.state.fields[row], out=change)
            change /= step
            change -= slope[row]
            self._finish(row, change * (row in self.system.evolving), step)
        self.system.apply_dirichlet(t + step, self.state.new)

    def error_weight(self, step: float) -> float:
        return step**2 / (step + self.state.sizes[0]) if self.state.sizes else step

    def evaluate(self, t: float, step: float) -> None:
        self.system.solve_algebraic(t, self.state.new)

    def _allocate(self) -> None:
        super()._allocate()
        system = self.system
        self._f = system.buffer()
        self._residual, *self._workspace = np.zeros((3, system.unknowns.size))
        self._decays = [_constant_decay(each.reaction, each.name) for each in system.equations]

    def _iterate(self, t: float, step: float, reused: bool) -> None:
        tolerance, rows = self.state.time.picard_tolerance, range(len(self.state.fields))
        reused = reused and not self.system.sides.varying
        before = first = math.inf
        for iteration in range(1, self.state.time.picard_iterations + 1):
            self.system.explicit(t, self.state.new, self._f)
            changes = np.array([self._improve(row, step, reused) for row in rows])
            sizes = np.array([largest_magnitude(values) for values in self.state.new]) + 1e-300
            relative = changes / sizes
            # A field that holds only the others' round-off cannot settle on its own scale.
            stalled = relative.max() >= before and changes.max() <= 1e-14 * sizes.max()
            if relative.max() <= tolerance or stalled:
                return
            before = relative.max()
            first = changes.max() if iteration == 1 else first
            if not changes.max() <= 1e6 * first:
                break
        row = int(np.argmax(np.nan_to_num(relative, nan=np.inf)))
        raise _Unsettled(row, int(np.abs(self._f[row]).argmax()), iteration)

    def _improve(self, row: int, step: float, reused: bool) -> float:
        """One iteration for one field. Its change is left in place of its f."""
        if row not in self.system.evolving:
            return 0.0
        solver, iterate, residual = self.state.solvers[row], self.state.new[row], self._residual
        np.subtract(self.state.fields[row], iterate, out=residual)
        residual /= step
        residual += self._f[row]
        residual[self.system.boundaries[row].fixed] = 0
        damped = step / (1 + step * self._decays[row])
        change: Floats = residual
        if solver:
            solver.laplacian.add(iterate, residual)
        if not math.isfinite(largest_magnitude(residual)):
            raise _Unsettled(row, Breakdown.overflow(row, residual).unknown, None)
        if solver:
            change = solver.solve(damped, residual, self._workspace, 1e-4, reused)
        np.multiply(change, damped, out=self._f[row])
        iterate += self._f[row]
        return float(largest_magnitude(self._f[row]))


class _Unsettled(Breakdown):
    def __init__(self, row: int, unknown: int, iterations: int | None) -> None:
        how = f"did not converge in {iterations} rounds" if iterations else "overflowed"
        super().__init__(row, unknown, f"has a Picard iteration that {how}")


def _constant_decay(reaction: Node, name: str) -> float:
    """The constant c in a term -c * name. Any value would give the same solution."""
    slopes = (constant(term) for term in _added_up(derivative(reaction, name)))
    return max(0.0, -sum(filter(None, slopes)))


def _added_up(tree: Node) -> Iterator[Node]:
    """The terms of a sum, also of one that a number multiplies."""
    for sign, term in summands(tree):
        scale, powers = factorised(term)
        inner = next(iter(powers)) if list(powers.values()) == [1] else term
        parts = _added_up(inner) if inner.op in ("+", "-") else [product(1, powers)]
        yield from (times(number(sign * scale), part) for part in parts)
