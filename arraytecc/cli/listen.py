"""``arraytecc listen``."""

import json
import math
import os
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from arraytecc.cli import options
from arraytecc.errors import InputError

if TYPE_CHECKING:
    from arraytecc.detection.listening import Utterance


def listen(
    model: options.Model,
    source: Annotated[
        Path, Argument(metavar="FILE", help="A file, a named pipe, or - for standard input.")
    ],
    pcm: Annotated[
        str | None,
        Option("--format", metavar="NAME", help="Raw PCM, as ALSA names it: S16_LE, S32_LE, ..."),
    ] = None,
    rate: Annotated[int | None, Option(metavar="HZ", help="The sample rate of raw PCM.")] = None,
    n_channels: Annotated[int | None, Option(metavar="N", help="The channels of raw PCM.")] = None,
    channels: options.Channels = None,
    group: options.Group = None,
    as_json: Annotated[bool, Option("--json", help="Print a line of JSON for each.")] = False,
    save: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the utterances here, with a manifest.")
    ] = None,
) -> None:
    """Find each utterance in a stream, and print its start, end, score and decision."""
    from arraytecc.audio.pcm import Layout
    from arraytecc.audio.recording import MOST_CHANNELS, whole_rate
    from arraytecc.audio.streams import open_stream
    from arraytecc.detection.keeping import keeping
    from arraytecc.detection.listening import Listener
    from arraytecc.errors import check_integer
    from arraytecc.models.model import load_model

    raw = None
    if pcm is not None and rate is not None and n_channels is not None:
        check_integer("--n-channels", n_channels, 1, MOST_CHANNELS)
        raw = Layout(pcm.upper(), n_channels, whole_rate(rate))
    elif (pcm, rate, n_channels) != (None, None, None):
        raise InputError("Raw PCM needs all of --format, --rate and --n-channels.")
    trained = load_model(model)
    trained.judge.warm_up()
    with ExitStack() as stack:
        stream = stack.enter_context(open_stream(source, raw))
        listener = Listener(
            trained,
            sample_rate=stream.sample_rate,
            n_channels=stream.n_channels,
            channels=options.parse_channels(channels),
            group=group,
        )
        keep = stack.enter_context(keeping(save, stream.sample_rate)) if save else None

        def report(utterances: "list[Utterance]") -> None:
            for utterance in utterances:
                if keep:
                    keep(utterance)
                print(_line(utterance, as_json), flush=True)

        try:
            try:
                for block in stream.blocks:
                    report(listener.push(block))
            except KeyboardInterrupt:
                pass  # It is how a live stream ends.
            report(listener.finish())
        except BrokenPipeError:
            # The reader has had enough. Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise Exit from None


def _line(heard: "Utterance", as_json: bool) -> str:
    score = None if math.isnan(heard.score) else heard.score
    if as_json:
        times = {"start": round(heard.start, 6), "end": round(heard.end, 6)}
        return json.dumps(
            times | {"score": score, "decision": heard.decision, "reason": heard.reason}
        )
    number = "-" if score is None else f"{score:.2f}"
    outcome = heard.decision or f"undecided: {heard.reason}"
    return f"{heard.start:8.2f} {heard.end:8.2f} {number:>7}  {outcome}"
