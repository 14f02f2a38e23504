"""``arraytecc extract``."""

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
    from arraytecc.batch.extraction import fill_stores
    from arraytecc.batch.worker import Summary
    from arraytecc.corpora.manifest import read_manifest
    from arraytecc.features.registry import describe, get_feature

    changes = options.parse_settings(settings, channels=channels)
    names = [name.strip() for name in feature.split(",")]
    features = {name if "," in feature else "": get_feature(name, **changes) for name in names}
    results = fill_stores(
        lambda: read_manifest(source, where=where, dev_fraction=dev_fraction, seed=seed),
        features,
        out,
        selection_only=selection_only,
        compact=compact,
        part=part,
        cluster=(None, workers, scheduler),
        progress=not quiet,
    )
    total = Summary()
    for store, summary in results:
        print(
            f"{out / store.path.name if ',' in feature else out}: "
            f"{len(store):,} recordings of {describe(store.feature)}. "
            f"Computed {summary.computed:,} ({summary.seconds / 60:,.1f} min of audio), "
            f"already done {summary.reused:,}, failed {len(summary.failures):,}."
        )
        total.add(summary)
    print_problems("Warning", total.warnings)
    print_problems("Failed", total.failures, "open_features(DIR).failures lists them all")
    if total.failures:
        raise Exit(1)
