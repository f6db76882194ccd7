"""Warnings, by kind, about grids that do not resolve the problem."""

from collections.abc import Iterator

import numpy as np

from femchemo._agetrait.grid import Grid, moments
from femchemo._agetrait.renewal import Renewal
from femchemo._agetrait.settings import Settings
from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError

Warnings = Iterator[tuple[str, str]]

ROUGH = (
    "At t = {t:.4g} the population is not smooth from one trait node to the next, so values "
    "between nodes (spline_peak, spline_mean, spline_std) are only accurate to a cell. Smooth any "
    "jump in the formulas, or raise mesh.cells."
)


def check_setup(settings: Settings, grid: Grid, step: float | None) -> Warnings:
    direct = settings.scheme == "direct"
    if direct and step is not None and step > settings.eps / 10 * (1 + 1e-9):
        yield (
            "step",
            f"The direct scheme is not accurate with time.step = {step:g}. Use "
            f'{settings.eps / 100:g}, or model.scheme = "asymptotic".',
        )
    if not settings.m:
        return
    z, weights = settings.mutation_nodes()
    if "z" in settings.formula("kernel").names and weights[[0, -1]].max() > 0.005 * weights.max():
        yield (
            "kernel-range",
            f"model.kernel is cut off at |z| = {settings.kernel_range:g}, where it has not yet "
            "fallen to zero. Raise model.kernel_range, unless that is meant.",
        )
    if weights.max() > 0.5:
        yield (
            "kernel-cells",
            "model.kernel is narrower than its grid. Lower model.kernel_range, or raise "
            "model.kernel_cells.",
        )
    size = settings.eps * np.sqrt(np.sum(weights * z**2))
    if direct and np.diff(grid.traits).max() > size:
        yield (
            "mutation-size",
            f"The trait cells are wider than a typical mutation ({size:.2g}), so the direct scheme "
            "spreads the population too fast. Raise mesh.cells, or use the asymptotic scheme.",
        )


def check_ages(settings: Settings, trait: float) -> Warnings:
    """Estimate the first-order error in a trait's growth rate by halving the age cells."""
    finer = settings.model_copy(update={"age_cells": 2 * settings.age_cells})
    coarse, fine = (Renewal(each, np.array([trait])) for each in (settings, finer))
    try:
        rate, better = coarse.growth_rate, fine.growth_rate
    except InputError:
        return  # The direct scheme runs without a growth rate.
    generation = -fine.log_offspring(better)[1][0]
    if 2 * abs(rate[0] - better[0]) * generation > 0.1:
        yield (
            "age-cells",
            f"The age grid is coarse: the growth rate at x = {trait:.5g} is {rate[0]:.4g}, but "
            f"{better[0]:.4g} with twice the cells. Raise model.age_cells.",
        )


def check_population(settings: Settings, grid: Grid, density: Floats, t: float) -> Warnings:
    """`density` is summed over age."""
    traits, peak = grid.traits, density.argmax()
    spacing = np.gradient(traits)[peak]
    # A little below this, the nodal deviation of a bell curve is off by several per cent.
    if moments(traits, grid.weights * density)[1] < 0.7 * spacing:
        remedy = "Raise mesh.cells"
        if settings.scheme != "direct":
            remedy += ", or read spline_mean and spline_std, which do not need a fine mesh"
        yield (
            "trait-cells",
            f"At t = {t:.4g} the population is narrower than a trait cell ({spacing:.3g}), so "
            f"trait_mean and trait_std are not accurate. {remedy}.",
        )
    margin = max(settings.eps * settings.kernel_range / 2, 1.5 * spacing)
    if settings.m and t > 0 and min(traits[peak] - traits[0], traits[-1] - traits[peak]) < margin:
        yield (
            "trait-ends",
            f"At t = {t:.4g} the population peaks at x = {traits[peak]:.4g}, by an end of the "
            "mesh, where mutants are lost and the scheme is not accurate. Widen mesh.box.",
        )
