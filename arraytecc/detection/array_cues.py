"""The inputs of the detector's array network, which need no geometry.

A replay carries the room in which it was recorded, and that room leaves the loudspeaker from one
point. `dsp.directness` measures the traces of this. Stored models depend on every number here.
"""

import numpy as np
from scipy import fft

from arraytecc.audio.microphones import mixes
from arraytecc.dsp.directness import EDGES, spatial_rows
from arraytecc.dsp.framing import Framing
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, hann, windows
from arraytecc.models.observing import ArrayCues
from arraytecc.speech.finding import Speech

_FRAMING = Framing(window=320, hop=160, sample_rate=SAMPLE_RATE)
_BEFORE, _AFTER = 0.1, 0.25  # Seconds around the speech; the room rings on after it.
_LONGEST = 8.0  # Seconds that are analysed, in which the talker is taken to stay in one place.
_MOST_MICROPHONES = 8
_N_RIPPLE_ROWS = 18  # The last rows, which are the same in every frame.
_FLOOR, _PEAK = 5, 95  # Percentiles of a band's level over time.
_MOST_BELS = 5.0
# The support grows from 0 to 1 between these amounts of speech, and these ranges of level.
_SECONDS = (0.7, 1.4)
_RANGE_BELS = (1.2, 1.8)


def array_cues(speech: Speech) -> ArrayCues | None:
    """None without two different microphones, or with too little speech or too much noise."""
    if len(speech.recording.channels) < 2 or speech.seconds <= _SECONDS[0]:
        return None
    starts = np.maximum(speech.spans[:, 0] - _BEFORE, 0)
    spoken = [float(np.diff(speech.spans.clip(at, at + _LONGEST)).sum()) for at in starts]
    start, seconds = starts[np.argmax(spoken)], max(spoken)  # The stretch with the most speech.
    part = speech.recording.stretch(start, min(_LONGEST, speech.spans[-1, 1] + _AFTER - start))
    samples = np.delete(part.for_analysis().load(), mixes(part), axis=0).astype(np.float32)
    samples = samples[np.ptp(samples, axis=1) > 0]
    if len(samples) < 2:
        return None
    count = min(len(samples), _MOST_MICROPHONES)
    samples = samples[np.arange(count) * len(samples) // count]
    samples -= samples.mean(axis=1, keepdims=True)
    # Even out the gains. Differences weigh the treble, which no rumble or hum reaches.
    samples /= np.diff(samples).std(axis=1, keepdims=True)

    rows, ranges = spatial_rows(samples, _FRAMING), _level_ranges(samples[0])
    deviations = rows[:-_N_RIPPLE_ROWS].std(axis=1)
    inputs = np.concatenate([rows.mean(axis=1), deviations, ranges, np.log([count, seconds])])
    support = np.interp(seconds, _SECONDS, [0, 1]) * np.interp(
        ranges[:4].mean(), _RANGE_BELS, [0, 1]
    )
    return ArrayCues(inputs.astype(np.float32), float(support)) if support else None


def _level_ranges(samples: Floats) -> Floats:
    """How far each band's peaks lie above its noise floor, in bels."""
    size = _FRAMING.window
    frames = windows(samples, size, _FRAMING.hop) * hann(size).astype(np.float32)
    edges = EDGES * size // SAMPLE_RATE
    power = np.add.reduceat(np.abs(fft.rfft(frames)) ** 2, edges, axis=1)[:, :-1]
    floor, peak = np.percentile(np.log10(power + 1e-12), [_FLOOR, _PEAK], axis=0)
    return np.minimum(peak - floor, _MOST_BELS)
