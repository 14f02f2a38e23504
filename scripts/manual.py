"""A MkDocs hook that lists every public name on the reference page, with its examples as code."""

import inspect
import re
from typing import Any

from markdown import Extension, Markdown
from markdown.preprocessors import Preprocessor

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


class _Examples(Extension, Preprocessor):  # type: ignore[misc]
    """Fences a docstring's examples, which Markdown would take for a quotation."""

    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(self, "examples", 100)

    def run(self, lines: list[str]) -> list[str]:
        example = re.compile(r"(?<=\n\n)>>> .*?(?=\n\n|\Z)", re.DOTALL)
        return example.sub("```pycon\n\\g<0>\n```", "\n".join(lines)).split("\n")


def on_config(config: Any) -> None:
    config.markdown_extensions.append(_Examples())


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
