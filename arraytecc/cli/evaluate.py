"""``arraytecc evaluate``: error rates of a score file, as tables, JSON and plots."""

import math
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from arraytecc.cli.options import By, Json, Manifest, Overwrite, Seed, Where
from arraytecc.cli.printing import per_cent, print_results_as_json, print_table, records, titled

if TYPE_CHECKING:
    import pandas as pd

_COUNTS = {
    "n_trials": "trials", "n_genuine": "genuine", "n_replay": "replay", "n_unscored": "unscored",
    "n_undecided": "undecided",
}  # fmt: skip
_PER_CENT = {"eer": "EER", "hter": "HTER", "far": "FAR", "frr": "FRR", "accuracy": "accuracy"}
_COSTS = {
    "min_dcf": "minDCF", "actual_dcf": "actDCF", "cllr": "Cllr",
    "min_tdcf_2019": "min t-DCF 2019", "min_tdcf_2021": "min t-DCF 2021",
}  # fmt: skip
_OF_CLASSES = {
    "f1": "F1", "youden_j": "J", "mcc": "MCC", "jaccard": "Jaccard", "hamming_loss": "Hamming",
    "grade_error": "grade error",
}  # fmt: skip
_HEADINGS = _COUNTS | _COSTS | {name: f"{text} %" for name, text in _PER_CENT.items()} | _OF_CLASSES
_LEADING = ["eer", "min_tdcf_2019", "min_tdcf_2021", "threshold", "frr", "far", "hter"]
_RESAMPLED = {
    "speakers": "95% intervals resample speakers.",
    "trials": "95% intervals resample trials, as speakers are not known; new speakers vary more.",
    "trials (too few speakers)": "* Too few speakers to resample: this 95% interval resamples "
    "trials, and holds for these speakers only.",
}


