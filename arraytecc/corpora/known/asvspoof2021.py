"""ASVspoof 2021 physical access: real replays, for evaluation only."""

import re
from pathlib import Path

import pandas as pd

from arraytecc.corpora.known.lists import OPENING, find_file, find_folder, on_attacks, read_list

_ATTACKER = ("attacker_room", "recorder", "loudspeaker", "attacker_distance")
_FIELDS = (
    "speaker", "id", "environment", "microphone", "distance", *_ATTACKER, "label", "trim", "subset",
)  # fmt: skip
_LINE = re.compile(rb"^(\xef\xbb\xbf)?PA_", re.MULTILINE)  # Perhaps after a byte-order mark.


def read(root: Path) -> pd.DataFrame | None:
    """Read the keys, which are a download of their own beside the audio."""
    path = find_file(
        root, "CM/trial_metadata.txt", "keys/PA", "PA-keys-full/keys/PA", "PA-keys-full/PA", "keys"
    )
    if path is None or not (path.parts[-3] == "PA" or _starts_with_pa(path)):
        return None
    rows = read_list(path, _FIELDS)
    audio = find_folder(root, "flac", "ASVspoof2021_PA_eval/flac")
    # The download unpacks as seven parts, and the keys do not say which has a file.
    parts = sorted(root.glob("ASVspoof2021_PA_eval_part*/ASVspoof2021_PA_eval/flac"))
    found = {file.stem: str(file) for part in parts for file in part.glob("*.flac")}
    return rows.assign(
        path=[found.get(name, f"{audio}/{name}.flac") for name in rows["id"]],
        split="eval",
        **{name: on_attacks(rows, rows[name]) for name in _ATTACKER},
    )


def _starts_with_pa(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(_LINE.search(file.read(OPENING)))
