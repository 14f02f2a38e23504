"""ReMASC: genuine and replayed voice commands on four microphone arrays."""

import os
import re
from pathlib import Path

import pandas as pd

from arraytecc.corpora.known.lists import (
    LIST,
    OPENING,
    decode,
    find_folder,
    on_attacks,
    read_list,
    stack,
)
from arraytecc.errors import warn
from arraytecc.tables.columns import GENUINE, OTHER_SPLITS, REPLAY, SPLIT_BY
from arraytecc.tables.text import read_text

_FIELDS = (
    "id", "type", "speaker", "environment", "position", "recorder", "loudspeaker", "device",
    "seconds",
)  # fmt: skip
_SPLITS = {"core": "train", "eval": "eval"}
_SETS = (*_SPLITS, "complete")
# The balanced splits of Yamaguchi, Shiota and Tawara, which come without audio.
_SPLIT_LISTS = {f"meta.{split}.csv": split for split in ("train", "dev", "eval")}
_LINE = re.compile(r"^[^,\n]+, *[123] *(, *-?\d+ *){6},[^,\n]+$", re.MULTILINE)
_N_PROBES = 20  # Files that are looked for, to tell the corpus from a namesake.
_SOURCE_RECORDING = "1"
_MEANINGS = {
    "type": {"2": GENUINE, "3": REPLAY},
    "device": {"1": "D1", "2": "D2", "3": "D3", "4": "D4"},
    "environment": {"1": "A", "2": "B", "3": "C", "4": "D"},
    "recorder": {"-1": "", "1": "dr-05", "2": "ipod", "3": "tts"},
    "loudspeaker": {
        "-1": "", "1": "ath-ad700x", "2": "ipod-touch", "3": "srs-x11", "4": "srs-x5",
        "5": "vehicle",
    },
}  # fmt: skip
# Core and eval share no speaker, so these recover the split from `complete` alone.
_EVAL_SPEAKERS = ("0", "1", "11", "12", "13", "31", "33", "34", "36", "42", "44")


def read(root: Path) -> pd.DataFrame | None:
    """Read the corpus, one of its sets, or a folder of published splits."""
    if names := [name for name in _SETS if _is_list(root / name / "meta.csv")]:
        return _read_corpus(root, names)
    if root.name in _SETS and _is_list(root / "meta.csv"):
        return _read_set(root)
    lists = [root / name for name in _SPLIT_LISTS if _is_list(root / name)]
    return _read_splits(lists) if lists else None


def read_file(path: Path, text: str) -> pd.DataFrame | None:
    """Read one list of the corpus or of its splits; None if `text` is no such list."""
    if not _LINE.search(text, endpos=OPENING):
        return None
    is_own = path.name == "meta.csv" and path.parent.name in _SETS
    return _read_set(path.parent) if is_own else _read_splits([path])


def _is_list(path: Path) -> bool:
    """Other data sets have an ``eval/meta.csv`` too; ReMASC's has lines of nine numbers."""
    return path.is_file() and bool(_LINE.search(read_text(path), endpos=OPENING))


def _read_corpus(root: Path, names: list[str]) -> pd.DataFrame | None:
    """Read ``core`` as train and ``eval`` as eval; ``complete`` only fills in for them."""
    parts = [_read_set(root / name) for name in names if name in _SPLITS]
    if "complete" in names and len(parts) < len(_SPLITS):
        complete = _read_set(root / "complete")
        listed = [name for part in parts for name in part["id"]]
        parts.append(complete[~complete["id"].isin(listed)])
    for name in _SPLITS:
        if (root / name).is_dir() and not {name, "complete"} & set(names):
            warn(f"{root / name} is left out, since it has no meta.csv in ReMASC's nine fields.")
    for meta in sorted(root.glob("*/meta.csv")):
        if not any(meta.samefile(root / name / "meta.csv") for name in names) and _is_list(meta):
            warn(f"{meta.parent} is left out, since the sets are called {', '.join(_SETS)}.")
    return stack(parts)


def _read_set(folder: Path) -> pd.DataFrame:
    rows = _read_rows(folder / "meta.csv")
    own = f"{folder.name}/data"
    audio = find_folder(folder.parent, own, "complete/data", own)
    split = _SPLITS.get(folder.name, rows["split"])
    return rows.assign(path=f"{audio}/" + rows["id"] + ".wav", split=split)


def _read_splits(lists: list[Path]) -> pd.DataFrame:
    """Lists that draw on both sets, and lie apart from the audio."""
    rows = pd.concat(map(_read_rows, lists), ignore_index=True)
    root = _corpus_near(lists[0].parent, rows["id"])
    usual = {
        split: find_folder(root, f"{name}/data", "complete/data", f"{name}/data")
        for name, split in _SPLITS.items()
    }
    found = {
        file.stem: file.parent
        for name in reversed(_SETS)
        for file in (root / name / "data").glob("*.wav")
    }
    own_sets = zip(rows["id"], rows["split"], strict=True)
    stated = rows[LIST].map({str(path): _SPLIT_LISTS.get(path.name) for path in lists})
    if stated.notna().any():
        rows[SPLIT_BY] = OTHER_SPLITS
    return rows.assign(
        path=[f"{found.get(name, usual[split])}/{name}.wav" for name, split in own_sets],
        split=stated.fillna(rows["split"]),
    )


def _corpus_near(folder: Path, ids: pd.Series) -> Path:
    """The corpus that holds `folder`, or one with ReMASC in its name beside a folder that does."""
    # Unlike pathlib, os.path takes a folder that may not be entered for absent.
    data = [
        root / name / "data"
        for above in (folder, *folder.parents)
        for root in (above, *sorted(above.glob("*[Rr][Ee][Mm][Aa][Ss][Cc]*")))
        for name in _SETS
        if os.path.isdir(root / name / "data")  # noqa: PTH112
    ]
    probes = [f"{name}.wav" for name in ids[:: 1 + len(ids) // _N_PROBES]]
    filled = [each for each in data if any(os.path.lexists(each / name) for name in probes)]
    if data:
        return (filled or data)[0].parent.parent
    warn(
        f"The audio for the lists in {folder} was not found. Put that folder anywhere inside the "
        "corpus, or put the corpus, or a link to it, beside that folder under the name ReMASC."
    )
    return folder


def _read_rows(meta: Path) -> pd.DataFrame:
    """A list's rows, with the split that the corpus gives to their speakers."""
    rows = read_list(meta, _FIELDS, separator=",")
    rows = rows[rows["type"] != _SOURCE_RECORDING]
    rows = rows.assign(
        **{name: decode(rows[name], codes, meta, name) for name, codes in _MEANINGS.items()}
    ).rename(columns={"type": "label"})
    return rows[["id", "label", "speaker", "device", "environment", LIST]].assign(
        split=rows["speaker"].isin(_EVAL_SPEAKERS).map({True: "eval", False: "train"}),
        position=rows["position"].replace("-1", ""),
        loudspeaker=on_attacks(rows, rows["loudspeaker"]),
        recorder=on_attacks(rows, rows["recorder"]),
    )
