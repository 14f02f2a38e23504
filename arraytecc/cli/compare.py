"""``arraytecc compare``."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from arraytecc.cli import options
from arraytecc.cli.evaluate import Manifest
from arraytecc.cli.printing import per_cent, print_table, records


def compare(
    a: Annotated[Path, Argument(metavar="A", help="One system's scores.")],
    b: Annotated[Path, Argument(metavar="B", help="Another's, on the same trials.")],
    by: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Break down by a column. Repeatable.")
    ] = None,
    where: options.Where = None,
    manifest: Manifest = None,
    n_bootstrap: Annotated[int, Option(metavar="N", help="Resamples for the interval.")] = 1000,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Say whether one system errs less than another, by a paired bootstrap."""
    from arraytecc.evaluation import comparison
    from arraytecc.evaluation.scores import read_scores

    tables = (read_scores(path, manifest=manifest) for path in (a, b))
    results = comparison.compare(*tables, by=by, where=where, n_bootstrap=n_bootstrap, seed=seed)
    simulated = bool(results["simulated"].any())
    if as_json:
        print(
            json.dumps(
                {"format_version": 1, "simulated": simulated, "results": records(results)}, indent=2
            )
        )
        return
    groups = list(results.columns[: results.columns.get_loc("n_trials")])
    rows = [
        [*(row[name] or "(none)" for name in groups), *_cells(row)]
        for row in results.to_dict("records")
    ]
    title = f"A: {a.name}, B: {b.name}{', simulated' * simulated}"
    print_table([*groups, "trials", "A %", "B %", "A minus B %", "better"], rows, title=title)
    units = " or ".join(unit for unit in results["resampled"].unique() if unit)
    if units:
        print(f"\n95% intervals resample {units}, the same for both systems.")
    if "caveat" in results:
        print(f"Caveat: {max(results['caveat'], key=len)}.")


def _cells(row: dict[str, Any]) -> list[str]:
    errors = (per_cent(row[name], math.nan, math.nan) for name in ("error_a", "error_b"))
    better = "A" if row["high"] < 0 else "B" if row["low"] > 0 else "not shown"
    return [
        f"{row['n_trials']:,}",
        *errors,
        per_cent(row["difference"], row["low"], row["high"], "+"),
        better,
    ]
