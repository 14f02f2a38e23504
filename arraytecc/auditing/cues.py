"""How well each plain property of the recordings separates their classes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from arraytecc.audio.reading import open_recording
from arraytecc.batch.store import FeatureStore
from arraytecc.codes import Code, Message
from arraytecc.corpora.rows import files_of
from arraytecc.dsp.signal import Integers, Marks
from arraytecc.errors import noting_faults
from arraytecc.evaluation.metrics import equal_error
from arraytecc.evaluation.threshold import Floats
from arraytecc.evaluation.trials import describes_attacks
from arraytecc.features.base import Feature
from arraytecc.tables.columns import GENUINE, is_simulated

_TRIM = "Trim both classes alike, or train with --robust."
_SAME = "Record or convert both classes in the same way."
ADVICE = {
    "level": "Bring both classes to one level, or train with --robust.",
    "duration": "Cut both classes to like lengths.",
    "leading_silence": _TRIM,
    "trailing_silence": _TRIM,
    "noise_floor": "Record both classes in the same places, or add noise to the quieter.",
    "offset": "Remove the offset, or train with --robust.",
    "clipping": "Lower the gain and record again, or leave out what is clipped.",
    "bandwidth": "",  # A loudspeaker really changes it, so it is never a suspect.
    "sample_rate": _SAME,
    "n_channels": _SAME,
    "codec": _SAME,
    "selection": "Record both classes from the same places, and with the array turned alike.",
}
_CATEGORICAL = ("sample_rate", "n_channels", "codec")
_REMOVED_BY_ROBUST = ("level", "duration", "leading_silence", "trailing_silence", "offset")
_NOT_CUES = {"id", "path", "label", "replay_order", "pair", "split", "fold", "severity", "end"}
_INAUDIBLE = {"offset": -45.0, "noise_floor": -90.0}  # dB; no feature hears differences below.
# The least difference between the classes' means that counts, in each cue's own unit.
_LEAST_DIFFERENCE = {"level": 1, "noise_floor": 1.5, "offset": 1, "clipping": 5e-5}
_LEAST_SECONDS = 0.02
_SUSPECT_EER = 0.35
_WARNING_EER = 0.25  # Worth a warning that nobody asked for.
_SIGNIFICANCE = 1e-3  # For each cue; an audit has about twenty.
_MOST_VALUES = 60
_N_FOLDS = 5
_LEAST_RATE_GAP = 0.2  # Between two classes' shares of recordings with empty bands.
_MOST_PROBED = 200  # Files of each class; chance then leaves a gap of about 0.05.
_SUREST_SHARE = 0.95  # No single subband may outvote the others.


@dataclass(frozen=True)
class Winners:
    """The channel that was chosen in each subband of one recording, and the array that it is of."""

    array: str
    channels: Integers


@dataclass(frozen=True)
class Cue:
    """Scores that are higher for the `marked` class, and the p-value of their difference."""

    name: str
    scores: Floats
    marked: Marks
    p_value: float
    finding: str

    @property
    def eer(self) -> float:
        """The equal error rate of a detector that knows nothing else."""
        return equal_error(self.scores[self.marked], self.scores[~self.marked])

    @property
    def suspect(self) -> bool:
        """Whether a classifier could lean on it."""
        return self.name != "bandwidth" and bool(
            self.p_value < _SIGNIFICANCE and self.eer <= _SUSPECT_EER
        )

    @property
    def advice(self) -> str:
        """What to do about it."""
        other = f"Give every {self.name} both classes, or evaluate --by {self.name}."
        return ADVICE.get(self.name, other)


def find_cues(rows: pd.DataFrame, facts: pd.DataFrame, label: str) -> Iterator[Cue]:
    """Every fact, then every column that could be a cue. Of many classes, the best split counts."""
    labels = rows[label].to_numpy()
    rows = rows.rename(columns={} if label == "selection" else {"selection": "manifest_selection"})
    names = sorted(set(labels), key=lambda name: name != GENUINE)
    classes = {name: labels == name for name in names[: 1 if len(names) == 2 else None]}
    columns = [(name, facts[name]) for name in ADVICE if name in facts]
    # The simulator also notes how the source radiates, which is the replay itself.
    source = rows.filter(regex="^(directivity|movement)").columns if is_simulated(rows) else []
    for name in rows.columns.difference([*_NOT_CUES, *ADVICE, *source, label], sort=False):
        if 1 < rows[name].nunique() <= min(_MOST_VALUES, len(rows) / 4) and not (
            label == "label" and describes_attacks(rows, name)
        ):
            columns.append((name, rows[name]))
    for name, values in columns:
        measure = _numeric if name in ADVICE and name not in _CATEGORICAL else _categorical
        measure = _selection if name == "selection" else measure
        cues = [measure(name, values, marked, title) for title, marked in classes.items()]
        yield min(cues, key=lambda cue: cue.eer)


def _numeric(name: str, column: pd.Series, marked: Marks, title: str) -> Cue:
    values = np.nan_to_num(column.to_numpy(float)).clip(_INAUDIBLE.get(name, -np.inf)).round(6)
    sign = 1 if equal_error(values[marked], values[~marked]) <= 0.5 else -1
    difference = abs(values[marked].mean() - values[~marked].mean())
    matters = difference > _LEAST_DIFFERENCE.get(name, _LEAST_SECONDS)
    p_value = stats.mannwhitneyu(values[marked], values[~marked]).pvalue if matters else 1
    own, other = np.median(values[marked]), np.median(values[~marked])
    return Cue(
        name, sign * values, marked, p_value, f"median {own:.5g} for {title}, else {other:.5g}"
    )


def _categorical(name: str, column: pd.Series, marked: Marks, title: str) -> Cue:
    values, codes = np.unique(column.to_numpy(str), return_inverse=True)
    counts = np.array(
        [np.bincount(codes[side], minlength=len(values)) for side in (marked, ~marked)]
    )
    shares = counts[0] / counts.sum(axis=0)
    p_value = stats.chi2_contingency(counts).pvalue if len(values) > 1 else 1
    ends = (shares.argmax(), shares.argmin()) if np.ptp(shares) else ()
    finding = ", ".join(f"{values[n] or '(none)'} is {shares[n]:.0%} {title}" for n in ends)
    scores = _held_out_shares(codes, marked)
    if equal_error(scores[marked], scores[~marked]) > 0.5:
        scores = np.zeros(len(codes))  # A detector would do better to ignore it.
    return Cue(name, scores, marked, p_value, finding or "alike in all classes")


def _selection(name: str, column: pd.Series, marked: Marks, title: str) -> Cue:
    """Naive Bayes on `Winners`. Each array is judged by itself, since ``device`` is another cue."""
    winners = np.stack([each.channels for each in column])
    arrays = pd.Series([each.array for each in column])
    scores, contrasts = np.zeros(len(column)), []
    for members in arrays.groupby(arrays).indices.values():
        own, side = winners[members], marked[members]
        if np.ptp(own) == 0 or side.all() or not side.any():
            continue
        shares = np.column_stack([_held_out_shares(subband, side) for subband in own.T])
        scores[members] = special.logit(shares.clip(1 - _SUREST_SHARE, _SUREST_SHARE)).sum(axis=1)
        for channel in np.unique(own):
            ours, others = ((own[rows] == channel).mean() for rows in (side, ~side))
            contrasts.append((abs(ours - others) * len(own), channel, ours, others))
    if not contrasts or equal_error(scores[marked], scores[~marked]) >= 0.5:
        return Cue(name, np.zeros(len(column)), marked, 1, "alike in all classes")
    _, channel, ours, others = max(contrasts)
    p_value = stats.mannwhitneyu(scores[marked], scores[~marked], alternative="greater").pvalue
    finding = f"channel {channel} wins {ours:.0%} of the subbands for {title}, else {others:.0%}"
    return Cue(name, scores, marked, p_value, finding)


def _held_out_shares(codes: Integers, marked: Marks) -> Floats:
    """For each row, the marked share of its value among the rows of the other folds.

    Shares that included the row itself would make any column of many values look like a cue.
    """
    order = np.lexsort((np.random.default_rng(0).random(len(codes)), marked))
    folds = np.argsort(order) % _N_FOLDS
    scores, size = np.empty(len(codes)), codes.max() + 1
    for fold in range(_N_FOLDS):
        held = folds == fold
        ours, others = (
            np.bincount(codes[~held & side], minlength=size) / max((~held & side).sum(), 1)
            for side in (marked, ~marked)
        )
        shares = np.divide(ours, ours + others, out=np.full(size, 0.5), where=ours + others > 0)
        scores[held] = shares[codes[held]]
    return scores


def shortcuts_in(
    store: FeatureStore, rows: pd.DataFrame, label: str, feature: Feature
) -> list[str]:
    """The short form of an audit: one sentence if a cue is strong, from the stored facts."""
    facts = store.index.reindex(rows["id"])
    known = (facts["sample_rate"] > 0).to_numpy()  # A version 1 store has no facts.
    if rows[label][known].nunique() < 2:
        return []
    cues = find_cues(rows[known], facts[known], label)
    found = [cue for cue in cues if cue.suspect and cue.eer < _WARNING_EER]
    found = [cue for cue in found if not (feature.robust and cue.name in _REMOVED_BY_ROBUST)]
    found = [cue for cue in found if (cue.name, label) != ("speaker", "severity")]
    listed = ", ".join(f"{cue.name} (EER {cue.eer:.0%})" for cue in found[:6])
    sentence = (
        f"The classes also differ in {listed}, so a model may learn that instead, and its error "
        "rates may flatter it. arraytecc audit says more."
    )
    sentences = [sentence] if found else []
    fmax = getattr(feature, "fmax", feature.analysis_rate / 2)
    sentences += _empty_bands(facts["sample_rate"][known], rows[label][known], fmax)
    return [Message(each, Code.SHORTCUT) for each in sentences]


def shortcuts_in_array(settings: dict[str, Any], rows: pd.DataFrame, label: str) -> list[str]:
    """An array keeps no facts, so the rates are read from some of the files that it names."""
    if "path" not in rows or "analysis_rate" not in settings:
        return []
    probed = rows.sample(frac=1, random_state=0).groupby(label).head(_MOST_PROBED)
    rates = probed["path"].map(_rate_of).dropna()
    if rates.empty:
        return []
    fmax = settings.get("fmax") or settings["analysis_rate"] / 2
    sentences = _empty_bands(rates, probed[label][rates.index], fmax)
    return [Message(each, Code.SHORTCUT) for each in sentences]


def _rate_of(path: str) -> int | None:
    """None for a file that is gone or damaged, since the array no longer needs it."""
    with noting_faults():
        return open_recording(files_of(path), most_in_memory=0).sample_rate
    return None


def _empty_bands(rates: pd.Series, labels: pd.Series, fmax: float) -> list[str]:
    """A rate that leaves bands empty is so plain a cue that a few recordings of it are enough."""
    heard = rates.clip(upper=2 * fmax).to_numpy()
    shares = pd.crosstab(labels.to_numpy(), heard, normalize="index").cumsum(axis=1)
    gaps = shares.max() - shares.min()
    if gaps.max() < _LEAST_RATE_GAP:
        return []
    rate = gaps.idxmax()
    own = shares[rate]
    return [
        f"The sample rate is {rate:g} Hz or less in {own.max():.0%} of the {own.idxmax()} "
        f"recordings, and in {own.min():.0%} of the {own.idxmin()} ones. Their empty bands above "
        f"{rate / 2:g} Hz give the class away. Use analysis_rate={rate:g}."
    ]
