"""Reading tables as people type and save them, and writing them safely for spreadsheets."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from arraytecc.codes import Code
from arraytecc.errors import InputError, suggest, warn
from arraytecc.filenames import is_audio
from arraytecc.files import PathLike, check_version, refuse_existing, write_text
from arraytecc.tables.text import read_text

_DELIMITERS = ",;\t|"
_HEADER_LINES = 50
_VERSION_COLUMN = "format_version"
_PADDING = " \t\n\xa0\u200b\u202f\u3000"
# Apostrophes before a formula count as one too, which makes the added apostrophe reversible.
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_JOINTS = re.compile(r"(?<=[a-z])[ \xa0_-](?=[a-z])")
_HARMLESS = re.compile(r"-|[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def read_table(
    path: PathLike, *, key: str, version: int = 1, encoding: str | None = None
) -> pd.DataFrame:
    """Read a table whose header has a column called `key`, in any letter case.

    Every cell is text, without padding. The index holds line numbers, for messages.
    A ``format_version`` column is checked against `version` and dropped.
    """
    return parse_table(read_text(path, encoding=encoding), path, key=key, version=version)


def parse_table(text: str, path: PathLike, *, key: str, version: int = 1) -> pd.DataFrame:
    """Do the work of `read_table` on text that is already decoded; `path` is for messages."""
    found = find_header(text, key)
    if found is None:
        first = text.strip().partition("\n")[0][:100]
        if not first:
            raise InputError(f"{path} is empty; it needs a header with a {key!r} column.")
        raise InputError(
            f"{path} needs a header with a {key!r} column; it starts with {first!r}."
            + suggest(key, re.split(r"\W+", first.lower())).replace("Did you mean", "Is it")
        )
    skipped, delimiter = found
    rows = _rows(text.split("\n", skipped)[-1], delimiter, skipped, path)
    _, header = next(rows)
    numbers, columns = _columns(rows, header, path)
    named = _named(header, columns, path)
    for name in [name for name in named if name.lower() == _VERSION_COLUMN]:
        versions = named.pop(name)  # We write them last, so that a row without one is not whole.
        if versions[-1:] == [""] and not text.endswith("\n"):
            warn(f"{path} ends in the middle of a row, so it is cut short.", Code.DAMAGED_FILE)
        for stated in set(versions) - {""}:
            check_version(path, re.sub(r"[.,]0*$", "", stated), version)
    return pd.DataFrame(named, index=pd.Index(numbers, name="line"), dtype=str)


def find_header(text: str, key: str) -> tuple[int, str] | None:
    """Return the number of lines above the header, and its delimiter."""
    lines = text.split("\n", _HEADER_LINES)[:_HEADER_LINES]
    # A key of two words is found however they are joined.
    plain = letters_of if "-" in key else lambda name: name.strip(_PADDING).lower()
    key = plain(key)
    for delimiters in (_DELIMITERS, " "):
        found = []
        for index, line in enumerate(lines):
            for delimiter in delimiters if key in plain(line) else "":
                cells = next(_reader([line[:50_000]], delimiter))
                names = [name for cell in cells if (name := plain(cell))]
                if key in names and not _is_comment(lines[index:], delimiter):
                    found.append((len(names) == 1, index, -len(names), delimiters.index(delimiter)))
        if found:
            _, index, _, choice = min(found)  # A lone word may be a title: prefer a wider line.
            return index, delimiters[choice]
    return None


def _is_comment(lines: list[str], delimiter: str) -> bool:
    """A first line that starts with ``#`` is a header only if the rows below are split like it."""
    first = lines[0].lstrip()
    row = next((line for line in lines[1:] if line.strip() and not line.startswith("#")), None)
    if not first.startswith("#") or row is None:
        return False
    if delimiter != " ":
        return delimiter not in row
    names, cells = (next(_reader([line.strip()[:50_000]], " ")) for line in (first, row))
    return len(names) != len(cells)


