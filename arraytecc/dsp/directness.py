"""What an array can tell of a sound that was already reverberant when it left its source.

A replay carries the room in which it was recorded, and that room leaves the loudspeaker from one
point. So the sound from the source's direction decays slowly, where a live talker's stops and
leaves only the diffuse rest. And the first room's ripple is in the spectrum of every microphone
alike, where the ripple of the present room differs between them.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from arraytecc.dsp.framing import Framing
from arraytecc.dsp.signal import Floats, Integers, hann, windows

EDGES = np.array([200, 500, 1000, 1800, 3000, 5000, 7750])  # Hz.
# "drr" is the direct-to-reverberant ratio. The manual's page on arrays has each formula.
MEASURES = (
    "drr", "drr_centred", "drr_spread",
    "excess_flux_1", "excess_decay_1", "drr_flux_1",
    "excess_flux_3", "excess_decay_3", "drr_flux_3",
    "direct_rise", "direct_fall",
    "direct_share_4db", "direct_share_11db", "direct_share_20db",
    "common_ripple", "own_ripple", "ripple_ratio",
)  # fmt: skip
ROW_NAMES = tuple(f"{name} {low}-{high}" for name in MEASURES for low, high in pairwise(EDGES))
N_ROWS = len(ROW_NAMES)

# Stored models depend on every number below.
_N_BY_FRAME = MEASURES.index("common_ripple")  # The later measures have one value for all frames.
_TINY = 1e-24
_PROBES = 1024  # Samples that show whether a channel is constant.

_PEAK_DECAY = 0.95  # Of a bin's running peak power, in each frame.
_ONSET_LAG, _ONSET_SHARE = 2, 0.9  # An onset exceeds this share of an earlier peak.
_NOISE_FRAMES, _NOISE_ONE_IN = 64, 7  # A bin's noise floor: the lowest seventh of 64 frames.
_HALF_WEIGHT_SNR = 10  # A bin counts by half when its peak is this many times its noise floor.
_LEAST_REST = 1e-5  # Of a bin's power.
# These shares of the peak and of the noise floor are added to a power before its logarithm.
_DIRECT_OF_PEAK, _DIRECT_OF_NOISE = 1e-3, 0.3
_REST_OF_PEAK, _REST_OF_NOISE = 1e-4, 0.1
_BAND_PRIOR = 0.02  # Added to each bin's mean weight, so that a band of noise gives about 0.
_SHORT_LAG, _LONG_LAG = 1, 3  # Frames.
# The depths below the peak at which the direct share is taken, and their reach, in ln(power).
_DEPTHS = (-1, -2.5, -4.5)
_DEPTH_REACH = 1.7
_AT_PEAK, _PEAK_PRIOR = -0.01, 1e-3

_RIPPLE_FRAME, _RIPPLE_HOP = 2048, 1536  # Samples; bins of 8 Hz resolve a room's ripple.
_ENVELOPE_BINS, _TREND_BINS = 33, 13  # Widths of the moving means that are removed.
_HALF_WEIGHT_LEVEL = 0.3  # A frame counts by half at this share of the mean envelope.
_DEEPEST_DIP = 0.03  # Of the envelope.
_LEAST_RIPPLE = 1e-6


def spatial_rows(samples: Floats, framing: Framing) -> Floats:
    """Every measure in every band, (row, frame), of a few seconds of (channel, time) samples."""
    alive = samples[np.ptp(samples[:, :: 1 + samples.shape[1] // _PROBES], axis=1) > 0]
    n_frames = framing.count(samples.shape[1])
    rows = np.zeros((len(MEASURES), len(EDGES) - 1, n_frames), samples.dtype)
    if len(alive) > 1:
        alive = alive.astype(np.float32, copy=False)
        rows[:_N_BY_FRAME] = _decays(alive, framing)
        rows[_N_BY_FRAME:] = _ripple(alive, framing.sample_rate)[..., None]
    return rows.reshape(N_ROWS, n_frames)


def _spectra(samples: Floats, size: int, hop: int) -> NDArray[Any]:
    return fft.rfft(windows(samples, size, hop) * hann(size).astype(np.float32))


def _decays(samples: Floats, framing: Framing) -> Floats:
    """How the sound from the onsets' direction, and the rest, rise and fall."""
    spectra = _spectra(samples, framing.window, framing.hop)
    total = np.square(np.abs(spectra)).sum(axis=0) + _TINY  # Powers are (frame, bin).
    # A peak that fades at a steady rate is a running maximum, once that rate is taken out.
    fading = np.log(_PEAK_DECAY) * np.arange(len(total))[:, None]
    peak = np.exp(np.maximum.accumulate(np.log(total) - fading) + fading).astype(np.float32)
    direct = _direct_power(spectra, total, peak)
    rest = np.maximum(total - direct, _LEAST_REST * total)
    floor, rest_floor = (_noise_floor(power) for power in (total, rest))
    log_direct = np.log(direct + _DIRECT_OF_PEAK * peak + _DIRECT_OF_NOISE * floor)
    log_rest = np.log(rest + _REST_OF_PEAK * peak + _REST_OF_NOISE * rest_floor)
    weight = peak / (peak + _HALF_WEIGHT_SNR * floor)
    edges = EDGES * framing.window // framing.sample_rate
    return _band_means(log_direct, log_rest, direct / total, np.log(total / peak), weight, edges)


