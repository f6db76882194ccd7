"""The uniform equilibrium that belongs to given mean initial values."""

import numpy as np
from scipy.linalg import null_space

from femchemo._analysis.averages import Averages
from femchemo._analysis.mixed import lsoda_steps
from femchemo._base.arrays import Bools, Floats

_MAX_STEPS, _NEWTON_STEPS = 3000, 60
# The trajectory is taken to approach a stable root once it is within this relative distance.
_APPROACH_TOLERANCE = 0.02
_UNBOUNDED = 1e6


class Kinetics:
    """The ODE du/dt = f(u) of the reactions at t = 0, with the conserved masses of `start`.

    The linear invariants c, with c . f(u) = 0 for all u, are the null space of samples of f at
    random states, so the model need not declare them. The columns of `stoichiometric_basis` span
    their orthogonal complement, in which the state moves. `signed` marks the fields that may be
    negative.
    """

    def __init__(self, rates: Averages, start: Floats, signed: Bools) -> None:
        self.rates, self.start, self.signed = rates, start, signed
        self.size = float(np.abs(start).max()) or 1.0
        generator, count = np.random.default_rng(0), len(start)
        sizes = np.abs(start) + self.size * 10 ** generator.uniform(-3, 1, (3 * count + 20, count))
        trials = [start, *(sizes * generator.uniform(0.1, 1.5, sizes.shape))]
        samples = np.array([self(trial) for trial in trials])
        samples = samples[np.isfinite(samples).all(axis=1) & samples.any(axis=1)]
        samples /= np.abs(samples).max(axis=1, keepdims=True)
        # Scaled field by field too, so that a slow field is not taken for a constant one.
        speeds = np.abs(samples).max(axis=0, initial=0)
        speeds[speeds == 0] = 1
        scaled = np.vstack([samples / speeds, np.zeros(count)])
        self._invariants = null_space(scaled, 1e-11) / speeds[:, None]
        self.stoichiometric_basis = _orthogonal_complement(self._invariants)
        self._largest = np.abs(start)

    def __call__(self, state: Floats) -> Floats:
        return self.rates(0.0, state)

    def jacobian(self, state: Floats) -> Floats:
        return self.rates.jacobian(0.0, state)

    def equilibrium(self) -> tuple[Floats | None, bool]:
        """Return a root of f, or None, and whether the trajectory from `start` converges to it.

        The ODE is integrated, and Newton's method is tried from its state at growing intervals. If
        no root attracts it, as on a limit cycle, Newton starts from the trajectory's late time
        average.
        """
        if not self.stoichiometric_basis.size or not self(self.start).any():
            return self.start, True
        root = self._newton(self.start)
        if root is not None and np.allclose(root, self.start, rtol=1e-9, atol=0):
            return root, True
        states, times, next_newton = [self.start], [0.0], 5
        dt = self._first_step()
        trajectory = lsoda_steps(lambda t, u: self(u), self.start, 1e30, 1e-6, first_step=dt)
        for number, solver in enumerate(trajectory):
            states.append(solver.y.copy())
            times.append(solver.t)
            np.maximum(self._largest, np.abs(solver.y), out=self._largest)
            if number == next_newton:
                next_newton += 5 + next_newton // 3
                root = self._newton(solver.y)
                if root is not None and self._attracts(root, solver.y):
                    return root, True
            if number > _MAX_STEPS:
                break
        late = len(times) // 2
        average = np.average(states[late:], axis=0, weights=np.diff([-1e-300, *times])[late:])
        bounded = self._largest.max() < _UNBOUNDED * self.size
        if not bounded:
            self._largest = np.abs(self.start)
        for guess in (average, self.start) if bounded else (self.start,):
            if (root := self._newton(guess)) is not None:
                return root, self._attracts(root, states[-1])
        return None, False

    def _first_step(self) -> float:
        speed = np.abs(self(self.start)).max() / self.size
        return 1e-4 / max(speed, np.abs(np.nan_to_num(self.jacobian(self.start), posinf=0)).max())

    def _attracts(self, root: Floats, state: Floats) -> bool:
        """Whether the root is close to the state and linearly stable."""
        gaps = np.abs(root - state)
        if (gaps > _APPROACH_TOLERANCE * np.abs(root) + 1e-9 * self._largest).any():
            return False
        matrix = self.stoichiometric_basis.T @ self.jacobian(root) @ self.stoichiometric_basis
        if not np.isfinite(matrix).all():
            return True
        # A field that is exactly zero, such as an absent infection, may stay so though unstable.
        present = (state != 0) | (self(state) != 0)
        if not present.all():
            matrix = self.jacobian(root)[present][:, present]
        return not matrix.size or bool(
            np.linalg.eigvals(matrix).real.max() <= 1e-10 * np.abs(matrix).max()
        )

    def _newton(self, state: Floats) -> Floats | None:
        """Newton's method for f(u) = 0, with least-squares steps that keep the invariants.

        Each field is scaled by its largest value so far, so that its unit does not matter.
        """
        scales = np.where(self._largest > 0, self._largest, self.size)
        basis = _orthogonal_complement(self._invariants * scales[:, None])
        for _ in range(_NEWTON_STEPS):
            rates, jacobian = self(state) / scales, self.jacobian(state) * scales / scales[:, None]
            if not (np.isfinite(rates).all() and np.isfinite(jacobian).all()):
                return None
            step = basis @ np.linalg.lstsq(jacobian @ basis, -rates, rcond=1e-13)[0]
            state = state + step * scales
            tolerance = 1e-13 * np.abs(state / scales).max(initial=1)
            if np.abs(step).max() <= tolerance:
                state = np.where(np.abs(state) <= tolerance * scales, 0.0, state)
                residual = np.abs(self(state) / scales)
                vanishes = residual <= 1e3 * tolerance * np.abs(jacobian).max(axis=1)
                return state if vanishes.all() and (self.signed | (state >= 0)).all() else None
        return None


def _orthogonal_complement(columns: Floats) -> Floats:
    if not columns.size:
        return np.eye(len(columns))
    return np.linalg.qr(columns, mode="complete").Q[:, columns.shape[1] :]
