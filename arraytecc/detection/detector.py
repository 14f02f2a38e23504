"""The classifier of the pretrained detector: small networks that pool the frames of speech.

``sim/pretrained.py`` trains the networks, once. What is fitted here is a correction to their
score, which is how the detector learns a user's device. It acts only near the takes that it was
fitted on, since real replays can lie anywhere, and a straight line would lift some of them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import expit, log_expit

from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Marks
from arraytecc.errors import InputError
from arraytecc.features.base import Feature
from arraytecc.features.teager.pipeline import TeagerGram
from arraytecc.models.classifiers.archive import Arrays, read_archive, under
from arraytecc.models.classifiers.base import DETECTION, Recipe, Scorer, Session
from arraytecc.models.classifiers.examples import Examples

FILE = Path(__file__).parent / "pretrained.model"
FEATURE = TeagerGram(n_subbands=64, scale="mel", fmin=40, robust=True)

_ABOVE_RUMBLE = slice(6, None)  # Subbands from 240 Hz.
_LOWEST = -16.0  # Natural logarithms from the loudest frames: 70 dB.
_LOUD = -5.8  # 25 dB.
_AT_ONCE = 4096
_GENERAL_SHARE = 0.3  # Of the loss, which keeps the correction true of other voices.
_PENALTY = 0.001
_SHIFT = 0.3  # How freely the correction may also move every score alike.
_MOST_ANCHORS = 1200
_RANK = 150


@dataclass(frozen=True, kw_only=True)
class Pretrained(Recipe):
    """The shipped networks, with their correction fitted to the training rows."""

    def feature_for(self, stored: Feature, channel_counts: set[int]) -> Feature:
        return FEATURE

    def check(self, train: Examples) -> None:
        if train.classes != DETECTION:
            raise InputError("The pretrained classifier tells only genuine from replay.")

    def fit(self, train: Examples, dev: Examples, session: Session) -> Arrays:
        arrays = under("group0", read_archive(FILE)[1])
        positions, takes = zip(*train.recordings(), strict=True)
        return corrected(
            arrays, summaries(arrays, takes), train.targets.to_numpy()[[*positions]] == 0
        )

    def scorer(self, arrays: Arrays) -> Scorer:
        def score(frames: Floats) -> Floats:
            return np.array([scores_of(arrays, summaries(arrays, [frames]))[0], 0.0])

        return score


@cache
def _teager_tilt() -> Floats:
    """What the operator adds to a band's log energy; without it, all bands weigh alike."""
    centres = FEATURE.bank.centres
    weight = np.sin(2 * np.pi * centres / SAMPLE_RATE) ** 2 + 1e-3 * (centres > 7000)
    return np.log(weight).astype(np.float32)


def network_inputs(frames: Floats) -> tuple[Floats, Floats]:
    """The loud frames of a Teager-gram, and a profile of all of it, each without its level."""
    logs = frames.astype(np.float32) - _teager_tilt()
    loudness = np.log(np.exp(logs[:, _ABOVE_RUMBLE]).sum(axis=1))
    top = np.percentile(loudness, 95)
    logs = np.maximum(logs - top, _LOWEST) / 4 + 2
    loud = logs[loudness > top + _LOUD]
    spectrum = np.log(np.exp(4 * loud).mean(axis=0)) / 4 - 0.5
    floor = np.percentile(logs, 10, axis=0) + 0.5
    amount = np.log(min(len(loud), 700)) / 2 - 2  # No training take had more.
    return loud, np.concatenate([spectrum, floor, loud.mean(axis=0), [amount]], dtype=np.float32)


def last_layers(arrays: Arrays, loud: Floats, profile: Floats) -> Floats:
    """Each network's last hidden layer: (network, unit)."""

    def layer(name: str, x: Floats) -> Floats:
        return x @ arrays[name] + arrays[f"{name}_bias"]

    context, pooled = layer("context", profile[None]), np.float32(0)
    for start in range(0, len(loud), _AT_ONCE):
        each = np.maximum(layer("frame", loud[start : start + _AT_ONCE]) + context, 0)
        pooled += np.maximum(layer("pooled", each), 0).sum(axis=1, keepdims=True) / len(loud)
    joined = np.concatenate([pooled, np.maximum(layer("profile", profile[None]), 0)], axis=2)
    return np.maximum(layer("joint", joined), 0)[:, 0]


