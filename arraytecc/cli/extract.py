"""``arraytecc extract``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from arraytecc.cli import options
from arraytecc.cli.printing import print_problems
from arraytecc.errors import check_choice

if TYPE_CHECKING:
    from arraytecc.features.base import Feature


def extract(
    sources: Annotated[
        list[Path], Argument(metavar="INPUT...", help="Any corpora, manifests, folders and files.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The feature store to make or resume.")],
    feature: Annotated[
        str,
        Option(
            metavar="NAME",
            help="A name that `features` lists, or several with commas, each to DIR/NAME. "
            "With a=mfcc,b=mfcc the names are your own, and --set b.KEY=VALUE changes one.",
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
    from arraytecc.features.registry import describe

    source = options.one_or_all(sources)
    features = _features(feature, settings or [], channels)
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
            f"{out if '' in features else out / store.path.name}: "
            f"{len(store):,} recordings of {describe(store.feature)}. "
            f"Computed {summary.computed:,} ({summary.seconds / 60:,.1f} min of audio), "
            f"already done {summary.reused:,}, failed {len(summary.failures):,}."
        )
        total.add(summary)
    print_problems("Warning", total.warnings)
    print_problems("Failed", total.failures, "open_features(DIR).failures lists them all")
    if total.failures:
        raise Exit(1)


def _features(text: str, settings: list[str], channels: str | None) -> dict[str, "Feature"]:
    """Each feature by the name of its folder, which is empty for a lone one without a name."""
    from arraytecc.batch.extraction import check_names
    from arraytecc.features.registry import feature_named

    entries = [each.split("=", 1) for each in dict.fromkeys(map(str.strip, text.split(",")))]
    names = [entry[0].strip() for entry in entries]
    own: dict[str, list[str]] = {name: [] for name in names}
    shared = []
    for setting in settings:
        name, dot, _ = setting.partition("=")[0].rpartition(".")
        if dot:
            check_choice("The name before the dot in --set", name.strip(), names)
            own[name.strip()].append(setting.removeprefix(f"{name}."))
        else:
            shared.append(setting)
    changes = options.parse_settings(shared, channels=channels)
    features = {
        name: feature_named(entry[-1].strip(), changes | options.parse_settings(own[name]))
        for name, entry in zip(names, entries, strict=True)
    }
    if not {",", "="} & set(text):
        return {"": features[names[0]]}
    check_names(names)
    return features
