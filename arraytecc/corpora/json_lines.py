"""Manifests with a JSON object on each line, as NeMo writes them."""

import json
from pathlib import Path

import pandas as pd

from arraytecc.corpora.paths import SEPARATOR
from arraytecc.errors import InputError
from arraytecc.tables.text import read_text


def read_json_lines(path: Path, encoding: str | None) -> pd.DataFrame:
    """A row for each line, indexed by its number; every key becomes a column."""
    rows = {}
    for number, line in enumerate(read_text(path, encoding=encoding).split("\n"), start=1):
        if not line.strip():
            continue
        try:
            entry = json.loads(line, parse_float=str, parse_int=str)  # Numbers keep their spelling.
        except (ValueError, RecursionError):
            entry = None
        if not isinstance(entry, dict) or not {"audio_filepath", "path"} & entry.keys():
            raise InputError(
                f"{path}, line {number}, should be one JSON object with audio_filepath; "
                f"found {line.strip()[:80]!r}."
            )
        row = dict(entry)
        if row.get("audio_filepath"):
            if "path" in row:  # Common Voice's name for the clip before it was converted.
                row["original_path"] = row["path"]
            row["path"] = row.pop("audio_filepath")
        if "speaker_id" in row and "speaker" not in row:
            row["speaker"] = row.pop("speaker_id")
        if isinstance(row.get("path"), list):
            row["path"] = SEPARATOR.join(map(str, row["path"]))
        rows[number] = {key: _cell(value) for key, value in row.items()}
    if not rows:
        raise InputError(f"{path} lists no recordings.")
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="line")).fillna("")


def _cell(value: object) -> str:
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)
