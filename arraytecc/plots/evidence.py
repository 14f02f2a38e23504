"""The picture behind a score: the speech that was used, and the evidence by frequency."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from arraytecc.audio.recording import Recording
from arraytecc.detection.evidence import EDGES, Evidence
from arraytecc.errors import collecting_warnings
from arraytecc.features.teager.stages import teager_gram
from arraytecc.plots.canvas import plain
from arraytecc.plots.grams import gram


def evidence_figure(cases: dict[str, tuple[Recording, Evidence]]) -> Figure:
    """A row for each recording, under its title."""
    figure = Figure(figsize=(11, 3.6 * len(cases)), layout="constrained")
    rows = figure.subplots(len(cases), 2, squeeze=False, width_ratios=[2, 1])
    for (title, (recording, evidence)), (left, right) in zip(cases.items(), rows, strict=True):
        with collecting_warnings():  # Scoring has given them.
            energies = teager_gram(recording.to_xarray(), n_subbands=64, scale="mel", fmin=40)
        gram(energies, ax=left).set_title(plain(title), fontsize="medium")
        unused = np.concatenate([[0], evidence.spans.ravel(), [recording.duration]])
        for start, end in unused.reshape(-1, 2):
            left.axvspan(start, end, color="white", alpha=0.6, lw=0)
        left.set(xlim=(0, recording.duration), xlabel="time (s); the pale parts were not scored")
        _draw_shares(right, evidence)
    return figure


def _draw_shares(ax: Axes, evidence: Evidence) -> None:
    if (shares := evidence.by_octave) is None:
        ax.text(0.5, 0.5, "no evidence by frequency\nfor this model or recording", ha="center")
        ax.set_axis_off()
        return
    names = [f"{low}–{high}" for low, high in pairwise(EDGES)]
    ax.barh(names, shares, color=np.where(shares > 0, "tab:blue", "tab:orange"))
    ax.axvline(0, color="black", lw=0.8)
    reach = 1.1 * max(np.abs(shares).max(), 0.1)
    ax.set(xlim=(-reach, reach), xlabel="← replay      log-odds      genuine →", ylabel="Hz")
    ax.set_title("evidence by frequency", fontsize="medium")
