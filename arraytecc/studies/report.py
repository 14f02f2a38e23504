"""Writing a study's report: one page, with its tables as CSV and LaTeX and its figures as PNG."""

import base64
import json
import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from arraytecc import __version__
from arraytecc.errors import by_kind
from arraytecc.features.registry import describe, list_features
from arraytecc.files import write_text
from arraytecc.plots.canvas import save_figure
from arraytecc.studies.description import NAMED_FIGURE, Study, System
from arraytecc.studies.features import slug
from arraytecc.studies.figures import Picture, selection_pictures, table_pictures
from arraytecc.studies.layout import grid_of, latex
from arraytecc.studies.results import Outcome
from arraytecc.studies.steps import Steps
from arraytecc.tables.delimited import write_table

REPORT = "report.html"
RESULTS = "results.csv"
FORMAT_VERSION = 1

_LIBRARIES = (
    "numpy", "scipy", "numba", "xarray", "pandas", "dask", "soundfile", "av",
    "pyroomacoustics", "scikit-learn", "torch",
)  # fmt: skip
_MOST_LISTED = 200


def write_report(
    steps: Steps, outcomes: list[Outcome], notes: list[str], settings: dict[str, Any]
) -> pd.DataFrame:
    """Write everything, and return the recordings that failed."""
    out, sections = steps.out, []
    for number, outcome in enumerate(outcomes, start=1):
        grid, stem = grid_of(outcome), table_stem(number, outcome.plan.table.title)
        _write_csv(outcome.results, out / "tables" / f"{stem}.csv")
        write_text(out / "tables" / f"{stem}.tex", latex(grid, stem))
        pictures = table_pictures(outcome, steps)
        sections.append(
            {
                "grid": grid,
                "stem": stem,
                "images": [_embed(p, out, f"{stem}-{n}") for n, p in enumerate(pictures, start=1)],
            }
        )
    results = pd.concat([outcome.results for outcome in outcomes], ignore_index=True)
    _write_csv(results, out / RESULTS)
    problems = _problems(steps, outcomes)
    kinds = _counted(problems)
    _write_csv(kinds, out / "problems.csv")

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    listed = kinds[:_MOST_LISTED]
    if len(steps.stores.sources) == 1:
        listed = listed.drop(columns="corpus")
    selections = enumerate(selection_pictures(steps), start=1)
    page = environment.get_template(f"{REPORT}.jinja").render(
        study=steps.study,
        simulated=results["simulated"].any(),
        published=results["published"].notna().any(),
        severity=any(outcome.plan.label == "severity" for outcome in outcomes),
        notes=notes,
        sections=sections,
        selections=[_embed(picture, out, f"selection-{n}") for n, picture in selections],
        problems=listed.to_dict("records"),
        n_problems=len(kinds),
        summary=_summary(steps.study, results),
        systems={name: _about(system) for name, system in steps.study.systems.items()},
        settings=json.dumps(settings, indent=2, ensure_ascii=False),
        versions=_versions(),
    )
    write_text(out / REPORT, page)
    return problems[problems["kind"] == "failed"]


def table_stem(number: int, title: str) -> str:
    """The name of a table's files."""
    return f"{number}-{slug(title)}"


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    write_table(table, path, version=FORMAT_VERSION, overwrite=True)


def _embed(picture: Picture, out: Path, stem: str) -> dict[str, str]:
    path = out / "figures" / f"{stem}.png"
    save_figure(picture.figure, path, overwrite=True)
    return {"caption": picture.caption, "data": base64.b64encode(path.read_bytes()).decode()}


def _problems(steps: Steps, outcomes: list[Outcome]) -> pd.DataFrame:
    """Each recording's failures and warnings, once for each message."""
    rows = []
    for (corpus, feature), store in steps.stores.views.items():
        entries = store.index.loc[store.listed["id"]]
        for kind, column in (("failed", "error"), ("warning", "warning")):
            messages = entries[column][entries[column] != ""].items()
            rows += [(kind, corpus, name, describe(feature), text) for name, text in messages]
    for outcome in outcomes:
        for (system, *_), scores in outcome.scores.items():
            if "error" in scores and system in steps.study.systems:
                failed = scores.loc[scores["error"] != "", ["id", "error"]].itertuples(index=False)
                rows += [("failed", outcome.plan.tested.name, n, system, e) for n, e in failed]
    table = pd.DataFrame(rows, columns=["kind", "corpus", "id", "step", "message"])
    return table.drop_duplicates(["kind", "corpus", "id", "message"])


def _counted(problems: pd.DataFrame) -> pd.DataFrame:
    """Every failure, and then one line for each kind of warning, with its count."""
    rows = problems[problems["kind"] == "failed"].assign(count=1).to_dict("records")
    for corpus, own in problems[problems["kind"] == "warning"].groupby("corpus"):
        steps = dict(zip(own["id"], own["step"], strict=True))
        for ids, message in by_kind(
            own.groupby("id")["message"].agg("\n".join).str.split("\n").to_dict()
        ):
            about = {"id": ids[0], "step": steps[ids[0]], "message": message, "count": len(ids)}
            rows.append({"kind": "warning", "corpus": corpus, **about})
    return pd.DataFrame(rows, columns=[*problems.columns, "count"])


def _summary(study: Study, results: pd.DataFrame) -> str:
    """The study's own sentences, in which ``{name}`` is that system's first figure."""
    values = results.groupby("system")["value"].first()
    if not set(NAMED_FIGURE.findall(study.summary)) <= set(values.index):
        return ""  # Some of its systems were left out.
    return NAMED_FIGURE.sub(lambda name: f"{values[name[1]]:.1%}", study.summary)


def _about(system: System) -> str:
    if system.stored:
        return system.about or f"The stored model {Path(system.stored).name}, not trained here."
    feature = f"{list_features()[system.feature]} ({describe(system.settings())})"
    return system.about or f"{feature}, with the {system.model} classifier."


def _versions() -> dict[str, str]:
    versions = {"arraytecc": __version__, "Python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions
