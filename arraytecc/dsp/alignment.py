"""Arrival times at an array by GCC-PHAT, and bringing its channels into line."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from arraytecc.dsp.signal import Floats, Integers, Marks, Signal, hann, windows

Spectra = NDArray[np.complexfloating[Any, Any]]

MAX_DELAY = 0.004  # Seconds; the time that sound takes for 1.4 m.
# Stores and models name their version of `arrival_times`, so a released one is never removed.
ALIGNERS = (1, 2)
_AT_ONCE = 1 << 17  # Samples of four channels.
_BAND = (100, 7600)  # Hz; below lie offset and rumble, and above a resampler's roll-off.
_SPEECH_BAND = (200, 4000)
_TINY = 1e-30
# In half frames. A bin has risen by as much as it exceeds its power at all of these lags.
_ONSET_LAGS: tuple[int, ...] = (2, 3, 4, 5)
_LEAST_RISE = 0.05  # A bin that has not risen counts as if this share of its power were new.
_BURST = 28  # Times the lower quartile; a steady noise exceeds that in 3 of 10,000 frames.
_FEWEST_BURST_BINS = 20
_STEADY_GAIN, _STEADY_COHERENCE = 0.05, 0.45
_STEADY_SPREAD = 0.6  # Of the logarithm of power: under 3 dB, since a fan may sway.
_DYNAMIC_RANGE = 1e-7  # Below this share of the strongest bin's power, a bin is empty.
_LEAKAGE_MARGIN = 10  # And so it is below this many times what the window leaks into it.
_SMOOTHING = 9  # Bins over which coherence is averaged, to tell a band of signal from one of noise.
_CHANCE_MARGIN = 2  # Times the coherence of unrelated noises, up to which a band is one of noise.
# The highest of a correlation of noises, in its standard deviations, and a margin for one pair.
_NOISE_PEAK, _NOISE_PEAK_MARGIN = 2.6, 1.3
_FEWEST_FRAMES = 4  # With fewer, the coherence of noise cannot be told from that of a source.
_PLATEAU = 0.7  # A correlation is flat if it reaches this share of its peak at lag 0.
_HALF_KERNEL, _KAISER_BETA = 48, 7  # Of the fractional delay.
_MOST_HELD = 1 << 24  # Samples.


def short_spectra(
    signal: Signal, size: int, hop: int, count: int, start: int = 0
) -> Iterator[Spectra]:
    """Yield `count` Hann frames from sample `start` on, in runs: (channel, frame, bin)."""
    taper = hann(size).astype(signal.dtype)
    per_run = max(1, _AT_ONCE // hop // signal.n_channels * 4)
    for first in range(0, count, per_run):
        begin, length = start + first * hop, (min(per_run, count - first) - 1) * hop + size
        yield fft.rfft(windows(signal.span(begin, begin + length), size, hop) * taper)


@dataclass(frozen=True)
class PairSpectra:
    """The complex coherence, (pair, bin), of channels `first` and `second` of those `alive`."""

    alive: Integers
    first: Integers
    second: Integers
    coherence: Spectra
    chance: Floats  # In each bin, the squared coherence that unrelated noises would have.
    steady: bool  # Whether `skip_steady` found nothing else.
    sample_rate: int


def arrival_times(
    signal: Signal, max_delay: float = MAX_DELAY, *, version: int = 2, skip_steady: bool = False
) -> Floats:
    """When the main sound reaches each channel, in samples from the mean; NaN if it is silent.

    In version 1 bands without signal count too, which fails for narrow-band sound.
    """
    every_band = version == 1
    pairs = pair_spectra(signal, max_delay, every_band=every_band, skip_steady=skip_steady)
    times = np.full(signal.n_channels, np.nan)
    if len(pairs.alive) < 2:
        times[pairs.alive] = 0
        return times
    max_lag = max_delay * signal.sample_rate
    coherence = pairs.coherence if every_band else _without_noise_bands(pairs, max_lag)
    times[pairs.alive] = _fit_times(pairs, _peak_lags(coherence, max_lag, every_band))
    return times


def frame_size(max_lag: float) -> int:
    """Samples in a frame that is long beside lags of up to so many samples."""
    return max(512, 1 << int(8 * max_lag - 1).bit_length())


def pair_spectra(
    signal: Signal, max_delay: float, *, every_band: bool = False, skip_steady: bool = False
) -> PairSpectra:
    """Each pair's coherence at the onsets, for delays up to `max_delay` seconds; 0 in empty bands.

    That is the phase transform, but smaller in bins whose phase changes from frame to frame.
    With `skip_steady`, a steady sound such as a fan's counts only where there is no other.
    """
    size = frame_size(max_delay * signal.sample_rate)
    cross = np.zeros((size // 2 + 1, signal.n_channels, signal.n_channels), np.complex128)
    spectrum, weight_sums, weight_squares, n_bursts = np.zeros((4, len(cross)))
    # Whole frames only: one that is filled with zeros holds a click, at once in every channel.
    hop, lags, steady = size // 2, _ONSET_LAGS, True
    n_frames = max(1, signal.length // hop - 1)
    if every_band:
        hop, lags, n_frames = size, (1,), -(-signal.length // size)
    for spectra in short_spectra(signal, size, hop, n_frames):
        power = (np.square(spectra.real) + np.square(spectra.imag)).sum(axis=0) + _TINY
        gains = _onset_gains(power, lags)
        if skip_steady:
            bursts = _bursts(power)
            steady &= not bursts.any()
            if _has_a_steady_source(spectra, power):
                gains[~bursts] *= _STEADY_GAIN
                n_bursts += bursts.sum(axis=0)
        weighted = np.ascontiguousarray((spectra * gains).transpose(2, 0, 1))
        cross += weighted @ weighted.conj().mT
        weights = (gains * power * gains).astype(np.float64)
        spectrum += power.sum(axis=0)
        weight_sums += weights.sum(axis=0)
        weight_squares += np.square(weights).sum(axis=0)
    own = np.einsum("kcc->ck", cross).real
    alive = np.flatnonzero(own.sum(axis=1) > 0)
    first, second = np.triu_indices(len(alive), 1)
    p, q, own = alive[first], alive[second], own + _TINY
    hertz = np.linspace(0, signal.sample_rate / 2, len(cross))
    coherence = cross[:, p, q].T / np.sqrt(own[p] * own[q])
    coherence[:, (hertz <= _BAND[0]) | (hertz >= _BAND[1])] = 0
    chance = weight_squares / (weight_sums**2 + _TINY)
    if not every_band and len(first):
        coherence[:, ~_occupied(spectrum, hertz > _BAND[0])] = 0
    if n_bursts.any():
        coherence[:, n_bursts < _FEWEST_FRAMES] = 0
    return PairSpectra(alive, first, second, coherence, chance, steady, signal.sample_rate)


def _onset_gains(power: Floats, lags: tuple[int, ...]) -> Floats:
    """Gains that whiten (frame, bin) power, and favour what exceeds that `lags` frames ago.

    An onset holds direct sound, and not its echoes or a steady noise.
    """
    padded = np.vstack([np.repeat(power[:1] / 2, max(lags), axis=0), power])
    before = np.max([padded[max(lags) - lag : -lag] for lag in lags], axis=0)
    rise = np.maximum(1 - before / power, _LEAST_RISE) ** 2
    loudness = np.sqrt(power / power.mean(axis=0))
    return rise * np.sqrt(np.minimum(loudness, 1) / power)


def _bursts(power: Floats) -> Marks:
    """The (frame, bin) cells far above their bin's quiet frames; none if they are only a click."""
    bursts = power > _BURST * np.quantile(power, 0.25, axis=0)
    lasting = bursts.sum(axis=0) >= _FEWEST_FRAMES
    return bursts & (lasting.sum() >= _FEWEST_BURST_BINS)


