"""``arraytecc train``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from arraytecc.cli import options


def train(
    features: Annotated[Path, Argument(metavar="FEATURES", help="A store from extract.")],
    out: Annotated[Path, Option(metavar="MODEL", help="The model file to write.")],
    model: Annotated[
        str,
        Option(metavar="NAME", help="gmm, svm, logistic, cnn, lcnn, resnet, beamformer or cldnn."),
    ] = "gmm",
    components: options.Components = None,
    settings: options.Settings = None,
    where: options.Where = None,
    dev: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN=VALUE",
            help="The rows that set the threshold and stop a network. [default: split=dev]",
        ),
    ] = None,
    label: Annotated[str, Option(metavar="COLUMN", help="The column of classes.")] = "label",
    by: Annotated[
        str | None, Option(metavar="COLUMN", help="One classifier for each value, as of device.")
    ] = None,
    robust: Annotated[
        bool, Option("--robust", help="Hear only the speech, whatever its gain, silence or beeps.")
    ] = False,
    seed: options.Seed = 0,
    accelerator: options.Accelerator = "cpu",
    workers: options.OptionalWorkers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Train a classifier on a feature store; run it again to resume."""
    from arraytecc.features.registry import describe
    from arraytecc.models import training
    from arraytecc.models.classifiers.registry import get_recipe
    from arraytecc.tables.columns import DETECTION

    own = options.parse_settings(settings, components=components)
    get_recipe(model, own)  # So that --set cannot name one of train's own arguments.
    trained = training.train(
        features,
        out,
        model=model,
        where=where,
        dev=dev,
        label=label,
        by=by,
        robust=robust,
        seed=seed,
        accelerator=accelerator,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        progress=not quiet,
        **own,
    )
    source = ", trained on simulated data" if trained.simulated else ""
    print(
        f"{out}: {model} on {describe(trained.feature)} for {', '.join(trained.classes)}{source}."
    )
    for name, threshold in trained.thresholds.items():
        limit = "" if threshold is None else f", threshold {threshold:.4f}"
        group = f"{name}: " if name else ""
        print(f"{group}{trained.n_recordings[name]:,} training recordings{limit}.")
    if trained.classes == DETECTION and None in trained.thresholds.values():
        print("A threshold, and so a decision, needs rows with split=dev, or --dev.")
