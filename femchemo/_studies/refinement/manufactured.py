"""The method of manufactured solutions (Roache, J. Fluids Eng. 124, 2002)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from femchemo._scenario.setup import Setup


@dataclass(frozen=True)
class Manufactured:
    """A `scenario` whose solution is `exact`. `data` are the added terms, as lines of text."""

    scenario: Setup
    exact: dict[str, float | str]
    data: list[str]


def manufacture(base: Setup, solution: Mapping[str, Any]) -> Manufactured:
    """Give `base` the sources, initial values and boundary data that make `solution` exact."""
    raise NotImplementedError
