"""Whether a sound is a linear copy of a remembered take. Nobody says a thing twice so exactly."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from arraytecc.detection.memory.index import Candidate
from arraytecc.detection.memory.traces import HOP, TREBLE, Sound, Trace, spectra_of
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Signal

# A copy must reach both limits below. Few frames match by chance more easily, so each limit has a
# value for 40 frames (a word) and one for 100 (a sentence), and is interpolated between them.
_FRAME_COUNTS = (40, 100)
_LEAST_PEAK = (9.5, 8.0)  # Times the median of the cross-correlation around it.
_LEAST_AGREEMENT = (0.36, 0.3)  # The mean of the agreement in phase and that in harmonics.
_MORE_AT_ANY_SPEED = 1.5  # Added to the least peak, since many speeds give chance more tries.
_LEAST_OVERLAP = 0.6  # Of the shorter one. The end of one and the start of another make no copy.
_BAND_BINS = 16  # 500 Hz, over which a loudspeaker is taken to turn the phase alike.
_LONGEST, _BRIEF = 128, 28  # Frames that are compared, and that are searched for another speed.
_MARGIN = 5 * HOP  # Samples of lag to each side.
_SLACK = 2 * HOP + HOP // 2  # Samples by which the index may misplace a copy.
_MOST_DRIFT, _MOST_SPEED_CHANGE = 250e-6, 0.021
_MOST_SLIP = 0.7  # Samples by which the ends may be out of step at the nearest speed that is tried.
_OVERSAMPLING = 4


class _Peak(NamedTuple):
    height: float
    speed: float  # Of the sound, against the take.
    lag: float  # In samples, at the middle.


def matching_frames(sound: Sound, trace: Trace, at: Candidate, *, any_speed: bool) -> slice | None:
    """The frames of a sound that are a copy of a take, near where the index has put it, if any.

    Their treble must have one sharp peak of cross-correlation. A chime or an alarm that both share
    gives one too, so at that lag the speech itself must also agree.
    """
    take, theirs = trace.waveform(), trace.unbroken(at.middle + at.shift)
    first, stop = max(0, theirs.start - at.shift), min(len(sound.phases), theirs.stop - at.shift)
    if stop - first < _LEAST_OVERLAP * min(len(sound.phases), len(theirs)):
        return None

    def around(count: int) -> slice:
        start = int(np.clip(at.middle - count // 2, first, max(first, stop - count)))
        return slice(start, min(start + count, stop))

    def peak(frames: slice, speed: float, reach: float) -> _Peak:
        begin, end = frames.start * HOP, frames.stop * HOP
        moved = round(((begin + end) / 2 - at.middle * HOP) * (speed - 1)) + at.shift * HOP
        other = Signal.of(take[None], SAMPLE_RATE).span(
            begin + moved - _MARGIN, end + moved + _MARGIN
        )[0]
        found = _highest_peak(sound.treble[begin:end], other, speed, reach)
        return found._replace(lag=found.lag + moved)

    frames = around(_LONGEST)
    found = peak(frames, 1, _MOST_DRIFT)
    least_peak = np.interp(stop - first, _FRAME_COUNTS, _LEAST_PEAK)
    if found.height < least_peak:
        if not any_speed:
            return None
        found = peak(frames, peak(around(_BRIEF), 1, _MOST_SPEED_CHANGE).speed, _MOST_DRIFT)
        if found.height < least_peak + _MORE_AT_ANY_SPEED:
            return None
    phases = _phase_agreement(sound, take, frames, found)
    agreeing, sizes = _harmonic_agreement(sound, trace, round(found.lag / HOP))
    harmonics = agreeing[frames].sum() / (sizes[frames].sum() + 1e-30)
    least = np.interp(stop - first, _FRAME_COUNTS, _LEAST_AGREEMENT)
    if (phases + harmonics) / 2 < least:
        return None
    # The run of frames that agree by more than half as much as those that were compared.
    gains = np.append(0, np.cumsum((agreeing - harmonics / 2 * sizes)[first:stop]))
    last = int((gains - np.minimum.accumulate(gains)).argmax())
    return slice(first + int(gains[: last + 1].argmin()), first + last)


def _highest_peak(sound: Floats, take: Floats, speed: float, reach: float) -> _Peak:
    """Cross-correlate at the speeds within `reach` of `speed`. The two share their middles."""
    size = fft.next_fast_len(len(take), real=True)
    steps = int(np.ceil(reach * len(sound) / 4 / _MOST_SLIP))
    speeds = speed + np.linspace(-reach, reach, 2 * steps + 1)
    bins = np.arange(*(hertz * size // SAMPLE_RATE for hertz in TREBLE))
    # A change of speed stretches the spectrum, which is read from a finer grid of frequencies.
    fine = fft.rfft(_centred(sound, _OVERSAMPLING * size))
    stretched = fine[np.rint(np.outer(_OVERSAMPLING * speeds, bins)).astype(np.intp)]
    products = fft.rfft(_centred(take, size))[bins] * stretched.conj()
    n_lags = fft.next_fast_len(size // 2)
    lags = np.arange(-(n_near := _MARGIN * n_lags // size), n_near + 1)
    envelopes = np.abs(fft.ifft(products, n_lags)[:, lags])
    possible = envelopes * (np.abs(lags) <= _SLACK * n_lags / size)
    row, column = np.unravel_index(possible.argmax(), possible.shape)
    height = envelopes[row, column] / (np.median(envelopes[row]) + 1e-30)
    return _Peak(float(height), float(speeds[row]), lags[column] * size / n_lags)


def _centred(samples: Floats, size: int) -> Floats:
    """With the middle sample first, so that a change of speed leaves it in its place."""
    return np.roll(np.pad(samples, (0, size - len(samples))), -(len(samples) // 2))


def _phase_agreement(sound: Sound, take: Floats, frames: slice, peak: _Peak) -> float:
    """How well the phases of the speech's loudest cells agree with the take's, from 0 to 1."""
    times = np.arange(frames.start * HOP, frames.stop * HOP)
    middle = (frames.start + frames.stop) * HOP / 2
    places = middle + peak.lag + (times - middle) * peak.speed
    spectra = spectra_of(np.interp(places, np.arange(len(take)), take, 0, 0))[:-1]
    products = sound.phases[frames] * spectra.conj()
    weights = sound.loudest[frames] * sound.onsets[frames] ** 2
    # A click fills a whole frame with loud cells, and must not outweigh the frames of speech.
    weights = weights / np.sqrt(weights.sum(axis=1, keepdims=True) + 1)
    turns = weights * products / (np.abs(products) + 1e-30)
    bands = np.add.reduceat(turns, np.arange(0, turns.shape[1], _BAND_BINS), axis=1)
    # Each frame is compared with the others' phase in its band, so that chance gives 0.
    others = bands.sum(axis=0) - bands
    return float(
        (bands * others.conj() / (np.abs(others) + 1e-30)).real.sum() / (weights.sum() + 1e-30)
    )


def _harmonic_agreement(sound: Sound, trace: Trace, shift: int) -> tuple[Floats, Floats]:
    """For each frame, how much of its harmonics lies where the take's do, and the most possible."""
    ripples = sound.ripples[0]
    words = trace.sketch[0].take(np.arange(len(ripples)) + shift, mode="clip")
    signs = 2.0 * np.unpackbits(words[:, None].view(np.uint8), axis=1) - 1
    return (ripples * signs).sum(axis=1), np.abs(ripples).sum(axis=1)
