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
        str,
        Option(
            metavar="NAME",
            help="A name that `features` lists, or several with commas, each to DIR/NAME.",
        ),
    ] = "tecc-max",
    settings: options.Settings = None,
    channels: options.LabelledChannels = None,
    where: options.Where = None,
    dev_fraction: Annotated[
        float | None,
        Option(metavar="F", help="Move whole speakers, this share of train, to a dev split."),
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="Seed of that dev split.")] = 0,
    selection_only: Annotated[
        bool, Option("--selection-only", help="Store the chosen channels and skip the cepstra.")
    ] = False,
    compact: Annotated[
        bool, Option("--compact", help="Leave out the deltas, and compute them on reading.")
    ] = False,
    part: Annotated[
        str | None,
        Option(metavar="I/N", help="Do share I of N only. The N tasks may run at the same time."),
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Compute a feature for a whole corpus; run it again to resume."""
    from arraytecc.batch.cluster import check_cluster, dask_client
    from arraytecc.batch.extraction import run_extraction, targets_of, warn_of_other_rows
    from arraytecc.batch.sharing import as_share
    from arraytecc.batch.worker import Summary
    from arraytecc.corpora.manifest import read_manifest
    from arraytecc.features.registry import describe, get_feature

    changes = options.parse_settings(settings, channels=channels)
    names = list(dict.fromkeys(name.strip() for name in feature.split(",")))
    chosen = [get_feature(name, **changes) for name in names]
    check_cluster(None, workers, scheduler)
    share = as_share(part)
    table = read_manifest(source, where=where, dev_fraction=dev_fraction, seed=seed)
    connect = partial(dask_client, workers=workers, scheduler=scheduler)
    targets = targets_of(
        dict(zip(names, chosen, strict=True)), out, "," in feature, selection_only, compact
    )
    total, own = Summary(), table if share is None else table.iloc[share.rows]
    for store, summary in run_extraction(table, targets, connect, not quiet, share):
        warn_of_other_rows(store, table)
        reused = len(own) - summary.computed - len(summary.failures)
        print(
            f"{out / store.path.name if ',' in feature else out}: "
            f"{len(store):,} recordings of {describe(store.feature)}. "
            f"Computed {summary.computed:,} ({summary.seconds / 60:,.1f} min of audio), "
            f"already done {reused:,}, failed {len(summary.failures):,}."
        )
        total.add(summary)
    print_problems("Warning", total.warnings)
    print_problems("Failed", total.failures, "open_features(DIR).failures lists them all")
    if total.failures:
        raise Exit(1)
