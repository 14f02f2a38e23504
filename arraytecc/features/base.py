"""What all features share: their common options, and the steps before and after their own."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Self, get_args

import numpy as np
from numpy.typing import NDArray

from arraytecc.audio.deferred import xr
from arraytecc.audio.recording import (
    TIME_ATTRS,
    Dtype,
    Recording,
    check_channels,
    check_dtype,
    whole_rate,
)
from arraytecc.dsp.cepstrum import Normalization, append_deltas, normalize
from arraytecc.dsp.resampling import resampled_length
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Signal, preemphasize
from arraytecc.errors import InputError, TooShort, check_choice, check_integer, check_number
from arraytecc.features.recordings import Output, Recordings
from arraytecc.speech.finding import FINDERS, Speech

ANALYSIS_RATES = (8000, 96000)  # The lowest and the highest, in Hz.
_USUAL_PREEMPHASIS = 0.97
_SHORT_FRAMES = 1000  # Up to here, labelling a result takes a noticeable share of the time.

# What settings mean by an option that they lack. When a feature gains an option, add the value here
# that keeps older files as they were.
ONCE_UNWRITTEN = {
    "robust": False,
    "finder": 1,
    "align": False,
    "aligner": 1,
    "equalize": False,
    "model_rate": 16000,
    "standardize": None,
    "method": 1,
    "analysis_rate": 16000,
}


class Latest(int):
    """The version of a method that nobody asked for by number, and so an older file's may stand."""


class Nyquist(float):
    """An `fmax` that nobody asked for by number, and so is half of whatever the rate is."""


NYQUIST = Nyquist(SAMPLE_RATE / 2)


@dataclass(frozen=True)
class Axis:
    """The name and labels of a feature's rows."""

    name: str
    values: NDArray[Any]
    units: str = ""
    row_names: tuple[str, ...] = ()  # For rows of several kinds; the coordinate ``row``.

    @property
    def coordinate(self) -> tuple[str, NDArray[Any], dict[str, str]]:
        """The axis as xarray takes it."""
        units = {"units": self.units} if self.units else {}
        return self.name, self.values, {"long_name": self.name, **units}


@dataclass(frozen=True)
class Selection:
    """Levels, (channel, subband), and the labels of the channels chosen in each subband."""

    channels: NDArray[Any]
    energy: Floats
    selected: NDArray[Any]
    partner: NDArray[Any]
    pair_energy: Floats | None = None  # (channel, other, subband), if it was measured


@dataclass(frozen=True)
class Analysis:
    """A feature's values, (row, frame), and the selection behind them if it makes one."""

    values: Floats
    selection: Selection | None = None
    times: Floats = field(default_factory=lambda: np.empty(0))  # Seconds; `compute` adds them.


