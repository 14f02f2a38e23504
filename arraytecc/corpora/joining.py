"""One table from several files, folders and manifests, as a command line lists them."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from arraytecc.errors import InputError, warn
from arraytecc.files import PathLike, as_path
from arraytecc.tables.columns import GENUINE, REPLAY

_LISTS = (".csv", ".tsv", ".txt", ".trn", ".ndx", ".json", ".jsonl", ".ndjson", ".scp")
_LABELS = {"live": GENUINE, "genuine": GENUINE, "replay": REPLAY, "replays": REPLAY}


def joined(sources: Sequence[PathLike], read: Callable[[Path], pd.DataFrame]) -> pd.DataFrame:
    """A file's id is its name as given, and the ids of a folder or a list start with its name.

    Recordings without a label take one from a folder called live, genuine, replay or replays.
    """
    rows = []
    for name in {as_path(source): os.fspath(source) for source in sources}.values():
        if not name:  # It would mean the working folder.
            raise InputError("The list of recordings has an empty path.")
        path = as_path(name)
        if not path.is_dir() and path.suffix.lower() not in _LISTS:
            rows.append({"id": name, "path": name})
            continue
        table = read(path)
        table["id"] = f"{Path(name)}/" + table["id"]
        labels = table.get("label", pd.Series("", table.index))
        if (labels == "").any() and (implied := _LABELS.get(path.name.lower())):
            warn(f"The unlabelled recordings in {name} count as {implied}, by the folder's name.")
            table["label"] = labels.mask(labels == "", implied)
        rows += table.to_dict("records")
    return pd.DataFrame(rows or {"path": []}, dtype=object).fillna("")
