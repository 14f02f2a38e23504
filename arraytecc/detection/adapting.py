"""Fitting the pretrained detector, and its threshold, to one device and room."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from arraytecc.audio.recording import check_channels
from arraytecc.corpora.manifest import read_manifest
from arraytecc.corpora.rows import Row, manifest_rows
from arraytecc.corpora.several import read_manifests
from arraytecc.detection import correction
from arraytecc.detection.bounds import lower_bound, true_shares
from arraytecc.detection.detector import Pretrained
from arraytecc.detection.keeping import saved_microphones
from arraytecc.detection.takes import Take, TakeMaker
from arraytecc.dsp.signal import Floats
from arraytecc.dsp.threads import one_blas_thread
from arraytecc.errors import InputError, check_integer, check_number, some, warn
from arraytecc.files import PathLike, refuse_existing
from arraytecc.models.classifiers.archive import Arrays
from arraytecc.models.classifiers.examples import frames_digest
from arraytecc.models.members import Member, Provenance
from arraytecc.models.model import Model, as_model
from arraytecc.models.training_range import TrainingRange
from arraytecc.progress import progress_bars
from arraytecc.tables.columns import GENUINE, REPLAY

Recordings: TypeAlias = PathLike | pd.DataFrame | Sequence[PathLike]

_FEWEST = 5
_MOST = 200  # Of each class; more would only take longer.
_N_SIMULATED = 400  # Of each class, shared among the live takes.
_MOST_EACH = 40
_N_FOLDS = 5
_REAL_WEIGHT = 0.5  # Of a class's real takes together, beside 1 for its simulated ones.
# Simulated voices vary more than real ones, so this many times the share of them may be rejected.
_VOICES_FACTOR = 3


@one_blas_thread()
def adapt(
    model: Model | PathLike,
    live: Recordings,
    out: PathLike | None = None,
    *,
    replays: Recordings | None = None,
    reject: float = 0.03,
    channels: Sequence[int] | None = None,
    seed: int = 0,
    overwrite: bool = False,
    progress: bool = True,
) -> Model:
    """Fit the pretrained detector to a device and room, from about twenty `live` recordings.

    Replays are simulated from those recordings; `replays` adds real ones. Both are folders,
    manifests or lists of files. The threshold is set so that about the share `reject` of live
    speech falls below it. `channels` keeps only these channels; the model remembers them, or those
    that ``listen --save`` kept. The model is written to `out`, if given. Its `adaptation` holds
    the errors on recordings that were held out in turn.

    >>> model = adapt("pretrained", "live/", "mine.model")
    >>> model.adaptation["n_live"], model.adaptation["n_real_replays"]
    (6, 0)
    """
    model, channels = as_model(model), check_channels(channels)
    check_integer("seed", seed, 0)
    check_number("reject, the share of live speech,", reject, 0.001, 0.5)
    if not isinstance(model.recipe, Pretrained) or model.by:
        raise InputError(
            f"adapt takes 'pretrained', or a model adapted from it; got {model}. "
            "For a detector of your own, add the recordings to its corpus and train --robust."
        )
    if out is not None:
        refuse_existing(out, overwrite=overwrite)
    if "correction" in model.members[""].arrays:
        warn(
            "The model is adapted already, and that adaptation is replaced. To keep what it "
            "learnt, give its recordings again with the new ones."
        )
    live_rows = _rows(live, GENUINE)
    replay_rows: list[Row] = [] if replays is None else _rows(replays, REPLAY)
    places = [
        {(row.path, row.stretch, row.selector) for row in rows} for rows in (live_rows, replay_rows)
    ]
    if both := places[0] & places[1]:
        raise InputError(f"{both.pop()[0]} is given both as live and as a replay.")
    _require(len(live_rows))

    microphones, channels = _microphones(model, [*live_rows, *replay_rows], channels)
    model = replace(model, provenance=replace(model.provenance, microphones=microphones))
    member, n_each = model.members[""], min(-(-_N_SIMULATED // len(live_rows)), _MOST_EACH)
    assert isinstance(model.recipe, Pretrained)
    maker = TakeMaker(model, model.recipe.scorer(member.arrays), channels, int(seed), n_each)
    with progress_bars(progress) as bars:
        takes = maker.takes(live_rows, True, bars) + maker.takes(replay_rows, False, bars)
    heard = [take for take in takes if take.gram is not None]
    _require(sum(take.live for take in heard))
    if replay_rows and all(take.live for take in takes):
        raise InputError("None of the replays could be used; the warnings say why.")

    fitted, report = _fitted(model, takes, float(reject))
    source = Provenance(
        recordings=np.unique([frames_digest(take.gram) for take in heard if take.gram is not None]),
        channel_counts=np.unique([take.n_channels for take in heard]),
        microphones=microphones,
        simulated=True,
        seed=int(seed),
        adaptation=report,
    )
    adapted = replace(model, members={"": fitted}, provenance=source)
    if out is not None:
        adapted.save(out, overwrite=overwrite)
    return adapted


def _require(n_live: int) -> None:
    if n_live < _FEWEST:
        raise InputError(
            f"adapt needs at least {_FEWEST} live recordings with speech, and does best with "
            f"about twenty; got {n_live}."
        )


def _rows(source: Recordings, label: str) -> list[Row]:
    """The rows of this class, where the source has labels, and else all."""
    table = read_manifests(source) if isinstance(source, list | tuple) else read_manifest(source)
    other = table.get("label", "") == (REPLAY if label == GENUINE else GENUINE)
    if np.any(other):
        warn(f"Of the {label} recordings, {other.sum():,} are labelled otherwise and left out.")
        table = table[~other]
    if len(table) > _MOST:
        warn(f"{_MOST} of the {len(table):,} {label} recordings are used, spread evenly.")
        table = table.iloc[np.linspace(0, len(table) - 1, _MOST).astype(int)]
    return manifest_rows(table)


def _microphones(
    model: Model, rows: list[Row], channels: tuple[int, ...] | None
) -> tuple[tuple[int, ...], tuple[int, ...] | None]:
    """The device's channels for the model to remember, and those still to take from the files."""
    files = {row.path for row in rows}
    narrowed = saved_microphones(files)
    saved = set(narrowed.values())
    if not saved:
        return channels or model.provenance.microphones, channels
    if len(saved) > 1:
        raise InputError(f"The recordings were saved with different --channels: {some(saved)}.")
    (kept,) = saved
    if channels is None or channels == kept:
        return kept, None
    if max(channels) >= len(kept):
        raise InputError(
            f"The recordings hold channels {some(kept, 16)} of the device, now numbered from 0 to "
            f"{len(kept) - 1}; got {some(channels, 16)}."
        )
    microphones = tuple(kept[channel] for channel in channels)
    if len(narrowed) < len(files) and set(microphones) != set(channels):
        raise InputError(
            f"--channels {some(channels, 16)} means channels {some(microphones, 16)} of the device "
            "in the saved recordings, but not in the others. Leave it out, or give one kind only."
        )
    if len(microphones) < len(kept) and microphones != channels:
        warn(
            f"The model remembers channels {some(microphones, 16)} of the device. These files "
            f"number them {some(channels, 16)}, so give those with --channels to score them."
        )
    return microphones, channels


