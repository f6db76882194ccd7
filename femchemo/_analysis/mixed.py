"""The well-mixed system: a model's reactions without space."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from femchemo._analysis.averages import Averages
from femchemo._analysis.invariants import difference
from femchemo._base.arrays import Bools, Floats
from femchemo._base.errors import ComputationError
from femchemo._base.machine.threads import ignoring_warnings
from femchemo._formulas.conditions import conditions_in, describe_unmet, is_unmet
from femchemo._formulas.residuals import magnitudes
from femchemo._formulas.trees import ZERO
from femchemo._mesh.plain import PlainMesh
from femchemo._models.model import Model
from femchemo._models.observables import statistics
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.newton import DampedNewton, LinearSolver
from femchemo._operators.nodal_formulas import BoundFormulas

_MAX_STEPS = 200_000
# A rate below this fraction of its terms does not move a field from zero.
_ROUND_OFF = 1e-12


def means(mesh: PlainMesh, fields: Mapping[str, Floats]) -> Floats:
    integral, l1_norm = np.array(
        [(mesh.integrate(u), mesh.integrate(abs(u))) for u in fields.values()]
    ).T
    # A mean at the level of round-off is set to zero, lest its sign select an equilibrium.
    return np.where(np.abs(integral) > 1e-13 * l1_norm, integral, 0) / mesh.measure


class WellMixed:
    """The differential-algebraic system du/dt = f(t, u, v), 0 = g(t, u, v) of the reactions.

    A state has a value for every field. Only the equations in `rows` are taken, by default all.
    A solved field that diffuses and has no decay is 0, as its mean is in a run.
    """

    def __init__(self, formulas: BoundFormulas, rows: Iterable[int] | None = None) -> None:
        self.formulas, equations = formulas, formulas.equations
        self.rows = list(range(len(equations)) if rows is None else rows)
        self.evolving = [row for row in self.rows if equations[row].evolves]
        self.floating = [row for row in self.rows if equations[row].is_floating]
        self.solved = [row for row in self.rows if row not in self.evolving + self.floating]
        self.trees = [e.reaction if row in self.rows else ZERO for row, e in enumerate(equations)]
        self.reactions = Averages(formulas, self.trees)
        self.conditions = conditions_in(self.trees)
        self._solver = _UniformNewton(formulas, self.solved) if self.solved else None

    def completed(self, t: float, u: Floats, near: Floats, anew: bool = False) -> Floats:
        """The state with the evolving fields u, whose solved fields follow from those `near`.

        They are NaN if they cannot be solved for. `anew` says that the guess may be far off.
        """
        state = near.copy()
        state[self.evolving], state[self.floating] = u, 0
        if self._solver:
            with np.errstate(all="ignore"):
                try:
                    if anew:
                        self._solver.pseudo_transient_solve(t, state[:, None])
                    self._solver.solve(t, state[:, None])
                except Breakdown:
                    state[self.solved] = np.nan
        return state

    def rates(self, t: float, state: Floats) -> Floats:
        return self.reactions(t, state)[self.evolving]

    def jacobian(self, t: float, state: Floats) -> Floats:
        """The derivative of the rates along the constraints, f_u - f_v g_v^-1 g_u."""
        J, u, v = self.reactions.jacobian(t, state), self.evolving, self.solved
        try:
            response = np.linalg.solve(J[v][:, v], J[v][:, u])
        except np.linalg.LinAlgError:
            return np.full((len(u), len(u)), np.nan)
        return difference(J[u][:, u], J[u][:, v] @ response)

    def unbalanced(self, t: float, state: Floats, tolerance: float) -> Bools:
        """For each field, whether its reaction exceeds this fraction of the reaction's terms."""
        values, sizes = np.abs(self.reactions(t, state)), self._term_sizes(t, state)
        return ~((values <= tolerance * sizes) & (values < np.inf))

    def unmet_condition(self, t: float, state: Floats) -> str | None:
        """The message for a such_that() that uniform fields do not meet."""
        if not (self.conditions and (unmet := self._unmet(t, state)).any()):
            return None
        return describe_unmet(self.conditions[unmet.argmax()], self.formulas.definitions)

    @cached_property
    def _term_sizes(self) -> Averages:
        return Averages(self.formulas, magnitudes(self.trees))

    @cached_property
    def _unmet(self) -> Averages:
        return Averages(self.formulas, list(map(is_unmet, self.conditions)))

    def trajectory(
        self, start: Floats, end: float, tolerance: float, autonomous: bool = False, **options: Any
    ) -> Iterator[tuple[Any, Floats]]:
        """Yield SciPy's LSODA solver and the state after each step, until the end or a failure.

        An outbreak grows from any positive value, so each field has its own absolute tolerance,
        far below its first value. A field that is zero has no size yet. It is held at zero until it
        gets a rate, and that step is then repeated, with the size that its terms would give it.
        If `autonomous`, the formulas are held at t = 0.
        """
        from scipy.integrate import LSODA

        t, state, sizes, solver = 0.0, start, np.abs(start[self.evolving]), None

        def at(t: float, u: Floats) -> tuple[float, Floats]:
            t = 0.0 if autonomous else t
            return t, self.completed(t, u, state)

        def rates(t: float, u: Floats) -> Floats:
            return np.where(sizes > 0, self.rates(*at(t, u)), 0.0)

        def jacobian(t: float, u: Floats) -> Floats:
            J = self.jacobian(*at(t, u))
            return np.where(np.isfinite(J) & np.outer(sizes > 0, sizes > 0), J, 0.0)

        while t < end:
            if not solver:
                atol = tolerance * 1e-5 * np.where(sizes > 0, np.maximum(sizes, 1e-100), 1)
                u = state[self.evolving]
                solver = LSODA(rates, t, u, end, rtol=tolerance, atol=atol, jac=jacobian, **options)
            with ignoring_warnings:
                solver.step()
            seen, new = at(solver.t, solver.y)
            if solver.status == "failed" or solver.t == t or not np.abs(new).max() < 1e150:
                return
            if not sizes.all():
                begins = (sizes == 0) & self.unbalanced(seen, new, _ROUND_OFF)[self.evolving]
                if begins.any():
                    options["first_step"] = step = solver.t - t
                    sizes[begins] = step * self._term_sizes(seen, new)[self.evolving][begins]
                    if not (np.isfinite(sizes).all() and sizes[begins].all()):
                        return
                    solver = None
                    continue
            t, state = solver.t, new
            yield solver, state


