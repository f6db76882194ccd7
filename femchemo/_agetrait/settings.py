"""The [model] table of the age-trait model, and its formulas."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError, choose
from femchemo._base.settings import Table
from femchemo._formulas.evaluation import Draw
from femchemo._formulas.expressions import Expression

SCHEME = "asymptotic"
KERNEL = "max(1 - z^2, 0)^2"
KERNEL_CELLS = 40
AGE_CELLS = 100


class Settings(Table):
    birth: float | str
    death: float | str
    eps: Annotated[float, Field(ge=1e-12)]
    max_age: Annotated[float, Field(gt=0)]
    age_cells: Annotated[int, Field(ge=1, le=1_000_000)] = AGE_CELLS
    m: Annotated[float, Field(ge=0, le=1)] = 0.0
    kernel: float | str = KERNEL
    kernel_range: Annotated[float, Field(gt=0)] = 1.0
    kernel_cells: Annotated[int, Field(ge=2, le=10_000)] = KERNEL_CELLS
    scheme: str = SCHEME

    @field_validator("scheme")
    @classmethod
    def _known_scheme(cls, value: str) -> str:
        return choose(value, (SCHEME, "direct"), "model.scheme")

    @property
    def ages(self) -> Floats:
        return np.linspace(0, self.max_age, self.age_cells + 1)

    def formula(self, key: str) -> Expression:
        """The formula of birth, death or kernel."""
        formula = Expression(getattr(self, key), f"model.{key}")
        formula.require_names(["z", "eps"] if key == "kernel" else ["a", "x", "eps"])
        return formula

    def mutation_nodes(self) -> tuple[Floats, Floats]:
        """The nodes z of the kernel, and their weights, which sum to 1."""
        cells = self.kernel_cells
        nodes = np.arange(-cells, cells + 1, 2) / cells * self.kernel_range
        weights = sample(self.formula("kernel"), {"z": nodes}, {"eps": self.eps})
        weights[[0, -1]] /= 2
        if not weights.any():
            raise InputError(
                "model.kernel is zero at all its nodes. Check the formula and "
                "model.kernel_range, or raise model.kernel_cells."
            )
        weights /= weights.max()
        return nodes, weights / weights.sum()


def sample(
    formula: Expression,
    axes: Mapping[str, Floats],
    others: Mapping[str, Any],
    *,
    signed: bool = False,
    draw: Draw | None = None,
) -> Floats:
    """A formula's values over `axes`, checked to be finite and, unless `signed`, not negative."""
    grids = np.broadcast_arrays(*axes.values())
    values = np.empty(grids[0].shape)
    values[...] = formula.evaluate({**others, **axes}, draw)
    if not signed and np.isfinite(values).all():
        # A formula that touches zero, such as sin(pi*a), may miss it by a rounding error.
        values[(values < 0) & (values > -1e-14 * values.max())] = 0
    wrong = ~np.isfinite(values) if signed else ~(np.isfinite(values) & (values >= 0))
    if wrong.any():
        first = tuple(np.argwhere(wrong)[0])
        pairs = zip(axes, grids, strict=True)
        place = ", ".join(f"{name} = {grid[first]:.5g}" for name, grid in pairs)
        remedy = "Change it to be finite there."
        if np.isfinite(values[first]):
            remedy = "It cannot be negative; max(..., 0) cuts a formula off at zero."
        raise InputError(f"{formula.key} is {values[first]:.5g} at {place}. {remedy}")
    return values
