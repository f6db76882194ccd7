"""The burglary model of Short et al. (2008), without and with a delayed police."""

from collections.abc import Mapping
from typing import Any, ClassVar

from femchemo._models.built_in.builtin import BuiltIn
from femchemo._models.coefficients import Coefficient
from femchemo._models.field import Field, Taxis

_RANGES = {
    **dict.fromkeys(("D", "eta", "omega", "kappa", "gamma", "rho", "A"), "non-negative"),
    "A0": "positive",
}


def _offenders_and_attractiveness(source: str) -> dict[str, Field]:
    taxis = Taxis("A + A0", sensitivity="singular", strength=2)
    return {
        "rho": Field(diffusion="D", taxis=taxis, reaction=f"{source} - crime_rate"),
        "A": Field(diffusion="eta * D", reaction="kappa * crime_rate - omega * A"),
    }


class Crime(BuiltIn):
    """Offenders `rho` move towards attractiveness `A + A0`, which their crimes raise::

        rho_t = div(D (grad rho - 2 rho grad log(A + A0))) + gamma - crime_rate
        A_t   = div(eta D grad A) + kappa crime_rate - omega A
        crime_rate = rho (A + A0)

    `parameters` names further values for use in formulas, and `fields` gives some fields a
    `dirichlet` or a `flux`.
    """

    name = "crime"
    _ranges: ClassVar = _RANGES

    def __init__(
        self,
        *,
        D: Coefficient = 0.01,
        eta: Coefficient = 0.03,
        omega: Coefficient = 1 / 15,
        kappa: Coefficient = 0.56,
        gamma: Coefficient = 0.019,
        A0: Coefficient = 1 / 30,
        parameters: Mapping[str, Coefficient] | None = None,
        fields: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(
            locals(),
            _offenders_and_attractiveness("gamma"),
            derived={"crime_rate": "rho * (A + A0)"},
            observables={"crime_rate": "mean(crime_rate)"},
            hotspots="A",
        )


class Police(BuiltIn):
    """The crime model with a conserved `police` density that follows delayed reports `H`::

        rho_t    = div(D (grad rho - 2 rho grad log(A + A0))) + gamma exp(-police) - crime_rate
        A_t      = div(eta D grad A) + kappa crime_rate - omega A
        police_t = div(D (grad police - 2 police grad log H))
        H_t      = (crime_rate - H) / delay
        crime_rate = rho (A + A0) exp(-police)

    `H` must start positive. `parameters` names further values for use in formulas, and `fields`
    gives some fields a `dirichlet` or a `flux`.
    """

    name = "police"
    _ranges: ClassVar = _RANGES | {"delay": "positive", "police": "non-negative", "H": "positive"}

    def __init__(
        self,
        *,
        D: Coefficient = 1,
        eta: Coefficient = 0.15,
        omega: Coefficient = 1,
        kappa: Coefficient = 1,
        gamma: Coefficient = 1.5,
        A0: Coefficient = 0.02,
        delay: Coefficient = 5,
        parameters: Mapping[str, Coefficient] | None = None,
        fields: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(
            locals(),
            {
                **_offenders_and_attractiveness("gamma * exp(-police)"),
                "police": Field(
                    diffusion="D", taxis=Taxis("H", sensitivity="singular", strength=2)
                ),
                "H": Field(reaction="(crime_rate - H) / delay"),
            },
            derived={"crime_rate": "rho * (A + A0) * exp(-police)"},
            conserve=["police"],
            observables={"crime_rate": "mean(crime_rate)"},
            hotspots="A",
        )
