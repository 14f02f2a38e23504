"""Logistic regression on each recording's mean and standard deviation."""

from dataclasses import dataclass

import numpy as np

from arraytecc.dsp.signal import Floats
from arraytecc.errors import check_number
from arraytecc.importing import ONE_IMPORT_AT_A_TIME
from arraytecc.models.classifiers.archive import Arrays
from arraytecc.models.classifiers.base import Recipe, Scorer, Session
from arraytecc.models.classifiers.examples import Examples, recording_statistics, standardising


@dataclass(frozen=True, kw_only=True)
class Logistic(Recipe):
    """The classes weigh equally. A lower `cost` keeps the weights smaller."""

    cost: float = 1.0

    def __post_init__(self) -> None:
        check_number("cost", self.cost, 1e-6, 1e6)

    def fit(self, train: Examples, dev: Examples, session: Session) -> Arrays:
        with ONE_IMPORT_AT_A_TIME:
            from sklearn.linear_model import LogisticRegression

        inputs = train.statistics()
        centre, scale = standardising(inputs, train.store.feature)
        fitted = LogisticRegression(C=self.cost, class_weight="balanced", max_iter=10_000)
        fitted.fit((inputs - centre) / scale, train.targets)
        # For two classes, scikit-learn keeps only the second one's odds against the first.
        first = len(train.classes) - len(fitted.coef_)
        weights, bias = (
            np.pad(fitted.coef_, [(first, 0), (0, 0)]),
            np.pad(fitted.intercept_, (first, 0)),
        )
        return {"centre": centre, "weights": weights / scale, "bias": bias}

    def scorer(self, arrays: Arrays) -> Scorer:
        def score(frames: Floats) -> Floats:
            inputs = recording_statistics(frames) - arrays["centre"]
            return arrays["weights"] @ inputs + arrays["bias"]

        return score
