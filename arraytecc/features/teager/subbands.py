"""The channel × subband × time array: making it, and knowing it again when it comes back."""

import json
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr

from arraytecc.audio.recording import Dtype, Recording, sample_rate_of, time_coordinate
from arraytecc.dsp.filterbank import Scale
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Integers
from arraytecc.errors import InputError, warn
from arraytecc.features.base import ANALYSIS_RATES, NYQUIST, options_of
from arraytecc.features.recordings import RANDOM_KEY, Output, Recordings
from arraytecc.features.teager.operators import ENERGY
from arraytecc.features.teager.pipeline import TeagerGram

Function = TypeVar("Function", bound=Callable[..., Any])

_AMPLITUDE = "amplitude"
_POOLED = "subband_bins"
_LARGEST_CUBE = 4 << 30
_FILTERING = ("n_subbands", "scale", "fmin", "fmax", "bandwidth", "preemphasis", "analysis_rate")
_ONE_SIDED = 0.2  # A waveform's mean is far below this share of its mean magnitude.


def subbands(
    x: xr.DataArray,
    *,
    n_subbands: int = 40,
    scale: Scale = "linear",
    fmin: float = 10.0,
    fmax: float = NYQUIST,
    bandwidth: float | None = None,
    analysis_rate: int = SAMPLE_RATE,
    preemphasis: float = 0.0,
    dtype: Dtype = "float32",
) -> xr.DataArray:
    """Filter every channel into every Gabor band: (channel, subband, time).

    Change it with any xarray operation, and pass it on to `teager`, `select_channels`,
    `teager_gram`, `tecc`, `ctecc` or `secc`. At 16 kHz it takes 2.6 MB for each second of each
    channel, and one recording may take 4 GB at most.

    `x` is a recording. `n_subbands`, `scale`, `fmin`, `fmax`, `bandwidth`, `analysis_rate`,
    `preemphasis` and `dtype` are as in `tecc`.

    >>> subbands(read("command.wav")).sel(subband=500, method="nearest").dims
    ('channel', 'time')
    """
    options = options_of(locals())
    feature = TeagerGram(**options)
    rate = feature.analysis_rate
    feature = replace(feature, window=1 / rate)  # One sample is long enough.
    recordings = Recordings(x, feature.dtype)
    length = feature.analysed_length(recordings.length, recordings.sample_rate)
    sizes = {"channel": len(recordings.channels), "subband": n_subbands, "time": length}
    size = len(recordings.channels) * n_subbands * length * np.dtype(dtype).itemsize
    if size > _LARGEST_CUBE:
        raise InputError(
            f"The subbands would take {size / 2**30:.1f} GB, and the limit is 4 GB. Slice the "
            f"recording in time, or use teager_gram or tecc, which have no limit."
        )

    def filtered(recording: Recording) -> tuple[Floats, Integers]:
        return feature.bank.filtered(feature.prepare(recording)[0]), np.array(recording.random_key)

    cube, keys = recordings.map(filtered, [Output(sizes, dtype), Output({}, np.int64)])
    axes = {
        "subband": feature.subband_axis.coordinate,
        "time": time_coordinate(length, rate, recordings.start),
    }
    settings = json.dumps({name: getattr(feature, name) for name in options})
    attrs = {"sample_rate": rate, "settings": settings}
    # A random rule must draw as it would from the recording. It draws by these two, or in a stack
    # without names by a key of the sound, which filtering changes.
    attrs |= {"recording": str(x.attrs.get("recording", "")), "source_length": recordings.length}
    coords = recordings.coords | recordings.origin | recordings.by_channel | axes
    if "recording" in x.dims and "recording" not in x.coords:
        coords[RANDOM_KEY] = keys
    return xr.DataArray(cube, coords=coords, attrs=attrs, name=_AMPLITUDE)


