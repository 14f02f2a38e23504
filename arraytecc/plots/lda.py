"""The scatter of classes along their linear discriminants."""

import numpy as np
from matplotlib.axes import Axes

from arraytecc.batch.store import FeatureStore
from arraytecc.errors import InputError
from arraytecc.importing import ONE_IMPORT_AT_A_TIME
from arraytecc.models.classifiers.examples import Examples, standardising
from arraytecc.models.rows import find_classes, split_rows
from arraytecc.plots.canvas import axes_or_new, plain
from arraytecc.tables.columns import find_column
from arraytecc.tables.filtering import Where

_MARKERS = "os^Dv<>P"
_SHRINKAGE = 0.1


def lda_scatter(
    store: FeatureStore, *, label: str = "label", where: Where = None, ax: Axes | None = None
) -> Axes:
    """Fit discriminants on the rows that `train` would use, and draw all other recordings.

    Each recording is the mean and deviation of its frames. Two classes have one discriminant,
    so their points are spread upwards at random. If no row is left over, the training rows are
    drawn, which flatters the feature.

    `store` is a feature store or its folder, and `label` and `where` are as in `train`. `ax` is
    where to draw; by default it is a new figure.

    >>> ax = lda_scatter(open_features("features/"), label="replay_order")
    """
    with ONE_IMPORT_AT_A_TIME:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    label = find_column(store.manifest, label, "to take the classes from")
    rows, _ = split_rows(store.manifest, label, where, None)
    classes = find_classes(rows, label)
    fitted = Examples.of(store, rows, label, classes)
    if np.bincount(fitted.targets).min() < 2:
        raise InputError("Discriminants need two training recordings of each class.")
    unseen = store.manifest[~store.manifest["id"].isin(rows["id"])]
    shown = Examples.of(store, unseen, label, classes) or fitted

    inputs = fitted.statistics()
    centre, scale = standardising(inputs, store.feature)
    if np.isinf(scale).all():
        raise InputError("cmvn leaves every recording the same mean and deviation; use cmn.")
    # Shrinkage, because there are often more statistics than recordings.
    analysis = LinearDiscriminantAnalysis(solver="eigen", shrinkage=_SHRINKAGE)
    analysis.fit((inputs - centre) / scale, fitted.targets)
    points = analysis.transform((shown.statistics() - centre) / scale)
    flat = points.shape[1] == 1
    heights = np.random.default_rng(0).random(len(points)) if flat else points[:, 1]

    ax = axes_or_new(ax)
    for index, name in enumerate(classes):
        own, marker = (shown.targets == index).to_numpy(), _MARKERS[index % len(_MARKERS)]
        ax.scatter(points[own, 0], heights[own], 14, marker=marker, alpha=0.7, label=plain(name))
    drawn = "training" if shown is fitted else "held-out"
    ax.set(xlabel=f"discriminant 1 ({drawn} recordings)", ylabel="" if flat else "discriminant 2")
    if flat:
        ax.set_yticks([])
    ax.legend(fontsize="small")
    return ax