def _fitted(model: Model, takes: list[Take], reject: float) -> tuple[Member, dict[str, Any]]:
    """The adapted classifier, and its report."""
    member = model.members[""]
    live = np.array([take.live for take in takes])
    scores, voices, simulated = _held_out_scores(member.arrays, takes)
    array_scores = np.array([take.array_score for take in takes])
    arrays = _with_correction(member.arrays, takes)

    # Where the array has a say, it and the spectrum each reject half of the share.
    uses_array = np.isfinite(array_scores[live]).sum() >= _FEWEST
    share = reject / 2 if uses_array else reject
    threshold = lower_bound(scores[live], share)
    if len(voices):  # If one person spoke all the takes, these stand for everybody else.
        threshold = min(threshold, float(np.quantile(voices, min(_VOICES_FACTOR * share, 1))))
    array_threshold = lower_bound(array_scores[live], share) if uses_array else member.threshold
    assert array_threshold is not None
    if "array_shift" in arrays:  # Shifted so that one threshold serves both scores.
        arrays["array_shift"] = arrays["array_shift"] + threshold - array_threshold

    is_clear = np.array([take.is_clear for take in takes])
    # A take without an array score has NaN there, which is below no threshold.
    accepted = is_clear & (scores >= threshold) & ~(array_scores < array_threshold)
    n_scored = int(np.isfinite(scores[live]).sum())
    report = {
        "n_live": int(live.sum()),
        "n_live_scored": n_scored,
        "live_rejected": int((live & ~accepted).sum()),
        "live_undecided": int((live & ~is_clear & ~(scores < threshold)).sum()),
        "n_simulated_replays": len(simulated),
        "simulated_replays_accepted": int((simulated >= threshold).sum()),
        "n_real_replays": int((~live).sum()),
        "real_replays_accepted": int((~live & accepted).sum()),
        "reject": reject,
        "reject_interval": true_shares(n_scored, reject),
    }
    grams = [take.gram for take in takes if take.live and take.gram is not None]
    usual = member.training_range
    if any(map(usual.finds_strange, grams)):  # Never call this device's takes strange.
        usual = replace(usual, reach=TrainingRange().reach)
    return Member(arrays, threshold, int(np.isfinite(scores).sum()), usual), report


def _with_correction(arrays: Arrays, takes: list[Take]) -> Arrays:
    summaries, kinds = [], []  # A kind is (live, real).
    for take in takes:
        if take.summary is not None:
            summaries.append(take.summary)
            kinds.append((take.live, True))
        for made, is_live in zip(take.simulated, (True, False), strict=False):
            summaries += list(made)
            kinds += [(is_live, False)] * len(made)
    live, real = np.array(kinds).T
    codes = 2 * live + real
    weights = np.where(real, _REAL_WEIGHT, 1) / np.bincount(codes)[codes]
    return correction.fit(arrays, np.array(summaries), live, weights)


def _held_out_scores(arrays: Arrays, takes: list[Take]) -> tuple[Floats, Floats, Floats]:
    """Each take's score, or NaN; then those of the simulated live takes, and of their replays.

    Each fifth of the takes is held out in turn, with all that was simulated from them.
    """
    scores, voices, replays = np.full(len(takes), np.nan), list[float](), list[float]()
    heard = [n for n, take in enumerate(takes) if take.summary is not None]
    for fold in range(_N_FOLDS):
        held = heard[fold::_N_FOLDS]
        fitted = _with_correction(arrays, [takes[n] for n in heard if n not in held])
        scores[held] = correction.corrected_scores(
            fitted, np.array([takes[n].summary for n in held])
        )
        for n in held:
            for found, made in zip((voices, replays), takes[n].simulated, strict=False):
                found.extend(correction.corrected_scores(fitted, made) if len(made) else ())
    return scores, np.array(voices), np.array(replays)
