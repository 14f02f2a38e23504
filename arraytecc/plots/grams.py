"""Time-frequency pictures."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from arraytecc.errors import InputError
from arraytecc.plots.canvas import axes_or_new

_RANGE = np.log(1e9)  # 90 dB of power; digital silence would otherwise take all the colours.
_MOST_COLUMNS = 4000


def gram(values: xr.DataArray, *, top: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw log energies over frequency and time: a Teager-gram, a spectrogram or a CQT-gram.

    With `top`, the colours span the 90 dB below that value, so that pictures can share a scale.

    `values` is one recording's gram. `ax` is where to draw; by default it is a new figure.

    >>> ax = gram(teager_gram(x))
    """
    if not isinstance(values, xr.DataArray) or values.ndim != 2 or "time" not in values.dims:
        raise InputError("gram takes one recording's (subband, time) or (frequency, time) array.")
    ax = axes_or_new(ax)
    values = values.transpose(..., "time")
    if (factor := values.sizes["time"] // _MOST_COLUMNS) > 1:
        values = values.coarsen(time=factor, boundary="trim").max()
    rows = values[values.dims[0]]
    high = float(values.max()) if top is None else top
    low = max(float(values.min()), high - _RANGE) if top is None else top - _RANGE
    mesh = ax.pcolormesh(
        values.time, rows, values, vmin=low, vmax=high, cmap="magma", rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label=values.attrs.get("long_name", ""))
    units = f" ({rows.attrs['units']})" if "units" in rows.attrs else ""
    ax.set(xlabel="time (s)", ylabel=f"{rows.name}{units}")
    return ax


def modes(values: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Draw the modes from `emd` one below the other, each scaled to its own peak.

    `values` is that result. `ax` is where to draw; by default it is a new figure.

    >>> ax = modes(at.emd(x.sel(time=slice(1, 1.1))))
    """
    if not isinstance(values, xr.DataArray) or set(values.dims) != {"mode", "time"}:
        raise InputError("modes takes what emd gives for one recording: (mode, time).")
    ax, rows = axes_or_new(ax), values.transpose("mode", "time").values
    peaks = np.abs(rows).max(axis=1, keepdims=True)
    heights = -np.arange(len(rows))
    ax.plot(values.time, (0.45 * rows / np.where(peaks > 0, peaks, 1)).T + heights, lw=0.7)
    ax.set_yticks(heights, [str(mode) for mode in values["mode"].values])
    ax.set(xlabel="time (s)", ylabel="mode")
    return ax
