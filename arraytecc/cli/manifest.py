"""``arraytecc manifest``: what a corpus, a folder or a CSV holds."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from arraytecc.cli.options import Overwrite, Sample, Seed, Where, one_or_all
from arraytecc.cli.printing import print_table
from arraytecc.errors import InputError, some
from arraytecc.files import refuse_existing

if TYPE_CHECKING:
    import pandas as pd

_MISSING_SHOWN, _COLUMNS_SHOWN = 5, 16


def manifest(
    sources: Annotated[
        list[Path], Argument(metavar="INPUT...", help="Any corpora, manifests, folders and files.")
    ],
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Write the table here.")] = None,
    where: Where = None,
    sample: Sample = None,
    dev_fraction: Annotated[
        float | None,
        Option(metavar="SHARE", help="Move speakers with this share of train to split=dev."),
    ] = None,
    folds: Annotated[
        int | None, Option(metavar="N", help="Add a fold column for leave-speakers-out.")
    ] = None,
    label: Annotated[
        str | None,
        Option(metavar="COLUMN", help="Spread these classes over the folds. [default: severity]"),
    ] = None,
    seed: Seed = 0,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="Code page of a CSV that is not Unicode.")
    ] = None,
    missing: Annotated[bool, Option("--missing", help="List every missing file.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Count the recordings of a corpus, check that they exist, and write a manifest."""
    from arraytecc.corpora.manifest import read_manifest, write_manifest
    from arraytecc.corpora.paths import missing_files
    from arraytecc.corpora.splits import draw_sample, speaker_folds

    if label and folds is None:
        raise InputError("--label says what to spread over the folds; give --folds too.")
    if out:
        refuse_existing(out, overwrite=overwrite)
    table = read_manifest(
        one_or_all(sources), where=where, dev_fraction=dev_fraction, seed=seed, encoding=encoding
    )
    table = draw_sample(table, sample, seed, label)
    if folds is not None:
        table = speaker_folds(table, n_folds=folds, label=label, seed=seed)
    if out:
        write_manifest(table, out, overwrite=overwrite)
    _print_counts(table)
    absent = missing_files(table)
    shown = absent if missing else absent[:_MISSING_SHOWN]
    print(f"\nMissing files: {len(absent):,}" if absent else "\nEvery file is there.")
    for file in shown:
        print(f"  {file}")
    if len(shown) < len(absent):
        print("  ... (--missing lists them all)")
    if out:
        print(f"Wrote {out}")


def _print_counts(table: "pd.DataFrame") -> None:
    from natsort import natsorted

    corpora = ", ".join(filter(None, table["corpus"].unique())) if "corpus" in table else ""
    count = "1 recording" if len(table) == 1 else f"{len(table):,} recordings"
    print(f"{corpora}: {count}" if corpora else count)
    print(f"Columns: {some(table.columns, _COLUMNS_SHOWN)}")
    classes = next((name for name in ("severity", "label") if name in table), None)
    for keys in (["split", "device"], ["fold"]):
        present = [name for name in keys if name in table]
        if not present and (keys == ["fold"] or not classes):
            continue
        names = natsorted(table[classes].unique()) if classes else []
        parts = dict(list(table.groupby(present))) if present else {(): table}
        rows = []
        for key in natsorted(parts, key=lambda key: (key[:1] != ("train",), key)):
            part = parts[key]
            counts = [*((part[classes] == name).sum() for name in names), len(part)]
            counts += [len(set(part["speaker"]) - {""})] if "speaker" in table else []
            rows.append([*(value or "(none)" for value in key), *(f"{n:,}" for n in counts)])
        header = [*present, *(name or "(none)" for name in names), "total"]
        if "speaker" in table:
            header.append("speakers")
        print()
        print_table(header, rows)
