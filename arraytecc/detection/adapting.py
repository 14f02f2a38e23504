"""Fitting the pretrained detector to one device and room."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from rich.progress import Progress

from arraytecc.audio.recording import Recording, check_channels
from arraytecc.corpora.manifest import read_manifest
from arraytecc.corpora.rows import Row, manifest_rows, open_row
from arraytecc.detection import detector
from arraytecc.detection.replays import simulated_take
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, by_kind, check_integer, counted, noting_faults, warn
from arraytecc.files import PathLike, refuse_existing
from arraytecc.models.classifiers.archive import Arrays
from arraytecc.models.classifiers.examples import frames_digest
from arraytecc.models.members import Provenance
from arraytecc.models.model import Model, as_model
from arraytecc.progress import progress_bars
from arraytecc.simulation.signals import generator
from arraytecc.speech.finding import NoSpeech, strongest
from arraytecc.tables.columns import GENUINE, REPLAY

Recordings: TypeAlias = PathLike | pd.DataFrame | Sequence[PathLike]

_FEWEST = 5
_MOST = 200  # Of each class; more would only take longer.
_N_SIMULATED = 400  # Of each class, shared among the live takes.
_LONGEST = 5.0  # Seconds of a take from which others are made.
_N_FOLDS = 5
_THRESHOLD = 0.25


@dataclass(frozen=True)
class _Take:
    """What is kept of a real recording, or of one that was made from it."""

    summary: Floats
    live: bool
    real: bool
    origin: int  # The real recording's number within its class.
    digest: int
    n_channels: int


def adapt(
    model: Model | PathLike,
    live: Recordings,
    out: PathLike | None = None,
    *,
    replays: Recordings | None = None,
    channels: Sequence[int] | None = None,
    seed: int = 0,
    overwrite: bool = False,
    progress: bool = True,
) -> Model:
    """Fit the pretrained detector to a device and room, from about twenty `live` recordings.

    Replays are simulated from those recordings; `replays` adds real ones. Both are folders,
    manifests or lists of files. `channels` keeps only these channels. The model is written to
    `out`, if given. Its `adaptation` holds the errors on recordings that were held out in turn.

    >>> model = adapt("pretrained", "live/", "mine.model")
    >>> model.adaptation["n_live"], model.adaptation["n_real_replays"]
    (6, 0)
    """
    model, channels = as_model(model), check_channels(channels)
    check_integer("seed", seed, 0)
    if not isinstance(model.recipe, detector.Pretrained) or model.by:
        raise InputError(
            f"adapt takes 'pretrained', or a model adapted from it; got {model}. "
            "For a detector of your own, add the recordings to its corpus and train --robust."
        )
    if out is not None:
        refuse_existing(out, overwrite=overwrite)
    live_rows = _rows(live, GENUINE)
    replay_rows: list[Row] = [] if replays is None else _rows(replays, REPLAY)
    places = [{(row.path, row.stretch) for row in rows} for rows in (live_rows, replay_rows)]
    if both := places[0] & places[1]:
        raise InputError(f"{both.pop()[0]} is given both as live and as a replay.")
    _require(len(live_rows))

    member = model.members[""]
    maker = _Maker(member.arrays, channels, int(seed), -(-_N_SIMULATED // len(live_rows)))
    with progress_bars(progress) as bars:
        takes = maker.takes(live_rows, True, bars) + maker.takes(replay_rows, False, bars)
    real = [take for take in takes if take.real]
    _require(sum(take.live for take in real))
    if replay_rows and all(take.live for take in real):
        raise InputError("None of the replays could be used; the warnings say why.")

    source = Provenance(
        recordings=np.unique([take.digest for take in real]),
        channel_counts=np.unique([take.n_channels for take in real]),
        simulated=True,
        seed=int(seed),
        adaptation=_held_out_errors(member.arrays, takes),
    )
    fitted = replace(
        member, arrays=_fit(member.arrays, takes), threshold=_THRESHOLD, n_recordings=len(real)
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
    if isinstance(source, list | tuple):
        source = pd.DataFrame({"path": list(source)})
    table = read_manifest(source)
    other = table.get("label", "") == (REPLAY if label == GENUINE else GENUINE)
    if np.any(other):
        warn(f"Of the {label} recordings, {other.sum():,} are labelled otherwise and left out.")
        table = table[~other]
    if len(table) > _MOST:
        warn(f"{_MOST} of the {len(table):,} {label} recordings are used, spread evenly.")
        table = table.iloc[np.linspace(0, len(table) - 1, _MOST).astype(int)]
    return manifest_rows(table)


@dataclass(frozen=True)
class _Maker:
    """Summarises recordings, and makes `n_each` more takes of each class from every live one."""

    arrays: Arrays
    channels: tuple[int, ...] | None
    seed: int
    n_each: int

    def takes(self, rows: list[Row], live: bool, bars: Progress) -> list[_Take]:
        takes, faults, notes = list[_Take](), {}, {}
        title = "making replays" if live else "reading replays"
        for row in bars.track(rows, description=title) if rows else ():
            with noting_faults() as outcome:
                recording = open_row(row)
                recording = recording.renumbered(self.channels) if self.channels else recording
                origin = sum(take.real for take in takes)
                take = self._take(recording, live, True, origin)
                if any(take.digest == other.digest for other in takes):
                    raise InputError("It is a copy of another recording.")
                takes += [take, *(self._made_from(recording, origin) if live else ())]
            faults[row.id], notes[row.id] = outcome.error, outcome.warning
        for ids, message in by_kind(faults):
            warn(f"Left out: {counted(ids, message)}")
        for ids, message in by_kind(notes):
            warn(counted(ids, message))
        return takes

    def _made_from(self, recording: Recording, origin: int) -> list[_Take]:
        speech = detector.FEATURE.find_speech(recording)
        start = max(0, speech.start - 0.3)
        part = recording.stretch(start, min(_LONGEST, speech.spans[-1, 1] + 0.3 - start))
        samples = strongest(part.for_analysis().load())
        made, rng = [], generator(self.seed, "adapt", origin)
        for live in [True, False] * min(self.n_each, 40):
            try:
                take = simulated_take(samples - samples.mean(), rng, replayed=not live)
                made.append(self._take(take, live, False, origin))
            except NoSpeech:
                continue  # It would get no decision anyway.
        return made

    def _take(self, recording: Recording, live: bool, real: bool, origin: int) -> _Take:
        frames = np.ascontiguousarray(detector.FEATURE.compute(recording).values.T)
        (summary,) = detector.summaries(self.arrays, [frames])
        return _Take(summary, live, real, origin, frames_digest(frames), len(recording.channels))


def _fit(arrays: Arrays, takes: list[_Take]) -> Arrays:
    """Within a class, the real takes together weigh half as much as the simulated ones."""
    live, real = np.array([(take.live, take.real) for take in takes]).T
    kinds = 2 * live + real
    weights = np.where(real, 0.5, 1) / np.bincount(kinds)[kinds]
    return detector.corrected(arrays, np.array([take.summary for take in takes]), live, weights)


def _held_out_errors(arrays: Arrays, takes: list[_Take]) -> dict[str, Any]:
    """Hold out each fifth of the recordings in turn, with all that was made from them."""
    live, real, folds = np.array([(t.live, t.real, t.origin % _N_FOLDS) for t in takes]).T
    summaries, scores = np.array([take.summary for take in takes]), np.empty(len(takes))
    for fold in range(_N_FOLDS):
        fitted = _fit(arrays, [take for take, f in zip(takes, folds, strict=True) if f != fold])
        scores[folds == fold] = detector.scores_of(fitted, summaries[folds == fold])
    wrong = (scores >= _THRESHOLD) != live
    kinds = {
        ("live", "rejected"): (live == 1) & (real == 1),
        ("simulated_replays", "accepted"): (live == 0) & (real == 0),
        ("real_replays", "accepted"): (live == 0) & (real == 1),
    }
    report: dict[str, int] = {}
    for (name, fault), marked in kinds.items():
        report |= {f"n_{name}": int(marked.sum()), f"{name}_{fault}": int(wrong[marked].sum())}
    return report
