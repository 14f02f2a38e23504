"""Plots of decisions among several classes."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes

from arraytecc.evaluation.classes import confusion_counts
from arraytecc.plots.canvas import axes_or_new, plain

_MOST_CLASSES_WITH_COUNTS = 20


def confusion_matrix(
    truth: Iterable[object],
    prediction: Iterable[object],
    *,
    classes: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the counts of true against predicted classes, shaded by their share of the row.

    `truth` and `prediction` hold each trial's true class and its predicted one. `classes` sets
    their order. `ax` is where to draw; by default it is a new figure.

    >>> ax = confusion_matrix(["low", "low", "high"], ["low", "high", "high"])
    """
    table = confusion_counts(truth, prediction, classes=classes)
    counts = table.to_numpy()
    shares = 100 * counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    ax = axes_or_new(ax)
    image = ax.imshow(shares, cmap="Blues", vmin=0, vmax=100)
    ax.figure.colorbar(image, ax=ax, label="Share of the true class (%)")
    if len(counts) <= _MOST_CLASSES_WITH_COUNTS:
        for (row, column), count in np.ndenumerate(counts):
            color = "white" if shares[row, column] > 55 else "black"
            size = min(10, 90 / len(counts))
            ax.text(column, row, f"{count:,}", ha="center", va="center", color=color, size=size)
    names = [plain(name) for name in table.index]
    if len(names) * max(map(len, names)) > 40:
        ax.set_xticks(range(len(names)), names, rotation=45, ha="right", rotation_mode="anchor")
    else:
        ax.set_xticks(range(len(names)), names)
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="Predicted class", ylabel="True class")
    return ax
