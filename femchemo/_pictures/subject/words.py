"""What pictures and reports call things."""

import re
from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError
from femchemo._base.fronts import behind
from femchemo._models.model import Model
from femchemo._pictures.subject.colours import distinct_texts

if TYPE_CHECKING:
    from femchemo._store.stored_run import StoredRun

_CRIME = {"rho": "offenders", "A": "attractiveness"}
_DESCRIPTIONS = {
    "crime": _CRIME,
    "police": _CRIME | {"H": "reported crime"},
    "epidemic": {
        "S": "susceptible",
        "E": "exposed",
        "P": "presymptomatic",
        "A": "asymptomatic",
        "Im": "mildly ill",
        "Ip": "severely ill",
        "H": "hospitalised",
        "R": "recovered",
        "p": "popularity",
    },
    "sir": {"S": "susceptible", "I": "infected", "R": "recovered"},
    "age-trait": {"n": "density"},
}
_MAIN = {"epidemic": "carriers", "sir": "I", "age-trait": "n"}


def describe(run: "StoredRun", name: str) -> str:
    return _DESCRIPTIONS.get(run.summary["model"], {}).get(name, "")


def main_field(run: "StoredRun") -> str:
    return _MAIN.get(run.summary["model"]) or getattr(run.model, "hotspots", None) or run.fields[0]


def derived_fields(run: "StoredRun") -> list[str]:
    """The model's named formulas that change with its fields."""
    if not isinstance(run.model, Model):
        return []
    known = list(run.fields)
    for name, formula in behind(run.model).derived.items():
        if not set(re.findall(r"\w+", str(formula))).isdisjoint(known):
            known.append(name)
    return known[len(run.fields) :]


def shared_fields(runs: Sequence["StoredRun"]) -> list[str]:
    """The fields and derived fields that all the runs have, the main one first."""
    own = [[main_field(run), *run.fields, *derived_fields(run)] for run in runs]
    shared = [name for name in dict.fromkeys(own[0]) if all(name in names for names in own)]
    if not shared:
        listed = "; ".join(f"{run.path.name} has {', '.join(run.fields)}" for run in runs)
        raise InputError(f"The runs share no field: {listed}. Look at them one at a time.")
    return shared


def common_fields(runs: Sequence["StoredRun"], asked: tuple[str, ...]) -> tuple[str, ...]:
    """The fields or formulas to show, which every run must have."""
    first = runs[0]
    if not asked:
        return (shared_fields(runs)[0] if runs[1:] else main_field(first),)
    if asked == ("all",) and "all" not in first.fields:
        shared = shared_fields(runs)
        return tuple(name for name in first.fields if name in shared) or (shared[0],)
    for run, name in product(runs, asked) if runs[1:] else ():
        try:
            with np.errstate(all="ignore"):
                run.field(name)
        except InputError as error:
            raise InputError(
                f"The runs share no field '{name}'. In {run.path.name}: {error}"
            ) from None
    return asked


def captions(run: "StoredRun", times: Floats) -> tuple[str, ...]:
    if run.start:
        return tuple(map(run.date_at, times))
    return tuple(f"t = {text}" for text in distinct_texts(times, 6))


def unfinished(run: "StoredRun", name: str = "") -> str:
    """A sentence for a run that did not reach its end, and nothing for one that did."""
    if run.status == "completed":
        return ""
    fate = {"failed": "failed", "interrupted": "was interrupted"}.get(run.status, "is unfinished")
    which = f"The run ({name})" if name else "This run"
    return f"{which} {fate} at t = {run.summary['t']:g} of {run.summary['end']:g}."
