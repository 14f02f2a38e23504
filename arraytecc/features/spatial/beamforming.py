"""One channel of audio from all the microphones, with no geometry."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import xarray as xr
from scipy import fft
from scipy.signal import oaconvolve

from arraytecc.audio.recording import Recording, time_coordinate
from arraytecc.codes import Code
from arraytecc.dsp.alignment import MAX_DELAY, aligned, arrival_times, short_spectra
from arraytecc.dsp.array_faults import noisy_rows
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Signal, hann
from arraytecc.errors import InputError, check_choice, check_number, some, warn
from arraytecc.features.recordings import Output, Recordings
from arraytecc.features.spatial.mending import mended

Method = Literal["sum", "mvdr"]

_FRAME = 0.032  # Seconds; also the length of MVDR's filters.
_SHORTEST = {"sum": _FRAME, "mvdr": 0.25}  # Seconds.
_QUIET_SHARE = 0.25  # Of the frames: the quietest are taken as the noise.
_LOADING = 0.01  # Of the noise's power, added to the diagonal so that errors are not amplified.
_PRIOR = 0.5  # With a source this far above the noise, the steering vector is half the measured.


def beamform(
    x: xr.DataArray, method: Method = "sum", *, max_delay: float = MAX_DELAY
) -> xr.DataArray:
    """Combine the microphones into one channel that favours the main sound.

    The source must stay in its place, since one beam serves the whole recording.

    Parameters
    ----------
    x : xarray.DataArray
        A recording, (channel, time).
    method : {"sum", "mvdr"}
        ``"sum"`` is delay-and-sum: the mean of the channels, each shifted by its `delays`.
        ``"mvdr"`` keeps the source as that mean has it, and minimises the noise that it finds in
        the quietest quarter of the recording. It gains most against a steady noise from one place.
    max_delay : float
        The largest difference of arrival times to look for, in seconds.

    Returns
    -------
    xarray.DataArray
        Audio, (time,), with the rate and length of `x`. `tecc` and ``soundfile.write`` take it.

    Examples
    --------
    >>> beam = beamform(at.read("command.wav"), "mvdr")
    >>> beam.dims, beam.attrs["sample_rate"], at.tecc(beam).shape
    (('time',), 44100, (120, 399))
    """
    check_choice("method", method, get_args(Method))
    check_number("max_delay", max_delay, 1 / SAMPLE_RATE, 0.25, "seconds")
    dtype = "float64" if getattr(x, "dtype", None) == np.float64 else "float32"
    recordings = Recordings(x, dtype)
    rate, length = recordings.sample_rate, recordings.length
    if length < _SHORTEST[method] * rate:
        raise InputError(
            f"The recording lasts {length / rate:.3g} s, and {method} needs {_SHORTEST[method]} s."
        )

    def beam(recording: Recording) -> tuple[Floats]:
        usable = mended(recording, max_delay)
        recording, analysed = usable.recording, usable.recording.for_analysis()
        times = arrival_times(analysed, max_delay, skip_steady=True)
        alive = np.flatnonzero(np.isfinite(times)).tolist()
        if silent := usable.silent(alive):
            warn(
                f"Digital silence in channel {some(silent)}, which takes no part in the beam.",
                Code.SILENT_CHANNEL,
            )
        if not alive:
            return (np.zeros(length, dtype),)
        if not usable.shares_a_sound:
            warn(
                f"No two channels hear one sound within {1000 * max_delay:.3g} ms, so the beam may "
                "be worse than one of them. If they start at different times, raise max_delay.",
                Code.ODD_CHANNELS,
            )
        if noisy := [alive[row] for row in noisy_rows(analysed.take(alive))]:
            labels = some(recording.channels[noisy])
            warn(f"Channel {labels} is so noisy that it is left out.", Code.CHANNEL_LEFT_OUT)
            alive = [row for row in alive if row not in noisy]
        lined_up = aligned(recording.signal.take(alive), times[alive] * rate / SAMPLE_RATE)
        filters = np.full((len(alive), 1), 1 / len(alive))
        if method == "mvdr":
            filters = _mvdr_filters(lined_up, 2 * round(_FRAME * rate / 2))
        return (_filter_and_sum(lined_up, filters.astype(dtype)),)

    (values,) = recordings.map(beam, [Output({"time": length}, dtype)])
    coords = recordings.coords | recordings.origin
    coords |= {"time": time_coordinate(length, rate, recordings.start)}
    return xr.DataArray(values, coords=coords, attrs={"sample_rate": rate}, name="amplitude")


def _mvdr_filters(signal: Signal, size: int) -> Floats:
    """A filter of `size` + 1 taps for each of some aligned channels, centred on its middle."""
    noise, mixture = _covariances(signal, size)
    n_channels = signal.n_channels
    # The source in each channel, relative to the channels' mean. Where the noise hides it, it is
    # taken to be the same in all, which the alignment has made roughly true.
    with_mean = (mixture - noise).mean(axis=2)
    source_power = with_mean.mean(axis=1, keepdims=True).real
    with_mean = np.where(source_power > 0, with_mean, 0)
    prior = _PRIOR * noise.mean(axis=(1, 2)).real[:, None].clip(0) + 1e-30
    steering = (with_mean + prior) / (source_power.clip(0) + prior)

    loading = _LOADING * np.einsum("kcc->k", noise).real / n_channels + 1e-30
    loaded = noise + loading[:, None, None] * np.eye(n_channels)
    weights = np.linalg.solve(loaded, steering[..., None])[..., 0]
    weights /= (steering.conj() * weights).sum(axis=1, keepdims=True)
    filters = fft.fftshift(fft.irfft(weights.conj().T, size), axes=1) * hann(size)
    return np.pad(filters, [(0, 0), (0, 1)])


def _covariances(signal: Signal, size: int) -> tuple[Floats, Floats]:
    """The (bin, channel, channel) covariance of the quietest frames, and that of all."""
    hop = size // 2
    count = 1 + (signal.length - size) // hop
    # The mean log power follows speech even under a noise that is loud in a few bands.
    levels = np.concatenate(
        [
            np.log(np.square(np.abs(spectra)).sum(axis=0) + 1e-30).mean(axis=1)
            for spectra in short_spectra(signal, size, hop, count)
        ]
    )
    sounding = levels > np.log(1e-29)  # Digital silence says nothing of the noise.
    quiet = sounding & (levels <= np.quantile(levels[sounding], _QUIET_SHARE))
    sums, done = np.zeros((2, hop + 1, signal.n_channels, signal.n_channels), complex), 0
    for spectra in short_spectra(signal, size, hop, count):
        for total, kept in zip(sums, (quiet, sounding), strict=True):
            frames = spectra[:, kept[done : done + spectra.shape[1]]].transpose(2, 0, 1)
            total += frames @ frames.conj().mT / kept.sum()
        done += spectra.shape[1]
    return sums[0], sums[1]


def _filter_and_sum(signal: Signal, filters: Floats) -> Floats:
    reach = filters.shape[1] // 2

    def read(start: int, stop: int) -> Floats:
        filtered = oaconvolve(signal.span(start - reach, stop + reach), filters, "valid", axes=1)
        return filtered.sum(axis=0, keepdims=True)

    return replace(signal, read=read, n_channels=1).load()[0]
