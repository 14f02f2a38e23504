"""Lists without a header, whose columns are known in advance."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from arraytecc.errors import InputError, some, warn
from arraytecc.filenames import is_audio
from arraytecc.files import PathLike
from arraytecc.tables.columns import DETECTION, spell

_OPENING_LINES = 50  # Among which titles are looked for, and a list's layout is told.
_NUMBER = re.compile(r"[+\-−.]*(\d|nan?$|n/a$|inf)", re.IGNORECASE)
# A word of a heading, but not the start of an id such as ``file_01``.
_HEADING = re.compile(
    r"(?<![a-z])(protocol|list|result|key|score|label|speaker|id|file|filename|path|trial|"
    r"utterance)s?(?![a-z/]|_?\d)",
    re.IGNORECASE,
)


def parse_list(
    text: str, path: PathLike, columns: Sequence[str], *, separator: str | None = None
) -> pd.DataFrame:
    """Split lines into the given text columns, indexed by line; ``-`` becomes empty.

    Comments are left out, and so are titles above the first entry.
    """
    numbers: list[int] = []
    cells: list[str] = []
    opening = _opening(text, separator)
    titles = _titles(opening, columns)
    _warn_of_doubtful([opening[number - 1] for number in sorted(titles)], columns, path)
    for number, line in enumerate(text.split("\n"), start=1):
        fields = _fields(line, separator)
        if not any(fields) or number in titles or _is_comment(fields, columns):
            continue
        if len(fields) != len(columns):
            raise InputError(
                f"{path}, line {number}, should have the {len(columns)} fields "
                f"{', '.join(columns)}; found {line.strip()[:100]!r}."
            )
        numbers.append(number)
        cells += fields
    cells = ["" if cell == "-" else cell for cell in cells]
    named = {name: cells[index :: len(columns)] for index, name in enumerate(columns)}
    return pd.DataFrame(named, index=pd.Index(numbers, name="line"), dtype=str)


def best_layout(text: str, layouts: Iterable[Sequence[str]]) -> Sequence[str] | None:
    """The columns that fit most of a list's first lines, if any fit one."""
    opening = _opening(text, None)
    counts = {tuple(each): sum(_fits(fields, each) for fields in opening) for each in layouts}
    best = max(counts, key=counts.__getitem__)
    return best if counts[best] else None


def _opening(text: str, separator: str | None) -> list[list[str]]:
    return [_fields(line, separator) for line in text.split("\n", _OPENING_LINES)[:_OPENING_LINES]]


def _fields(line: str, separator: str | None) -> list[str]:
    return [field.strip() for field in line.split(separator)] if separator else line.split()


def _fits(fields: list[str], columns: Sequence[str]) -> bool:
    """Whether a line could be an entry, by its length and by its number, label or path."""
    if len(fields) != len(columns):
        return False
    cells = dict(zip(columns, fields, strict=True))
    if number := next((name for name in ("score", "seconds") if name in cells), None):
        return bool(_NUMBER.match(cells[number]))
    if "label" in cells:
        return spell("label", cells["label"]) in DETECTION
    return "path" not in cells or "/" in cells["path"]


def _is_comment(fields: list[str], columns: Sequence[str]) -> bool:
    """Only in a file of scores can an entry start with ``#``, as the user's id may."""
    if not fields[0].startswith(("#", "```")):
        return False
    return fields[0] == "#" or not ("score" in columns and _fits(fields, columns))


def _titles(opening: list[list[str]], columns: Sequence[str]) -> set[int]:
    """The numbers of the lines above the first entry, but for those that look like a broken one."""
    for count, entry in enumerate(opening):
        if _fits(entry, columns) and not _is_comment(entry, columns):
            return {
                number
                for number, fields in enumerate(opening[:count], start=1)
                if fields and _shape(fields[0]) != _shape(entry[0]) and not is_audio(fields[0])
            }
    return set()


def _warn_of_doubtful(titles: list[list[str]], columns: Sequence[str], path: PathLike) -> None:
    """A title as wide as an entry may be a broken one, unless it reads like a heading."""
    doubtful = [
        repr(" ".join(fields)[:60])
        for fields in titles
        if not _is_comment(fields, columns)
        and len(fields) in (len(columns), len(columns) - 1)
        and not _HEADING.search(" ".join(fields))
    ]
    if doubtful:
        warn(
            f"{path} starts with {some(doubtful, 3)}, which is left out as a title. An entry has "
            f"the fields {', '.join(columns)}."
        )


def _shape(word: str) -> str:
    """The same for ``D_0062`` and ``E_1``."""
    return re.sub(r"\d+", "0", re.sub("[A-Z]+", "A", re.sub("[a-z]+", "a", word)))
