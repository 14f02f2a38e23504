"""Reading the folder of a study from before version 2, and finding its finished steps."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from arraytecc.features.base import Feature
from arraytecc.features.registry import ONCE_UNWRITTEN, from_settings
from arraytecc.models.classifiers.base import Recipe
from arraytecc.models.classifiers.examples import digest

_STUDY_KEYS = {"summary": "", "abstain": True}
_MODEL_KEYS: dict[str, dict[str, Any]] = {
    "gmm": {"schedule": "growing"},
    "pretrained": {"architecture": 1},
}
_TABLE_KEYS = {
    "halves": False, "tune": True, "groups": {}, "averages": {},
    "paper_note": "", "paper_where": [], "verifier": None, "channel_order": [],
}  # fmt: skip


def upgraded(settings: dict[str, Any]) -> dict[str, Any]:
    """Fill in the keys that a folder's settings lack."""
    if settings["format_version"] >= 2:
        return settings
    systems = {}
    for name, system in settings["systems"].items():
        feature = json.loads(from_settings(json.dumps(system["feature"])).settings)
        model = _MODEL_KEYS.get(system["model"]["name"], {}) | system["model"]
        if model.get("iterations", 20) != 20:  # Such a GMM always ran every step in full.
            model["schedule"] = "full"
        if model.get("architecture", 0) is None:  # It stood for the latest.
            model["architecture"] = 2
        systems[name] = {"feature": feature, "model": model}
    tables = [_TABLE_KEYS | table for table in settings["tables"]]
    changes = {"systems": systems, "tables": tables, "format_version": 2}
    versions = {"finder": 1, "aligner": 1}
    if any(each["model"] == {"name": "pretrained"} for each in settings["systems"].values()):
        versions["architecture"] = 1
    return _STUDY_KEYS | settings | changes | {"versions": versions}


def older_file(folder: Path, facts: tuple[object, ...]) -> Path | None:
    """The file or store of a step, if a run of version 1 has left one under its own name."""
    texts = tuple(map(_as_written, facts))
    full = any(getattr(fact, "schedule", "") == "full" for fact in facts)
    for written in ([(*texts, "full")] if full else []) + [texts]:
        for path in folder.glob(f"*-{digest(repr(written).encode()):016x}*"):
            if path.suffix != ".checkpoint":
                return path
    return None


class _Repr(str):
    __repr__ = str.__str__


def _as_written(fact: object) -> object:
    """Version 1 named a step by the `repr` of its facts, and left some of their options out."""
    if isinstance(fact, Feature):
        settings = json.loads(fact.settings).items()
        return json.dumps({k: v for k, v in settings if (k, v) not in ONCE_UNWRITTEN.items()})
    if isinstance(fact, Recipe):
        options = {k: v for k, v in asdict(fact).items() if k not in ("schedule", "architecture")}
        options |= {"architecture": None} if fact.hears_channels else {}
        listed = (f"{k}={v!r}" for k, v in options.items())
        return _Repr(f"{type(fact).__name__}({', '.join(listed)})")
    return fact
