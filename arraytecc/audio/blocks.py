"""Checking the blocks that a user pushes into a stream."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from arraytecc.audio.deferred import xr
from arraytecc.audio.recording import (
    MOST_CHANNELS,
    channels_first,
    check_rate,
    check_samples,
    find_channel,
    to_float,
    warn_of_scale,
    whole_rate,
)
from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.errors import InputError, check_integer


class BlockChecker:
    """Turns each block into (channel, time) floats of the wanted `channels`."""

    def __init__(
        self,
        sample_rate: int,
        n_channels: int,
        channels: Sequence[int] | None,
        channel_axis: int,
        dtype: str,
        analysis_rate: int = SAMPLE_RATE,
    ) -> None:
        self.sample_rate = whole_rate(sample_rate)
        check_rate(self.sample_rate, analysis_rate)
        check_integer("n_channels", n_channels, 1, MOST_CHANNELS)
        every = np.arange(n_channels)
        self.channels = np.array([find_channel(every, c) for c in channels or every.tolist()])
        self._n_channels, self._axis, self._dtype = n_channels, channel_axis, dtype
        self._warned = False

    def rows(self, block: ArrayLike) -> Floats:
        """The checked samples; a block that is refused changes nothing."""
        if isinstance(block, xr.DataArray) and block.ndim == 2 and "time" in block.dims:
            rows = block.transpose(..., "time").values
        else:
            rows = channels_first(block, self._axis)
        if len(rows) != self._n_channels:
            raise InputError(
                f"A block needs {self._n_channels} channels on channel_axis={self._axis}; "
                f"got shape {np.shape(block)}."
            )
        samples = check_samples(to_float(rows[self.channels]), self.channels)
        self._warned = self._warned or warn_of_scale(samples)
        return samples.astype(self._dtype, copy=False)
