"""AVspoof: replayed, synthetic and converted speech, listed by path."""

import re
from pathlib import Path

import pandas as pd

from arraytecc.corpora.known.lists import decode, find_folder, on_attacks, read_list, stack
from arraytecc.tables.columns import GENUINE, REPLAY

_LIST = re.compile(r"(real|attack)-.+-(?P<split>train|devel|test)\.txt")


def read(root: Path) -> pd.DataFrame | None:
    """Read every list. The protocols overlap, so a recording may come from several."""
    parts = []
    for folder in (root, root / "protocols", root / "protocol"):
        for path in sorted(folder.glob("*-*-*.txt")):
            named = _LIST.fullmatch(path.name)
            if named and "smalltest" not in path.name:
                parts.append(_read_list(path, root).assign(split=named["split"]))
    return stack(parts)


def attack_types(table: pd.DataFrame) -> pd.Series:
    """Tell replays of a person from synthetic or converted speech, by the attack's name."""
    synthetic = table["attack"].str.contains("synthesis|conversion")
    return on_attacks(table, synthetic.map({True: "synthetic", False: REPLAY}))


def _read_list(path: Path, root: Path) -> pd.DataFrame:
    rows = read_list(path, ["path"]).rename(columns={"path": "id"})
    first = rows["id"].str.extract("^([^/]*)", expand=False)
    audio = find_folder(root, "genuine", "data/genuine", "genuine").parent
    rows = rows.assign(
        path=f"{audio}/" + rows["id"] + ".wav",
        label=decode(first, {"genuine": GENUINE, "attacks": REPLAY}, path, "first folder"),
        speaker=rows["id"].str.extract(r"/([mf]\d+)/", expand=False),
        attack=rows["id"].str.extract("^attacks/([^/]+)", expand=False).fillna(""),
    )
    return rows.assign(attack_type=attack_types(rows))
