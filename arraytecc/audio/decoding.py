"""Decoding one audio file. No header's length is trusted: what is there is read."""

import io
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from arraytecc.audio import containers
from arraytecc.audio.ffmpeg import HEADERLESS, open_tracks
from arraytecc.audio.pcm import Layout
from arraytecc.audio.recording import warn_of_scale
from arraytecc.dsp.signal import Floats, Signal
from arraytecc.errors import InputError, warn

_UNKNOWN_LENGTH = 1 << 40
_SEEKS_EXACTLY = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")
_SUBTYPES = {
    "PCM_S8": "S8", "PCM_16": "S16_", "PCM_24": "S24_3", "PCM_32": "S32_",
    "FLOAT": "FLOAT_", "DOUBLE": "FLOAT64_",
}  # fmt: skip
# libsndfile only guesses the length of MP3, and prints what it thinks of anything like it.
_FOR_FFMPEG = re.compile(rb"ID3|\xff[\xe0-\xff]|....ftyp|\x1aE\xdf\xa3", re.DOTALL)
_MP3_SLACK = 0.1  # Seconds of an encoder's padding.


@dataclass(frozen=True)
class Decoded:
    """A file's samples, its rate in Hz, a name for its format, and what is wrong with it."""

    signal: Signal
    sample_rate: int
    format: str
    stated: int | None = None  # The samples that its header promises.
    damaged: bool = False


