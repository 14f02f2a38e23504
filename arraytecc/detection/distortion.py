"""Two kinds of distortion that mislead the detector's networks: clipping, and poor upsampling."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from arraytecc.dsp.signal import Floats, hann, windows
from arraytecc.models.observing import Distortion
from arraytecc.speech.finding import Speech, strongest

_FRAME = 0.02  # Seconds, as the detector's frames.
_NEAR_PEAK = 0.7  # From this share of the peak, even a soft limiter bends the wave.
# Clean speech seldom has more than this share of its samples near the peak, or spends more than
# this many seconds there in all.
_USUAL_SHARE, _USUAL_SECONDS = 0.025, 0.02
# Beyond this share, a limiter has bent the quieter frames too. Long speech has more pauses and
# quiet sounds, so less is enough there. The keys are seconds of speech.
_RUINOUS_SHARE = {0.5: 0.17, 2.0: 0.055}
# Of the samples above the first share of the peak, a flat top puts this many above the second.
_FLANK, _TOP, _FLAT_SHARE = 0.5, 0.85, 0.26
_AT_CEILING, _FEWEST_AT_CEILING = 0.005, 10  # Or it puts as many at the very ceiling.
_ONE_WORD = 1.0  # Seconds. A steady vowel can fill that much with even peaks, without any limiter.
_FEWEST_CLEAN = 3  # Frames.
# A limiter's ceiling shows as this share of the frames, whose peaks lie within 4% of each other.
_PLATEAU_SHARE, _PLATEAU_FLATNESS, _SHORTEST_PLATEAU = 0.15, 0.96, 8
_HIGH_PASSES = (40, 80, 140)  # Hz. Many devices have such a filter after their converter.
_CLEARLY_MORE = 2  # Undoing one must bring this many times as many samples near the peak.
_TINY = 1e-12
_LONGEST = 30.0  # Seconds that are looked at for a mirror image.
_SIZE = 512  # Samples at 16 kHz, so bin 128 is at 4 kHz.
_BELOW, _MIRRORED = slice(20, 108), slice(236, 148, -1)  # 625 to 3,375 Hz, and its image.
_LEAST_MIRRORING = 0.8  # Wide-band speech stays below 0.5, and an image comes above 0.95.


def find_distortion(speech: Speech, times: Floats) -> Distortion:
    """Look at the frames of speech that are centred on `times`. The gain makes no difference.

    Clipping makes bass out of the higher harmonics, and so hides a small loudspeaker.
    """
    rate = speech.recording.sample_rate
    samples = strongest(speech.alone().signal.load())
    size = min(round(_FRAME * rate), len(samples))
    starts = (
        np.rint((times - speech.start) * rate - size / 2).astype(int).clip(0, len(samples) - size)
    )
    heights = [_heights(windows(each, size, 1)[starts]) for each in _untilted(samples, rate)]
    plain, *others = (each.max(axis=0) > _NEAR_PEAK for each in heights)
    best = max(others, key=np.mean)
    is_tilted = bool(best.mean() > _CLEARLY_MORE * plain.mean())
    near_peak = best if is_tilted else plain
    share, clean = float(near_peak.mean()), near_peak.sum(axis=1) == 0
    suspected = share > _USUAL_SHARE or share * speech.seconds > _USUAL_SECONDS
    ruinous = share > np.interp(speech.seconds, list(_RUINOUS_SHARE), [*_RUINOUS_SHARE.values()])
    ruined = bool(ruinous or (suspected and clean.sum() < _FEWEST_CLEAN))
    is_flat = is_tilted or any(_has_flat_tops(side) for each in heights for side in each)
    sure = is_flat or (ruined and speech.seconds > _ONE_WORD)
    return Distortion(suspected, ruined, sure, clean, _is_upsampled(speech))


def _untilted(samples: Floats, rate: int) -> Iterator[Floats]:
    """The samples, and then with the phase of each likely high-pass filter undone.

    Such a filter tilts the flat tops of a clipped wave, so that they no longer stay near the peak.
    """
    yield samples
    size = fft.next_fast_len(len(samples), real=True)
    spectrum, hertz = fft.rfft(samples, size), fft.rfftfreq(size, 1 / rate).astype(samples.dtype)
    for edge in _HIGH_PASSES:
        turn = hertz**2 - edge**2 - 1j * 2**0.5 * edge * hertz  # Butterworth, of second order.
        yield fft.irfft(spectrum * turn / np.abs(turn), size)


def _heights(frames: Floats) -> Floats:
    """The samples as shares of the peak of each side, since an amplifier may clip only one."""
    return np.stack([side / max(_ceiling(side.max(axis=1)), _TINY) for side in (frames, -frames)])


def _has_flat_tops(heights: Floats) -> bool:
    n_top, n_at_ceiling = (heights > _TOP).sum(), (np.abs(heights - 1) < _AT_CEILING).sum()
    is_broad = n_top > _FLAT_SHARE * (heights > _FLANK).sum()
    return bool(is_broad or n_at_ceiling > max(_FEWEST_AT_CEILING, _FLAT_SHARE * n_top))


def _ceiling(peaks: Floats) -> float:
    """The highest of the frames' peaks, or a plateau below it. So a click hides no clipping."""
    peaks, width = -np.sort(-peaks), max(_SHORTEST_PLATEAU, round(_PLATEAU_SHARE * len(peaks)))
    flat = peaks[width:] > _PLATEAU_FLATNESS * peaks[:-width]
    return peaks[flat[: 1 + len(peaks) // 4].argmax() if len(flat) else 0]


def _is_upsampled(speech: Speech) -> bool:
    """Whether its treble only mirrors what lies below 4 kHz, as after interpolating 8 kHz audio."""
    part = speech.recording.stretch(speech.start, min(_LONGEST, speech.spans[-1, 1] - speech.start))
    frames = windows(strongest(part.for_analysis().load()), _SIZE, _SIZE) * hann(_SIZE)
    if len(frames) < _FEWEST_CLEAN:
        return False
    power = np.square(np.abs(fft.rfft(frames)))
    loudness = power[:, _BELOW].sum(axis=1)
    levels = np.log(power[loudness >= loudness.max() / 100] + 1e-9 * power.max() + 1e-30)
    low, high = (_ripple(levels[:, bins]) for bins in (_BELOW, _MIRRORED))
    return bool((low * high).sum() > _LEAST_MIRRORING * np.linalg.norm(low) * np.linalg.norm(high))


def _ripple(levels: Floats) -> Floats:
    levels = levels - levels.mean(axis=0)
    return levels - levels.mean(axis=1, keepdims=True)
