"""Decoding one audio file: libsndfile first, FFmpeg for valid files that it fails on."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from arraytecc.dsp.signal import Floats, Signal
from arraytecc.errors import InputError, warn

_UNKNOWN_LENGTH = 1 << 40
_EXACT_LENGTHS = ("flac", "caf")  # Other containers may only estimate theirs.
_SEEKS_EXACTLY = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")
# What programs that write to a pipe put in place of a size.
_PLACEHOLDER_SIZES = (range(0x7FFF_0000, 0x8001_0000), range(0xFFFF_0000, 0x1_0000_0000))
_SIZE_MISMATCH = re.compile(
    r"^\s*(?:data|SSND|Data Size|riff|Riff size)\s*: (\d+) \(should be (\d+)\)", re.MULTILINE
)


@dataclass(frozen=True)
class Decoded:
    """A file's samples, its rate in Hz, and a name for its format."""

    signal: Signal
    sample_rate: int
    format: str


def decode(path: Path, dtype: str, *, most_in_memory: float = np.inf) -> Decoded:
    """Decode a file. One of more than `most_in_memory` samples stays on disk if it can seek."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give an audio file, or one per microphone.")
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    with path.open("rb") as file:
        head = file.read(1024)
    if not head:
        raise InputError(f"{path} is empty (0 bytes).")
    promised, cut_short = 0, False
    try:
        with soundfile.SoundFile(path) as sound:
            cut_short = _header_outruns_file(sound, head)
            promised = sound.frames if sound.frames < _UNKNOWN_LENGTH else 0
            decoded = _with_libsndfile(sound, path, dtype, most_in_memory)
    except (soundfile.SoundFileError, TypeError, ValueError, MemoryError):
        with path.open("rb") as file:
            decoded, declared, damaged = _with_ffmpeg(file, path, dtype)
        promised = promised or declared
        cut_short |= damaged and not promised
    if cut_short or decoded.signal.length < promised:
        seconds = decoded.signal.length / decoded.sample_rate
        warn(f"{path} is cut short or damaged: only {seconds:.3f} s of it could be read.")
    return decoded


def _header_outruns_file(sound: soundfile.SoundFile, head: bytes) -> bool:
    """libsndfile reads a truncated file without complaint, and notes it only in its log."""
    if sound.format == "NIST" and (count := re.search(rb"sample_count -i (\d+)", head)):
        return int(count[1]) > sound.frames
    return "lacks an end-of-stream" in sound.extra_info or any(
        int(stated) > int(actual) + 1 and not any(int(stated) in r for r in _PLACEHOLDER_SIZES)
        for stated, actual in _SIZE_MISMATCH.findall(sound.extra_info)
    )


def _with_libsndfile(
    sound: soundfile.SoundFile, path: Path, dtype: str, most_in_memory: float
) -> Decoded:
    name = f"{sound.format} {sound.subtype}"
    if sound.frames >= _UNKNOWN_LENGTH:
        raise ValueError("libsndfile cannot read a stream of unknown length")
    if sound.frames * sound.channels <= most_in_memory or not sound.subtype.startswith(
        _SEEKS_EXACTLY
    ):
        return Decoded(Signal.of(_read_frames(sound, sound.frames, dtype)), sound.samplerate, name)

    def read(start: int, stop: int) -> Floats:
        try:
            with soundfile.SoundFile(path) as again:
                again.seek(start)
                samples = _read_frames(again, stop - start, dtype)
        except soundfile.SoundFileError as error:
            raise InputError(f"{path} cannot be read from sample {start:,}: {error}") from None
        if samples.shape[1] < stop - start:
            raise InputError(f"{path} is cut short, or changed while it was being read.")
        return samples

    signal = Signal(read, sound.channels, sound.frames, np.dtype(dtype))
    return Decoded(signal, sound.samplerate, name)


def _read_frames(sound: soundfile.SoundFile, count: int, dtype: str) -> Floats:
    if sound.subtype != "PCM_16":
        return sound.read(count, dtype=dtype, always_2d=True).T
    # NumPy scales and separates the channels in less time than libsndfile takes to scale.
    samples = sound.read(count, dtype="int16", always_2d=True).T.astype(dtype, order="C")
    samples *= 1 / 32768
    return samples


def _with_ffmpeg(file: BinaryIO, path: Path, dtype: str) -> tuple[Decoded, int, bool]:
    """Return the audio, the length that its header states, and whether decoding broke off."""
    import av

    chunks, damaged = [], False
    try:
        # A playlist in disguise must not make FFmpeg open other files or addresses.
        with av.open(file, "r", options={"protocol_whitelist": "none"}) as container:
            if not container.streams.audio:
                raise InputError(f"{path} holds no audio.")
            stream = container.streams.audio[0]
            codec = stream.codec_context
            if codec is None or not (rate := codec.sample_rate):
                raise InputError(f"{path} is not audio in an encoding that can be read.")
            name = f"{container.format.name.split(',')[0]} {codec.name}".upper()
            declared = (stream.duration or 0) if container.format.name in _EXACT_LENGTHS else 0
            # Interleaved, because PyAV mishandles frames of eight or more planes.
            convert = av.AudioResampler(format="flt" if dtype == "float32" else "dbl")
            try:
                for packet in container.demux(stream):
                    damaged |= packet.is_corrupt
                    parts = [part for frame in packet.decode() for part in convert.resample(frame)]
                    chunks += [part.to_ndarray().reshape(part.samples, -1) for part in parts]
            except av.FFmpegError:
                damaged = True
    except av.FFmpegError as error:
        raise InputError(f"{path} cannot be read as audio: {error.strerror}.") from None
    if not chunks:
        raise InputError(f"{path} cannot be read as audio: no samples could be decoded.")
    samples = np.concatenate(chunks).astype(dtype, copy=False).T
    return Decoded(Signal.of(samples), rate, name), declared, damaged
