"""``arraytecc demo``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from arraytecc.cli import options
from arraytecc.cli.experiment import show


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="Where to write.")] = Path("arraytecc-demo"),
    speech: options.Speech = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Simulate replays, detect them and write a report; it needs no data."""
    from arraytecc.studies.description import SHIPPED
    from arraytecc.studies.experiment import experiment

    show(
        experiment(
            SHIPPED / "demo.toml",
            out,
            speech=speech,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=not quiet,
        )
    )
