"""Which microphone was chosen in each subband."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from arraytecc.errors import InputError
from arraytecc.features.inspection import Inspection
from arraytecc.plots.canvas import axes_or_new, plain
from arraytecc.plots.grams import gram


def selection_map(selection: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw channel against subband, from `select_channels` or a store's ``selection``.

    One recording shows each channel's level below the loudest, with the chosen ones marked.
    Many show how often each channel was chosen.

    >>> selection_map(select_channels(x))
    >>> selection_map(store.selection.groupby("device")["D4"])
    """
    if not isinstance(selection, xr.Dataset) or "energy" not in selection:
        raise InputError("selection_map takes the result of select_channels, or store.selection.")
    ax = axes_or_new(ax)
    selection = selection.sel(channel=selection.energy.dropna("channel", how="all").channel)
    columns, centres = np.arange(selection.sizes["channel"]), selection.subband.values
    selected, partner = (selection[side] == selection.channel for side in ("selected", "partner"))
    if "recording" in selection.dims:
        shade = 100 * (selected | partner).mean("recording")
        lowest, label = 0, "chosen (% of recordings)"
    else:
        decibels = 10 * np.log10(selection.energy.where(selection.energy > 0))
        shade = xr.DataArray(decibels - decibels.max("channel"))
        lowest, label = None, "level below the loudest (dB)"
    values = shade.transpose("subband", "channel").values
    mesh = ax.pcolormesh(columns, centres, values, cmap="Blues", vmin=lowest, shading="nearest")
    ax.figure.colorbar(mesh, ax=ax, label=label)
    if "recording" not in selection.dims:
        for chosen, face, name in (
            (selected, "orange", "selected"),
            (partner & ~selected, "white", "partner"),
        ):
            bands, rows = np.nonzero(chosen.transpose("subband", "channel").values)
            if len(bands):
                ax.scatter(rows, centres[bands], s=18, c=face, ec="black", lw=0.5, label=name)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, borderpad=0)
    ax.set_xticks(columns, [plain(channel) for channel in selection.channel.values])
    ax.set(xlabel="channel", ylabel="subband (Hz)")
    return ax


def inspection_figure(inspections: Mapping[str, Inspection]) -> Figure:
    """A row for each recording: its Teager-gram beside its selection map."""
    figure = Figure(figsize=(11, 4 * len(inspections)), layout="constrained")
    rows = figure.subplots(len(inspections), 2, squeeze=False, width_ratios=[2.2, 1], sharey="row")
    for (title, inspection), (left, right) in zip(inspections.items(), rows, strict=True):
        shown = title if len(title) < 70 else f"…{title[-69:]}"
        energies, selection = inspection.labelled()
        gram(energies, ax=left).set_title(plain(shown), fontsize="medium")
        selection_map(selection, ax=right).set_ylabel("")
    return figure
