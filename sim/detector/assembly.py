"""From training takes to the detector's model: its networks, calibration and threshold.

Speakers of a known corpus flatter a detector. So each corpus of `devices` is held out in turn, and
the networks that never heard it set the calibration and the threshold.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression

from arraytecc.audio.reading import open_recording
from arraytecc.detection.array_cues import ArrayCues
from arraytecc.detection.detector import Pretrained
from arraytecc.detection.networks import ARCHITECTURES, LATEST, spectrum_odds
from arraytecc.dsp.signal import Floats
from arraytecc.models.classifiers.archive import Arrays
from arraytecc.models.members import Member, Provenance
from arraytecc.models.model import Model
from arraytecc.models.training_range import TrainingRange
from arraytecc.speech.finding import FINDERS
from arraytecc.tables.columns import DETECTION
from sim.detector.material import CORPORA, Material, listing
from sim.detector.networks import Grams, stacked, train_array_networks
from sim.detector.takes import FEATURE, Take

_HELD_OUT = [corpus for corpus in CORPORA if corpus.startswith("devices/")]
_N_NETWORKS, _N_ARRAY_NETWORKS = 6, 5
_EPOCHS = 10
_REJECTED = 0.08  # The mean share of the held-out corpora's live speech below the threshold.
_ARRAY_THRESHOLD = 0.0  # Even odds.
_N_CALIBRATING, _N_GENERAL, _N_COMPONENTS = 1000, 3000, 96
_LEARNERS = "devices/learners"
_ADULT = 13  # Years.


def train_detector(
    material: Material,
    takes: Sequence[Take],
    array_takes: Sequence[tuple[ArrayCues, bool]],
    seed: int,
    size: float,
) -> Model:
    """Train everything but the finder, and print the errors on the held-out corpora."""
    live, corpora = np.array([t.live for t in takes]), np.array([t.corpus for t in takes])
    grams, seeds = (
        Grams([take.gram for take in takes], live),
        iter(range(100 * seed, 100 * seed + 100)),
    )
    unseen: list[tuple[float, bool]] = []
    files = []
    for corpus in _HELD_OUT:
        fold = stacked([grams.train(corpora != corpus, next(seeds), _EPOCHS)])
        held = [take for take in takes if take.corpus == corpus][:_N_CALIBRATING]
        unseen += [(_odds(fold, take.gram), take.live) for take in held]
        files.append(
            _real_odds(fold, listing(material.folder / corpus), size).assign(corpus=corpus)
        )
    odds, truth = map(np.array, zip(*unseen, strict=True))
    line = LogisticRegression(class_weight="balanced").fit(odds[:, None], truth)
    calibration = np.array([line.coef_.item(), line.intercept_.item()])
    real = pd.concat(files).assign(score=lambda table: np.polyval(calibration, table["odds"]))
    threshold = _threshold(real)
    print(f"The threshold is {threshold}. Live speech rejected, with its corpus held out:")
    _print_rejections(real, threshold, "corpus")

    everything = np.ones(len(takes), bool)
    arrays = stacked([grams.train(everything, next(seeds), _EPOCHS) for _ in range(_N_NETWORKS)])
    cues = np.stack([each.inputs for each, _ in array_takes])
    array_seeds = range(first := next(seeds), first + _N_ARRAY_NETWORKS)
    arrays |= train_array_networks(cues, np.array([live for _, live in array_takes]), array_seeds)
    arrays |= {"calibration": calibration, "array_shift": np.array(threshold - _ARRAY_THRESHOLD)}
    arrays = _with_general_takes(arrays, takes[:_N_GENERAL])
    print("And with a third of the learners held out in turn:")
    real = _unheard_learners(material, grams, takes, first + _N_ARRAY_NETWORKS, size)
    _print_rejections(real.assign(score=np.polyval(calibration, real["odds"])), threshold)
    usual = TrainingRange.of_frames((take.gram for take in takes), FEATURE)
    return Model(
        "pretrained",
        FEATURE,
        "label",
        DETECTION,
        None,
        recipe=Pretrained(architecture=LATEST),
        members={"": Member(arrays, threshold, len(takes), usual)},
        provenance=Provenance(simulated=True, seed=seed),
    )


def _odds(arrays: Arrays, gram: Floats) -> float:
    return spectrum_odds(arrays, ARCHITECTURES[LATEST], gram)[0]


def _real_odds(arrays: Arrays, table: pd.DataFrame, size: float) -> pd.DataFrame:
    """A manifest with the odds of each file as it is, or NaN without clear speech."""
    table, odds = table[:: max(1, round(0.1 / size))], []
    for path in table["path"]:
        speech = FEATURE.find_speech(open_recording(path))
        is_clear = speech.clarity >= FINDERS[FEATURE.finder].clear
        odds.append(_odds(arrays, FEATURE.static_of(speech).values.T) if is_clear else np.nan)
    return table.assign(odds=odds)


def _threshold(real: pd.DataFrame) -> float:
    """The quantile of the scores, with each corpus weighted alike, to two decimals."""
    scored = real[np.isfinite(real["odds"])]
    weights = 1 / scored.groupby("corpus")["score"].transform("size")
    quantile = np.quantile(scored["score"], _REJECTED, weights=weights, method="inverted_cdf")
    return round(float(quantile), 2)


def _unheard_learners(
    material: Material, grams: Grams, takes: Sequence[Take], seed: int, size: float
) -> pd.DataFrame:
    """Only this corpus has children, so a network without all of it says little about them."""
    table, parts = listing(material.folder / _LEARNERS), []
    for third in range(3):
        held = set(table["speaker"].unique()[third::3])
        used = np.array([t.corpus != _LEARNERS or t.speaker not in held for t in takes])
        fold = stacked([grams.train(used, seed + third, _EPOCHS)])
        parts.append(_real_odds(fold, table[table["speaker"].isin(held)], size))
    return pd.concat(parts)


def _print_rejections(real: pd.DataFrame, threshold: float, *columns: str) -> None:
    ages = pd.cut(
        pd.to_numeric(real["age"]), [0, _ADULT - 1, np.inf], labels=["children", "adults"]
    )
    real = real.assign(age=ages, rejected=~(real["score"] >= threshold))
    for column in (*columns, "age", "gender"):
        for name, rejected in real.groupby(column, observed=True)["rejected"]:
            print(f"  {name}: {rejected.mean():.1%} of {len(rejected)}")


def _with_general_takes(arrays: Arrays, takes: Sequence[Take]) -> Arrays:
    """Add the embedding's principal components, and summaries of takes for adapting to keep."""
    embeddings = np.array([spectrum_odds(arrays, ARCHITECTURES[LATEST], t.gram)[1] for t in takes])
    principal = PCA(min(_N_COMPONENTS, len(takes) - 1), svd_solver="full").fit(embeddings)
    components = principal.components_.T / principal.explained_variance_**0.25
    arrays = arrays | {"centre": principal.mean_, "components": components}
    scorer = Pretrained(architecture=LATEST).scorer(arrays)
    general = np.array([scorer.summary(take.gram) for take in takes], np.float16)
    return arrays | {"general": general, "general_live": np.array([take.live for take in takes])}
