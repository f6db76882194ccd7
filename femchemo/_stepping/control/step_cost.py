"""A rough count of what a step of each scheme costs. Nothing is timed, so runs repeat exactly."""

from femchemo._formulas.trees import COMMUTING, GLOBAL, postorder
from femchemo._stepping.schemes.rkc import stages_for
from femchemo._stepping.schemes.rosenbrock import factor_entries, is_split
from femchemo._stepping.schemes.state import State

# In nanoseconds, of which only the ratios matter: one field at one node in a compiled loop, a call
# from Python, and an entry of Rosenbrock's factors in each step.
_VALUE, _CALL, _FACTOR_ENTRY = 2.0, 10_000.0, 30.0
# A right side with solved fields or conditions takes about this many evaluations.
_NESTED_ITERATIONS = 10


class StepCost:
    def __init__(self, state: State) -> None:
        self._state, system = state, state.system
        ops = {node.op for node in postorder(system.rate_trees) if node.varying}
        self._loop = self._evaluation = _VALUE * state.fields.size
        if system.algebraic or "such_that" in ops:
            self._evaluation = _NESTED_ITERATIONS * (self._loop + _CALL)
        elif ops & (GLOBAL | COMMUTING):
            self._evaluation = self._loop + 3 * _CALL

    def __call__(self, scheme: str, step: float, spectral_radius: float) -> float:
        if scheme == "rkc":
            return 10 * _CALL + (stages_for(step * spectral_radius) + 1) * self._evaluation
        solves = sum(solver.cost(step / 2) for solver in self._state.solvers if solver)
        if scheme == "spimex":
            return 12 * _CALL + self._evaluation + 2 * self._loop + solves
        factors = _FACTOR_ENTRY * factor_entries(self._state) + 12 * solves * is_split(self._state)
        return 40 * _CALL + 4 * self._evaluation + factors
