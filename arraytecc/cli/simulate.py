"""``arraytecc simulate``."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from arraytecc.cli.options import Loudspeakers, Noise, Quiet, Scheduler, Seed, Speech, Workers
from arraytecc.cli.printing import print_table


def _several(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=f"{help} Repeat it, or use commas. [default: all]")


def simulate(
    out: Annotated[Path, Option(metavar="DIR", help="A new folder, or one to resume.")],
    recordings: Annotated[int, Option(metavar="N", help="How many files to write.")] = 600,
    speech: Speech = None,
    loudspeakers: Loudspeakers = None,
    recorders: Annotated[
        Path | None,
        Option(metavar="DIR", help="Recorders' impulse responses. [default: generated]"),
    ] = None,
    noise: Noise = None,
    rooms: Annotated[
        Path | None,
        Option(metavar="INPUT", help="Measured responses: audio or SOFA. [default: generated]"),
    ] = None,
    t60: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="Reverberation time of the generated rooms.")
    ] = None,
    device: Annotated[
        list[str] | None, _several("NAME", "D1 to D4, or a CSV of x, y and z in metres.")
    ] = None,
    environment: Annotated[
        list[str] | None, _several("LETTER", "A outdoors, B quiet room, C lounge or D car.")
    ] = None,
    replay_order: Annotated[list[str] | None, _several("ORDER", "0PR, 1PR or 2PR.")] = None,
    quality: Annotated[
        list[str] | None, _several("CLASS", "Loudspeakers and recorders: A perfect, B high, C low.")
    ] = None,
    duration: Annotated[str, Option(metavar="LOW,HIGH", help="Seconds in each file.")] = "1.5,3",
    level_db: Annotated[
        str, Option(metavar="LOW,HIGH", help="RMS level in dB of full scale.")
    ] = "-40,-28",
    layout: Annotated[str, Option(metavar="NAME", help="plain or remasc.")] = "plain",
    true_sources: Annotated[
        bool, Option("--true-sources", help="Truer directivity, head movement and absorption.")
    ] = False,
    variety: Annotated[
        bool, Option("--variety", help="Shifted voices, and the faults of real devices.")
    ] = False,
    snr_db: Annotated[
        str | None,
        Option(metavar="LOW,HIGH", help="Speech over ambient noise, in dB."),
    ] = None,
    distance: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="Metres from the source to the array.")
    ] = None,
    mismatch_db: Annotated[
        float | None, Option(metavar="DB", help="How far apart the microphones' gains may be.")
    ] = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Simulate a labelled corpus of genuine and replayed array recordings."""
    options: dict[str, Any] = {
        "device": device,
        "environment": environment,
        "replay_order": replay_order,
        "quality": quality,
        "duration": _numbers("--duration", duration),
        "level_db": _numbers("--level-db", level_db),
        "layout": layout,
        "t60": _numbers("--t60", t60),
        "snr_db": _numbers("--snr-db", snr_db),
        "distance": _numbers("--distance", distance),
        "mismatch_db": mismatch_db,
    }
    from arraytecc import simulation

    table = simulation.simulate(
        out,
        recordings=recordings,
        speech=speech,
        loudspeakers=loudspeakers,
        recorders=recorders,
        noise=noise,
        rooms=rooms,
        true_sources=true_sources,
        variety=variety,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        progress=not quiet,
        **{name: value for name, value in options.items() if value is not None},
    )
    if {"split", "replay_order"} <= set(table):  # The user may have edited a finished manifest.
        counts = Counter(zip(table["split"], table["replay_order"], strict=True))
        orders = sorted(set(table["replay_order"]))
        rows = [[split, *(counts[split, o] for o in orders)] for split in table["split"].unique()]
        print_table(["split", *orders], rows)
        print("0PR is live speech, 1PR a replay, and 2PR a replay of a replay.")
    print(f"{len(table):,} simulated recordings are listed in {out / 'manifest.csv'}")


def _numbers(option: str, text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    try:
        return tuple(float(word) for word in text.split(","))
    except ValueError:
        message = f"give one number, or two with a comma between; got {text!r}."
        raise BadParameter(message, param_hint=option) from None
