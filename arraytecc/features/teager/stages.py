"""Each stage of TECC on its own, as labelled arrays."""

import json
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import fft

from arraytecc.audio.recording import TIME_ATTRS, Dtype, Recording
from arraytecc.dsp import energy
from arraytecc.dsp.filterbank import Scale
from arraytecc.dsp.selection import ChannelRule, PairRule, Pairs
from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.errors import InputError
from arraytecc.features.recordings import Output, Recordings
from arraytecc.features.teager.cepstra import options_of
from arraytecc.features.teager.own_rule import Rule
from arraytecc.features.teager.pipeline import TeagerGram

Array = TypeVar("Array", xr.DataArray, NDArray[Any])

_ONE_SAMPLE = 1 / SAMPLE_RATE
_LARGEST_CUBE = 4 << 30


def subbands(
    x: xr.DataArray,
    *,
    n_subbands: int = 40,
    scale: Scale = "linear",
    fmin: float = 10.0,
    fmax: float = 8000.0,
    bandwidth: float | None = None,
    preemphasis: float = 0.0,
    dtype: Dtype = "float32",
) -> xr.DataArray:
    """Filter every channel into every Gabor band at 16 kHz: (channel, subband, time).

    This is for looking at short recordings, and refuses a result over 4 GB for one of them.
    The features never build it. The options are those of `tecc`.

    >>> subbands(read("command.wav")).sel(subband=500, method="nearest").dims
    ('channel', 'time')
    """
    options = options_of(locals())
    feature = TeagerGram(**options, window=_ONE_SAMPLE)
    recordings = Recordings(x, feature.dtype)
    length = feature.analysed_length(recordings.length, recordings.sample_rate)
    sizes = {"channel": len(recordings.channels), "subband": n_subbands, "time": length}
    size = len(recordings.channels) * n_subbands * length * np.dtype(dtype).itemsize
    if size > _LARGEST_CUBE:
        raise InputError(
            f"The subbands would take {size / 2**30:.1f} GB, and the limit is 4 GB. Slice the "
            f"recording in time, or use teager_gram or tecc, which have no limit."
        )

    def filtered(recording: Recording) -> tuple[Floats]:
        n_fft = fft.next_fast_len(length + 2 * feature.bank.reach + 1, real=True)
        spectra = fft.rfft(feature.prepare(recording)[0].load(), n_fft)
        cube = np.empty(tuple(sizes.values()), dtype)
        for band, gain in enumerate(feature.bank.response(n_fft)):
            cube[:, band] = fft.irfft(spectra * gain.astype(dtype), n_fft)[:, :length]
        return (cube,)

    (cube,) = recordings.map(filtered, [Output(sizes, dtype)])
    axes = {
        "channel": recordings.channels,
        "subband": feature.subband_axis.coordinate,
        "time": ("time", recordings.start + np.arange(length) / SAMPLE_RATE, TIME_ATTRS),
    }
    settings = json.dumps({name: getattr(feature, name) for name in options})
    attrs = {"sample_rate": SAMPLE_RATE, "settings": settings}
    return xr.DataArray(cube, coords=recordings.coords | axes, attrs=attrs, name="amplitude")


def teager(y: Array) -> Array:
    """The Teager energy ``y[n]² - y[n-1] y[n+1]`` along time, taking samples outside as 0.

    `y` is a labelled array with a ``time`` dim, or a plain one with time last.

    >>> teager(np.array([1.0, 3.0, 2.0]))
    array([1., 7., 4.])
    """
    return _along_time(y, y, "Teager energy")


def cross_teager(a: Array, b: Array) -> Array:
    """The cross-Teager energy ``a[n] b[n] - (a[n+1] b[n-1] + a[n-1] b[n+1]) / 2`` along time.

    >>> y = subbands(read("command.wav"))
    >>> cross_teager(y.sel(channel=0), y.sel(channel=3)).dims
    ('subband', 'time')
    """
    return _along_time(a, b, "cross-Teager energy")


def _along_time(a: Any, b: Any, long_name: str) -> Any:
    if not isinstance(a, xr.DataArray) and not isinstance(b, xr.DataArray):
        return _cross_energy(np.asarray(a), np.asarray(b))
    if not all(isinstance(y, xr.DataArray) and "time" in y.dims for y in (a, b)):
        raise InputError("Labelled signals must both have a time dim.")
    # xarray would silently drop the samples whose times differ by a rounding error.
    if a.sizes["time"] != b.sizes["time"] or not np.allclose(a.time, b.time, rtol=0, atol=1e-9):
        raise InputError("The two signals must cover the same times at the same rate.")
    if "time" in a.coords:
        b = b.assign_coords(time=a.time)
    for dim in set(a.indexes) & set(b.indexes):
        if not a.indexes[dim].equals(b.indexes[dim]):
            raise InputError(
                f"The two signals have different {dim} labels. Pick one of each with "
                f".sel({dim}=label), or pair them in order with .drop_vars({dim!r})."
            )
    a, b = (y if y.chunks is None else y.chunk(time=-1) for y in (a, b))
    result = xr.apply_ufunc(
        _cross_energy,
        a,
        b,
        input_core_dims=[["time"], ["time"]],
        output_core_dims=[["time"]],
        output_dtypes=[_energy_type(a.dtype, b.dtype)],
        dask="parallelized",
        keep_attrs=True,
    )
    result.attrs = {**a.attrs, "long_name": long_name}
    return result.transpose(*a.dims, ...).rename("energy") if a.ndim == b.ndim else result


