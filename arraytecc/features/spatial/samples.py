"""The samples of every microphone, as a feature, for the network that forms its own beam."""

from dataclasses import dataclass

import numpy as np

from arraytecc.audio.recording import Recording
from arraytecc.dsp.signal import Floats, Signal
from arraytecc.errors import InputError, check_integer
from arraytecc.features.base import Analysis, Axis, Feature

_STEPS = 10  # In a second; the loudest second starts on one of them.


@dataclass(frozen=True, kw_only=True)
class ArraySamples(Feature):
    """The loudest second, scaled by its peak, with a row for each of `n_channels`.

    A shorter recording is filled up with zeros, and channels that the array lacks are 0.
    """

    family = "array_samples"
    long_name = "amplitude"
    spatial = True

    n_channels: int = 8
    deltas: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("n_channels", self.n_channels, 1, 64)
        if self.robust:
            raise InputError(
                "A network that forms beams takes one unbroken second; it cannot be robust."
            )

    def _analyse(self, signal: Signal, recording: Recording) -> Analysis:
        if signal.n_channels > self.n_channels:
            raise InputError(
                f"It has {signal.n_channels} channels, and n_channels is {self.n_channels}."
            )
        step = self.analysis_rate // _STEPS
        power = [
            signal.span(start, start + step).var(axis=1).sum()
            for start in range(0, signal.length, step)
        ]
        start = 0
        if len(power) > _STEPS:
            start = step * int(np.convolve(power, np.ones(_STEPS), "valid").argmax())
        second = signal.span(start, start + self.analysis_rate)
        rows = np.pad(second, [(0, self.n_channels - signal.n_channels), (0, 0)])
        return Analysis(rows / max(np.abs(rows).max(), np.finfo(rows.dtype).tiny))

    @property
    def static_axis(self) -> Axis:
        return Axis("microphone", np.arange(self.n_channels))

    @property
    def shortest(self) -> int:
        return 1024

    def frame_times(self, length: int) -> Floats:
        return np.arange(self.analysis_rate) / self.analysis_rate
