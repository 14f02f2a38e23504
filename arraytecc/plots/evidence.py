"""The picture behind a score: the speech used, the evidence by frequency, and the threshold."""

import textwrap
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
    figure = Figure(figsize=(13, 3.6 * len(cases)), layout="constrained")
    rows = figure.subplots(len(cases), 3, squeeze=False, width_ratios=[4, 2, 1.3])
    for (title, (recording, evidence)), (left, middle, right) in zip(
        cases.items(), rows, strict=True
    ):
        if evidence.measured.channels is not None:
            recording = recording.keep_channels(evidence.measured.channels)
        with collecting_warnings():  # Scoring has given them.
            energies = teager_gram(recording.to_xarray(), n_subbands=64, scale="mel", fmin=40)
        gram(energies, ax=left).set_title(plain(textwrap.fill(title, 70)), fontsize="medium")
        unused = np.concatenate([[0], evidence.spans.ravel(), [recording.duration]])
        for start, end in unused.reshape(-1, 2):
            left.axvspan(start, end, color="white", alpha=0.6, lw=0)
        for start, end in evidence.doubtful:
            left.axvspan(start, end, fill=False, edgecolor="tab:red", lw=3)
            label = {"color": "tab:red", "backgroundcolor": "white", "ha": "center"}
            left.annotate("sounds like a replay", ((start + end) / 2, 5500), **label)
        left.set(xlim=(0, recording.duration), xlabel="time (s); the pale parts were not scored")
        # A small loudspeaker shows in the bass, which a linear axis would hide.
        left.set(yscale="log", ylim=(40, 8000))
        left.set_yticks([62.5, *EDGES[1:]], ["63", *map(str, EDGES[1:])])
        left.minorticks_off()
        _draw_shares(middle, evidence)
        _draw_score(right, evidence)
    return figure


def _draw_shares(ax: Axes, evidence: Evidence) -> None:
    if (shares := evidence.by_octave) is None:
        ax.text(0.5, 0.5, "no evidence by frequency\nfor this model or recording", ha="center")
        ax.set_axis_off()
        return
    names = [f"{low}–{high}" for low, high in pairwise(EDGES)]
    # The octaves explain only the long-term spectrum; with the rest, the bars add up to the score.
    score = evidence.measured.parts["spectrum"]
    names, shares = [*names, "other cues"], np.append(shares, score - shares.sum())
    ax.barh(names, shares, color=np.where(shares > 0, "tab:blue", "tab:orange"))
    ax.axvline(0, color="black", lw=0.8)
    reach = 1.1 * max(np.abs(shares).max(), 0.1)
    ax.set(xlim=(-reach, reach), xlabel="← replay      log-odds      genuine →", ylabel="Hz")
    ax.set_title("evidence by frequency", fontsize="medium")


def _draw_score(ax: Axes, evidence: Evidence) -> None:
    """A bar from the threshold to the score, or to each of the scores of which the lower counts."""
    if np.isnan(evidence.measured.scores[0]):
        ax.set_axis_off()
        return
    scores, threshold = evidence.measured.parts, evidence.threshold or 0
    margins = np.array(list(scores.values())) - threshold
    colours = np.where(margins >= 0, "tab:blue", "tab:orange")
    bars = ax.bar(list(scores), margins, 0.6, bottom=threshold, color=colours)
    ax.bar_label(bars, [f"{score:.2f}" for score in scores.values()])
    ax.axhline(threshold, color="black", lw=0.8)
    reach = 1.25 * max(np.abs(margins).max(), 1)
    ax.set(xlim=(-0.6, len(scores) - 0.4), ylim=(threshold - reach, threshold + reach))
    ax.set_ylabel("← replay      score      genuine →")
    title = "no threshold" if evidence.threshold is None else f"threshold {threshold:.2f}"
    ax.set_title(title, fontsize="medium")
