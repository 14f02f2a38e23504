"""The corpora that are recognised from their root folder, or from one of their lists."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from arraytecc.corpora.known import (
    asvspoof5,
    asvspoof2015,
    asvspoof2017,
    asvspoof2019,
    asvspoof2021,
    avspoof,
    btas2016,
    remasc,
    ua_speech,
    vsdc,
)
from arraytecc.corpora.known.lists import LIST
from arraytecc.errors import InputError, collecting_warnings, some, warn
from arraytecc.filenames import is_audio, is_hidden
from arraytecc.tables.columns import text_column

_DEEPEST_LIST = 5  # Folders from a list up to the root of its corpus.
_LIST_FOLDERS = ("*[Pp]rotocol*/", "[Ll]ist*/", "data/*[Pp]rotocol*/", "data/[Ll]ist*/")


@dataclass(frozen=True)
class Known:
    """How to read a corpus. Each reader returns None for a folder or a file that is not its own."""

    read: Callable[[Path], pd.DataFrame | None]
    lists: str = ""  # A pattern for the names of its lists, loose enough to fit a misnamed one.
    read_file: Callable[[Path, str], pd.DataFrame | None] | None = None  # Goes by a list's text.
    lists_overlap: bool = False

    def may_list(self, path: Path) -> bool:
        """Whether a file is named like one of its lists."""
        return not is_hidden(path.name) and bool(re.fullmatch(self.lists, path.name, re.IGNORECASE))


CORPORA = {
    "remasc": Known(remasc.read, r"meta\.(train|dev|eval).*", remasc.read_file),
    "asvspoof2015": Known(asvspoof2015.read, r"cm_(train|develop|evaluation).*\.(trn|ndx).*"),
    "asvspoof2017": Known(asvspoof2017.read, r"ASVspoof2017.*\.tr[nl].*"),
    "asvspoof2019-pa": Known(asvspoof2019.read_physical_access, r"ASVspoof2019\.PA\.cm\..*"),
    "asvspoof2019-la": Known(asvspoof2019.read_logical_access, r"ASVspoof2019\.LA\.cm\..*"),
    "asvspoof2021-pa": Known(asvspoof2021.read, r"trial_metadata.*"),
    "asvspoof5": Known(
        asvspoof5.read, r"ASVspoof5\.(train|.*\.track_1|.*\.metadata).*", asvspoof5.read_file
    ),
    "avspoof": Known(
        avspoof.read, r"(real|attack)-(?!smalltest).+-(train|devel|test).*", lists_overlap=True
    ),
    "btas2016": Known(btas2016.read, r"(.+[-_](real|attack)|btas.+)[-_]list.*"),
    "vsdc": Known(vsdc.read),
    "ua-speech": Known(ua_speech.read),
}


def recognise(root: Path) -> pd.DataFrame | None:
    """Return the rows of the corpus at `root`, with its name as ``corpus``, if it is one."""
    found = {name: t for name, known in CORPORA.items() if (t := known.read(root)) is not None}
    if len(found) > 1:
        raise InputError(f"{root} holds {' and '.join(found)}; give the folder of one corpus.")
    if not found:
        _warn_of_unread(root, CORPORA.values(), set())
        return None
    ((name, table),) = found.items()
    if LIST in table:
        _warn_of_unread(root, [CORPORA[name]], set(map(Path, table[LIST].unique())))
    return _finished(table, name, root)


def recognise_list(path: Path, text: str) -> pd.DataFrame | None:
    """Return the rows of one list of a known corpus, if the file with this `text` is one."""
    for name, known in CORPORA.items():
        if known.read_file is not None:
            table = known.read_file(path, text)
        else:
            table = _rows_of(path, known) if known.may_list(path) else None
        if table is not None:
            return _finished(table, name, path)
    return None


def _rows_of(path: Path, known: Known) -> pd.DataFrame | None:
    """The highest folder that finds a list is its root, since lists may also lie in the root."""
    for root in reversed(path.parents[:_DEEPEST_LIST]):
        with collecting_warnings():  # They are about the other lists.
            table = known.read(root)
        if table is not None and (own := table[LIST] == str(path)).any():
            return table[own]
    return None


def _warn_of_unread(root: Path, corpora: Iterable[Known], read: set[Path]) -> None:
    """A list that is misnamed, misplaced or empty would otherwise lose its rows without a word."""
    folders = {root, *(path.parent for path in read)}
    folders |= {folder for pattern in _LIST_FOLDERS for folder in root.glob(pattern)}
    files = {path for folder in folders for path in folder.glob("*.*") if not is_audio(path.name)}
    copies = {path.name for path in read}
    named = {path for known in corpora for path in files if known.may_list(path)}
    if unread := sorted(path for path in named if path.name not in copies):
        warn(
            f"These look like lists of a corpus, but gave no rows: {some(unread, 3)}. "
            "Check their names and contents against the manual's page on corpora."
        )


def _finished(table: pd.DataFrame, name: str, source: Path) -> pd.DataFrame:
    """Name the corpus, take once what several lists hold, and warn of a lone class."""
    if CORPORA[name].lists_overlap:
        table = table.drop_duplicates("id")
    table = table.drop(columns=LIST, errors="ignore").assign(corpus=name)
    splits = text_column(table.get("split", pd.Series("", table.index)), "split")
    lone = [
        f"{split or 'it'} has only {own.iloc[0]}"
        for column in table.filter(["label", "severity"])
        for split, cells in text_column(table[column], column).groupby(splits)
        if (own := cells[cells != ""]).nunique() == 1
    ]
    if found := some(dict.fromkeys(lone)):
        warn(f"{source} was read as {name}, and {found}. Is a list or a folder missing?")
    return table
