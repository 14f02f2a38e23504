"""What the comparison features share: one channel, and limits on their size."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from arraytecc.audio.dead_channels import without_dead_channels
from arraytecc.audio.recording import Recording, find_channel
from arraytecc.codes import Code
from arraytecc.dsp.framing import Framing
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Signal
from arraytecc.errors import InputError, check_integer, warn
from arraytecc.features.base import Analysis, Axis, Feature

WHOLE_RECORDING_MINUTES = 30  # The limit of the features that cannot work a span at a time.
_LARGEST_RESULT = 4 << 30
_SILENCE_STEP = 1 << 14
_LOUDNESS_STEP = 1 << 16

Channel = int | Literal["loudest"] | None


@dataclass(frozen=True, kw_only=True)
class SingleChannelFeature(Feature):
    """A feature of the channel labelled `select`: by default 0, or the first if there is no 0.

    With ``select="loudest"``, each recording gives its channel of the most power.
    """

    most_minutes: ClassVar[float] = math.inf  # At 16 kHz; it is the samples that count.

    select: Channel = None

    @abstractmethod
    def frame_count(self, length: int) -> int:
        """The number of frames for `length` samples at the analysis rate."""

    @abstractmethod
    def _static(self, signal: Signal) -> Floats:
        """The rows before deltas, (row, frame), of a signal with one channel."""

    def _analyse(self, signal: Signal, recording: Recording) -> Analysis:
        static = self._static(signal)
        warn_of_silence(recording)
        return Analysis(static)

    def channel_of(self, labels: NDArray[Any]) -> Any:
        """The label of the channel to use, which must be among `labels`."""
        if self.select is not None:
            return labels[find_channel(labels, self.select)]
        return 0 if 0 in labels.tolist() else labels[0]

    def restrict(self, recording: Recording) -> Recording:
        """Drop the other channels too, so that no further work is spent on them."""
        recording = super().restrict(recording)
        if self.select == "loudest":
            return recording.keep_channels([_loudest_channel(recording, self.analysis_rate)])
        return recording.keep_channels([self.channel_of(recording.channels)])

    def analysed_length(self, length: int, sample_rate: int) -> int:
        """Also refuse, before any work, a recording that would exhaust memory."""
        used = super().analysed_length(length, sample_rate)
        most = self.most_minutes * SAMPLE_RATE / self.analysis_rate
        if (minutes := used / self.analysis_rate / 60) > most:
            raise InputError(
                f"{self.family} analyses a recording whole, up to {most:.3g} minutes; "
                f"got {minutes:,.2f}. Cut the recording, or set duration."
            )
        check_result_size(len(self.axis.values), self.frame_count(used), self.dtype)
        return used

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.select in (None, "loudest"):
            return
        check_integer(
            f"select, the one channel that {self.family} uses, unless it is 'loudest',",
            self.select,
            0,
        )
        if self.channels is not None and self.select not in self.channels:
            raise InputError(f"select must be one of channels {self.channels}; got {self.select}.")


@dataclass(frozen=True, kw_only=True)
class FramedFeature(SingleChannelFeature):
    """A feature with frames of `window` seconds every `hop`, which by default are TECC's."""

    window: float = 0.020
    hop: float = 0.010

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.framing  # It checks its own options.

    @cached_property
    def framing(self) -> Framing:
        """The frames."""
        return Framing.from_seconds(self.window, self.hop, self.analysis_rate)

    @property
    def shortest(self) -> int:
        return self.framing.window

    def frame_count(self, length: int) -> int:
        return self.framing.count(length)

    def frame_times(self, length: int) -> Floats:
        return self.framing.times(self.frame_count(length))


@dataclass(frozen=True, kw_only=True)
class CepstralFeature(SingleChannelFeature):
    """A feature whose static rows are the first coefficients of a DCT."""

    n_coefficients: int | None = None

    @cached_property
    def static_axis(self) -> Axis:
        return Axis("coefficient", np.arange(self.n_coefficients or 0))

    def _settle_coefficients(self, usual: int, most: int, bound: str) -> None:
        """Check `n_coefficients`; without one, keep the usual number, or all if there are fewer."""
        count = min(usual, most) if self.n_coefficients is None else self.n_coefficients
        check_integer(f"n_coefficients (at most {bound})", count, 1, most)
        self._set("n_coefficients", count)


def _loudest_channel(recording: Recording, rate: int) -> Any:
    """The label of the channel with the most power besides its offset; ties go to the first."""
    if len(recording.channels) == 1:
        return recording.channels[0]
    signal = recording.for_analysis(rate)
    total, squares = np.zeros((2, signal.n_channels))
    for start in range(0, signal.length, _LOUDNESS_STEP):
        rows = signal.read(start, min(start + _LOUDNESS_STEP, signal.length)).astype(np.float64)
        total += rows.sum(axis=1)
        squares += np.square(rows).sum(axis=1)
    return recording.channels[np.argmax(squares - total**2 / max(signal.length, 1))]


def check_result_size(n_rows: int, n_columns: int, dtype: str) -> None:
    """Refuse a result over 4 GB."""
    if (size := n_rows * n_columns * np.dtype(dtype).itemsize) > _LARGEST_RESULT:
        raise InputError(
            f"The result would be {n_rows:,} by {n_columns:,}, or {size / 2**30:,.1f} GB, and "
            f"the limit is 4 GB. Cut the recording, or ask for fewer rows or frames."
        )


def warn_of_silence(recording: Recording) -> None:
    """Warn if a recording's only channel is dead; reading stops at the first sound."""
    signal = without_dead_channels(recording.signal)
    starts = range(0, signal.length, _SILENCE_STEP)
    if not any(signal.span(start, start + _SILENCE_STEP).any() for start in starts):
        warn(f"Channel {recording.channels[0]} is digital silence.", Code.SILENT_CHANNEL)
