"""``arraytecc fuse``: one score from two systems."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from arraytecc.cli.options import Manifest, Overwrite, Where
from arraytecc.files import refuse_existing


def fuse(
    a: Annotated[Path, Argument(metavar="A", help="The first system's scores.")],
    b: Annotated[Path, Argument(metavar="B", help="The second system's scores.")],
    out: Annotated[Path, Option(metavar="FILE.csv", help="Write the fused scores here.")],
    alpha: Annotated[
        float | None,
        Option(metavar="WEIGHT", help="Weight of A, from 0 to 1. [default: the best on split=dev]"),
    ] = None,
    dev: Annotated[
        tuple[Path, Path] | None,
        Option(metavar="A B", help="Choose the weight on these development scores."),
    ] = None,
    where: Where = None,
    manifest: Manifest = None,
    overwrite: Overwrite = False,
) -> None:
    """Add two systems' scores as alpha * A + (1 - alpha) * B, matching trials by id."""
    from arraytecc.corpora.manifest import read_manifest
    from arraytecc.evaluation import fusion
    from arraytecc.evaluation.scores import is_scored, read_scores, write_scores
    from arraytecc.tables.columns import is_simulated

    refuse_existing(out, overwrite=overwrite)
    keys = read_manifest(manifest) if manifest else None
    first, second, *others = (read_scores(path, manifest=keys) for path in (a, b, *(dev or ())))
    table = fusion.fuse(
        first, second, alpha=alpha, dev=(others[0], others[1]) if dev else None, where=where
    )
    write_scores(table, out, overwrite=overwrite)
    weight = table["fusion_weight"].iloc[0]
    how = "chosen on the development trials" if alpha is None else "as given"
    print(f"{weight:.4g} * {a} + {1 - weight:.4g} * {b}, {how}")
    kind = "scores (simulated)" if is_simulated(table) else "scores"
    print(f"Wrote {is_scored(table).sum():,} {kind} to {out}")
