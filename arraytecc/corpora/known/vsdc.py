"""VSDC: genuine commands (0PR), their replays (1PR), and replays of those (2PR)."""

from pathlib import Path

import pandas as pd

from arraytecc.corpora.folder import audio_files
from arraytecc.errors import some, warn
from arraytecc.tables.columns import REPLAY_ORDERS, spell

_ORDER_FOLDER = "[012][Pp][Rr]"


def read(root: Path) -> pd.DataFrame | None:
    """Take the order of replay, and the split where there is one, from the folders' names."""
    if not any(any(root.glob("*/" * depth + _ORDER_FOLDER)) for depth in range(3)):
        return None
    rows, unlabelled = [], []
    for file in audio_files(root):
        folders = Path(file).relative_to(root).parts[-2::-1]
        orders = [name for name in folders if name.upper() in REPLAY_ORDERS]
        splits = [name for name in folders if spell("split", name) in {"train", "dev", "eval"}]
        rows.append((file, orders[0] if orders else "", splits[0] if splits else ""))
        if not orders:
            unlabelled.append(file)
    if len(unlabelled) == len(rows):
        return None
    if unlabelled:
        warn(f"These are in no 0PR, 1PR or 2PR folder and have no label: {some(unlabelled, 3)}.")
    table = pd.DataFrame(rows, columns=["path", "label", "split"])
    return table if any(table["split"]) else table.drop(columns="split")
