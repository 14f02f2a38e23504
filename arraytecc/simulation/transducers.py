"""Loudspeakers and recorders: band limits, resonances and distortion."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self, get_args

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import fft

from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, check_choice, check_number
from arraytecc.files import PathLike
from arraytecc.simulation.directivity import OMNIDIRECTIONAL, Directivity
from arraytecc.simulation.responses import Response
from arraytecc.simulation.signals import Seed, Span, check_size, generator, labelled, mono, uniform

Quality = Literal["A", "B", "C"]
QUALITIES: tuple[Quality, ...] = get_args(Quality)

_RINGING = 0.25  # Seconds of room for the filters to die away in.
_BLOCKED = 20.0  # Hz; even harmonics bring an offset, which no transducer passes.


@dataclass(frozen=True)
class _Class:
    """The ranges from which the transducers of one quality class are drawn."""

    low: Span
    high: Span
    n_resonances: int
    resonance_db: float
    harmonics: Span


_LOUDSPEAKERS = {
    "B": _Class((60, 600), (12_000, 20_000), 2, 4.0, (0.0005, 0.005)),
    "C": _Class((600, 1200), (4000, 10_000), 4, 9.0, (0.02, 0.1)),
}
_RECORDERS = {
    "B": _Class((20, 100), (15_000, 20_000), 1, 3.0, (0.0001, 0.001)),
    "C": _Class((100, 300), (5000, 10_000), 2, 6.0, (0.005, 0.02)),
}


@dataclass(frozen=True, kw_only=True)
class Transducer:
    """A loudspeaker or recorder; with no options, a perfect one.

    The signal is distorted, then filtered. `harmonics` are the amplitudes of the second and
    third harmonics, relative to a sine at the signal's peak level. `low` and `high` are the
    -3 dB edges in Hz, falling by 12 and 24 dB an octave. Each resonance is (Hz, dB, Q).
    `measured` is an impulse response to apply as well.

    `resonances` lists those, `directivity` says how it radiates, and `name` is what a manifest
    calls it.

    >>> phone = Transducer(low=700, high=7000, resonances=((2500, 6, 3),), harmonics=(0.05, 0.02))
    >>> played = phone.apply(Voice().speak(1.0, sample_rate=16000))
    """

    name: str = ""
    low: float | None = None
    high: float | None = None
    resonances: tuple[tuple[float, float, float], ...] = ()
    harmonics: tuple[float, float] = (0.0, 0.0)
    directivity: Directivity = OMNIDIRECTIONAL
    measured: Response | None = None

    def __post_init__(self) -> None:
        if self.low is not None:
            check_number("low", self.low, 10, unit="Hz")
        if self.high is not None:
            check_number("high", self.high, self.low or 10, unit="Hz")
        for resonance in self.resonances:
            if np.shape(resonance) != (3,):
                raise InputError(f"Each resonance must be (Hz, dB, Q); got {resonance!r}.")
            check_number("A resonance's frequency", resonance[0], 20, unit="Hz")
            check_number("A resonance's gain", resonance[1], -40, 40, "dB")
            check_number("A resonance's Q", resonance[2], 0.1, 50)
        if np.shape(self.harmonics) != (2,):
            raise InputError(f"harmonics must be (second, third); got {self.harmonics!r}.")
        for harmonic in self.harmonics:
            check_number("harmonics", harmonic, 0, 0.5)
        if self.measured is not None and len(self.measured.samples) > 1:
            raise InputError(f"measured must have one channel; got {len(self.measured.samples)}.")

    @classmethod
    def loudspeaker(cls, quality: Quality, *, seed: Seed = 0) -> Self:
        """Draw a loudspeaker of ASVspoof 2019's class A (perfect), B (high) or C (low).

        `quality` is that letter. `seed` is a number, a NumPy `Generator`, or None for a new draw
        each time.
        """
        rng = generator(seed, "loudspeaker")
        aim = Directivity(depth=uniform(rng, (0.3, 0.5)), corner=uniform(rng, (500, 3000), 0))
        return cls(directivity=aim, **_draw(quality, _LOUDSPEAKERS, rng))

    @classmethod
    def recorder(cls, quality: Quality, *, seed: Seed = 0) -> Self:
        """Draw a recorder of class A (perfect), B (a field recorder) or C (a cheap phone).

        `quality` is that letter. `seed` is a number, a NumPy `Generator`, or None for a new draw
        each time.
        """
        return cls(**_draw(quality, _RECORDERS, generator(seed, "recorder")))

    @classmethod
    def read(cls, path: PathLike, *, directivity: Directivity = OMNIDIRECTIONAL) -> Self:
        """A linear transducer with the impulse response in a file's strongest channel.

        `path` is that file, and `directivity` says how the transducer radiates.
        """
        whole = Response.read(path)
        strongest = whole.samples[np.abs(whole.samples).max(axis=1).argmax()]
        measured = Response(strongest, sample_rate=whole.sample_rate, onset=whole.onset)
        return cls(name=Path(path).stem, directivity=directivity, measured=measured)

    def apply(self, sound: xr.DataArray) -> xr.DataArray:
        """Pass a mono sound through; the result has the same rate and length.

        `sound` is a mono recording, as `read` and `from_array` give.
        """
        samples, rate = mono(sound)
        length = len(samples)
        if self.low or self.high or self.resonances or any(self.harmonics):
            check_size(2 * length, "Filtering this sound")
            n_points = 2 * fft.next_fast_len(int(length + _RINGING * rate) // 2, real=True)
            spectrum = fft.rfft(samples, n_points)
            s = (1j * fft.rfftfreq(n_points, 1 / rate)).astype(np.complex64)
            if any(self.harmonics) and samples.any():
                spectrum += self._distortion(spectrum) * (s / (s + _BLOCKED))
            samples = fft.irfft(spectrum * self._filter(s), n_points)[:length]
        if self.measured is not None:
            samples = self.measured.resampled(rate).convolve(samples)[0, :length]
        return labelled(samples, rate)

    def _distortion(self, spectrum: NDArray[Any]) -> NDArray[Any]:
        # At twice the rate, what a cubic folds back lands above the band that is kept.
        dense: Floats = fft.irfft(spectrum, 4 * (len(spectrum) - 1))
        peak = np.abs(dense).max()
        x = dense / peak
        second, third = map(float, self.harmonics)
        # Chebyshev's polynomials turn a full-scale sine into one harmonic each.
        products = second * 2 * x * x - third * (4 * x * x - 3) * x
        return fft.rfft(products)[: len(spectrum)] * peak

    def _filter(self, s: NDArray[Any]) -> NDArray[Any]:
        """The analogue response at s = jf, which is the same at every sample rate."""
        gain = np.ones_like(s)
        if self.low:
            gain *= (s / self.low) ** 2 / _section(s / self.low, 0.7071)
        if self.high:
            gain /= _section(s / self.high, 0.5412) * _section(s / self.high, 1.3066)
        for frequency, decibels, q in self.resonances:
            root = 10 ** (decibels / 40)
            gain *= _section(s / frequency, q / root) / _section(s / frequency, q * root)
        return gain


def _section(s: NDArray[Any], q: float) -> NDArray[Any]:
    return s * (s + 1 / q) + 1


def _draw(quality: Quality, classes: dict[str, _Class], rng: np.random.Generator) -> dict[str, Any]:
    check_choice("quality", quality, QUALITIES)
    if quality == "A":
        return {}
    ranges = classes[quality]
    low, high = uniform(rng, ranges.low, 0), uniform(rng, ranges.high, 0)
    # Peaks keep away from the edges, so that the class's band holds.
    centres = np.exp(rng.uniform(np.log(2 * low), np.log(0.7 * high), ranges.n_resonances))
    gains = (-ranges.resonance_db, ranges.resonance_db)
    resonances = [(round(f), uniform(rng, gains, 1), uniform(rng, (2, 6), 1)) for f in centres]
    return {
        "low": low,
        "high": high,
        "resonances": tuple(sorted(resonances)),
        "harmonics": (uniform(rng, ranges.harmonics, 5), uniform(rng, ranges.harmonics, 5)),
    }