def _has_a_steady_source(spectra: Spectra, power: Floats) -> bool:
    """Whether the quietest frames are level, as echoes are not, and come from one place."""
    levels = np.log(power).mean(axis=1)
    lowest, quartile = np.quantile(levels, [0.1, 0.25])
    if quartile - lowest > _STEADY_SPREAD:
        return False
    quiet = spectra[:, levels <= quartile].transpose(2, 0, 1)
    cross = np.abs(quiet @ quiet.conj().mT).astype(np.float64)
    own = np.sqrt(np.einsum("kcc->kc", cross)) + _TINY
    p, q = np.triu_indices(len(spectra), 1)
    return bool(len(p)) and np.mean(cross[:, p, q] / own[:, p] / own[:, q]) > _STEADY_COHERENCE


def _occupied(spectrum: Floats, audible: Marks) -> Marks:
    """The bins that hold more than the window's leakage, which has the phase of other bins."""
    apart = np.arange(1 - len(spectrum), len(spectrum), dtype=float)
    outside = np.abs(apart) > 2  # Of the Hann window's main lobe.
    sidelobes = np.zeros(len(apart))
    sidelobes[outside] = (np.pi * apart[outside] * (apart[outside] ** 2 - 1)) ** -2
    leakage = np.convolve(sidelobes, spectrum, "valid")
    return spectrum > np.maximum(
        _LEAKAGE_MARGIN * leakage, _DYNAMIC_RANGE * spectrum[audible].max()
    )


def _without_noise_bands(pairs: PairSpectra, max_lag: float) -> Spectra:
    """Leave out the bands in which the channels agree little more than unrelated noises do.

    They stay if together they still show a peak, as a wideband source in loud noise does.
    """
    from scipy import ndimage  # Slow to import, and most features need none of it.

    squares = np.square(np.abs(pairs.coherence)).mean(axis=0)
    chance = np.minimum(pairs.chance, 1 / _FEWEST_FRAMES)
    found, expected = ndimage.uniform_filter1d([squares, chance], _SMOOTHING)
    gate = np.clip(found / (expected + _TINY) - _CHANCE_MARGIN, 0, 1)
    _, rest = correlations(np.where(gate == 0, pairs.coherence, 0), max_lag)
    peak = np.mean(rest.max(axis=1) / (rest.std(axis=1) + _TINY))
    if not gate.any() or peak > _NOISE_PEAK + _NOISE_PEAK_MARGIN / np.sqrt(len(rest)):
        return pairs.coherence
    return pairs.coherence * gate


