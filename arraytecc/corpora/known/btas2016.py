"""BTAS 2016: the competition's arrangement of AVspoof."""

from pathlib import Path

import pandas as pd

from arraytecc.corpora.known.avspoof import attack_types
from arraytecc.corpora.known.lists import read_list, stack
from arraytecc.tables.columns import GENUINE, REPLAY, text_column
from arraytecc.tables.text import read_text

_SETS = ("train", "dev", "test")


def read(root: Path) -> pd.DataFrame | None:
    """Read lists of speaker, path and attack, whose names say which set they cover."""
    parts = []
    for name in _SETS:
        for path in sorted(root.glob(f"*{name}*-list.txt")):
            if not path.name.startswith(".") and _is_list(path):
                parts.append(_read_list(path, root, name))
    return stack(parts)


def _is_list(path: Path) -> bool:
    """The name alone is too common to go by."""
    rows = [line.split() for line in read_text(path).splitlines()]
    return any(len(row) == 3 and row[2].lower() == GENUINE for row in rows)


def _read_list(path: Path, root: Path, name: str) -> pd.DataFrame:
    rows = read_list(path, ["speaker", "path", "attack"])
    stems = rows["path"].str.removeprefix("./").str.removesuffix(".wav")
    stems = stems.where(stems.str.startswith(f"{name}/"), f"{name}/" + stems)
    genuine = text_column(rows["attack"], "label") == GENUINE
    rows = rows.assign(
        id=stems,
        path=f"{root}/" + stems + ".wav",
        label=genuine.map({True: GENUINE, False: REPLAY}),
        split=name,
        attack=rows["attack"].mask(genuine, ""),
    )
    return rows.assign(attack_type=attack_types(rows))
