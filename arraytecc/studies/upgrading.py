"""Reading the folder of an older study, and finding its finished steps."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from arraytecc.evaluation.trials import ALL
from arraytecc.features.base import ONCE_UNWRITTEN, Feature
from arraytecc.features.registry import from_settings
from arraytecc.models.classifiers.base import Recipe
from arraytecc.models.classifiers.examples import digest
from arraytecc.models.observing import Need
from arraytecc.models.upgrading import FIRST_CLDNN

_STUDY_KEYS = {"summary": "", "abstain": True}
_MODEL_KEYS: dict[str, dict[str, Any]] = {
    "gmm": {"schedule": "growing"},
    "pretrained": {"architecture": 1},
}
_TABLE_KEYS = {
    "halves": False, "tune": True, "groups": {}, "averages": {},
    "paper_note": "", "paper_where": [], "verifier": None, "channel_order": [],
}  # fmt: skip
_WRITTEN_SINCE_2 = ("robust", "finder", "align", "aligner", "equalize", "model_rate", "standardize")
# The options that came after version 2, each with the value that it stood at until then.
_LATER_OPTIONS = FIRST_CLDNN | {
    name: value for name, value in ONCE_UNWRITTEN.items() if name not in _WRITTEN_SINCE_2
}


def upgraded(settings: dict[str, Any]) -> dict[str, Any]:
    """Fill in the keys that a folder's settings lack."""
    if settings["format_version"] < 2:
        settings = _as_version_2(settings)
    return _as_version_3(settings) if settings["format_version"] < 3 else settings


def _as_version_3(settings: dict[str, Any]) -> dict[str, Any]:
    """A folder with the first band-ratio or cldnn goes on with them, and keeps its steps."""
    systems, versions = dict(settings["systems"]), dict(settings["versions"])
    for name, system in settings["systems"].items():
        if "feature" not in system:  # It is a stored model.
            continue
        feature, model = from_settings(json.dumps(system["feature"])), system["model"]
        if feature.family == "band_ratio":
            versions["method"] = 1
        if model["name"] == "cldnn":
            model, versions = FIRST_CLDNN | model, versions | FIRST_CLDNN
        systems[name] = {"feature": json.loads(feature.settings), "model": model}
    tables = [
        table | {"channel_order": {ALL: table["channel_order"]} if table["channel_order"] else {}}
        for table in settings["tables"]
    ]
    changes = {"systems": systems, "tables": tables, "versions": versions}
    return settings | changes | {"format_version": 3}


def _as_version_2(settings: dict[str, Any]) -> dict[str, Any]:
    systems = {}
    for name, system in settings["systems"].items():
        model = _MODEL_KEYS.get(system["model"]["name"], {}) | system["model"]
        if model.get("iterations", 20) != 20:  # Such a GMM always ran every step in full.
            model["schedule"] = "full"
        if model.get("architecture", 0) is None:  # It stood for the latest.
            model["architecture"] = 2
        systems[name] = system | {"model": model}
    tables = [_TABLE_KEYS | table for table in settings["tables"]]
    changes = {"systems": systems, "tables": tables, "format_version": 2}
    versions = {"finder": 1, "aligner": 1}
    if any(each["model"] == {"name": "pretrained"} for each in settings["systems"].values()):
        versions["architecture"] = 1
    return _STUDY_KEYS | settings | changes | {"versions": versions}


def naming_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those that name a step. A later option has no part in the name while it changes nothing."""
    idle = [*_LATER_OPTIONS.items(), ("analysis_rate", None)]  # That of a cldnn, left to its store.
    return {k: v for k, v in options.items() if (k, v) not in idle}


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
        options |= {"architecture": None} if Need.ARRAY in fact.needs else {}
        listed = (f"{k}={v!r}" for k, v in options.items())
        return _Repr(f"{type(fact).__name__}({', '.join(listed)})")
    return fact
