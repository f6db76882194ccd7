"""The size that a field which starts at zero is going to have, in its own unit."""

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import maximum
from femchemo._formulas.derivatives import derivative
from femchemo._operators.program import Program, UnmetCondition
from femchemo._stepping.schemes.state import State


def expected_sizes(state: State, times: Floats) -> list[float]:
    """It is 0 for the fields that are not empty, and only its order of magnitude matters.

    Such a field grows like a power of t at first, so that no step has a small error beside its
    value. It is expected to gain R / max(1 / tau, |dR/du|) from its reactions R in the longest step
    tau, at the best of the `times`, and if each field had its largest value everywhere.
    """
    system, sizes = state.system, np.abs(state.fields).max(axis=1)
    empty, fields = sizes == 0, state.fields.copy()
    if not empty.any():
        return [0.0] * len(sizes)
    gains = []
    for name, reaction, boundary in zip(
        system.names, system.reactions, system.boundaries, strict=True
    ):
        rate = maximum(abs(derivative(reaction, name)), 1 / state.time.longest_step)
        gains.append(abs(boundary.imposed(boundary.value, reaction / rate)))
    program = Program(system.formulas, maxima=gains)

    def largest_gains(t: float, fields: Floats) -> Floats:
        try:
            return program(t, fields)
        except UnmetCondition:
            return np.zeros(len(gains))

    # Each round reaches the next field of a chain.
    while not sizes.all():
        states = fields, np.broadcast_to(sizes[:, None], fields.shape).copy()
        found = np.nan_to_num([largest_gains(t, u) for t in times for u in states], posinf=0)
        reached = (sizes == 0) & found.any(axis=0)
        if not reached.any():
            break
        sizes[reached] = found.max(axis=0)[reached]
        fields[reached] = sizes[reached, None]
    return (empty * sizes).tolist()
