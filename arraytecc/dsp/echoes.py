"""Finding a known sound in a recording, after any loudspeaker and any room.

Those two turn and scale each frequency, but alike for as long as the sound lasts. So at the right
lag, each bin of the recording is coherent with the sound's over time. A cross-correlation would do
for speech, but it takes any click for the start of a chime, and misses the tones themselves.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from arraytecc.dsp.signal import Floats, Signal, hann, windows

_WINDOW = 0.032  # Seconds.
_BAND = (200, 4000)  # Hz, where even a small loudspeaker plays.
_HALF_WEIGHT = 0.03  # A bin with this share of the strongest one's power counts by half.
_LEAST_WEIGHT = 0.05  # Weaker bins are not worth their time.
_SOUNDING = 1e-4  # Of a bin's highest power. In other frames, anything may be heard there.
_ROUNDING = 1e-7  # Of a bin's total power in the recording.
_HANN_OVERLAP = 0.48  # The share of a Hann window's length over which frames are alike.
# A voice can pass for a tone, so the fewer bins a sound fills, the more coherence it must show.
_CHANCE_SPREAD, _LEAST_COHERENCE = 0.85, (0.11, 0.45)
_OTHER_PEAKS = 0.6  # Of the highest peak. One that reaches this is the same sound, played again.
_ONSET = 0.8  # Of a peak. A fading tone also fits all later lags, so the first of them counts.
_BINS_AT_ONCE, _FRAMES_AT_ONCE = 16, 2000
_TINY = 1e-30


def find_echoes(heard: Signal, played: Signal, hop: int, earliest: int, latest: int) -> list[int]:
    """The lags at which one mono signal holds another. All lags are in frames of `hop` samples."""
    size = round(_WINDOW * heard.sample_rate)
    ours = _spectra(played, size, hop)
    power = np.square(np.abs(ours))
    power *= power > _SOUNDING * power.max(axis=1, keepdims=True)
    totals = power.sum(axis=1)
    weights = totals / (totals + _HALF_WEIGHT * totals.max() + _TINY)
    if not len(used := np.flatnonzero(weights > _LEAST_WEIGHT)):
        return []

    theirs, excess = _spectra(heard, size, hop), 0.0
    for bins in np.split(used, range(_BINS_AT_ONCE, len(used), _BINS_AT_ONCE)):
        sound = ours[bins] * (power[bins] > 0)
        excess += weights[bins] @ _excess_coherence(theirs[bins], sound, _HANN_OVERLAP * size / hop)

    lags, n_bins = np.arange(1 - ours.shape[1], theirs.shape[1]), weights[used].sum()
    curve = np.where((earliest <= lags) & (lags <= latest), excess / n_bins, 0)
    least = np.clip(_CHANCE_SPREAD / np.sqrt(n_bins), *_LEAST_COHERENCE)
    above = curve > max(least, _OTHER_PEAKS * curve.max())
    runs = np.flatnonzero(np.diff(above, prepend=False, append=False)).reshape(-1, 2)
    return [int(lags[a + np.argmax(curve[a:b] >= _ONSET * curve[a:b].max())]) for a, b in runs]


def _spectra(signal: Signal, size: int, hop: int) -> NDArray[Any]:
    """(bin, frame) in the band, with frame n centred on sample n × `hop`."""
    band = slice(*(hertz * size // signal.sample_rate for hertz in _BAND))
    taper, n_frames, parts = hann(size).astype(np.float32), 1 + signal.length // hop, []
    for first in range(0, n_frames, _FRAMES_AT_ONCE):
        start, count = first * hop - size // 2, min(_FRAMES_AT_ONCE, n_frames - first)
        samples = signal.span(start, start + (count - 1) * hop + size)[0]
        parts.append(fft.rfft(windows(samples, size, hop) * taper)[:, band].T.copy())
    return np.hstack(parts)


def _excess_coherence(heard: NDArray[Any], played: NDArray[Any], n_alike: float) -> Floats:
    """For each (bin, lag), the squared coherence less what it would be with random phases."""
    heard_power, played_power = (np.square(np.abs(each), dtype=float) for each in (heard, played))
    coherent = np.square(np.abs(_correlated(heard, played)), dtype=float)
    by_chance = n_alike * _correlated(heard_power, played_power).real
    # What is heard in each bin while the sound plays in it.
    meanwhile = _correlated(heard_power, (played_power > 0).astype(float)).real
    meanwhile += _ROUNDING * heard_power.sum(axis=1, keepdims=True) + _TINY
    return (coherent - by_chance) / meanwhile / played_power.sum(axis=1, keepdims=True)


def _correlated(a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
    """Each row of `a` with that of `b`, at every lag at which they overlap."""
    count = a.shape[1] + b.shape[1] - 1
    size = fft.next_fast_len(count)
    return fft.ifft(fft.fft(a, size) * fft.fft(b[:, ::-1].conj(), size))[:, :count]
