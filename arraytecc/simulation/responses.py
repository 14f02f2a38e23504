"""Impulse responses, simulated or measured: applying them, and measuring them."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np
import xarray as xr
from scipy import fft, signal

from arraytecc.audio.reading import open_recording
from arraytecc.audio.recording import check_samples, to_float, whole_rate
from arraytecc.dsp.resampling import resample, resampled_length
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, check_integer, check_number
from arraytecc.files import PathLike
from arraytecc.simulation.signals import check_size, labelled, mono

_DIRECT = 0.0025  # Seconds after its peak that still count as the direct sound.
_LONGEST = 30.0  # Seconds; a longer file is a recording given by mistake.
_BLOCK = 0.01  # Seconds over which a decay's energy is averaged.
_N_PARTS = 10  # A response has a noise floor if the last two of so many parts are level.
_LEVEL = 2.0  # Energies within this ratio count as level.


@dataclass(frozen=True, eq=False)
class Response:
    """An impulse response from one source to each microphone.

    `samples` is (channel, time). `onset` is the sample at which the direct sound reaches the
    array's centre; `apply` takes it as time 0, so that no part of a chain adds silence. A response
    can stand for a scene in a `Chain` or a `Replay`.

    >>> echo = Response(np.array([[1.0, 0.0, 0.5]]), sample_rate=16000)
    >>> echo.apply(Voice().speak(1.0, sample_rate=16000)).sizes["time"]
    16002
    """

    samples: Floats
    _: KW_ONLY
    sample_rate: int
    onset: int = 0

    def __post_init__(self) -> None:
        samples = np.atleast_2d(self.samples)
        if samples.ndim != 2 or len(samples) > samples.shape[1]:
            raise InputError(f"A response is shaped (channel, time); got {samples.shape}.")
        samples = samples if samples.dtype.kind in "iub" else to_float(samples)
        samples = check_samples(samples.astype(np.float32), np.arange(len(samples)))
        if not samples.any():
            raise InputError("The impulse response is silent.")
        check_integer("onset", self.onset, 0, samples.shape[1] - 1)
        vars(self).update(samples=samples, sample_rate=whole_rate(self.sample_rate))

    @classmethod
    def read(cls, path: PathLike | Sequence[PathLike]) -> Self:
        """Read a measured response, from one file or from one for each microphone.

        Its onset is the first sample within 6 dB of its peak.
        """
        recording = open_recording(path)
        if isinstance(path, list | tuple):
            path = path[0]
        if recording.duration > _LONGEST:
            raise InputError(
                f"{path} lasts {recording.duration:.0f} s; an impulse response may last "
                f"{_LONGEST:.0f} s at most."
            )
        samples = recording.signal.load()
        heights = np.abs(samples).max(axis=0)
        if not 0 < heights.max(initial=0) < np.inf:
            raise InputError(f"{path} is silent, or holds NaN or infinite samples.")
        onset = int(np.argmax(heights >= heights.max() / 2))
        return cls(samples, sample_rate=recording.sample_rate, onset=onset)

    @property
    def t60(self) -> float:
        """The reverberation time in seconds, or NaN where there is no decay to measure.

        A line is fitted from -5 to -35 dB of the backward-integrated energy that follows the
        direct sound, summed over the channels, without a measurement's noise.
        """
        decay = _above_noise(self._energy()[self._end_of_direct() + 1 :], self.sample_rate)
        remaining = np.cumsum(decay[::-1])[::-1]
        if not len(remaining) or remaining[0] <= 0:
            return math.nan
        share = remaining / remaining[0]
        fitted = np.flatnonzero((share <= 10**-0.5) & (share >= 10**-3.5))
        if len(fitted) < 4 * _DIRECT * self.sample_rate or np.ptp(share[fitted]) == 0:
            return math.nan
        seconds = (fitted - fitted.mean()) / self.sample_rate
        return float(-6 * np.sum(seconds**2) / np.sum(seconds * np.log10(share[fitted])))

    @property
    def drr_db(self) -> float:
        """The energy up to 2.5 ms after the onset over all that follows, in dB."""
        direct, later = np.split(self._energy(), [self._end_of_direct() + 1])
        with np.errstate(divide="ignore"):
            return float(10 * np.log10(direct.sum() / later.sum()))

    def apply(self, sound: xr.DataArray) -> xr.DataArray:
        """Play a mono sound; return (channel, time) at the response's rate, with the whole tail."""
        samples, rate = mono(sound)
        length = resampled_length(len(samples), rate, self.sample_rate)
        check_size(len(self.samples) * (length + self.samples.shape[1]), "This convolution")
        return labelled(self.convolve(resample(samples, rate, self.sample_rate)), self.sample_rate)

    def capture(
        self, sound: xr.DataArray, *, before: float = 0.0, after: float | None = None
    ) -> xr.DataArray:
        """`apply`, from `before` seconds ahead of the sound to `after` seconds past its end."""
        played, length = timed(self, sound, before, after)
        return filled(self.convolve(played)[:, :length], length, self.sample_rate)

    def convolve(self, samples: Floats) -> Floats:
        """`apply` for bare (time,) samples that are at the response's rate."""
        length = samples.shape[-1] + self.samples.shape[1] - 1
        n_points = fft.next_fast_len(length, real=True)
        spectrum = fft.rfft(self.samples, n_points) * fft.rfft(samples, n_points)
        return fft.irfft(spectrum, n_points)[:, self.onset : length]

    def resampled(self, sample_rate: int) -> Self:
        """The same frequency response at another rate, right up to the lower Nyquist frequency."""
        if whole_rate(sample_rate) == self.sample_rate:
            return self
        # A resampler's roll-off would mark whatever passed through, so the spectrum is cropped.
        step = self.sample_rate // math.gcd(sample_rate, self.sample_rate)
        margin = self.sample_rate // 50
        before = margin + -(self.onset + margin) % step
        after = margin + -(before + self.samples.shape[1] + margin) % step
        padded = np.pad(self.samples, [(0, 0), (before, after)])
        length = padded.shape[1] * sample_rate // self.sample_rate
        check_size(len(padded) * length, f"This response at {sample_rate} Hz")
        samples = signal.resample(padded, length, axis=1) * (self.sample_rate / sample_rate)
        onset = (before + self.onset) * sample_rate // self.sample_rate
        return type(self)(samples, sample_rate=sample_rate, onset=onset)

    def at_rate(self, sample_rate: int) -> Self:
        """`resampled`, by the name that a `Scene` has for it."""
        return self.resampled(sample_rate)

    def _energy(self) -> Floats:
        return np.square(self.samples, dtype=np.float64).sum(axis=0)

    def _end_of_direct(self) -> int:
        return self.onset + round(_DIRECT * self.sample_rate)


