"""A correction to the detector's score, fitted to takes from one device.

It is logistic regression on the takes' embeddings, with the networks' score as a fixed offset.
A Gaussian kernel raises or lowers the score near those takes only. A linear term catches a smooth
loss of bass; it is kept small, since it could also lift replays that are unlike any take.

A take's summary is its calibrated log-odds, followed by its embedding's principal components.
"""

import numpy as np

from arraytecc.dsp.signal import Floats, Marks
from arraytecc.models.classifiers.archive import Arrays

_CONSTANT = 0.3  # The input that lets the correction move every score alike. Models depend on it.

_GENERAL_SHARE = 0.15  # Of the loss, for the shipped takes of other voices and devices.
_GENERAL_SPREAD = 0.3  # Of their covariance, added to that of the user's live takes.
_PENALTY = 0.001
_LINEAR_SCALE = 0.25  # Of the linear term's inputs; the smaller, the more it is penalised.
_MOST_ANCHORS = 1200
_RANK = 150  # Eigenvectors of the kernel that are fitted.


def corrected_scores(arrays: Arrays, summaries: Floats) -> Floats:
    """The log-odds of genuine for each (take, value) summary."""
    if "correction" not in arrays:  # It is neither adapted nor trained.
        return summaries[:, 0]
    inputs = _kernel_inputs(summaries, arrays["whitening"], arrays["anchors"])
    linear = (summaries[:, 1:] - arrays["origin"]) @ arrays["slope"]
    return summaries[:, 0] + inputs @ arrays["correction"] + linear


def _kernel_inputs(summaries: Floats, whitening: Floats, anchors: Floats) -> Floats:
    """A constant, and the Gaussian kernel between each take and each anchor."""
    points = summaries[:, 1:] @ whitening
    squares = np.square(points).sum(axis=1)[:, None] + np.square(anchors).sum(axis=1)
    kernel = np.exp(2 * points @ anchors.T - squares)
    return np.column_stack([np.full(len(kernel), _CONSTANT), kernel])


def fit(arrays: Arrays, own: Floats, live: Marks, weights: Floats | None = None) -> Arrays:
    """Add a correction that is fitted to a user's summaries, `own`, and to the shipped ones."""
    # Imported here, since they would add half a second to scoring one file.
    from scipy.linalg import block_diag
    from scipy.optimize import minimize
    from scipy.special import expit, log_expit

    general, general_live = arrays["general"].astype(float), arrays["general_live"]
    # Distances are Mahalanobis distances, scaled so that two live takes are about 1 apart.
    spread = np.cov(own[live, 1:].T, bias=True) + _GENERAL_SPREAD * np.cov(general[:, 1:].T)
    whitening = np.linalg.cholesky(np.linalg.inv(spread))
    whitening /= np.sqrt(2 * (own[live, 1:] @ whitening).var(axis=0).sum() + 1)
    chosen = own[np.random.default_rng(0).permutation(len(own))[:_MOST_ANCHORS]]
    anchors = chosen[:, 1:] @ whitening
    values, vectors = np.linalg.eigh(_kernel_inputs(chosen, whitening, anchors)[:, 1:])
    basis = block_diag(1, vectors[:, -_RANK:] / np.sqrt(values[-_RANK:].clip(1e-6)))

    summaries = np.vstack([own, general])
    sign = np.where(np.concatenate([live, general_live]), 1, -1)
    own_shares = _balanced(live, np.ones(len(live)) if weights is None else weights)
    general_shares = _balanced(general_live, np.ones(len(general)))
    shares = np.concatenate([(1 - _GENERAL_SHARE) * own_shares, _GENERAL_SHARE * general_shares])
    origin = own[live, 1:].mean(axis=0)
    kernel = _kernel_inputs(summaries, whitening, anchors) @ basis
    inputs = np.hstack([kernel, _LINEAR_SCALE * (summaries[:, 1:] - origin)])

    def loss_and_gradient(correction: Floats) -> tuple[float, Floats]:
        margins = sign * (summaries[:, 0] + inputs @ correction)
        loss = -shares @ log_expit(margins) + _PENALTY * correction @ correction
        return loss, -(shares * sign * expit(-margins)) @ inputs + 2 * _PENALTY * correction

    fitted = minimize(loss_and_gradient, np.zeros(inputs.shape[1]), jac=True, method="L-BFGS-B")
    of_kernel, of_line = np.split(fitted.x, [kernel.shape[1]])
    return arrays | {
        "whitening": whitening,
        "anchors": anchors,
        "correction": basis @ of_kernel,
        "origin": origin,
        "slope": _LINEAR_SCALE * of_line,
    }


def _balanced(live: Marks, weights: Floats) -> Floats:
    """Weights that give each class half."""
    classes = live.astype(int)
    return weights / (2 * np.bincount(classes, weights)[classes])
