"""Arrival times and coherence, as labelled arrays. Neither needs the array's geometry."""

import json
from functools import partial
from itertools import combinations

import numpy as np
import xarray as xr

from arraytecc.audio.recording import TIME_ATTRS, Dtype, Recording
from arraytecc.dsp import alignment
from arraytecc.dsp.filterbank import Scale
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Signal
from arraytecc.dsp.subband_energy import SubbandEnergy
from arraytecc.errors import InputError, check_number, some, warn
from arraytecc.features.baselines.one_channel import check_result_size
from arraytecc.features.recordings import Output, Recordings
from arraytecc.features.teager.cepstra import options_of
from arraytecc.features.teager.pipeline import TeagerGram


def delays(
    x: xr.DataArray,
    *,
    window: float | None = None,
    hop: float | None = None,
    max_delay: float = alignment.MAX_DELAY,
) -> xr.DataArray:
    """Each microphone's arrival time in seconds, from the mean of all: (channel,).

    It is found by GCC-PHAT over all pairs, to a fraction of a sample, and a later arrival is
    positive. With `window`, in seconds, there is a result every `hop` (half a window by default):
    (channel, time). `max_delay` is the largest difference to look for. A silent channel gets NaN.

    >>> delays(at.read("command.wav")).dims, delays(at.read("command.wav"), window=0.5).shape
    (('channel',), (4, 15))
    """
    check_number("max_delay", max_delay, 1 / SAMPLE_RATE, 0.25, "seconds")
    if window is None and hop is not None:
        raise InputError("hop is the step between frames; give their window too.")
    shortest = alignment.frame_size(max_delay) / SAMPLE_RATE
    check_number("window", window or shortest, 4 * max_delay, 2, "seconds")
    feature = TeagerGram(window=window or 0.02, hop=hop or (window or shortest) / 2)
    recordings, framing = Recordings(x, feature.dtype), feature.framing
    times = feature.frame_times(feature.analysed_length(recordings.length, recordings.sample_rate))

    def arrivals(recording: Recording) -> tuple[Floats]:
        signal = feature.prepare(recording)[0]
        starts = range(0, framing.hop * len(times), framing.hop)
        parts = (Signal.of(signal.read(start, start + framing.window)) for start in starts)
        find = partial(alignment.arrival_times, max_delay=max_delay, every_band=False)
        found = np.array([find(part) for part in (parts if window else [signal])]).T
        if (silent := np.isnan(found).all(axis=1)).any():
            warn(f"Digital silence in channel {some(recording.channels[silent])}.")
        return ((found if window else found[:, 0]) / SAMPLE_RATE,)

    axes: dict[str, object] = {"channel": recordings.channels}
    sizes = {"channel": len(recordings.channels)}
    if window:
        axes["time"], sizes["time"] = ("time", recordings.start + times, TIME_ATTRS), len(times)
    (values,) = recordings.map(arrivals, [Output(sizes, "float64")])
    settings = json.dumps({"window": window, "hop": hop, "max_delay": max_delay}, default=float)
    attrs = {"long_name": "arrival time", "units": "s", "settings": settings}
    return xr.DataArray(values, coords=recordings.coords | axes, attrs=attrs, name="delay")


def coherence(
    x: xr.DataArray,
    *,
    align: bool = True,
    n_subbands: int = 40,
    scale: Scale = "linear",
    fmin: float = 10.0,
    fmax: float = 8000.0,
    bandwidth: float | None = None,
    window: float = 0.05,
    hop: float = 0.010,
    dtype: Dtype = "float32",
) -> xr.DataArray:
    """Each pair's cross-Teager energy over the root of its two own: (pair, subband, time).

    With the channels aligned by their `delays`, sound from the main source gives 1, and diffuse
    sound falls towards 0 with frequency. ``first`` and ``second`` hold each pair's channels. A
    silent channel gives 0. The other options are those of `tecc`.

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
            signal = alignment.aligned(signal, alignment.arrival_times(signal, every_band=False))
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