def _energy_type(*dtypes: np.dtype[Any]) -> np.dtype[Any]:
    if any(dtype.kind not in "fiu" for dtype in dtypes):
        raise InputError(f"The energy operators take real numbers; got {dtypes[0]}, {dtypes[1]}.")
    return np.result_type(np.float32, *(d if d.kind == "f" else np.float64 for d in dtypes))


def _cross_energy(a: NDArray[Any], b: NDArray[Any]) -> Floats:
    if not a.ndim or a.shape[-1:] != b.shape[-1:]:
        raise InputError(f"The signals must have one length; got shapes {a.shape} and {b.shape}.")
    dtype = _energy_type(a.dtype, b.dtype)
    return energy.cross_teager(a.astype(dtype, copy=False), b.astype(dtype, copy=False))


def select_channels(
    x: xr.DataArray,
    *,
    select: ChannelRule | PairRule | int | Rule = "max",
    pairs: Pairs = "ranked",
    align: bool = False,
    n_subbands: int = 40,
    scale: Scale = "linear",
    fmin: float = 10.0,
    fmax: float = 8000.0,
    bandwidth: float | None = None,
    preemphasis: float = 0.0,
    seed: int = 0,
    dtype: Dtype = "float32",
) -> xr.Dataset:
    """Rank the channels by mean Teager energy in each subband, and choose as `select` says.

    The result holds ``energy(channel, subband)`` and the channel labels ``selected(subband)``
    and ``partner(subband)``, which are equal where no pair is used. `select` is any rule of
    `tecc` or `ctecc`.

    >>> select_channels(read("command.wav"), select="max").selected.dims
    ('subband',)
    """
    feature = TeagerGram(**options_of(locals()))
    recordings = Recordings(x, feature.dtype)
    feature.analysed_length(recordings.length, recordings.sample_rate)

    def ranked(recording: Recording) -> tuple[NDArray[Any], ...]:
        selection = feature.selection(recording)
        return selection.energy, selection.selected, selection.partner

    sizes = {"channel": len(recordings.channels), "subband": n_subbands}
    levels, chosen = _with_choices(recordings, ranked, Output(sizes, dtype))
    levels.attrs["long_name"] = "mean Teager energy"
    axes = {"channel": recordings.channels, "subband": feature.subband_axis.coordinate}
    return xr.Dataset(
        {"energy": levels, **chosen}, recordings.coords | axes, {"settings": feature.settings}
    )


def teager_gram(
    x: xr.DataArray,
    *,
    select: ChannelRule | PairRule | int | Rule = "max",
    selection: Any = None,
    pairs: Pairs = "ranked",
    align: bool = False,
    n_subbands: int = 40,
    scale: Scale = "linear",
    fmin: float = 10.0,
    fmax: float = 8000.0,
    bandwidth: float | None = None,
    window: float = 0.020,
    hop: float = 0.010,
    preemphasis: float = 0.0,
    seed: int = 0,
    dtype: Dtype = "float32",
) -> xr.DataArray:
    """Log frame energies of the chosen channels, before the DCT: (subband, time).

    ``selected`` and ``partner`` come as coordinates. `select` is any rule of `tecc` or `ctecc`.

    >>> picture = teager_gram(read("command.wav")).plot()
    """
    feature = TeagerGram(**options_of(locals()))
    recordings = Recordings(x, feature.dtype)
    times = feature.frame_times(feature.analysed_length(recordings.length, recordings.sample_rate))

    def framed(recording: Recording) -> tuple[NDArray[Any], ...]:
        analysis = feature.compute(recording)
        assert analysis.selection is not None
        return analysis.values, analysis.selection.selected, analysis.selection.partner

    sizes = {"subband": n_subbands, "time": len(times)}
    gram, chosen = _with_choices(recordings, framed, Output(sizes, dtype))
    return feature.label(gram, recordings.start + times, recordings.coords | chosen)


def _with_choices(
    recordings: Recordings, function: Callable[[Recording], tuple[NDArray[Any], ...]], main: Output
) -> tuple[xr.Variable, dict[Any, xr.Variable]]:
    """Map a function that returns its main result, the selected channels and their partners."""
    labels = Output({"subband": main.sizes["subband"]}, recordings.channels.dtype)
    values, selected, partner = recordings.map(function, [main, labels, labels])
    selected.attrs["long_name"], partner.attrs["long_name"] = "selected channel", "partner channel"
    return values, {"selected": selected, "partner": partner}
