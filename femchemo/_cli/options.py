"""Options that several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from femchemo._base.errors import InputError, log

if TYPE_CHECKING:
    from femchemo._scenario.scenario import Scenario

_SEVERAL = Parameter(consume_multiple=True, json_list=False)
Several = Annotated[list[str] | None, _SEVERAL]
OneOrMore = Annotated[list[str], _SEVERAL]
Assignments = Annotated[
    list[str] | None,
    _SEVERAL,
    Parameter(
        name="--set",
        help="Change keys of the scenario, as in --set time.end=50 model.eta=0.06.",
    ),
]


Workers = Annotated[
    int | None, Parameter(help="The number of local processes. By default one for each core.")
]
Scheduler = Annotated[
    str | None,
    Parameter(help="The address of a Dask scheduler, whose workers can reach the folder."),
]


def load_scenario(source: str, assignments: list[str] | None) -> "Scenario":
    from femchemo._scenario.scenario import Scenario
    from femchemo._scenario.source import parse_assignments

    return Scenario.load(source, parse_assignments(assignments or []))


def pairs(texts: list[str] | None, option: str) -> dict[str, list[str]]:
    """The values of each name, from texts of the form NAME=VALUE."""
    values: dict[str, list[str]] = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"{option} {text}: write it as NAME=VALUE.")
        values.setdefault(name.strip(), []).append(value.strip())
    return values


def default_folder(stem: str, *, latest: bool = False) -> Path:
    """The first of STEM, STEM-2, ... that is free or, with `latest`, the last that is taken."""
    taken = None
    for number in count(1):
        folder = Path(stem if number == 1 else f"{stem}-{number}")
        if not folder.exists():
            break
        taken = folder
    return taken if latest and taken else folder


@contextmanager
def continuable(
    study: str, command: str = "The same command, without --overwrite,"
) -> Iterator[None]:
    """On Ctrl-C, say how to go on."""
    try:
        yield
    except KeyboardInterrupt:
        log.warning(f"Interrupted. {command} continues the {study}.")
        raise
