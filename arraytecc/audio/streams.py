"""Reading a pipe, or a file of any length, a block at a time."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from io import BufferedReader
from itertools import chain
from pathlib import Path
from typing import cast

import numpy as np

from arraytecc.audio import containers
from arraytecc.audio.ffmpeg import open_tracks
from arraytecc.audio.pcm import Layout
from arraytecc.audio.reading import open_recording
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, warn

_BLOCK = 1 << 16
_CHECK_SECONDS, _N_CHECKS = 0.5, 40  # The first samples are checked against their stated format.


@dataclass(frozen=True)
class Stream:
    """(channel, time) `blocks`, each yielded as soon as it has arrived."""

    sample_rate: int
    n_channels: int
    blocks: Iterator[Floats]


@contextmanager
def open_stream(path: Path, raw: Layout | None) -> Iterator[Stream]:
    """Open a file, a named pipe, or ``-`` for standard input; `raw` describes headerless PCM."""
    name = "Standard input" if str(path) == "-" else path
    with ExitStack() as stack:
        if str(path) == "-" and sys.stdin.isatty():
            raise InputError("Standard input is a terminal; pipe audio into it, as from arecord.")
        file = cast(
            BufferedReader,
            sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb")),
        )
        head = file.read(12)
        if raw is not None and not containers.is_wav(head):
            if head.startswith((b"fLaC", b"OggS", b"FORM", b"ID3")):
                raise InputError(f"{name} is an audio file with a header; leave out --format.")
            yield Stream(raw.sample_rate, raw.n_channels, _pcm_blocks(file, raw, name, head))
        elif containers.is_wav(head) and not path.is_file():
            yield _piped_wav(file, head, raw, name)
        elif not path.is_file():
            raise InputError(
                f"{name} {'does not start with a WAV header' if head else 'is empty'}. "
                "For raw PCM, give --format, --rate and --n-channels."
            )
        elif containers.is_wav(head):
            stream = _seekable(path)
            _warn_if_overruled(raw, stream, name)
            yield stream
        else:
            file.seek(0)
            tracks = stack.enter_context(open_tracks(file, name, "float32"))
            blocks = tracks.blocks()
            if (first := next(blocks, None)) is None:
                raise InputError(f"{name} cannot be read as audio: no samples could be decoded.")
            yield Stream(tracks.sample_rate, len(first), chain([first], blocks))
            if tracks.damaged:
                warn(f"{name} is cut short or damaged.")


def _seekable(path: Path) -> Stream:
    recording = open_recording(path, most_in_memory=0)
    signal = recording.signal
    starts = range(0, signal.length, _BLOCK)
    blocks = (signal.read(start, min(start + _BLOCK, signal.length)) for start in starts)
    return Stream(recording.sample_rate, signal.n_channels, blocks)


def _piped_wav(file: BufferedReader, head: bytes, raw: Layout | None, name: object) -> Stream:
    """Its stated length is ignored, since no recorder knows that beforehand."""
    payload = containers.find_payload(file, head)
    if payload is None or (layout := payload.layout) is None:
        raise InputError(f"{name} is not a WAV stream of PCM or floating-point samples.")
    start = b""
    if payload.padded_24:
        start = file.read(layout.frame_size * layout.sample_rate // 4)
        low = containers.has_low_24_bits(start) or not any(start)
        layout = replace(layout, format="S24_LE") if low else layout
    stream = Stream(layout.sample_rate, layout.n_channels, _pcm_blocks(file, layout, name, start))
    _warn_if_overruled(raw, stream, name)
    return stream


def _warn_if_overruled(raw: Layout | None, stream: Stream, name: object) -> None:
    if raw is not None:
        warn(
            f"{name} has a WAV header, which is followed instead of the stated format: "
            f"{stream.n_channels} channels at {stream.sample_rate} Hz."
        )


def _pcm_blocks(
    file: BufferedReader, layout: Layout, name: object, held: bytes
) -> Iterator[Floats]:
    size, unchecked = layout.frame_size, b""
    probe = size * round(_CHECK_SECONDS * layout.sample_rate)
    n_checks = _N_CHECKS
    for content in chain([b""], iter(lambda: file.read1(_BLOCK), b"")):
        held += content
        whole, held = held[: len(held) // size * size], held[len(held) // size * size :]
        unchecked += whole * (n_checks > 0)
        if len(unchecked) >= probe:
            misfit = layout.misfit(unchecked[: min(probe, 24 * 1024)])
            unchecked, n_checks = b"", n_checks - 1
            if misfit:
                n_checks = 0
                warn(
                    f"The samples do not fit {layout.format} with {layout.n_channels} channels: "
                    f"{misfit}."
                )
        # Bytes of another format can be NaN, which should give the warning and not an error.
        yield np.nan_to_num(layout.decode(whole)).clip(-1e6, 1e6)
    if held:
        warn(f"{name} ends within a sample; its last {len(held)} bytes are left out.")
