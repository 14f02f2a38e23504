"""Bringing an older store's header and shards up to today's format, as they are read."""

from typing import Any

import numpy as np
import pandas as pd

from arraytecc.codes import Code
from arraytecc.features.facts import Facts

_NO_SPEECH = "There is no speech in it."  # As version 2 wrote it.


def upgraded_header(header: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had no compact stores. `from_settings` fills in the feature's settings."""
    return {"compact": False} | header


def upgraded_index(index: pd.DataFrame, attrs: dict[str, Any]) -> pd.DataFrame:
    """Fill in the columns that a shard lacks. Version 1 had no facts, and 2 had no codes."""
    if attrs["format_version"] >= 3:
        return index
    unknown = {name: value for name, value in vars(Facts()).items() if name not in index}
    return index.assign(**unknown).assign(
        finder=attrs["feature"].finder,
        soundprint=index.get("audio_digest", ""),  # It can only find an equal digest.
        error_code=index["error"].map({"": "", _NO_SPEECH: Code.NO_SPEECH}).fillna(Code.FAILED),
        warning_codes=np.where(index["warning"] == "", "", Code.OTHER),
    )
