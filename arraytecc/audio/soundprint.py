"""Recognising a recording by its sound, whatever its name, gain, bit depth or rounding.

A soundprint is the recording's length, and a few fixed random projections of its waveform. Those
keep the angle between two waveforms. It is near 0 for a copy, and wide for two takes of one word,
or two replays of one clip, whose waves are never in step. Stores and models keep soundprints, so
the numbers that define one must not change.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from scipy import fft

from arraytecc.audio.recording import Recording
from arraytecc.dsp.signal import Floats, Marks

_PERIOD = 0.2  # Seconds. The waveform is folded onto this length, so the bins are 5 Hz apart.
_BINS = slice(40, 800)  # 200 to 4,000 Hz: no hum or rumble, and little rounding noise.
_N_VALUES = 32
_SAME = 0.98  # The cosine from which two recordings count as one: a difference 14 dB down.
_PERIODS_AT_ONCE, _ROWS_AT_ONCE = 50, 1024


def soundprint(recording: Recording) -> str:
    """The milliseconds that it lasts and its projections, as text; nothing for silence."""
    signal, period = recording.signal, round(_PERIOD * recording.sample_rate)
    folded = np.zeros((signal.n_channels, period))
    for start in range(0, signal.length, period * _PERIODS_AT_ONCE):
        rows = signal.read(start, min(start + period * _PERIODS_AT_ONCE, signal.length))
        rows = rows - rows.mean(axis=1, keepdims=True)
        rest = rows.shape[1] % period
        folded += rows[:, : rows.shape[1] - rest].reshape(len(rows), -1, period).sum(axis=1)
        folded[:, :rest] += rows[:, rows.shape[1] - rest :]
    spectra = np.ascontiguousarray(fft.rfft(folded)[:, _BINS]).view(float)
    values = sum(row @ _directions(channel)[: len(row)] for channel, row in enumerate(spectra))
    if not 0 < (peak := np.abs(values).max()) < np.inf:
        return ""
    rounded = np.rint(127 * values / peak).astype(np.int8)
    return f"{round(1000 * recording.duration)}:{rounded.tobytes().hex()}"


@cache
def _directions(channel: int) -> Floats:
    """Random signs. They come from a hash, since NumPy does not promise to keep its streams."""
    size = 2 * (_BINS.stop - _BINS.start) * _N_VALUES // 8
    bits = np.unpackbits(np.frombuffer(hashlib.shake_128(bytes([channel % 256])).digest(size), "B"))
    return (2.0 * bits - 1).reshape(-1, _N_VALUES).astype(np.float32)


def is_digest(text: str) -> bool:
    """Whether it is what stores held before version 3, in place of a soundprint."""
    return bool(text) and ":" not in text


def first_matches(prints: Sequence[str], known: Sequence[str]) -> np.ndarray:
    """For each soundprint, the position of the first `known` one of the same sound, or -1."""
    found, known_by_length = np.full(len(prints), -1), _by_length(known)
    for length, own in _by_length(prints).items():
        if not (others := known_by_length.get(length)):
            continue
        for rows, same in _compared([prints[n] for n in own], [known[n] for n in others]):
            found[own[rows]] = np.where(same.any(axis=1), np.array(others)[same.argmax(axis=1)], -1)
    return found


def _by_length(prints: Sequence[str]) -> dict[str, list[int]]:
    """The digests of older stores have no length, and so each is a group of its own."""
    groups = defaultdict(list)
    for position, text in enumerate(prints):
        if text:
            groups[text.partition(":")[0]].append(position)
    return groups


def _compared(ours: list[str], theirs: list[str]) -> Iterator[tuple[slice, Marks]]:
    a, b = _unit_vectors(ours), _unit_vectors(theirs)
    for start in range(0, len(a), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        yield rows, np.abs(a[rows] @ b.T) >= _SAME  # An inverted copy is a copy too.


def _unit_vectors(prints: list[str]) -> Floats:
    digits = "".join(text.rpartition(":")[2] for text in prints)
    values = np.frombuffer(bytes.fromhex(digits), np.int8).reshape(len(prints), -1).astype("f")
    return values / np.linalg.norm(values, axis=1, keepdims=True)
