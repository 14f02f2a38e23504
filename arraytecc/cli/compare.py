"""``arraytecc compare``."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from arraytecc.cli import options
from arraytecc.cli.printing import per_cent, print_results_as_json, print_table, titled


def compare(
    a: Annotated[Path, Argument(metavar="A", help="One system's scores.")],
    b: Annotated[Path, Argument(metavar="B", help="Another's, on the same trials.")],
    by: options.By = None,
    where: options.Where = None,
    manifest: options.Manifest = None,
    metric: Annotated[
        str, Option(metavar="NAME", help="eer, min_dcf, actual_dcf or cllr.")
    ] = "eer",
    n_bootstrap: Annotated[int, Option(metavar="N", help="Resamples for the interval.")] = 1000,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Say whether one system errs less than another, by a paired bootstrap."""
    from arraytecc.evaluation import comparison
    from arraytecc.evaluation.scores import read_scores

    tables = (read_scores(path, manifest=manifest) for path in (a, b))
    name: Any = metric  # `compare` checks it.
    results = comparison.compare(
        *tables, by=by, where=where, metric=name, n_bootstrap=n_bootstrap, seed=seed
    )
    if as_json:
        print_results_as_json(results, metric=metric)
        return
    groups = list(results.columns[: results.columns.get_loc("n_trials")])
    rows = [
        [*(row[name] or "(none)" for name in groups), *_cells(row, metric)]
        for row in results.to_dict("records")
    ]
    unit = "%" if metric == "eer" else metric
    header = [*groups, "trials", f"A {unit}", f"B {unit}", f"A minus B {unit}", "better"]
    print_table(header, rows, title=titled(f"A: {a.name}, B: {b.name}", results))
    units = " or ".join(unit for unit in results["resampled"].unique() if unit)
    if units:
        print(f"\n95% intervals resample {units}, the same for both systems.")
    if "caveat" in results:
        print(f"Caveat: {max(results['caveat'], key=len)}.")


def _cells(row: dict[str, Any], metric: str) -> list[str]:
    a, b, difference = (row[name] for name in ("error_a", "error_b", "difference"))
    low, high = row["low"], row["high"]
    if metric == "eer" or math.isnan(difference):
        figures = [per_cent(a), per_cent(b), per_cent(difference, low, high, "+")]
    else:
        bounds = "" if math.isnan(low) else f" [{low:+.4f}, {high:+.4f}]"
        figures = [f"{a:.4f}", f"{b:.4f}", f"{difference:+.4f}{bounds}"]
    better = "A" if high < 0 else "B" if low > 0 else "not shown"
    if "too few" in row["resampled"] and better != "not shown":
        better += ", for this speaker only"
    return [f"{row['n_trials']:,}", *figures, better]
