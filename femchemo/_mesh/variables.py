"""What a mesh offers to formulas: coordinates, layers, regions, boundaries and random data."""

import zlib
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import InputError
from femchemo._mesh.curved import ImplicitShape
from femchemo._mesh.plain import PlainMesh

if TYPE_CHECKING:
    from femchemo._mesh.locate import Locator

MAX_BUMPS = 10_000


class MeshVariables(Mapping[str, Floats]):
    """Nodal arrays by name. A region gives the fraction of each node's lumped mass inside it."""

    def __init__(self, mesh: PlainMesh, seed: int = 0) -> None:
        self.mesh = mesh
        self.seed = seed
        self.axes = list("xyz"[: mesh.points.shape[1]])
        self.names = dict.fromkeys([*self.axes, *mesh.layers, *mesh.regions, *mesh.boundaries])

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __getitem__(self, name: str) -> Floats:
        mesh = self.mesh
        if name in self.axes:
            return mesh.points[:, self.axes.index(name)]
        if name in mesh.layers:
            return mesh.layers[name]
        if name in mesh.regions:
            inside = mesh.to_nodes(mesh.cell_measures * mesh.regions[name])
            return (np.bincount(mesh.unknown, inside) / mesh.folded_mass)[mesh.unknown]
        return np.isin(mesh.unknown, mesh.unknown[mesh.boundaries[name]]).astype(np.float64)

    def draw(self, function: str, arguments: list[Any], label: str) -> Floats:
        """The values of noise() or bumps(); equal arguments give equal values."""
        *arguments, seed = arguments
        if np.ndim(seed) or not (seed >= 0 and float(seed).is_integer()):
            raise InputError(f"the seed of {function}() must be a whole number, 0 or more.")
        entropy = [self.seed, int(seed), zlib.crc32(label.encode())]
        if function == "noise":
            return arguments[0] * self._noise(np.random.default_rng(entropy))
        return self._bumps(entropy, *arguments)

    def _noise(self, generator: np.random.Generator) -> Floats:
        mesh = self.mesh
        if mesh.noise_basis is None:
            return generator.standard_normal(len(mesh.masters))[mesh.unknown]
        coarse = generator.standard_normal(mesh.noise_basis.shape[1])
        return (mesh.noise_basis @ coarse)[mesh.unknown]

    def _bumps(self, entropy: list[int], count: Any, height: Any, width: Any) -> Floats:
        """A sum of Gaussians a * height * exp(-r² / (b * width)), with a and b uniform in (0,
        1]."""
        if np.ndim(count) or not (0 <= count <= MAX_BUMPS and float(count).is_integer()):
            raise InputError(f"the count of bumps() must be a whole number from 0 to {MAX_BUMPS}.")
        if not np.all(width > 0):
            raise InputError("the width of bumps() must be positive.")
        mesh = self.mesh
        total = np.zeros(len(mesh.points))
        for bump in range(int(count)):
            # A stream per bump, so that one centre near the edge cannot shift all the others.
            generator = np.random.default_rng([*entropy, bump + 1])
            height_factor, width_factor = 1 - generator.random(2)
            r_squared = self._squared_distances(self.bump_centre(generator))
            total += height_factor * np.exp(-r_squared / (width * width_factor))
        return height * total

    def _squared_distances(self, centre: Floats) -> Floats:
        """From each node to the nearest periodic image of `centre`."""
        mesh = self.mesh
        images = centre + mesh.images
        if len(mesh.periods) and (np.count_nonzero(mesh.periods, axis=1) == 1).all():
            # With periods along the axes, the nearest image is found for each axis separately.
            total = np.zeros(len(mesh.points))
            for (values, of_node), places in zip(self._coordinates, images.T, strict=True):
                total += ((values - np.unique(places)[:, None]) ** 2).min(axis=0).take(of_node)
            return total
        least = np.full(len(mesh.points), np.inf)
        for image in images:
            offset = mesh.points - image
            np.minimum(least, np.einsum("ij,ij->i", offset, offset), out=least)
        return least

    @cached_property
    def _coordinates(self) -> list[tuple[Floats, Ints]]:
        """For each axis, the distinct coordinates and the one that each node has."""
        return [np.unique(axis, return_inverse=True) for axis in self.mesh.points.T]

    def bump_centre(self, generator: np.random.Generator) -> Floats:
        """A uniform random point of the domain, by rejection sampling from its bounding box."""
        mesh = self.mesh
        lower, upper = mesh.extent
        embedded = mesh.dimension < len(lower)
        if not embedded and mesh.measure > (1 - 1e-9) * np.prod(upper - lower):
            return generator.uniform(lower, upper)
        # A surface or curve accepts the points in a thin band around it, and projects them.
        band = 0.01 * float(np.linalg.norm(upper - lower)) if embedded else 0.0
        for batch in 4 ** np.arange(2, 10):
            drawn = generator.uniform(lower - band, upper + band, (batch, len(lower)))
            if isinstance(mesh.shape, ImplicitShape):  # so that all its meshes get the same points
                distances = mesh.shape.distance(drawn)
                for point in drawn[(np.abs(distances) if embedded else distances) <= band]:
                    return mesh.shape.project(point[None])[0] if embedded else point
                continue
            found = self._locator.locate(drawn, band)
            for first in np.flatnonzero(found.cell >= 0):
                corners = mesh.points[mesh.cells[found.cell[first]]]
                return found.weights[first] @ corners if embedded else drawn[first]
        return mesh.points[generator.choice(len(mesh.points), p=mesh.mass / mesh.mass.sum())]

    @cached_property
    def _locator(self) -> "Locator":
        from femchemo._mesh.isoparametric import Isoparametric
        from femchemo._mesh.locate import Locator

        shape = self.mesh.shape  # all refinements of a body share its straight mesh
        return shape.locator() if isinstance(shape, Isoparametric) else Locator(self.mesh)
