"""``arraytecc score``."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from arraytecc.cli import options
from arraytecc.cli.printing import print_table
from arraytecc.errors import InputError, check_choice, warn
from arraytecc.files import refuse_existing


def score(
    model: Annotated[Path, Argument(metavar="MODEL", help="A file from train.")],
    sources: Annotated[
        list[Path],
        Argument(metavar="INPUT...", help="A feature store, a corpus, a manifest, or audio files."),
    ],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the scores here instead of printing them.")
    ] = None,
    layout: Annotated[
        str, Option("--format", metavar="NAME", help="csv, asvspoof2019 or asvspoof2021.")
    ] = "csv",
    where: options.Where = None,
    group: Annotated[
        str | None, Option(metavar="VALUE", help="Which classifier of a model trained with --by.")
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
    from natsort import natsorted

    from arraytecc.evaluation.scores import is_scored, score_columns, write_scores
    from arraytecc.models import scoring
    from arraytecc.models.model import load_model

    check_choice("--format", layout, ["csv", "asvspoof2019", "asvspoof2021"])
    if out is not None:
        refuse_existing(out, overwrite=overwrite)
    elif layout != "csv":
        raise InputError("--format says how --out is written; give --out too.")
    trained = load_model(model)
    if trained.simulated:
        warn("The model was trained on simulated data.")
    names = list(dict.fromkeys(map(str, sources)))
    if microphones:
        source = pd.DataFrame({"path": [natsorted(names)]})
    else:
        source = sources[0] if len(names) == 1 else pd.DataFrame({"id": names, "path": names})
    table = scoring.score(
        trained,
        source,
        where=where,
        group=group,
        workers=workers,
        scheduler=scheduler,
        progress=not quiet,
    )
    scored = is_scored(table)
    if out is not None:
        write_scores(table, out, format=layout, overwrite=overwrite)  # type: ignore[arg-type]
        print(f"{out}: {scored.sum():,} scores, {(~scored).sum():,} failed.")
    else:
        numbers = score_columns(table)
        table[numbers] = table[numbers].map(lambda value: "-" if pd.isna(value) else f"{value:.4f}")
        shown = ["id", *numbers, *(c for c in ("decision", "prediction", "error") if c in table)]
        print_table(shown, table[shown].itertuples(index=False))
        if "score" in table and "decision" not in table:
            print(
                "Higher is more like genuine. The model has no threshold to decide by.",
                file=sys.stderr,
            )
    if not scored.all():
        raise Exit(1)
