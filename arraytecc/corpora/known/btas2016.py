"""BTAS 2016: the competition's arrangement of AVspoof."""

from pathlib import Path

import pandas as pd

from arraytecc.corpora.known.avspoof import attack_types
from arraytecc.corpora.known.lists import find_file, find_folder, read_list, stack
from arraytecc.errors import warn
from arraytecc.tables.columns import GENUINE, REPLAY, text_column
from arraytecc.tables.text import read_text

_SETS = ("train", "dev", "test")
_ANONYMISED = "test-list.txt"


def read(root: Path) -> pd.DataFrame | None:
    """Read lists of speaker, path and attack, whose names say which set they cover."""
    lists = {
        path: name
        for name in _SETS
        for folder in (root, root / "data")
        for path in sorted(folder.glob(f"*{name}*-list.txt"))
        if not path.name.startswith(".") and path.name != _ANONYMISED and _is_list(path)
    }
    if lists and "test" not in lists.values() and find_file(root, _ANONYMISED, "data"):
        warn(
            f"The test set is left out, since {_ANONYMISED} is anonymised. The organisers publish "
            "its classes as test-real-list.txt and test-attack-list.txt."
        )
    return stack([_read_list(path, root, name) for path, name in lists.items()])


def _is_list(path: Path) -> bool:
    """The name alone is too common to go by."""
    rows = [row for line in read_text(path).splitlines() if len(row := line.split()) == 3]
    if path.name.endswith("-attack-list.txt"):
        return bool(rows)
    return any(row[2].lower() == GENUINE for row in rows)


def _read_list(path: Path, root: Path, name: str) -> pd.DataFrame:
    rows = read_list(path, ["speaker", "path", "attack"])
    stems = rows["path"].str.removeprefix("./").str.removesuffix(".wav")
    stems = stems.where(stems.str.startswith(f"{name}/"), f"{name}/" + stems)
    genuine = text_column(rows["attack"], "label") == GENUINE
    audio = find_folder(root, f"data/{name}", name).parent
    rows = rows.assign(
        id=stems,
        path=f"{audio}/" + stems + ".wav",
        label=genuine.map({True: GENUINE, False: REPLAY}),
        split=name,
        attack=rows["attack"].mask(genuine, ""),
    )
    return rows.assign(attack_type=attack_types(rows))
