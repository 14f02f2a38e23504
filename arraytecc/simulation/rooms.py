"""Rectangular rooms: image sources for the early reflections, then a diffuse tail.

Image sources alone grow with the cube of the reverberation time, and their decay misses the
time asked for by up to 60%. So pyroomacoustics gives the reflections until the field has mixed,
and from there on the response is diffuse noise with the level and decay of statistical acoustics.
"""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from functools import cache
from typing import Any

import numpy as np
from scipy import fft, signal

from arraytecc.dsp.signal import SPEED_OF_SOUND, Floats
from arraytecc.errors import InputError, check_number
from arraytecc.simulation.arrays import MicArray, check_array
from arraytecc.simulation.diffuse import diffused
from arraytecc.simulation.directivity import OMNIDIRECTIONAL, Directivity
from arraytecc.simulation.responses import Response
from arraytecc.simulation.signals import Point, Seed, as_point, check_size, generator, onset_of

_BANDS = np.array([125.0, 350, 1000, 2000, 4000, 8000])  # Hz; gains run straight between them.
_ROOM_CUTOFF = 35.0  # Hz, below which a room lets sound out.
_LONGEST_T60 = 10.0
_NEAREST = 0.02  # Metres from a source to a microphone.
_TAIL = 1.25  # Reverberation times, so the response ends 75 dB down.
_HALF_KERNEL = 40  # Samples on each side of a fractional delay.
_TABLE_STEPS = 128  # Of that kernel, per sample; a power of two keeps whole delays exact.


