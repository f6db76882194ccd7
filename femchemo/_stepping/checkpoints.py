"""Checkpoints, from what each part of a simulation declares as its state.

A part has a class variable STORED, which maps keys in the checkpoint to its attributes. Arrays with
a column for each unknown stand in STORED_BY_UNKNOWN instead. Whatever affects a later step must be
declared in one of them. The keys belong to the run folder's format, and never change.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from femchemo._base.arrays import Ints
from femchemo._operators.kernels.padding import padded_copy

# Each part with the prefix of its keys.
Parts = Iterable[tuple[str, Any]]


def saved(parts: Parts) -> dict[str, Any]:
    """An empty array of unknowns stands for one that is not known yet, and is left out."""
    checkpoint = {}
    for prefix, part in parts:
        for key, name, by_unknown in _declared(part):
            if not by_unknown or getattr(part, name).size:
                checkpoint[f"{prefix}.{key}"] = getattr(part, name)
    return checkpoint


def restore(parts: Parts, checkpoint: Mapping[str, Any], columns: Ints | None = None) -> None:
    """`columns` are the stored places of the unknowns. A missing key changes nothing."""
    for prefix, part in parts:
        for key, name, by_unknown in _declared(part):
            if f"{prefix}.{key}" not in checkpoint:
                continue
            value, present = np.array(checkpoint[f"{prefix}.{key}"]), getattr(part, name)
            if by_unknown:
                # Earlier releases kept further rows, of intermediate values, below the fields.
                setattr(part, name, padded_copy(value[: len(present) or None, columns]))
            else:
                setattr(part, name, value if isinstance(present, np.ndarray) else value.tolist())


def _declared(part: Any) -> Iterable[tuple[str, str, bool]]:
    for declaration, by_unknown in (("STORED", False), ("STORED_BY_UNKNOWN", True)):
        for key, name in getattr(part, declaration, {}).items():
            yield key, name, by_unknown
