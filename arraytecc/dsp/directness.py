"""What an array can tell of a sound that was already reverberant when it left its source.

A replay carries the room in which it was recorded, and that room leaves the loudspeaker from one
point. So the sound from the source's direction decays slowly, where a live talker's stops and
leaves only the diffuse rest. And the first room's ripple is in the spectrum of every microphone
alike, where the ripple of the present room differs between them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from arraytecc.dsp.compiling import compiled, inner
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Integers, hann, windows

EDGES = np.array([200, 500, 1000, 1800, 3000, 5000, 7750])  # Hz.
MEASURES = (
    "direct to rest", "its swing", "its size of swing",
    "excess change in 1 step", "excess fall in 1 step", "unlike change in 1 step",
    "excess change in 3 steps", "excess fall in 3 steps", "unlike change in 3 steps",
    "rise of direct", "fall of direct",
    "directness just below the peak", "directness well below", "directness far below",
    "common ripple", "own ripple", "common to own ripple",
)  # fmt: skip
N_ROWS = len(MEASURES) * (len(EDGES) - 1)

_N_BY_FRAME = len(MEASURES) - 3
_LONG = 2048  # Samples; their bins of 8 Hz resolve a room's ripple.
_TINY = 1e-24


def spatial_rows(samples: Floats, window: int, hop: int) -> Floats:
    """Every measure in every band, (row, frame), of a few seconds of (channel, time) samples."""
    heard = samples[np.ptp(samples[:, :: 1 + samples.shape[1] // 1024], axis=1) > 0]
    n_frames = 1 + (samples.shape[1] - window) // hop
    rows = np.zeros((len(MEASURES), len(EDGES) - 1, n_frames), samples.dtype)
    if len(heard) > 1:
        heard = heard.astype(np.float32, copy=False)
        rows[:_N_BY_FRAME] = _decays(heard, window, hop)
        rows[_N_BY_FRAME:] = _ripple(heard)[..., None]
    return rows.reshape(N_ROWS, n_frames)


def _spectra(samples: Floats, size: int, hop: int) -> NDArray[Any]:
    return fft.rfft(windows(samples, size, hop) * hann(size).astype(np.float32))


def _decays(samples: Floats, window: int, hop: int) -> Floats:
    """How the sound from the onsets' direction, and the rest, rise and fall."""
    total, direct, peak = _split(_spectra(samples, window, hop).view(np.float32))
    rest = np.maximum(total - direct, 1e-5 * total)
    floor, rest_floor = (_quietest(power) for power in (total, rest))
    logs = np.log(direct + 1e-3 * peak + 0.3 * floor), np.log(rest + 1e-4 * peak + 0.1 * rest_floor)
    sounding = peak / (peak + 10 * floor)
    edges = EDGES * window // SAMPLE_RATE
    return _band_means(*logs, direct / total, np.log(total / peak), sounding, edges)