@dataclass(frozen=True)
class Room:
    """A box of `size` (x, y, z) metres, with a corner at the origin and its floor at z = 0.

    `t60` is the reverberation time in seconds. With ``t60=0`` there are no walls, and only the
    ground reflects, with the amplitude `ground`: 0 is a free field. `damping` makes absorption rise
    with frequency: `t60` then holds at 1 kHz, and falls by this share with each octave above.

    A `sealed` room is airtight, as a car is, and so amplifies what lies below 10 Hz.

    >>> room = Room((5.0, 4.0, 2.7), t60=0.4)
    >>> response = room.response((1.0, 1.0, 1.5), MicArray.device("D4").at((3.0, 2.0, 0.9)))
    >>> round(response.t60, 1)
    0.4
    """

    size: Point
    _: KW_ONLY
    t60: float
    ground: float = 0.0
    damping: float = 0.0
    # Reflections add up at 0 Hz as in no real room. Corpora keep that, to keep their samples.
    sealed: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        vars(self)["size"] = as_point("size", self.size)
        for side in self.size:
            check_number("Each side of a room", side, 0.5, 200, "m")
        check_number("t60", self.t60, 0, unit="s")
        check_number("ground", self.ground, 0, 1)
        check_number("damping", self.damping, 0, 0.4)
        # Walls that absorb over 90% leave a few echoes, and no decay to speak of.
        shortest = math.ceil(6000 * self._reflection_time) / 1000
        if self.t60 and not shortest <= self.t60 <= _LONGEST_T60:
            raise InputError(
                f"A room of {self._sides} can have a t60 from {shortest:g} to "
                f"{_LONGEST_T60:g} s, or 0 for no walls; got {self.t60:g}."
            )
        if self.t60 and self.ground:
            raise InputError("ground is for the open air, t60=0; a room's floor follows its t60.")

    def response(
        self,
        source: Any,
        array: MicArray,
        *,
        directivity: Directivity = OMNIDIRECTIONAL,
        facing: float = 0.0,
        seed: Seed = 0,
    ) -> Response:
        """The response from the point `source` to each microphone, at the array's rate.

        The source aims at the array, turned anticlockwise by `facing` degrees. The direct sound
        on its axis has a gain of 1 at 1 m. `seed` draws the tail.

        `array` is placed in the room, and `directivity` says how the source radiates.
        """
        check_number("facing", facing, -360, 360, "degrees")
        origin = np.array(self.check_geometry(source, array))
        rate, distance = array.sample_rate, float(np.linalg.norm(origin - array.centre))
        spread = array.radius / SPEED_OF_SOUND
        onset = _HALF_KERNEL + 2 + math.ceil(spread * rate)
        last_echo = self._mixing_time if self.t60 else 2 * origin[2] / SPEED_OF_SOUND
        n_early = 2 * onset + math.ceil((last_echo + 0.005) * rate)
        length = max(n_early, onset + math.ceil(_TAIL * self.t60 * rate))
        check_size(array.n_channels * length, f"A response of {length / rate:.3g} s")

        images, mirrored, strengths = self._images(origin, array, distance)
        axes = np.where(mirrored, -1, 1) * _axis(array.centre - origin, facing)
        rays = array.positions[:, None] - images
        paths = np.linalg.norm(rays, axis=2)
        arrivals = onset + (paths - distance) / SPEED_OF_SOUND * rate
        cosines, heights = (rays * axes).sum(axis=2) / paths, strengths / paths
        delays = (np.arange(length) - onset) / rate
        tail: Floats = np.zeros((len(paths), length))
        if self.t60:
            tail = self._tail(array, delays, distance, seed)

        def early(gains: Floats) -> Floats:
            pulses = [_pulses(*each, n_early) for each in zip(arrivals, gains, strict=True)]
            return np.pad(pulses, [(0, 0), (0, length - n_early)])

        if directivity.shape == "cardioid" and not self.damping:
            aimed_early = early(directivity.gain(cosines) * strengths / paths)
            aimed = aimed_early + tail * directivity.diffuse_gain
            samples = directivity.crossover(early(heights) + tail, aimed, rate)
        else:
            degrees = np.degrees(np.arccos(cosines.clip(-1, 1)))
            levels = directivity.level_db(degrees.ravel(), _BANDS).T.reshape(-1, *paths.shape)
            # dB a second, beyond the decay at 1 kHz; bass rings a little longer.
            octaves = np.log2(_BANDS / 1000).clip(-1)
            faster = 60 / (self.t60 or np.inf) * ((1 - self.damping) ** -octaves - 1)
            levels -= faster[:, None, None] * (paths - distance).clip(0) / SPEED_OF_SOUND
            decays = directivity.diffuse_db(_BANDS)[:, None] - faster[:, None] * delays.clip(0)
            bands = zip(10 ** (levels / 20), 10 ** (decays / 20), strict=True)
            samples = _crossfade_bands(
                (early(heights * gains) + tail * decay for gains, decay in bands), length, rate
            )
        if self.t60 and not self.sealed:
            direct = early(np.where(paths == paths.min(axis=1, keepdims=True), heights, 0))
            samples = direct + signal.sosfilt(_against_infrasound(rate), samples - direct)
        onset = onset_of(onset, arrivals.min(axis=1), rate)
        return Response(samples, sample_rate=rate, onset=onset)

    def check_geometry(self, source: Any, array: MicArray) -> Point:
        """Refuse a source or microphone outside the room, or the two in one place.

        `source` is a point, (x, y, z) in metres, and `array` is placed in the room.
        """
        check_array(array)
        origin = as_point("source", source)
        points = {"The source": origin}
        points |= {f"Microphone {n}": tuple(point) for n, point in enumerate(array.positions)}
        for name, point in points.items():
            if not all(0 < value < side for value, side in zip(point, self.size, strict=True)):
                where = ", ".join(f"{value:.3g}" for value in point)
                hint = "" if point is origin else " Place the array with array.at((x, y, z))."
                raise InputError(f"{name} at ({where}) is outside the room of {self._sides}.{hint}")
        gaps = np.linalg.norm(array.positions - origin, axis=1)
        if gaps.min() < _NEAREST:
            raise InputError(
                f"The source is {gaps.min():.3g} m from microphone {gaps.argmin()}; "
                f"it must be at least {_NEAREST} m away."
            )
        return origin

    @property
    def _sides(self) -> str:
        return " x ".join(f"{side:g}" for side in self.size) + " m"

    @property
    def _reflection_time(self) -> float:
        """The mean time between reflections: 4V / Sc."""
        return 2 / sum(1 / side for side in self.size) / SPEED_OF_SOUND

    @property
    def _mixing_time(self) -> float:
        """How long after the direct sound the tail has taken over from the image sources."""
        return min(8 * self._reflection_time, self.t60 / 6)

    def _handover(self, delay: Floats) -> Floats:
        """An angle whose cosine weights the image sources, and whose sine weights the tail."""
        return np.pi / 2 * np.clip(2 * delay / self._mixing_time - 1, 0, 1)

    def _images(self, origin: Floats, array: MicArray, distance: float) -> tuple[Floats, ...]:
        """The audible image sources: positions, which axes are mirrored, and amplitudes."""
        if not self.t60:
            mirrored = np.array([[False, False, False], [False, False, True]])
            return np.where(mirrored, -origin, origin), mirrored, np.array([1.0, self.ground])
        import pyroomacoustics  # Takes a second, which a job's client need not spend.

        reach = distance + SPEED_OF_SOUND * self._mixing_time
        order = math.ceil(reach * math.hypot(*(1 / side for side in self.size))) + 3
        check_size(5 * order**3, f"Image sources of order {order} in a room of {self._sides}")
        # Eyring's formula, as the energy that survives one reflection.
        surviving = 10 ** (-6 * self._reflection_time / self.t60)
        walls = pyroomacoustics.Material(1 - surviving)
        box = pyroomacoustics.ShoeBox(self.size, max_order=order, materials=walls)
        # It works in float32, where a point a hair inside a wall would fall on it.
        box.add_source(np.clip(origin, 1e-4, np.subtract(self.size, 1e-4)))
        box.add_microphone(np.divide(self.size, 2))
        box.image_source_model()
        found = box.sources[0]
        images = np.where(found.orders[:, None] == 0, origin, found.images.T)
        delays = (np.linalg.norm(images - array.centre, axis=1) - distance) / SPEED_OF_SOUND
        early = delays < self._mixing_time
        strengths = found.damping[0, early] * np.cos(self._handover(delays[early]))
        return images[early], found.orders_xyz.T[early] % 2 == 1, strengths

    def _tail(self, array: MicArray, delays: Floats, distance: float, seed: Seed) -> Floats:
        # There is an image source in every room volume, so their power per second is 4πc / V.
        power = 4 * np.pi * SPEED_OF_SOUND / math.prod(self.size) / array.sample_rate
        decay = 10 ** (-3 * (delays + distance / SPEED_OF_SOUND) / self.t60)
        white = generator(seed, "tail").standard_normal((array.n_channels, len(delays)), np.float32)
        return diffused(white, array) * (math.sqrt(power) * decay * np.sin(self._handover(delays)))


