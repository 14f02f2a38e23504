"""Two kinds of distortion that mislead the detector's networks: clipping, and poor upsampling."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from arraytecc.dsp.signal import Floats, Marks, hann, windows
from arraytecc.speech.finding import Speech, strongest

_FRAME = 0.02  # Seconds, as the detector's frames.
_NEAR_PEAK = 0.7  # From this share of the peak, even a soft limiter bends the wave.
# Clean speech seldom has more than this share of its samples near the peak, or these seconds.
_USUAL_SHARE, _USUAL_SECONDS = 0.025, 0.02
# Beyond this share, a limiter has bent the quieter frames too. Long speech has more pauses and
# quiet sounds, so less is enough there. The keys are seconds of speech.
_RUINOUS_SHARE = {0.5: 0.17, 2.0: 0.055}
_FEWEST_CLEAN = 3  # Frames.
_LONGEST = 30.0  # Seconds that are looked at for a mirror image.
_SIZE = 512  # Samples at 16 kHz, so bin 128 is at 4 kHz.
_BELOW, _MIRRORED = slice(20, 108), slice(236, 148, -1)  # 625 to 3,375 Hz, and its image.
_LEAST_MIRRORING = 0.8  # Wide-band speech stays below 0.5, and an image comes above 0.95.


@dataclass(frozen=True)
class Clipping:
    """Clipping makes bass out of the higher harmonics, and so hides a small loudspeaker."""

    suspected: bool
    ruinous: bool
    clean: Marks  # The frames that stay well below the peak.


def find_clipping(speech: Speech, times: Floats) -> Clipping:
    """Look at the frames of speech that are centred on `times`. The gain makes no difference."""
    rate = speech.recording.sample_rate
    samples = strongest(speech.alone().signal.load())
    size = min(round(_FRAME * rate), len(samples))
    starts = (
        np.rint((times - speech.start) * rate - size / 2).astype(int).clip(0, len(samples) - size)
    )
    # Each side has its own peak, since an amplifier may clip only one.
    frames = windows(samples, size, 1)[starts]
    near_peak = (frames > _NEAR_PEAK * frames.max()) | (frames < _NEAR_PEAK * frames.min())
    share, clean = float(near_peak.mean()), ~near_peak.any(axis=1)
    suspected = share > _USUAL_SHARE or share * speech.seconds > _USUAL_SECONDS
    ruinous = share > np.interp(speech.seconds, list(_RUINOUS_SHARE), [*_RUINOUS_SHARE.values()])
    return Clipping(suspected, bool(ruinous or (suspected and clean.sum() < _FEWEST_CLEAN)), clean)


def is_upsampled(speech: Speech) -> bool:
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
