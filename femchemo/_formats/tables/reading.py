"""The one reader of tables, as data portals and spreadsheets save them."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from femchemo._base.disk.text import decode
from femchemo._base.errors import InputError, log
from femchemo._formats.source import Source, choose_layer, find_file
from femchemo._formats.tables import containers, parquet
from femchemo._formats.tables.header import Header, Score, header_of_rows, header_of_text, lines
from femchemo._formats.tables.names import as_text, columns_like, find_column
from femchemo._formats.tables.numbers import evident_marks
from femchemo._formats.tables.selection import selected
from femchemo._formats.tables.table import DataTable

_MAX_FOOTER_ROWS = 20
_SAMPLE_ROWS = 200  # that are searched, in every column, for the file's decimal mark
_BATCH = 500  # rows; more would outlive the garbage collector's youngest generation
_FOOTER = re.compile(r"(grand )?totals?$|sum$|(source|note|quelle|fuente)s?\s*:|©", re.IGNORECASE)
_WORDS = re.compile(r"[^\W\d]{2}[.:]? +\S")
# Picks a first column that has no heading, as pandas and R write the names of a matrix's rows.
ROW_NAMES = "row names"
# From a header, the names of the columns to read.
Pick = Callable[[list[str]], list[str]]


def read_table(source: Source, columns: Sequence[str] = (), *, only: bool = False) -> DataTable:
    """The selected rows of a CSV file (gzipped or zipped too), a workbook or a Parquet file.

    The header is the row that has the `columns`. With `only`, the others are not read.
    """
    needed = [*columns, *(source.select or ())]

    def pick(header: list[str]) -> list[str]:
        found = [find_column(name, header, source.label) for name in needed]
        return found if only else header

    return selected(read_rows(source, lambda header: count_columns(header, needed), pick))


def count_columns(header: list[str], names: Iterable[str]) -> int:
    return sum(bool(columns_like(name, header)) for name in names)


def read_rows(source: Source, score: Score, pick: Pick) -> DataTable:
    """All rows below the header that has the best `score`."""
    if not source.is_file:
        return _from_memory(source, pick)
    path = find_file(source.file)
    if path.suffix.lower() in containers.PARQUET:
        return _from_parquet(path, source, pick)
    data, sheet = containers.table_bytes(path, source)
    if containers.is_workbook(data):
        return _from_workbook(data, sheet, source, score, pick)
    text = decode(data, source.label, source.encoding)
    del data
    # Only ever raised, so no other reader suffers. A polygon's WKT can fill megabytes.
    csv.field_size_limit(max(csv.field_size_limit(), containers.MAX_BYTES))
    header = header_of_text(text, score)
    return _gather(_records(text, header, source.label), header, source, pick)


def table_of(columns: dict[str, np.ndarray], count: int, source: Source) -> DataTable:
    """The table of columns that another library has read."""
    sample = chain.from_iterable(cells[:_SAMPLE_ROWS] for cells in columns.values())
    return DataTable(columns, np.arange(count), source, _decimal_mark(sample))


def _from_memory(source: Source, pick: Pick) -> DataTable:
    try:
        given = {str(name): list(cells) for name, cells in source.file.items()}
        (count,) = set(map(len, given.values()))
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "Give a table as a file's path, a DataFrame, or a dict of columns of one length."
        ) from None
    columns = {name: np.fromiter(given[name], object, count) for name in pick(list(given))}
    return table_of(columns, count, source)


def _from_parquet(path: Path, source: Source, pick: Pick) -> DataTable:
    columns = parquet.read_columns(path, list(dict.fromkeys(pick(parquet.column_names(path)))))
    return table_of(columns, max(map(len, columns.values()), default=0), source)


def _from_workbook(
    data: bytes, sheet: str | None, source: Source, score: Score, pick: Pick
) -> DataTable:
    sheets = containers.read_sheets(data, source.label)
    if not sheets:
        raise InputError(f"{source.label} is empty.")
    headers = {name: header_of_rows(rows, score) for name, rows in sheets.items()}
    best = max(header.score for header in headers.values())
    names = [name for name in sheets if sheet is not None or headers[name].score == best]
    if len(names) > 1 and source.layer is not sheet:
        raise InputError(f"The workbook in {source.label} has several sheets. Unpack it.")
    name = names[choose_layer(source, names, "sheets") if source.layer is sheet else 0]
    header = headers[name]
    return _gather(enumerate(sheets[name][header.end :], header.end + 1), header, source, pick)


def _records(text: str, header: Header, label: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its line."""
    below = islice(lines(text), header.end, None)
    reader = csv.reader(below, delimiter=header.separator, skipinitialspace=True, strict=True)
    line = header.end
    try:
        for row in reader:
            line = header.end + reader.line_num
            yield line, row
    except csv.Error as error:
        raise _malformed(label, line + 1, f"the quotes do not match ({error})", header) from None


