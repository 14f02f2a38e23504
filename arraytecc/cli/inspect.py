"""``arraytecc inspect``."""

import math
import textwrap
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from arraytecc.cli import options
from arraytecc.cli.printing import print_problems, print_table
from arraytecc.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from arraytecc.features.inspection import Inspection

_MOST_DRAWN = 8

_NOTABLE_CLIPPING = 1e-4  # Of a channel's samples; a single peak at full scale is less.


def inspect(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="Mono files of one length count as one recording."),
    ],
    select: Annotated[
        str, Option(metavar="RULE", help="A rule of TECC or CTECC, or a channel.")
    ] = "max",
    settings: options.Settings = None,
    channels: options.LabelledChannels = None,
    array: Annotated[
        str | None,
        Option(
            metavar="NAME|CSV",
            help="Also find the direction: D1 to D4, respeaker-usb, or a CSV of x, y and z.",
        ),
    ] = None,
    each: Annotated[bool, Option("--each", help="Take every file on its own.")] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the Teager-gram, selection and direction.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Show a recording's format, levels, chosen channels and direction."""
    from arraytecc.features.inspection import group_files, inspect_recording
    from arraytecc.features.registry import get_feature
    from arraytecc.features.teager.pipeline import TeagerGram

    chosen = {
        "select": options.parse_value(select),
        **options.parse_settings(settings, channels=channels),
    }
    feature = get_feature("subband-te", **chosen)
    assert isinstance(feature, TeagerGram)
    if feature.deltas:
        raise InputError("inspect shows the Teager-gram, which has no deltas.")
    groups = [[file] for file in files] if each else list(group_files(files))
    if plot:
        from arraytecc.plots.canvas import check_figure_path, save_figure
        from arraytecc.plots.selection import inspection_figure

        check_figure_path(plot, overwrite=overwrite)
        if len(groups) > _MOST_DRAWN:
            raise InputError(f"--plot draws {_MOST_DRAWN} recordings at most; got {len(groups)}.")

    found, failures = {}, {}
    for group in groups:
        title = str(group[0]) + (f" and {len(group) - 1} more files" if len(group) > 1 else "")
        try:
            inspection = inspect_recording(group, feature, array)
        except (ValueError, OSError) as error:
            if len(groups) == 1:
                raise InputError(
                    str(error) if title in str(error) else f"{title}: {error}"
                ) from None
            failures[title] = str(error)
            continue
        _print(title, inspection)
        if plot:
            found[title] = inspection
    if plot and found:
        save_figure(inspection_figure(found), plot, overwrite=overwrite)
    print_problems("Failed", failures)
    if failures:
        raise Exit(1)


def _print(title: str, inspection: "Inspection") -> None:
    from arraytecc.audio.health import odd_channels

    recording, health, chosen = inspection.recording, inspection.health, inspection.selection
    count = len(recording.channels)
    print(
        f"{title}\n{recording.format}, {count} {'channels' if count > 1 else 'channel'}, "
        f"{recording.sample_rate} Hz, {recording.duration:.3f} s\n"
    )
    pairs = list(zip(chosen.selected.tolist(), chosen.partner.tolist(), strict=True))
    print_table(
        ["channel", "RMS dBFS", "peak dBFS", "clipped %", "silent %", "subbands chosen"],
        [
            [
                channel,
                _decibels(health.rms[row]),
                _decibels(health.peak[row]),
                f"{100 * health.clipped[row]:.2f}",
                f"{100 * health.silent[row]:.1f}",
                sum(channel in pair for pair in pairs),
            ]
            for row, channel in enumerate(recording.channels.tolist())
        ],
    )
    if health.clipped.max() > _NOTABLE_CLIPPING:
        print("\nThe recording is clipped, so a detector may not decide. Turn the gain down.")
    if odd := odd_channels(recording):
        print()
        for channel, how in odd.items():
            print(f"Channel {channel} does not look like the others: {how}.")
        rest = ",".join(str(channel) for channel in recording.channels if channel not in odd)
        print(f"If that is a processed, loop-back or dead channel, use --channels {rest}.")
    if inspection.direction is not None:
        _print_direction(inspection.direction)
    print()
    rows = []
    for (p, q), run in groupby(range(len(pairs)), key=pairs.__getitem__):
        bands = list(run)
        ends = sorted({bands[0], bands[-1]})
        centres = "-".join(f"{inspection.feature.bank.centres[band]:.0f}" for band in ends)
        rows.append(["-".join(map(str, ends)), centres, p if p == q else f"{p} with {q}"])
    print_table(["subbands", "centres Hz", "channel"], rows)
    print()


def _print_direction(found: "xr.Dataset") -> None:
    from arraytecc.dsp.steering import TRUSTED

    angles = {name: float(found[name]) for name in ("azimuth", "elevation")}
    known = [
        f"{name} {angle:.0f} degrees" for name, angle in angles.items() if not math.isnan(angle)
    ]
    confidence = float(found["confidence"])
    doubt = "" if confidence >= TRUSTED else ", which is too low to trust"
    print(f"\nDirection: {', '.join(known) or 'none'}; confidence {confidence:.2f}{doubt}.")
    if found.attrs["ambiguity"]:
        print(textwrap.fill(found.attrs["ambiguity"], 88))


def _decibels(amplitude: float) -> str:
    return f"{20 * math.log10(amplitude):.1f}" if amplitude else "-"
