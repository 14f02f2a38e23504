"""The figures of a report."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from natsort import natsorted

from arraytecc.corpora.rows import manifest_rows, open_row
from arraytecc.errors import noting_faults
from arraytecc.evaluation.scores import is_scored
from arraytecc.evaluation.trials import two_classes
from arraytecc.features.baselines.modes import emd
from arraytecc.features.registry import describe
from arraytecc.features.teager.pipeline import GaborFeature
from arraytecc.features.teager.stages import teager_gram
from arraytecc.plots.canvas import plain
from arraytecc.plots.classes import confusion_matrix
from arraytecc.plots.detection import det_curve, score_histogram
from arraytecc.plots.grams import gram, modes
from arraytecc.plots.lda import lda_scatter
from arraytecc.plots.selection import selection_map
from arraytecc.studies.results import IN_PER_CENT, Outcome, metric_title
from arraytecc.studies.steps import Steps, runs_of
from arraytecc.tables.columns import SIMULATED

_MOST_PANELS = 18


@dataclass(frozen=True)
class Picture:
    """A figure and its caption."""

    caption: str
    figure: Figure


def table_pictures(outcome: Outcome, steps: Steps) -> Iterator[Picture]:
    """The figures that a table asks for, or those that suit it."""
    table = outcome.plan.table
    usual = ["det", "histogram"] if outcome.plan.is_detection else ["confusion"]
    usual = ["curve"] if table.channels or table.durations else usual
    for kind in usual if table.figures is None else table.figures:
        picture = _lda(outcome, steps) if kind == "lda" else _DRAW[kind](outcome)
        if picture is not None:
            yield _marked(picture, bool(outcome.results["simulated"].any()))


def selection_pictures(steps: Steps) -> Iterator[Picture]:
    """Which microphone was chosen in each subband of each device, once for each rule."""
    maps: dict[tuple[str, str], dict[str, xr.Dataset]] = {}
    for (corpus, feature), store in steps.stores.views.items():
        if (
            not (isinstance(feature, GaborFeature) and feature.selects)
            or feature.duration
            or not len(store)
        ):
            continue
        if (
            isinstance(feature.select, str)
            and not feature.select.startswith("random")
            and not feature.align
        ):
            devices = maps.setdefault((corpus, feature.select), {})
            selection = store.selection
            for device, own in (
                selection.groupby("device") if "device" in selection.coords else [("", selection)]
            ):
                # Of a sweep over channels, the run that used the most.
                if device not in devices or own.sizes["channel"] > devices[device].sizes["channel"]:
                    devices[device] = own
    for (corpus, rule), devices in maps.items():
        names = natsorted(devices)[:_MOST_PANELS]
        figure, panels = _panels(names, columns=4, width=3.1)
        for name, ax in zip(names, panels, strict=True):
            selection_map(devices[name], ax=ax)
        simulated = any(SIMULATED in d.coords.get("corpus", ()) for d in devices.values())
        name = "simulated" if simulated else Path(steps.stores.sources[corpus].origin).name
        yield _marked(Picture(f"Channels chosen by {rule}; corpus: {name}.", figure), simulated)


def _marked(picture: Picture, simulated: bool) -> Picture:
    if simulated:  # In the image itself, which may be copied without its caption.
        picture.figure.suptitle("Simulated data", x=0.01, ha="left", fontsize="small", color="0.35")
    return picture


def _panels(titles: list[str], columns: int = 3, width: float = 3.9) -> tuple[Figure, list[Axes]]:
    columns = 2 if len(titles) == 4 and columns == 3 else min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    figure = Figure(
        figsize=(width * columns, 0.3 + 0.85 * max(width, 3.9) * rows), layout="constrained"
    )
    panels = [figure.add_subplot(rows, columns, n + 1) for n in range(len(titles))]
    for title, ax in zip(titles, panels, strict=True):
        ax.set_title(plain(title), fontsize="medium")
    return figure, panels


def _judged(outcome: Outcome) -> dict[tuple[str, str], pd.DataFrame]:
    """Scored rows of the last variant, by system and by group and split."""
    judged, splits = {}, outcome.plan.table.test_splits
    for split in splits:
        for (system, group, _), scores in outcome.scores.items():
            rows = scores[(scores["split"] == split) & is_scored(scores)]
            if rows[outcome.plan.label].nunique() > 1:
                judged[system, f"{group} {split}".strip() if len(splits) > 1 else group] = rows
    return judged


def _det(outcome: Outcome) -> Picture | None:
    judged = _judged(outcome)
    if not (groups := list(dict.fromkeys(group for _, group in judged))[:_MOST_PANELS]):
        return None
    figure, panels = _panels(groups, width=6.2 if len(groups) == 1 else 4.8)
    for (system, group), rows in judged.items():
        if group in groups:
            det_curve(*two_classes(rows), label=system, ax=panels[groups.index(group)])
    return Picture("Detection error trade-off; a dot marks each EER.", figure)


def _histograms(outcome: Outcome) -> Picture | None:
    if not (judged := list(_judged(outcome).items())[:_MOST_PANELS]):
        return None
    figure, panels = _panels([" ".join(key).strip() for key, _ in judged])
    for (_, rows), ax in zip(judged, panels, strict=True):
        known = rows.get("threshold", pd.Series()).dropna().unique()
        score_histogram(*two_classes(rows), threshold=known[0] if len(known) == 1 else None, ax=ax)
    return Picture("Scores, with the threshold set on the development rows.", figure)


def _confusion(outcome: Outcome) -> Picture | None:
    if not (judged := list(_judged(outcome).items())[:_MOST_PANELS]):
        return None
    figure, panels = _panels([" ".join(key).strip() for key, _ in judged])
    for (_, rows), ax in zip(judged, panels, strict=True):
        confusion_matrix(rows["truth"], rows["prediction"], ax=ax)
    return Picture("True against predicted classes.", figure)


def _curves(outcome: Outcome) -> Picture | None:
    table, results = outcome.plan.table, outcome.results
    if not (table.channels or table.durations):
        return None
    metric, across = table.metrics[0], "n_channels" if table.channels else "duration"
    results = results[
        (results["metric"] == metric) & (results["split"] == results["split"].iloc[-1])
    ]
    groups = list(results["group"].unique())[:_MOST_PANELS]
    figure, panels = _panels(groups, width=6.2 if len(groups) == 1 else 4.4)
    scale = 100 if metric in IN_PER_CENT else 1
    for group, ax in zip(groups, panels, strict=True):
        for system, own in results[results["group"] == group].groupby("system", sort=False):
            x = own[across].astype(float)
            (line,) = ax.plot(x, scale * own["value"], "o-", markersize=4, label=plain(system))
            ax.fill_between(
                x, scale * own["low"], scale * own["high"], color=line.get_color(), alpha=0.1, lw=0
            )
        if table.channels:
            ax.set_xticks(sorted(set(x)))
        ax.set_xlabel("channels used" if table.channels else "audio heard (s)")
        ax.set_ylabel(metric_title(metric))
        ax.grid(color="0.9")
    panels[0].legend(fontsize="small")
    return Picture("The table as curves; bands are 95% intervals.", figure)


def _lda(outcome: Outcome, steps: Steps) -> Picture | None:
    plan, (fold, variant) = outcome.plan, outcome.plan.runs[0]
    systems = [steps.study.systems[run.system] for run in runs_of(steps.study, [plan])]
    if not systems:
        return None
    features = list(dict.fromkeys(map(variant.trained, systems)))[:_MOST_PANELS]
    figure, panels = _panels([describe(feature) for feature in features])
    rows = fold.train.assign(split="train")
    if plan.tested.name == plan.source.name and not variant.duration:
        rows = pd.concat([rows, fold.test.assign(split="eval")])
    for feature, ax in zip(features, panels, strict=True):
        lda_scatter(
            steps.stores.views[plan.source.name, feature].view(rows), label=plan.label, ax=ax
        )
    return Picture("Linear discriminants, fitted on the training rows.", figure)


def _pair(outcome: Outcome) -> dict[str, xr.DataArray]:
    """A live and a replayed test recording that can be read; of one pair, if there are pairs."""
    rows, found = outcome.plan.runs[0][0].test, {}
    if "quality" in rows and "pair" in rows:  # A small loudspeaker in a quiet room shows most.
        plain_case = rows[(rows["quality"] == "C") & (rows.get("environment", "B") == "B")]
        rows = pd.concat([rows[rows["pair"].isin(plain_case["pair"][:1])], rows])
    for label, title in (("genuine", "live talker"), ("replay", "replay")):
        for row in manifest_rows(rows[rows["label"] == label][:1]):
            with noting_faults():
                found[f"{title}: {row.id[-40:]}"] = open_row(row).keep_first(10).to_xarray()
    return found


def _examples(outcome: Outcome) -> Picture | None:
    if not (pair := _pair(outcome)):
        return None
    figure, panels = _panels(list(pair), width=5)
    grams = [teager_gram(x, n_subbands=64, scale="mel", fmin=40) for x in pair.values()]
    top = max(float(values.max()) for values in grams)
    for values, ax in zip(grams, panels, strict=True):
        gram(values, top=top, ax=ax)
    caption = (
        "Teager energy by frequency and time, on one colour scale where brighter is stronger. A "
        "small loudspeaker takes away the bass, and a second room smears the pauses."
    )
    return Picture(caption, figure)


def _modes(outcome: Outcome) -> Picture | None:
    if not (pair := _pair(outcome)):
        return None
    figure, panels = _panels(list(pair), width=5.5)
    for x, ax in zip(pair.values(), panels, strict=True):
        modes(emd(x), ax=ax)
    return Picture("The intrinsic mode functions of a live and of a replayed recording.", figure)


_DRAW = {
    "examples": _examples,
    "modes": _modes,
    "det": _det,
    "histogram": _histograms,
    "confusion": _confusion,
    "curve": _curves,
}
