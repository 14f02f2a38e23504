"""ASVspoof 2019: simulated replay (physical access) and synthetic speech (logical access)."""

from pathlib import Path

import pandas as pd

from arraytecc.corpora.known.lists import find_file, on_attacks, read_list, stack

_LISTS = {"train": "train.trn", "dev": "dev.trl", "eval": "eval.trl"}


def read_physical_access(root: Path) -> pd.DataFrame | None:
    """Read PA. An attack's second letter is the quality of its loudspeaker."""
    table = _read(root, "PA")
    return None if table is None else table.assign(loudspeaker=table["attack"].str[1:])


def read_logical_access(root: Path) -> pd.DataFrame | None:
    """Read LA, which has no acoustic environments."""
    table = _read(root, "LA")
    if table is None:
        return None
    return table.drop(columns="environment").assign(attack_type=on_attacks(table, "synthetic"))


def _read(root: Path, task: str) -> pd.DataFrame | None:
    protocols = f"ASVspoof2019_{task}_cm_protocols"
    base = root / task if (root / task / protocols).is_dir() else root
    parts = []
    for split, name in _LISTS.items():
        if path := find_file(base, f"ASVspoof2019.{task}.cm.{name}.txt", protocols):
            rows = read_list(path, ["speaker", "id", "environment", "attack", "label"])
            audio = f"{base}/ASVspoof2019_{task}_{split}/flac/"
            parts.append(rows.assign(path=audio + rows["id"] + ".flac", split=split))
    return stack(parts)
