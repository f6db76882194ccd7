"""Options that several commands share."""

from itertools import count
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

Assignments = Annotated[
    list[str] | None,
    Parameter(
        name="--set",
        consume_multiple=True,
        json_list=False,
        help="Change keys of the scenario, as in --set time.end=50 model.eta=0.06.",
    ),
]


def default_folder(stem: str, *, latest: bool = False) -> Path:
    """The first of STEM, STEM-2, ... that is free or, with `latest`, the last that is taken."""
    taken = None
    for number in count(1):
        folder = Path(stem if number == 1 else f"{stem}-{number}")
        if not folder.exists():
            break
        taken = folder
    return taken if latest and taken else folder
