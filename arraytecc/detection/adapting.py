"""Fitting the pretrained detector, and its threshold, to one device and room."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from arraytecc.audio.numbering import Wiring, wiring_of
from arraytecc.codes import Code
from arraytecc.detection import correction
from arraytecc.detection.bounds import lower_bound, true_shares
from arraytecc.detection.detector import DetectorMeter, Pretrained
from arraytecc.detection.material import Entry, Given, entries_of
from arraytecc.detection.takes import Take, TakeMaker
from arraytecc.dsp.signal import Floats
from arraytecc.dsp.threads import one_blas_thread
from arraytecc.errors import InputError, check_integer, check_number, some, warn
from arraytecc.evaluation.deciding import Measurement, decide
from arraytecc.files import PathLike, refuse_existing
from arraytecc.models.classifiers.archive import Arrays
from arraytecc.models.judging import Judge
from arraytecc.models.members import Member, Provenance
from arraytecc.models.model import Model, as_model
from arraytecc.models.training_range import TrainingRange, moments_of
from arraytecc.progress import progress_bars
from arraytecc.tables.columns import GENUINE
from arraytecc.tables.filtering import Where

_FEWEST = 5
_N_SIMULATED = 400  # Of each class, shared among the live takes.
_MOST_EACH = 40
_N_FOLDS = 5
_REAL_WEIGHT = 0.5  # A class's real takes together weigh half as much as its simulated ones.
# Simulated voices vary more than real ones, so the threshold may reject them three times as often.
_VOICES_FACTOR = 3


@one_blas_thread()
def adapt(
    model: Model | PathLike,
    live: Given,
    out: PathLike | None = None,
    *,
    replays: Given | None = None,
    where: Where = None,
    reject: float = 0.03,
    channels: Sequence[int] | None = None,
    playback: int | Sequence[int] | None = None,
    seed: int = 0,
    overwrite: bool = False,
    progress: bool = True,
) -> Model:
    """Fit `model`, the pretrained detector, to a device, from about twenty `live` recordings.

    Replays are simulated from those recordings, and `replays` adds real ones. Each is a folder, a
    manifest, or a list of files or of recordings in memory. If `live` is a labelled corpus, its
    replays are used too. `where` keeps some rows, and those of ``split=eval`` are left out unless
    it names the split.

    The threshold is set so that about the share `reject` of live speech falls below it. `channels`
    keeps only these channels, and `playback` is the number of a loop-back channel, whose sound is
    left out. The model remembers both, or those that ``listen --save`` noted. It is written to
    `out`, if given, and replaces a file only with `overwrite`. Its `adaptation` holds the errors on
    recordings that were held out in turn. `seed` fixes the simulation, and `progress` shows a bar.

    >>> model = adapt("pretrained", "live/", "mine.model")
    >>> model.adaptation["n_live"], model.adaptation["n_real_replays"]
    (6, 0)
    """
    model, asked = as_model(model), wiring_of(channels, playback)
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
    entries = entries_of(live, replays, where)
    _require(n_live := sum(entry.live for entry in entries))
    known = _remembering(model, entries)

    meter, n_each = model.meters[""], min(-(-_N_SIMULATED // n_live), _MOST_EACH)
    assert isinstance(meter, DetectorMeter)
    listen = Judge(known, wiring=asked).listen
    with progress_bars(progress) as bars:
        takes = TakeMaker(meter, listen, int(seed), n_each).takes(entries, bars)
    if len(microphones := {take.microphones for take in takes}) > 1:
        raise InputError(
            "--channels means other channels of the device in the saved recordings than in the "
            f"others: {some(sorted(microphones))}. Leave it out, or give one kind only."
        )
    heard = [take for take in takes if take.gram is not None]
    _require(sum(take.live for take in heard))
    if replays is not None and all(take.live for take in takes):
        raise InputError("None of the replays could be used; the warnings say why.")

    fitted, report = _fitted(meter, takes, float(reject))
    kept = microphones.pop()
    source = Provenance(
        soundprints=tuple(take.measured.soundprint for take in heard),
        channel_counts=np.unique([take.n_channels for take in heard]),
        microphones=kept,
        playback=tuple(n for n in asked.playback or known.provenance.playback if n not in kept),
        simulated=True,
        seed=int(seed),
        adaptation=report,
    )
    adapted = replace(model, members={"": fitted}, provenance=source)
    if out is not None:
        adapted.save(out, overwrite=overwrite)
    return adapted


def _remembering(model: Model, entries: list[Entry]) -> Model:
    """The model with the channels that the recordings were saved with, if they say any."""
    found: dict[str, Any] = {}
    for name, flag in zip(Wiring._fields, ("--channels", "--playback"), strict=True):
        if len(saved := {getattr(entry.wiring, name) for entry in entries} - {()}) > 1:
            raise InputError(f"The recordings were saved with different {flag}: {some(saved)}.")
        found |= {name: saved.pop()} if saved else {}
    return replace(model, provenance=replace(model.provenance, **found))


def _require(n_live: int) -> None:
    if n_live < _FEWEST:
        raise InputError(
            f"adapt needs at least {_FEWEST} live recordings with speech, and does best with "
            f"about twenty; got {n_live}."
        )


def _fitted(
    meter: DetectorMeter, takes: list[Take], reject: float
) -> tuple[Member, dict[str, Any]]:
    """The adapted classifier, and its report."""
    member = meter.member
    live = np.array([take.live for take in takes])
    scores, voices, simulated = _held_out_scores(member.arrays, takes)
    array_scores = np.array([take.measured.parts.get("array", np.nan) for take in takes])
    array_scores[np.isnan(scores)] = np.nan
    arrays = _with_correction(member.arrays, takes)

    # Where the array has a say, it and the spectrum each reject half of the share.
    uses_array = np.isfinite(array_scores[live]).sum() >= _FEWEST
    share = reject / 2 if uses_array else reject
    threshold = lower_bound(scores[live], share)
    if len(voices):  # If one person spoke all the takes, these stand for everybody else.
        threshold = min(threshold, float(np.quantile(voices, min(_VOICES_FACTOR * share, 1))))
    array_threshold = lower_bound(array_scores[live], share) if uses_array else member.threshold
    assert array_threshold is not None
    shift = threshold - array_threshold  # So that one threshold serves both scores.
    if meter.scorer.architecture.hears_channels:
        arrays["array_shift"] = arrays["array_shift"] + shift

    lowest = np.fmin(scores, array_scores + shift)
    decisions = np.array(
        [_decided(*pair, threshold, member.threshold) for pair in zip(takes, lowest, strict=True)]
    )
    accepted = decisions == GENUINE
    n_scored = int(np.isfinite(scores[live]).sum())
    report = {
        "n_live": int(live.sum()),
        "n_live_scored": n_scored,
        "live_rejected": int((live & ~accepted).sum()),
        "live_undecided": int((live & (decisions == "")).sum()),
        "n_simulated_replays": len(simulated),
        "simulated_replays_accepted": int((simulated >= threshold).sum()),
        "n_real_replays": int((~live).sum()),
        "real_replays_accepted": int((~live & accepted).sum()),
        "reject": reject,
        "reject_interval": true_shares(n_scored, reject),
    }
    grams = [take.gram for take in takes if take.live and take.gram is not None]
    usual = member.training_range
    if any(usual.finds_strange(moments_of(gram)) for gram in grams):
        # Never call this device's takes strange.
        usual = replace(usual, reach=TrainingRange().reach)
    return Member(arrays, threshold, int(np.isfinite(scores).sum()), usual), report


def _decided(take: Take, score: float, threshold: float, earlier: float | None) -> str:
    """The decision on a take that was held out. An adapted model knows its device's sound."""
    if take.gram is None:
        return ""
    objections = take.measured.all_objections(earlier) - {Code.STRANGE, Code.NARROW_BAND}
    return decide(Measurement(np.array([score, -score]), objections), threshold).decision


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
