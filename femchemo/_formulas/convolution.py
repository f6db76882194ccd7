"""The radial kernels of convolve() and average().

Both are a "convolve" node with the arguments f and the radius, and then the kernel's varied
parameters. Its value is the kernel's formula, or None for an average.
"""

import math
from typing import NamedTuple

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import constant
from femchemo._formulas.evaluation import evaluate
from femchemo._formulas.trees import ONE, Node, variable

# The r of a kernel's formula, under a name that no field can have.
DISTANCE = variable("distance r")
# The Fourier transform takes a kernel for constant on each of so many spherical shells.
_SHELLS = 1024


class Kernel(NamedTuple):
    """A formula in the distance, cut off at the radius. Without one, it is constant, of mass 1."""

    formula: Node | None
    radius: float

    def values(self, distances: Floats) -> Floats:
        """Not normalised. Beyond the radius, the value at the radius is continued."""
        inside = np.minimum(distances, self.radius)
        return evaluate(self.formula or ONE, lambda name: inside) + np.zeros(len(distances))

    def width(self, dimension: int) -> float:
        """The radius of the ball that has the same second moment as |kernel|."""
        r = (np.arange(_SHELLS) + 0.5) / _SHELLS * self.radius
        weights = np.abs(self.values(r)) * r ** (dimension - 1) + 1e-300
        return math.sqrt((1 + 2 / dimension) * np.average(r**2, weights=weights))

    def transform(self, wavenumbers: Floats, dimension: int) -> Floats:
        """The Fourier transform, as a sum over shells, so that no short wave is aliased.

        That of a ball B of the radius r in d dimensions is |B| 0F1(; d/2 + 1; -(k r)² / 4).
        """
        from scipy.special import hyp0f1

        half = dimension / 2
        radii = np.linspace(0, self.radius, 1 + (_SHELLS if self.formula else 1))
        means = hyp0f1(half + 1, -(np.outer(wavenumbers, radii) ** 2) / 4)
        if not self.formula:
            return means[:, -1]
        volumes = math.pi**half / math.gamma(half + 1) * radii**dimension
        return np.diff(means * volumes) @ self.values((radii[1:] + radii[:-1]) / 2)


def convolution(f: Node, formula: Node, radius: Node) -> Node:
    parameters = (node for node in formula.walk() if node.op == "varied parameter")
    return Node("convolve", (f, radius, *parameters), formula)


def kernel_of(node: Node) -> Kernel:
    return Kernel(node.value, constant(node.args[1]) or 0.0)
