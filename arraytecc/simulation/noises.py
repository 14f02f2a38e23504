"""Ambient noise, generated or from a file, diffuse or from a point."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Self

import numpy as np
import xarray as xr
from scipy import fft

from arraytecc.audio.reading import open_recording
from arraytecc.audio.recording import check_samples
from arraytecc.dsp.resampling import resample
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, check_choice, check_number, check_type
from arraytecc.files import PathLike, as_path
from arraytecc.simulation.arrays import MicArray, check_array
from arraytecc.simulation.diffuse import Spacings, diffused, mixed, spacings
from arraytecc.simulation.responses import Response
from arraytecc.simulation.signals import (
    Seed,
    amplitude,
    check_size,
    count_samples,
    generator,
    labelled,
    rms,
    unlabelled,
)

KINDS = ("white", "pink", "rumble", "music")
_LONGEST_READ = 60  # Seconds of a file that one recording draws its excerpts from.
_REUSED_VALUES = 1 << 20  # In all channels of a field that is kept.
_TRIES = 20  # To find an excerpt that is not digital silence.


@dataclass(frozen=True)
class Noise:
    """A kind of noise: ``"white"``, ``"pink"``, ``"rumble"`` or ``"music"``; or see `read`.

    `kind` is one of those words.

    >>> hum = Noise("rumble").diffuse(MicArray.device("D4"), duration=2.0, seed=1)
    >>> hum.shape
    (7, 32000)
    """

    kind: str | Path = "pink"

    def __post_init__(self) -> None:
        if not isinstance(self.kind, Path):
            check_choice("kind", self.kind, KINDS)

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Excerpts of a file's first channel, which is looped if it is too short.

        `path` is an audio file.
        """
        open_recording(path, most_in_memory=0)
        return cls(as_path(path).absolute())

    def diffuse(self, array: MicArray, *, duration: float, seed: Seed = 0) -> xr.DataArray:
        """The noise arriving from all directions at once: (channel, time), with an RMS of 1.

        It is heard by `array` for `duration` seconds. `seed` is a number, a NumPy `Generator`, or
        None for a new draw each time.
        """
        check_array(array)
        length = count_samples(duration, array.sample_rate, array.n_channels)
        field = diffused(self._signals(array.n_channels, length, array.sample_rate, seed), array)
        return labelled(field / rms(field), array.sample_rate)

    def point(self, response: Response, *, duration: float, seed: Seed = 0) -> xr.DataArray:
        """The noise played through `response`: (channel, time), with an RMS of 1.

        It lasts `duration` seconds. `seed` is a number, a NumPy `Generator`, or None for a new draw
        each time.
        """
        check_type("response", response, Response)
        rate, (n_channels, build_up) = response.sample_rate, response.samples.shape
        length = count_samples(duration, rate, n_channels)
        check_size(n_channels * (length + 2 * build_up), "This noise")
        # The source has been sounding for a while, so the room is already full of it.
        heard = response.convolve(self._signals(1, build_up + length, rate, seed)[0])
        field = heard[:, build_up : build_up + length]
        return labelled(field / rms(field), rate)

    def _signals(self, count: int, length: int, rate: int, seed: Seed) -> Floats:
        """Independent signals of equal power, (count, length)."""
        rng = generator(seed, "noise")
        if isinstance(self.kind, Path):
            rows = _excerpts(self.kind, count, length, rate, rng)
        elif self.kind == "music":
            rows = np.stack([_music(length, rate, rng) for _ in range(count)])
        else:
            rows = _coloured(self.kind, count, length, rate, rng)
        return np.stack([row / rms(row) for row in rows])


class ReusedNoise(Noise):
    """Its diffuse fields are excerpts of one long field, which is made once for each array."""

    def diffuse(self, array: MicArray, *, duration: float, seed: Seed = 0) -> xr.DataArray:
        """As `Noise.diffuse`."""
        length = count_samples(duration, array.sample_rate, array.n_channels)
        if 4 * length * array.n_channels > _REUSED_VALUES:
            return super().diffuse(array, duration=duration, seed=seed)
        field = _long_field(self.kind, spacings(array), array.sample_rate)
        start = generator(seed, "noise").integers(field.shape[1] - length)
        part = field[:, start : start + length]
        return labelled(part / rms(part), array.sample_rate)