def _above_noise(energy: Floats, sample_rate: int) -> Floats:
    """A decay less its noise floor, up to where it meets it; all of it if its end is not level."""
    block = math.ceil(_BLOCK * sample_rate)
    if len(energy) < _N_PARTS * block:
        return energy
    *_, before_last, floor = (part.mean() for part in np.array_split(energy, _N_PARTS))
    if floor == 0 or before_last > _LEVEL * floor:
        return energy
    levels = energy[: len(energy) // block * block].reshape(-1, block).mean(axis=1)
    peak = int(levels.argmax())
    if levels[peak] < _LEVEL * floor:
        return energy[:0]
    end = peak + int(np.argmax(levels[peak:] < _LEVEL * floor))
    return energy[: end * block] - floor


def timed(
    response: Response, sound: xr.DataArray, before: float, after: float | None
) -> tuple[Floats, int]:
    """The samples to play for a capture, at the response's rate, and the capture's length."""
    samples, own_rate = mono(sound)
    rate, (n_channels, n_taps) = response.sample_rate, response.samples.shape
    ringing = (n_taps - response.onset) / rate
    after = ringing if after is None else after
    check_number("before", before, 0, unit="s")
    check_number("after", after, 0, unit="s")
    duration = before + len(samples) / own_rate + after
    what = f"{duration:.4g} s of {n_channels} channels at {rate} Hz"
    check_size(n_channels * (duration + ringing) * rate, what)
    played = np.pad(resample(samples, own_rate, rate), (round(before * rate), 0))
    return played, max(1, round(duration * rate))


def filled(samples: Floats, length: int, sample_rate: int) -> xr.DataArray:
    """Label (channel, time) samples, with silence up to `length`."""
    return labelled(np.pad(samples, [(0, 0), (0, length - samples.shape[1])]), sample_rate)
