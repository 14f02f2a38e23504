"""Pictures of the relations between microphones."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import MaxNLocator

from arraytecc.dsp.steering import TRUSTED
from arraytecc.errors import InputError
from arraytecc.plots.canvas import axes_or_new, plain


def delays(times: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Draw arrival times from `delays`: a bar for each channel, or by frame a line.

    `times` is that result, in seconds. `ax` is where to draw; by default it is a new figure.

    >>> ax = delays(at.delays(x, window=0.25))
    """
    if (
        not isinstance(times, xr.DataArray)
        or set(times.dims) - {"time"} != {"channel"}
        or times.name != "delay"
    ):
        raise InputError("plots.delays takes what at.delays gives for one recording.")
    ax, names = axes_or_new(ax), [plain(channel) for channel in times.channel.values]
    if "time" in times.dims:
        ax.plot(times.time, 1e6 * times.transpose("time", ...), ".-", label=names)
        ax.legend(title="channel", fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    else:
        ax.bar(names, 1e6 * times)
    ax.axhline(0, color="black", lw=0.8)
    ax.set(xlabel="time (s)" if "time" in times.dims else "channel", ylabel="arrival time (µs)")
    return ax


def coherence(values: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Draw what `coherence` gives, for one pair or as the mean of several.

    `values` is that result. `ax` is where to draw; by default it is a new figure.

    >>> ax = coherence(at.coherence(x))
    """
    if not isinstance(values, xr.DataArray) or set(values.dims) - {"pair"} != {"subband", "time"}:
        raise InputError("plots.coherence takes what at.coherence gives for one recording.")
    ax, several = axes_or_new(ax), "pair" in values.dims
    shown = (values.mean("pair") if several else values).transpose("subband", "time")
    mesh = ax.pcolormesh(
        shown.time, shown.subband, shown, vmin=-1, vmax=1, cmap="RdBu_r", rasterized=True
    )
    ax.figure.colorbar(
        mesh, ax=ax, label="coherence, mean of the pairs" if several else "coherence"
    )
    ax.set(xlabel="time (s)", ylabel="subband (Hz)")
    return ax


def direction(found: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the power by azimuth that `direction` gives, with a line to its answer.

    `ax` must be polar. A result by window is drawn as the mean power, and a dot for each
    confident answer.

    `found` is the result of `direction`.

    >>> ax = direction(at.direction(x, "D2"))
    """
    dims = set(found["power"].dims) if isinstance(found, xr.Dataset) and "power" in found else set()
    if dims - {"time"} != {"angle"}:
        raise InputError("plots.direction takes what at.direction gives for one recording.")
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(layout="constrained").add_subplot(projection="polar")
    if not isinstance(ax, PolarAxes):
        raise InputError("plots.direction needs polar axes: add_subplot(projection='polar').")
    power = found["power"].fillna(0).clip(0)
    power = power.mean("time") if "time" in dims else power
    angles, closed = np.radians([*found["angle"].values, 360]), [*power.values, power.values[0]]
    ax.fill(angles, closed, alpha=0.25)
    ax.plot(angles, closed)
    azimuth, confidence = found["azimuth"].values, found["confidence"].values
    top = 1.1 * (float(power.max()) or 1)
    if "time" in dims:
        sure = np.radians(azimuth[confidence >= TRUSTED])
        ax.plot(sure, np.full(len(sure), top), "o", color="C3", alpha=0.4, clip_on=False)
        ax.set_xlabel(f"steered power; {len(sure)} of {len(azimuth)} windows are confident")
    else:
        ax.plot(np.radians([azimuth, azimuth]), [0, top], color="C3")
        ax.set_xlabel(f"steered power; azimuth {azimuth:.0f}°, confidence {confidence:.2f}")
    ax.set_ylim(0, top)
    ax.set_yticks(MaxNLocator(3).tick_values(0, top)[1:-1])
    return ax
