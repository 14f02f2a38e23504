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
        Argument(metavar="LIVE...", help="About twenty live recordings, or a labelled corpus."),
    ],
    out: Annotated[Path, Option(metavar="MODEL", help="The model file to write.")],
    replays: Annotated[
        Path | None, Option(metavar="INPUT", help="Real replays, if you have any.")
    ] = None,
    where: options.Where = None,
    reject: Annotated[
        float, Option(metavar="SHARE", help="The share of live speech that may be rejected.")
    ] = 0.03,
    channels: options.Microphones = None,
    playback: options.Playback = None,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Fit the pretrained detector to your device and room."""
    from arraytecc.detection import adapting

    adapted = adapting.adapt(
        model,
        live if len(live) > 1 else live[0],
        out,
        replays=replays,
        where=where,
        reject=reject,
        channels=options.parse_channels(channels),
        playback=options.parse_channels(playback),
        seed=seed,
        overwrite=overwrite,
        progress=not quiet,
    )
    found = adapted.adaptation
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
    low, high = found["reject_interval"]
    print(
        f"\nThe threshold is {adapted.thresholds['']:.2f}, set to reject {100 * reject:g}% of live "
        f"speech. With {found['n_live_scored']} takes, the true share may be {low:.1%} to "
        f"{high:.1%} (a 90% interval)."
    )
    if found["live_undecided"]:
        print(
            f"{found['live_undecided']} live takes got no decision, for unclear speech or for a "
            "reason given above. They count as rejected, and no threshold helps them."
        )
    wiring = zip(("--channels", "--playback"), adapted.provenance.wiring, strict=True)
    if flags := [f"{flag} {','.join(map(str, numbers))}" for flag, numbers in wiring if numbers]:
        print(f"The model remembers {' '.join(flags)}.")
    print("The simulated replays were made from your live recordings.", end=" ")
    print("Real ones may differ." if found["n_real_replays"] else "No real replay was tested.")