def correlations(coherence: Spectra, max_lag: float) -> tuple[Floats, Floats]:
    """Lags up to `max_lag` in steps of half a sample, and each pair's cross-correlation at them."""
    reach = int(np.ceil(2 * max_lag))
    halves = np.arange(-reach, reach + 1)
    return halves / 2, fft.irfft(coherence, 4 * (coherence.shape[1] - 1))[:, halves]


def _peak_lags(coherence: Spectra, max_lag: float, every_band: bool) -> Floats:
    """Where each pair's cross-correlation peaks, in samples."""
    grid, correlation = correlations(coherence, max_lag)
    # A diffuse field gives a plateau around 0, whose highest ripple is no arrival.
    flat = correlation[:, len(grid) // 2] >= _PLATEAU * correlation.max(axis=1)
    lags = grid[correlation.argmax(axis=1)]
    if every_band:
        lags[flat] = 0
    else:  # Weighted by coherence, the plateau peaks at 0, and a low sound's broad peak stays.
        _, rounded = correlations(coherence * np.abs(coherence), max_lag)
        lags[flat] = np.where(rounded.any(axis=1), grid[rounded.argmax(axis=1)], 0)[flat]
    omega = np.linspace(0, np.pi, coherence.shape[1])
    for _ in range(3):  # Newton's method climbs the rest of the peak.
        turned = coherence * np.exp(1j * lags[:, None] * omega)
        # A plateau has no curvature, and the least slope would send a step far along it.
        least = 0.5 * turned.real.sum(axis=1).clip(0)
        if not every_band:
            least = np.minimum(least, 0.5 * np.abs(coherence) @ omega**2)
        curvature = np.maximum(turned.real @ omega**2, least) + _TINY
        lags -= (turned.imag @ omega / curvature).clip(-0.25, 0.25)
    return lags


def _fit_times(pairs: PairSpectra, lags: Floats) -> Floats:
    """The times whose differences fit the lags best, by iteratively reweighted least squares."""
    channels = np.eye(len(pairs.alive))
    differences = channels[pairs.first] - channels[pairs.second]
    misfit = np.zeros(len(lags))
    for _ in range(6):  # A pair whose peak is an echo is outvoted by the others.
        weights = 1 / np.sqrt(0.1 + np.abs(misfit))
        times = np.linalg.lstsq(differences * weights[:, None], lags * weights, rcond=None)[0]
        misfit = differences @ times - lags
    return times


def aligned(signal: Signal, times: Floats) -> Signal:
    """Move each channel earlier by its arrival time, to a fraction of a sample."""
    shifts = np.nan_to_num(times)
    if not shifts.any():
        return signal
    reach = _HALF_KERNEL + int(np.ceil(np.abs(shifts).max()))
    offsets = np.arange(-reach, reach + 1) + shifts[:, None]
    inside = np.sqrt((1 - (offsets / _HALF_KERNEL) ** 2).clip(0))
    taper = np.i0(_KAISER_BETA * inside) / np.i0(_KAISER_BETA)
    kernels = np.where(inside > 0, np.sinc(offsets) * taper, 0).astype(signal.dtype)

    def read(start: int, stop: int) -> Floats:
        samples = signal.span(start - reach, stop + reach)
        return np.stack(
            [np.convolve(*pair, "valid") for pair in zip(samples, kernels, strict=True)]
        )

    shifted = replace(signal, read=read)
    return shifted.in_memory() if signal.n_channels * signal.length < _MOST_HELD else shifted


def delay_and_sum(signal: Signal, times: Floats) -> Signal:
    """The mean of the aligned channels, without the silent ones, whose `times` are NaN."""
    lined_up, count = aligned(signal, times), max(1, int(np.isfinite(times).sum()))

    def read(start: int, stop: int) -> Floats:
        return lined_up.read(start, stop).sum(axis=0, keepdims=True) / count

    return replace(signal, read=read, n_channels=1)


def equalized(signal: Signal) -> Signal:
    """Scale each channel that is not silent to the median channel's power in the speech band."""
    size = frame_size(MAX_DELAY * signal.sample_rate)
    band = slice(*(hertz * size // signal.sample_rate for hertz in _SPEECH_BAND))
    power = np.zeros(signal.n_channels)
    for spectra in short_spectra(signal, size, size // 2, -(-2 * signal.length // size)):
        power += np.square(np.abs(spectra[..., band]), dtype=np.float64).sum(axis=(1, 2))
    gains, alive = np.ones((signal.n_channels, 1), signal.dtype), power > 0
    if alive.any():
        gains[alive, 0] = np.sqrt(np.median(power[alive]) / power[alive])
    return replace(signal, read=lambda start, stop: gains * signal.read(start, stop))
