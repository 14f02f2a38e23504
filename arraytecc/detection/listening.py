"""Deciding on each utterance of a live stream."""

import math
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from arraytecc.audio.blocks import BlockChecker
from arraytecc.audio.cutting import Stretches
from arraytecc.audio.numbering import Wiring, find_channels, wiring_of
from arraytecc.audio.playback import Playback, Timing, free_stretches
from arraytecc.audio.recording import MOST_CHANNELS, Recording
from arraytecc.codes import Code, code_of
from arraytecc.detection.memory.memory import Memory
from arraytecc.detection.stream_clock import StreamClock
from arraytecc.dsp.signal import Floats, Signal
from arraytecc.dsp.threads import one_blas_thread
from arraytecc.errors import InputError, check_integer, kind_of, noting_faults, warn
from arraytecc.evaluation.deciding import Decision
from arraytecc.files import PathLike
from arraytecc.models.judging import Heard, Judge, keeps_numbers
from arraytecc.models.model import Model, as_model
from arraytecc.models.remembering import Occasion
from arraytecc.speech.finding import FINDERS
from arraytecc.speech.utterances import LONGEST, Segmenter

_LOUD = 10**-4.5  # A mean square of -45 dB of full scale.
_PATIENCE = 4.0  # Seconds of loud input without speech, beyond what an utterance may last.


@dataclass(frozen=True)
class Utterance:
    """One stretch of speech, from `start` to `end` in seconds, with its (channel, time) `samples`.

    `score`, `decision` and `reason` are those of a `Decision`. The reason and each of the
    `warnings` has a ``code``.
    """

    start: float
    end: float
    score: float
    decision: str
    reason: str
    samples: Floats = field(repr=False, compare=False)
    warnings: tuple[str, ...] = field(default=(), repr=False, compare=False)

    @property
    def copy_of(self) -> str | None:
        """The name of the earlier take, if a `Memory` has found this one to be a copy."""
        return Decision(self.score, self.decision, self.reason).copy_of

    @property
    def judged(self) -> Stretches:
        """The start and end of each stretch that was judged, in seconds of the stream."""
        return Decision(self.score, self.decision, self.reason).judged


