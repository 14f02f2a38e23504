"""The one rule that turns what was measured of a recording, and a threshold, into a decision."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from arraytecc.audio.cutting import Stretches, as_text
from arraytecc.codes import Code, Message
from arraytecc.dsp.signal import Floats
from arraytecc.speech.finding import NO_SPEECH
from arraytecc.tables.columns import DETECTION, GENUINE, REPLAY

# Of several reasons, the first is given.
REASONS = {
    code: Message(sentence, code)
    for code, sentence in {
        Code.OWN_PLAYBACK: "It holds no clear speech besides the device's own playback.",
        Code.NO_SPEECH: NO_SPEECH,
        Code.MUTED: (
            "Most channels are silent, so the rest may be a loop-back; choose them with --channels."
        ),
        Code.TWO_SCENES: (
            "Its channels hear different sounds; choose the microphones with --channels."
        ),
        Code.STRANGE: "It is unlike anything that the model was trained on.",
        Code.NARROW_BAND: (
            "It is narrow-band, as from a telephone, so a line and a loudspeaker sound alike."
        ),
        Code.UNCLEAR_SPEECH: "There is no clear speech in it.",
        Code.CLIPPED: "It is so loud that it is clipped, which hides the marks of a loudspeaker.",
        Code.LIMITED: "Its peaks are as even as a limiter's, and its score passes too narrowly.",
        Code.MIXED: "A part of it sounds like a replay, although the whole would pass as live.",
        Code.UNCHECKED: "Its audio is missing, and features do not show clipping or a loop-back.",
        Code.NO_THRESHOLD: "The model has no threshold; train it with dev rows, or give one.",
    }.items()
}
_LIKE_A_REPLAY = -0.4  # Log-odds: three to two against a live talker.
NO_REASON = Message("", Code.NONE)
# These only forbid accepting. A poor replay is often unclear, and may still be called a replay.
AGAINST_ACCEPTING = frozenset(
    {Code.UNCLEAR_SPEECH, Code.CLIPPED, Code.LIMITED, Code.MIXED, Code.UNCHECKED}
)


class Decision(NamedTuple):
    """A recording's `score`, and its `decision`. If that is empty, the `reason` says why.

    ``reason.code`` is a word for programs, such as ``"no_speech"``. A model of other classes than
    genuine and replay gives the likeliest as its decision, and that class's log-odds as its score.
    """

    score: float
    decision: str
    reason: str

    @property
    def copy_of(self) -> str | None:
        """The name of the earlier take, if a `Memory` has found this one to be a copy."""
        return getattr(self.reason, "original", None)

    @property
    def judged(self) -> Stretches:
        """The start and end, in seconds, of each stretch that was judged. Obey only these."""
        return getattr(self.reason, "judged", ())


class _Reason(Message):
    """Programs unpack a `Decision` into three, so what else it knows travels with its reason."""

    original: str | None
    judged: Stretches


@dataclass(frozen=True)
class Measurement:
    """All that a model finds in one recording. None of it depends on a threshold."""

    scores: Floats  # Each class's log-odds against the rest; NaN if there is nothing to score.
    objections: frozenset[Code] = frozenset()  # Why the score should not decide.
    # The lowest and the highest score, where it is unclear which channels are the microphones.
    span: tuple[float, float] | None = None
    copy_of: str | None = None  # The name of an earlier take.
    # Each of these is an objection if its score, such as that of the unclipped frames, is too low.
    doubts: dict[Code, float] = field(default_factory=dict)

    # The rest explains the score, or recognises the recording. None of it sways `decide`.
    judged: Stretches = ()  # The seconds of the recording that were measured, if that is known.
    doubtful: Stretches = ()  # The part whose score is the doubt `mixed`.
    copied: Stretches = ()  # What matches the earlier take, if only a part does.
    parts: dict[str, float] = field(default_factory=dict)  # Scores of which the lowest counts.
    without_misfits: float = np.nan  # A GMM's score without the frames that fit neither class.
    channels: list[int] | None = None  # Those that were measured, if some were left out.
    soundprint: str = ""
    digest: int = -1

    def all_objections(self, own_threshold: float | None) -> frozenset[Code]:
        """With the doubts whose scores are below the model's own threshold, if it has one."""
        limit = -np.inf if own_threshold is None else own_threshold
        raised = {code for code, score in self.doubts.items() if score < limit}
        # No part has carried a take that fails as a whole. And where a threshold is strict, a part
        # may miss it without sounding like a replay.
        if self.scores[0] < limit or self.doubts.get(Code.MIXED, 0) >= _LIKE_A_REPLAY:
            raised.discard(Code.MIXED)
        return self.objections | raised


def decide(
    measured: Measurement,
    threshold: float | None,
    classes: tuple[str, ...] = DETECTION,
    *,
    own_threshold: float | None = None,
) -> Decision:
    """Accept from the `threshold` upwards, unless it is a copy or there is an objection.

    Doubts are settled at the model's `own_threshold`, so that an objection holds at any other too.
    """
    score, decision, message = _ruling(measured, threshold, classes, own_threshold)
    reason = _Reason(message, message.code)
    reason.original, reason.judged = measured.copy_of, measured.judged
    return Decision(score, decision, reason)


def _ruling(
    measured: Measurement,
    threshold: float | None,
    classes: tuple[str, ...],
    own_threshold: float | None,
) -> tuple[float, str, Message]:
    if measured.copy_of is not None:
        sentence = f"It is a copy of {measured.copy_of}."
        if measured.copied:
            sentence += (
                f" Only its seconds {as_text(measured.copied)} match. If the device itself plays "
                "that sound, say so with memory.ignore(prompt) or playback=."
            )
        return float(measured.scores[0]), REPLAY, Message(sentence, Code.COPY)
    objections = set(measured.all_objections(own_threshold))
    if classes == DETECTION:
        score = float(measured.scores[0])
        lowest, highest = measured.span or (score, score)
        limit = 0.0 if threshold is None else threshold
        decision = GENUINE if lowest >= limit else REPLAY
        if lowest < limit <= highest:
            objections.add(Code.TWO_SCENES)
        if threshold is None:
            objections.add(Code.NO_THRESHOLD)
    else:
        best = int(np.argmax(measured.scores))
        score, decision = float(measured.scores[best]), classes[best]
    if decision != GENUINE or classes != DETECTION:
        objections -= AGAINST_ACCEPTING
    for code, reason in REASONS.items():
        if code in objections:
            return score, "", reason
    return score, decision, NO_REASON
