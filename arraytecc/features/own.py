"""Features that users write. Files keep only the name and version, and never the code."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib import metadata
from typing import Any

import cloudpickle
import numpy as np

from arraytecc.audio.deferred import xr
from arraytecc.audio.recording import Recording, check_samples
from arraytecc.dsp.signal import Floats, Signal
from arraytecc.errors import InputError, OwnCodeError, check_integer
from arraytecc.features.base import Analysis, Axis, Feature
from arraytecc.features.recordings import Recordings

ENTRY_POINTS = "arraytecc.features"

Function = Callable[["xr.DataArray"], Any]
REGISTERED: dict[str, tuple[Function, str]] = {}
_RECEIVED: dict[str, tuple[Function, str]] = {}  # From the process whose work this one does.


@cache
def offered() -> dict[str, metadata.EntryPoint]:
    """What installed packages offer, by name. Listing them imports nothing."""
    return {entry.name: entry for entry in metadata.entry_points(group=ENTRY_POINTS)}


def known() -> dict[str, tuple[Function, str]]:
    """The functions that were registered, here or in the process that sent the work."""
    return _RECEIVED | REGISTERED


def packed(name: str | None = None) -> dict[str, bytes]:
    """One or all of the `known` functions, for a process that has not run the user's script."""
    found = {}
    for each, entry in known().items():
        if name is None:
            with suppress(Exception):  # One that cannot travel may not be needed there.
                found[each] = cloudpickle.dumps(entry)
        elif each == name:
            found[each] = cloudpickle.dumps(entry)
    return found


def receive(functions: dict[str, bytes]) -> None:
    """Make what another process has `packed` known in this one."""
    _RECEIVED.update({name: cloudpickle.loads(entry) for name, entry in functions.items()})


def find_function(name: str, version: str = "1") -> tuple[Function, str]:
    """The function of this name, and its version. The wanted `version` is for the message."""
    if name in known():
        return known()[name]
    if name not in offered():
        raise OwnCodeError(
            f"The feature {name!r} is not part of arraytecc. First call register_feature({name!r}, "
            f"function, version={version!r}), or install the package that offers it."
        )
    try:
        function = offered()[name].load()
    except Exception as error:
        raise OwnCodeError(f"The package that offers {name!r} fails to load: {error!r}") from error
    return function, str(getattr(function, "version", 1))


@dataclass(frozen=True, kw_only=True)
class OwnFeature(Feature):
    """A registered function. The first recording shows its `n_rows`."""

    family = "own"
    long_name = "value"

    name: str
    version: str
    n_rows: int | None = field(default=None, compare=False)
    deltas: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_rows is not None:
            check_integer("n_rows", self.n_rows, 1)
        if self.preemphasis:
            raise InputError(f"{self.name} gets the recording as it is, without preemphasis.")
        if self.analysis_rate != Feature.analysis_rate:
            raise InputError(f"{self.name} gets the recording as it is, without analysis_rate.")

    @cached_property
    def _function(self) -> Function:
        function, version = find_function(self.name, self.version)
        if version != self.version:
            raise OwnCodeError(
                f"Version {self.version} of the feature {self.name!r} is needed, and version "
                f"{version} is registered. Register that one, or extract and train again."
            )
        return function

    def __getstate__(self) -> dict[str, Any]:
        """Workers get the function with the settings, as they have not run the user's script."""
        return self.options | {"functions": packed(self.name)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        receive(state.pop("functions", {}))
        vars(self).update(state)

    def settled(self, recording: Recording) -> Feature:
        if self.n_rows is not None:
            return self
        return replace(self, n_rows=len(self.compute_static(recording).values))

    def __call__(self, x: xr.DataArray) -> xr.DataArray:
        recordings = Recordings(x, self.dtype)
        static = self.compute_static(recordings.only(self.name))
        sized = replace(self, n_rows=len(static.values))
        frames = xr.Variable((sized.axis.name, "time"), self.finish(static.values))
        return sized.label(frames, recordings.start + static.times, recordings.coords)

    def _every_frame(self, recording: Recording) -> Analysis:
        self.analysed_length(recording.signal.length, recording.sample_rate)
        recording, function = self.restrict(recording), self._function
        x = recording.to_xarray().copy()  # The function may write to it.
        check_samples(x.values, recording.channels)
        try:
            result = function(x)
        except InputError:
            raise  # One of our own functions refused this recording.
        except Exception as error:
            raise OwnCodeError(
                f"The feature {self.name!r} raised {error!r} on {recording.name or 'a recording'}."
            ) from error
        if isinstance(result, xr.DataArray) and result.ndim == 2 and "time" in result.dims:
            result = result.transpose(..., "time")
        values = self._checked(result)
        if isinstance(result, xr.DataArray) and "time" in result.coords:
            return Analysis(values, times=np.atleast_1d(result["time"].values).astype(float))
        count = values.shape[1]
        return Analysis(values, times=(np.arange(count) + 0.5) * recording.duration / count)

    def _checked(self, result: Any) -> Floats:
        wanted = f"The feature {self.name!r} must return real numbers shaped (row, time)"
        values = np.asarray(result if hasattr(result, "shape") else np.array(result, object))
        if values.dtype == object and values.ndim == 2:
            values = np.array(values.tolist())
        if values.dtype.kind not in "fiub" or values.ndim != 2 or not len(values):
            found = f"{values.dtype} shaped {values.shape}" if values.ndim else repr(result)
            raise OwnCodeError(f"{wanted}; got {found:.80}.")
        if self.n_rows not in (None, len(values)):
            raise OwnCodeError(
                f"{wanted}, with {self.n_rows} rows for every recording; got {values.shape}. "
                "Is time its last axis?"
            )
        if not values.size or not np.isfinite(values).all():
            raise InputError(f"The feature {self.name!r} gave no frames, or NaN or infinity.")
        return np.array(values, self.dtype, order="C")

    @property
    def static_axis(self) -> Axis:
        return Axis("coefficient", np.arange(self.n_rows or 0))

    @property
    def shortest(self) -> int:
        return 1

    def frame_times(self, length: int) -> Floats:
        raise InputError(f"The frames of {self.name} are known only once it is computed.")

    def _analyse(self, signal: Signal, recording: Recording) -> Analysis:
        return self._every_frame(recording)
