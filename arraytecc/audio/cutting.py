"""Stretches of a recording joined end to end, and the way back to the recording's own times.

`stretches` is always (stretch, [start, end]) in seconds, in order and without overlap.
"""

from dataclasses import replace

import numpy as np

from arraytecc.audio.recording import Recording
from arraytecc.dsp.signal import Floats

Stretches = tuple[tuple[float, float], ...]


def only(recording: Recording, stretches: Floats) -> Recording:
    """The recording without all that lies outside the stretches."""
    whole = recording.signal
    starts, stops = np.rint(stretches * recording.sample_rate).astype(int).clip(0, whole.length).T
    edges = np.append(0, np.cumsum(stops - starts))
    if edges[-1] == whole.length:
        return recording

    def read(first: int, last: int) -> Floats:
        parts = [
            whole.read(start + max(first - edge, 0), min(stop, start + last - edge))
            for start, stop, edge in zip(starts, stops, edges, strict=False)
            if edge < last and edge + stop - start > first
        ]
        return np.hstack([np.empty((whole.n_channels, 0), whole.dtype), *parts])

    signal = replace(whole, read=read, length=int(edges[-1]))
    return replace(recording, signal=signal, kept=None, key=None)


def in_the_whole(stretches: Floats, start: float, end: float) -> Stretches:
    """Where the time from `start` to `end` of what `only` gives lies in the whole recording."""
    lengths = stretches[:, 1] - stretches[:, 0]
    removed = stretches[:, 0] - (np.cumsum(lengths) - lengths)  # Before each stretch.
    found = (np.add.outer(removed, [start, end])).clip(stretches[:, :1], stretches[:, 1:])
    return tuple((first, last) for first, last in found.round(6).tolist() if first < last)


def in_both(ours: Floats, theirs: Floats) -> Floats:
    """The time that two lists of stretches share."""
    starts, ends = (
        np.maximum.outer(ours[:, 0], theirs[:, 0]),
        np.minimum.outer(ours[:, 1], theirs[:, 1]),
    )
    return np.column_stack([starts[starts < ends], ends[starts < ends]])


def shifted(stretches: Stretches, seconds: float) -> Stretches:
    """The same stretches, on a clock that started so many seconds earlier."""
    return tuple((round(a + seconds, 6), round(b + seconds, 6)) for a, b in stretches)


def as_text(stretches: Stretches) -> str:
    """The stretches for a table or a sentence, as in ``0.00-1.25 2.40-3.10``."""
    return " ".join(f"{start:.2f}-{end:.2f}" for start, end in stretches)
