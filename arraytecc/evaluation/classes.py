"""Figures of merit for decisions among two or more classes."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from natsort import natsorted

from arraytecc.errors import InputError, some
from arraytecc.importing import ONE_IMPORT_AT_A_TIME
from arraytecc.tables.columns import SEVERITIES, text_column

CLASS_METRICS = ("accuracy", "f1", "youden_j", "mcc", "jaccard", "hamming_loss")


def confusion_counts(
    truth: Iterable[object], prediction: Iterable[object], *, classes: Sequence[str] | None = None
) -> pd.DataFrame:
    """Count trials, with a row for each true class and a column for each predicted one.

    `classes` sets their order; by default it is natural order, or that of severity.

    `truth` and `prediction` hold each trial's true class and its predicted one.

    >>> confusion_counts(["a", "a", "b"], ["a", "b", "b"]).to_numpy().tolist()
    [[1, 1], [0, 1]]
    """
    true, predicted = (text_column(pd.Series(list(each))) for each in (truth, prediction))
    if len(true) != len(predicted) or true.empty:
        raise InputError(
            "truth and prediction must have one class per trial; "
            f"got {len(true):,} and {len(predicted):,} values."
        )
    seen = {*true.unique(), *predicted.unique()}
    if classes is None:
        graded = seen <= set(SEVERITIES)
        classes = sorted(seen, key=SEVERITIES.index) if graded else natsorted(sorted(seen))
    names = pd.Index([str(name) for name in classes])
    if "" in seen or not seen <= set(names) or not names.is_unique:
        raise InputError(
            f"Every trial needs one of the distinct classes {some(filter(None, names), 10)}; "
            f"found {some(map(repr, sorted(seen)), 10)}."
        )
    counts = np.zeros((len(names), len(names)), dtype=np.int64)
    np.add.at(counts, (names.get_indexer(true), names.get_indexer(predicted)), 1)
    return pd.DataFrame(counts, index=names.rename("truth"), columns=names.rename("prediction"))


def class_metrics(truth: Iterable[object], prediction: Iterable[object]) -> dict[str, float]:
    """Return accuracy, F1, Youden's J, MCC, Jaccard index and Hamming loss.

    F1, J and Jaccard are plain means over the classes, each taken against the rest.
    With a single true class, only accuracy and Hamming loss are defined; the others are NaN.

    `truth` and `prediction` hold each trial's true class and its predicted one.

    >>> class_metrics(["a", "a", "b", "b"], ["a", "b", "b", "b"])["youden_j"]
    0.5
    """
    with ONE_IMPORT_AT_A_TIME:
        from sklearn import metrics  # It takes a second to import, and an EER does not need it.

    counts = confusion_counts(truth, prediction).to_numpy()
    hits, size, called, total = (
        np.diag(counts),
        counts.sum(axis=1),
        counts.sum(axis=0),
        counts.sum(),
    )
    figures = dict.fromkeys(CLASS_METRICS, np.nan)
    figures.update(accuracy=hits.sum() / total, hamming_loss=(total - hits.sum()) / total)
    if np.count_nonzero(size) > 1:
        cells = np.nonzero(counts)  # One weighted trial per cell stands for all of its trials.
        weights, real = counts[cells], size > 0
        figures.update(
            f1=metrics.f1_score(*cells, sample_weight=weights, average="macro"),
            youden_j=np.mean(
                hits[real] / size[real] - (called - hits)[real] / (total - size[real])
            ),
            mcc=metrics.matthews_corrcoef(*cells, sample_weight=weights),
            jaccard=metrics.jaccard_score(*cells, sample_weight=weights, average="macro"),
        )
    return {name: float(value) for name, value in figures.items()}
