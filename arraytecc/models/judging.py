"""The straight line from a recording to its decision: choose the channels, measure, and decide."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from arraytecc.audio.cutting import Stretches, in_both, in_the_whole, only, shifted
from arraytecc.audio.numbering import Wiring, split_channels
from arraytecc.audio.playback import Playback, Timing, free_stretches
from arraytecc.audio.recording import Recording
from arraytecc.codes import Code
from arraytecc.dsp.signal import Floats
from arraytecc.dsp.threads import one_blas_thread
from arraytecc.errors import InputError, check_number, warn
from arraytecc.evaluation.deciding import Decision, Measurement, decide
from arraytecc.models.measuring import Meter
from arraytecc.models.remembering import Occasion, Remembering
from arraytecc.speech.finding import FINDERS, Finder
from arraytecc.tables.columns import DETECTION, GENUINE

if TYPE_CHECKING:
    from arraytecc.models.model import Model


_UNNAMED = Occasion()


class Judgement(NamedTuple):
    """A decision, with the measurement and the thresholds that it came from."""

    measured: Measurement
    decision: Decision
    threshold: float | None
    own_threshold: float | None


class Heard(NamedTuple):
    """The `microphones` of a recording, and the stretches in which their device was silent."""

    microphones: Recording
    free: Floats  # (stretch, [start, end]), in seconds.
    start: float = 0.0  # The time of the first sample, on the caller's clock.

    def on_its_clock(self, stretches: Stretches) -> Stretches:
        """From times in the free stretches, laid end to end, to those that the caller knows."""
        return shifted(sum((in_the_whole(self.free, *each) for each in stretches), ()), self.start)

    def without_playback(self, finder: Finder) -> Recording | None:
        """The free stretches end to end; None if no clear speech is left after cutting."""
        rest = only(self.microphones, self.free)
        is_cut = rest.signal.length < self.microphones.signal.length
        return None if is_cut and finder.find(rest).clarity < finder.clear else rest


def keeps_numbers(model: Model, asked: Wiring) -> bool:
    """Whether the model names channels, whose numbers must not move when a loop-back leaves."""
    feature = model.feature
    names_some = feature.channels or isinstance(getattr(feature, "select", None), int | tuple)
    return bool(names_some) and not (asked.microphones or model.provenance.microphones)


@dataclass(frozen=True)
class Judge:
    """A model, with any `threshold` that replaces its own and any `memory` to consult.

    `wiring` holds the channels that were asked for; otherwise the model's own count.
    """

    model: Model
    threshold: float | None = None
    memory: Remembering | None = None
    wiring: Wiring = Wiring()  # noqa: RUF009

    def __post_init__(self) -> None:
        if self.threshold is not None:
            check_number("threshold", self.threshold, -math.inf)
        if self.memory is not None and not isinstance(self.memory, Remembering):
            raise InputError(f"memory must be a Memory(path); got {type(self.memory).__name__}.")
        if self.model.classes != DETECTION and (self.threshold, self.memory) != (None, None):
            what = "memory" if self.threshold is None else "threshold"
            raise InputError(f"A {what} parts genuine from replay, and the model is {self.model}.")

    def recording(
        self, recording: Recording, group: str | None, device: str = "", on: Occasion = _UNNAMED
    ) -> Judgement:
        """Judge a recording as its device made it. A memory is told `on` what occasion."""
        return self.take(self.listen(recording), group, device, on)

    def listen(self, recording: Recording, sound: Recording | None = None) -> Heard:
        """Choose the microphones, and find their device's loop-back, or this `sound`, in them."""
        self.model.feature.check_audio()
        microphones, loop_back = split_channels(
            recording, self.wiring, self.model.provenance.wiring
        )
        if loop_back and keeps_numbers(self.model, self.wiring):
            microphones = replace(microphones, channels=np.array(microphones.microphones))
        played = [Playback(loop_back, Timing.IN_STEP)] if loop_back else []
        # A sound as long as the recording may be a loop-back, or a prompt in a fixed buffer.
        as_long = sound is not None and math.isclose(sound.duration, recording.duration)
        timing = Timing.IN_STEP | Timing.ANYWHERE if as_long else Timing.ANYWHERE
        played += [Playback(sound, timing)] if sound else []
        free = free_stretches(microphones, played)
        if sound and not as_long and np.diff(free).sum() == microphones.duration:
            warn("The sound given as playback is not in the recording, so all of it is judged.")
        return self.without_prompts(Heard(microphones, free))

    def without_prompts(self, heard: Heard) -> Heard:
        """Leave out the sounds that the memory was told to ignore, too."""
        if self.memory is None:
            return heard
        free = self.memory.keeper.free_stretches(heard.microphones)
        return heard._replace(free=in_both(heard.free, free))

    def take(
        self, heard: Heard, group: str | None, device: str = "", on: Occasion = _UNNAMED
    ) -> Judgement:
        """Judge what was heard with the classifier of a `group`."""
        meter = self.model.meter(group, len(heard.microphones.channels))
        return self.take_with(meter, heard, device, on)

    @one_blas_thread()
    def take_with(
        self, meter: Meter, heard: Heard, device: str = "", on: Occasion = _UNNAMED
    ) -> Judgement:
        """Measure the free stretches, and look them up in the memory."""
        if (recording := heard.without_playback(FINDERS[meter.feature.finder])) is None:
            return self.measurement(meter.unscored(Code.OWN_PLAYBACK), meter)
        measured = meter.recording(recording, device)
        measured = replace(
            measured,
            judged=heard.on_its_clock(((0, meter.feature.duration or math.inf),)),
            doubtful=heard.on_its_clock(measured.doubtful),
        )
        judged = self.measurement(measured, meter)
        if self.memory is None:
            return judged
        if measured.channels is not None:
            recording = recording.keep_channels(measured.channels)
        accepted = judged.decision.decision == GENUINE
        if copy := self.memory.keeper.hear(recording, on, accepted=accepted):
            measured = replace(
                measured, copy_of=copy.original, copied=heard.on_its_clock(copy.part)
            )
        return self.decided(measured, judged.own_threshold)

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
