"""Self-exciting crime: the attractiveness equation of Short et al. (2008), without offenders."""

from collections.abc import Mapping
from typing import Any, ClassVar

from femchemo._models.built_in.builtin import BuiltIn
from femchemo._models.coefficients import Coefficient
from femchemo._models.field import Field


class NearRepeat(BuiltIn):
    """Each crime raises the risk `B` around it, which spreads and fades::

        rate = background + B
        B_t  = div(spread grad B) - omega B + theta rate

    Each crime brings ``theta / omega`` further ones. A run follows the mean; in a fit the
    observed crimes take the place of the last `rate`. `parameters` names further values for use in
    formulas, and `fields` gives some fields a `dirichlet` or a `flux`.
    """

    name = "near-repeat"
    _ranges: ClassVar = dict.fromkeys(
        ("theta", "omega", "spread", "background", "B"), "non-negative"
    )

    def __init__(
        self,
        *,
        theta: Coefficient = 0.03,
        omega: Coefficient = 0.1,
        spread: Coefficient = 0.005,
        background: Coefficient = 0.05,
        parameters: Mapping[str, Coefficient] | None = None,
        fields: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(
            locals(),
            {"B": Field(diffusion="spread", reaction="theta * rate - omega * B")},
            derived={"rate": "background + B"},
            observables={"rate": "mean(rate)"},
        )
