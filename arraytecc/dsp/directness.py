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

from arraytecc.dsp.compiling import compiled, inner
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Integers, hann, windows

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

_PEAK_DECAY = np.float32(0.95)  # Of a bin's running peak power, in each frame.
_ONSET_LAG, _ONSET_SHARE = 2, np.float32(0.9)  # An onset exceeds this share of an earlier peak.
_NOISE_FRAMES, _NOISE_ONE_IN = 64, 7  # A bin's noise floor: the lowest seventh of 64 frames.
_HALF_WEIGHT_SNR = 10  # A bin counts by half when its peak is this many times its noise floor.
_LEAST_REST = 1e-5  # Of a bin's power.
# These shares of the peak and of the noise floor are added to a power before its logarithm.
_DIRECT_OF_PEAK, _DIRECT_OF_NOISE = 1e-3, 0.3
_REST_OF_PEAK, _REST_OF_NOISE = 1e-4, 0.1
_BAND_PRIOR = 0.02  # Added to each bin's mean weight, so that a band of noise gives about 0.
_SHORT_LAG, _LONG_LAG = 1, 3  # Frames.
# The depths below the peak at which the direct share is taken, and their reach, in ln(power).
_DEPTHS = (np.float32(-1), np.float32(-2.5), np.float32(-4.5))
_DEPTH_REACH = np.float32(1.7)
_AT_PEAK, _PEAK_PRIOR = np.float32(-0.01), np.float32(1e-3)

_RIPPLE_FRAME, _RIPPLE_HOP = 2048, 1536  # Samples; bins of 8 Hz resolve a room's ripple.
_ENVELOPE_BINS, _TREND_BINS = 33, 13  # Widths of the moving means that are removed.
_HALF_WEIGHT_LEVEL = 0.3  # A frame counts by half at this share of the mean envelope.
_DEEPEST_DIP = 0.03  # Of the envelope.
_LEAST_RIPPLE = 1e-6


