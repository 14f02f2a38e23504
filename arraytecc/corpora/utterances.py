"""The folder of utterances that ``listen --save`` writes, whose manifest names the microphones."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import pandas as pd

from arraytecc.corpora.manifest import MANIFEST_NAME
from arraytecc.errors import InputError
from arraytecc.tables.delimited import read_table

PREFIX = "utterance-"
MICROPHONES, PLAYBACK = "microphones", "playback"


def read_listed(folder: Path) -> pd.DataFrame:
    """The folder's manifest as it was written; an empty table if there is none."""
    if not (folder / MANIFEST_NAME).exists():
        return pd.DataFrame()
    return read_table(folder / MANIFEST_NAME, key="path").rename(columns=str.lower)


def saved_microphones(
    files: Iterable[str], column: str = MICROPHONES
) -> dict[str, tuple[int, ...]]:
    """The device's channels in each of these files that was saved with only some.

    With the `column` `PLAYBACK`, they are the loop-back channels that were left out.
    """
    found = {}
    for folder in {Path(file).parent for file in files if PREFIX in file}:
        with suppress(InputError, OSError):  # It may be someone else's file of that name.
            for row in read_listed(folder).to_dict("records"):
                if row.get(column) and "heard_as" in row:
                    numbers = re.findall(r"\d+", row[column])
                    found[str(folder / row["path"])] = tuple(map(int, numbers))
    return found
