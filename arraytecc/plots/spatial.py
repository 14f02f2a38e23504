"""Pictures of the relations between microphones."""

import xarray as xr
from matplotlib.axes import Axes

from arraytecc.errors import InputError
from arraytecc.plots.canvas import axes_or_new, plain


def delays(times: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Draw arrival times from `delays`: a bar for each channel, or by frame a line.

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

    >>> ax = coherence(at.coherence(x))
    """
    if not isinstance(values, xr.DataArray) or set(values.dims) - {"pair"} != {"subband", "time"}:
        raise InputError("plots.coherence takes what at.coherence gives for one recording.")
    ax, several = axes_or_new(ax), "pair" in values.dims
    shown = (values.mean("pair") if several else values).transpose("subband", "time")
    mesh = ax.pcolormesh(
        shown.time, shown.subband, shown, vmin=-1, vmax=1, cmap="RdBu_r", rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="coherence" + ", mean of the pairs" * several)
    ax.set(xlabel="time (s)", ylabel="subband (Hz)")
    return ax
