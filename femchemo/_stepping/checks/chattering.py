"""Finds the cause of steps that have collapsed: a switch that flips back and forth."""

import numpy as np

from femchemo._formulas.expressions import as_formula
from femchemo._formulas.trees import postorder
from femchemo._stepping.schemes.state import State


def chattering(state: State, t: float) -> str | None:
    """Names a switch on the fields' values that the last step has flipped."""
    system = state.system
    jumps = (node for node in postorder(system.trees) if node.op in ("<", "<=", "sign", "floor"))
    switches = [node for node in jumps if node.varying - {"t"}]
    # Once a step is accepted, the state's `new` holds the fields from before it.
    now, before = (system.at(t, u).on_unknowns(switches) for u in (state.fields, state.new))
    for switch, flipped in zip(switches, map(np.not_equal, now, before), strict=True):
        if flipped.any():
            return (
                f"The steps have collapsed to {state.last_steps[0]:.2g} at t = {t:.6g}, since "
                f"'{as_formula(switch)[:60]}' switches back and forth, "
                f"{system.unknowns.describe(int(flipped.argmax()))}. The run goes on slowly. "
                "Smooth the switch, as u / (u + 0.001) does for u > 0."
            )
    return None
