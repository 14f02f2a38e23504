"""Arrival times at an array by GCC-PHAT, and shifting its channels into line."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Signal, hann, windows

Spectra = NDArray[np.complexfloating[Any, Any]]

MAX_DELAY = 0.004  # Seconds; the time that sound takes for 1.4 m.
_AT_ONCE = 1 << 17
_BAND = (100, 7600)  # Hz; below lie offset and rumble, and above a resampler's roll-off.
_HALF_KERNEL = 48


def short_spectra(
    signal: Signal, size: int, hop: int, count: int, start: int = 0
) -> Iterator[Spectra]:
    """Yield `count` Hann frames from sample `start` on, in runs: (channel, frame, bin)."""
    taper = hann(size).astype(signal.dtype)
    per_run = max(1, _AT_ONCE // hop // signal.n_channels * 4)
    for first in range(0, count, per_run):
        begin, length = start + first * hop, (min(per_run, count - first) - 1) * hop + size
        yield fft.rfft(windows(signal.span(begin, begin + length), size, hop) * taper)


def arrival_times(signal: Signal, max_delay: float = MAX_DELAY) -> Floats:
    """When the main sound reaches each channel, in samples from the mean; NaN if it is silent."""
    size = frame_size(max_delay)
    cross = np.zeros((size // 2 + 1, signal.n_channels, signal.n_channels), np.complex128)
    for spectra in short_spectra(signal, size, size, -(-signal.length // size)):
        cross += onset_cross_spectra(spectra)
    return times_of(cross, max_delay)


def frame_size(max_delay: float) -> int:
    """Samples in a frame that is long beside the delays."""
    return max(512, 1 << int(8 * max_delay * SAMPLE_RATE - 1).bit_length())


def onset_cross_spectra(spectra: Spectra) -> Spectra:
    """(bin, channel, channel), summed over frames.

    Bins count by how much they have just risen, since those hold direct sound, and not its
    echoes or a steady noise.
    """
    power = (np.square(spectra.real) + np.square(spectra.imag)).sum(axis=0) + 1e-30
    before = np.vstack([power[:1] / 2, power[:-1]])
    rise = np.maximum(1 - before / power, 0.05) ** 2
    loudness = np.sqrt(power / power.mean(axis=0))
    weighted = (spectra * (rise * np.sqrt(np.minimum(loudness, 1) / power))).transpose(2, 0, 1)
    weighted = np.ascontiguousarray(weighted)
    return weighted @ weighted.conj().mT


def times_of(cross: Spectra, max_delay: float) -> Floats:
    """The times, in samples, that agree best with the correlation peaks of all pairs."""
    n_bins, n_channels = cross.shape[:2]
    times = np.full(n_channels, np.nan)
    rows = np.flatnonzero(np.einsum("kcc->c", cross).real > 0)
    if len(rows) < 2:
        times[rows] = 0
        return times
    p, q = np.triu_indices(len(rows), 1)
    hertz = np.linspace(0, SAMPLE_RATE / 2, n_bins)
    own = np.einsum("kcc->ck", cross).real[rows] + 1e-30
    # The phase transform, but for bins in which the pair does not agree from frame to frame.
    phases = cross[:, rows[p], rows[q]].T / np.sqrt(own[p] * own[q])
    phases *= (hertz > _BAND[0]) & (hertz < _BAND[1])
    reach = int(np.ceil(2 * max_delay * SAMPLE_RATE))
    halves = np.arange(-reach, reach + 1)
    correlation = fft.irfft(phases, 4 * (n_bins - 1))[:, halves]
    # A diffuse field gives a plateau around 0, whose highest ripple is no arrival.
    clear = correlation[:, reach] < 0.7 * correlation.max(axis=1)
    lags = np.where(clear, halves[correlation.argmax(axis=1)] / 2, 0)
    omega = np.linspace(0, np.pi, n_bins)
    for _ in range(3):  # Newton's method climbs the rest of the peak.
        turned = phases * np.exp(1j * lags[:, None] * omega)
        # A plateau has no bend, and the least slope would send a step far along it.
        bend = np.maximum(turned.real @ omega**2, 0.5 * turned.real.sum(axis=1).clip(0)) + 1e-30
        lags -= (turned.imag @ omega / bend).clip(-0.25, 0.25)

    differences = np.zeros((len(p), len(rows)))
    differences[np.arange(len(p)), p], differences[np.arange(len(p)), q] = 1, -1
    misfit = np.zeros(len(p))
    for _ in range(6):  # A pair whose peak is an echo is outvoted by the others.
        weights = 1 / np.sqrt(0.1 + np.abs(misfit))
        solved = np.linalg.lstsq(differences * weights[:, None], lags * weights, rcond=None)[0]
        misfit = differences @ solved - lags
    times[rows] = solved
    return times


def aligned(signal: Signal, times: Floats | None = None) -> Signal:
    """Move each channel earlier by its arrival time, to a fraction of a sample."""
    shifts = np.nan_to_num(arrival_times(signal) if times is None else times)
    if not shifts.any():
        return signal
    reach = _HALF_KERNEL + int(np.ceil(np.abs(shifts).max()))
    offsets = np.arange(-reach, reach + 1) + shifts[:, None]
    taper = np.i0(7 * np.sqrt((1 - (offsets / _HALF_KERNEL) ** 2).clip(0))) / np.i0(7)
    kernels = (np.sinc(offsets) * taper * (np.abs(offsets) < _HALF_KERNEL)).astype(signal.dtype)

    def read(start: int, stop: int) -> Floats:
        samples = signal.span(start - reach, stop + reach)
        return np.stack(
            [np.convolve(*pair, "valid") for pair in zip(samples, kernels, strict=True)]
        )

    shifted = replace(signal, read=read)
    return Signal.of(shifted.load()) if signal.n_channels * signal.length < 1 << 24 else shifted
