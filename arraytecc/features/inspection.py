"""A first look at recordings: their format, their health and the channels chosen in them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from arraytecc.audio.deferred import xr
from arraytecc.audio.geometry import positions_of
from arraytecc.audio.health import Health, measure_health
from arraytecc.audio.reading import in_natural_order, open_recording
from arraytecc.audio.recording import Recording
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, collecting_warnings
from arraytecc.features.base import Selection
from arraytecc.features.teager.pipeline import TeagerGram
from arraytecc.filenames import is_pipe

_SLACK = 0.01  # Seconds by which the files of one recording may differ in length.


@dataclass(frozen=True)
class Inspection:
    """What `inspect` shows of one recording."""

    recording: Recording
    health: Health
    feature: TeagerGram
    selection: Selection
    values: Floats
    direction: xr.Dataset | None = None

    def labelled(self) -> tuple[xr.DataArray, xr.Dataset]:
        """The Teager-gram and the selection, made on request: xarray's first array is slow."""
        chosen = self.selection
        values = xr.Variable(("subband", "time"), self.values)
        gram = self.feature.label(values, self.feature.framing.times(values.sizes["time"]), {})
        variables = {
            "energy": (("channel", "subband"), chosen.energy),
            "selected": ("subband", chosen.selected),
            "partner": ("subband", chosen.partner),
        }
        return gram, xr.Dataset(variables, {"channel": chosen.channels, "subband": gram.subband})


def group_files(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Take mono files of one rate and length as one recording's microphones, others singly."""
    files = in_natural_order(path for path in paths if not path.name.startswith("._"))
    if len(files) == 1 or any(map(is_pipe, files)):  # A pipe can be read only once.
        yield from ([path] for path in files)
        return
    try:
        with collecting_warnings():
            opened = [open_recording(path, most_in_memory=0) for path in files]
        lengths = [recording.duration for recording in opened]
        kinds = {(len(recording.channels), recording.sample_rate) for recording in opened}
        together = kinds == {(1, opened[0].sample_rate)} and max(lengths) - min(lengths) < _SLACK
    except (InputError, OSError, IndexError):
        together = False
    yield from [files] if together else ([path] for path in files or paths)


def inspect_recording(
    files: list[Path], feature: TeagerGram, array: str | None = None
) -> Inspection:
    """Measure one recording, and with the name or the CSV of its `array` find the direction."""
    whole = open_recording(files if len(files) > 1 else files[0], dtype=feature.dtype)
    analysis = feature.compute(whole)
    assert analysis.selection is not None
    recording, found = feature.restrict(whole), None
    if array is not None:
        from arraytecc.features.spatial.direction import direction  # It loads xarray.

        positions = positions_of(array)
        if len(positions) == len(whole.channels):
            positions = positions[recording.channels]
        with collecting_warnings():  # The feature has given the same ones.
            kept = recording.renumbered(recording.channels.tolist())
            found = direction(kept.to_xarray(), positions)
    health = measure_health(recording)
    return Inspection(recording, health, feature, analysis.selection, analysis.values, found)
