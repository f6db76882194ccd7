"""Layers and noise on the refinements of a coarse mesh."""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from femchemo._base.errors import InputError, quietly
from femchemo._mesh.adaptive.nested import MeshChange, NestedMesh
from femchemo._mesh.locate import Locator
from femchemo._mesh.plain import PlainMesh

# By name, the functions that put a layer on a mesh, from its file, formula or callable.
Makers = Mapping[str, Callable[[PlainMesh], Any]]


class LayerSources:
    """Evaluates layers from their sources. Arrays and `lost` layers are interpolated instead."""

    def __init__(self, coarse: PlainMesh, makers: Makers) -> None:
        self._coarse = coarse
        named = [name for name in coarse.layers if name in makers]
        self.makers = {name: makers[name] for name in named if self._reproduces(name, makers[name])}
        self.lost = [name for name in named if name not in self.makers]

    def add_layers(self, nested: NestedMesh) -> PlainMesh:
        mesh, matrix = nested.mesh, nested.prolongation()
        mesh.layers = {name: matrix @ values for name, values in self._coarse.layers.items()}
        mesh.noise_basis = nested.noise_basis()
        with quietly():
            for make in self.makers.values():
                make(mesh)
        mesh.notes = list(self._coarse.notes)
        return mesh

    def _reproduces(self, name: str, make: Callable[[PlainMesh], Any]) -> bool:
        trial, known = copy.copy(self._coarse), self._coarse.layers[name]
        trial.layers, trial.notes = dict(trial.layers), []
        try:
            with quietly():
                make(trial)
        except InputError:
            return False
        tolerance = 1e-6 * np.abs(np.nan_to_num(known)).max()
        return np.allclose(trial.layers[name], known, rtol=0, atol=tolerance, equal_nan=True)


class LayerStore:
    """The layers on a mesh that resolves them, from which each new node takes its values."""

    def __init__(self, mesh: PlainMesh) -> None:
        self.mesh = mesh

    def fill_layers(self, change: MeshChange) -> None:
        old, new, retained = change.old.mesh, change.new.mesh, change.retained
        if old.layers:
            matrix = self._locator.locate(new.points[len(retained) :], np.inf).matrix()
            new.layers = {
                name: np.concatenate([values[retained], matrix @ self.mesh.layers[name]])
                for name, values in old.layers.items()
            }

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.mesh)
