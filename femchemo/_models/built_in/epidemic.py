"""The epidemic model of Xiong, Wang and Zhang (2024), in which people gather."""

from collections.abc import Mapping
from typing import Any, ClassVar

from femchemo._models.built_in.builtin import BuiltIn
from femchemo._models.coefficients import Coefficient
from femchemo._models.field import Field, Taxis

_REACTIONS = {
    "S": "delta_R * R - incidence",
    "E": "incidence - alpha * E",
    "P": "alpha * E - eta_prime * P",
    "A": "eta_prime * (1 - rho) * P - delta_A * A",
    "Im": "eta_prime * rho * (1 - p_H) * P - delta_Im * Im",
    "Ip": "eta_prime * rho * p_H * P - delta_Ip * Ip",
    "H": "delta_Ip * Ip - delta_H * H",
    "R": "delta_A * A + delta_Im * Im + delta_H * H - delta_R * R",
}
_RATES = (
    "D eta lam beta alpha eta_prime delta_A delta_Im delta_Ip delta_H delta_R delta_p_plus "
    "delta_p_minus p0"
)


def _fields() -> dict[str, Field]:
    taxis = Taxis("p + p0", sensitivity="singular", strength=2)
    fields = {
        name: Field(diffusion="D / 4", taxis=taxis, reaction=reaction)
        for name, reaction in _REACTIONS.items()
    }
    fields["H"] = Field(reaction=_REACTIONS["H"])
    fields["p"] = Field(
        diffusion="eta * D", reaction="delta_p_plus * (S + E + P + A + R) - delta_p_minus * p"
    )
    return fields


class Epidemic(BuiltIn):
    """Eight compartments, conserved together, and the popularity `p` that draws people.

    The susceptible `S`, exposed `E`, presymptomatic `P`, asymptomatic `A`, mildly and severely
    ill `Im` and `Ip`, and recovered `R` move by ``div(D/4 (grad u - 2 u grad log(p + p0)))``;
    the hospitalised `H` stay. New infections are ``lam (beta (P + A) + Im + Ip) S``, and
    `equations` lists the rest. Rates are per day. `parameters` names further values for use in
    formulas, and `fields` gives some fields a `dirichlet` or a `flux`.
    """

    name = "epidemic"
    _ranges: ClassVar = {
        **dict.fromkeys([*_RATES.split(), *_REACTIONS, "p"], "non-negative"),
        **dict.fromkeys(("rho", "p_H"), "between 0 and 1"),
    }

    def __init__(
        self,
        *,
        D: Coefficient = 0.0005,
        eta: Coefficient = 1,
        lam: Coefficient = 1.018,
        beta: Coefficient = 1,
        alpha: Coefficient = 1 / 1.2,
        eta_prime: Coefficient = 1 / 1.8,
        rho: Coefficient = 0.745,
        p_H: Coefficient = 0.0272,
        delta_A: Coefficient = 1 / 7.5,
        delta_Im: Coefficient = 1 / 7.5,
        delta_Ip: Coefficient = 1 / 3.8,
        delta_H: Coefficient = 1 / 6,
        delta_R: Coefficient = 1 / 268,
        delta_p_plus: Coefficient = 0.3,
        delta_p_minus: Coefficient = 0.36,
        p0: Coefficient = 1 / 30,
        parameters: Mapping[str, Coefficient] | None = None,
        fields: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(
            locals(),
            _fields(),
            derived={
                "incidence": "lam * (beta * (P + A) + Im + Ip) * S",
                "carriers": "E + P + A + Im + Ip",
                "mobile": "carriers + S + R",
            },
            conserve=list(_REACTIONS),
            observables={"carriers": "mean(carriers)", "q_std": "std(mobile)"},
            hotspots="mobile",
        )
