"""What stores and models keep about a recording besides its features, for warnings and audits."""

import math
import statistics
from dataclasses import dataclass, fields, replace
from functools import cache, partial

import numpy as np
from scipy import fft

from arraytecc.audio.recording import Recording, check_samples
from arraytecc.audio.soundprint import soundprint
from arraytecc.dsp.compiling import compiled
from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.features.base import Feature
from arraytecc.speech.finding import FINDERS, Finder

_STEP = 0.01  # Seconds.
_STEPS_AT_ONCE = 1000
_SOUNDING = 1e-3  # Of the loudest step's power.
_GLANCE = 1.0  # Seconds around the loudest step, in which speech is looked for first.
_FLOOR = 1e-20
_PEAK_TOLERANCE = 1e-4  # About a 16-bit step; samples so near the peak count as at it.
_IN_BAND = 1e-5  # Of the spectrum's top.
_blackman = cache(lambda size: np.blackman(size).astype(np.float32))


@dataclass(frozen=True)
class Facts:
    """Each field is a column of a store's index. Its default means that it is not known."""

    sample_rate: int = 0
    codec: str = ""
    level: float = np.nan  # RMS over all channels without their offsets, in dB of full scale.
    noise_floor: float = np.nan  # The quietest tenth of the recording, in dB from its level.
    offset: float = np.nan  # The largest mean of a channel, in dB from the level.
    clipping: float = np.nan  # The share of samples at the peak, if that is reached repeatedly.
    leading_silence: float = np.nan  # Seconds.
    trailing_silence: float = np.nan
    bandwidth: float = np.nan  # Hz, up to which the spectrum is within 50 dB of its top.
    speech: float = np.nan  # Its clarity, as `Speech` has it.
    finder: int = max(FINDERS)  # The version of the speech finder that measured it.
    soundprint: str = ""
    gains: str = ""  # Each channel's level in dB from the median channel's, with spaces between.


FACT_NAMES = tuple(fact.name for fact in fields(Facts))


def facts_of(recording: Recording, feature: Feature) -> Facts:
    """The facts of the channels and the time that a feature uses."""
    used = feature.restrict(recording)
    # In a job, a feature of the whole recording has left it resampled.
    resampled = (
        used.kept is not None and not feature.robust and feature.analysis_rate == SAMPLE_RATE
    )
    measure = partial(measure_facts, used, FINDERS[feature.finder], resampled=resampled)
    return used.once(("facts", feature.finder), measure)


def measure_facts(
    recording: Recording, finder: Finder = FINDERS[Facts.finder], *, resampled: bool = False
) -> Facts:
    """Measure a recording of any length, in one pass.

    With `resampled`, the first look for speech is at 16 kHz, which is quicker if that is at hand.
    Only a clarity far above the finder's thresholds is taken from that look.
    """
    signal, rate = recording.signal, recording.sample_rate
    step = max(1, min(round(_STEP * rate), signal.length))
    if not signal.length:
        return Facts(
            rate, recording.format, speech=finder.find(recording).clarity, finder=finder.version
        )
    parts, n_peaks, peak = [], 0, 0.0
    for start in range(0, signal.length, step * _STEPS_AT_ONCE):
        stop = min(start + step * _STEPS_AT_ONCE, signal.length)
        rows = np.ascontiguousarray(signal.read(start, stop))
        top = float(max(rows.max(), -rows.min()))
        if not top < 1:  # A NaN or a huge sample shows in the peak, which saves a pass.
            check_samples(rows, recording.channels)
        parts.append(_step_moments(rows, step))
        if top > peak:
            peak, n_peaks = top, 0
        if top == peak:
            n_peaks += _count_beyond(rows.ravel(), top * (1 - _PEAK_TOLERANCE))
    means, variances = np.concatenate(parts, axis=2)
    offsets = means.mean(axis=1, keepdims=True)
    level = float(np.mean(variances + (means - offsets) ** 2)) + _FLOOR
    power, channel_power = variances.mean(axis=0), variances.mean(axis=1)
    floor = float(np.partition(power, len(power) // 10)[len(power) // 10])
    # A step sounds if it is within 30 dB of the loudest, and 6 dB above the floor where any is.
    sounding = np.flatnonzero(
        power >= max(_SOUNDING * power.max(), min(4 * floor, power.max() / 4))
    )
    loudest = max(0, power.argmax() * step / rate - _GLANCE / 2), _GLANCE
    searched, row = recording, int(channel_power.argmax())
    if resampled and rate > SAMPLE_RATE:
        searched = replace(recording, signal=recording.for_analysis())
    clarity = finder.glance(searched.stretch(*loudest).signal.load()[row], searched.sample_rate)
    if clarity <= 2 * finder.clear:
        clarity = finder.find(recording).clarity
    return Facts(
        sample_rate=rate,
        codec=recording.format,
        level=_decibels(level),
        noise_floor=_decibels(floor / level + 1e-12),
        offset=_decibels(float(np.square(offsets).max()) / level + 1e-12),
        clipping=n_peaks / signal.length / signal.n_channels if n_peaks > 2 and peak else 0.0,
        leading_silence=sounding[0] * step / rate,
        trailing_silence=(len(power) - 1 - sounding[-1]) * step / rate,
        bandwidth=_bandwidth(recording.stretch(*loudest), row),
        speech=clarity,
        finder=finder.version,
        soundprint=soundprint(recording),
        gains=_gains(channel_power),
    )


def _gains(channel_power: Floats) -> str:
    levels = [_decibels(power + _FLOOR) for power in channel_power.tolist()]
    middle = statistics.median(levels)
    return " ".join(f"{level - middle:.1f}" for level in levels)


def _decibels(power: float) -> float:
    return 10 * math.log10(power)


def _bandwidth(recording: Recording, row: int) -> float:
    size = min(256, recording.signal.length)
    samples = recording.signal.read(0, recording.signal.length // size * size)[row]
    frames = samples.reshape(-1, size)[:: 1 + len(samples) // (32 * size)]
    frames = (frames - frames.mean()) * _blackman(size)
    power = np.square(np.abs(fft.rfft(frames))).sum(axis=0)
    return float(np.flatnonzero(power >= _IN_BAND * power.max())[-1] * recording.sample_rate / size)


@compiled
def _step_moments(rows: Floats, step: int) -> Floats:
    """The mean and the variance of each channel in each step."""
    moments = np.empty((2, len(rows), rows.shape[1] // step))
    for row in range(len(rows)):
        for index in range(moments.shape[2]):
            samples = rows[row, index * step : (index + 1) * step]
            total = squares = rows.dtype.type(0)
            for n in range(step):
                moved = samples[n] - samples[0]  # An offset would cost the sums their digits.
                total += moved
                squares += moved * moved
            moments[0, row, index] = samples[0] + total / step
            moments[1, row, index] = max(squares / step - (total / step) ** 2, 0)
    return moments


@compiled
def _count_beyond(samples: Floats, limit: float) -> int:
    count = 0
    for n in range(len(samples)):
        count += abs(samples[n]) >= limit
    return count
