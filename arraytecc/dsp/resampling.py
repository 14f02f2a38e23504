"""Resampling that adds no delay and keeps the top subbands, where replay cues sit.

At 16 kHz the level stays within 1 dB up to 7.8 kHz, and 80 dB is rejected from 8.2 kHz. At
another rate those limits scale with it.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import fft, special

from arraytecc.dsp.compiling import compiled
from arraytecc.dsp.signal import Backlog, Floats, Signal, windows

# A Kaiser-windowed sinc, in units of the lower of the two rates.
_CUTOFF = 0.4947
_STOP_EDGE = 0.52
_HALF_WIDTH = 102
_KAISER_BETA = 12.0

_BLOCK = 2048  # The fewest samples in a block, at the lower rate.


def _kernel(time: Floats) -> Floats:
    """The interpolating kernel at times given in samples of the lower rate."""
    inside = np.maximum(1 - (time / _HALF_WIDTH) ** 2, 0)
    taper = special.i0(_KAISER_BETA * np.sqrt(inside)) / special.i0(_KAISER_BETA)
    return np.where(inside > 0, 2 * _CUTOFF * np.sinc(2 * _CUTOFF * time) * taper, 0)


def _ratio(rate: int, new_rate: int) -> tuple[int, int]:
    common = math.gcd(rate, new_rate)
    return new_rate // common, rate // common


def resampled_length(length: int, rate: int, new_rate: int) -> int:
    """The number of samples that cover the same time at the new rate."""
    return -(-length * new_rate // rate)


@lru_cache(maxsize=8)
def _block_design(up: int, down: int) -> tuple[int, int, Floats]:
    """Return a block's length and margin in periods of the ratio, and its bins' gains."""
    low, high = sorted((up, down))
    margin = -(-_HALF_WIDTH // low)
    periods = 1 << max(2, math.ceil(math.log2(_BLOCK / low)))
    n_points = 2 * high * periods
    step = low / (2 * high)
    response = fft.rfft(_kernel(fft.fftfreq(n_points, 1 / n_points) * step)).real * step
    return periods, margin, response[: int(_STOP_EDGE * low * periods)] * up / down


def resample_signal(signal: Signal, new_rate: int) -> Signal:
    """Resample on demand, by overlap-save on a grid of blocks fixed to the signal's start."""
    if signal.sample_rate == new_rate:
        return signal
    up, down = _ratio(signal.sample_rate, new_rate)
    periods, margin, response = _block_design(up, down)
    gains = response.astype(np.result_type(signal.dtype, 1j))
    kept, n_bins = periods - 2 * margin, len(response)

    def read(start: int, stop: int) -> Floats:
        first, last = start // (2 * kept * up), -(-stop // (2 * kept * up))
        source = signal.span((2 * first * kept - margin) * down, (2 * last * kept + margin) * down)
        blocks = windows(source, periods * down, kept * down)
        # The filter is real, so two blocks share one complex transform.
        shape = signal.n_channels, last - first
        pairs = np.empty((*shape, periods * down), np.result_type(signal.dtype, 1j))
        pairs.real, pairs.imag = blocks[:, 0::2], blocks[:, 1::2]
        spectra = fft.fft(pairs, overwrite_x=True)
        cropped = np.empty((*shape, periods * up), spectra.dtype)
        cropped[..., n_bins:] = 0
        np.multiply(spectra[..., :n_bins], gains, out=cropped[..., :n_bins])
        cropped[..., 1 - n_bins :] += spectra[..., 1 - n_bins :] * gains[:0:-1]
        pairs = fft.ifft(cropped, overwrite_x=True)[..., margin * up : -margin * up]
        result = np.stack([pairs.real, pairs.imag], axis=2)
        offset = first * 2 * kept * up
        return result.reshape(signal.n_channels, -1)[:, start - offset : stop - offset]

    length = resampled_length(signal.length, signal.sample_rate, new_rate)
    return replace(signal, read=read, length=length, sample_rate=new_rate)


def resample(samples: Floats, rate: int, new_rate: int) -> Floats:
    """Resample an array along its last axis."""
    rows = samples.reshape(math.prod(samples.shape[:-1]), samples.shape[-1])
    signal = resample_signal(Signal.of(rows, rate), new_rate)
    return signal.load().reshape(*samples.shape[:-1], signal.length)


class LiveResampler:
    """The same filter, sample by sample, for audio that arrives in blocks."""

    def __init__(self, rate: int, new_rate: int, n_channels: int, dtype: str) -> None:
        self._up, self._down = up, down = _ratio(rate, new_rate)
        scale = min(1.0, up / down)
        self.reach = math.ceil(_HALF_WIDTH / scale)
        offsets = np.arange(1 - self.reach, self.reach + 1) - np.arange(up)[:, None] / up
        self._phases = (scale * _kernel(offsets * scale)).astype(dtype)
        self._backlog = Backlog(2 * self.reach, 1, np.zeros((n_channels, self.reach - 1), dtype))
        self._position = 0  # Of the next output, in 1/up input samples from the backlog's start.

    def push(self, samples: Floats) -> Floats:
        """Return every output sample whose `reach` of later input has arrived."""
        held = self._backlog.push(samples)
        ready = max(0, held.shape[1] - 2 * self.reach + 1) * self._up
        count = max(0, -((self._position - ready) // self._down))
        result = _polyphase(held, self._phases, self._position, self._down, count)
        self._position += count * self._down - ready
        return result


@compiled
def _polyphase(samples: Floats, phases: Floats, position: int, down: int, count: int) -> Floats:
    up, n_taps = phases.shape
    result = np.empty((len(samples), count), samples.dtype)
    for n in range(count):
        start, phase = divmod(position + n * down, up)
        taps = phases[phase]
        for channel in range(len(samples)):
            near = samples[channel, start : start + n_taps]
            total = samples.dtype.type(0)
            for k in range(n_taps):
                total += taps[k] * near[k]
            result[channel, n] = total
    return result
