"""ASVspoof 5, track 1: synthetic speech. Its protocols, and the keys of its evaluation package."""

import re
from pathlib import Path

import pandas as pd

from arraytecc.corpora.known.lists import find_file, find_folder, on_attacks, read_list, stack
from arraytecc.tables.delimited import find_header, parse_table

_LISTS = {"train": "train", "dev": "dev.track_1", "eval": "eval.track_1"}
_FIELDS = (
    "speaker", "id", "gender", "codec", "codec_quality", "codec_seed", "attack_tag", "attack",
    "label", "unused",
)  # fmt: skip
_LINE = re.compile(r"\s*[TDE]_\d+\s+[TDE]_\d+\s+[FM]\s")
_SPLITS = {"T_": "train", "D_": "dev", "E_": "eval"}  # By the start of a file's name.
_AUDIO = {"train": ["flac_T"], "dev": ["flac_D"], "eval": ["flac_E", "flac_E_eval"]}
_PROTOCOLS = "ASVspoof5_protocols"


def read(root: Path) -> pd.DataFrame | None:
    """Read the protocols that are there."""
    paths = (find_file(root, f"ASVspoof5.{name}.tsv", _PROTOCOLS) for name in _LISTS.values())
    return stack([_located(_protocol(path), root) for path in paths if path])


def read_file(path: Path, text: str) -> pd.DataFrame | None:
    """Read one protocol or one file of keys; None if `text` is neither."""
    if _LINE.match(text):
        rows = _protocol(path)
    elif find_header(text, "cm-label") and not find_header(text, "path"):
        rows = parse_table(text, path, key="filename").rename(columns=str.lower)
        rows = rows.rename(columns={"filename": "id", "cm-label": "label"})
    else:
        return None
    folder = path.parent.resolve()
    return _located(rows, folder.parent if folder.name == _PROTOCOLS else folder)


def _protocol(path: Path) -> pd.DataFrame:
    rows = read_list(path, _FIELDS).drop(columns="unused")
    attack, kind = on_attacks(rows, rows["attack"]), on_attacks(rows, "synthetic")
    return rows.assign(attack=attack, attack_type=kind)


def _located(rows: pd.DataFrame, root: Path) -> pd.DataFrame:
    splits = rows["id"].str[:2].map(_SPLITS).fillna("")
    folders = {split: str(find_folder(root, *names)) for split, names in _AUDIO.items()}
    paths = splits.map(folders).fillna(str(root)) + "/" + rows["id"] + ".flac"
    return rows.assign(path=paths, split=splits)
