"""``arraytecc extract``."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from arraytecc.cli import options
from arraytecc.cli.printing import print_problems


def extract(
    source: Annotated[
        Path, Argument(metavar="INPUT", help="A corpus, a manifest or a folder of audio.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The feature store to make or resume.")],
    feature: Annotated[
        str, Option(metavar="NAME", help="One of the names that `features` lists.")
    ] = "tecc-max",
    settings: options.Settings = None,
    channels: options.Channels = None,
    where: options.Where = None,
    dev_fraction: Annotated[
        float | None,
        Option(metavar="F", help="Move whole speakers, this share of train, to a dev split."),
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="Seed of that dev split.")] = 0,
    selection_only: Annotated[
        bool, Option("--selection-only", help="Store the chosen channels and skip the cepstra.")
    ] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Compute a feature for a whole corpus; run it again to resume."""
    from arraytecc.batch.cluster import check_cluster, dask_client
    from arraytecc.batch.extraction import run_extraction, warn_of_other_rows
    from arraytecc.corpora.manifest import read_manifest
    from arraytecc.features.registry import describe, get_feature

    chosen = get_feature(feature, **options.parse_settings(settings, channels=channels))
    check_cluster(None, workers, scheduler)
    table = read_manifest(source, where=where, dev_fraction=dev_fraction, seed=seed)
    connect = partial(dask_client, workers=workers, scheduler=scheduler)
    store, summary = run_extraction(table, chosen, out, connect, selection_only, not quiet)
    warn_of_other_rows(store, table)

    reused = len(table) - summary.computed - len(summary.failures)
    print(
        f"{out}: {len(store):,} recordings of {describe(chosen)}. "
        f"Computed {summary.computed:,} ({summary.seconds / 60:,.1f} min of audio), "
        f"already done {reused:,}, failed {len(summary.failures):,}."
    )
    print_problems("Warning", summary.warnings)
    print_problems("Failed", summary.failures, "open_features(DIR).failures lists them all")
    if summary.failures:
        raise Exit(1)