class Listener:
    """Push blocks of a live stream, and get each utterance with a decision once it has ended.

    An utterance ends after a pause of 0.4 s, or after 15 s. It is scored whole, so any `model`
    will do. The stream has `n_channels` on each block's `channel_axis`, at `sample_rate` Hz.
    `channels` keeps only some of them, and `playback` is the number of a loop-back channel; an
    adapted model knows both. What the device itself plays is left out, so obey only the stretches
    in an utterance's ``judged``. `threshold` replaces the model's, and `group` picks a classifier
    of a model that has several. With a `memory`, a copy of an earlier take is a replay.
    Listeners that share one, and hear an utterance at the same moment, do not count as copies.

    >>> listener = Listener("pretrained", sample_rate=44100, n_channels=4)
    >>> heard = [utterance for block in microphone for utterance in listener.push(block)]
    >>> heard += listener.finish()
    >>> {utterance.decision for utterance in heard}
    {'genuine'}
    """

    def __init__(
        self,
        model: Model | PathLike,
        *,
        sample_rate: int,
        n_channels: int,
        channels: Sequence[int] | None = None,
        channel_axis: int = 0,
        group: str | None = None,
        threshold: float | None = None,
        memory: Memory | None = None,
        playback: int | Sequence[int] | None = None,
    ) -> None:
        model = as_model(model)
        model.feature.check_audio()
        self._judge = Judge(model, threshold, memory)
        dtype = model.feature.dtype
        check_integer("n_channels", n_channels, 1, MOST_CHANNELS)
        asked, usual = wiring_of(channels, playback), model.provenance.wiring
        kept, numbers, loop_backs = find_channels(range(n_channels), (), asked, usual)
        self._labels = np.array(kept) if keeps_numbers(model, asked) else np.arange(len(kept))
        self._wiring, self._n_microphones = Wiring(numbers, tuple(loop_backs)), len(kept)
        used = [*kept, *loop_backs]
        self._blocks = BlockChecker(sample_rate, n_channels, used, channel_axis, dtype)
        # A stream holds other sounds too, whatever the model was trained on.
        self._meter = replace(model.meter(group, len(kept)), expects_speech=True)
        self._meter.check_array(len(kept))
        # This refuses a stream that lacks the feature's channels.
        model.feature.restrict(self._recording(np.zeros((len(kept), 1), dtype)))
        finder = FINDERS[model.feature.finder]
        self._segmenter = Segmenter(
            self._blocks.sample_rate, len(used), dtype, finder, len(loop_backs)
        )
        self._warned: set[str] = set()
        self._finished = False
        self._id, self._clock = uuid.uuid4().hex, StreamClock()
        self._loud_seconds = 0.0  # Since the last utterance.

    @one_blas_thread()
    def push(self, block: ArrayLike) -> list[Utterance]:
        """Add samples, floats or integer PCM; return the utterances that have ended, if any.

        `block` holds the next samples: floats with full scale at 1, or integer PCM.
        """
        if self._finished:
            raise InputError("The stream is finished; make a new Listener for the next one.")
        rows = self._blocks.rows(block)
        self._clock.count(rows.shape[1] / self._blocks.sample_rate)
        if rows.size and rows[: self._n_microphones].var(axis=1).max() > _LOUD:
            self._loud_seconds += rows.shape[1] / self._blocks.sample_rate
        return self._judged(self._segmenter.push(rows), patience=LONGEST + _PATIENCE)

    @one_blas_thread()
    def finish(self) -> list[Utterance]:
        """End the stream, and return the utterance that was still going on, if any."""
        self._finished = True
        return self._judged(self._segmenter.finish(), patience=_PATIENCE)

    def _recording(self, samples: Floats) -> Recording:
        return Recording(Signal.of(samples, self._blocks.sample_rate), self._labels)

    def _heard(self, first: int, rows: Floats) -> Heard:
        count, rate = self._n_microphones, self._blocks.sample_rate
        microphones = self._recording(rows[:count])
        free = np.array([[0.0, microphones.duration]])
        if len(rows) > count:  # What was played just before may still be on its way, or ring on.
            before = self._segmenter.before(first)
            longer, lead = np.hstack([before, rows]), before.shape[1] / rate
            played = Recording.of(longer[count:], rate)
            playback = Playback(played, Timing.IN_STEP)
            free = (free_stretches(self._recording(longer[:count]), [playback]) - lead).clip(0)
        return self._judge.without_prompts(Heard(microphones, free, first / rate))

    def _judged(self, stretches: Iterable[tuple[int, Floats]], patience: float) -> list[Utterance]:
        heard, rate = [], self._blocks.sample_rate
        for first, samples in stretches:
            start, end = float(first / rate), float((first + samples.shape[1]) / rate)
            with noting_faults() as faults:
                take = self._heard(first, samples)
                occasion = Occasion(source=self._id, moment=self._clock.moment(start, end))
                decision = self._judge.take_with(self._meter, take, on=occasion).decision
            if faults.error:
                decision = Decision(math.nan, "", faults.error)
            if code_of(decision.reason) == Code.NO_SPEECH:
                continue  # Heard whole, some stretches are a noise after all.
            for message in faults.warnings:
                self._warn_once(message)
            own = samples[: self._n_microphones]
            heard.append(Utterance(start, end, *decision, own, tuple(faults.warnings)))
        if heard:
            self._loud_seconds = 0.0
        elif self._loud_seconds > patience:
            self._warn_once(
                f"The input has been loud for {self._loud_seconds:.0f} s with no speech in it. If "
                "someone is talking, check its rate, format and channels, and that no byte is lost."
            )
        return heard

    def _warn_once(self, message: str) -> None:
        """Once is enough for hours of stream."""
        if kind_of(message) not in self._warned:
            self._warned.add(kind_of(message))
            warn(message)
