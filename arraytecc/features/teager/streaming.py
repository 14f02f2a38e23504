"""TECC, CTECC and SECC of a live stream."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from arraytecc.audio.blocks import BlockChecker
from arraytecc.audio.dead_channels import Activity
from arraytecc.codes import Code
from arraytecc.dsp.cepstrum import append_deltas
from arraytecc.dsp.live_energy import FixedSelection, LiveEnergy, RunningSelection
from arraytecc.dsp.resampling import LiveResampler
from arraytecc.dsp.selection import Levels, choose
from arraytecc.dsp.signal import Floats, Integers
from arraytecc.errors import InputError, check_number, warn
from arraytecc.features.base import Feature
from arraytecc.features.registry import as_feature, describe
from arraytecc.features.teager.own_rule import OwnRule, chosen_rows
from arraytecc.features.teager.pipeline import PAIR_RULES, GaborFeature


class FeatureStream:
    """Push blocks of any size at the device's rate, and get the frames that are complete.

    A stream cannot know the whole recording, so a rule such as "max" ranks the channels on
    their level so far, which fades with a time constant of `forgetting` seconds if that is
    given. The selection is fixed instead by ``select=`` a channel or a random rule, or by a
    `selection` from `select_channels`; the frames then equal the offline ones.

    `feature` is a name, or the result of `get_feature`. The stream has `n_channels` on each block's
    `channel_axis`, at `sample_rate` Hz.

    >>> stream = FeatureStream("tecc-max", sample_rate=44100, n_channels=4)
    >>> frames = stream.push(microphone[0])  # (channel, time) in, (coefficient, frame) out
    >>> last_frames = stream.finish()
    """

    def __init__(
        self,
        feature: str | Feature = "tecc-max",
        *,
        sample_rate: int,
        n_channels: int,
        channel_axis: int = 0,
        forgetting: float | None = None,
        selection: xr.Dataset | xr.DataArray | None = None,
    ) -> None:
        self._feature = gabor = _streamable(as_feature(feature))
        self._blocks = BlockChecker(
            sample_rate, n_channels, gabor.channels, channel_axis, gabor.dtype, gabor.analysis_rate
        )
        self._rate, self._channels = self._blocks.sample_rate, self._blocks.channels
        self._selection = self._make_selection(selection, forgetting)

        self._last_sample: Floats = np.zeros((len(self._channels), 1), gabor.dtype)
        self._energy = LiveEnergy(
            gabor.bank, gabor.operator, gabor.framing, self._selection, self._last_sample[:, :0]
        )
        self._resampler = None
        if self._rate != gabor.analysis_rate:
            self._resampler = LiveResampler(
                self._rate, gabor.analysis_rate, len(self._channels), gabor.dtype
            )
        # Static frames not yet returned, after those that their deltas look back on.
        self._static: Floats = np.empty((len(gabor.static_axis.values), 0), gabor.dtype)
        self._context = gabor.deltas * gabor.delta_width
        self._n_samples = self._n_resampled = self._n_static = self._n_returned = 0
        self._finished = False
        self._activity = Activity(len(self._channels))

    @property
    def delay_ms(self) -> float:
        """The audio needed after a frame's window ends before the frame is returned."""
        samples = self._energy.margin + self._context * self._feature.framing.hop
        resampling = self._resampler.reach / self._rate if self._resampler else 0
        return 1000 * (samples / self._feature.analysis_rate + resampling)

    @property
    def selected(self) -> Integers:
        """The channel now chosen in each subband."""
        return self._channels[self._selection.selected]

    def push(self, block: ArrayLike) -> Floats:
        """Add samples, floats or integer PCM; return new frames as (row, frame), perhaps none.

        A block that is refused leaves the stream as it was.

        `block` holds the next samples: floats with full scale at 1, or integer PCM.
        """
        self._refuse_if_finished()
        samples = self._blocks.rows(block)
        self._n_samples += samples.shape[1]
        if isinstance(self._selection, RunningSelection) and self._selection.doubtful:
            self._activity.add(samples)
            self._selection.dead = self._activity.dead
            self._selection.doubtful = bool(self._activity.faint.any()) or self._n_samples == 0
        self._take(self._resampler.push(samples) if self._resampler else samples)
        return self._release(self._n_static - self._context)

    def finish(self) -> Floats:
        """End the stream, and return the frames that were waiting for later samples."""
        self._refuse_if_finished()
        length = self._feature.analysed_length(self._n_samples, self._rate)
        self._finished = True
        if self._resampler:
            tail = self._resampler.push(self._zeros(self._resampler.reach))
            self._take(tail[:, : length - self._n_resampled])
        self._frame(self._zeros(self._energy.margin))
        return self._release(self._n_static)

    def _take(self, samples: Floats) -> None:
        self._n_resampled += samples.shape[1]
        if self._feature.preemphasis:
            joined = np.concatenate([self._last_sample, samples], axis=1)
            self._last_sample = joined[:, -1:].copy()
            samples = samples - self._feature.preemphasis * joined[:, :-1]
        self._frame(samples)

    def _frame(self, samples: Floats) -> None:
        new = [self._feature.compress(means) for means in self._energy.push(samples)]
        held, self._static = self._static.shape[1], np.concatenate([self._static, *new], axis=1)
        self._n_static += self._static.shape[1] - held

    def _release(self, stop: int) -> Floats:
        feature = self._feature
        if stop <= self._n_returned:
            return np.empty((len(feature.axis.values), 0), feature.dtype)
        first_held = self._n_static - self._static.shape[1]
        rows = append_deltas(self._static, feature.deltas, feature.delta_width)
        frames = rows[:, self._n_returned - first_held : stop - first_held]
        self._static = self._static[:, max(0, stop - self._context - first_held) :].copy()
        self._n_returned = stop
        return frames

    def _zeros(self, length: int) -> Floats:
        return np.zeros((len(self._channels), length), self._feature.dtype)

    def _refuse_if_finished(self) -> None:
        if self._finished:
            raise InputError("The stream is finished; make a new one for the next recording.")

    def _make_selection(
        self, given: xr.Dataset | xr.DataArray | None, forgetting: float | None
    ) -> FixedSelection | RunningSelection:
        feature, shape = self._feature, (len(self._channels), self._feature.n_subbands)
        rule = feature.select
        if given is None and isinstance(rule, str) and not rule.startswith("random"):
            if forgetting is not None:
                check_number("forgetting", forgetting, feature.hop, unit="seconds")
            if rule in PAIR_RULES and shape[0] == 1:
                warn("With one channel there is no pair, so CTECC is TECC.", Code.ONE_CHANNEL)
            return RunningSelection(rule, feature.pairs, shape, feature.framing, forgetting)
        if forgetting is not None:
            raise InputError("forgetting applies to a running selection, and this one is fixed.")
        if given is None:
            row, levels = feature.rule_for(self._channels), Levels(np.ones(shape))
            return FixedSelection(*choose(levels, row, feature.pairs, feature.draw_seed()))
        return FixedSelection(*chosen_rows(given, self._channels, feature.subband_axis))


def _streamable(feature: Feature) -> GaborFeature:
    if not isinstance(feature, GaborFeature):
        raise InputError(f"Only TECC, CTECC and SECC can stream; got {describe(feature)}.")
    if feature.normalize is not None:
        raise InputError(
            f"{describe(feature)} cannot stream: normalize={feature.normalize!r} needs the whole "
            f"recording. Use features, and train a model, with normalize=None."
        )
    if (
        feature.robust
        or feature.align
        or feature.needs_whole
        or isinstance(feature.select, OwnRule)
    ):
        raise InputError(
            f"{describe(feature)} needs the whole recording. Listener takes any model, and "
            "decides on each utterance."
        )
    if feature.duration is not None:
        raise InputError("A stream has no set duration; use a feature with duration=None.")
    return feature