def decode(source: Path | bytes, dtype: str, *, most_in_memory: float = np.inf) -> Decoded:
    """Decode a file. One of more than `most_in_memory` samples stays on disk if it can seek."""
    name = source if isinstance(source, Path) else "The data"
    if isinstance(source, Path):
        if source.is_dir():
            raise IsADirectoryError(
                f"{name} is a folder; give an audio file, or one per microphone."
            )
        if not source.exists():
            raise FileNotFoundError(f"{name} does not exist.")
        if not source.is_file():  # A pipe can be read only once.
            source = source.read_bytes()
    reader = _Reader(source, name, dtype, most_in_memory)
    decoded = reader.decode()
    length, rate = decoded.signal.length, decoded.sample_rate
    if decoded.damaged or length < (decoded.stated or 0):
        warn(f"{name} is cut short or damaged: only {length / rate:.3f} s of it could be read.")
    elif decoded.stated is not None and length > decoded.stated:
        warn(
            f"{name} holds {length / rate:.3f} s, though its header says "
            f"{decoded.stated / rate:.3f} s. All of it is read."
        )
    if re.search("FLOAT|DOUBLE|F32|F64", decoded.format):
        middle = max(0, length // 2 - rate)
        warn_of_scale(
            decoded.signal.read(middle, min(middle + 2 * rate, length)), f"The samples of {name}"
        )
    return decoded


@dataclass(frozen=True)
class _Reader:
    """Picks the decoder that reads a file whole."""

    source: Path | bytes
    name: object
    dtype: str
    most_in_memory: float

    def _open(self) -> BinaryIO:
        return self.source.open("rb") if isinstance(self.source, Path) else io.BytesIO(self.source)

    def _sound(self) -> soundfile.SoundFile:
        if isinstance(self.source, bytes):
            return soundfile.SoundFile(self._open())
        # As bytes, since a name need not be valid text.
        return soundfile.SoundFile(os.fsencode(self.source) if os.name == "posix" else self.source)

    def decode(self) -> Decoded:
        with self._open() as file:
            head = file.read(4096)
            if not head:
                raise InputError(f"{self.name} is empty (0 bytes).")
            named_mp3 = str(self.name).lower().endswith(".mp3") and not containers.is_wav(head)
            if named_mp3 or _FOR_FFMPEG.match(head):
                return self._with_ffmpeg(head)
            file.seek(12)
            payload = containers.find_payload(file, head[:12])
            size = containers.true_size(file, payload) if payload else 0
            if payload and payload.layout:
                return self._wav(file, payload, payload.layout, size)
            stated = None
            try:
                with self._sound() as sound:
                    stated = sound.frames if sound.frames < _UNKNOWN_LENGTH else None
                    if payload and size != payload.stated and (layout := _layout_of(sound)):
                        return self._uncompressed(payload, layout, size, _name_of(sound))
                    if stated is not None and not _needs_ffmpeg(sound, file, head):
                        cut = _lacks_its_end(sound, head) or bool(
                            payload and size < (payload.stated or 0)
                        )
                        return replace(self._with_libsndfile(sound), damaged=cut)
                    stated = stated if sound.format == "FLAC" else None
            except (soundfile.SoundFileError, TypeError, ValueError, MemoryError) as error:
                if isinstance(error, InputError):
                    raise
        return self._with_ffmpeg(head, stated)

    def _wav(
        self, file: BinaryIO, payload: containers.Payload, layout: Layout, size: int
    ) -> Decoded:
        subtype = next((k for k, v in _SUBTYPES.items() if layout.format[:-2] == v), "PCM_U8")
        if payload.padded_24 and layout.format == "S32_LE":
            subtype, probes = "PCM_24", b""
            for word in (0, size // 8):
                file.seek(payload.start + 4 * word)
                probes += file.read(min(1 << 18, size // 8 * 4))
            if containers.has_low_24_bits(probes):
                layout = replace(layout, format="S24_LE")
        return self._uncompressed(payload, layout, size, f"{payload.container} {subtype}")

    def _uncompressed(
        self, payload: containers.Payload, layout: Layout, size: int, name: str
    ) -> Decoded:
        width = layout.frame_size

        def read(start: int, stop: int) -> Floats:
            with self._open() as file:
                file.seek(payload.start + start * width)
                return layout.decode(file.read((stop - start) * width), self.dtype)

        signal = self._signal(read, layout.n_channels, size // width)
        stated = None if payload.stated is None else payload.stated // width
        return Decoded(signal, layout.sample_rate, name, stated)

    def _signal(self, read: Callable[[int, int], Floats], n_channels: int, length: int) -> Signal:
        def checked(start: int, stop: int) -> Floats:
            try:
                samples = read(start, stop)
            except soundfile.SoundFileError as error:
                raise InputError(
                    f"{self.name} cannot be read from sample {start:,}: {error}"
                ) from None
            if samples.shape[1] < stop - start:
                raise InputError(f"{self.name} is cut short, or changed while it was being read.")
            return samples

        signal = Signal(checked, n_channels, length, np.dtype(self.dtype))
        if n_channels * length > self.most_in_memory:
            return signal
        return Signal.of(checked(0, length) if n_channels * length < 1 << 22 else signal.load())

    def _with_libsndfile(self, sound: soundfile.SoundFile) -> Decoded:
        if sound.format == "RAW":  # It guesses 8-bit samples from some extensions.
            raise InputError(f"{self.name} has no header that says what it holds. {HEADERLESS}")
        small = sound.frames * sound.channels <= self.most_in_memory
        if small or not sound.subtype.startswith(_SEEKS_EXACTLY):
            signal = Signal.of(sound.read(sound.frames, dtype=self.dtype, always_2d=True).T)
        else:
            signal = self._signal(self._read_span, sound.channels, sound.frames)
        return Decoded(signal, sound.samplerate, _name_of(sound), sound.frames)

    def _read_span(self, start: int, stop: int) -> Floats:
        with self._sound() as sound:
            sound.seek(start)
            return sound.read(stop - start, dtype=self.dtype, always_2d=True).T

    def _with_ffmpeg(self, head: bytes, stated: int | None = None) -> Decoded:
        with self._open() as file, open_tracks(file, self.name, self.dtype) as tracks:
            blocks = list(tracks.blocks())
        guessed = tracks.format.startswith("MP3") and not re.match(rb"ID3|\xff[\xe0-\xfb]", head)
        if not blocks or (guessed and tracks.damaged):
            raise InputError(
                f"{self.name} cannot be read as audio: no samples could be decoded. {HEADERLESS}"
            )
        samples = np.concatenate(blocks, axis=1).astype(self.dtype, copy=False)
        rate = tracks.sample_rate
        if tracks.exact and tracks.seconds:
            stated = stated or round(tracks.seconds * rate)
        counted = re.search(rb"Xing|Info|VBRI", head) and tracks.format.startswith("MP3")
        if counted and abs(samples.shape[1] / rate - tracks.seconds) > _MP3_SLACK < tracks.seconds:
            stated = round(tracks.seconds * rate)
        return Decoded(
            Signal.of(samples), rate, tracks.format, stated, tracks.damaged and not stated
        )


def _name_of(sound: soundfile.SoundFile) -> str:
    return f"{sound.format} {sound.subtype}"


def _layout_of(sound: soundfile.SoundFile) -> Layout | None:
    if (kind := _SUBTYPES.get(sound.subtype)) is None:
        return None
    little = sound.format == "W64" or sound.endian == "LITTLE"
    ending = "" if kind == "S8" else "LE" if little else "BE"
    return Layout(kind + ending, sound.channels, sound.samplerate)


def _needs_ffmpeg(sound: soundfile.SoundFile, file: BinaryIO, head: bytes) -> bool:
    if sound.format == "FLAC":
        return containers.flac_outruns_header(file, head)
    if sound.format == "OGG":
        # Ogg has an order of its own for 3 to 8 channels, which libsndfile ignores.
        reordered = sound.channels > 2 and b"libsndfile" not in head
        return reordered or containers.ogg_has_several_streams(file, head)
    return sound.format == "MP3"


def _lacks_its_end(sound: soundfile.SoundFile, head: bytes) -> bool:
    """libsndfile reads a truncated file without complaint, and at most notes it in its log."""
    if sound.format == "NIST" and (count := re.search(rb"sample_count -i (\d+)", head)):
        return int(count[1]) > sound.frames
    return "lacks an end-of-stream" in sound.extra_info
