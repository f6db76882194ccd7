"""What SPIMEX and backward Euler share: implicit diffusion, and the slopes of the last steps."""

from typing import ClassVar

from femchemo._operators.program import Program, symbols
from femchemo._stepping.schemes.state import ERROR_LOW, LOW, MAX_SLOPE, State, extremes, flushed
from femchemo._stepping.schemes.stepper import Stepper

_STEPS_PER_DOUBLING = 2


class MultistepStepper(Stepper):
    """A step's slope is (new - u) / tau. It is guessed from the last ones and then corrected.

    As in Milne's device, that correction measures the local error. The slope of the step under way
    is written over the oldest one.
    """

    is_multistep = True
    STORED_BY_UNKNOWN: ClassVar = {
        "slope_0": "last_slope",
        "slope_1": "older_slope",
        "slope_2": "oldest_slope",
    }

    def __init__(self, state: State) -> None:
        super().__init__(state)
        system = self.system
        self.last_slope, self.older_slope, self.oldest_slope = (system.zeros() for _ in range(3))
        self._correction = system.zeros()
        guess, correction = (symbols(name, len(system.names)) for name in ("guess", "correction"))
        (tau,) = symbols("step", 1)
        slope = [flushed(v + dv) for v, dv in zip(guess, correction, strict=True)]
        new = [flushed(u + tau * v) for u, v in zip(system.fields, slope, strict=True)]
        self._update = Program(
            system.formulas,
            slope,
            new,
            inputs=[system.fields, guess, correction],
            numbers=[tau],
            maxima=[*extremes(new), *extremes(correction), *map(abs, slope)],
        )

    def start(self, t: float) -> None:
        self.last_slope[:] = self.older_slope[:] = self.oldest_slope[:] = 0
        self.state.last_steps = []

    def accept(self, step: float) -> None:
        slopes = self.oldest_slope, self.last_slope, self.older_slope
        self.last_slope, self.older_slope, self.oldest_slope = slopes

    def economical_step(self, t: float, step: float) -> float:
        direct = any(solver.is_direct(step / self.order) for solver in self.state.solvers if solver)
        return self._rounded_down(step, _STEPS_PER_DOUBLING) if direct else step

    def _advance(self, t: float, step: float) -> None:
        """Take the step, from the guess in `oldest_slope` and its `_correction`."""
        state, slope, count = self.state, self.oldest_slope, len(self.system.names)
        maxima = self._update(
            t, state.fields, slope, self._correction, slope, state.new, numbers=[step]
        )
        state.note_extremes(LOW, maxima[: 2 * count])
        state.note_extremes(ERROR_LOW, maxima[2 * count : 4 * count])
        state.step_statistics[:, MAX_SLOPE] = maxima[4 * count :]
        state.require_finite()
        self.system.apply_dirichlet(t + step, state.new)
