"""The picture of an audit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from arraytecc.errors import InputError
from arraytecc.plots.canvas import axes_or_new, plain


def audit_cues(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each cue's error rate from `audit`, with its interval; suspects are red.

    `table` is the result of `audit`. `ax` is where to draw; by default it is a new figure.

    >>> ax = audit_cues(at.audit("features/"))
    """
    if not isinstance(table, pd.DataFrame) or not {"cue", "eer", "suspect"} <= set(table):
        raise InputError("audit_cues takes the table that audit returns.")
    ax, cues = axes_or_new(ax), table[table["eer"].notna()]
    heights, colours = -np.arange(len(cues)), np.where(cues["suspect"], "tab:red", "tab:gray")
    ax.hlines(heights, 100 * cues["eer_low"], 100 * cues["eer_high"], colors=colours.tolist())
    ax.scatter(100 * cues["eer"], heights, c=colours, zorder=3, clip_on=False)
    ax.axvline(50, color="black", lw=0.8, ls=":")
    ax.set_yticks(heights, [plain(cue) for cue in cues["cue"]])
    source = ", on simulated data" if table["simulated"].any() else ""
    ax.set(
        xlim=(0, 65), xlabel=f"EER from this cue alone (%){source}; 50 is harmless, red is suspect"
    )
    return ax
