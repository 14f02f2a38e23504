"""From each recording's measurement and decision to the table that `score` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from arraytecc.audio.cutting import as_text
from arraytecc.audio.soundprint import first_matches
from arraytecc.codes import Code, code_of
from arraytecc.dsp.signal import Integers, Marks
from arraytecc.errors import Faults, by_kind, counted, noting_faults, some, warn
from arraytecc.evaluation.deciding import REASONS, Decision, Measurement
from arraytecc.evaluation.scores import COPY_OF, OBJECTIONS, SPAN
from arraytecc.models.judging import Judge, Judgement
from arraytecc.models.model import Model
from arraytecc.models.rows import speaker_digests
from arraytecc.tables.columns import DETECTION

JUDGED = "judged"  # The seconds that count, where a device's playback is left out.
_MOST_KINDS = 10  # Of warnings.
RESULT_COLUMNS = ("score", "decision", "threshold", "truth", "prediction", "error", "seen_in")
_EXPLAINING = ("reason", "reason_code", "warning_codes", COPY_OF, OBJECTIONS, *SPAN)


@dataclass(frozen=True)
class Result:
    """What became of one recording. If it failed, its scores are NaN."""

    id: str
    measured: Measurement
    decision: Decision = Decision(np.nan, "", "")  # noqa: RUF009
    threshold: float | None = None
    own_threshold: float | None = None
    faults: Faults = field(default_factory=Faults)

    @property
    def objection_codes(self) -> str:
        """Every objection as a table's cell, with spaces between them."""
        objections = self.measured.all_objections(self.own_threshold)
        return " ".join(code for code in REASONS if code in objections)


def attempt(model: Model, name: str, judge: Callable[[], Judgement]) -> Result:
    """Judge one recording, and keep its error and warnings with it."""
    with noting_faults() as faults:
        return Result(name, *judge(), faults)
    return Result(name, Measurement(np.full(len(model.classes), np.nan)), faults=faults)


def score_table(judge: Judge, table: pd.DataFrame, results: list[Result]) -> pd.DataFrame:
    """Add the results, which may be in any order, to the manifest, and give their warnings."""
    model = judge.model
    by_id = {result.id: result for result in results}
    ordered = [by_id[name] for name in table["id"]]
    seen = _find_leaks(model, table, [result.measured for result in ordered])
    for ids, message in by_kind({each.id: each.faults.warnings for each in ordered})[:_MOST_KINDS]:
        warn(counted(ids, message))
    decides = any(
        each is not None for each in (judge.threshold, judge.memory, *model.thresholds.values())
    )
    scores = _tabulate(model, table, ordered, decides)
    if judge.wiring.playback or model.provenance.playback:
        scores = scores.rename(columns={JUDGED: f"manifest_{JUDGED}"})
        scores[JUDGED] = [as_text(result.measured.judged) for result in ordered]
    if judge.memory is not None:  # Also if it is empty, since it marks the table for `evaluate`.
        scores[COPY_OF] = [result.measured.copy_of or "" for result in ordered]
    return scores.assign(seen_in=seen) if (seen != "").any() else scores


def _find_leaks(model: Model, table: pd.DataFrame, measured: list[Measurement]) -> pd.Series:
    """Warn of recordings and speakers that the model has met; return "train", "dev" or ""."""

    def among(soundprints: tuple[str, ...], digests: Integers) -> Marks:
        by_sound = first_matches([each.soundprint for each in measured], soundprints) >= 0
        return by_sound | np.isin([each.digest for each in measured], digests)

    known = model.provenance
    is_dev = table.get("split", "") == "dev"
    seen = pd.Series("", index=table.index, dtype=str)
    seen[among(known.dev_soundprints, known.dev_recordings) & np.logical_not(is_dev)] = "dev"
    seen[among(known.soundprints, known.recordings)] = "train"
    for role, verb in (("train", "trained"), ("dev", "tuned")):
        if len(ids := table["id"][seen == role]):
            warn(
                f"The model was {verb} on {len(ids):,} of these recordings ({some(ids, 3)}), "
                f"so their scores flatter it.",
                Code.SEEN_RECORDING,
            )
    tested = table[(seen == "") & np.logical_not(is_dev)]
    speakers = speaker_digests(tested)
    if len(shared := speakers.index[speakers.isin(known.speakers)]):
        warn(
            f"Training and test share speakers ({some(tested.loc[shared, 'speaker'].unique())}), "
            f"so the result may measure speaker recognition. Hold whole speakers out.",
            Code.SEEN_SPEAKER,
        )
    return seen


def _tabulate(
    model: Model, table: pd.DataFrame, results: list[Result], decides: bool
) -> pd.DataFrame:
    truth = table.get(model.label, "")
    taken = (*RESULT_COLUMNS, *_EXPLAINING)
    clashes = [name for name in table if name in taken or name.startswith("score_")]
    table = table.rename(columns={name: f"manifest_{name}" for name in clashes})
    scores = np.array([result.measured.scores for result in results])
    decisions = [result.decision.decision for result in results]
    if model.classes == DETECTION:
        if model.label != "label" and model.label in table:
            table["label"] = truth
        table["score"] = scores[:, 0]
        if decides:
            table["decision"] = decisions
            table["threshold"] = np.array([result.threshold for result in results], float)
    else:
        table = table.assign(truth=truth, prediction=decisions)
        table[[f"score_{name}" for name in model.classes]] = scores
    table = table.assign(**_explanations(results, always=model.feature.robust))
    if failed := [result for result in results if result.faults.error]:
        table["error"] = [str(result.faults.error) for result in results]
        first = failed[0]
        warn(
            f"{len(failed):,} could not be scored, such as {first.id}: {first.faults.error}",
            Code.FAILED,
        )
    return table


def _explanations(results: list[Result], *, always: bool) -> dict[str, list[object]]:
    """The reasons, and what `decide` needs besides the score. Empty columns are left out."""
    # The lack of a threshold is no fault of a recording.
    reasons = [each.decision.reason for each in results]
    reasons = ["" if code_of(reason) == Code.NO_THRESHOLD else reason for reason in reasons]
    columns: dict[str, list[object]] = {
        "reason": list(map(str, reasons)),
        "reason_code": list(map(code_of, reasons)),
        OBJECTIONS: [each.objection_codes for each in results],
        "warning_codes": [each.faults.warning_codes for each in results],
    }
    shown = ("reason", "reason_code") if always else ()
    columns = {name: cells for name, cells in columns.items() if name in shown or any(cells)}
    if any(each.measured.span for each in results):
        spans = [each.measured.span or (np.nan, np.nan) for each in results]
        columns |= dict(zip(SPAN, map(list, zip(*spans, strict=True)), strict=True))
    return columns