def _crossfade_bands(bands: Iterable[Floats], length: int, rate: int) -> Floats:
    """Join one response for each of `_BANDS` into one, by a crossfade along log frequency."""
    n_points = fft.next_fast_len(length + rate // 50, real=True)
    octaves = np.log2(np.maximum(fft.rfftfreq(n_points, 1 / rate), 1))
    shares = (
        np.interp(octaves, np.log2(_BANDS), unit).astype(np.float32) for unit in np.eye(len(_BANDS))
    )
    parts = zip(bands, shares, strict=True)
    spectrum = sum(fft.rfft(band.astype(np.float32), n_points) * share for band, share in parts)
    return fft.irfft(spectrum, n_points)[:, :length]


@cache
def _against_infrasound(rate: int) -> Floats:
    """A second-order high-pass with real poles, so that it rings for less time than any room."""
    return np.tile(signal.butter(1, _ROOM_CUTOFF, "high", fs=rate, output="sos"), (2, 1))


def _axis(towards: Floats, facing: float) -> Floats:
    """A unit vector along `towards`, turned about the vertical."""
    x, y, z = towards / np.linalg.norm(towards) if towards.any() else (1.0, 0.0, 0.0)
    cos, sin = math.cos(math.radians(facing)), math.sin(math.radians(facing))
    return np.array([cos * x - sin * y, sin * x + cos * y, z])


def _pulses(arrivals: Floats, heights: Floats, length: int) -> Floats:
    """Sum band-limited pulses at fractional sample times."""
    from pyroomacoustics import libroom

    result = np.zeros(length, np.float32)
    times, gains = arrivals.astype(np.float32), heights.astype(np.float32)
    libroom.rir_builder(result, times, gains, 1, 2 * _HALF_KERNEL + 1, _TABLE_STEPS, 1)
    return result
