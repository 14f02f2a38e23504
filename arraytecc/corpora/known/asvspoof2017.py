"""ASVspoof 2017, version 2: real replays of RedDots phrases."""

from pathlib import Path

import pandas as pd

from arraytecc.corpora.known.lists import find_file, find_folder, read_list, stack

_LISTS = {"train": "train.trn", "dev": "dev.trl", "eval": "eval.trl"}
_FIELDS = ("path", "label", "speaker", "phrase", "environment", "loudspeaker", "recorder")


def read(root: Path) -> pd.DataFrame | None:
    """Read the lists that are there. Unzipping often nests a folder in one of its own name."""
    parts = []
    for split, name in _LISTS.items():
        folders = ("protocol_V2", "protocol_V2/protocol_V2")
        if path := find_file(root, f"ASVspoof2017_V2_{name}.txt", *folders):
            rows = read_list(path, _FIELDS)
            audio = f"ASVspoof2017_V2_{split}"
            ids = rows["path"].str.removesuffix(".wav")
            folder = find_folder(root, f"{audio}/{audio}", audio)
            parts.append(rows.assign(id=ids, path=f"{folder}/" + ids + ".wav", split=split))
    return stack(parts)
