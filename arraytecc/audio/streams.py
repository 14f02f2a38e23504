"""Reading a pipe, or a file of any length, a block at a time."""

import io
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from arraytecc.audio import containers
from arraytecc.audio.decoding import decode_in_blocks
from arraytecc.audio.pcm import Layout
from arraytecc.codes import Code
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, warn

_BLOCK = 1 << 16  # Bytes.
_CHECK_SECONDS, _N_CHECKS = 0.5, 40  # The first samples are checked against their stated format.
_MOST_CHECKED = 24 * 1024  # Bytes for each check.
_LARGEST = 1e6  # Times full scale.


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
            io.BufferedReader,
            sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb")),
        )
        head = file.read(containers.HEAD_SIZE)
        if raw is not None and not containers.is_wav(head):
            if head.startswith((b"fLaC", b"OggS", b"FORM", b"ID3")):
                raise InputError(f"{name} is an audio file with a header; leave out --format.")
            yield _pcm_stream(_Pipe(file, head), containers.Payload(0, None, raw), name)
            return
        if path.is_file():
            rated = stack.enter_context(closing(decode_in_blocks(path)))
            rate, first = next(rated)
            stream = Stream(rate, len(first), chain([first], (block for _, block in rated)))
        elif containers.is_wav(head):
            # Its stated length is not trusted, since no recorder knows that beforehand.
            stream = _pcm_stream(_Pipe(file), containers.find_payload(file, head), name)
        else:
            raise InputError(
                f"{name} {'does not start with a WAV header' if head else 'is empty'}. "
                "For raw PCM, give --format, --rate and --n-channels."
            )
        if raw is not None:
            warn(
                f"{name} has a WAV header, which is followed instead of the stated format: "
                f"{stream.n_channels} channels at {stream.sample_rate} Hz."
            )
        yield stream


@dataclass
class _Pipe:
    """A file that cannot seek, after the bytes that were taken from it and are still `held`."""

    file: io.BufferedReader
    held: bytes = b""

    def read(self, size: int) -> bytes:
        taken, self.held = self.held[:size], self.held[size:]
        return taken + self.file.read(size - len(taken))


@dataclass
class _Part:
    """What follows one WAV header. Sound may go on past its stated size, or tags may follow."""

    remaining: int | None  # Of the stated bytes, until they have passed.
    in_tags: bool = False

    def sound(self, pipe: _Pipe, count: int, frame_size: int) -> bytes:
        """Take `count` of the held bytes, and return the whole frames of sound among them."""
        n_sound = 0 if self.in_tags else count
        if self.remaining is not None and self.remaining > count:
            self.remaining -= count
        elif self.remaining is not None:
            # A zero pads an odd size, and may be the last byte of all.
            after = pipe.held[self.remaining :].removeprefix(b"\0")
            if not after or containers.starts_chunk(after, np.inf):
                n_sound, self.in_tags = self.remaining, True
            self.remaining = None
        return pipe.read(count)[: n_sound // frame_size * frame_size]


def _pcm_stream(pipe: _Pipe, payload: containers.Payload | None, name: object) -> Stream:
    if payload is None or (layout := payload.layout) is None:
        raise InputError(f"{name} is not a WAV stream of PCM or floating-point samples.")
    frames = _whole_frames(pipe, payload, layout.frame_size, name)
    padded = payload.padded_24 and layout.format == "S32_LE"
    return Stream(layout.sample_rate, layout.n_channels, _decoded(frames, layout, padded))


def _whole_frames(
    pipe: _Pipe, payload: containers.Payload, size: int, name: object
) -> Iterator[bytes]:
    """Yield frames of `size` bytes as they arrive, without tags or further WAV headers.

    arecord may cut a frame short before such a header, and starts a new one after it.
    """
    part, ended = _Part(payload.stated), False
    while not ended:
        arrived = pipe.file.read1(_BLOCK)
        pipe.held, ended = pipe.held + arrived, not arrived
        while header := containers.WAV_HEAD.search(pipe.held):
            yield part.sound(pipe, header.start(), size)
            following = containers.following_payload(cast(BinaryIO, pipe), payload, name)
            part = _Part(following.stated if following else None)
        # The last few bytes may be the start of a header.
        safe = len(pipe.held) if ended else max(len(pipe.held) - containers.HEAD_SIZE, 0)
        if safe or ended:  # With fewer bytes, a tag cannot yet be told from sound.
            yield part.sound(pipe, safe // size * size, size)
    if pipe.held and not part.in_tags:
        warn(
            f"{name} ends within a sample; its last {len(pipe.held)} bytes are left out.",
            Code.DAMAGED_FILE,
        )


def _decoded(frames: Iterator[bytes], layout: Layout, padded_24: bool) -> Iterator[Floats]:
    """Yield the samples, and warn once if the first of them do not fit their `layout`."""
    padding, unchecked, n_checks = containers.Padded24(), b"", _N_CHECKS
    between_checks = layout.frame_size * round(_CHECK_SECONDS * layout.sample_rate)
    for content in frames:
        if padded_24:
            padding.observe(content)
            layout = replace(layout, format=padding.format)
        if n_checks:
            unchecked += content
        if len(unchecked) >= between_checks:
            misfit = layout.misfit(unchecked[: min(between_checks, _MOST_CHECKED)])
            unchecked, n_checks = b"", 0 if misfit else n_checks - 1
            if misfit:
                warn(
                    f"The samples do not fit {layout.format} with {layout.n_channels} channels: "
                    f"{misfit}."
                )
        # Bytes of another format can be NaN, which should give the warning and not an error.
        yield np.nan_to_num(layout.decode(content)).clip(-_LARGEST, _LARGEST)
