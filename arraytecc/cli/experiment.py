"""``arraytecc experiment``."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from arraytecc.cli import options
from arraytecc.cli.printing import print_problems, print_table
from arraytecc.errors import InputError, check_options

if TYPE_CHECKING:
    from arraytecc.studies.experiment import Experiment

_STUDIES = (
    "selection, environments, devices, channels, cross-corpus, latency, severity, "
    "configurations, attacks, emdcc, arrays or demo"
)


def experiment(
    study: Annotated[str, Argument(metavar="STUDY", help=f"A TOML file, or {_STUDIES}.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to make or resume.")],
    corpus: Annotated[
        list[str] | None,
        Option(metavar="[NAME=]PATH", help="A corpus. Repeatable. [default: a simulated one]"),
    ] = None,
    models: Annotated[
        str | None, Option(metavar="gmm,svm", help="Keep only systems with these models.")
    ] = None,
    components: options.Components = None,
    settings: options.Settings = None,
    recordings: Annotated[
        int | None, Option(metavar="N", help="The size of each simulated corpus.")
    ] = None,
    sample: options.Sample = None,
    speech: options.Speech = None,
    loudspeakers: options.Loudspeakers = None,
    noise: options.Noise = None,
    seed: options.Seed = 0,
    seeds: Annotated[
        str, Option(metavar="N", help="Train each model with this many seeds, or these: 0,1,2.")
    ] = "1",
    discard_features: Annotated[
        bool, Option("--discard-features", help="Delete each store once its models are done.")
    ] = False,
    accelerator: options.Accelerator = "cpu",
    dry_run: Annotated[
        bool, Option("--dry-run", help="Time a sample, and give the hours and the disk space.")
    ] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Run a whole study and write its report; run it again to resume."""
    from arraytecc.models.classifiers.registry import option_names
    from arraytecc.studies import experiment as studies

    own: dict[str, Any] = options.parse_settings(settings, components=components)
    check_options("A model", own, option_names())
    show(
        studies.experiment(
            study,
            out,
            corpus=_corpora(corpus or []),
            models=None if models is None else [name.strip() for name in models.split(",")],
            recordings=recordings,
            sample=sample,
            speech=speech,
            loudspeakers=loudspeakers,
            noise=noise,
            seed=seed,
            seeds=options.parse_value(seeds),
            discard_features=discard_features,
            accelerator=accelerator,
            dry_run=dry_run,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=not quiet,
            **own,
        )
    )


def _corpora(given: list[str]) -> list[str] | dict[str, str]:
    pairs = [text.split("=", 1) for text in given if "=" in text and not Path(text).exists()]
    if not pairs:
        return given
    if len(dict(pairs)) < len(given):
        raise InputError("Give every --corpus a name of its own, as NAME=PATH, or name none.")
    return dict(pairs)


def show(done: "Experiment") -> None:
    """Print a plan, or the tables of a finished study."""
    if done.report is None:
        rows = [
            (r.step, r.what, f"{r.recordings:,}", f"{r.megabytes:,.1f}", f"{60 * r.hours:,.1f}")
            for r in done.plan.itertuples()
        ]
        print_table(["step", "what", "recordings", "MB", "minutes"], rows)
        hours, peak = done.plan["hours"].sum(), done.plan["peak_megabytes"].max() / 1000
        minutes = f" ({max(60 * hours, 0.1):.1f} minutes)" if hours < 1 else ""
        print(
            f"\nIt takes about {hours:,.2f} hours{minutes}, "
            f"and needs about {peak:,.2f} GB more on disk at the peak."
        )
        return
    for grid in done._grids:
        lines = [(name, *cells) for name, cells in grid.rows]
        print_table(grid.header, lines, title=f"{grid.title}\n{grid.caption}")
        print(*(textwrap.fill(note, 100) for note in grid.notes), "", sep="\n")
    print(f"Report: {done.report}")
    if len(done.failures):
        messages = dict(zip(done.failures["id"], done.failures["message"], strict=True))
        print_problems("Failed", messages, "problems.csv lists them all")
        raise Exit(1)
