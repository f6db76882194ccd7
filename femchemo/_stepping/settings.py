"""The [time] table."""

from datetime import date, datetime, time
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_serializer, field_validator, model_validator

from femchemo._base.errors import choose
from femchemo._base.settings import Table
from femchemo._formats.tables.dates import parse_date

MAX_STEPS = 1e10
# Unless time.max_step says otherwise, a run has at least this many automatic steps.
_MIN_STEPS = 200
KEYS_OF_EVERY_MODEL = frozenset({"end", "start", "step", "tolerance"})
_CHOICES = {
    "scheme": ("auto", "spimex", "rkc", "rosenbrock", "backward-euler"),
    "solver": ("auto", "chebyshev", "direct"),
}
Positive = Annotated[float, Field(gt=0)]


class Time(Table):
    start: datetime | date | None = None  # the date of t = 0; time then counts in days
    end: Positive
    step: Positive | Literal["auto"] = "auto"
    tolerance: Annotated[float, Field(ge=1e-12, le=0.1)] = 1e-5
    max_step: Positive | None = None
    scheme: str = "auto"
    projection: bool = True
    check: bool = True
    solver: str = "auto"
    picard_tolerance: Annotated[float, Field(gt=0, le=0.1)] = 1e-11
    picard_iterations: Annotated[int, Field(ge=1, le=10_000)] = 100

    @property
    def fixed_step(self) -> float | None:
        return None if self.step == "auto" else self.step

    @property
    def longest_step(self) -> float:
        """Of automatic steps. It is also their unit of time, so that the user's does not matter."""
        return self.max_step or self.end / _MIN_STEPS

    @property
    def chosen(self) -> set[str]:
        """The keys that differ from their defaults."""
        return set(self.model_dump(exclude_defaults=True))

    @field_validator("scheme", "solver")
    @classmethod
    def _known(cls, value: str, info: ValidationInfo) -> str:
        return choose(value, _CHOICES[str(info.field_name)], f"time.{info.field_name}")

    @field_validator("start", mode="before")
    @classmethod
    def _any_spelling(cls, value: Any) -> date | None:
        if value is None:
            return None
        moment: Any = parse_date(value, "time.start").item()
        return moment.date() if moment.time() == time() else moment

    @field_serializer("start")
    def _as_text(self, start: date | None) -> str | None:
        return start.isoformat() if start else None  # for JSON as well as TOML

    @field_validator("step", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _feasible(self) -> Self:
        for name, step in (("step", self.fixed_step), ("max_step", self.max_step)):
            if step and self.end / step > MAX_STEPS:
                raise ValueError(
                    f"time.{name} = {step:g} needs {self.end / step:.3g} steps, and the limit is "
                    f"{MAX_STEPS:g}. Raise it, or lower time.end."
                )
        return self
