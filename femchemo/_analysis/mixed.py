"""The well-mixed system: a model's reactions without space."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from femchemo._analysis.averages import Averages
from femchemo._base.arrays import Floats
from femchemo._base.errors import ComputationError
from femchemo._base.machine.threads import ignoring_warnings
from femchemo._mesh.plain import PlainMesh
from femchemo._models.model import Model
from femchemo._models.observables import statistics
from femchemo._operators.nodal_formulas import BoundFormulas

_MAX_STEPS = 200_000


def means(mesh: PlainMesh, fields: Mapping[str, Floats]) -> Floats:
    integral, l1_norm = np.array(
        [(mesh.integrate(u), mesh.integrate(abs(u))) for u in fields.values()]
    ).T
    # A mean at the level of round-off is set to zero, lest its sign select an equilibrium.
    return np.where(np.abs(integral) > 1e-13 * l1_norm, integral, 0) / mesh.measure


def reactions(formulas: BoundFormulas) -> Averages:
    """The right side of the ODE. An algebraic equation 0 = f is relaxed here to du/dt = f."""
    return Averages(formulas, [equation.reaction for equation in formulas.equations])


def lsoda_steps(
    rates: Any, start: Floats, end: float, tolerance: float, **options: Any
) -> Iterator[Any]:
    """Yield SciPy's LSODA solver after each of its steps, until the end or a failure."""
    from scipy.integrate import LSODA

    # An outbreak grows from any positive value, so the smallest one must be followed.
    sizes = np.abs(start[start != 0])
    atol = tolerance * 1e-3 * max(sizes.min(initial=1.0), 1e-100)
    solver = LSODA(rates, 0.0, start, end, rtol=tolerance, atol=atol, **options)
    while solver.status == "running":
        before = solver.t
        with ignoring_warnings:
            solver.step()
        if solver.status == "failed" or solver.t == before or not np.abs(solver.y).max() < 1e150:
            return
        yield solver


def ode_series(
    model: Model, formulas: BoundFormulas, start: Floats, t: Floats, max_steps: int = _MAX_STEPS
) -> dict[str, Floats]:
    """The columns that series.csv would have at the times `t` if mixing were instant."""
    rates, measure = reactions(formulas), formulas.mesh.measure
    states, done = np.tile(start, (len(t), 1)), 1
    max_step = t[-1] / 1000 if rates.depends_on_time else np.inf
    for number, solver in enumerate(lsoda_steps(rates, start, t[-1], 1e-8, max_step=max_step or 1)):
        if (reached := int(np.searchsorted(t, solver.t, side="right"))) > done:
            states[done:reached], done = solver.dense_output()(t[done:reached]).T, reached
        if number > max_steps:
            break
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
