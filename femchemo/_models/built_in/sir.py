"""The semilinear SIR system of Ashyralyev, Hincal and Kaymakamzade."""

from collections.abc import Mapping
from typing import Any, ClassVar

from femchemo._base.errors import choose
from femchemo._models.built_in.builtin import BuiltIn
from femchemo._models.coefficients import Coefficient
from femchemo._models.field import Field, checked_involution

_REACTIONS = {
    "S": "f_S - incidence - (mu + delta) * S",
    "I": "f_I + incidence - recovery - (mu + xi + delta) * I",
    "R": "f_R + recovery - (mu + delta) * R",
}


def _fields(boundary: str, involution: float) -> dict[str, Field]:
    return {
        name: Field(
            diffusion=f"D_{name}",
            reaction=reaction,
            dirichlet={"boundary": 0} if boundary == "dirichlet" else {},
            involution=involution,
            # The mirrored flux has no maximum principle: its true solutions can be negative.
            projection="none" if involution else "l2",
        )
        for name, reaction in _REACTIONS.items()
    }


class SIR(BuiltIn):
    """Susceptible, infected and recovered densities, with any incidence and recovery::

        S_t = div(D_S grad S) + f_S - incidence - (mu + delta) S
        I_t = div(D_I grad I) + f_I + incidence - recovery - (mu + xi + delta) I
        R_t = div(D_R grad R) + f_R + recovery - (mu + delta) R

    `boundary` is "dirichlet" (zero values) or "zero-flux". On a line, `involution` adds that
    multiple of the flux at the mirrored point. `parameters` names further values for use in
    formulas, and `fields` gives some fields a `dirichlet` or a `flux`.
    """

    name = "sir"
    _ranges: ClassVar = dict.fromkeys(("D_S", "D_I", "D_R", "mu", "xi", "delta"), "non-negative")

    def __init__(
        self,
        *,
        incidence: Coefficient = "S * I",
        recovery: Coefficient = "I",
        D_S: Coefficient = 1,
        D_I: Coefficient = 1,
        D_R: Coefficient = 1,
        mu: Coefficient = 0,
        xi: Coefficient = 0,
        delta: Coefficient = 0,
        f_S: Coefficient = 0,
        f_I: Coefficient = 0,
        f_R: Coefficient = 0,
        boundary: str = "dirichlet",
        involution: float = 0,
        parameters: Mapping[str, Coefficient] | None = None,
        fields: Mapping[str, Any] | None = None,
    ) -> None:
        boundary = choose(boundary, ("dirichlet", "zero-flux"), "model.boundary")
        involution = checked_involution(involution, "model.involution")
        super().__init__(
            locals(), _fields(boundary, involution), switches=("boundary", "involution")
        )