def _gather(
    records: Iterable[tuple[int, list[Any]]], header: Header, source: Source, pick: Pick
) -> DataTable:
    places = _places(header.names, pick(header.names))
    cells: dict[str, list[Any]] = {name: [] for name in places}
    rows, count, decimal = _data_rows(records, header, source.label), 0, None
    while batch := list(islice(rows, _BATCH)):
        if not count:
            decimal = _decimal_mark(chain.from_iterable(batch[:_SAMPLE_ROWS]))
        count += len(batch)
        for name, place in places.items():
            column = (row[place] for row in batch)
            cells[name] += map(str.strip, column) if header.separator else column
    columns = {name: np.fromiter(cells.pop(name), object, count) for name in places}
    return DataTable(columns, np.arange(count), source, decimal, header.separator == ",")


def _places(header: list[str], picked: list[str]) -> dict[str, int]:
    """Where the picked columns stand. Those of one name are numbered."""
    places: dict[str, int] = {}
    wanted = set(picked) - {""}
    for place, heading in enumerate(header):
        if (name := heading if heading or place else ROW_NAMES) in wanted:
            places[f"{name}_{place + 1}" if name in places else name] = place
    return places


def _data_rows(
    records: Iterable[tuple[int, list[Any]]], header: Header, label: str
) -> Iterator[list[Any]]:
    """Rows as wide as the header, without empty ones, comments, repeated headers and a footer."""
    width, started = len(header.names), False
    held: list[tuple[int, list[Any]]] = []  # a footer, unless more data follow

    def fitted(line: int, row: list[Any]) -> list[Any]:
        if any(map(as_text, row[width:])):
            problem = f"there are {len(row)} cells under {width} column names"
            raise _malformed(label, line, problem, header)
        return row + [""] * (width - len(row))

    for line, row in records:
        first = str(row[0]).strip() if row else ""
        ragged = len(row) != width or (width > 1 and row[1] == "")
        alone = ragged and not any(map(as_text, row[1:]))
        if not (first or any(map(as_text, row))) or (alone and first.startswith("#")):
            continue
        if width and first == header.names[0] and list(map(as_text, row)) == header.names:
            continue
        odd = ragged and (alone or any(map(as_text, row[width:])))
        is_note = _FOOTER.match(first) or (odd and (held or _WORDS.search(first)))
        if is_note and started and len(held) < _MAX_FOOTER_ROWS:
            held.append((line, row))
            continue
        if held:
            yield from (fitted(*record) for record in held)
            held.clear()
        started = True
        yield fitted(line, row) if ragged else row
    for line, row in held:
        text = ", ".join(filter(None, map(as_text, row)))
        tell = log.info if _FOOTER.match(as_text(row[0])) or len(row) <= width else log.warning
        tell(f"{label}, line {line} is taken for a footer and left out: {text:.80}")


def _decimal_mark(cells: Iterable[Any]) -> str | None:
    marks = evident_marks(cells)
    return marks if len(marks) == 1 else None


def _malformed(label: str, line: int, problem: str, header: Header) -> InputError:
    return InputError(
        f"{label}, line {line}: {problem}. Put quotes around cells that hold "
        f"{header.separator!r} or a quote, or save the file again from a spreadsheet."
    )
