"""ASVspoof 5, track 1: synthetic speech. Its protocols, and the keys of its evaluation package."""

import re
from pathlib import Path

import pandas as pd

from arraytecc.corpora.known.lists import (
    OPENING,
    find_file,
    find_folder,
    on_attacks,
    read_list,
    stack,
)
from arraytecc.errors import InputError
from arraytecc.files import PathLike
from arraytecc.tables.delimited import find_header, letters_of, parse_table
from arraytecc.tables.lists import best_layout
from arraytecc.tables.text import read_text

# The names of each list in the published corpus, and then during the challenge.
_LISTS = (
    ("train.tsv", "train.metadata.txt"),
    ("dev.track_1.tsv", "dev.metadata.txt"),
    ("eval.track_1.tsv",),
)
_FIELDS = (
    "speaker", "id", "gender", "codec", "codec_quality", "codec_seed", "attack_tag", "attack",
    "label", "unused",
)  # fmt: skip
_CHALLENGE_FIELDS = ("speaker", "id", "gender", "codec", "attack", "label")
_LINE = re.compile(r"^[ \t]*[TDE]_\d+[ \t]+[TDE]_\d+[ \t]+[FM][ \t]", re.MULTILINE)
_SPLITS = {"T_": "train", "D_": "dev", "E_": "eval"}  # By the start of a file's name.
_AUDIO = {"train": ["flac_T"], "dev": ["flac_D"], "eval": ["flac_E", "flac_E_eval"]}
_PROTOCOLS = "ASVspoof5_protocols"
_PACKAGE_COLUMNS = {"filename": "id", "cmlabel": "label", "cmscore": "score"}


def read(root: Path) -> pd.DataFrame | None:
    """Read the protocols that are there."""
    parts = []
    for names in _LISTS:
        paths = (find_file(root, f"ASVspoof5.{name}", _PROTOCOLS) for name in names)
        if path := next(filter(None, paths), None):
            parts.append(_located(_protocol(path, read_text(path)), root))
    return stack(parts)


def read_file(path: Path, text: str) -> pd.DataFrame | None:
    """Read one protocol or one file of keys; None if `text` is neither."""
    text = re.sub(r"(?i)\bcm label\b", "cm-label", text, count=1)  # Spaces may part the columns.
    if _LINE.search(text, endpos=OPENING):
        rows = _protocol(path, text)
    elif find_header(text, "cm-label"):
        rows = parse_package_table(text, path, "cm-label")
    else:
        return None
    folder = path.parent.resolve()
    return _located(rows, folder.parent if folder.name == _PROTOCOLS else folder)


def parse_package_table(text: str, path: PathLike, key: str) -> pd.DataFrame:
    """The evaluation package's keys or scores, with our names for its columns."""
    table = parse_table(text, path, key=key)
    table = table.rename(columns=lambda name: _PACKAGE_COLUMNS.get(letters_of(name), name.lower()))
    if "id" not in table:
        raise InputError(f"{path} needs the column filename beside {key}.")
    return table


def _protocol(path: Path, text: str) -> pd.DataFrame:
    fields = best_layout(text, [_FIELDS, _CHALLENGE_FIELDS]) or _FIELDS
    rows = read_list(path, fields).drop(columns="unused", errors="ignore")
    attack, kind = on_attacks(rows, rows["attack"]), on_attacks(rows, "synthetic")
    return rows.assign(attack=attack, attack_type=kind)


def _located(rows: pd.DataFrame, root: Path) -> pd.DataFrame:
    splits = rows["id"].str[:2].map(_SPLITS).fillna("")
    folders = {split: str(find_folder(root, *names)) for split, names in _AUDIO.items()}
    paths = splits.map(folders).fillna(str(root)) + "/" + rows["id"] + ".flac"
    return rows.assign(path=paths, split=splits)
