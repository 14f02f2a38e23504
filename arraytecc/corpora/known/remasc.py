"""ReMASC: genuine and replayed voice commands on four microphone arrays."""

from pathlib import Path

import pandas as pd

from arraytecc.corpora.known.lists import decode, find_folder, on_attacks, read_list, stack
from arraytecc.tables.columns import GENUINE, REPLAY
from arraytecc.tables.text import read_text

_FIELDS = (
    "id", "type", "speaker", "environment", "position", "recorder", "loudspeaker", "device",
    "seconds",
)  # fmt: skip
_SPLITS = {"core": "train", "eval": "eval"}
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
    """Read ``core`` as train and ``eval`` as eval; ``complete`` only fills in for them."""
    names = [name for name in (*_SPLITS, "complete") if _is_set(root / name)]
    if not names:
        return _read_set(root) if root.name in {*_SPLITS, "complete"} and _is_set(root) else None
    parts = [_read_set(root / name) for name in names if name in _SPLITS]
    if "complete" in names and len(parts) < len(_SPLITS):
        complete = _read_set(root / "complete")
        listed = [name for part in parts for name in part["id"]]
        parts.append(complete[~complete["id"].isin(listed)])
    return stack(parts)


def _is_set(folder: Path) -> bool:
    """Other data sets have an ``eval/meta.csv`` too; ReMASC's starts with a line of numbers."""
    meta = folder / "meta.csv"
    fields = read_text(meta).lstrip().partition("\n")[0].split(",") if meta.is_file() else []
    return len(fields) == len(_FIELDS) and fields[1].strip().isdecimal()


def _read_set(folder: Path) -> pd.DataFrame:
    meta = folder / "meta.csv"
    rows = read_list(meta, _FIELDS, separator=",")
    rows = rows[rows["type"] != _SOURCE_RECORDING]
    rows = rows.assign(
        **{name: decode(rows[name], codes, meta, name) for name, codes in _MEANINGS.items()}
    ).rename(columns={"type": "label"})
    own = f"{folder.name}/data"
    audio = find_folder(folder.parent, own, "complete/data", own)
    by_speaker = rows["speaker"].isin(_EVAL_SPEAKERS).map({True: "eval", False: "train"})
    return rows[["id", "label", "speaker", "device", "environment"]].assign(
        path=f"{audio}/" + rows["id"] + ".wav",
        split=_SPLITS.get(folder.name, by_speaker),
        position=rows["position"].replace("-1", ""),
        loudspeaker=on_attacks(rows, rows["loudspeaker"]),
        recorder=on_attacks(rows, rows["recorder"]),
    )
