"""The stand-in feature of a model that learnt from an array, whose making cannot be repeated."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from arraytecc.audio.deferred import xr
from arraytecc.audio.recording import Recording
from arraytecc.dsp.signal import Signal
from arraytecc.errors import InputError, some
from arraytecc.features.base import Axis, Feature

_LONGEST_SAMPLE = 1.5e-3  # Seconds. No recording has a rate below 1 kHz.


@dataclass(frozen=True, kw_only=True)
class GivenRows(Feature):
    """The name of the array's `dim` of rows, their `labels` as text, and its rate if it has one."""

    family = "given"
    long_name = "value"

    dim: str
    labels: tuple[str, ...]
    stated_rate: int | None = None  # An array of the user's own may not say.
    deltas: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("labels", tuple(self.labels))

    @classmethod
    def of(cls, x: xr.DataArray) -> Self:
        """The rows of a (row, time) or a (recording, row, time) array."""
        dims = [str(dim) for dim in x.dims if dim not in ("recording", "time")]
        if dims == ["channel"] and "sample_rate" in x.attrs and not is_framed(x):
            raise InputError("This array is audio. Give its features, such as tecc(x).")
        if len(dims) != 1 or not x.size or x.dtype.kind not in "fiub":
            raise InputError(
                f"Features are numbers with the dims recording, time and one of rows; got "
                f"{x.dtype} shaped {dict(x.sizes)}. Several dims become one with .stack(row=...)."
            )
        values = x[dims[0]].values.tolist()
        labels = tuple(f"{each:.6g}" if isinstance(each, float) else str(each) for each in values)
        rate = settings_in(x).get("analysis_rate")
        return cls(dim=dims[0], labels=labels, stated_rate=rate)

    def arranged(self, x: xr.DataArray) -> xr.DataArray:
        """An array's rows in this order. Any other rows, or another rate, are refused."""
        theirs = self.of(x)
        if self.stated_rate and theirs.stated_rate and theirs.stated_rate != self.stated_rate:
            raise InputError(
                f"The model learnt from an array with analysis_rate={self.stated_rate}, and this "
                f"one has {theirs.stated_rate}."
            )
        if (theirs.dim, theirs.labels) == (self.dim, self.labels):
            return x
        if theirs.dim != self.dim or sorted(theirs.labels) != sorted(set(self.labels)):
            raise InputError(f"The model learnt from {self}, and this is {theirs}.")
        return x.isel({self.dim: [theirs.labels.index(label) for label in self.labels]})

    def __str__(self) -> str:
        return f"an array of {len(self.labels)} {self.dim} rows ({some(self.labels, 3)})"

    def check_audio(self) -> NoReturn:
        raise InputError(
            f"The model learnt from {self}. What was done to that array cannot be repeated on "
            "audio or a store, so give it an array that was made in the same way."
        )

    @property
    def static_axis(self) -> Axis:
        return Axis("coefficient", np.arange(len(self.labels)))

    @property
    def shortest(self) -> NoReturn:
        self.check_audio()

    def frame_times(self, length: int) -> NoReturn:
        self.check_audio()

    def _analyse(self, signal: Signal, recording: Recording) -> NoReturn:
        self.check_audio()


def is_framed(x: xr.DataArray) -> bool:
    """Whether its times are too far apart for audio, whatever rate its attrs still hold."""
    times = x.coords.variables.get("time")
    return times is not None and times.size > 1 and np.diff(times[:2])[0] > _LONGEST_SAMPLE


def settings_in(x: xr.DataArray) -> dict[str, Any]:
    """The settings in an array's attrs. Users may keep something of their own under that name."""
    try:
        settings = json.loads(x.attrs.get("settings", "{}"))
    except (TypeError, ValueError):
        return {}
    return settings if isinstance(settings, dict) else {}


def known_frames(rows: NDArray[Any]) -> NDArray[Any]:
    """(row, frame) values without the frames that are padding or masked, which hold NaN."""
    if np.isinf(rows).any():
        raise InputError("Its features have infinite values. Mask them with .where.")
    known = ~np.isnan(rows).any(axis=0)
    if not known.any():
        raise InputError("Each of its frames has a NaN. Drop any row that is masked throughout.")
    return rows[:, known]
