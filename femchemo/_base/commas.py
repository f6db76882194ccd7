"""Several values in one piece of text."""

from collections.abc import Iterable
from typing import Any


def split_commas(text: str) -> list[str]:
    """The parts between the commas that are outside brackets and quotes."""
    parts, depth, quote = [""], 0, ""
    for sign in text:
        if sign in "\"'" and quote in ("", sign):
            quote = "" if quote else sign
        elif not quote:
            depth += (sign in "([{") - (sign in ")]}")
        if sign == "," and not (depth or quote):
            parts.append("")
        else:
            parts[-1] += sign
    return [part.strip() for part in parts if part.strip()]


def entries(value: Any) -> list[Any]:
    """A flat list from one value, several, or text with commas between them."""
    if isinstance(value, str):
        return split_commas(value)
    several = isinstance(value, Iterable) and getattr(value, "ndim", None) != 0
    return [entry for part in value for entry in entries(part)] if several else [value]
