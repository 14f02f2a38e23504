"""What the memory takes from one recording: its speech with every clear cell at equal strength.

A room and a loudspeaker change the levels of time-frequency cells a lot, and keep much of their
phase. A cell is *clear* if it stands above the noise. A frame's *ripple* is its log spectrum less a
smoothed copy, which leaves the harmonics. The signs of the ripples are the *sketch* by which the
index finds a take. They are packed into *words* of 64 bits.

Memory files hold `Trace`s, so the numbers that shape one are part of their format.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from arraytecc.audio.recording import Recording
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Integers, Marks, hann, windows
from arraytecc.speech.finding import FINDERS, strongest

Words = NDArray[np.uint64]

HOP = 256  # Samples at 16 kHz. Frames last two hops.
N_WORDS = 2  # Of 64 bits, in the sketch of each frame.
_FINDER = FINDERS[2]
_AROUND, _LONGEST = 0.5, 30.0  # Seconds kept around the speech, and in all.
_FEWEST_FRAMES = 6
_RANGE = 1e-7  # No noise floor is taken to lie further below the loudest cell.
_HALF_WEIGHT_SNR = 4  # A cell with this many times the noise's power is half clear.
_LOWEST, TREBLE = 150, (1200, 7000)  # Hz. Lower harmonics repeat between takes, and mislead.
_LOUDEST_SHARE = 0.1  # Of the speech's cells.
_BACKGROUND_MARGIN = 4  # Times a bin's high power outside the speech.
_N_EXCERPTS, _EXCERPT = 6, 62  # A longer take keeps this many excerpts of this many frames.
# The sketch uses frames of four hops, which resolve the harmonics. These are its bands' edges.
_FINE_BINS, _COARSE_BINS = 16 + 2 * np.arange(65), 32 + 4 * np.arange(65)
_RIPPLE_BANDS = 7  # The spectrum is smoothed over this many bands.
_STEADY_SHARE = 0.7  # Of each band's mean ripple, which is mostly the room's.

_HERTZ = np.linspace(0, SAMPLE_RATE / 2, HOP + 1)
_TAPER = np.sqrt(hann(2 * HOP)).astype(np.float32)


@dataclass(frozen=True)
class Trace:
    """What is kept of a take: the packed `signs` of its whitened waveform, and its `sketch`."""

    signs: NDArray[np.uint8]
    sketch: Words  # (word, frame)

    def waveform(self) -> Floats:
        """The signs as samples of 1 and -1."""
        return 2 * np.unpackbits(self.signs).astype(np.float32) - 1

    @property
    def is_whole(self) -> bool:
        """Whether it holds all of the take, and not excerpts of a long one."""
        return bool(self.sketch.shape[1] < _N_EXCERPTS * _EXCERPT)

    def unbroken(self, frame: int) -> range:
        """The frames around one that followed each other in the take."""
        if self.is_whole:
            return range(self.sketch.shape[1])
        first = frame - frame % _EXCERPT
        return range(first, first + _EXCERPT)


@dataclass(frozen=True)
class Sound:
    """A take from its first speech to its last. Arrays of cells are (frame, bin)."""

    phases: NDArray[Any]  # Unit phasors, scaled down in cells near the noise or outside speech.
    onsets: Floats  # How much of each cell's power is new. New sound has come the direct way.
    loudest: Marks  # The cells in which the speech is strongest.
    ripples: Floats  # (word, frame, band); their signs are the sketch.
    has_speech: bool
    spoken: Marks  # The frames that hold speech.
    start: float  # Of the first frame, in seconds of the recording.

    @cached_property
    def treble(self) -> Floats:
        """The waveform of the clear onsets in the treble."""
        in_band = (TREBLE[0] <= _HERTZ) & (TREBLE[1] > _HERTZ)
        return waveform_of(self.phases * self.onsets**2 * in_band)

    def trace(self) -> Trace:
        """At most six seconds of it, in 3 kB a second."""
        kept = _excerpts(np.abs(self.phases).sum(axis=1))
        whitened = waveform_of((self.phases * self.onsets * (_HERTZ > _LOWEST))[kept])
        # Pauses get random bits, since two runs of zeros would match.
        noise = np.random.default_rng(0).standard_normal(whitened.shape, np.float32)
        ripples = self.ripples[:, kept]
        ripples = ripples + 1e-20 * np.resize(noise, ripples.shape)
        return Trace(np.packbits(whitened + 1e-20 * noise > 0), packed(ripples > 0))


def sound_of(recording: Recording) -> Sound | None:
    """Analyse the strongest channel's speech, or all of it if none is found; None for silence."""
    speech = _FINDER.find(recording)
    if not (has_speech := speech.seconds >= _FEWEST_FRAMES * HOP / SAMPLE_RATE):
        speech = replace(speech, spans=np.array([[0, recording.duration]]))
    start = max(0, speech.start - _AROUND)
    part = recording.stretch(start, min(_LONGEST, speech.spans[-1, 1] + _AROUND - start))
    samples = strongest(part.for_analysis().load()).astype(np.float32)
    if len(samples) < _FEWEST_FRAMES * HOP or not np.ptp(samples):
        return None
    samples = (samples - samples.mean()) / samples.std()
    spectra = spectra_of(samples)
    spoken = speech.covers(start + np.arange(len(spectra)) * HOP / SAMPLE_RATE)
    if not spoken.any():
        return None
    own = slice(spoken.argmax(), len(spoken) - spoken[::-1].argmax())

    power = np.square(np.abs(spectra)) + 1e-20
    clearness = power / (power + _HALF_WEIGHT_SNR * _floor(ndimage.uniform_filter(power, 3)))
    phases = spectra / np.sqrt(power) * clearness**2 * spoken[:, None]
    before = np.maximum(np.roll(power, 1, axis=0), np.roll(power, 2, axis=0))
    ripples = _ripples(samples, own, spoken[own])
    return Sound(
        phases[own],
        (power / (power + before))[own],
        _loudest(power, spoken)[own],
        ripples,
        has_speech,
        spoken[own],
        start + own.start * HOP / SAMPLE_RATE,
    )


