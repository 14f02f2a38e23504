"""Arrival times and coherence, as labelled arrays. Neither needs the array's geometry."""

import json
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from arraytecc.audio.recording import TIME_ATTRS, Dtype, Recording
from arraytecc.codes import Code
from arraytecc.dsp import alignment
from arraytecc.dsp.filterbank import Scale
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Signal
from arraytecc.dsp.subband_energy import SubbandEnergy
from arraytecc.errors import InputError, check_number, some, warn
from arraytecc.features.base import NYQUIST, options_of
from arraytecc.features.baselines.one_channel import check_result_size
from arraytecc.features.recordings import Output, Recordings
from arraytecc.features.spatial.mending import mended
from arraytecc.features.teager.pipeline import TeagerGram


class Windows:
    """Recordings at 16 kHz, each whole or cut into a `window` every `hop` seconds."""

    def __init__(
        self, x: xr.DataArray, window: float | None, hop: float | None, max_delay: float
    ) -> None:
        if window is not None:
            check_number("window", window, 4 * max_delay, 2, "seconds")
        elif hop is not None:
            raise InputError("hop is the step between frames; give their window too.")
        length = window or 0.02
        self._whole = window is None
        self._feature = TeagerGram(window=length, hop=length / 2 if hop is None else hop)
        self.recordings = recordings = Recordings(x, self._feature.dtype)
        analysed = self._feature.analysed_length(recordings.length, recordings.sample_rate)
        self.coords: dict[Any, Any] = dict(recordings.coords)
        self.sizes: dict[str, int] = {}
        if not self._whole:
            times = recordings.start + self._feature.frame_times(analysed)
            self.coords["time"], self.sizes["time"] = ("time", times, TIME_ATTRS), len(times)

    def cut(self, recording: Recording) -> Iterator[Signal]:
        """Yield the signal of each window."""
        signal, framing = self._feature.prepare(recording)[0], self._feature.framing
        if self._whole:
            yield signal
            return
        for start in range(0, framing.hop * framing.count(signal.length), framing.hop):
            yield Signal.of(signal.read(start, start + framing.window), signal.sample_rate)

    def join(self, results: Sequence[Any]) -> Floats:
        """One array from the result of each window, with time last."""
        return np.asarray(results[0]) if self._whole else np.stack(results, axis=-1)


def delays(
    x: xr.DataArray,
    *,
    window: float | None = None,
    hop: float | None = None,
    max_delay: float = alignment.MAX_DELAY,
) -> xr.DataArray:
    """Each microphone's arrival time in seconds, from the mean of all: (channel,).

    It is found by GCC-PHAT over all pairs and the bands that hold signal, to a fraction of a
    sample, and a later arrival is positive. With `window`, in seconds, there is a result every
    `hop` (half a window by default): (channel, time). `max_delay` is the largest difference to look
    for, in seconds. A channel gets NaN, with a warning, if it is silent or hears another sound.

    `x` is a recording, (channel, time).

    >>> delays(at.read("command.wav")).dims, delays(at.read("command.wav"), window=0.5).shape
    (('channel',), (4, 15))
    """
    check_number("max_delay", max_delay, 1 / SAMPLE_RATE, 0.25, "seconds")
    windows = Windows(x, window, hop, max_delay)
    channels = windows.recordings.channels

    def arrivals(recording: Recording) -> tuple[Floats]:
        usable = mended(recording, max_delay)
        parts = windows.cut(usable.recording)
        found = [alignment.arrival_times(part, max_delay, skip_steady=True) for part in parts]
        if silent := usable.silent(np.flatnonzero(np.isfinite(found).any(axis=0)).tolist()):
            warn(f"Digital silence in channel {some(silent)}.", Code.SILENT_CHANNEL)
        return (windows.join(found) / SAMPLE_RATE,)

    sizes = {"channel": len(channels)} | windows.sizes
    (values,) = windows.recordings.map(arrivals, [Output(sizes, "float64")])
    settings = json.dumps({"window": window, "hop": hop, "max_delay": max_delay}, default=float)
    attrs = {"long_name": "arrival time", "units": "s", "settings": settings}
    coords = windows.coords | windows.recordings.by_channel
    return xr.DataArray(values, coords=coords, attrs=attrs, name="delay")


def coherence(
    x: xr.DataArray,
    *,
    align: bool = True,
    n_subbands: int = 40,
    scale: Scale = "linear",
    fmin: float = 10.0,
    fmax: float = NYQUIST,
    bandwidth: float | None = None,
    analysis_rate: int = SAMPLE_RATE,
    window: float = 0.05,
    hop: float = 0.010,
    dtype: Dtype = "float32",
) -> xr.DataArray:
    """Each pair's cross-Teager energy over the root of its two own: (pair, subband, time).

    With the channels aligned by their `delays`, sound from the main source gives 1, and diffuse
    sound falls towards 0 with frequency. ``first`` and ``second`` hold each pair's channels. A
    silent channel gives 0.

    `x` is a recording, whose channels stay unshifted if `align` is False. `n_subbands`, `scale`,
    `fmin`, `fmax`, `bandwidth`, `analysis_rate`, `window`, `hop` and `dtype` are as in `tecc`.

    >>> coherence(at.read("command.wav")).sel(pair="0-3").dims
    ('subband', 'time')
    """
    options = options_of(locals())
    feature, recordings = TeagerGram(**options), Recordings(x, dtype)
    labels = recordings.channels
    if len(labels) < 2:
        raise InputError("Coherence is between microphones, and the recording has only one.")
    times = feature.frame_times(feature.analysed_length(recordings.length, recordings.sample_rate))
    p, q = np.array(list(combinations(range(len(labels)), 2))).T
    check_result_size(len(p) * n_subbands, len(times), dtype)

    def normalised(recording: Recording) -> tuple[Floats]:
        signal = feature.prepare(recording)[0]
        if align:
            signal = alignment.aligned(signal, feature.arrivals(signal))
        energy = SubbandEnergy(signal, feature.bank, "teager", feature.framing)
        energy.levels(pairs=False)  # This keeps the spectra, for all pairs to share.

        def means(*rows: int) -> Floats:
            return np.hstack(list(energy.frame_means(*(np.full(n_subbands, row) for row in rows))))

        roots = [np.sqrt(np.abs(means(row, row))) for row in range(len(labels))]
        pairs = [means(a, b) / (roots[a] * roots[b] + 1e-30) for a, b in zip(p, q, strict=True)]
        return (np.clip(pairs, -1, 1),)

    sizes = {"pair": len(p), "subband": n_subbands, "time": len(times)}
    (values,) = recordings.map(normalised, [Output(sizes, dtype)])
    axes = {
        "pair": [f"{labels[a]}-{labels[b]}" for a, b in zip(p, q, strict=True)],
        "first": ("pair", labels[p]),
        "second": ("pair", labels[q]),
        "subband": feature.subband_axis.coordinate,
        "time": ("time", recordings.start + times, TIME_ATTRS),
    }
    attrs = {
        "long_name": "coherence",
        "settings": json.dumps({k: getattr(feature, k) for k in options}),
    }
    return xr.DataArray(values, coords=recordings.coords | axes, attrs=attrs, name="coherence")
