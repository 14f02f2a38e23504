"""Impulse responses, and the distances at which they were measured, from SOFA files."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import fft

from arraytecc.audio.recording import whole_rate
from arraytecc.dsp.signal import Floats
from arraytecc.dsp.steering import unit_vectors
from arraytecc.errors import InputError, check_integer, warn
from arraytecc.simulation.signals import LONGEST_RESPONSE, Measured, check_size

_RINGING = 64  # Samples to each side, into which a delay between two samples spreads a sound.
_FARTHEST = 1e4  # Metres. Beyond it lie the fill values of unwritten positions.
# SOFA asks for metres, but some writers state another unit.
_LENGTHS = {r"milli|\bmm\b": 1e-3, r"centi|\bcm\b": 1e-2, "inch": 0.0254, "feet|foot": 0.3048}
_HARMONICS = "harmonics"


def is_sofa(path: object) -> bool:
    """Whether something names a SOFA file."""
    return isinstance(path, str | Path) and Path(path).suffix.lower() == ".sofa"


def sofa_distances(path: Path) -> Floats:
    """The metres from each emitter to the array, as (measurement, emitter); NaN if not given."""
    with _opened(path) as sofa:
        return sofa.distances()


def read_sofa(path: Path, measurement: int | None, emitter: int | None) -> Measured:
    """One response, with any delays that the file keeps apart from it. None takes the first."""
    with _opened(path) as sofa:
        counts = {"measurement": sofa.n_measurements, "emitter": sofa.n_emitters}
        for (name, count), given in zip(counts.items(), (measurement, emitter), strict=True):
            if given is not None:
                check_integer(f"{name}, in {path.name},", given, 0, count - 1)
            elif count > 1:
                warn(f"{path} holds {count} {name}s. The first is read; see {name}=.")
        return sofa.response(measurement or 0, emitter or 0)


@contextmanager
def _opened(path: Path) -> Iterator["_Sofa"]:
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist.")
    # Given a name, HDF5 would refuse a file that this process has open in another way.
    with path.open("rb") as stream:
        try:
            file = h5py.File(stream, "r")
        except OSError as error:
            raise InputError(f"{path} is not a SOFA file, or is damaged: {error}.") from None
        with file:
            yield _Sofa(file, path)


class _Sofa:
    """SOFA's dims are M measurements, R receivers, E emitters, N samples and C coordinates.

    What all measurements share is stored once, along a dim of length 1.
    """

    def __init__(self, file: Any, path: Path) -> None:
        self.file, self.path = file, path
        if not {"Data.IR", "Data.SamplingRate"} <= file.keys():
            raise InputError(f"{path} holds no impulse responses; SOFA's data type must be FIR.")
        shape: tuple[int, ...] = getattr(file["Data.IR"], "shape", None) or ()
        if len(shape) not in (3, 4) or 0 in shape or file["Data.IR"].dtype.kind not in "fiu":
            raise self._malformed("Data.IR", "numbers for (measurement, receiver, time)")
        self.n_measurements, self.n_receivers = shape[:2]
        self.emitter_dim = None
        if len(shape) == 4:
            stated = {"fire": 2, "fir-e": 3}.get(_text(file, "DataType"))
            self.emitter_dim = stated or 2 + int(shape[3] < shape[2])
        self.n_emitters = shape[self.emitter_dim] if self.emitter_dim else 1
        check_size(math.prod(shape[1:]) // self.n_emitters, f"A response of {path}")
        check_size(self.n_measurements * self.n_emitters, f"The list of responses in {path}")

    def response(self, measurement: int, emitter: int) -> Measured:
        """One emitter's sound at every receiver."""
        for role in ("Receiver", "Emitter"):
            if _HARMONICS in _text(self.file.get(f"{role}Position"), "Type"):
                warn(
                    f"The {role.lower()}s of {self.path} are Ambisonic components, not places. "
                    "They are read as they are, and a choice among them means nothing."
                )
        index: list[Any] = [measurement, slice(None), slice(None)]
        if self.emitter_dim:
            index.insert(self.emitter_dim, emitter)
        samples = self.file["Data.IR"][tuple(index)].astype(float)
        rates = self._numbers("Data.SamplingRate").ravel()
        if len(rates) not in (1, self.n_measurements):
            raise self._malformed("Data.SamplingRate", "one rate, or one for each measurement")
        try:
            rate = whole_rate(rates[measurement % len(rates)])
        except InputError as error:
            raise InputError(f"Data.SamplingRate of {self.path}: {error}") from None
        return Measured(self._delayed(samples, self._delays(measurement, emitter), rate), rate)

    def _delays(self, measurement: int, emitter: int) -> Floats:
        if "Data.Delay" not in self.file:
            return np.zeros(self.n_receivers)
        delays = np.atleast_2d(self._numbers("Data.Delay"))
        delays = delays[..., None] if delays.ndim == 2 else delays
        try:
            whole = np.broadcast_to(
                delays, (self.n_measurements, self.n_receivers, self.n_emitters)
            )
        except ValueError:
            raise self._malformed("Data.Delay", "a delay for each receiver") from None
        return whole[measurement, :, emitter]

    def _delayed(self, samples: Floats, delays: Floats, rate: int) -> Floats:
        """Only the differences between the receivers count."""
        if not np.isfinite(delays).all() or np.ptp(delays) > LONGEST_RESPONSE * rate:
            raise InputError(
                f"Data.Delay of {self.path} runs from {delays.min():g} to {delays.max():g} "
                f"samples; receivers may be {LONGEST_RESPONSE:g} s apart at most."
            )
        fractions, steps = np.modf(delays - delays.min())
        check_size(len(samples) * (samples.shape[1] + steps.max()), f"A response of {self.path}")
        if fractions.any():
            samples = np.pad(samples, [(0, 0), (_RINGING, _RINGING)])
            turns = fractions[:, None] * fft.rfftfreq(samples.shape[1])
            samples = fft.irfft(fft.rfft(samples) * np.exp(-2j * np.pi * turns), samples.shape[1])
        pairs = zip(samples, steps.astype(int), strict=True)
        return np.array([np.pad(row, (n, int(steps.max()) - n)) for row, n in pairs])

    def distances(self) -> Floats:
        """Emitters are placed relative to their source, and receivers to their listener."""
        emitters = self._places("Source", "Emitter", self.n_emitters)
        array = self._points("ListenerPosition")
        if not array.any():  # Some writers leave it at 0, and give the receivers' places in full.
            array = self._places("Listener", "Receiver", self.n_receivers).mean(axis=1)
        apart = np.linalg.norm(emitters - array[:, None], axis=2).round(3)
        # With all its places at 0, a source is not in the midst of the array, but unknown.
        placed = emitters.any(axis=2)
        if "SourcePosition" in self.file:
            placed |= self._points("ListenerPosition").any(axis=1, keepdims=True)
        return np.where(placed & (apart > 0) & (apart < _FARTHEST), apart, np.nan)

    def _places(self, whole: str, part: str, count: int) -> Floats:
        """Where the parts of a source or a listener are: (measurement, part, xyz)."""
        offsets = np.zeros((self.n_measurements, count, 3))
        name = f"{part}Position"
        if name in self.file and _HARMONICS not in _text(self.file[name], "Type"):
            own = np.moveaxis(np.atleast_3d(self._numbers(name)), 2, 0)
            if own.shape[0] in (1, self.n_measurements) and own.shape[1:] == (count, 3):
                offsets += self._cartesian(name, own)
            elif own.any() and part == "Emitter":  # It may hold the source's whole place.
                offsets += np.nan
        ahead = _unit(self._points(f"{whole}View"), default=(1, 0, 0))
        left = _unit(np.cross(_unit(self._points(f"{whole}Up"), (0, 0, 1)), ahead), (0, 1, 0))
        axes = np.stack([ahead, left, np.cross(ahead, left)], axis=1)
        return self._points(f"{whole}Position")[:, None] + offsets @ axes

    def _points(self, name: str) -> Floats:
        """A point for each measurement: 0 where the file has none, and NaN where it is unclear."""
        points = np.zeros((self.n_measurements, 3))
        if name not in self.file:
            return points
        own = np.atleast_2d(self._numbers(name))
        if own.shape not in ((1, 3), points.shape):
            return points + np.nan
        # An up vector is of the same type as its view.
        return points + self._cartesian(name.replace("Up", "View"), own)

    def _cartesian(self, name: str, points: Floats) -> Floats:
        kind, units = (_text(self.file.get(name), key) for key in ("Type", "Units"))
        metres = next((size for unit, size in _LENGTHS.items() if re.search(unit, units)), 1)
        if "spherical" not in kind and (kind or "deg" not in units):
            return metres * points
        flat = points.reshape(-1, 3)
        angles = np.degrees(flat[:, :2]) if "rad" in units else flat[:, :2]
        return metres * (unit_vectors(angles[:, 0], angles[:, 1]) * flat[:, 2:]).reshape(
            points.shape
        )

    def _numbers(self, name: str) -> Floats:
        stored = self.file[name]
        if getattr(stored, "shape", None) is None or stored.dtype.kind not in "fiu":
            raise self._malformed(name, "numbers")
        check_size(stored.size, f"{name} of {self.path}")
        return np.asarray(stored[()], float)

    def _malformed(self, name: str, wanted: str) -> InputError:
        shape = getattr(self.file[name], "shape", None)
        return InputError(f"{name} of {self.path} must hold {wanted}; its shape is {shape}.")


def _text(holder: Any, attribute: str) -> str:
    value = "" if holder is None else holder.attrs.get(attribute, "")
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.strip().lower()


def _unit(vectors: Floats, default: tuple[int, int, int]) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    known = (lengths > 0) & (lengths < _FARTHEST)
    return np.where(known, vectors / np.where(known, lengths, 1), default)