def raw_summary(arrays: Arrays, frames: Floats) -> tuple[float, Floats]:
    """The networks' mean log-odds, and all that a correction may look at."""
    loud, profile = network_inputs(frames)
    hidden = last_layers(arrays, loud, profile)
    odds = (hidden[:, None] @ arrays["output"] + arrays["output_bias"]).mean()
    return float(odds), np.concatenate([hidden.ravel(), profile[:-1]])


def summaries(arrays: Arrays, takes: Iterable[Floats]) -> Floats:
    """For each take, its calibrated log-odds, and then its principal components."""
    rows = []
    for frames in takes:
        odds, raw = raw_summary(arrays, frames)
        components = (raw - arrays["centre"]) @ arrays["components"]
        rows.append([np.polyval(arrays["calibration"], odds), *components])
    return np.array(rows)


def scores_of(arrays: Arrays, summary: Floats) -> Floats:
    """The log-odds of genuine, from `summaries`."""
    if "correction" not in arrays:
        return summary[:, 0]
    return (
        summary[:, 0]
        + _nearness(summary, arrays["whitening"], arrays["anchors"]) @ arrays["correction"]
    )


def _nearness(summary: Floats, whitening: Floats, anchors: Floats) -> Floats:
    """A constant, and how near each take is to each anchor."""
    kernel = np.exp(-cdist(summary[:, 1:] @ whitening, anchors, "sqeuclidean"))
    return np.column_stack([np.full(len(kernel), _SHIFT), kernel])


def corrected(arrays: Arrays, own: Floats, live: Marks, weights: Floats | None = None) -> Arrays:
    """Fit the correction to a user's takes, with the kept summaries of general ones among them."""
    general = arrays["general"].astype(float)
    # Distances count in the spread of the user's live takes, and in part in that of all.
    spread = np.cov(own[live, 1:].T, bias=True) + 0.3 * np.cov(general[:, 1:].T)
    whitening = np.linalg.cholesky(np.linalg.inv(spread))
    whitening /= np.sqrt(2 * (own[live, 1:] @ whitening).var(axis=0).sum() + 1)
    chosen = own[np.random.default_rng(0).permutation(len(own))[:_MOST_ANCHORS]]
    anchors = chosen[:, 1:] @ whitening
    values, vectors = np.linalg.eigh(_nearness(chosen, whitening, anchors)[:, 1:])
    basis = block_diag(1, vectors[:, -_RANK:] / np.sqrt(values[-_RANK:].clip(1e-6)))

    summary = np.vstack([own, general])
    sign = np.where(np.concatenate([live, arrays["general_live"]]), 1, -1)
    shares = np.concatenate([
        (1 - _GENERAL_SHARE) * _balanced(live, np.ones(len(live)) if weights is None else weights),
        _GENERAL_SHARE * _balanced(arrays["general_live"], np.ones(len(general))),
    ])  # fmt: skip
    inputs = _nearness(summary, whitening, anchors) @ basis

    def loss(correction: Floats) -> tuple[float, Floats]:
        margins = sign * (summary[:, 0] + inputs @ correction)
        value = -shares @ log_expit(margins) + _PENALTY * correction @ correction
        return value, -(shares * sign * expit(-margins)) @ inputs + 2 * _PENALTY * correction

    fitted = minimize(loss, np.zeros(inputs.shape[1]), jac=True, method="L-BFGS-B")
    return arrays | {"whitening": whitening, "anchors": anchors, "correction": basis @ fitted.x}


def _balanced(live: Marks, weights: Floats) -> Floats:
    """Weights that give each class half."""
    classes = live.astype(int)
    return weights / (2 * np.bincount(classes, weights)[classes])
