"""Options that several commands share, so that they are spelled alike."""

from typing import Annotated

from typer import Option

Where = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN=VALUE",
        help="Keep matching rows: split=train, device=D1,D2 or speaker!=0. Repeatable.",
    ),
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Local worker processes. [default: one per core]")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use this running dask scheduler instead.")
]
Seed = Annotated[int, Option(metavar="N", help="Seed of every random draw.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace output files that exist.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]
