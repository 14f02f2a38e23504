"""Which microphone was chosen in each subband."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from arraytecc.errors import InputError
from arraytecc.features.inspection import Inspection
from arraytecc.features.teager.shares import selection_shares
from arraytecc.plots.canvas import axes_or_new, plain
from arraytecc.plots.grams import gram
from arraytecc.plots.spatial import direction

_MOST_COLUMNS = 400
_MOST_LEVEL_LABELS = 12  # Any more are turned upright.


def selection_map(
    selection: xr.Dataset, *, by: str | Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw channel against subband, from `select_channels` or a store's ``selection``.

    One recording shows each channel's level below the loudest, with the chosen ones marked and a
    pair joined by a line. Many show how often each channel or pair was chosen, side by side for
    each value of the columns `by`. Devices are always kept apart.

    `ax` is where to draw; by default it is a new figure.

    >>> ax = selection_map(at.select_channels(x))
    >>> ax = selection_map(store.selection, by="label")
    """
    if not isinstance(selection, xr.Dataset) or "energy" not in selection:
        raise InputError("selection_map takes the result of select_channels, or store.selection.")
    selection = selection[["energy", "selected", "partner"]].compute()
    if "subband" not in selection.dims:
        selection = selection.expand_dims("subband")
    if selection["selected"].ndim > 1:
        return _draw_shares(selection, [by] if isinstance(by, str) else list(by or []), ax)
    if by:
        raise InputError("by groups many recordings, and this selection is of one.")
    return _draw_choices(selection.dropna("channel", how="all"), axes_or_new(ax))


def _draw_choices(selection: xr.Dataset, ax: Axes) -> Axes:
    decibels = 10 * np.log10(selection.energy.where(selection.energy > 0))
    _shade(ax, decibels - decibels.max("channel"), "level below the loudest (dB)", None)
    channels, centres = selection.indexes["channel"], selection.subband.values
    p, q = (channels.get_indexer(selection[side].values) for side in ("selected", "partner"))
    style = {"s": 18, "ec": "black", "lw": 0.5, "zorder": 3}
    ax.scatter(p, centres, c="orange", label="selected", **style)  # type: ignore[arg-type]
    if (paired := p != q).any():
        ax.hlines(centres[paired], p[paired], q[paired], color="orange", lw=1)
        ax.scatter(q[paired], centres[paired], c="white", label="partner", **style)  # type: ignore[arg-type]
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, borderpad=0)
    return ax


def _draw_shares(selection: xr.Dataset, by: list[str], ax: Axes | None) -> Axes:
    # Channel 2 of one device is not channel 2 of another.
    present = selection.energy.notnull().any("subband")
    kinds = present.sum("channel").astype(str).astype(object) + " channels"
    if "device" in selection.coords:
        kinds = kinds.where(selection["device"] == "", selection["device"])
    selection = selection.assign_coords(device=kinds.variable)
    if len(np.unique(kinds)) > 1 and "device" not in by:
        by = ["device", *by]
    paired = bool(
        (selection.selected != selection.partner).where(selection.selected.notnull(), False).any()
    )
    shares = selection_shares(selection, by=by, pairs=paired)

    panels = {}
    for place in np.argwhere(shares["n_recordings"].values > 0):
        own = shares[tuple(place)]
        if paired:
            own = own[own.any("subband")].rename(pair="channel")
        else:
            of_device = selection["device"] == own["device"] if "device" in by else True
            own = own[(present & of_device).any(kinds.dims).values]
        panels["\n".join(str(own[name].item()) or "(none)" for name in by)] = 100 * own
    edges = np.cumsum([0, *(len(own) for own in panels.values())])
    if edges[-1] > _MOST_COLUMNS:
        raise InputError(f"That would take {edges[-1]:,} columns; group by fewer values.")
    ax = axes_or_new(ax)
    joined = xr.concat([own.reset_coords(drop=True) for own in panels.values()], "channel")
    _shade(ax, joined, "chosen (% of recordings)", 0)
    for edge in edges[1:-1]:
        ax.axvline(edge - 0.5, color="black")
    if by:
        ax.secondary_xaxis("top").set_xticks((edges[:-1] + edges[1:] - 1) / 2, map(plain, panels))
    if paired:
        ax.set_xlabel("channel or pair")
        if edges[-1] > _MOST_LEVEL_LABELS:
            ax.tick_params("x", labelrotation=90, labelsize="x-small")
    return ax


def _shade(ax: Axes, values: xr.DataArray, label: str, lowest: float | None) -> None:
    columns, cells = np.arange(values.sizes["channel"]), values.transpose("subband", "channel")
    mesh = ax.pcolormesh(
        columns, cells.subband, cells, cmap="Blues", vmin=lowest, shading="nearest"
    )
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set_xticks(columns, [plain(channel) for channel in values["channel"].values])
    ax.set(xlabel="channel", ylabel="subband (Hz)")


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
