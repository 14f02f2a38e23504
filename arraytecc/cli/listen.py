"""``arraytecc listen``."""

import json
import math
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

from typer import Argument, Exit, Option

from arraytecc.cli import options
from arraytecc.codes import code_of
from arraytecc.errors import InputError, check_choice, check_integer

if TYPE_CHECKING:
    from arraytecc.audio.pcm import Layout
    from arraytecc.detection.listening import Utterance

Block = TypeVar("Block")


def listen(
    model: options.Model,
    source: Annotated[
        Path, Argument(metavar="FILE", help="A file, a named pipe, or - for standard input.")
    ],
    pcm: Annotated[
        str | None,
        Option(
            "--format",
            metavar="NAME",
            help="The input is raw PCM of this ALSA format, such as S16_LE.",
        ),
    ] = None,
    rate: Annotated[int | None, Option(metavar="HZ", help="The sample rate of raw PCM.")] = None,
    n_channels: Annotated[int | None, Option(metavar="N", help="The channels of raw PCM.")] = None,
    channels: options.Microphones = None,
    playback: options.Playback = None,
    threshold: options.Threshold = None,
    memory: options.MemoryFile = None,
    group: options.Group = None,
    as_json: Annotated[bool, Option("--json", help="Print a line of JSON for each.")] = False,
    save: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the utterances here, with a manifest.")
    ] = None,
    label: Annotated[
        str | None, Option(metavar="CLASS", help="What --save collects: genuine or replay.")
    ] = None,
) -> None:
    """Find each utterance in a stream, and print its start, end, score and decision."""
    from arraytecc.audio.numbering import wiring_of
    from arraytecc.audio.streams import open_stream
    from arraytecc.detection.keeping import keeping
    from arraytecc.detection.listening import Listener
    from arraytecc.models.model import as_model

    raw = _raw_layout(pcm, rate, n_channels)
    if label is not None:
        check_choice("--label", label, ("genuine", "replay"))
        if save is None:
            raise InputError("--label says what --save collects; give --save too.")
    trained, asked = as_model(model), wiring_of(*map(options.parse_channels, (channels, playback)))
    remembering = options.open_memory(memory)
    trained.warm_up()
    with ExitStack() as stack:
        stream = stack.enter_context(open_stream(source, raw))
        listener = Listener(
            trained,
            sample_rate=stream.sample_rate,
            n_channels=stream.n_channels,
            channels=asked.microphones or None,
            playback=asked.playback or None,
            group=group,
            threshold=threshold,
            memory=remembering,
        )
        keep = None
        if save:
            keep = stack.enter_context(keeping(save, stream.sample_rate, listener._wiring, label))

        if sys.stdout.isatty() and not as_json:
            _print_heading(save)

        def report(utterances: "list[Utterance]") -> None:
            for utterance in utterances:
                if keep:
                    keep(utterance)
                print(_line(utterance, as_json), flush=True)

        try:
            for block in _until_stopped(stream.blocks):
                report(listener.push(block))
            report(listener.finish())
        except BrokenPipeError:
            # The reader has had enough. Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise Exit from None


def _raw_layout(pcm: str | None, rate: int | None, n_channels: int | None) -> "Layout | None":
    from arraytecc.audio.pcm import Layout
    from arraytecc.audio.recording import MOST_CHANNELS, whole_rate

    if (pcm, rate, n_channels) == (None, None, None):
        return None
    if pcm is None or rate is None or n_channels is None:
        raise InputError("Raw PCM needs all of --format, --rate and --n-channels.")
    check_integer("--n-channels", n_channels, 1, MOST_CHANNELS)
    return Layout(pcm.upper(), n_channels, whole_rate(rate))


def _until_stopped(blocks: Iterator[Block]) -> Iterator[Block]:
    """End the stream at Ctrl-C or SIGTERM, but never in the middle of the work on a block."""
    waiting, stopped = True, False

    def stop(*_: object) -> None:
        nonlocal stopped
        stopped = True
        if waiting:
            raise KeyboardInterrupt

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with suppress(KeyboardInterrupt):
            while not stopped and (block := next(blocks, None)) is not None:
                waiting = False
                yield block
                waiting = True
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _print_heading(save: Path | None) -> None:
    if save:
        print(f"Each utterance is saved in {save}. Press Ctrl-C to stop.", file=sys.stderr)
    print(f"{'start s':>8} {'end s':>8} {'score':>7}  decision", file=sys.stderr)


def _line(heard: "Utterance", as_json: bool) -> str:
    from arraytecc.audio.cutting import as_text

    score = None if math.isnan(heard.score) else heard.score
    if as_json:
        times = {"start": round(heard.start, 6), "end": round(heard.end, 6)}
        outcome = {"score": score, "decision": heard.decision, "reason": heard.reason}
        codes = {
            "reason_code": code_of(heard.reason),
            "warning_codes": [*map(code_of, heard.warnings)],
        }
        return json.dumps(
            times | outcome | codes | {"copy_of": heard.copy_of, "judged": heard.judged}
        )
    number = "-" if score is None else f"{score:.2f}"
    said = ": ".join(filter(None, [heard.decision or "undecided", heard.reason]))
    if heard.judged and not math.isclose(
        sum(end - start for start, end in heard.judged), heard.end - heard.start, abs_tol=1e-3
    ):
        said += f" (judged: {as_text(heard.judged)} s)"
    return f"{heard.start:8.2f} {heard.end:8.2f} {number:>7}  {said}"
