"""Users' functions of the coordinates."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError


def require_coordinates(source: Any, key: str, fields: Iterable[str]) -> None:
    """A callable that asks for the time or a field would get a coordinate in its place."""
    if not callable(source):
        return
    for name in set(_required_parameters(source)) & {"t", "time", *fields}:
        raise InputError(
            f"{key}: a callable gets the coordinates only, not {name}. Write a formula in quotes, "
            f"which can use {'t' if name == 'time' else name}."
        )


def call_on_axes(function: Callable[..., Any], points: Floats, key: str) -> Any:
    """Call with an array for each axis or, as scikit-fem does, with one array of them all."""
    axes, names = dict(zip("xyz", points.copy(), strict=False)), _required_parameters(function)
    if names and names != ["x"] and set(names) <= axes.keys():
        return function(*(axes[name] for name in names))
    if len(names) == 1 and len(axes) > 1:
        values = function(points.copy())
        if np.shape(values) == points.shape and names == ["x"]:
            return function(axes["x"])
        # If it returns one value for each axis, it expects the points as rows.
        return function(points.T.copy()) if np.shape(values) == (len(axes),) else values
    if len(names) not in (0, len(axes)):
        raise InputError(f"{key}: on this mesh a callable must take the arrays {', '.join(axes)}.")
    return function(*axes.values())


def _required_parameters(function: Callable[..., Any]) -> list[str]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # a compiled function may have no signature
        return []
    return [p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