@dataclass(frozen=True, kw_only=True)
class Feature(ABC):
    """Frozen, picklable settings. Call one on a recording to get its labelled values.

    A family adds its own options and `_analyse`. Channels and duration are cut first, and
    deltas and normalisation come last. With `robust`, only the speech is analysed, without its
    offset and at one level, so that no gain, silence or beep moves the result. `finder` is the
    version of the speech finder, which also tells a store whether each recording holds speech.
    """

    family: ClassVar[str]
    long_name: ClassVar[str]
    selects: ClassVar[bool] = False  # Whether it chooses a channel in each subband.
    spatial: ClassVar[bool] = False  # Whether its values mean something on one array only.
    any_rate: ClassVar[bool] = True  # Whether it can have another analysis rate than 16 kHz.

    analysis_rate: int = SAMPLE_RATE
    preemphasis: float = 0.0
    deltas: int = 2
    delta_width: int = 1
    normalize: Normalization | None = None
    channels: tuple[int, ...] | None = None
    duration: float | None = None
    dtype: Dtype = "float32"
    robust: bool = False
    finder: int = Latest(max(FINDERS))

    def __post_init__(self) -> None:
        self._tidy_options()
        self._settle_rate()
        check_number("preemphasis", self.preemphasis, 0, 1)
        check_integer("deltas", self.deltas, 0, 2)
        check_integer("delta_width", self.delta_width, 1, 20)
        check_choice("normalize", self.normalize, (None, *get_args(Normalization)))
        check_dtype(self.dtype)
        check_choice("robust", self.robust, (False, True))
        check_choice("finder", self.finder, FINDERS)
        if self.duration is not None:
            check_number("duration", self.duration, 1 / self.analysis_rate, unit="seconds")
        check_channels(self.channels)

    def _tidy_options(self) -> None:
        """Spell equal settings one way, so that they compare, hash and store as equal."""
        for option in fields(self):
            value = _plain(getattr(self, option.name))
            whole_real = type(value) is int and "float" in str(option.type)
            self._set(option.name, float(value) if whole_real else value)
        if isinstance(self.preemphasis, bool):
            self._set("preemphasis", _USUAL_PREEMPHASIS if self.preemphasis else 0.0)
        if isinstance(self.deltas, bool):
            self._set("deltas", 2 if self.deltas else 0)
        if self.normalize in ("none", False):
            self._set("normalize", None)
        if isinstance(self.dtype, type | np.dtype):
            self._set("dtype", np.dtype(self.dtype).name)
        if self.channels is not None:
            listed = self.channels if isinstance(self.channels, Iterable) else [self.channels]
            channels = tuple(map(_plain, listed))
            whole = all(isinstance(channel, int) for channel in channels)
            self._set("channels", tuple(sorted(channels)) if whole else channels)

    def _settle_rate(self) -> None:
        self._set("analysis_rate", whole_rate(self.analysis_rate, "analysis_rate", ANALYSIS_RATES))
        if not self.any_rate and self.analysis_rate != SAMPLE_RATE:
            name = self.family.replace("_", "-")
            raise InputError(f"{name} is tied to 16 kHz, so it takes no other analysis_rate.")
        if isinstance(self.options.get("fmax"), Nyquist):
            self._set("fmax", Nyquist(self.analysis_rate / 2))

    def _set(self, option: str, value: object) -> None:
        object.__setattr__(self, option, value)

    @property
    @abstractmethod
    def static_axis(self) -> Axis:
        """The rows before deltas."""

    @property
    @abstractmethod
    def shortest(self) -> int:
        """The fewest samples at the analysis rate that give a frame."""

    @abstractmethod
    def frame_times(self, length: int) -> Floats:
        """The frames' centres in seconds, for `length` samples at the analysis rate."""

    @abstractmethod
    def _analyse(self, signal: Signal, recording: Recording) -> Analysis:
        """The static rows of `signal`, which is `recording` resampled and pre-emphasised."""

    def settled(self, recording: Recording) -> Feature:
        """This feature with any setting that needs a first recording, such as its row count."""
        return self

    def check_audio(self) -> None:  # noqa: B027
        """Refuse audio, if this feature cannot be computed from it."""

    def as_spectrum(self) -> tuple[Floats, Floats] | None:
        """Its bands' centres in Hz and the (row, band) matrix from their log energies, if any."""
        return None

    @cached_property
    def axis(self) -> Axis:
        """The rows of the result: static, then delta, then double delta."""
        static = self.static_axis
        count = len(static.values) * (1 + self.deltas)
        return Axis("coefficient", np.arange(count)) if self.deltas else static

    @property
    def fixed_statistics(self) -> Floats:
        """Each row's mean and deviation where its definition fixes them, else NaN: (2, row).

        What is computed for such a statistic differs from this value by rounding alone.
        """
        fixed = np.full((2, len(self.axis.values)), np.nan)
        if self.normalize:
            fixed[0] = 0
        if self.normalize == "cmvn":
            fixed[1] = 1
        return fixed

    @property
    def options(self) -> dict[str, Any]:
        """Every option with its value."""
        return {option.name: getattr(self, option.name) for option in fields(self)}

    @cached_property
    def settings(self) -> str:
        """The family and every option, as JSON."""
        return json.dumps({"family": self.family, **self.options})

    @property
    def versions(self) -> dict[str, bool]:
        """The options that are versions of a method, each with whether it changes the values."""
        return {"finder": self.robust}

    def continuing(self, earlier: Mapping[str, Any]) -> Self:
        """With the versions among these `earlier` options, except where one was asked for."""
        names = [k for k, v in self.options.items() if isinstance(v, Latest) and k in earlier]
        return replace(self, **{name: earlier[name] for name in names})

    def __getstate__(self) -> dict[str, Any]:
        return self.options

    def __setstate__(self, options: dict[str, Any]) -> None:
        vars(self).update(self.with_unwritten(options))

    @classmethod
    def with_unwritten(cls, options: dict[str, Any]) -> dict[str, Any]:
        """Stored options of any release, with what it meant by those that it did not have."""
        known = {option.name for option in fields(cls)}
        return {name: value for name, value in ONCE_UNWRITTEN.items() if name in known} | options

    def analysed_length(self, length: int, sample_rate: int) -> int:
        """How many samples at the analysis rate are used of a recording; too few is an error."""
        whole_rate(sample_rate)
        if self.duration is not None:
            length = min(length, round(self.duration * sample_rate))
        used = resampled_length(length, sample_rate, self.analysis_rate)
        if used < self.shortest:
            needed = (self.shortest - 1) * sample_rate // self.analysis_rate + 1
            milliseconds = 1000 * self.shortest / self.analysis_rate
            raise TooShort(
                f"The recording is too short: it has {length:,} samples, and the minimum is "
                f"{needed:,} ({milliseconds:g} ms) at {sample_rate} Hz."
            )
        return used

    def restrict(self, recording: Recording) -> Recording:
        """Keep the channels and the time that the settings ask for."""
        if self.channels is not None:
            recording = recording.keep_channels(self.channels)
        return recording if self.duration is None else recording.keep_first(self.duration)

    def find_speech(self, recording: Recording) -> Speech:
        """The speech in the channels and the time that the settings ask for."""
        return FINDERS[self.finder].find(self.restrict(recording))

    def prepare(self, recording: Recording) -> tuple[Signal, Recording]:
        """Cut, check, resample and pre-emphasise; also return the recording as cut."""
        self.analysed_length(recording.signal.length, recording.sample_rate)
        recording = self.restrict(recording)
        return preemphasize(recording.for_analysis(self.analysis_rate), self.preemphasis), recording

    def compute(self, recording: Recording) -> Analysis:
        """The feature of one recording, as plain arrays."""
        static = self.compute_static(recording)
        return replace(static, values=self.finish(static.values))

    def compute_static(self, recording: Recording) -> Analysis:
        """The rows before deltas and normalisation, with their frames' times."""
        if not self.robust:
            return self._every_frame(recording)
        self.analysed_length(recording.signal.length, recording.sample_rate)
        return self.static_of(self.find_speech(recording))

    def static_of(self, speech: Speech) -> Analysis:
        """What a robust feature's `compute_static` gives, once the speech is found."""
        whole = self._every_frame(speech.alone())
        times = speech.start + whole.times
        kept = speech.covers(times)
        return Analysis(np.ascontiguousarray(whole.values[:, kept]), whole.selection, times[kept])

    def _every_frame(self, recording: Recording) -> Analysis:
        signal, recording = self.prepare(recording)
        return replace(self._analyse(signal, recording), times=self.frame_times(signal.length))

    def finish(self, static: Floats) -> Floats:
        """Append the deltas to static rows and normalise; `static` itself may be changed."""
        values = append_deltas(static, self.deltas, self.delta_width) if self.deltas else static
        return normalize(values, self.normalize)

    def __call__(self, x: xr.DataArray) -> xr.DataArray:
        """The feature of a (channel, time) array, as (row, time); other dims are kept."""
        recordings = Recordings(x, self.dtype)
        if self.robust:  # Its number of frames is not known beforehand.
            found = self.compute(recordings.only("A robust feature"))
            frames = xr.Variable((self.axis.name, "time"), found.values)
            return self.label(frames, recordings.start + found.times, recordings.coords)
        times = self.frame_times(self.analysed_length(recordings.length, recordings.sample_rate))
        sizes = {self.axis.name: len(self.axis.values), "time": len(times)}
        (values,) = recordings.map(
            lambda recording: (self.compute(recording).values,), [Output(sizes, self.dtype)]
        )
        return self.label(values, recordings.start + times, recordings.coords)

    def label(self, values: xr.Variable, times: Floats, coords: dict[Any, Any]) -> xr.DataArray:
        """Give values their coordinates, name and settings."""
        if coords or values.ndim > 2 or len(times) > _SHORT_FRAMES:
            return self._labelled(values, times, coords)
        template = _template(self, self.settings, times.astype(float).tobytes())
        return template.copy(deep=True, data=values.data)  # Even a pandas index can be renamed.

    def _labelled(self, values: xr.Variable, times: Floats, coords: dict[Any, Any]) -> xr.DataArray:
        axes: dict[str, Any] = {self.axis.name: self.axis.coordinate}
        axes["time"] = "time", times, TIME_ATTRS
        if self.axis.row_names:
            axes["row"] = self.axis.name, np.array(self.axis.row_names)
        attrs = {"long_name": self.long_name, "settings": self.settings}
        return xr.DataArray(values, coords=coords | axes, attrs=attrs, name=self.family)


@lru_cache(maxsize=256)
def _template(feature: Feature, settings: str, times: bytes) -> xr.DataArray:
    """The labels for one number of frames, of which a corpus of short recordings has few.

    Reusing them saves such a corpus 10 to 15% of TECC's time. Features can be equal and still
    differ in their `settings`, so those are part of the key.
    """
    centres = np.frombuffer(times)
    zeros = np.broadcast_to(np.float32(0), (len(feature.axis.values), len(centres)))
    return feature._labelled(xr.Variable((feature.axis.name, "time"), zeros), centres, {})


def _plain(value: Any) -> Any:
    """NumPy's and xarray's numbers as Python's."""
    return np.asarray(value).tolist() if hasattr(value, "ndim") else value


def options_of(arguments: dict[str, Any]) -> dict[str, Any]:
    """A function's keyword options: its ``locals()`` without the arrays that it works on."""
    return {k: v for k, v in arguments.items() if k not in ("x", "gram", "selection")}
