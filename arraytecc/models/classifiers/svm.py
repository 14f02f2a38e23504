"""A support vector machine on each recording's mean and standard deviation."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from arraytecc.dsp.signal import Floats, Integers
from arraytecc.errors import InputError, check_number, warn
from arraytecc.importing import ONE_IMPORT_AT_A_TIME
from arraytecc.models.classifiers.archive import Arrays
from arraytecc.models.classifiers.base import Recipe, Scorer, Session
from arraytecc.models.classifiers.examples import Examples, recording_statistics, standardising

_FOLDS = 3
_SLOPES = (0.1, 10.0)


@dataclass(frozen=True, kw_only=True)
class Svm(Recipe):
    """One against one, with an RBF kernel; `gamma` defaults to 1 over the number of inputs."""

    cost: float = 1.0
    gamma: float | None = None

    def __post_init__(self) -> None:
        check_number("cost", self.cost, 1e-6, 1e6)
        if self.gamma is not None:
            check_number("gamma", self.gamma, 1e-9, 1e3)

    def check(self, train: Examples) -> None:
        if train.store.feature.normalize == "cmvn":
            warn(
                "cmvn leaves every recording the same means and deviations, which are all that "
                "an SVM sees, so it can learn nothing. Use cmn, or a GMM."
            )
        counts = np.bincount(train.targets)
        if counts.min() < _FOLDS:
            raise InputError(
                f"An SVM needs {_FOLDS} recordings of each class, and "
                f"{train.classes[counts.argmin()]} has {counts.min()}."
            )

    def fit(self, train: Examples, dev: Examples, session: Session) -> Arrays:
        with ONE_IMPORT_AT_A_TIME:
            from sklearn.model_selection import StratifiedKFold

        bar = session.bars.add_task(session.title, total=_FOLDS + 1)
        inputs, targets = train.statistics(), train.targets.to_numpy()
        centre, scale = standardising(inputs, train.store.feature)
        inputs = (inputs - centre) / scale

        # Cross-validated margins calibrate the factor from a margin to log-odds.
        unseen = np.empty((len(inputs), len(train.classes), len(train.classes)))
        folds = StratifiedKFold(_FOLDS, shuffle=True, random_state=session.seed % 2**32)
        for seen, held in folds.split(inputs, targets):
            unseen[held] = margins(self._machine(inputs[seen], targets[seen]), inputs[held])
            session.bars.advance(bar)
        machine = self._machine(inputs, targets)
        session.bars.advance(bar)
        return {**machine, "centre": centre, "scale": scale, "slope": _calibrate(unseen, targets)}

    def scorer(self, arrays: Arrays) -> Scorer:
        def score(frames: Floats) -> Floats:
            inputs = (recording_statistics(frames) - arrays["centre"]) / arrays["scale"]
            return _log_posteriors(arrays["slope"] * margins(arrays, inputs[None]))[0]

        return score

    def _machine(self, inputs: Floats, targets: Integers) -> Arrays:
        """Train scikit-learn's machine, and keep only its numbers."""
        with ONE_IMPORT_AT_A_TIME:
            from sklearn.svm import SVC

        gamma = self.gamma or 1 / max(1, inputs.any(axis=0).sum())
        svc: Any = SVC(C=self.cost, gamma=gamma, class_weight="balanced").fit(inputs, targets)
        n_classes = len(svc.classes_)
        owner = np.repeat(np.arange(n_classes), svc.n_support_)
        sign = -1 if n_classes == 2 else 1  # For two classes scikit-learn turns the signs round.
        weights = np.zeros((len(owner), n_classes, n_classes))
        offsets = np.zeros((n_classes, n_classes))
        for pair, (a, b) in enumerate(combinations(range(n_classes), 2)):
            weights[owner == a, a, b] = sign * svc.dual_coef_[b - 1, owner == a]
            weights[owner == b, a, b] = sign * svc.dual_coef_[a, owner == b]
            offsets[a, b] = sign * svc.intercept_[pair]
        return {
            "vectors": svc.support_vectors_,
            "weights": weights - weights.transpose(0, 2, 1),
            "offsets": offsets - offsets.T,
            "gamma": np.array(gamma),
        }


def margins(machine: Arrays, inputs: Floats) -> Floats:
    """How far each input lies on the side of class a against class b: (input, a, b)."""
    vectors = machine["vectors"]
    lengths = np.einsum("ij,ij->i", vectors, vectors)
    result = []
    for batch in np.array_split(inputs, 1 + len(inputs) // 512):
        distances = (batch**2).sum(axis=1)[:, None] - 2 * batch @ vectors.T + lengths
        kernel = np.exp(-machine["gamma"] * distances)
        result.append(np.tensordot(kernel, machine["weights"], 1) + machine["offsets"])
    return np.concatenate(result)


def _log_posteriors(log_odds: Floats) -> Floats:
    """Couple pairs' log-odds: ``1 / p_a`` is the sum over b of ``p_b / p_a``."""
    coupled = -logsumexp(-log_odds, axis=2)
    return coupled - logsumexp(coupled, axis=1, keepdims=True)


def _calibrate(unseen: Floats, targets: Integers) -> Floats:
    """The factor from margins to log-odds that fits best, with the classes weighted equally."""
    weights = 1 / np.bincount(targets)[targets]

    def loss(slope: float) -> float:
        return float(-weights @ _log_posteriors(slope * unseen)[np.arange(len(targets)), targets])

    return np.array(minimize_scalar(loss, bounds=_SLOPES, method="bounded").x)
