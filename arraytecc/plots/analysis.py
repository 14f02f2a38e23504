"""The papers' analysis figures, for one recording."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import fft

from arraytecc.audio.recording import find_channel, sample_rate_of
from arraytecc.dsp.filterbank import Scale
from arraytecc.dsp.signal import SAMPLE_RATE
from arraytecc.errors import InputError, check_number
from arraytecc.features.base import NYQUIST
from arraytecc.features.baselines.constant_q import cqt_gram
from arraytecc.features.recordings import Recordings
from arraytecc.features.registry import get_feature
from arraytecc.features.teager.operators import teager
from arraytecc.features.teager.pipeline import TeagerGram
from arraytecc.features.teager.stages import teager_gram
from arraytecc.features.teager.subbands import subbands
from arraytecc.plots.canvas import axes_or_new
from arraytecc.plots.grams import gram

_SEGMENT_SECONDS = 0.032


def filterbank(
    *,
    n_subbands: int = 40,
    scale: Scale = "linear",
    fmin: float = 10.0,
    fmax: float = NYQUIST,
    bandwidth: float | None = None,
    analysis_rate: int = SAMPLE_RATE,
    ax: Axes | None = None,
) -> Axes:
    """Draw the gain of each Gabor filter.

    `n_subbands`, `scale`, `fmin`, `fmax`, `bandwidth` and `analysis_rate` are as in `tecc`. `ax` is
    where to draw; by default it is a new figure.

    >>> ax = filterbank(scale="mel")
    """
    options = {name: value for name, value in locals().items() if name != "ax"}
    bank, ax = TeagerGram(**options).bank, axes_or_new(ax)
    n_fft = max(4096, 8 * bank.reach)
    ax.plot(fft.rfftfreq(n_fft, 1 / analysis_rate), bank.response(n_fft).T, linewidth=1)
    ax.set(xlabel="frequency (Hz)", ylabel="gain", xlim=(0, analysis_rate / 2), ylim=(0, None))
    return ax


def energy_profiles(
    x: xr.DataArray,
    *,
    frequency: float = 500.0,
    bandwidth: float = 400.0,
    select: int | None = None,
    analysis_rate: int = SAMPLE_RATE,
    axes: Sequence[Axes] | None = None,
) -> Sequence[Axes]:
    """Draw one subband's signal, Teager energy and squared energy on three axes.

    The band is `bandwidth` Hz wide at `frequency`, of the channel `select` or else the first.

    `x` is a recording, which is resampled to `analysis_rate` Hz. `axes` are three axes to draw on;
    by default they are those of a new figure.

    >>> axes = energy_profiles(x.sel(time=slice(1.20, 1.26)))
    """
    check_number("frequency", frequency, 1, analysis_rate / 2 - 1, "Hz")
    edges: dict[str, Any] = {"fmin": frequency - 1, "fmax": frequency + 1, "bandwidth": bandwidth}
    edges["analysis_rate"] = analysis_rate
    y = subbands(_one_channel(x, select), n_subbands=1, **edges).squeeze(("channel", "subband"))
    axes = _three_axes(axes, rows=3)
    profiles = {
        f"subband at {frequency:g} Hz": y,
        "Teager energy": teager(y),
        "squared energy": y**2,
    }
    for (name, profile), ax in zip(profiles.items(), axes, strict=True):
        ax.plot(y.time[1:-1], profile[1:-1], linewidth=1)  # The end samples lack a neighbour.
        ax.set_ylabel(name)
    axes[-1].set_xlabel("time (s)")
    return axes


def compare_grams(
    x: xr.DataArray, *, select: int | None = None, axes: Sequence[Axes] | None = None
) -> Sequence[Axes]:
    """Draw one channel's Teager-gram, spectrogram and CQT-gram on three axes.

    `x` is a recording, and `select` the label of a channel; by default it is the first. `axes` are
    three axes to draw on; by default they are those of a new figure.

    >>> axes = compare_grams(x, select=2)
    """
    one, axes = _one_channel(x, select), _three_axes(axes, rows=1)
    gram(teager_gram(one), ax=axes[0]).set_title("Teager-gram")
    gram(get_feature("stft")(one), ax=axes[1]).set_title("Spectrogram")
    gram(cqt_gram(one), ax=axes[2]).set(title="CQT-gram", yscale="log")
    return axes


def power_spectra(x: xr.DataArray, *, select: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw one channel's power spectral density, without and with the Teager operator.

    `x` is a recording, and `select` the label of a channel; by default it is the first. `ax` is
    where to draw; by default it is a new figure.

    >>> ax = power_spectra(x)
    """
    from scipy.signal import welch

    one, ax = _one_channel(x, select)[0], axes_or_new(ax)
    rate = sample_rate_of(one)
    for name, signal in (("signal", one), ("its Teager energy", teager(one))):
        segment = min(len(signal), round(_SEGMENT_SECONDS * rate))
        frequencies, density = welch(signal.values, rate, nperseg=segment)
        ax.plot(frequencies, 10 * np.log10(density + 1e-30), linewidth=1, label=name)
    ax.set(xlabel="frequency (Hz)", ylabel="power (dB/Hz)", xlim=(0, rate / 2))
    ax.legend()
    return ax


def _one_channel(x: xr.DataArray, select: int | None) -> xr.DataArray:
    channels = Recordings(x, "float32").channels
    if set(x.dims) - {"channel", "time"}:
        raise InputError(f"A plot takes one recording, (channel, time); got {x.dims}.")
    x = x if "channel" in x.dims else x.expand_dims("channel")
    row = 0 if select is None else find_channel(channels, select)
    return x.isel(channel=[row]).transpose("channel", "time")


def _three_axes(axes: Sequence[Axes] | None, rows: int) -> list[Axes]:
    if axes is None:
        import matplotlib.pyplot as plt

        size = (13, 3.6) if rows == 1 else (7, 6)
        return list(
            plt.subplots(rows, 3 // rows, figsize=size, sharex=True, layout="constrained")[1]
        )
    if len(axes) != 3:
        raise InputError(f"axes must hold three axes; got {len(axes)}.")
    return list(axes)
