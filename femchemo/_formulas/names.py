"""Names under which formulas know layers, regions and boundaries."""

import keyword
import re
import unicodedata
from collections.abc import Container

from femchemo._base.errors import InputError
from femchemo._formulas.expressions import RESERVED


def formula_name(text: str, taken: Container[str] = ()) -> str:
    """The name nearest to `text` that a formula can hold, and that is not taken."""
    name = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", text)).strip("_")
    if not name.isidentifier():
        name = "n" + re.sub(r"\W", "_", name, flags=re.ASCII)
    while name in taken or name in RESERVED or is_keyword(name):
        name += "_"
    return name


def require_layer_name(name: object) -> None:
    if not (isinstance(name, str) and _fits(name)):
        raise InputError(
            f"layers.{name}: a formula cannot use this name. Call it '{formula_name(str(name))}'."
        )


def _fits(name: str) -> bool:
    plain = name.isidentifier() and name == unicodedata.normalize("NFKC", name)
    return plain and name[0] != "_" and name not in RESERVED and not is_keyword(name)


def split_derivative(name: str) -> tuple[str, str]:
    """The field and the axes of a name such as u_xy. Any other name has no axes."""
    found = re.fullmatch(r"(.+)_([xyz]+)", name)
    return (found[1], found[2]) if found else (name, "")


def is_keyword(name: str) -> bool:
    return (keyword.iskeyword(name) and name != "lambda") or name.lower() in ("nan", "inf")
