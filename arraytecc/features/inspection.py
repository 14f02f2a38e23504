"""A first look at recordings: their format, their health and the channels chosen in them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import xarray as xr
from natsort import natsorted

from arraytecc.audio.health import Health, measure_health
from arraytecc.audio.reading import open_recording
from arraytecc.audio.recording import Recording
from arraytecc.errors import InputError, collecting_warnings
from arraytecc.features.base import Selection
from arraytecc.features.gabor import TeagerGram


@dataclass(frozen=True)
class Inspection:
    """What `inspect` shows of one recording."""

    recording: Recording
    health: Health
    selection: Selection
    gram: xr.DataArray


def group_files(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Take mono files of one rate and length as one recording's microphones, others singly."""
    files = natsorted((path for path in paths if not path.name.startswith("._")), key=str)
    try:
        with collecting_warnings():
            opened = [open_recording(path, most_in_memory=0) for path in files]
        lengths = [recording.duration for recording in opened]
        together = {(len(r.channels), r.sample_rate) for r in opened} == {
            (1, opened[0].sample_rate)
        } and max(lengths) - min(lengths) < 0.01
    except (InputError, OSError, IndexError):
        together = False
    yield from [files] if together else ([path] for path in files or paths)


def inspect_recording(files: list[Path], feature: TeagerGram) -> Inspection:
    """Measure one recording."""
    recording = open_recording(files if len(files) > 1 else files[0], dtype=feature.dtype)
    analysis = feature.compute(recording)
    assert analysis.selection is not None
    chosen = {
        "selected": ("subband", analysis.selection.selected),
        "partner": ("subband", analysis.selection.partner),
    }
    values = xr.Variable(("subband", "time"), analysis.values)
    gram = feature.label(values, feature.framing.times(values.sizes["time"]), chosen)
    recording = feature.restrict(recording)
    return Inspection(recording, measure_health(recording), analysis.selection, gram)
