"""A manifest's ``path`` cells: absolute in memory, relative on disk, and the ids they imply.

These work on strings, because a million `Path` objects take ten times as long.
"""

import os
import unicodedata
from collections import Counter
from os.path import expanduser, isabs, isfile, lexists, normpath
from pathlib import Path

import pandas as pd

from arraytecc.errors import InputError

SEPARATOR = "|"


def join_files(files: object) -> object:
    """Turn a list of one recording's files into a cell; leave anything else as it is."""
    return SEPARATOR.join(map(str, files)) if isinstance(files, list | tuple) else files


def check_name(path: str | Path) -> None:
    """Refuse a file or folder whose path a manifest cannot hold."""
    if SEPARATOR in str(path):
        raise InputError(
            f"{path} has {SEPARATOR!r} in its name, which joins per-microphone files. Rename it."
        )


def absolute(cells: list[str], folder: Path) -> list[str]:
    """Anchor relative paths at `folder`, whichever way their slashes lean."""
    prefix = _prefix(folder)

    def anchored(file: str) -> str:
        if "\\" in file and not (file[0] == "/" and lexists(file)):
            file = file.replace("\\", "/")
        if file[:2] == "~/":
            file = expanduser(file)  # noqa: PTH111
        if not (file[0] == "/" or isabs(file)):  # noqa: PTH117
            check_name(prefix)
            file = prefix + file
        return normpath(file if file.isascii() else _as_on_disk(file))

    return [
        SEPARATOR.join(anchored(file.strip()) for file in cell.split(SEPARATOR) if file.strip())
        if SEPARATOR in cell or not cell
        else anchored(cell)
        for cell in cells
    ]


def _as_on_disk(file: str) -> str:
    """macOS saves an accent as a character of its own, and Linux tells the two forms apart."""
    forms = dict.fromkeys([file, *(unicodedata.normalize(form, file) for form in ("NFC", "NFD"))])
    return next(filter(lexists, forms), file) if len(forms) > 1 else file


def relative(cells: list[str], folder: Path) -> list[str]:
    """Shorten the paths that lie inside `folder`, so that it can be moved as a whole."""
    prefix = _prefix(folder)

    def shortened(file: str) -> str:
        short = file.removeprefix(prefix).replace(os.sep, "/")
        return file if "\\" in short or short[:1] in "~#" or short[0].isspace() else short

    return [SEPARATOR.join(map(shortened, cell.split(SEPARATOR))) for cell in cells]


def default_ids(cells: list[str], folder: Path) -> list[str]:
    """Name recordings by relative path, keeping the extension only where two would clash."""
    prefix = _prefix(folder)
    files = [cell.partition(SEPARATOR)[0].removeprefix(prefix) for cell in cells]
    files = [file.replace(os.sep, "/").strip() for file in files]
    stems = [_stem(file) for file in files]
    if len(set(stems)) == len(stems):
        return stems
    uses = Counter(stem for stem, _ in set(zip(stems, files, strict=True)))
    return [stem if uses[stem] == 1 else file for stem, file in zip(stems, files, strict=True)]


def _stem(file: str) -> str:
    stem, _, extension = file.rpartition(".")
    return file if "/" in extension or stem[-1:] in "/" else stem.rstrip()


def missing_files(table: pd.DataFrame) -> list[str]:
    """Return the files that a manifest names and that are not there."""
    files = (file for cell in table["path"].tolist() for file in cell.split(SEPARATOR))
    return [file for file in files if not isfile(file)]  # noqa: PTH113


def _prefix(folder: Path) -> str:
    return str(folder).rstrip(os.sep) + os.sep