@lru_cache(maxsize=16)
def _long_field(kind: str, apart: Spacings, rate: int) -> Floats:
    signals = Noise(kind)._signals(len(apart), _REUSED_VALUES // len(apart), rate, 0)
    return mixed(signals, apart, rate)


def add_noise(sound: xr.DataArray, noise: xr.DataArray, *, snr_db: float) -> xr.DataArray:
    """Add `noise` at `snr_db` below `sound`; both powers are over all channels and all time.

    >>> speech = Voice().speak(1.0, sample_rate=16000)
    >>> microphone = MicArray([(0, 0, 0)], sample_rate=16000)
    >>> noisy = add_noise(speech, Noise("pink").diffuse(microphone, duration=1.0), snr_db=20)
    """
    check_number("snr_db", snr_db, -100, 200, "dB")
    (samples, rate), (added, noise_rate) = unlabelled(sound), unlabelled(noise)
    if (len(added), noise_rate) != (len(samples), rate) or added.shape[1] < samples.shape[1]:
        raise InputError(
            f"The noise must have the sound's channels and rate, and be as long. The sound is "
            f"{samples.shape} at {rate} Hz and the noise {added.shape} at {noise_rate} Hz."
        )
    return labelled(with_noise(samples, added, snr_db), rate)


def with_noise(samples: Floats, added: Floats, snr_db: float) -> Floats:
    """`add_noise` for bare (channel, time) samples."""
    added = added[:, : samples.shape[1]]
    if not (samples.any() and added.any()):
        raise InputError(f"The {'noise' if samples.any() else 'sound'} is silent: it has no SNR.")
    return samples + added * (rms(samples) / rms(added) / amplitude(snr_db))


def _coloured(kind: str, count: int, length: int, rate: int, rng: np.random.Generator) -> Floats:
    if kind == "white":
        return rng.standard_normal((count, length), np.float32)
    n_points = fft.next_fast_len(max(length, 2), real=True)
    f = fft.rfftfreq(n_points, 1 / rate)
    audible = f**2 / np.sqrt(f**4 + 40.0**4)
    shape = audible / (np.sqrt(f + 1) if kind == "pink" else np.hypot(f, 100))
    bins = rng.standard_normal((count, 2 * len(f)), np.float32).view(np.complex64)
    return fft.irfft(bins * shape.astype(np.float32), n_points)[:, :length]


def _music(length: int, rate: int, rng: np.random.Generator) -> Floats:
    """Plucked notes of a pentatonic scale over a cymbal, on a steady beat."""
    beat = round(rng.uniform(0.2, 0.4) * rate)
    t = np.arange(2 * beat, dtype=np.float32) / rate
    envelope = np.minimum(t / 0.005, 1) * (1 - t / t[-1]) ** 2
    key = rng.uniform(110, 220)
    result = np.zeros(length + 4 * beat, np.float32)
    for start in range(0, length + 2 * beat, beat):
        pitch = key * 2 ** (rng.choice([0, 2, 4, 7, 9]) / 12 + rng.integers(3))
        numbers = np.arange(1, 9, dtype=np.float32)[: max(1, int(rate / 2 / pitch))]
        phases = rng.uniform(0, 2 * np.pi, (len(numbers), 1)).astype(np.float32)
        partials = np.sin(float(2 * np.pi * pitch) * numbers[:, None] * t + phases)
        cymbal = 0.2 * rng.standard_normal(len(t), np.float32) * np.exp(-30 * t)
        result[start : start + 2 * beat] += envelope * ((partials.T / numbers).sum(axis=1) + cymbal)
    return result[beat + rng.integers(beat) :][:length]


def _excerpts(path: Path, count: int, length: int, rate: int, rng: np.random.Generator) -> Floats:
    """Excerpts that start evenly apart in the file, so that none is a copy of another."""
    recording = open_recording(path, most_in_memory=0)
    available, own_rate = recording.signal.length, recording.sample_rate
    each = -(-length * own_rate // rate)
    wanted = min(available, max(each, min(count * each, _LONGEST_READ * own_rate)))
    for _ in range(_TRIES if wanted else 0):
        start = int(rng.integers(available - wanted + 1))
        stretch = recording.signal.span(start, start + wanted)[:1]
        try:
            check_samples(stretch, recording.channels[:1])
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        loop = resample(stretch[0] - stretch[0].mean(), own_rate, rate)
        shift = int(rng.integers(len(loop))) if wanted == available else 0
        starts = [shift + n * len(loop) // count for n in range(count)]
        rows = np.stack([np.resize(np.roll(loop, -first), length) for first in starts])
        if all(rms(row) > 1e-7 for row in rows):
            return rows
    raise InputError(f"{path} is all or mostly silence, so it cannot serve as noise.")
