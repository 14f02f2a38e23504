"""A MkDocs hook that lists every public name on the reference page, grouped by task."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

from markdown import Extension, Markdown
from markdown.preprocessors import Preprocessor

import arraytecc as at
from arraytecc.batch.store import FeatureStore
from arraytecc.corpora.datasets import LabelledDataset
from arraytecc.detection.listening import Utterance
from arraytecc.evaluation.deciding import Decision
from arraytecc.models.model import Model
from arraytecc.studies.experiment import Experiment

# A name goes with the longest of these modules that holds it, so a new one needs no entry.
_TASKS = {
    "Reading audio": ["audio"],
    "Teager features": ["features.teager"],
    "Named and comparison features": ["features"],
    "Analysing an array": ["features.spatial", "audio.geometry"],
    "Detecting replays": ["detection", "speech", "models"],
    "Corpora and audits": ["corpora", "tables", "auditing"],
    "Extracting and training": ["batch", "models.training"],
    "Evaluating scores": ["evaluation"],
    "Studies": ["studies"],
    "Simulation": ["simulation"],
    "Plots": ["plots"],
    "Other tools": ["interop"],
    "Errors and warnings": [""],
}
# Users get these from public functions, and never make them. Only these members are promised.
_RETURNED = {
    FeatureStore: ["manifest", "failures", "selection", "to_xarray", "view"],
    Model: [
        "score",
        "decide",
        "warm_up",
        "save",
        "thresholds",
        "n_recordings",
        "simulated",
        "adaptation",
    ],
    Decision: ["copy_of", "judged"],
    Utterance: ["copy_of", "judged"],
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
    return markdown.replace("<!-- public names -->", "\n\n".join(_sections()))


def _sections() -> Iterator[str]:
    named = {kind.__name__: kind for kind in _RETURNED}
    for prefix, module in (("at", at), ("at.plots", at.plots), ("at.simulation", at.simulation)):
        named |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    items = {name: item for name, item in sorted(named.items()) if not inspect.ismodule(item)}
    for task in _TASKS:
        yield f"## {task}"
        for title, is_kind in (("Functions", inspect.isfunction), ("Classes", inspect.isclass)):
            own = [name for name, item in items.items() if is_kind(item) and _task(item) == task]
            if own:
                yield f"### {title}"
                yield from (_entry(name, items[name]) for name in own)


def _task(item: Any) -> str:
    module = item.__module__.removeprefix("arraytecc.")
    holders = ((part, task) for task, parts in _TASKS.items() for part in parts)
    return max((len(part), task) for part, task in holders if module.startswith(part))[1]


def _entry(name: str, item: Any) -> str:
    options = [f"heading: {name}", f"toc_label: {item.__name__}"]
    if inspect.isclass(item) and issubclass(item, LabelledDataset):
        options.append("inherited_members: [collate]")
    if item in _RETURNED:
        options += [f"members: {_RETURNED[item]}", "merge_init_into_class: false"]
    return "\n      ".join([f"::: {item.__module__}.{item.__name__}\n    options:", *options])