def _noise_floor(power: Floats) -> Floats:
    sample = np.ascontiguousarray(power[:: 1 + len(power) // _NOISE_FRAMES].T)
    return np.sort(sample, axis=1)[:, sample.shape[1] // _NOISE_ONE_IN]


def _earlier(values: Floats, lag: int) -> Floats:
    """Each frame's values of `lag` frames ago, or those of the first frame."""
    return values[np.maximum(np.arange(len(values)) - lag, 0)]


def _direct_power(spectra: NDArray[Any], total: Floats, peak: Floats) -> Floats:
    """The part of each bin's power that comes from the onsets' principal direction."""
    risen = np.maximum(total - _ONSET_SHARE * _earlier(peak, _ONSET_LAG), 0)
    onset = (risen / total) ** 2 / np.maximum(total, total.mean(axis=0))
    frames = np.ascontiguousarray(spectra.transpose(2, 0, 1))  # (bin, channel, frame)
    onset = np.ascontiguousarray(onset.T)[:, None]
    conjugate = np.zeros((len(frames), 1, len(spectra)), spectra.dtype)  # Of the direction.
    conjugate[..., -1] = 1
    for _ in range(2):  # Two steps of the power method.
        conjugate = ((onset * (conjugate @ frames).conj()) @ frames.mT).conj()
        conjugate /= np.linalg.norm(conjugate, axis=2, keepdims=True) + _TINY
    return np.ascontiguousarray(np.square(np.abs(conjugate @ frames))[:, 0].T)


def _band_means(
    direct: Floats, rest: Floats, share: Floats, below: Floats, weight: Floats, edges: Integers
) -> Floats:
    """The measures that each frame has, in their order, as weighted means over each band's bins.

    All are (frame, bin): two log powers, the direct share, and the log level below the peak.
    """
    ratio = direct - rest
    centred = ratio - (weight * ratio).sum(axis=0) / weight.sum(axis=0)
    measures = [ratio, centred, np.abs(centred)]
    for lag in (_SHORT_LAG, _LONG_LAG):
        d, r = direct - _earlier(direct, lag), rest - _earlier(rest, lag)
        measures += [np.abs(d) - np.abs(r), (d - r) * (d < 0), np.abs(d - r)]
    measures += [np.maximum(d, 0), np.maximum(-d, 0)]
    at_peaks = weight * (below > _AT_PEAK)
    excess = share - (at_peaks * share).sum(axis=0) / (at_peaks.sum(axis=0) + _PEAK_PRIOR)
    measures += [excess * np.maximum(1 - np.abs(below - at) / _DEPTH_REACH, 0) for at in _DEPTHS]

    bands = np.zeros((weight.shape[1], len(edges) - 1), np.float32)
    for band, (low, high) in enumerate(pairwise(edges)):
        bands[low:high, band] = 1 / (weight[:, low:high].mean(axis=0) + _BAND_PRIOR).sum()
    return np.array([(weight * each) @ bands for each in measures]).mT


def _ripple(samples: Floats, sample_rate: int) -> Floats:
    """The log power of the long-term spectrum's fine ripple: (common, own, their ratio; band)."""
    from scipy import ndimage  # Slow to import, and one microphone needs none of it.

    if samples.shape[1] < _RIPPLE_FRAME:
        samples = np.pad(samples, [(0, 0), (0, _RIPPLE_FRAME - samples.shape[1])])
    power = np.square(np.abs(_spectra(samples, _RIPPLE_FRAME, _RIPPLE_HOP)))
    envelope = ndimage.uniform_filter1d(power.mean(axis=0), _ENVELOPE_BINS, axis=1).clip(_TINY)
    weight = envelope / (envelope + _HALF_WEIGHT_LEVEL * envelope.mean(axis=0))
    power /= envelope
    power += _DEEPEST_DIP
    ripple = np.einsum("ctk,tk->ck", np.log(power, out=power), weight) / weight.sum(axis=0)
    ripple -= ndimage.uniform_filter1d(ripple, _TREND_BINS, axis=1)
    common, edges = ripple.mean(axis=0), EDGES * _RIPPLE_FRAME // sample_rate
    parts = np.square([common, *(ripple - common)])[:, : edges[-1]]
    sums = np.add.reduceat(np.stack([parts[0], parts[1:].mean(axis=0)]), edges[:-1], axis=1)
    logs = np.log(sums / np.diff(edges) + _LEAST_RIPPLE)
    return np.vstack([logs, logs[0] - logs[1]])
