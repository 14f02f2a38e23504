"""Decoding one audio file. No header's length is trusted: what is there is read."""

import io
import os
import re
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from arraytecc.audio import containers
from arraytecc.audio.ffmpeg import HEADERLESS, Tracks, open_tracks
from arraytecc.audio.pcm import Layout
from arraytecc.audio.recording import warn_of_scale
from arraytecc.codes import Code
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
_WITH_RATE = "and give the samples and their rate to from_array."
_MATLAB = f"a MATLAB file. Use scipy.io.loadmat, {_WITH_RATE}"
_NOT_AUDIO = {
    # Unless the first variable is the rate, libsndfile would invent one.
    rb"MATLAB(?!.{162,182}(samplerate|fs\0))": _MATLAB,
    rb"\x93NUMPY|PK\x03\x04.{26}[^/]*?\.npy": f"a NumPy file. Use numpy.load, {_WITH_RATE}",
    rb"\x89HDF": "an HDF5 file, and no recording. If it is a SOFA file, use Response.read.",
    rb"version https://git-lfs": "a Git LFS pointer, and not the audio. Run git lfs pull.",
}
_MP3_SLACK = 0.1  # Seconds of an encoder's padding.
_HEAD = 4096  # Bytes that are searched for a format's marks.
_PROBE = 1 << 18  # Bytes of samples that are looked at to tell their format.
_BLOCK = 1 << 16  # Samples.


