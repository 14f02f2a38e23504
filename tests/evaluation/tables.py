"""Score tables for the tests."""

import numpy as np
import pandas as pd


def trials(genuine, spoof, *, prefix="t", **columns):
    """Return a two-class table; genuine rows come first."""
    labels = ["genuine"] * len(genuine) + ["replay"] * len(spoof)
    ids = [f"{prefix}{row}" for row in range(len(labels))]
    scores = np.concatenate([genuine, spoof]).astype(float)
    return pd.DataFrame({"id": ids, "label": labels, "score": scores, **columns})


def predictions(counts, classes):
    """Return a table of classes that has the confusion matrix `counts`."""
    pairs = [
        (classes[row], classes[column])
        for (row, column), count in np.ndenumerate(counts)
        for _ in range(count)
    ]
    table = pd.DataFrame(pairs, columns=["truth", "prediction"])
    scores = {f"score_{name}": 2.0 * (table["prediction"] == name) - 1 for name in classes}
    return table.assign(id=[f"t{row}" for row in range(len(table))], **scores)
