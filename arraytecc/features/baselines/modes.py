"""Empirical mode decomposition, and EMDCC, the cepstra of its modes' energies."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Literal, get_args

import numpy as np

from arraytecc.audio.deferred import xr
from arraytecc.audio.recording import Dtype, Recording, check_samples, time_coordinate
from arraytecc.dsp.cepstrum import LOG_FLOOR, dct, log_energy
from arraytecc.dsp.sifting import decompose
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Signal
from arraytecc.errors import InputError, check_choice, check_integer, check_number
from arraytecc.features.base import Axis, options_of
from arraytecc.features.baselines.one_channel import (
    WHOLE_RECORDING_MINUTES,
    CepstralFeature,
    FramedFeature,
    check_result_size,
    warn_of_silence,
)
from arraytecc.features.recordings import Output, Recordings

Compression = Literal["log", "power"]

_USUAL_EXPONENT = -1 / 30
_FEWEST_SAMPLES = 5  # Three extrema and the two ends.
_MOST_SAMPLES = WHOLE_RECORDING_MINUTES * 60 * SAMPLE_RATE


@dataclass(frozen=True, kw_only=True)
class Emdcc(FramedFeature, CepstralFeature):
    """The DCT over modes of their frame energies, after a logarithm or a power law."""

    family = "emdcc"
    long_name = "EMDCC"
    most_minutes = WHOLE_RECORDING_MINUTES

    n_modes: int = 10
    tolerance: float = 0.2
    max_sifts: int = 50
    compression: Compression = "log"
    exponent: float = _USUAL_EXPONENT

    def _static(self, signal: Signal) -> Floats:
        framing = self.framing
        energy = np.empty((self.n_modes, framing.count(signal.length)))
        for row, mode in enumerate(islice(self.modes(signal.load()[0]), self.n_modes)):
            energy[row] = framing.means_of(np.square(mode)) * framing.window
        if self.compression == "log":
            compressed = log_energy(energy)
        else:
            compressed = (energy + LOG_FLOOR) ** self.exponent
        return dct(compressed, len(self.static_axis.values)).astype(signal.dtype, copy=False)

    def modes(self, samples: Floats) -> Iterator[Floats]:
        """The modes one at a time, and then the residual."""
        return decompose(samples, self.n_modes, self.tolerance, self.max_sifts)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("n_modes", self.n_modes, 1, 32)
        check_number("tolerance", self.tolerance, 0, 1)
        check_integer("max_sifts", self.max_sifts, 1, 1000)
        check_choice("compression", self.compression, get_args(Compression))
        check_number("exponent", self.exponent, -1, 1)
        if self.exponent == 0:
            raise InputError("exponent must not be 0, which makes every energy 1.")
        if self.compression == "log" and self.exponent != _USUAL_EXPONENT:
            raise InputError(f"exponent={self.exponent} needs compression='power'; got 'log'.")
        self._settle_coefficients(10, self.n_modes, "n_modes")


def emd(
    x: xr.DataArray,
    *,
    select: int | None = None,
    n_modes: int = 10,
    tolerance: float = 0.2,
    max_sifts: int = 50,
    dtype: Dtype = "float32",
) -> xr.DataArray:
    """Split one channel into `n_modes` intrinsic mode functions and a residual: (mode, time).

    Mode 0 is the fastest, the last row is the residual, and modes that the signal lacks are
    zero. The recording keeps its own rate and times, so the rows sum back to it. `select` is
    a channel's label: by default 0, or the first if there is no 0.

    A mode is sifted until the mean of its cubic-spline envelopes has at most `tolerance` of its
    energy, or `max_sifts` times; ``tolerance=0`` fixes the number of sifts.

    `x` is a recording, and `dtype` is as in `tecc`.

    >>> modes = emd(read("command.wav"))
    >>> panels = modes.sel(time=slice(1.0, 1.05)).plot(row="mode", sharey=False)
    """
    options = options_of(locals())
    feature = Emdcc(**options)
    recordings = Recordings(x, feature.dtype)
    channel, length = feature.channel_of(recordings.channels), recordings.length
    if not _FEWEST_SAMPLES <= length <= _MOST_SAMPLES:
        raise InputError(
            f"The recording has {length:,} samples; for emd the minimum is {_FEWEST_SAMPLES} "
            f"and the limit {_MOST_SAMPLES:,}."
        )
    sizes = {"mode": feature.n_modes + 1, "time": length}
    check_result_size(sizes["mode"], length, feature.dtype)

    def decomposed(recording: Recording) -> tuple[Floats]:
        recording = feature.restrict(recording)
        samples = check_samples(recording.signal.load(), recording.channels)[0]
        warn_of_silence(recording)
        rows = np.empty((sizes["mode"], len(samples)), feature.dtype)
        for row, mode in enumerate(feature.modes(samples)):
            rows[row] = mode
        return (rows,)

    (modes,) = recordings.map(decomposed, [Output(sizes, feature.dtype)])
    rate = recordings.sample_rate
    axes = {
        "channel": channel,
        "mode": Axis("mode", np.arange(sizes["mode"])).coordinate,
        "time": x["time"].variable if "time" in x.coords else time_coordinate(length, rate),
    }
    settings = json.dumps({name: getattr(feature, name) for name in options})
    attrs = {"sample_rate": rate, "settings": settings}
    return xr.DataArray(modes, coords=recordings.coords | axes, attrs=attrs, name="amplitude")