class _UniformNewton(DampedNewton):
    """Solves 0 = g for uniform fields, which are the rows of a single column."""

    def __init__(self, formulas: BoundFormulas, rows: list[int]) -> None:
        trees = [formulas.equations[row].reaction for row in rows]
        super().__init__(trees, rows, [formulas.fields[row] for row in rows])
        self._g, self._sizes = Averages(formulas, trees), Averages(formulas, magnitudes(trees))
        self._guards = Averages(formulas, self.guards)

    def residual(self, t: float, fields: Floats) -> Floats:
        return self._g(t, fields[:, 0])[:, None]

    def term_sizes(self, t: float, fields: Floats) -> Floats:
        return self._sizes(t, fields[:, 0])[:, None]

    def guard_values(self, t: float, fields: Floats) -> Floats:
        return self._guards.samples(t, fields[:, 0])

    def linearised(self, t: float, fields: Floats, shifts: Floats) -> LinearSolver:
        J, moving = self._g.jacobian(t, fields[:, 0])[:, self.rows], np.isfinite(shifts)
        matrix, inverse = np.diag(shifts) - np.where(np.isfinite(J), J, 0), np.zeros(J.shape)
        inverse[np.ix_(moving, moving)] = np.linalg.inv(matrix[np.ix_(moving, moving)])
        return lambda g, _: inverse @ g

    def apply_dirichlet(self, t: float, fields: Floats) -> None:
        """Without space there is no boundary."""


def ode_series(
    model: Model, formulas: BoundFormulas, start: Floats, t: Floats, max_steps: int = _MAX_STEPS
) -> dict[str, Floats]:
    """The columns that series.csv would have at the times `t` if mixing were instant."""
    system, measure = WellMixed(formulas), formulas.mesh.measure
    start = system.completed(0.0, start[system.evolving], start, anew=True)
    states, done = np.tile(start, (len(t), 1)), 1
    max_step = t[-1] / 1000 if system.reactions.depends_on_time else np.inf
    steps = system.trajectory(start, t[-1], 1e-8, max_step=max_step or 1)
    for solver, state in islice(steps, max_steps):
        if unmet := system.unmet_condition(solver.t, state):
            raise ComputationError(f"Without space, at t = {solver.t:g}: {unmet}")
        if (reached := int(np.searchsorted(t, solver.t, side="right"))) > done:
            between = zip(t[done:reached], solver.dense_output()(t[done:reached]).T, strict=True)
            states[done:reached] = [system.completed(time, u, state) for time, u in between]
            done = reached
    if done < len(t):
        raise ComputationError(
            f"The system without space cannot be followed beyond t = {t[done - 1]:g}: it blows "
            "up or changes too fast there, so this run has no ODE reference."
        )

    series = {"t": t}
    for name, values in zip(model.fields, states.T, strict=True):
        series |= {f"{name}_integral": measure * values, f"{name}_min": values}
        series[f"{name}_max"] = values
    taken = statistics(model.observables, model.fields)
    observed = Averages(formulas, [formulas.resolve(formula) for _, formula in taken.values()])
    samples = np.array([observed.samples(*row) for row in zip(t, states, strict=True)])
    for row, (name, (statistic, _)) in enumerate(taken.items()):
        values = samples[:, row]
        mean = values @ observed.weights
        series[name] = {
            "mean": mean,
            "integral": measure * mean,
            "std": np.sqrt((values - mean[:, None]) ** 2 @ observed.weights),
            "min": values.min(axis=1),
            "max": values.max(axis=1),
        }[statistic]
    return series
