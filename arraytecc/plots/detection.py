"""Plots of a replay detector's scores."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from arraytecc.evaluation.metrics import det_points, equal_error
from arraytecc.evaluation.threshold import check_scores
from arraytecc.plots.canvas import axes_or_new, plain

_TICKS = (0.01, 0.1, 0.5, 2, 5, 10, 20, 40, 60, 80, 95, 99)  # Per cent.
_LIMITS = (0.1, 60.0)
_EDGE = 1e-9  # Rates of 0 and 1 lie at infinity on these axes.


def det_curve(
    genuine: ArrayLike, spoof: ArrayLike, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the detection error trade-off in per cent on normal-deviate axes, with a dot at the EER.

    `genuine` and `spoof` hold the scores of each class, which are higher for genuine speech.
    `label` names the curve in the legend. `ax` is where to draw; by default it is a new figure.

    >>> genuine, spoof = np.random.default_rng(0).normal([[2], [0]], size=(2, 100))
    >>> ax = det_curve(genuine, spoof, label="TECC")
    >>> ax = det_curve(genuine - 1, spoof, label="CQCC", ax=ax)
    """
    points = det_points(genuine, spoof)
    rate = 100 * equal_error(check_scores(genuine, "genuine"), check_scores(spoof, "spoof"))
    if rate == 0:  # So that the empty plot says why.
        label = f"{'all' if label is None else label} (no errors)"
    ax = axes_or_new(ax)
    if ax.get_xscale() != "function":
        _set_normal_deviate_axes(ax)
    # The colours repeat after ten curves, so the dashes change then.
    drawn = len(ax.get_legend_handles_labels()[0])
    (line,) = ax.plot(
        100 * points["far"],
        100 * points["frr"],
        linestyle=("-", "--", "-.")[drawn // 10 % 3],
        label=None if label is None else plain(label),
    )
    low, high = ax.get_xlim()
    low = min(low, max(rate / 3, _TICKS[0])) if rate else low
    high = max(high, min(rate + 10, _TICKS[-1]))
    ax.set(xlim=(low, high), ylim=(low, high))
    # A flawless system has no curve on these axes, and its dot sits in the corner.
    dot = np.clip(rate, low, high)
    ax.plot(dot, dot, "o", color=line.get_color(), markersize=5, clip_on=False)
    if label is not None:
        ax.legend(loc="best", fontsize="small", ncols=1 + drawn // 10)
    return ax


def _set_normal_deviate_axes(ax: Axes) -> None:
    scale = (lambda rate: ndtri(np.clip(rate / 100, _EDGE, 1 - _EDGE)), lambda z: 100 * ndtr(z))
    ax.set_xscale("function", functions=scale)
    ax.set_yscale("function", functions=scale)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(FixedLocator(_TICKS))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_locator(NullLocator())
    ax.set(xlim=_LIMITS, ylim=_LIMITS, box_aspect=1)
    ax.set(xlabel="Replays accepted (%)", ylabel="Genuine speech rejected (%)")
    ax.grid(color="0.9")
    ax.plot([0, 100], [0, 100], color="0.7", linestyle=":", linewidth=1)


def score_histogram(
    genuine: ArrayLike,
    spoof: ArrayLike,
    *,
    threshold: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each class's distribution of scores, and a line at `threshold`.

    `genuine` and `spoof` hold the scores of each class, which are higher for genuine speech. `ax`
    is where to draw; by default it is a new figure.

    >>> ax = score_histogram([0.9, 1.4, 0.3], [-1.2, 0.5, -0.4], threshold=0.4)
    """
    classes = {"genuine": check_scores(genuine, "genuine"), "replay": check_scores(spoof, "spoof")}
    pooled = np.concatenate(list(classes.values()))
    edges = np.histogram_bin_edges(pooled, int(np.clip(2 * np.sqrt(pooled.size), 10, 80)))
    ax = axes_or_new(ax)
    for (name, scores), color in zip(classes.items(), ("C0", "C1"), strict=True):
        shares = 100 * np.histogram(scores, edges)[0] / scores.size
        ax.stairs(
            shares, edges, fill=True, alpha=0.55, color=color, label=f"{name} ({scores.size:,})"
        )
    if threshold is not None and np.isfinite(threshold):
        ax.axvline(threshold, color="black", linestyle="--", label=f"threshold {threshold:.3g}")
    ax.set(xlabel="Score (higher is genuine)", ylabel="Share of the class (%)")
    ax.legend(fontsize="small")
    return ax
