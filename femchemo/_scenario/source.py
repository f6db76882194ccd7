"""Finding a scenario, reading its TOML, and changing its keys."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from femchemo._base.bundled import EXAMPLES
from femchemo._base.disk.text import read_text
from femchemo._base.errors import InputError, log, suggest
from femchemo._base.settings import plain

SCENARIO_FILE = "scenario.toml"
_MAX_BYTES = 2_000_000
_MAX_KEY_PARTS = 32
_DEEP_KEY = re.compile(
    rf"""(?:^|[\[{{,])(?:[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.)"""
    rf"{{{_MAX_KEY_PARTS}}}",
    re.MULTILINE,
)
# A text, a comment, or a word that stands where a key can.
_TOKEN = re.compile(
    r'"""(?:[^\\]|\\.)*?"{3,5}|"(?:[^"\\\n]|\\.)*+"|'
    r"'''.*?'{3,5}|'[^'\n]*+'|#[^\n]*+|(?P<key>\w++)(?=[ \t]*+[=.\]])|\w++",
    re.DOTALL,
)
PATH_KEYS = ("file", "outline", "streets", "solid", "exclude", "barriers", "from", "districts")
# The keys of these tables are names in formulas, where P and p are two things.
_NAME_TABLES = (
    "initial",
    "manufactured",
    "set",
    "fields",
    "parameters",
    "observables",
    "layers",
    "adds",
    "boundaries",
)


def bundled_scenarios() -> dict[str, Path]:
    return {
        path.stem: path for path in sorted(EXAMPLES.glob("*/*.toml"), key=lambda path: path.name)
    }


def locate(source: str | Path) -> Path:
    """The file meant by a path, a run folder, or the name of a bundled example."""
    path = Path(source).expanduser()
    if path.is_file():
        return path
    if (path / SCENARIO_FILE).is_file():
        return path / SCENARIO_FILE
    for nearby in (Path(f"{path}.toml"), path / f"{path.name}.toml"):
        if nearby.is_file():
            log.info(f"Reading {nearby}.")
            return nearby
    examples = bundled_scenarios()
    if str(source).lower() in examples:
        return examples[str(source).lower()]
    raise InputError(
        f"'{source}' is neither a scenario file nor a bundled example. "
        f"{suggest(path.stem, examples)}"
    )


def read_tables(path: Path) -> dict[str, Any]:
    # No-break spaces come with text pasted from a web page.
    text = read_text(path, max_bytes=_MAX_BYTES).replace("\u00a0", " ")
    _refuse_deep_keys(text, str(path))
    try:
        return tomllib.loads(text if text.isascii() else _TOKEN.sub(_quoted_if_greek, text))
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:120] if found else ""
        remedy = (
            "Write paths with / or in 'single quotes'."
            if "\\" in line
            else 'Put formulas and words in straight "quotes", and write decimals with a point.'
        )
        shown = f" The line is: {line}\n" if line else " "
        raise InputError(f"{path} is not valid TOML: {error}.{shown}{remedy}") from None


def _quoted_if_greek(token: re.Match[str]) -> str:
    """TOML wants a key such as χ in quotes, which nobody expects."""
    return f'"{token["key"]}"' if token["key"] and not token["key"].isascii() else token[0]


def _refuse_deep_keys(text: str, where: str) -> None:
    """Time and memory grow with the square of a key's parts."""
    if deep := _DEEP_KEY.search(text):
        raise InputError(
            f"{where}: the key {deep[0].lstrip(' [{,'):.30}... has more than {_MAX_KEY_PARTS} "
            "parts, which is the limit. No key of a scenario needs so many."
        )


def parse_value(text: str) -> Any:
    """A value from the command line: TOML if it is that, else text. Nothing removes the key."""
    if not text.strip():
        return None
    if text.strip().lower() in ("true", "false"):
        return text.strip().lower() == "true"
    _refuse_deep_keys(text, "The command line")
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        pass
    try:
        return float(text)
    except ValueError:
        return text.strip()


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    changes = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in --set time.end=50.")
        changes[key.strip()] = parse_value(text)
    return changes


def with_changes(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with dotted keys set, or removed by None. A path may be relative to here."""
    changed = copy.deepcopy(dict(tables))
    for key, value in changes.items():
        _refuse_deep_keys(key, "Cannot set it")
        *parents, last = (part.strip() for part in key.split("."))
        table, exact = changed, False
        for parent in parents:
            name = _spelling(parent, table, exact)
            if parent.lower() == "districts" and not exact and isinstance(table.get(name), str):
                table[name] = {"file": table[name]}  # the short form of a table
            if parent.lower() == "adapt" and not exact and isinstance(table.get(name), bool):
                table[name] = {}
            table = table.setdefault(name, {})
            exact = parent.lower() in _NAME_TABLES and not exact
            if not isinstance(table, dict):
                raise InputError(f"Cannot set {key}: '{parent}' is a value, not a table.")
        last = _spelling(last, table, exact)
        if value is None:
            table.pop(last, None)
        elif last.lower() in PATH_KEYS and isinstance(value, str | Path) and Path(value).exists():
            table[last] = str(Path(value).resolve())
        else:
            table[last] = plain(value)
    return changed


def _spelling(name: str, table: Mapping[str, Any], exact: bool) -> str:
    if exact or name in table:
        return name
    return next((key for key in table if key.lower() == name.lower()), name)
