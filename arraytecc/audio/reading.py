"""Reading a recording from one interleaved file, or from one file per microphone."""

from __future__ import annotations

import glob
import io
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from natsort import natsorted

from arraytecc.audio.decoding import Decoded, decode
from arraytecc.audio.deferred import xr
from arraytecc.audio.recording import MOST_IN_MEMORY, Dtype, Recording, check_dtype
from arraytecc.codes import Code
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, some, warn
from arraytecc.files import PathLike, as_path

Source = PathLike | Iterable[PathLike] | bytes | BinaryIO

_MOST_TRIMMED = 0.25  # Seconds; files further apart are not one recording.


def read(source: Source, *, dtype: Dtype = "float32") -> xr.DataArray:
    """Read a recording as (channel, time), at its own rate, with full scale at 1.

    `source` is an audio file, a list of one file per microphone, or a pattern such as
    ``"take1/*.wav"``. A list keeps its order; matches of a pattern are put in natural order,
    so that ``2.wav`` comes before ``10.wav``. It may also be a pipe, an open binary file, or the
    bytes of a whole audio file.

    `dtype` is the precision of the samples, "float32" or "float64".

    >>> x = read("command.wav")
    >>> x.attrs["sample_rate"], x.dims
    (44100, ('channel', 'time'))
    """
    return open_recording(source, dtype=dtype, most_in_memory=np.inf).to_xarray()


def open_recording(
    source: Source, *, dtype: Dtype = "float32", most_in_memory: float = MOST_IN_MEMORY
) -> Recording:
    """Open a recording for a feature to read; a long one stays on disk."""
    check_dtype(dtype)
    if isinstance(source, io.TextIOBase):
        raise InputError("Audio must be opened as binary: open(path, 'rb'), or sys.stdin.buffer.")
    content = source.read() if hasattr(source, "read") else source
    only: Path | bytes
    if isinstance(content, bytes | bytearray | memoryview):
        only, name = bytes(content), ""
    elif len(paths := _list_files(source)) == 1:
        only, name = paths[0], paths[0].stem
    else:
        recording = _join_microphones(paths, dtype, most_in_memory)
        count = len(recording.channels)
        # A recorder may write a few stereo files, but hardly several wider ones.
        if not isinstance(source, list | tuple) and count > min(2 * len(paths), max(8, len(paths))):
            warn(
                f"These {len(paths)} files are read as one recording of {count} channels, but they "
                "look like separate takes. Read each on its own, or give a list to join them.",
                Code.ODD_CHANNELS,
            )
        return recording
    found = decode(only, dtype, most_in_memory=most_in_memory)
    channels = np.arange(found.signal.n_channels)
    return Recording(found.signal, channels, name, found.format)


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """2 comes before 10, and ``mic.wav`` before ``mic (2).wav`` and ``mic-2.wav``."""
    return natsorted(paths, key=lambda path: (str(path.parent / path.stem), path.suffix))


def _list_files(source: Any) -> list[Path]:
    if isinstance(source, str | os.PathLike):
        path = as_path(source)
        if path.exists() or not glob.has_magic(str(path)):
            return [path]
        source = glob.iglob(str(path))  # noqa: PTH207
        nothing = f"No file matches {path}."
    else:
        nothing = "No files were given."
        if hasattr(source, "shape") or not isinstance(source, Iterable):
            source = [source]
    paths = [as_path(item) for item in source]
    if not isinstance(source, Sequence):
        paths = in_natural_order(p for p in paths if not p.name.startswith("._"))
    elif paths == sorted(paths) != in_natural_order(paths):
        warn(
            f"The channels follow the list, which is in alphabetical order "
            f"({some(p.name for p in paths)}). Give a pattern to have them in numerical order.",
            Code.ODD_CHANNELS,
        )
    if not paths:
        raise FileNotFoundError(nothing)
    return paths


def _join_microphones(paths: list[Path], dtype: str, most_in_memory: float) -> Recording:
    parts: dict[Path, Decoded] = {}
    channels: list[int] = []
    n_labels = 0
    for path in paths:
        if path in parts:
            raise InputError(f"{path} is listed twice in one recording.")
        blank = path.is_file() and path.stat().st_size == 0
        part = None if blank else decode(path, dtype, most_in_memory=most_in_memory / len(paths))
        width = part.signal.n_channels if part else 1
        if part and part.signal.length:
            parts[path] = part
            channels += range(n_labels, n_labels + width)
        else:
            warn(f"{path} is empty, so channel {n_labels} is left out.", Code.CHANNEL_LEFT_OUT)
        n_labels += width
    if not parts:
        raise InputError(f"Every file of the recording is empty: {some(paths)}.")

    first = next(iter(parts.values()))
    rates = {part.signal.sample_rate: path for path, part in parts.items()}
    if len(rates) > 1:
        listed = some(f"{path} is at {rate} Hz" for rate, path in rates.items())
        raise InputError(f"The files of one recording must share a sample rate: {listed}.")
    length = _common_length(parts, first.signal.sample_rate)

    def read_all(start: int, stop: int) -> Floats:
        return np.concatenate([part.signal.read(start, stop) for part in parts.values()])

    signal = replace(first.signal, read=read_all, n_channels=len(channels), length=length)
    if len(channels) * length <= most_in_memory:
        signal = signal.in_memory()
    # Takes often differ only by their folder.
    name = f"{paths[0].absolute().parent.name}/{paths[0].stem}"
    return Recording(signal, np.array(channels), name, first.format)


def _common_length(parts: dict[Path, Decoded], sample_rate: int) -> int:
    lengths = {path: part.signal.length for path, part in parts.items()}
    shortest, longest = min(lengths, key=lengths.__getitem__), max(lengths, key=lengths.__getitem__)
    found = f"{shortest} has {lengths[shortest]:,} samples and {longest} has {lengths[longest]:,}"
    if lengths[longest] - lengths[shortest] > _MOST_TRIMMED * sample_rate:
        raise InputError(
            f"{found}. Microphones of one recording may differ by {_MOST_TRIMMED} s at most."
        )
    if lengths[longest] > lengths[shortest]:
        warn(f"{found}; all are trimmed to the shortest.", Code.ODD_LENGTH)
    return lengths[shortest]
