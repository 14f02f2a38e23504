"""Auditing a corpus: its shortcuts, and what its splits share."""

import os
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from arraytecc.audio.recording import Recording
from arraytecc.audio.soundprint import first_matches, is_digest
from arraytecc.auditing.cues import Cue, Winners, find_cues
from arraytecc.batch.cluster import optional_client, run_in_order
from arraytecc.batch.store import FeatureStore, is_store
from arraytecc.corpora.manifest import Listed, read_manifest
from arraytecc.corpora.paths import missing_files
from arraytecc.corpora.rows import Row, manifest_rows, open_row
from arraytecc.dsp.signal import Integers
from arraytecc.errors import InputError, TooShort, by_kind, counted, noting_faults, some, warn
from arraytecc.evaluation.bootstrap import check_resampling, resampler_of
from arraytecc.features.base import Feature
from arraytecc.features.facts import measure_facts
from arraytecc.features.teager.pipeline import Tecc
from arraytecc.progress import progress_bars
from arraytecc.tables.columns import find_column, is_simulated
from arraytecc.tables.filtering import Where, filter_rows
from arraytecc.tables.showing import ShownWhole

if TYPE_CHECKING:
    from distributed import Client

_BATCH = 64
_COLUMNS = ("cue", "eer", "eer_low", "eer_high", "suspect", "finding", "advice", "simulated")