def _quietest(power: Floats) -> Floats:
    sample = np.ascontiguousarray(power[:: 1 + len(power) // 64].T)
    return np.sort(sample, axis=1)[:, sample.shape[1] // 7]


@compiled
def _split(spectra: Floats) -> Floats:
    """Each bin's power, the part of it from the onsets' direction, and its fading peak.

    `spectra` is (channel, frame, 2 × bin), complex numbers as pairs of reals.
    """
    n_channels, n_frames, n_bins = len(spectra), spectra.shape[1], spectra.shape[2] // 2
    result = np.full((3, n_frames, n_bins), np.float32(_TINY))
    total, direct, peak = result[0], result[1], result[2]
    parts = np.empty((n_frames, n_channels, 2, n_bins), np.float32)
    for t in range(n_frames):
        for c in range(n_channels):
            _separate(spectra[c, t], parts[t, c, 0], parts[t, c, 1], total[t])
        for k in range(n_bins):
            peak[t, k] = max(total[t, k], np.float32(0.95) * peak[max(t - 1, 0), k])
    mean, onset = total.sum(axis=0) / np.float32(n_frames), np.empty_like(total)
    for t in range(n_frames):
        for k in range(n_bins):
            risen = total[t, k] - min(total[t, k], np.float32(0.9) * peak[max(t - 2, 0), k])
            onset[t, k] = (risen / total[t, k]) ** 2 / max(total[t, k], mean[k])

    # Two steps of the power method find the onsets' principal direction.
    direction = np.zeros((n_channels, 2, n_bins), np.float32)
    direction[-1, 0] = 1
    direction = _turned(parts, onset, _turned(parts, onset, direction))
    x, y = np.empty(n_bins, np.float32), np.empty(n_bins, np.float32)
    for t in range(n_frames):
        _project(parts[t], direction, x, y)
        for k in range(n_bins):
            direct[t, k] = x[k] * x[k] + y[k] * y[k]
    return result


@inner
def _separate(pairs: Floats, real: Floats, imaginary: Floats, power: Floats) -> None:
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
def _turned(parts: Floats, weights: Floats, direction: Floats) -> Floats:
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
    weights, ratio, at_peak = _usual(direct, rest, share, below, weight)
    means = np.empty((_N_BY_FRAME, len(edges) - 1, n_frames), np.float32)
    each = np.empty((_N_BY_FRAME, n_bins), np.float32)
    bands = np.zeros((n_bins, len(edges) - 1), np.float32)
    for band in range(len(edges) - 1):
        own = weights[edges[band] : edges[band + 1]]
        bands[edges[band] : edges[band + 1], band] = 1 / (own.sum() / n_frames + 0.02 * len(own))
    for t in range(n_frames):
        for k in range(n_bins):
            w, now = weight[t, k], direct[t, k] - rest[t, k]
            each[0, k], each[1, k], each[2, k] = (
                w * now,
                w * (now - ratio[k]),
                w * abs(now - ratio[k]),
            )
        for row, back in ((3, max(t - 1, 0)), (6, max(t - 3, 0))):
            for k in range(n_bins):
                w, d, r = weight[t, k], direct[t, k] - direct[back, k], rest[t, k] - rest[back, k]
                each[row, k] = w * (abs(d) - abs(r))
                each[row + 1, k] = w * (d - r) if d < 0 else zero
                each[row + 2, k] = w * abs(d - r)
        for k in range(n_bins):
            d = weight[t, k] * (direct[t, k] - direct[max(t - 3, 0), k])
            each[9, k], each[10, k] = max(d, zero), max(-d, zero)
        for row, level in ((11, np.float32(-1)), (12, np.float32(-2.5)), (13, np.float32(-4.5))):
            for k in range(n_bins):
                near = max(one - abs(below[t, k] - level) / np.float32(1.7), zero)
                each[row, k] = weight[t, k] * near * (share[t, k] - at_peak[k])
        means[:, :, t] = np.dot(each, bands)
    return means


@inner
def _usual(
    direct: Floats, rest: Floats, share: Floats, below: Floats, weight: Floats
) -> tuple[Floats, ...]:
    """Each bin's sum of weights, its mean ratio of direct to rest, and its share at the peaks."""
    n_frames, n_bins = direct.shape
    zero = np.float32(0)
    weights, ratio, peaks, at_peak = np.zeros((4, n_bins), np.float32)
    for t in range(n_frames):
        for k in range(n_bins):
            top = weight[t, k] if below[t, k] > np.float32(-0.01) else zero
            weights[k] += weight[t, k]
            ratio[k] += weight[t, k] * (direct[t, k] - rest[t, k])
            peaks[k] += top
            at_peak[k] += top * share[t, k]
    return weights, ratio / weights, at_peak / (peaks + np.float32(1e-3))


def _ripple(samples: Floats) -> Floats:
    """The log power of the long-term spectrum's fine ripple: (common, own, their ratio; band)."""
    padded = (
        np.pad(samples, [(0, 0), (0, _LONG - samples.shape[1])])
        if samples.shape[1] < _LONG
        else samples
    )
    power = np.square(np.abs(_spectra(padded, _LONG, 3 * _LONG // 4)))
    envelope = ndimage.uniform_filter1d(power.mean(axis=0), 33, axis=1).clip(_TINY)
    weight = envelope / (envelope + 0.3 * envelope.mean(axis=0))
    power /= envelope
    power += 0.03
    ripple = np.einsum("ctk,tk->ck", np.log(power, out=power), weight) / weight.sum(axis=0)
    ripple -= ndimage.uniform_filter1d(ripple, 13, axis=1)
    common, edges = ripple.mean(axis=0), EDGES * _LONG // SAMPLE_RATE
    parts = np.square([common, *(ripple - common)])[:, : edges[-1]]
    sums = np.add.reduceat(np.stack([parts[0], parts[1:].mean(axis=0)]), edges[:-1], axis=1)
    logs = np.log(sums / np.diff(edges) + 1e-6)
    return np.vstack([logs, logs[0] - logs[1]])
