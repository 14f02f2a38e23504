"""Impulse responses, simulated or measured: applying them, and measuring them."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy import fft, signal

from arraytecc.audio.reading import open_recording
from arraytecc.audio.recording import check_samples, to_float, whole_rate
from arraytecc.dsp.resampling import resample, resampled_length
from arraytecc.dsp.signal import Floats, Integers
from arraytecc.errors import InputError, check_integer, check_number
from arraytecc.files import PathLike
from arraytecc.simulation.decay import reverberation_time
from arraytecc.simulation.pyroom import is_pyroom, pyroom_response
from arraytecc.simulation.signals import (
    DIRECT_SOUND,
    LONGEST_RESPONSE,
    Measured,
    check_size,
    in_full_lanes,
    labelled,
    mono,
)
from arraytecc.simulation.sofa import is_sofa, read_sofa

_RISE = 0.001  # Seconds in which a direct sound rises out of silence.
_SILENCE = 0.05  # Of a channel's peak.
_WEAKEST_DIRECT = 0.2  # Of the peak, for a sound at sample 0 to be taken as the direct one.


@dataclass(frozen=True, eq=False)
class Response:
    """An impulse response from one source to each microphone.

    `samples` is (channel, time). `onset` is the sample at which the direct sound reaches the
    array's centre, or the first microphone if they stand around the source. `apply` takes it as
    time 0, so that no part of a chain adds silence. `sample_rate` is in Hz. A response can stand
    for a scene in a `Chain` or a `Replay`.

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
    def read(
        cls,
        path: PathLike | Sequence[PathLike],
        *,
        measurement: int | None = None,
        emitter: int | None = None,
    ) -> Self:
        """Read a measured response. The onset is the first sample within 6 dB of the peak.

        `path` is an audio file, one for each microphone, or a SOFA file. `measurement` and
        `emitter` pick one of a SOFA file's, each counted from 0.
        """
        first = path[0] if isinstance(path, list | tuple) and path else path
        if is_sofa(first):
            return cls._of(read_sofa(Path(str(first)).expanduser(), measurement, emitter), first)
        for name, value in {"measurement": measurement, "emitter": emitter}.items():
            if value is not None:
                raise InputError(f"{name} picks from a SOFA file, and {first} is not one.")
        recording = open_recording(path)
        if recording.duration > LONGEST_RESPONSE:
            raise InputError(
                f"{first} lasts {recording.duration:.0f} s; an impulse response may last "
                f"{LONGEST_RESPONSE:.0f} s at most."
            )
        return cls._of(Measured(recording.signal.load(), recording.sample_rate), first)

    @classmethod
    def _of(cls, measured: Measured, name: object) -> Self:
        if not 0 < np.abs(measured.samples).max(initial=0) < np.inf:
            raise InputError(f"{name} is silent, or holds NaN or infinite samples.")
        onset = _first_arrival(measured.samples) if measured.onset is None else measured.onset
        return cls(measured.samples, sample_rate=measured.sample_rate, onset=onset)

    @property
    def t60(self) -> float:
        """The reverberation time in seconds, or NaN where the decay is too short or too bent.

        A line is fitted from -5 to -35 dB of the backward-integrated energy that follows the
        direct sound, summed over the channels, without a measurement's noise. Where noise or a cut
        ends the decay sooner, the fit must still reach -20 dB.
        """
        return reverberation_time(self._energies()[1], self.sample_rate)

    @property
    def drr_db(self) -> float:
        """The energy up to 2.5 ms after the direct sound over all that follows, in dB."""
        direct, later = self._energies()
        with np.errstate(divide="ignore"):
            return float(10 * np.log10(np.divide(direct, later.sum())))

    def apply(self, sound: xr.DataArray) -> xr.DataArray:
        """Play a mono sound; return (channel, time) at the response's rate, with the whole tail.

        `sound` is a mono recording, as `read` and `from_array` give.
        """
        samples, rate = mono(sound)
        length = resampled_length(len(samples), rate, self.sample_rate)
        check_size(len(self.samples) * (length + self.samples.shape[1]), "This convolution")
        return labelled(self.convolve(resample(samples, rate, self.sample_rate)), self.sample_rate)

    def capture(
        self, sound: xr.DataArray, *, before: float = 0.0, after: float | None = None
    ) -> xr.DataArray:
        """`apply`, from `before` seconds ahead of the sound to `after` seconds past its end.

        `sound` is a mono recording, as `read` and `from_array` give.
        """
        played, length = timed(self, sound, before, after)
        return labelled(filled(self.convolve(played)[:, :length], length), self.sample_rate)

    def convolve(self, samples: Floats) -> Floats:
        """`apply` for bare (time,) samples that are at the response's rate.

        `samples` is a plain array, and so is the result.
        """
        length = samples.shape[-1] + self.samples.shape[1] - 1
        n_points = fft.next_fast_len(length, real=True)
        own, given = (in_full_lanes(np.atleast_2d(rows)) for rows in (self.samples, samples))
        spectrum = fft.rfft(own, n_points) * fft.rfft(given, n_points)
        n_rows = max(len(self.samples), len(np.atleast_2d(samples)))
        return fft.irfft(spectrum, n_points)[:n_rows, self.onset : length]

    def resampled(self, sample_rate: int) -> Self:
        """The same frequency response at another rate, right up to the lower Nyquist frequency.

        `sample_rate` is in Hz.
        """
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
        """`resampled`, by the name that a `Scene` has for it.

        `sample_rate` is in Hz.
        """
        return self.resampled(sample_rate)

    def _energies(self) -> tuple[float, Floats]:
        """That of the direct sound, and that of each later sample, summed over the channels."""
        ends = self._direct_sounds() + round(DIRECT_SOUND * self.sample_rate) + 1
        direct, later = 0.0, np.zeros(max(0, self.samples.shape[1] - ends.min()))
        for row, end in zip(np.square(self.samples, dtype=np.float64), ends, strict=True):
            direct += row[:end].sum()
            later[: len(row[end:])] += row[end:]
        return direct, later

    def _direct_sounds(self) -> Integers:
        """The sample of each channel's direct sound: the onset, unless it plainly lies apart."""
        near, heights = round(DIRECT_SOUND * self.sample_rate) // 2, np.abs(self.samples)
        onset, rise = self.onset, round(_RISE * self.sample_rate)
        # An onset of 0 may only be the default, with silence before the direct sound.
        if onset == 0 and heights[:, : near + 1].max() < _WEAKEST_DIRECT * heights.max():
            onset = _first_arrival(self.samples)
        found = []
        for row in heights:
            first = int(np.argmax(row >= _WEAKEST_DIRECT * row.max()))
            out_of_silence = row[: max(0, first - rise)].max(initial=0) < _SILENCE * row.max()
            found.append(first if out_of_silence and abs(first - onset) > near else onset)
        return np.array(found)


def _first_arrival(samples: Floats) -> int:
    heights = np.abs(samples).max(axis=0)
    return int(np.argmax(heights >= heights.max() / 2))


def unless_pyroom(scene: Any) -> Any:
    """The response of a pyroomacoustics room, and anything else as it is."""
    if is_pyroom(scene):
        return Response._of(pyroom_response(scene), "The pyroomacoustics room's response")
    return scene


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


def filled(samples: Floats, length: int) -> Floats:
    """(channel, time) samples, with silence up to `length`."""
    return np.pad(samples, [(0, 0), (0, length - samples.shape[1])]).astype(np.float32, copy=False)
