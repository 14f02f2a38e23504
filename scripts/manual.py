"""A MkDocs hook that lists every public name on the reference page."""

import inspect
from typing import Any

import arraytecc as at
from arraytecc.batch.store import FeatureStore
from arraytecc.detection.listening import Utterance
from arraytecc.models.model import Model
from arraytecc.studies.experiment import Experiment

# Users get these from public functions, and never make them. Only these members are promised.
_RETURNED = {
    FeatureStore: ["manifest", "failures", "selection", "view"],
    Model: ["score", "save", "thresholds", "n_recordings", "simulated", "adaptation"],
    Utterance: [],
    Experiment: [],
}


def on_page_markdown(markdown: str, **_: Any) -> str:
    parts = []
    for title, module in (("Functions", at), ("Plots", at.plots), ("Simulation", at.simulation)):
        parts.append(f"### {title}")
        for name in sorted(module.__all__, key=str.lower):
            if not inspect.ismodule(item := getattr(module, name)):
                parts.append(f"::: {item.__module__}.{item.__name__}")
    parts.append("### What the functions return")
    for kind, members in _RETURNED.items():
        options = f"members: {members}\n      merge_init_into_class: false"
        parts.append(f"::: {kind.__module__}.{kind.__name__}\n    options:\n      {options}")
    return markdown.replace("<!-- public names -->", "\n\n".join(parts))
