"""Which microphone was chosen in each subband."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from natsort import natsorted

from arraytecc.errors import InputError
from arraytecc.features.inspection import Inspection
from arraytecc.plots.canvas import axes_or_new, plain
from arraytecc.plots.grams import gram
from arraytecc.plots.spatial import direction


def selection_map(selection: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw channel against subband, from `select_channels` or a store's ``selection``.

    One recording shows each channel's level below the loudest, with the chosen ones marked.
    Many show how often each channel was chosen, with each device apart.

    >>> ax = selection_map(at.select_channels(x))
    >>> ax = selection_map(store.selection)
    """
    if not isinstance(selection, xr.Dataset) or "energy" not in selection:
        raise InputError("selection_map takes the result of select_channels, or store.selection.")
    ax = axes_or_new(ax)
    centres = selection.subband.values
    if "recording" in selection.dims:
        shade, names = _shares_by_device(selection, ax)
        lowest, label = 0, "chosen (% of recordings)"
    else:
        selection = _with_its_channels(selection)
        selected, partner = (
            selection[side] == selection.channel for side in ("selected", "partner")
        )
        names = list(selection.channel.values)
        decibels = 10 * np.log10(selection.energy.where(selection.energy > 0))
        shade = xr.DataArray(decibels - decibels.max("channel"))
        lowest, label = None, "level below the loudest (dB)"
    columns = np.arange(len(names))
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
    ax.set_xticks(columns, [plain(channel) for channel in names])
    ax.set(xlabel="channel", ylabel="subband (Hz)")
    return ax


def _with_its_channels(selection: xr.Dataset) -> xr.Dataset:
    return selection.sel(channel=selection.energy.dropna("channel", how="all").channel)


def _shares_by_device(selection: xr.Dataset, ax: Axes) -> tuple[xr.DataArray, list[object]]:
    """Channel 2 of one device is not channel 2 of another, so they lie side by side."""
    counts = selection.energy.notnull().any("subband").sum("channel").values
    devices = selection["device"].values if "device" in selection.coords else [""] * len(counts)
    kinds = np.array([device or f"{n} channels" for device, n in zip(devices, counts, strict=True)])
    shares, names, middles = [], list[object](), {}
    for kind in natsorted(set(kinds)):
        own = _with_its_channels(selection.isel(recording=kinds == kind))
        chosen = (own.selected == own.channel) | (own.partner == own.channel)
        shares.append(100 * chosen.mean("recording"))
        if names:
            ax.axvline(len(names) - 0.5, color="black")
        middles[kind] = len(names) + (own.sizes["channel"] - 1) / 2
        names += list(own.channel.values)
    if len(middles) > 1:
        ax.secondary_xaxis("top").set_xticks(list(middles.values()), list(map(plain, middles)))
    return xr.concat(shares, "channel"), names


def inspection_figure(inspections: Mapping[str, Inspection]) -> Figure:
    """A row for each recording: its Teager-gram beside its selection map, and any direction."""
    widths = [2.2, 1, 1.2] if any(each.direction for each in inspections.values()) else [2.2, 1]
    figure = Figure(figsize=(3.44 * sum(widths), 4 * len(inspections)), layout="constrained")
    grid = figure.add_gridspec(len(inspections), len(widths), width_ratios=widths)
    for row, (title, inspection) in enumerate(inspections.items()):
        left = figure.add_subplot(grid[row, 0])
        right = figure.add_subplot(grid[row, 1], sharey=left)
        right.tick_params(labelleft=False)
        if inspection.direction:
            direction(inspection.direction, ax=figure.add_subplot(grid[row, 2], projection="polar"))
        shown = title if len(title) < 70 else f"…{title[-69:]}"
        energies, selection = inspection.labelled()
        gram(energies, ax=left).set_title(plain(shown), fontsize="medium")
        selection_map(selection, ax=right).set_ylabel("")
    return figure
