"""The straight line from a recording to its decision: choose the channels, measure, and decide."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from arraytecc.audio.numbering import only_microphones
from arraytecc.audio.recording import Recording
from arraytecc.codes import Code
from arraytecc.dsp.threads import one_blas_thread
from arraytecc.errors import InputError, check_number, warn
from arraytecc.evaluation.deciding import Decision, Measurement, decide
from arraytecc.models.measuring import Meter
from arraytecc.tables.columns import DETECTION, GENUINE

if TYPE_CHECKING:
    from arraytecc.detection.memory.memory import Memory
    from arraytecc.models.model import Model


class Judgement(NamedTuple):
    """A decision, with the measurement and the thresholds that it came from."""

    measured: Measurement
    decision: Decision
    threshold: float | None
    own_threshold: float | None


@dataclass(frozen=True)
class Judge:
    """A model, with any `threshold` that replaces its own and any `memory` to consult."""

    model: Model
    threshold: float | None = None
    memory: Memory | None = None

    def __post_init__(self) -> None:
        if self.threshold is not None:
            check_number("threshold", self.threshold, -math.inf)
        if self.memory is not None and not hasattr(self.memory, "_hear"):
            raise InputError(f"memory must be a Memory(path); got {type(self.memory).__name__}.")
        if self.model.classes != DETECTION and (self.threshold, self.memory) != (None, None):
            what = "memory" if self.threshold is None else "threshold"
            raise InputError(f"A {what} parts genuine from replay, and the model is {self.model}.")

    def recording(
        self,
        recording: Recording,
        group: str | None,
        channels: tuple[int, ...] | None = None,
        device: str = "",
        name: str = "",
    ) -> Judgement:
        """Judge the `channels` that were asked for, or else those that the model remembers."""
        self.model.feature.check_audio()
        recording = only_microphones(recording, channels, self.model.provenance.microphones)
        meter = self.model.meter(group, len(recording.channels))
        return self.microphones(recording, meter, device, name or recording.name)

    @one_blas_thread()
    def microphones(
        self, recording: Recording, meter: Meter, device: str = "", name: str = ""
    ) -> Judgement:
        """Judge a recording whose channels are chosen. A memory keeps it under `name`."""
        judged = self.measurement(measured := meter.recording(recording, device), meter)
        if self.memory is None:
            return judged
        if measured.channels is not None:
            recording = recording.keep_channels(measured.channels)
        original = self.memory._hear(recording, name, accepted=judged.decision.decision == GENUINE)
        return self.decided(replace(measured, copy_of=original), judged.own_threshold)

    def measurement(self, measured: Measurement, meter: Meter) -> Judgement:
        """Decide, with a warning if a few frames have turned the decision round."""
        threshold, classes = meter.threshold(self.threshold), self.model.classes
        lower, higher = sorted([measured.scores[0], measured.without_misfits])
        if classes == DETECTION and lower < (threshold or 0) <= higher:
            warn(
                "Frames that fit neither class, as of a beep or digital silence, decide its score: "
                f"without them it is {measured.without_misfits:.2f}. "
                "train --robust leaves them out.",
                Code.MISFIT_FRAMES,
            )
        return self.decided(measured, meter.threshold())

    def decided(self, measured: Measurement, own_threshold: float | None) -> Judgement:
        """Apply the rule to what a classifier with this threshold of its own has measured."""
        threshold = own_threshold if self.threshold is None else float(self.threshold)
        decision = decide(measured, threshold, self.model.classes, own_threshold=own_threshold)
        return Judgement(measured, decision, threshold, own_threshold)
