"""``arraytecc export``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from arraytecc.cli import options


def export(
    store: Annotated[Path, Argument(metavar="STORE", help="A store from extract.")],
    layout: Annotated[
        str,
        Option(
            "--format",
            metavar="kaldi|npz|mat",
            help="The kind of files to write: kaldi (ark and scp), npz (NumPy) or mat (MATLAB).",
        ),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="A new folder.")],
    where: options.Where = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Write a store's features, ids and labels for other tools."""
    from arraytecc.interop import exporting

    name: Any = layout  # `export` checks it.
    rows = exporting.export(
        store, out, format=name, where=where, overwrite=overwrite, progress=not quiet
    )
    print(f"{out}: {len(rows):,} recordings as {layout}, listed in {exporting.LISTING}.")
