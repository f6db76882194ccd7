"""The keys that a study varies, and their values."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from femchemo._base.commas import split_commas
from femchemo._base.errors import InputError, suggest
from femchemo._base.settings import plain
from femchemo._models.model import Model
from femchemo._scenario.setup import Setup
from femchemo._scenario.source import parse_value

MAX_CASES = 100_000
_RANGE = re.compile(
    r"([^:,]+):([^:,]+)(?::\s*([-+]?\d[\d._eE+-]*))?\s*(:\s*log)?\s*", re.IGNORECASE
)


def parse_vary(assignments: Iterable[str], count: int | None = None) -> dict[str, list[Any]]:
    """KEY=A,B,C or KEY=FIRST:LAST:COUNT[:log]. `count` is for a range that gives none."""
    vary: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (equals and key and text):
            raise InputError(
                f"--vary {assignment}: write KEY=A,B,C or KEY=FIRST:LAST:COUNT, without spaces, "
                "as in --vary model.eta=0.03,0.06."
            )
        if key in vary:
            raise InputError(f"--vary gives {key} twice. List all its values in one place.")
        vary[key] = _range(assignment, text, count) or list(map(parse_value, split_commas(text)))
    return vary


def checked_vary(scenario: Setup, vary: Any) -> dict[str, list[Any]]:
    """Each key's distinct values, as TOML would hold them."""
    if not (isinstance(vary, Mapping) and vary):
        raise InputError("Give the keys to vary and their values, as in model.eta=0.03,0.06.")
    checked = {}
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            values = [values]
        values = [plain(v.tolist() if isinstance(v, np.ndarray) else v) for v in values]
        if not values or not all(map(_is_plain, values)):
            raise InputError(f"{key}: give one or more values, each a finite number or text.")
        _require_parameter(scenario, str(key))
        checked[str(key)] = list({identity(value): value for value in values}.values())
    if (cases := math.prod(map(len, checked.values()))) > MAX_CASES:
        raise InputError(f"That makes {cases} cases, and the limit is {MAX_CASES}. Use fewer.")
    return checked


def combinations(vary: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]


def identity(value: Any) -> str:
    """Equal for values that mean the same, such as 1 and 1.0."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(identity, value))}]"
    return repr(int(value) if isinstance(value, float) and value.is_integer() else value)


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | dict):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))


def _require_parameter(scenario: Setup, key: str) -> None:
    """A misspelt parameter would be a new one, which nothing uses."""
    table, _, name = key.rpartition(".")
    model = scenario.model
    known = model.parameters if isinstance(model, Model) else {}
    if table.lower() == "model.parameters" and name not in known:
        raise InputError(f"{key}: the model has no such parameter. {suggest(name, known)}")


def _range(assignment: str, text: str, count: int | None) -> list[Any] | None:
    match = _RANGE.fullmatch(text)
    if not match:
        return None
    first, last = parse_value(match[1]), parse_value(match[2])
    if not {type(first), type(last)} <= {int, float}:
        return None
    whole = isinstance(first, int) and isinstance(last, int)
    asked = parse_value(match[3]) if match[3] else count or (abs(last - first) + 1 if whole else 0)
    countable = not isinstance(asked, str) and 1 <= asked <= MAX_CASES and asked == int(asked)
    if not (countable and math.isfinite(last - first)):
        raise InputError(
            f"--vary {assignment}: write FIRST:LAST:COUNT, with 1 to {MAX_CASES} values, which is "
            "the limit."
        )
    if match[4] and not first * last > 0:
        raise InputError(f"--vary {assignment}: a log range cannot reach or cross zero.")
    spaced = (np.geomspace if match[4] else np.linspace)(first, last, int(asked))
    values = [float(f"{value:.12g}") for value in spaced]
    return list(map(int, values)) if whole and all(v.is_integer() for v in values) else values
