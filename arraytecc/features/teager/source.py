"""What a stage works on: recordings, or their subbands, with the labels of its results."""

import json
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from arraytecc.audio.recording import Recording
from arraytecc.dsp.filtered_energy import FilteredEnergy, swings
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, some
from arraytecc.features.base import Axis
from arraytecc.features.recordings import Output, Recordings
from arraytecc.features.teager.operators import ENERGY
from arraytecc.features.teager.own_rule import for_subbands, ready_rule
from arraytecc.features.teager.pipeline import Bands, GaborFeature
from arraytecc.features.teager.subbands import has_subbands, holds_energies

Work = Callable[[GaborFeature, Bands], tuple[NDArray[Any], ...]]


class Source:
    """Hands each recording of `x` to the pipeline, behind the filterbank.

    A `selection` that is already made takes the place of the feature's rule.
    """

    def __init__(self, x: xr.DataArray, feature: GaborFeature, selection: Any = None) -> None:
        filtered = has_subbands(x)
        if filtered and "subband" not in x.dims:
            x = x.expand_dims("subband")
        self.recordings = recordings = Recordings(x, feature.dtype, in_subbands=filtered)
        self.axis = Axis("subband", x["subband"].values, "Hz") if filtered else feature.subband_axis
        if filtered and recordings.sample_rate != feature.analysis_rate:
            raise InputError(
                f"Subbands have {feature.analysis_rate:,} samples a second, and this array has "
                f"{recordings.sample_rate:,}. If it holds a Teager-gram's frames, give it to "
                "cepstrum."
            )
        if filtered and x.name == ENERGY:
            _check_for_energies(feature)
        self._length = feature.analysed_length(recordings.length, recordings.sample_rate)
        selection = for_subbands(selection, self.axis)
        self.choices = _by_recording(selection, x)
        self.feature = feature = (
            feature if selection is None else replace(feature, select=ready_rule(selection))
        )
        self._splitter = _Splitter(feature, self.axis if filtered else None, x.name)

    @property
    def times(self) -> Floats:
        """The frames' centres in seconds."""
        return self.recordings.start + self.feature.frame_times(self._length)

    @property
    def coords(self) -> dict[Any, Any]:
        """The array's coordinates that do not run along its channels or its time."""
        return self.recordings.coords | {"subband": self.axis.coordinate}

    @property
    def settings(self) -> dict[str, Any]:
        """The feature's settings, without any claim to a filterbank that the array has left."""
        settings = json.loads(self.feature.settings)
        if np.array_equal(self.axis.values, self.feature.bank.centres):
            return settings
        return {k: v for k, v in settings.items() if k not in ("family", "scale", "fmin", "fmax")}

    def map(self, work: Work, outputs: list[Output]) -> tuple[xr.Variable, ...]:
        """Each result of `work`, with the array's other dims in front."""
        return self.recordings.map(partial(self._splitter, work), outputs, *self.choices)


@dataclass(frozen=True)
class _Splitter:
    """Runs work on one recording's bands. `filtered` labels those of an array that has them."""

    feature: GaborFeature
    filtered: Axis | None
    name: Hashable

    def __call__(
        self, work: Work, recording: Recording, *choices: NDArray[Any]
    ) -> tuple[NDArray[Any], ...]:
        feature = replace(self.feature, select=ready_rule(choices)) if choices else self.feature
        if self.filtered is None:
            return work(feature, feature.split(*feature.prepare(recording)))
        length = feature.analysed_length(recording.signal.length, recording.sample_rate)
        values = recording.signal.read(0, length)
        totals, sizes = swings(values)
        if (infinite := np.isinf(sizes).any(axis=1)).any():
            raise InputError(
                f"There are infinite values in channel {some(recording.channels[infinite])}."
            )
        operator = None if holds_energies(totals, sizes, self.name) else feature.operator
        if operator is None:
            _check_for_energies(feature)
        energy = FilteredEnergy(values, operator, feature.framing)
        return work(feature, Bands(energy, recording, self.filtered, length))


def _check_for_energies(feature: GaborFeature) -> None:
    if feature.operator != "teager" or feature.uses_pairs:
        needs = "A pair's energy" if feature.uses_pairs else "The squared energy"
        raise InputError(
            f"{needs} cannot be found from Teager energies. Give the subbands themselves."
        )


def _by_recording(selection: Any, x: xr.DataArray) -> list[xr.Variable]:
    """The selected channels and their partners, if they differ between the array's recordings."""
    selected = getattr(selection, "selected", selection)
    if not isinstance(selected, xr.DataArray) or "subband" not in selected.dims:
        return []
    others = set(selected.dims) - {"subband"}
    if not others or not others <= set(x.dims) - {"channel", "time"}:
        return []
    labels = {dim: x.indexes[dim] for dim in others if dim in x.indexes and dim in selected.indexes}
    if repeated := [dim for dim in labels if not selected.indexes[dim].is_unique]:
        raise InputError(f"The selection's {some(repeated)} labels repeat; give each its own.")
    sides = selected, getattr(selection, "partner", selected)
    try:
        return [side.sel(labels).variable for side in sides]
    except KeyError:
        raise InputError(
            f"The selection lacks some of the array's {some(labels)} labels."
        ) from None