def audit(
    source: FeatureStore | Listed,
    *,
    where: Where = None,
    label: str = "label",
    n_bootstrap: int = 1000,
    seed: int = 0,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Say what separates the classes of a corpus, besides the replay.

    `source` is a store, or anything that `read_manifest` reads. `where` keeps some of its rows,
    and `label` is the column of classes. The intervals come from `n_bootstrap` resamples and
    `seed`. `client`, `workers`, `scheduler` and `progress` are as in `extract`.

    There is a row for each ``cue``: the level, the duration, the silences and so on, then columns
    such as ``device``. On arrays, ``selection`` is the channel that wins each subband.
    A cue's ``eer`` is the error of a detector that knows only that cue, so 0.5 is
    harmless. A ``suspect`` has its ``finding`` and ``advice``. The last rows name speakers that
    splits share, and duplicate audio.

    >>> table = audit("corpus/")
    >>> table["cue"].tolist()[:2], bool(table["suspect"].any())
    (['level', 'duration'], False)
    """
    check_resampling(n_bootstrap, seed)
    if isinstance(source, str | os.PathLike) and is_store(source):
        source = FeatureStore(source)
    listed = source.manifest if isinstance(source, FeatureStore) else read_manifest(source)
    rows = filter_rows(listed, where)
    label = find_column(rows, label, "to take the classes from")
    rows = rows[rows[label] != ""]
    _require_classes(rows, label)
    facts = source.index.loc[rows["id"]] if isinstance(source, FeatureStore) else None
    if facts is None or not facts["sample_rate"].all() or _must_listen_again(facts, rows):
        with optional_client(client, workers, scheduler) as cluster:
            facts = _measure(manifest_rows(rows), cluster, progress)
        rows = rows[rows["id"].isin(facts.index)]
        _require_classes(rows, label)
    elif isinstance(source, FeatureStore) and _goes_by_level(source.feature):
        facts = facts.assign(selection=list(source.selection["selected"].loc[facts.index].values))
    facts = _with_winners(facts, rows)
    records = [_record(cue, rows, n_bootstrap, seed) for cue in find_cues(rows, facts, label)]
    records += _leaks(rows.assign(audio=first_matches(*[facts["soundprint"].tolist()] * 2)))
    return ShownWhole(
        [each | {"simulated": is_simulated(rows)} for each in records], columns=_COLUMNS
    )


def _goes_by_level(feature: Feature) -> bool:
    """A fixed or a random choice of channel says nothing of where the source was."""
    rule = getattr(feature, "select", None)
    return feature.selects and isinstance(rule, str) and not rule.startswith("random")


def _with_winners(facts: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Tie each selection to its array. Mono recordings have no choice, and so no such cue."""
    if "selection" not in facts or facts["n_channels"].max() < 2:
        return facts.drop(columns="selection", errors="ignore")
    devices = rows.get("device", [""] * len(rows))
    cells = zip(devices, facts["n_channels"], facts["selection"], strict=True)
    return facts.assign(selection=[Winners(f"{d} {count}", chosen) for d, count, chosen in cells])


def _must_listen_again(facts: pd.DataFrame, rows: pd.DataFrame) -> bool:
    """An older store's digests find only exact copies, and none among the rows added since."""
    if not facts["soundprint"].map(is_digest).any():
        return False
    if gone := missing_files(rows):
        warn(f"The store is old and {len(gone):,} files are gone, so duplicates may be missed.")
    return not gone


def _require_classes(rows: pd.DataFrame, label: str) -> None:
    if not 2 <= rows[label].nunique() <= 100:
        found = some(rows[label].unique()) or "none"
        raise InputError(
            f"An audit needs readable recordings of 2 to 100 values of {label}; found {found}."
        )


def _measure(rows: list[Row], client: "Client | None", progress: bool) -> pd.DataFrame:
    batches = [rows[start : start + _BATCH] for start in range(0, len(rows), _BATCH)]
    found: list[dict[str, Any]] = []
    with progress_bars(progress and len(batches) > 1) as bars:
        bar = bars.add_task("measuring", total=len(rows))
        for batch in run_in_order(client, lambda batch: list(map(_facts, batch)), batches):
            found += batch
            bars.advance(bar, len(batch))
    for ids, message in by_kind({cells["id"]: cells["error"] for cells in found}):
        warn(f"Left out: {counted(ids, message)}")
    read = [cells for cells in found if not cells["error"]]
    return pd.DataFrame(read, index=[cells["id"] for cells in read])


def _facts(row: Row) -> dict[str, Any]:
    """What a store's index would hold of one recording."""
    cells: dict[str, Any] = {}
    with noting_faults() as faults:
        recording = open_row(row)
        size = {"duration": recording.duration, "n_channels": len(recording.channels)}
        cells = vars(measure_facts(recording)) | size | {"selection": _selected(recording)}
    return cells | {"id": row.id, "error": faults.error}


def _selected(recording: Recording) -> Integers:
    """The choice of ``tecc-max``; channel 0 throughout where there is none to make."""
    feature = Tecc()
    if len(recording.channels) > 1:
        with suppress(TooShort):
            return feature.selection(recording).selected
    return np.zeros(feature.n_subbands, int)


def _record(cue: Cue, rows: pd.DataFrame, n_bootstrap: int, seed: int) -> dict[str, Any]:
    record = {"cue": cue.name, "eer": cue.eer, "suspect": cue.suspect, "finding": cue.finding}
    if resampler := resampler_of([rows[cue.marked], rows[~cue.marked]], n_bootstrap, seed):
        scores = cue.scores[cue.marked], cue.scores[~cue.marked]
        record["eer_low"], record["eer_high"] = resampler.eer(*scores, "interpolated")
    return record | {"advice": cue.advice if cue.suspect else ""}


def _leaks(rows: pd.DataFrame) -> list[dict[str, Any]]:
    splits = rows.get("split", pd.Series("", rows.index))
    found = []
    if "speaker" in rows and splits.nunique() > 1:
        named = rows["speaker"] != ""
        shared = splits[named].groupby(rows["speaker"][named]).nunique().loc[lambda n: n > 1].index
        finding = (
            f"{len(shared):,} are in several splits: {some(shared)}" if len(shared) else "none"
        )
        found.append(
            ("shared_speakers", len(shared), finding, "Hold whole speakers out: manifest --folds.")
        )
    copies = rows[(rows["audio"] >= 0) & rows.duplicated("audio", keep=False)].groupby("audio")
    across = [" = ".join(same["id"][:3]) for _, same in copies if splits[same.index].nunique() > 1]
    within = [" = ".join(same["id"][:3]) for _, same in copies if splits[same.index].nunique() == 1]
    parts = [
        f"{len(names):,} {where}: {some(names, 3)}"
        for names, where in ((across, "shared between splits"), (within, "within a split"))
        if names
    ]
    count = len(across) if splits.nunique() > 1 else len(within)
    found.append(("duplicate_audio", count, "; ".join(parts) or "none", "Keep one copy of each."))
    return [
        {"cue": cue, "suspect": count > 0, "finding": finding, "advice": advice if count else ""}
        for cue, count, finding, advice in found
    ]