def with_subband_dim(x: Any) -> Any:
    """Bands that ``groupby_bins`` has pooled are subbands again, each at the middle of its bin."""
    if not isinstance(x, xr.DataArray) or "subband" in x.dims:
        return x
    if _POOLED in x.dims:
        bins = x[_POOLED].values
        middles = [getattr(each, "mid", each) for each in bins]
        return x.drop_vars(_POOLED).rename({_POOLED: "subband"}).assign_coords(subband=middles)
    if renamed := [dim for dim in x.dims if x[dim].attrs.get("long_name") == "subband"]:
        raise InputError(f"The dim {renamed[0]!r} holds subbands. Name it 'subband' again.")
    return x


def has_subbands(x: object) -> bool:
    """Whether an array has been through the filterbank. It may hold a single subband."""
    if not isinstance(x, xr.DataArray) or "subband" not in {*x.dims, *x.coords}:
        return False
    # Sound gets the label `subband` too, when its channel is picked by a selection.
    is_sound = "sample_rate" in x.attrs and "settings" not in x.attrs
    if "subband" not in x.dims:
        return not is_sound
    if is_sound and "channel" in x.coords and "subband" in x["channel"].dims:
        raise InputError(
            "This is unfiltered sound, with a channel picked for each subband. Pick from "
            "subbands(x), or give the recording with selection=."
        )
    return True


def takes_subbands(stage: Function) -> Function:
    """Give a stage the options with which its array was filtered, and refuse any others.

    Only a wrapper can tell an option that was given from one that has its default.
    """

    @wraps(stage)
    def with_filtering(x: xr.DataArray, **options: Any) -> Any:
        x = with_subband_dim(x)
        if has_subbands(x):
            options = _agreed(x, options)
        elif getattr(x, "name", None) == ENERGY:
            warn("These energies have no subbands, so they are filtered as if they were sound.")
        return stage(x, **options)

    return cast(Function, with_filtering)


def _agreed(bands: xr.DataArray, options: dict[str, Any]) -> dict[str, Any]:
    if options.get("align"):
        raise InputError("align shifts the channels before filtering, so it needs the recording.")
    settings = json.loads(bands.attrs.get("settings", "{}"))
    known = {name: settings[name] for name in (*_FILTERING, "dtype") if name in settings}
    count = bands.sizes.get("subband", 1)
    if "analysis_rate" not in known and "time" in bands.dims:  # The user's own, or an older file's.
        rate = sample_rate_of(bands)
        known["analysis_rate"] = rate if rate >= ANALYSIS_RATES[0] and not known else SAMPLE_RATE
    for name in _FILTERING:
        if name not in options or (name == "n_subbands" and options[name] in (None, count)):
            continue
        found = count if name == "n_subbands" else known.get(name, "unknown")
        if name not in known or _spelt(name, options[name], known) != known[name]:
            raise InputError(
                f"{name}={options[name]!r} contradicts the array, which is filtered already; its "
                f"{name} is {found}. Leave the option out here, and give it to subbands."
            )
    return known | options | {"n_subbands": count}


def _spelt(name: str, value: Any, known: dict[str, Any]) -> Any:
    """An option as settings keep it."""
    return getattr(TeagerGram(**{"analysis_rate": known["analysis_rate"], name: value}), name)


def holds_energies(totals: Floats, sizes: Floats, name: Hashable) -> bool:
    """Whether rows with these `swings` are energies, and not waveforms.

    The array's name says so, unless arithmetic with another array has dropped it. Then the values
    do: a subband's waveform swings about 0, and its energy does not.
    """
    if name == ENERGY:
        return True
    sounding = sizes > 0
    shares = np.abs(totals[sounding]) / sizes[sounding]
    one_sided = bool(sounding.any() and np.median(shares) > _ONE_SIDED)
    if one_sided and name == _AMPLITUDE:
        warn(
            "These subbands do not swing about 0, and still get the energy operator. If they are "
            f"energies, say so with .rename({ENERGY!r})."
        )
    return one_sided and name != _AMPLITUDE
