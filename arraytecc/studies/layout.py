"""A table's figures as a grid of text, for the terminal, the page and LaTeX."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from arraytecc.studies.results import IN_PER_CENT, Outcome, metric_title
from arraytecc.tables.columns import is_simulated

_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "×": r"$\times$",
        "−": "$-$",
        "[": "{[}",  # After a row's end, LaTeX would read these two as options.
        "*": "{*}",
        "\n": " ",
        "\r": " ",
    }
)


@dataclass(frozen=True)
class Cell:
    """One figure, its 95% interval, its trials, and the paper's figure."""

    value: str = ""
    interval: str = ""
    trials: str = ""
    published: str = ""
    seeds: str = ""

    def __str__(self) -> str:
        paper = self.published and f"paper {self.published}"
        return " ".join(filter(None, [self.value, self.interval, self.trials, self.seeds, paper]))


@dataclass(frozen=True)
class Grid:
    """Rows of cells under a header, with the longer side running down."""

    title: str
    caption: str
    header: list[str]
    rows: list[tuple[str, list[Cell]]]
    notes: list[str]
    short_caption: str  # For LaTeX, whose cells leave the counts out.


def grid_of(outcome: Outcome) -> Grid:
    """Lay out systems against cases."""
    plan, results = outcome.plan, outcome.results
    table = plan.table
    systems, cases = list(results["system"].unique()), list(results["case"].unique())
    cells = {(row.system, row.case): _cell(row) for row in results.itertuples()}
    names = list(map(metric_title, table.metrics))
    if len(cases) > len(systems):
        corner = table.by or table.per or table.hold_out or ""
        header = [corner, *systems]
        rows = [(c, [cells.get((s, c), Cell()) for s in systems]) for c in cases]
    else:
        header = ["system", *(names if cases == ["all"] else cases)]
        rows = [(s, [cells.get((s, c), Cell()) for c in cases]) for s in systems]

    trials = "genuine + replayed trials" if plan.is_detection else "trials"
    interval = ", [95% interval]" if results["low"].notna().any() else ""
    what = f"{', '.join(names)} on {' and '.join(table.test_splits)}{interval}"
    simulated = is_simulated(plan.source.table), is_simulated(plan.tested.table)
    if any(simulated):
        side = "" if all(simulated) else " training" if simulated[0] else " test"
        what = f"Simulated{side} data. {what}"
    seeds = ""
    if "n_seeds" in results:
        seeds = (
            f" The figure is the first seed's, and the range that of {results['n_seeds'][0]} seeds."
        )
    fewest, most = results["n_trials"].min(), results["n_trials"].max()
    count = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    notes = list(filter(None, [table.note, *plan.notes, *outcome.remarks, *outcome.comparisons]))
    captions = f"{what}, ({trials}).{seeds}", f"{what}; {count} trials.{seeds}"
    return Grid(table.title, captions[0], header, rows, notes, captions[1])


def _cell(row: Any) -> Cell:
    def text(value: float) -> str:
        return f"{100 * value:.2f}" if row.metric in IN_PER_CENT else f"{value:.3f}"

    counts = f"{row.n_trials}" if pd.isna(row.n_genuine) else f"{row.n_genuine} + {row.n_replay}"
    return Cell(
        value="not defined" if pd.isna(row.value) else text(row.value),
        interval="" if pd.isna(row.low) else f"[{100 * row.low:.1f}, {100 * row.high:.1f}]",
        trials=f"({counts}; {row.n_unscored} failed)" if row.n_unscored else f"({counts})",
        published="" if pd.isna(row.published) else text(row.published),
        seeds=f"seeds {text(row.seeds_low)} to {text(row.seeds_high)}"
        if hasattr(row, "n_seeds")
        else "",
    )


def latex(grid: Grid, label: str) -> str:
    """A table for the booktabs package, with one line for each cell."""

    def text(cell: Cell) -> str:
        paper = cell.published and f"paper {cell.published}"
        small = " ".join(filter(None, [cell.interval, cell.seeds, paper])).translate(_LATEX)
        return rf"{cell.value} {{\scriptsize {small}}}" if small else cell.value

    body = [
        " & ".join([name.translate(_LATEX), *map(text, cells)]) + r" \\"
        for name, cells in grid.rows
    ]
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs}.",
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{f'{grid.title}. {grid.short_caption}'.translate(_LATEX)}}}",
            rf"\label{{tab:{label}}}",
            rf"\begin{{tabular}}{{l{'r' * (len(grid.header) - 1)}}}",
            r"\toprule",
            " & ".join(name.translate(_LATEX) for name in grid.header) + r" \\",
            r"\midrule",
            *body,
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table}",
            "",
        ]
    )
