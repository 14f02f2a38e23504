"""``arraytecc score``."""

import math
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

from typer import Argument, Exit, Option

from arraytecc.cli import options
from arraytecc.cli.printing import print_table
from arraytecc.errors import InputError, check_choice, warn
from arraytecc.files import refuse_existing

if TYPE_CHECKING:
    import pandas as pd

    from arraytecc.models.judging import Judge

_MOST_DRAWN = 8


def score(
    model: options.Model,
    sources: Annotated[
        list[Path],
        Argument(
            metavar="INPUT...",
            help="A feature store, or any corpora, folders, manifests and files.",
        ),
    ],
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write the scores here; an interrupted run resumes."),
    ] = None,
    layout: Annotated[
        str,
        Option(
            "--format",
            metavar="NAME",
            help="Of --out: csv, asvspoof2019, asvspoof2021 or asvspoof5.",
        ),
    ] = "csv",
    where: options.Where = None,
    sample: options.Sample = None,
    seed: options.Seed = 0,
    group: options.Group = None,
    channels: options.Microphones = None,
    playback: options.Playback = None,
    threshold: options.Threshold = None,
    memory: options.MemoryFile = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw the speech used, the evidence and the score."),
    ] = None,
    microphones: Annotated[
        bool, Option("--microphones", help="Take the files as the microphones of one recording.")
    ] = False,
    workers: options.OptionalWorkers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Score features or audio with a model; higher means genuine."""
    import pandas as pd

    from arraytecc.audio.numbering import wiring_of
    from arraytecc.audio.reading import in_natural_order
    from arraytecc.corpora.splits import draw_sample
    from arraytecc.evaluation.scores import Format, check_format, write_scores
    from arraytecc.models.classifiers.archive import working_on
    from arraytecc.models.judging import Judge
    from arraytecc.models.model import as_model
    from arraytecc.models.scoring import Scoring
    from arraytecc.tables.columns import DETECTION

    check_choice("--format", layout, get_args(Format))
    _check_outputs(out, layout, plot, overwrite)
    trained = as_model(model)
    if trained.simulated and trained.kind != "pretrained":
        warn("The model was trained on simulated data.")
    names = list(dict.fromkeys(map(str, sources)))
    source: Any = sources[0] if len(names) == 1 else names
    if microphones:
        source = pd.DataFrame({"path": [in_natural_order(map(Path, names))]}, dtype=object)
    wiring = wiring_of(*map(options.parse_channels, (channels, playback)))
    judge = Judge(trained, threshold, options.open_memory(memory), wiring)
    scoring = Scoring(judge, source, where, group)
    scoring.table = draw_sample(scoring.table, sample, seed, trained.label)
    labelled = scoring.table.assign(label=scoring.table.get(trained.label, ""))
    check_format(labelled, layout, two_classes=trained.classes == DETECTION)
    with _tidy_at_sigterm(), working_on(out, overwrite=overwrite) as checkpoints:
        table = scoring.run(None, workers, scheduler, not quiet, checkpoints)
        failed = table["error"] != "" if "error" in table else pd.Series(False, table.index)
        if out is None:  # Such a run cannot be resumed, so a failed plot must not cost its scores.
            _print(table.copy())
        if plot:
            _save_plot(scoring.judge, table[~failed], group, plot, overwrite)
        if out is not None:
            write_scores(table, out, format=layout, overwrite=overwrite)  # type: ignore[arg-type]
            print(f"{out}: {_counts(table, failed)}.")
    if trained.kind == "pretrained" and not quiet:
        print(
            "The replays that this model learnt from are simulated; a good loudspeaker can pass.",
            file=sys.stderr,
        )
    if failed.any():
        raise Exit(1)


@contextmanager
def _tidy_at_sigterm() -> Iterator[None]:
    """Stop as at Ctrl-C, so that a run that cannot be resumed leaves no takes in a memory."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _check_outputs(out: Path | None, layout: str, plot: Path | None, overwrite: bool) -> None:
    if out is not None:
        refuse_existing(out, overwrite=overwrite)
    elif layout != "csv":
        raise InputError("--format says how --out is written; give --out too.")
    if plot:
        from arraytecc.plots.canvas import check_figure_path

        check_figure_path(plot, overwrite=overwrite)


def _counts(table: "pd.DataFrame", failed: "pd.Series") -> str:
    """Each recording counts once."""
    from arraytecc.evaluation.scores import is_scored, is_undecided

    undecided = is_undecided(table)
    counts = f"{(is_scored(table) & ~undecided).sum():,} scores, {failed.sum():,} failed"
    return f"{counts}, {undecided.sum():,} undecided" if undecided.any() else counts


def _print(table: "pd.DataFrame") -> None:
    import pandas as pd

    from arraytecc.evaluation.scores import score_columns

    numbers = score_columns(table)
    table[numbers] = table[numbers].map(lambda value: "-" if pd.isna(value) else f"{value:.4f}")
    others = ("decision", "prediction", "judged", "error")
    shown = ["id", *numbers, *(name for name in others if name in table)]
    if any(table.get("reason", ())):
        shown.append("reason")
    print_table(shown, table[shown].itertuples(index=False))
    if "score" in table and "decision" not in table:
        print(
            "Higher is more like genuine. The model has no threshold to decide by.",
            file=sys.stderr,
        )


def _save_plot(
    judge: "Judge", table: "pd.DataFrame", group: str | None, path: Path, overwrite: bool
) -> None:
    from arraytecc.corpora.rows import manifest_rows, open_row
    from arraytecc.detection.evidence import find_evidence
    from arraytecc.errors import collecting_warnings
    from arraytecc.filenames import is_pipe
    from arraytecc.plots.canvas import save_figure
    from arraytecc.plots.evidence import evidence_figure

    table = table[[not is_pipe(cell) for cell in table["path"]]]
    if not 0 < len(table) <= _MOST_DRAWN:
        warn(f"--plot draws up to {_MOST_DRAWN} scored files, and there are {len(table):,}.")
    cases, table, model = {}, table[:_MOST_DRAWN], judge.model
    for row, result in zip(manifest_rows(table), table.to_dict("records"), strict=True):
        with collecting_warnings():  # Scoring has given them.
            heard = judge.listen(open_row(row, model.feature.dtype))
            recording = heard.microphones
            meter = model.meter(group or result.get(model.by), len(recording.channels))
            said = next(filter(None, map(result.get, ("decision", "reason", "prediction"))), "")
            number = (
                f" ({result['score']:.2f})" if math.isfinite(result.get("score", math.nan)) else ""
            )
            cases[f"{row.id[-50:]}: {said}{number}"] = recording, find_evidence(judge, meter, heard)
    if cases:
        save_figure(evidence_figure(cases), path, overwrite=overwrite)
