"""Solvers for the problems that have no formula. They share no code with femchemo."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.fft import dctn, idctn
from scipy.integrate import solve_ivp

Fields = Sequence[np.ndarray]


class FiniteVolumes:
    """Cell-centred finite volumes of second order on (0, length), with no flux at the ends.

    With `dimension` 2 or 3, x is the radius of a radially symmetric solution. Time is integrated
    by LSODA (the method of lines).
    """

    def __init__(self, length: float, cells: int, dimension: int = 1) -> None:
        faces, self.h = np.linspace(0, length, cells + 1, retstep=True)
        self.x = (faces[:-1] + faces[1:]) / 2
        sphere = {1: 1, 2: 2 * np.pi, 3: 4 * np.pi}[dimension]
        self.areas = sphere * faces[1:-1] ** (dimension - 1)
        self.volumes = sphere * np.diff(faces**dimension) / dimension

    def laplace(self, u: np.ndarray) -> np.ndarray:
        return self._div(np.diff(u) / self.h)

    def div_grad(self, c: np.ndarray, v: np.ndarray) -> np.ndarray:
        """div(c grad v), with the arithmetic mean of c at the faces."""
        return self._div((c[:-1] + c[1:]) / 2 * np.diff(v) / self.h)

    def _div(self, flux: np.ndarray) -> np.ndarray:
        return np.diff(np.concatenate([[0], self.areas * flux, [0]])) / self.volumes

    def solve(
        self, rates: Callable[..., Fields], initial: Fields, times: float | np.ndarray
    ) -> np.ndarray:
        """The fields at `times`, indexed by field, by time if there are several, and by cell."""
        count = len(initial)

        # The fields are interleaved, so that the Jacobian is banded.
        def right_hand_side(t: float, y: np.ndarray) -> np.ndarray:
            return np.column_stack(rates(*y.reshape(-1, count).T)).ravel()

        solution = solve_ivp(
            right_hand_side,
            (0, np.max(times)),
            np.column_stack(np.broadcast_arrays(*initial)).ravel(),
            method="LSODA",
            t_eval=np.atleast_1d(times),
            rtol=1e-8,
            atol=1e-14,  # a pulled front moves with its far tail
            lband=2 * count - 1,
            uband=2 * count - 1,
        )
        if not solution.success:
            raise RuntimeError(solution.message)
        fields = solution.y.reshape(len(self.x), count, -1).transpose(1, 2, 0)
        return fields if np.ndim(times) else fields[:, 0]


class CosineSpectral:
    """Cosine collocation for reaction and diffusion on a square with no flux at its sides.

    Time is integrated by the exponential Runge-Kutta method ETD2RK (Cox and Matthews, J. Comput.
    Phys. 176, 2002), which is exact for the diffusion.
    """

    def __init__(self, length: float, modes: int) -> None:
        nodes = np.linspace(0, length, modes + 1)
        self.x, self.y = np.meshgrid(nodes, nodes)
        wavenumbers = np.pi / length * np.arange(modes + 1)
        self.k_squared = np.add.outer(wavenumbers**2, wavenumbers**2)

    def solve(
        self,
        diffusion: Sequence[float],
        reactions: Callable[..., Fields],
        initial: Fields,
        end: float,
        steps: int,
    ) -> np.ndarray:
        """The fields at `end`."""
        dt = end / steps
        z = -dt * np.multiply.outer(diffusion, self.k_squared)
        decay = np.exp(z)
        phi1 = np.divide(np.expm1(z), z, out=np.ones_like(z), where=z < 0)
        phi2 = np.divide(phi1 - 1, z, out=np.full_like(z, 0.5), where=z < 0)

        def reaction(coefficients: np.ndarray) -> np.ndarray:
            fields = idctn(coefficients, type=1, axes=(1, 2))
            return dctn(np.array(reactions(*fields)), type=1, axes=(1, 2))

        u = dctn(np.array(np.broadcast_arrays(*initial)), type=1, axes=(1, 2))
        for _ in range(steps):
            first = reaction(u)
            predicted = decay * u + dt * phi1 * first
            u = predicted + dt * phi2 * (reaction(predicted) - first)
        return idctn(u, type=1, axes=(1, 2))
