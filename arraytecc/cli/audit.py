"""``arraytecc audit``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from arraytecc.cli import options
from arraytecc.cli.printing import per_cent, print_results_as_json, print_table, titled
from arraytecc.errors import some


def audit(
    sources: Annotated[
        list[Path],
        Argument(metavar="INPUT...", help="A store, or any corpora, manifests, folders and files."),
    ],
    where: options.Where = None,
    label: Annotated[str, Option(metavar="COLUMN", help="The column of classes.")] = "label",
    seed: options.Seed = 0,
    as_json: options.Json = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw each cue's EER.")] = None,
    workers: options.OptionalWorkers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Say what separates the classes besides the replay, and what the splits share."""
    from arraytecc.auditing import report

    if plot:
        from matplotlib.figure import Figure

        from arraytecc.plots.auditing import audit_cues
        from arraytecc.plots.canvas import check_figure_path, save_figure

        check_figure_path(plot, overwrite=overwrite)
    table = report.audit(
        options.one_or_all(sources),
        where=where,
        label=label,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        progress=not quiet,
    )
    if plot:
        figure = Figure(figsize=(7.5, 1.2 + 0.28 * len(table)), layout="constrained")
        audit_cues(table, ax=figure.subplots())
        save_figure(figure, plot, overwrite=overwrite)
    if as_json:
        print_results_as_json(table)
        return
    rows = [
        [
            row.cue,
            per_cent(row.eer, row.eer_low, row.eer_high),
            "SUSPECT" if row.suspect else "",
            row.finding,
        ]
        for row in table.itertuples()
    ]
    print_table(["cue", "EER %", "", "finding"], rows, title=titled(some(sources, 3), table))
    print("\nThe EER is the error of a detector that knows only that cue: 50% is harmless.")
    print("A cue is suspect from 35% down, except bandwidth, which a loudspeaker really changes.")
    advice = [f"{row.cue}: {row.advice}" for row in table[table["suspect"]].itertuples()]
    print(*advice or ["Nothing is suspect."], sep="\n")
