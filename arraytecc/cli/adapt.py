"""``arraytecc adapt``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from arraytecc.cli import options
from arraytecc.cli.printing import print_table


def adapt(
    model: options.Model,
    live: Annotated[
        list[Path],
        Argument(
            metavar="LIVE...", help="About twenty live recordings: a folder, a manifest or files."
        ),
    ],
    out: Annotated[Path, Option(metavar="MODEL", help="The model file to write.")],
    replays: Annotated[
        Path | None, Option(metavar="INPUT", help="Real replays, if you have any.")
    ] = None,
    channels: options.Channels = None,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Fit the pretrained detector to your device and room."""
    from arraytecc.detection import adapting

    found = adapting.adapt(
        model,
        live if len(live) > 1 else live[0],
        out,
        replays=replays,
        channels=options.parse_channels(channels),
        seed=seed,
        overwrite=overwrite,
        progress=not quiet,
    ).adaptation
    assert found is not None
    kinds = [
        ("live, rejected", found["live_rejected"], found["n_live"]),
        (
            "simulated replays, accepted",
            found["simulated_replays_accepted"],
            found["n_simulated_replays"],
        ),
        ("real replays, accepted", found["real_replays_accepted"], found["n_real_replays"]),
    ]
    rows = [
        [name, wrong, count, f"{100 * wrong / count:.1f}"] for name, wrong, count in kinds if count
    ]
    print_table(["held out", "errors", "of", "%"], rows, title=f"{out}: adapted to your recordings")
    print("\nThe simulated replays were made from your live recordings.", end=" ")
    print("Real ones may differ." if found["n_real_replays"] else "No real replay was tested.")