def evaluate(
    scores: Annotated[
        Path, Argument(metavar="SCORES", help="A score CSV, or an ASVspoof score file.")
    ],
    by: By = None,
    where: Where = None,
    dev: Annotated[
        Path | None, Option(metavar="SCORES", help="Set the threshold on these scores.")
    ] = None,
    manifest: Manifest = None,
    verifier: Annotated[
        Path | None, Option(metavar="FILE", help="A speaker verifier's scores, for min t-DCF.")
    ] = None,
    method: Annotated[
        str, Option(metavar="NAME", help="EER rule: interpolated, asvspoof or rocch.")
    ] = "interpolated",
    negate: Annotated[bool, Option("--negate", help="Higher scores mean replay.")] = False,
    n_bootstrap: Annotated[
        int, Option(metavar="N", help="Resamples for the intervals; 0 for none.")
    ] = 1000,
    seed: Seed = 0,
    as_json: Json = False,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE.png", help="Draw DET curves and scores, or the confusion matrix."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Print error rates, or the figures of several classes, with confidence intervals."""
    from arraytecc.corpora.manifest import read_manifest
    from arraytecc.evaluation.scores import read_scores
    from arraytecc.evaluation.summary import prepare, summarise

    if plot:
        from arraytecc.plots.canvas import check_figure_path

        check_figure_path(plot, overwrite=overwrite)
    keys = read_manifest(manifest) if manifest else None
    table = read_scores(scores, manifest=keys, negate=negate)
    held_out = read_scores(dev, manifest=keys, negate=negate) if dev else None
    rows, columns = prepare(table, by=by, where=where, dev=held_out)
    rule: Any = method  # `summarise` checks it.
    results = summarise(
        rows, columns, method=rule, verifier=verifier, n_bootstrap=n_bootstrap, seed=seed
    )
    splits = _by_split(rows, columns)
    marks = [f"split {results['split'][0]}"] if len(splits) == 1 and results["split"][0] else []
    title = titled(", ".join([scores.name, *marks]), results)
    points = _operating_points(splits)
    speakers = _speakers(splits) if "speaker_grade_error" in results else {}
    if as_json:
        _print_json(results, _confusions(splits), points, speakers, method)
    else:
        _print_results(results, columns, title)
        for split, counts in ({} if "eer" in results else _confusions(splits)).items():
            print()
            corner = f"{split}: true \\ predicted" if split else "true \\ predicted"
            print_table([corner, *counts.columns], counts.itertuples())
        _print_speakers(speakers)
        if points is not None:
            _print_operating_points(points)
        _print_notes(results)
    if plot:
        _save_plot(splits, [name for name in columns if name != "split"], title, plot, overwrite)


def _by_split(rows: "pd.DataFrame", by: list[str]) -> dict[str, "pd.DataFrame"]:
    """Return the scored trials, apart if the results keep the splits apart."""
    from arraytecc.evaluation.scores import is_scored

    rows = rows[is_scored(rows)]
    apart = "split" in by and rows["split"].nunique() > 1
    return dict(list(rows.groupby("split"))) if apart else {"": rows}


def _confusions(splits: dict[str, "pd.DataFrame"]) -> dict[str, "pd.DataFrame"]:
    from arraytecc.evaluation.classes import confusion_counts
    from arraytecc.evaluation.scores import has_classes

    found = {}
    for split, rows in splits.items():
        truth, said = ("truth", "prediction") if has_classes(rows) else ("label", "decision")
        if (rows[said] != "").all():
            found[split] = confusion_counts(rows[truth], rows[said])
    return found


def _speakers(splits: dict[str, "pd.DataFrame"]) -> dict[str, "pd.DataFrame"]:
    from arraytecc.evaluation.grades import speaker_grades

    return {split: speaker_grades(rows) for split, rows in splits.items()}


def _print_speakers(speakers: dict[str, "pd.DataFrame"]) -> None:
    for split, table in speakers.items():
        if table.empty:
            continue
        rows = [
            [row.speaker, row.true_grade, row.grade, f"{row.n_agreeing:,} of {row.n_trials:,}"]
            for row in table.itertuples()
        ]
        print()
        title = f"Each speaker's median grade{f' in {split}' if split else ''}"
        print_table(["speaker", "true", "predicted", "recordings that agree"], rows, title=title)
        right = f"{(table['error'] == 0).sum():,} of {len(table):,} are right"
        print(f"{right}, and the mean error in grades is {table['error'].mean():.2f}.")


def _operating_points(splits: dict[str, "pd.DataFrame"]) -> "pd.DataFrame | None":
    """Other thresholds, if the trials are of one split and share one threshold."""
    from arraytecc.evaluation.operating_points import operating_points
    from arraytecc.evaluation.trials import marked

    rows, *others = splits.values()
    if others or "threshold" not in rows or marked(rows, "barred").all():
        return None
    shared = rows["threshold"].notna().all() and rows["threshold"].nunique() == 1
    return operating_points(rows) if shared else None


def _print_operating_points(points: "pd.DataFrame") -> None:
    rows = [
        [
            f"{row.threshold:.4f}" if row.chosen_for == "in use" else row.threshold,
            f"{row.n_rejected:,} of {row.n_genuine:,} ({row.n_rejected / row.n_genuine:.1%})",
            f"{row.n_accepted:,} of {row.n_replay:,} ({row.n_accepted / row.n_replay:.1%})",
            row.chosen_for,
        ]
        for row in points.itertuples()
    ]
    print()
    header = ["threshold", "live rejected", "replays accepted", ""]
    print_table(header, rows, title="Thresholds for --threshold of score and listen")
    print("The others were chosen on these trials, so expect more errors on new ones.")


def _print_json(
    results: "pd.DataFrame",
    confusions: dict[str, "pd.DataFrame"],
    points: "pd.DataFrame | None",
    speakers: dict[str, "pd.DataFrame"],
    method: str,
) -> None:
    more: dict[str, object] = {}
    if "eer" in results:
        more["method"] = method
    if "caveat" in results:
        more["caveat"] = max(results["caveat"], key=len)
    if points is not None:
        more["thresholds"] = records(points)
    if speakers:
        more["speakers"] = [
            {"split": split or results["split"][0], **row}
            for split, table in speakers.items()
            for row in records(table)
        ]
    matrices = [
        {
            "split": split or results["split"][0],
            "classes": counts.index.tolist(),
            "counts": counts.to_numpy().tolist(),
        }
        for split, counts in confusions.items()
    ]
    print_results_as_json(results, confusion=matrices, **more)


def _print_results(results: "pd.DataFrame", by: list[str], title: str) -> None:
    counts = [name for name in _COUNTS if name in results]
    counts = [name for name in counts if name != "n_unscored" or results[name].any()]
    shown = _LEADING if "eer" in results else ["accuracy", *_OF_CLASSES]
    names = [name for name in (*counts, *shown) if name in results]
    rows = [
        [*(row[name] or "(none)" for name in by), *(_cell(row, name) for name in names)]
        for row in results.to_dict("records")
    ]
    print_table([*by, *(_HEADINGS.get(name, name) for name in names)], rows, title=title)


def _print_notes(results: "pd.DataFrame") -> None:
    notes = []
    if "eer" in results:
        first = results.iloc[0].to_dict()
        names = [name for name in _HEADINGS if name in first and name not in (*_COUNTS, *_LEADING)]
        others = ", ".join(f"{_HEADINGS[name]} {_cell(first, name)}" for name in names)
        whose = " of the first row (--json has every row's)" if len(results) > 1 else ""
        notes.append(textwrap.fill(f"Other figures{whose}: {others}.", 100))
        notes.append("actDCF and Cllr mean little unless the scores are calibrated log-odds.")
    notes += [note for unit, note in _RESAMPLED.items() if (results["resampled"] == unit).any()]
    if "eer" in results and (results["eer_high"][results["eer"] == 0] > 0).any():
        notes.append("With no errors, the upper bound is what so few trials cannot rule out.")
    if "n_undecided" in results:
        notes.append("An undecided trial counts as rejected at every threshold.")
    if "caveat" in results:
        notes.append(f"(seen): {results['caveat'][results['caveat'] != ''].iloc[0]}.")
    if notes:
        print("", *notes, sep="\n")


def _cell(row: dict[str, Any], name: str) -> str:
    value = row[name]
    if math.isnan(value):
        return (
            "varies" if name == "threshold" and not math.isnan(row["accuracy"]) else "not defined"
        )
    if name not in _PER_CENT:
        return format(value, "," if name in _COUNTS else ".4f")
    low, high = (row.get(f"{name}_{end}", math.nan) for end in ("low", "high"))
    text = per_cent(value, low, high)
    if "few" in row["resampled"] and not math.isnan(low):
        text += "*"
    if row.get("caveat") and name in ("eer", "hter", "accuracy"):
        text += " (seen)"
    return text


def _save_plot(
    splits: dict[str, "pd.DataFrame"], by: list[str], title: str, path: Path, overwrite: bool
) -> None:
    from matplotlib.figure import Figure

    from arraytecc.evaluation.scores import has_classes
    from arraytecc.evaluation.trials import groups, two_classes
    from arraytecc.plots.canvas import plain, save_figure
    from arraytecc.plots.classes import confusion_matrix
    from arraytecc.plots.detection import det_curve, score_histogram

    n_panels = 1 if has_classes(next(iter(splits.values()))) else 2
    figure = Figure(figsize=(1 + 5 * n_panels, 5 * len(splits)), layout="constrained")
    figure.suptitle(plain(title))
    panels = figure.subplots(len(splits), n_panels, squeeze=False)
    for (split, rows), axes in zip(splits.items(), panels, strict=True):
        axes[0].set_title(plain(split))
        if has_classes(rows):
            confusion_matrix(rows["truth"], rows["prediction"], ax=axes[0])
        elif rows["label"].nunique() > 1:
            for values, group in groups(rows, by):
                if group["label"].nunique() > 1:
                    label = ", ".join(value or "(none)" for value in values.values()) or None
                    det_curve(*two_classes(group), label=label, ax=axes[0])
            single = rows["threshold"].nunique(dropna=False) == 1
            threshold = rows["threshold"].iloc[0] if single else None
            score_histogram(*two_classes(rows), threshold=threshold, ax=axes[1])
    save_figure(figure, path, overwrite=overwrite)