def letters_of(name: str) -> str:
    """A column's name without case or joints: ``Cm Label`` and ``cm-label`` give ``cmlabel``."""
    return _JOINTS.sub("", name.strip(_PADDING).lower())


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _rows(
    text: str, delimiter: str, skipped: int, path: PathLike
) -> Iterator[tuple[int, list[str]]]:
    # The closing line shows whether a stray quotation mark swallowed the rest of the file.
    reader = _reader(io.StringIO(text + "\n\0"), delimiter)
    number = skipped + 1
    try:
        for row in reader:
            if row == ["\0"]:
                return
            if row and row[-1].endswith("\n\0"):
                break
            yield number, [cell.strip(_PADDING) for cell in row]
            number = skipped + reader.line_num + 1
    except csv.Error:
        pass
    raise InputError(f"{path}, line {number}, opens a quotation mark that is never closed.")


def _columns(
    rows: Iterator[tuple[int, list[str]]], header: list[str], path: PathLike
) -> tuple[list[int], list[list[str]]]:
    width = len(header)
    numbers: list[int] = []
    cells: list[str] = []
    for number, row in rows:
        if not any(row) or row == header or (row[0][:1] in "#`" and _is_remark(row)):
            continue
        if len(row) != width:
            if any(row[width:]):
                raise InputError(
                    f"{path}, line {number}, has {len(row)} cells and the header has {width}. "
                    "Put quotation marks around a cell that holds the separator."
                )
            row = (row + [""] * width)[:width]
        numbers.append(number)
        cells += row
    return numbers, [cells[index::width] for index in range(width)]


def _is_remark(row: list[str]) -> bool:
    """Tell a comment or a Markdown fence from a recording whose name starts like one."""
    return row[0].startswith(("#", "```")) and not any(row[1:]) and not is_audio(row[0])


def _named(header: list[str], columns: list[list[str]], path: PathLike) -> dict[str, list[str]]:
    for name, count in Counter(header).items():
        if name and count > 1:
            raise InputError(f"{path} has {count} columns called {name!r}; rename all but one.")
    named = {}
    for index, (name, cells) in enumerate(zip(header, columns, strict=True)):
        row_numbers = index == 0 and not name and "".join(cells).isdecimal()  # From pandas or R.
        if name or (any(cells) and not row_numbers):
            restored = [_restore(cell) if cell[:1] == "'" else cell for cell in cells]
            named[_restore(name) or f"column_{index + 1}"] = restored
    return named


def write_table(
    table: pd.DataFrame, path: PathLike, *, version: int | None = None, overwrite: bool = False
) -> None:
    """Write a CSV without its index, with a ``format_version`` column if `version` is given.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which `read_table`
    removes. Floats keep every digit, and missing values are empty.
    """
    refuse_existing(path, overwrite=overwrite)
    if str(path).lower().endswith((".xlsx", ".xls", ".ods")):
        raise InputError(f"{path} would be a CSV under a workbook's name; call it .csv.")
    if version is not None:
        table = table.assign(**{_VERSION_COLUMN: version})
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(_cell(name) for name in table.columns)
    cells = table.astype(object).to_numpy()
    writer.writerows(map(_cell, row) for row in np.where(pd.isna(cells), "", cells))
    text = buffer.getvalue()
    if undecodable := re.search(r"(?m)^.*[\ud800-\udfff].*", "" if text.isascii() else text):
        raise InputError(f"{path} cannot hold {undecodable[0]!a}: rename that file in UTF-8.")
    write_text(path, text if text.isascii() else "\ufeff" + text)  # Excel needs the mark.


def _cell(value: object) -> str:
    text = str(value).replace("\r\n", "\n").replace("\r", "\n")
    is_formula = isinstance(value, str) and _FORMULA.match(text) and not _HARMLESS.fullmatch(text)
    return "'" + text if is_formula else text


def _restore(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell
