"""Bringing the contents of an older model file up to today's format, as it is read."""

from dataclasses import fields
from typing import Any

import numpy as np

from arraytecc.models.classifiers.archive import Arrays
from arraytecc.models.training_range import TrainingRange

_OPTIONS_ONCE_UNWRITTEN = {"gmm": {"schedule": "full"}, "pretrained": {"architecture": 1}}
FIRST_CLDNN = {"padding": 0, "weight_decay": 0.01}  # Version 4 had these, and did not write them.


def upgraded(header: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    """Fill in what earlier versions did not write. `from_settings` does so for the feature."""
    version, kind = header["format_version"], header["model"]
    header = {"playback": ()} | header
    if kind == "cldnn" and version < 5:
        header = header | {"options": FIRST_CLDNN | header["options"]}
    if version >= 4:
        return header, arrays
    options = {name: value for name, value in header["options"].items() if value is not None}
    lists = dict.fromkeys(("devices", "microphones", "soundprints", "dev_soundprints"), ())
    header = lists | {"adaptation": None} | header
    header["options"] = header["options"] | _OPTIONS_ONCE_UNWRITTEN.get(kind, {}) | options
    absent: Arrays = {}
    for index in range(len(header["groups"])):
        absent |= {f"experience{index}/{each.name}": np.empty(0) for each in fields(TrainingRange)}
        if kind == "pretrained" and version < 3:  # Its correction had no linear term.
            zeros = np.zeros(arrays[f"group{index}/components"].shape[1])
            absent |= {f"group{index}/origin": zeros, f"group{index}/slope": zeros}
    return header, absent | arrays
