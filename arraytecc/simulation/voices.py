"""A source-filter synthesiser that babbles in distinct voices.

Glottal pulses and breath pass through formant resonators that glide from sound to sound. It
says no words: it is there so that a simulation needs no recordings.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from arraytecc.dsp.signal import Floats, hann
from arraytecc.errors import check_number
from arraytecc.simulation.directivity import Directivity
from arraytecc.simulation.signals import (
    Seed,
    check_size,
    count_samples,
    faded,
    generator,
    labelled,
    rms,
    uniform,
)

# The first three formants of men's vowels, in Hz (Peterson and Barney, 1952).
_VOWELS = np.array([
    (270, 2290, 3010), (390, 1990, 2550), (530, 1840, 2480), (660, 1720, 2410), (730, 1090, 2440),
    (570, 840, 2410), (440, 1020, 2240), (300, 870, 2240), (640, 1190, 2390), (490, 1350, 1690),
])  # fmt: skip
_UPPER_FORMANTS = (3500, 4500, 6500)
_BANDWIDTHS = (80, 100, 140, 220, 300, 1500)
# Voicing, friction, the friction's centre in Hz, and seconds.
_CONSONANTS = np.array([
    (0.0, 0.5, 6500, 0.10),  # s
    (0.0, 0.6, 3200, 0.10),  # sh
    (0.0, 0.12, 5000, 0.08),  # f
    (0.25, 0.3, 6000, 0.07),  # z
    (0.0, 0.5, 4200, 0.025),  # t
    (0.0, 0.5, 1900, 0.03),  # k
    (0.35, 0.0, 3000, 0.07),  # m
    (0.55, 0.0, 3000, 0.06),  # w
])  # fmt: skip
_HOP = 0.016  # Seconds between settings of the vocal tract.


@dataclass(frozen=True, kw_only=True)
class Voice:
    """A synthetic talker.

    `pitch` is the mean fundamental in Hz. `tract` scales the formants: 1 is a man's and 1.2 a
    woman's. `tilt` is how fast their levels fall, in dB an octave. `breath` is the amplitude of
    aspiration relative to voicing, and `tempo` is in syllables a second.

    `directivity` says how the talker radiates.

    >>> Voice.draw(seed=7).speak(2.0, sample_rate=16000, seed=1).shape
    (1, 32000)
    """

    pitch: float = 120.0
    tract: float = 1.0
    tilt: float = 7.0
    breath: float = 0.05
    tempo: float = 4.5
    directivity: Directivity = Directivity(depth=0.35)  # noqa: RUF009

    def __post_init__(self) -> None:
        check_number("pitch", self.pitch, 50, 500, "Hz")
        check_number("tract", self.tract, 0.7, 1.6)
        check_number("tilt", self.tilt, 0, 18, "dB an octave")
        check_number("breath", self.breath, 0, 1)
        check_number("tempo", self.tempo, 1, 10, "syllables a second")

    @classmethod
    def draw(cls, *, seed: Seed = 0) -> Self:
        """Draw an adult's voice; higher voices have shorter vocal tracts.

        `seed` is a number, a NumPy `Generator`, or None for a new draw each time.
        """
        rng = generator(seed, "voice")
        height = rng.uniform()
        return cls(
            pitch=round(90 * 2.7**height, 1),
            tract=round(0.95 + 0.25 * height + rng.uniform(-0.05, 0.05), 3),
            tilt=uniform(rng, (5, 10), 1),
            breath=uniform(rng, (0.03, 0.15)),
            tempo=uniform(rng, (3.5, 5.5), 2),
            directivity=Directivity(
                depth=uniform(rng, (0.3, 0.45)), corner=uniform(rng, (700, 1500), 0)
            ),
        )

    def speak(self, duration: float, *, sample_rate: int, seed: Seed = 0) -> xr.DataArray:
        """Return (1, time) speech of `duration` seconds at -26 dB; `seed` picks the syllables.

        `sample_rate` is in Hz.
        """
        length = count_samples(duration, sample_rate)
        check_size(4 * length, f"Synthesising {duration:g} s at {sample_rate} Hz")
        rng = generator(seed, "utterance")
        hop = round(_HOP * sample_rate)
        knots, targets = self._syllables(duration, rng)
        frames = np.arange(length // hop + 2) * hop / sample_rate
        voicing, friction, centre, *formants = (np.interp(frames, knots, row) for row in targets)

        pulses = self._pulses(length, sample_rate, rng)
        # The same power per hertz as the pulses, whatever the rate.
        hiss = rng.standard_normal(length, np.float32) * (self.pitch / sample_rate) ** 0.5
        n_points = fft.next_fast_len(4 * hop, real=True)
        frequencies = fft.rfftfreq(n_points, 1 / sample_rate).astype(np.float32)
        tract = np.zeros((len(frames), len(frequencies)), np.complex64)
        upper = [np.full(len(frames), frequency) for frequency in _UPPER_FORMANTS]
        for n, (track, width) in enumerate(zip(formants + upper, _BANDWIDTHS, strict=True)):
            # Alternating signs keep neighbouring formants from cancelling between their peaks.
            level = (-1) ** n * voicing * (1 + (track / 500) ** 2) ** (-self.tilt / 12)
            tract += _resonance(frequencies, track * self.tract, width, level * (80 / width) ** 0.4)
        constriction = _resonance(frequencies, centre * self.tract, 2000, 0.1 * friction)
        spectra = _short_spectra(pulses + self.breath * hiss, hop, n_points) * tract
        spectra += _short_spectra(hiss, hop, n_points) * constriction
        speech = faded(_overlap_add(spectra, hop, n_points)[:length], sample_rate // 200)
        return labelled(speech * (0.05 / (rms(speech) or 1)), sample_rate)

    def _syllables(self, duration: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Times, and at each the voicing, friction, friction centre and three formants."""
        sounds: list[tuple[float, ...]] = []
        elapsed = 0.0
        while elapsed < duration:
            voicing, friction, centre, seconds = rng.choice(_CONSONANTS)
            vowel = rng.choice(_VOWELS) * rng.uniform(0.96, 1.04, 3)
            closed = (250, (vowel[1] + 1500) / 2, 2500)
            syllable = [
                (rng.uniform(0.45, 0.95) / self.tempo, rng.uniform(0.6, 1), 0, centre, *vowel)
            ]
            if sounds:
                syllable.insert(0, (seconds, voicing, friction, centre, *closed))
                if seconds < 0.05 or rng.uniform() < 0.15:  # A stop's closure, or a pause.
                    syllable.insert(0, (rng.uniform(0.04, 0.1), 0, 0, centre, *closed))
            sounds += syllable
            elapsed += sum(sound[0] for sound in syllable)
        table = np.array(sounds)
        # Whole syllables fill the time, and each sound holds for its middle three fifths.
        lengths = table[:, 0] * duration / elapsed
        knots = np.cumsum(lengths)[:, None] - lengths[:, None] * [0.8, 0.2]
        targets = np.repeat(table[:, 1:], 2, axis=0)
        silence = targets[-1] * [0, 0, 1, 1, 1, 1]
        return np.append(knots, duration), np.vstack([targets, silence]).T

    def _pulses(self, length: int, sample_rate: int, rng: np.random.Generator) -> Floats:
        """Glottal closures, on a falling pitch with accents, jitter and shimmer."""
        duration = length / sample_rate
        n_accents = 2 + int(duration * self.tempo)
        octaves = np.linspace(0.12, -0.12, n_accents) + rng.normal(0, 0.09, n_accents)
        grid = np.linspace(0, duration, 2 + int(200 * duration))
        pitch = self.pitch * 2 ** np.interp(grid, np.linspace(0, duration, n_accents), octaves)
        cycles = (np.cumsum(pitch) - pitch[0]) * grid[1]
        whole = np.arange(0.25, cycles[-1])
        times = np.interp(whole + rng.normal(0, 0.004, len(whole)), cycles, grid)
        pulses = np.zeros(length, np.float32)
        pulses[(times * (sample_rate - 1e-6)).astype(int)] = rng.normal(1, 0.04, len(times))
        return pulses


def _resonance(frequencies: Floats, centres: Floats, width: float, peaks: Floats) -> NDArray[Any]:
    """Second-order band-pass responses, (frame, frequency)."""
    damping = (width * frequencies).astype(np.float32)
    detuning = centres.astype(np.float32)[:, None] ** 2 - frequencies**2
    scale = peaks.astype(np.float32)[:, None] * damping / (detuning**2 + damping**2)
    result = np.empty(scale.shape, np.complex64)
    result.real, result.imag = scale * damping, scale * detuning
    return result


def _short_spectra(samples: Floats, hop: int, n_points: int) -> NDArray[Any]:
    """Spectra of half-overlapping Hann frames, the first centred on sample 0."""
    frames = sliding_window_view(np.pad(samples, (hop, 2 * hop)), 2 * hop)[::hop]
    return fft.rfft(frames * hann(2 * hop).astype(np.float32), n_points)


def _overlap_add(spectra: NDArray[Any], hop: int, n_points: int) -> Floats:
    result = np.zeros(len(spectra) * hop + n_points, np.float32)
    for n, frame in enumerate(fft.irfft(spectra, n_points)):
        result[n * hop : n * hop + n_points] += frame
    return result[hop:]
