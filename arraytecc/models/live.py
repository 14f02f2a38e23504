"""A running replay score for a live stream."""

from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from arraytecc.audio.blocks import BlockChecker
from arraytecc.codes import Code, code_of
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, collecting_warnings
from arraytecc.evaluation.deciding import NO_REASON, Decision, Measurement, decide
from arraytecc.features.facts import Facts
from arraytecc.features.teager.streaming import FeatureStream
from arraytecc.files import PathLike
from arraytecc.models.measuring import log_odds
from arraytecc.models.model import Model, as_model
from arraytecc.models.observing import Observation
from arraytecc.speech.finding import FINDERS
from arraytecc.speech.running import RunningClarity
from arraytecc.tables.columns import DETECTION


class StreamingDetector:
    """Push blocks of audio, and get a GMM's score over all that it has heard.

    `model` is a GMM or its file. `sample_rate`, `n_channels`, `channel_axis`, `forgetting` and
    `selection` are as in `FeatureStream`, and `group` is as in `score`.

    >>> detector = StreamingDetector("replay.model", sample_rate=44100, n_channels=4)
    >>> for block in microphone:
    ...     so_far = detector.push(block)
    >>> score, decision = detector.finish(), detector.decision
    """

    def __init__(
        self,
        model: Model | PathLike,
        *,
        sample_rate: int,
        n_channels: int,
        channel_axis: int = 0,
        forgetting: float | None = None,
        selection: xr.Dataset | xr.DataArray | None = None,
        group: str | None = None,
    ) -> None:
        model = as_model(model)
        model.feature.check_audio()
        if model.kind != "gmm" or model.classes != DETECTION:
            raise InputError(
                f"Only a GMM of genuine against replay can stream; got {model}. "
                "Listener takes any model, and decides on each utterance."
            )
        self._new_stream = partial(
            FeatureStream,
            model.feature,
            sample_rate=sample_rate,
            n_channels=n_channels,
            channel_axis=channel_axis,
            forgetting=forgetting,
            selection=selection,
        )
        self._meter = model.meter(group, n_channels)
        kept, dtype = model.feature.channels, model.feature.dtype
        with collecting_warnings():  # The stream gives them.
            self._blocks = BlockChecker(sample_rate, n_channels, kept, channel_axis, dtype)
        self.reset()

    def reset(self) -> None:
        """Forget all that was heard, to start on the next utterance."""
        self._stream = self._new_stream()
        self._total, self._n_frames, self._heard_sound = 0.0, 0, False
        self._moments = np.zeros((2, len(self._meter.feature.axis.values)))  # Of x and of x².
        self._clarity = RunningClarity(
            FINDERS[self._meter.feature.finder], self._blocks.sample_rate
        )

    @property
    def delay_ms(self) -> float:
        """How far the score lags behind the audio."""
        return self._stream.delay_ms

    @property
    def score(self) -> float | None:
        """Higher is genuine; None until there is a frame, and more than digital silence."""
        return self._total / self._n_frames if self._n_frames and self._heard_sound else None

    @property
    def reason(self) -> str:
        """Why the score decides nothing, as `arraytecc.score` would say it; else ``""``."""
        reason = self._decided().reason
        return NO_REASON if code_of(reason) == Code.NO_THRESHOLD else reason

    @property
    def decision(self) -> str | None:
        """``"genuine"`` or ``"replay"``; None while there is a `reason`, or without a threshold."""
        return self._decided().decision or None

    def _decided(self) -> Decision:
        meter, score = self._meter, self.score
        if score is None:
            return decide(meter.unscored(Code.NO_SPEECH), meter.threshold())
        mean, square = self._moments / self._n_frames
        seen = Observation(
            moments=np.stack([mean, np.sqrt(np.maximum(square - mean**2, 0))]),
            facts=Facts(speech=self._clarity.value, finder=meter.feature.finder),
        )
        measured = Measurement(np.array([score, -score]), meter.objections(seen))
        return decide(measured, meter.threshold())

    def push(self, block: ArrayLike) -> float | None:
        """Add samples, and return the score so far.

        `block` holds the next samples: floats with full scale at 1, or integer PCM.
        """
        frames = self._stream.push(block)
        self._heard_sound = self._heard_sound or bool(np.any(block))
        with collecting_warnings():  # The stream has given them.
            self._clarity.push(self._blocks.rows(block))
        return self._add(frames)

    def finish(self) -> float | None:
        """End the stream, and return the final score."""
        self._clarity.update()
        return self._add(self._stream.finish())

    def _add(self, frames: Floats) -> float | None:
        if count := frames.shape[1]:
            self._total += count * float(log_odds(self._meter.scorer(frames.T))[0])
            self._moments += frames.sum(axis=1), np.square(frames, dtype=float).sum(axis=1)
            self._n_frames += count
        return self.score
