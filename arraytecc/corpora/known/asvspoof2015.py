"""ASVspoof 2015: synthetic and converted speech."""

from pathlib import Path

import pandas as pd

from arraytecc.corpora.known.lists import find_file, on_attacks, read_list, stack

_LISTS = {"train": "cm_train.trn", "dev": "cm_develop.ndx", "eval": "cm_evaluation.ndx"}


def read(root: Path) -> pd.DataFrame | None:
    """Read the countermeasure lists that are there."""
    parts = []
    for split, name in _LISTS.items():
        if path := find_file(root, name, "CM_protocol"):
            rows = read_list(path, ["speaker", "id", "attack", "label"])
            parts.append(
                rows.assign(
                    path=f"{root}/wav/" + rows["speaker"] + "/" + rows["id"] + ".wav",
                    split=split,
                    attack=on_attacks(rows, rows["attack"]),
                    attack_type=on_attacks(rows, "synthetic"),
                )
            )
    return stack(parts)