@dataclass(frozen=True)
class Decoded:
    """A file's samples, a name for its format, and what is wrong with it."""

    signal: Signal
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
    try:
        decoded = _Reader(source, name, dtype, most_in_memory).decode()
    except (InputError, OSError, MemoryError) as error:
        if isinstance(error, InputError) and str(name).lower().endswith(".mat"):
            raise InputError(f"{name} is {_MATLAB}") from None
        raise
    except Exception as error:  # Decoders fail on damaged files in many ways of their own.
        raise InputError(f"{name} cannot be read as audio: {error!r}.") from error
    length, rate = decoded.signal.length, decoded.signal.sample_rate
    _warn_of_length(name, length, rate, decoded.stated, decoded.damaged)
    if re.search("FLOAT|DOUBLE|F32|F64", decoded.format):
        middle = max(0, length // 2 - rate)
        warn_of_scale(
            decoded.signal.read(middle, min(middle + 2 * rate, length)), f"The samples of {name}"
        )
    return decoded


def decode_in_blocks(path: Path) -> Generator[tuple[int, Floats], None, None]:
    """Yield the rate and the samples that `decode` gives, a block at a time."""
    reader = _Reader(path, path, "float32", most_in_memory=0, in_order=True)
    with path.open("rb") as file:
        head = file.read(_HEAD)
        if found := reader.without_ffmpeg(file, head):
            length, rate = found.signal.length, found.signal.sample_rate
            _warn_of_length(path, length, rate, found.stated, found.damaged)
            for start in range(0, max(length, 1), _BLOCK):
                yield rate, found.signal.read(start, min(start + _BLOCK, length))
            return
        file.seek(0)
        length = 0
        with open_tracks(file, path, "float32") as tracks:
            for block in tracks.blocks():
                length += block.shape[1]
                yield tracks.sample_rate, block
    stated = reader.stated_by(tracks, head, length)
    _warn_of_length(path, length, tracks.sample_rate, stated, tracks.damaged and not stated)


def _warn_of_length(
    name: object, length: int, rate: int, stated: int | None, damaged: bool
) -> None:
    if damaged or length < (stated or 0):
        warn(
            f"{name} is cut short or damaged: only {length / rate:.3f} s of it could be read.",
            Code.DAMAGED_FILE,
        )
    elif stated is not None and length > stated:
        warn(
            f"{name} holds {length / rate:.3f} s, though its header says "
            f"{stated / rate:.3f} s. All of it is read.",
            Code.ODD_LENGTH,
        )


@dataclass(frozen=True)
class _Reader:
    """Picks the decoder that reads a file whole."""

    source: Path | bytes
    name: object
    dtype: str
    most_in_memory: float
    in_order: bool = False  # Whether each span that is read follows the last.

    def _open(self) -> BinaryIO:
        return self.source.open("rb") if isinstance(self.source, Path) else io.BytesIO(self.source)

    def _sound(self) -> soundfile.SoundFile:
        if isinstance(self.source, bytes):
            return soundfile.SoundFile(self._open())
        # As bytes, since a name need not be valid text.
        return soundfile.SoundFile(os.fsencode(self.source) if os.name == "posix" else self.source)

    def decode(self) -> Decoded:
        with self._open() as file:
            head = file.read(_HEAD)
            if found := self.without_ffmpeg(file, head):
                return found
            file.seek(0)
            with open_tracks(file, self.name, self.dtype) as tracks:
                blocks = list(tracks.blocks())
        stated = self.stated_by(tracks, head, sum(block.shape[1] for block in blocks))
        samples = np.concatenate(blocks, axis=1).astype(self.dtype, copy=False)
        damaged = tracks.damaged and not stated
        return Decoded(Signal.of(samples, tracks.sample_rate), tracks.format, stated, damaged)

    def without_ffmpeg(self, file: BinaryIO, head: bytes) -> Decoded | None:
        """Decode plain samples, and what libsndfile reads rightly. The rest is for FFmpeg."""
        if not head:
            raise InputError(f"{self.name} is empty (0 bytes).")
        for mark, advice in _NOT_AUDIO.items():
            if re.match(mark, head, re.DOTALL):
                raise InputError(f"{self.name} is {advice}")
        named_mp3 = str(self.name).lower().endswith(".mp3") and not containers.is_wav(head)
        if named_mp3 or _FOR_FFMPEG.match(head):
            return None
        file.seek(containers.HEAD_SIZE)
        payload = containers.find_payload(file, head[: containers.HEAD_SIZE])
        if payload and payload.layout:
            return self._wav(file, payload, payload.layout)
        size = containers.true_size(file, payload) if payload else 0
        try:
            with self._sound() as sound:
                if payload and size != payload.stated and (layout := _layout_of(sound)):
                    parts = [(payload.start, size)]
                    return self._uncompressed(parts, layout, _name_of(sound), payload.stated)
                if sound.frames < _UNKNOWN_LENGTH and not self._needs_ffmpeg(sound, file, head):
                    cut = payload is not None and size < (payload.stated or 0)
                    cut |= _lacks_its_end(sound, head)
                    return replace(self._with_libsndfile(sound), damaged=cut)
        except (soundfile.SoundFileError, TypeError, ValueError, MemoryError) as error:
            if isinstance(error, InputError):
                raise
        return None

    def _needs_ffmpeg(self, sound: soundfile.SoundFile, file: BinaryIO, head: bytes) -> bool:
        if sound.format == "FLAC":  # In blocks, a cut would show too late to change decoders.
            return self.in_order or containers.flac_outruns_header(file, head)
        if sound.format != "OGG":
            return sound.format == "MP3"
        # Ogg has its own order for 3 to 8 channels, which libsndfile ignores, also in writing.
        reordered, chained = sound.channels > 2, containers.ogg_has_several_streams(file, head)
        if not containers.ogg_is_from_libsndfile(head):
            return reordered or chained
        if reordered and chained:
            warn(
                f"{self.name} joins several files, so its channels may not be in written order.",
                Code.ODD_CHANNELS,
            )
        return chained

    def _wav(self, file: BinaryIO, payload: containers.Payload, layout: Layout) -> Decoded:
        subtype = next((k for k, v in _SUBTYPES.items() if layout.format[:-2] == v), "PCM_U8")
        parts = containers.wav_parts(file, payload, self.name)
        if payload.padded_24 and layout.format == "S32_LE":
            subtype, layout = "PCM_24", replace(layout, format=_padded_format(file, *parts[0]))
        stated = payload.stated if len(parts) == 1 else None
        return self._uncompressed(parts, layout, f"{payload.container} {subtype}", stated)

    def _uncompressed(
        self, parts: list[tuple[int, int]], layout: Layout, name: str, stated_bytes: int | None
    ) -> Decoded:
        """Join the whole frames of `parts`, each of which is a first byte and a size."""
        width = layout.frame_size
        edges = list(accumulate((size // width for _, size in parts), initial=0))

        def read(start: int, stop: int) -> Floats:
            pieces = []
            with self._open() as file:
                for (at, _), (first, last) in zip(parts, pairwise(edges), strict=True):
                    if first < stop and start < last:
                        file.seek(at + max(start - first, 0) * width)
                        pieces.append(file.read((min(stop, last) - max(start, first)) * width))
            return layout.decode(b"".join(pieces), self.dtype)

        signal = self._signal(read, layout.n_channels, edges[-1], layout.sample_rate)
        stated = None if stated_bytes is None else stated_bytes // width
        return Decoded(signal, name, stated)

    def _signal(
        self, read: Callable[[int, int], Floats], n_channels: int, length: int, rate: int
    ) -> Signal:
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

        signal = Signal(checked, n_channels, length, np.dtype(self.dtype), rate)
        if n_channels * length > self.most_in_memory:
            return signal
        return Signal.of(
            checked(0, length) if n_channels * length < 1 << 22 else signal.load(), rate
        )

    def _with_libsndfile(self, sound: soundfile.SoundFile) -> Decoded:
        if sound.format == "RAW":  # It guesses 8-bit samples from some extensions.
            raise InputError(f"{self.name} has no header that says what it holds. {HEADERLESS}")
        small, rate = sound.frames * sound.channels <= self.most_in_memory, sound.samplerate
        if not small and sound.subtype.startswith(_SEEKS_EXACTLY):
            signal = self._signal(self._read_span, sound.channels, sound.frames, rate)
        elif not small and self.in_order:
            own = self._sound()  # It stays open for as long as the signal is in use.
            signal = self._signal(
                lambda a, b: self._next(own, b - a), own.channels, own.frames, rate
            )
        else:
            signal = Signal.of(self._next(sound, sound.frames), rate)
        return Decoded(signal, _name_of(sound), sound.frames)

    def _read_span(self, start: int, stop: int) -> Floats:
        with self._sound() as sound:
            sound.seek(start)
            return self._next(sound, stop - start)

    def _next(self, sound: soundfile.SoundFile, count: int) -> Floats:
        return sound.read(count, dtype=self.dtype, always_2d=True).T

    def stated_by(self, tracks: Tracks, head: bytes, length: int) -> int | None:
        """The samples that the header promises, now that FFmpeg has decoded `length` of them."""
        is_mp3 = tracks.format.startswith("MP3")
        guessed = is_mp3 and not re.match(rb"ID3|\xff[\xe0-\xfb]", head)
        if not length or (guessed and tracks.damaged):
            raise InputError(
                f"{self.name} cannot be read as audio: no samples could be decoded. {HEADERLESS}"
            )
        counts_frames = is_mp3 and re.search(rb"Xing|Info|VBRI", head)
        differs = (
            min(abs(length / tracks.sample_rate - tracks.seconds), tracks.seconds) > _MP3_SLACK
        )
        if tracks.exact or (counts_frames and differs):
            return round(tracks.seconds * tracks.sample_rate) or None
        return None


def _padded_format(file: BinaryIO, start: int, size: int) -> str:
    """Look at the middle of 24-in-32 samples, and at their start up to the first sound."""
    padding = containers.Padded24()
    for count, at in enumerate([size // 8 * 4, *range(0, size, _PROBE)]):
        file.seek(start + at)
        padding.observe(file.read(min(_PROBE, size - at)))
        if count and (padding.low_byte_used or padding.high_byte_used):
            break
    return padding.format


def _name_of(sound: soundfile.SoundFile) -> str:
    return f"{sound.format} {sound.subtype}"


def _layout_of(sound: soundfile.SoundFile) -> Layout | None:
    if (kind := _SUBTYPES.get(sound.subtype)) is None:
        return None
    little = sound.format == "W64" or sound.endian == "LITTLE"
    ending = "" if kind == "S8" else "LE" if little else "BE"
    return Layout(kind + ending, sound.channels, sound.samplerate)


def _lacks_its_end(sound: soundfile.SoundFile, head: bytes) -> bool:
    """libsndfile reads a truncated file without complaint, and at most notes it in its log."""
    if sound.format == "NIST" and (count := re.search(rb"sample_count -i (\d+)", head)):
        return int(count[1]) > sound.frames
    return "lacks an end-of-stream" in sound.extra_info