def spectra_of(samples: Floats) -> NDArray[Any]:
    """(frame, bin), with frame n centred on sample n × `HOP`."""
    return fft.rfft(windows(np.pad(samples, HOP), 2 * HOP, HOP) * _TAPER)


def waveform_of(spectra: NDArray[Any]) -> Floats:
    """The inverse of `spectra_of`, with a hop of samples for each frame."""
    halves = (fft.irfft(spectra) * _TAPER).reshape(-1, 2, HOP)
    halves[:-1, 1] += halves[1:, 0]
    return halves[:, 1].ravel()


def packed(bits: Marks) -> Words:
    """A word for each 64 bits along the last axis."""
    return np.ascontiguousarray(np.packbits(bits, axis=-1)).view("<u8")[..., 0]


def _floor(power: Floats) -> Floats:
    return np.maximum(np.sort(power, axis=0)[len(power) // 10], _RANGE * power.max())


def _loudest(power: Floats, spoken: Marks) -> Marks:
    """What also sounds outside the speech, such as an alarm, is taken off first."""
    outside = power[~ndimage.binary_dilation(spoken, iterations=4)]
    background = np.quantile(outside, 0.9, axis=0) if len(outside) else 0
    counted = spoken[:, None] & (_HERTZ > _LOWEST)
    own = power - _BACKGROUND_MARGIN * background
    return counted & (own >= np.quantile(own[counted], 1 - _LOUDEST_SHARE))


def _ripples(samples: Floats, own: slice, spoken: Marks) -> Floats:
    """Where the harmonics lie in each frame, and how the levels beside them change."""
    frames = windows(np.pad(samples, 2 * HOP), 4 * HOP, HOP)[own] * hann(4 * HOP).astype(np.float32)
    power = np.square(np.abs(fft.rfft(frames)[:, : _COARSE_BINS[-1] + 1])) + 1e-20
    power += 2 * _floor(power)
    fine, coarse = (
        np.log(np.add.reduceat(power, edges, axis=1)[:, :-1])
        for edges in (_FINE_BINS, _COARSE_BINS)
    )
    for levels in (fine, coarse):
        levels -= ndimage.uniform_filter1d(levels, _RIPPLE_BANDS)
    fine -= _STEADY_SHARE * fine[spoken].mean(axis=0)
    return np.stack([fine, coarse - np.roll(coarse, 2, axis=0)]) * spoken[:, None]


def _excerpts(strengths: Floats) -> Integers:
    """Every frame of a short take. Of a long one, the strongest second in each sixth."""
    frames = np.arange(len(strengths))
    if len(frames) < _N_EXCERPTS * _EXCERPT:
        return frames
    parts = np.array_split(frames, _N_EXCERPTS)
    starts = [
        part[np.convolve(strengths[part], np.ones(_EXCERPT), "valid").argmax()] for part in parts
    ]
    return np.add.outer(starts, np.arange(_EXCERPT)).ravel()
