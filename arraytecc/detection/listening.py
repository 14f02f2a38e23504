"""Deciding on each utterance of a live stream."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from arraytecc.audio.blocks import BlockChecker
from arraytecc.audio.recording import Recording, check_channels
from arraytecc.dsp.signal import Floats, Signal
from arraytecc.errors import InputError, kind_of, noting_faults, warn
from arraytecc.files import PathLike
from arraytecc.models.classifiers.base import DETECTION
from arraytecc.models.judging import UNCLEAR, Verdict
from arraytecc.models.model import Model, as_model
from arraytecc.speech.finding import FINDERS
from arraytecc.speech.utterances import Segmenter
from arraytecc.tables.columns import GENUINE


@dataclass(frozen=True)
class Utterance:
    """One stretch of speech, from `start` to `end` in seconds, with its (channel, time) `samples`.

    `decision` is empty if there is a `reason`. A model of other classes than genuine and replay
    gives the likeliest as its decision, and that class's log-odds as its `score`.
    """

    start: float
    end: float
    score: float
    decision: str
    reason: str
    samples: Floats = field(repr=False, compare=False)


class Listener:
    """Push blocks of a live stream, and get each utterance with a decision once it has ended.

    An utterance ends after a pause of 0.4 s, or after 15 s. It is scored whole, so any model
    will do. `channels` keeps only these of the stream's `n_channels`.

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
    ) -> None:
        self._model = model = as_model(model)
        dtype = model.feature.dtype
        self._blocks = BlockChecker(
            sample_rate, n_channels, check_channels(channels), channel_axis, dtype
        )
        n_kept = len(self._blocks.channels)
        self._group = model.group_of(group, n_kept)
        model.judge.check_array(n_kept)
        # This refuses a stream that lacks the feature's channels.
        model.feature.restrict(self._recording(np.zeros((n_kept, 1), dtype)))
        self._finder = FINDERS[model.feature.finder]
        self._segmenter = Segmenter(self._blocks.sample_rate, n_kept, dtype, self._finder)
        self._warned: set[str] = set()
        self._finished = False

    def push(self, block: ArrayLike) -> list[Utterance]:
        """Add samples, floats or integer PCM; return the utterances that have ended, if any."""
        if self._finished:
            raise InputError("The stream is finished; make a new Listener for the next one.")
        return self._judged(self._segmenter.push(self._blocks.rows(block)))

    def finish(self) -> list[Utterance]:
        """End the stream, and return the utterance that was still going on, if any."""
        self._finished = True
        return self._judged(self._segmenter.finish())

    def _recording(self, samples: Floats) -> Recording:
        return Recording(Signal.of(samples), self._blocks.sample_rate, np.arange(len(samples)))

    def _judged(self, stretches: Iterable[tuple[int, Floats]]) -> list[Utterance]:
        heard, rate = [], self._blocks.sample_rate
        for first, samples in stretches:
            recording = self._recording(samples)
            if (clarity := self._finder.find(recording).clarity) < self._finder.faint:
                continue  # Heard whole, it was a noise after all.
            start, end = float(first / rate), float((first + samples.shape[1]) / rate)
            utterance = Utterance(start, end, *self._decide(recording), samples)
            if (
                clarity < self._finder.clear and utterance.decision == GENUINE
            ):  # An older model cannot tell.
                utterance = replace(utterance, decision="", reason=UNCLEAR)
            heard.append(utterance)
        return heard

    def _decide(self, recording: Recording) -> tuple[float, str, str]:
        verdict = Verdict(np.array([math.nan]))
        with noting_faults() as outcome:
            verdict = self._model.judge.recording(recording, self._group)
        for message in (*outcome.warning.splitlines(), *verdict.doubts):
            if kind_of(message) not in self._warned:  # Once is enough for hours of stream.
                self._warned.add(kind_of(message))
                warn(message)
        reason = outcome.error or verdict.reason
        if self._model.classes != DETECTION:
            best = int(np.argmax(verdict.scores))
            return float(verdict.scores[best]), "" if reason else self._model.classes[best], reason
        if verdict.threshold is None:
            reason = reason or "The model has no threshold; train it with dev rows."
        return float(verdict.scores[0]), verdict.decision, reason
