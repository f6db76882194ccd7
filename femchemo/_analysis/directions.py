"""Maximises a growth rate over the directions of the wave vector."""

import itertools
from collections.abc import Callable

import numpy as np

from femchemo._analysis.linear_waves import FourierSymbol
from femchemo._base.arrays import Floats

# The search begins at so many directions. Its angular step starts at the first of these values.
_STARTS, _FIRST_STEP, _LAST_STEP = 3, 0.1, 1e-6
_MAX_ITERATIONS = 40


def trial_directions(symbol: FourierSymbol) -> Floats:
    """Unit vectors: a grid that begins along x, and the principal axes of each diffusion.

    With strong anisotropy, waves may grow only in a narrow cone about such an axis. Opposite
    directions have the same rate, and so the grid covers half of the sphere.
    """
    axes = symbol.axes
    l1_radius = 8 if axes == 2 else 4
    grid = np.array(list(itertools.product(range(l1_radius, -l1_radius - 1, -1), repeat=axes)))
    grid = grid[: len(grid) // 2]
    grid = grid[np.abs(grid).sum(axis=1) == l1_radius]
    tensors = np.zeros((symbol.matrices[()].size, axes, axes))
    for operators, matrix in symbol.matrices.items():
        if len(along := [int(axis) for kind, axis in operators if kind == "partial"]) == 2:
            tensors[:, along[0], along[1]] += matrix.ravel()
    tensors += tensors.mT
    oblique = tensors[np.triu(tensors, 1).any(axis=(1, 2))]
    return _normalised(np.vstack([grid, *np.linalg.eigh(oblique).eigenvectors.mT]))


def best_directions(rates: Callable[[Floats], Floats], trials: Floats, slack: Floats) -> Floats:
    """For each wavenumber, the unit vector with the highest rate.

    `rates` takes some directions for each wavenumber. A gain of less than that wavenumber's
    `slack` is round-off. The best few `trials` are improved by a pattern search on the sphere,
    which also tries Newton's step from its own central differences, so that it can follow a ridge.
    """
    count, axes = len(slack), trials.shape[1]
    values = rates(np.broadcast_to(trials, (count, *trials.shape)))
    # Of directions that tie, the earliest is taken.
    values = np.minimum(values, values.max(axis=1, keepdims=True) - slack[:, None])
    centres = trials[np.argsort(-values, axis=1, kind="stable")[:, :_STARTS]]
    offsets = np.array(list(itertools.product((0, -1, 1), repeat=axes - 1)))
    steps = np.full(centres.shape[:2], _FIRST_STEP)
    for _ in range(_MAX_ITERATIONS):
        tangents = np.linalg.svd(centres[..., None, :]).Vh[..., 1:, :] * steps[..., None, None]
        points = _normalised(centres[..., None, :] + offsets @ tangents)
        values = rates(points.reshape(count, -1, axes)).reshape(points.shape[:-1])
        newton = _normalised(centres + (_newton_step(values)[..., None, :] @ tangents)[..., 0, :])
        points = np.concatenate([points, newton[..., None, :]], axis=2)
        values = np.concatenate([values, rates(newton)[..., None]], axis=2)
        values[..., 0] += slack[:, None]
        best = values.argmax(axis=2)
        moved = np.take_along_axis(points, best[..., None, None], axis=2)[..., 0, :]
        steps = np.clip(np.linalg.norm(moved - centres, axis=2), steps / 8, _FIRST_STEP)
        centres = moved
        if steps.max() < _LAST_STEP:
            break
    values = rates(centres)
    first = (values >= values.max(axis=1, keepdims=True) - slack[:, None]).argmax(axis=1)
    return centres[np.arange(count), first]


def _newton_step(values: Floats) -> Floats:
    """To the stationary point, from the values at the offsets (0, -1, 1) along each tangent."""
    if values.shape[-1] == 3:
        centre, below, above = np.moveaxis(values, -1, 0)
        gradient, hessian = [(above - below) / 2], [[above - 2 * centre + below]]
    else:
        f = np.moveaxis(values, -1, 0).reshape(3, 3, *values.shape[:-1])
        gradient = [(f[2, 0] - f[1, 0]) / 2, (f[0, 2] - f[0, 1]) / 2]
        mixed = (f[2, 2] - f[2, 1] - f[1, 2] + f[1, 1]) / 4
        hessian = [
            [f[2, 0] - 2 * f[0, 0] + f[1, 0], mixed],
            [mixed, f[0, 2] - 2 * f[0, 0] + f[0, 1]],
        ]
    inverse = np.linalg.pinv(np.moveaxis(np.array(hessian), (0, 1), (-2, -1)), hermitian=True)
    return -(inverse @ np.stack(gradient, axis=-1)[..., None])[..., 0]


def _normalised(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