def spatial_rows(samples: Floats, window: int, hop: int) -> Floats:
    """Every measure in every band, (row, frame), of a few seconds of (channel, time) samples."""
    alive = samples[np.ptp(samples[:, :: 1 + samples.shape[1] // _PROBES], axis=1) > 0]
    n_frames = 1 + (samples.shape[1] - window) // hop
    rows = np.zeros((len(MEASURES), len(EDGES) - 1, n_frames), samples.dtype)
    if len(alive) > 1:
        alive = alive.astype(np.float32, copy=False)
        rows[:_N_BY_FRAME] = _decays(alive, window, hop)
        rows[_N_BY_FRAME:] = _ripple(alive)[..., None]
    return rows.reshape(N_ROWS, n_frames)


def _spectra(samples: Floats, size: int, hop: int) -> NDArray[Any]:
    return fft.rfft(windows(samples, size, hop) * hann(size).astype(np.float32))


def _decays(samples: Floats, window: int, hop: int) -> Floats:
    """How the sound from the onsets' direction, and the rest, rise and fall."""
    total, direct, peak = _direct_power(_spectra(samples, window, hop).view(np.float32))
    rest = np.maximum(total - direct, _LEAST_REST * total)
    floor, rest_floor = (_noise_floor(power) for power in (total, rest))
    log_direct = np.log(direct + _DIRECT_OF_PEAK * peak + _DIRECT_OF_NOISE * floor)
    log_rest = np.log(rest + _REST_OF_PEAK * peak + _REST_OF_NOISE * rest_floor)
    weight = peak / (peak + _HALF_WEIGHT_SNR * floor)
    edges = EDGES * window // SAMPLE_RATE
    return _band_means(log_direct, log_rest, direct / total, np.log(total / peak), weight, edges)


def _noise_floor(power: Floats) -> Floats:
    sample = np.ascontiguousarray(power[:: 1 + len(power) // _NOISE_FRAMES].T)
    return np.sort(sample, axis=1)[:, sample.shape[1] // _NOISE_ONE_IN]


@compiled
def _direct_power(spectra: Floats) -> Floats:
    """Each bin's power, the part of it from the onsets' direction, and its fading peak.

    `spectra` is (channel, frame, 2 × bin), complex numbers as pairs of reals. `parts` holds the
    real and the imaginary parts apart, so that the loops over bins `k` use SIMD.
    """
    n_channels, n_frames, n_bins = len(spectra), spectra.shape[1], spectra.shape[2] // 2
    result = np.full((3, n_frames, n_bins), np.float32(_TINY))
    total, direct, peak = result[0], result[1], result[2]
    parts = np.empty((n_frames, n_channels, 2, n_bins), np.float32)
    for t in range(n_frames):
        for c in range(n_channels):
            _deinterleave(spectra[c, t], parts[t, c, 0], parts[t, c, 1], total[t])
        for k in range(n_bins):
            peak[t, k] = max(total[t, k], _PEAK_DECAY * peak[max(t - 1, 0), k])
    mean, onset = total.sum(axis=0) / np.float32(n_frames), np.empty_like(total)
    for t in range(n_frames):
        for k in range(n_bins):
            before = _ONSET_SHARE * peak[max(t - _ONSET_LAG, 0), k]
            risen = total[t, k] - min(total[t, k], before)
            onset[t, k] = (risen / total[t, k]) ** 2 / max(total[t, k], mean[k])

    # Two steps of the power method find the onsets' principal direction.
    direction = np.zeros((n_channels, 2, n_bins), np.float32)
    direction[-1, 0] = 1
    direction = _power_iteration(parts, onset, _power_iteration(parts, onset, direction))
    x, y = np.empty(n_bins, np.float32), np.empty(n_bins, np.float32)
    for t in range(n_frames):
        _project(parts[t], direction, x, y)
        for k in range(n_bins):
            direct[t, k] = x[k] * x[k] + y[k] * y[k]
    return result


@inner
def _deinterleave(pairs: Floats, real: Floats, imaginary: Floats, power: Floats) -> None:
    for k in range(len(real)):
        real[k], imaginary[k] = pairs[2 * k], pairs[2 * k + 1]
        power[k] += real[k] * real[k] + imaginary[k] * imaginary[k]


@inner
def _project(frame: Floats, direction: Floats, x: Floats, y: Floats) -> None:
    """Put the conjugate of `direction` times `frame`, summed over channels, in x + iy."""
    x[:], y[:] = 0, 0
    for c in range(len(frame)):
        a, b, re, im = direction[c, 0], direction[c, 1], frame[c, 0], frame[c, 1]
        for k in range(len(x)):
            x[k] += a[k] * re[k] + b[k] * im[k]
        for k in range(len(x)):
            y[k] += a[k] * im[k] - b[k] * re[k]


@inner
def _power_iteration(parts: Floats, weights: Floats, direction: Floats) -> Floats:
    """The weighted covariance of the frames times `direction`, at unit length."""
    turned, n_bins = np.zeros_like(direction), direction.shape[2]
    x, y = np.empty(n_bins, np.float32), np.empty(n_bins, np.float32)
    for t in range(len(parts)):
        _project(parts[t], direction, x, y)
        for c in range(len(direction)):
            a, b, re, im, w = turned[c, 0], turned[c, 1], parts[t, c, 0], parts[t, c, 1], weights[t]
            for k in range(n_bins):
                a[k] += w[k] * (re[k] * x[k] + im[k] * y[k])
            for k in range(n_bins):
                b[k] += w[k] * (im[k] * x[k] - re[k] * y[k])
    return turned / (np.sqrt((turned * turned).sum(axis=0).sum(axis=0)) + np.float32(_TINY))


@compiled
def _band_means(
    direct: Floats, rest: Floats, share: Floats, below: Floats, weight: Floats, edges: Integers
) -> Floats:
    """The measures that each frame has, as weighted means over each band's bins.

    All are (frame, bin): two log powers, the direct share, and the log level below the peak.
    """
    n_frames, n_bins = direct.shape
    zero, one = np.float32(0), np.float32(1)
    weights, ratio, at_peak = _bin_means(direct, rest, share, below, weight)
    means = np.empty((_N_BY_FRAME, len(edges) - 1, n_frames), np.float32)
    each = np.empty((_N_BY_FRAME, n_bins), np.float32)
    bands = np.zeros((n_bins, len(edges) - 1), np.float32)
    for band in range(len(edges) - 1):
        own = weights[edges[band] : edges[band + 1]]
        band_weight = own.sum() / n_frames + _BAND_PRIOR * len(own)
        bands[edges[band] : edges[band + 1], band] = 1 / band_weight
    for t in range(n_frames):  # The rows of `each` are in the order of MEASURES.
        for k in range(n_bins):
            w, now = weight[t, k], direct[t, k] - rest[t, k]
            each[0, k] = w * now  # drr, drr_centred and drr_spread
            each[1, k] = w * (now - ratio[k])
            each[2, k] = w * abs(now - ratio[k])
        for row, back in ((3, max(t - _SHORT_LAG, 0)), (6, max(t - _LONG_LAG, 0))):
            for k in range(n_bins):  # excess_flux, excess_decay and drr_flux, at each lag
                w, d, r = weight[t, k], direct[t, k] - direct[back, k], rest[t, k] - rest[back, k]
                each[row, k] = w * (abs(d) - abs(r))
                each[row + 1, k] = w * (d - r) if d < 0 else zero
                each[row + 2, k] = w * abs(d - r)
        for k in range(n_bins):
            d = weight[t, k] * (direct[t, k] - direct[max(t - _LONG_LAG, 0), k])
            each[9, k], each[10, k] = max(d, zero), max(-d, zero)  # direct_rise and direct_fall
        for row, depth in ((11, _DEPTHS[0]), (12, _DEPTHS[1]), (13, _DEPTHS[2])):
            for k in range(n_bins):  # direct_share, at each depth
                near = max(one - abs(below[t, k] - depth) / _DEPTH_REACH, zero)
                each[row, k] = weight[t, k] * near * (share[t, k] - at_peak[k])
        means[:, :, t] = np.dot(each, bands)
    return means


@inner
def _bin_means(
    direct: Floats, rest: Floats, share: Floats, below: Floats, weight: Floats
) -> tuple[Floats, ...]:
    """Each bin's sum of weights, its mean ratio of direct to rest, and its share at the peaks."""
    n_frames, n_bins = direct.shape
    zero = np.float32(0)
    weights, ratio, peaks, at_peak = np.zeros((4, n_bins), np.float32)
    for t in range(n_frames):
        for k in range(n_bins):
            top = weight[t, k] if below[t, k] > _AT_PEAK else zero
            weights[k] += weight[t, k]
            ratio[k] += weight[t, k] * (direct[t, k] - rest[t, k])
            peaks[k] += top
            at_peak[k] += top * share[t, k]
    return weights, ratio / weights, at_peak / (peaks + _PEAK_PRIOR)


def _ripple(samples: Floats) -> Floats:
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
    common, edges = ripple.mean(axis=0), EDGES * _RIPPLE_FRAME // SAMPLE_RATE
    parts = np.square([common, *(ripple - common)])[:, : edges[-1]]
    sums = np.add.reduceat(np.stack([parts[0], parts[1:].mean(axis=0)]), edges[:-1], axis=1)
    logs = np.log(sums / np.diff(edges) + _LEAST_RIPPLE)
    return np.vstack([logs, logs[0] - logs[1]])
