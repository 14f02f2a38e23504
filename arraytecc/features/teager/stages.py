"""The stages of TECC behind the filterbank. Each takes what the one before it returns."""

import json
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from arraytecc.audio.recording import TIME_ATTRS, Dtype
from arraytecc.dsp.cepstrum import Normalization, dct
from arraytecc.dsp.filterbank import Scale
from arraytecc.dsp.selection import ChannelRule, Named, PairRule, Pairs
from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.errors import InputError, warn
from arraytecc.features.base import NYQUIST, options_of
from arraytecc.features.recordings import Output
from arraytecc.features.teager.own_rule import READY, Choice, Rule
from arraytecc.features.teager.pipeline import (
    PAIR_RULES,
    Bands,
    GaborCepstrum,
    GaborFeature,
    TeagerGram,
    Tecc,
)
from arraytecc.features.teager.source import Source
from arraytecc.features.teager.subbands import takes_subbands, with_subband_dim


@takes_subbands
def select_channels(
    x: xr.DataArray,
    *,
    select: ChannelRule | PairRule | Named | Rule = "max",
    pairs: Pairs = "ranked",
    align: bool = False,
    n_subbands: int = 40,
    scale: Scale = "linear",
    fmin: float = 10.0,
    fmax: float = NYQUIST,
    bandwidth: float | None = None,
    analysis_rate: int = SAMPLE_RATE,
    preemphasis: float = 0.0,
    seed: int = 0,
    dtype: Dtype = "float32",
) -> xr.Dataset:
    """Rank the channels by mean Teager energy in each subband, and choose as `select` says.

    `x` is a recording, its `subbands`, or their `teager` energies. `select` is any rule of `tecc`
    or `ctecc`. The result holds ``energy(channel, subband)`` and the channel labels
    ``selected(subband)`` and ``partner(subband)``, which are equal where no pair is used. For
    pairs it also holds their mean cross-Teager energy, ``pair_energy(channel, other, subband)``.

    `pairs` and `align` are as in `ctecc`. `n_subbands`, `scale`, `fmin`, `fmax`, `bandwidth`,
    `analysis_rate`, `preemphasis`, `seed` and `dtype` are as in `tecc`.

    >>> select_channels(read("command.wav"), select="max").selected.dims
    ('subband',)
    """
    source = Source(x, TeagerGram(**options_of(locals())))
    channels = source.recordings.channels
    outputs = [Output({"channel": len(channels), "subband": n_subbands}, dtype), *_labels(source)]
    if source.feature.uses_pairs:
        sizes = {"channel": len(channels), "other": len(channels), "subband": n_subbands}
        outputs.append(Output(sizes, dtype))
    energy, selected, partner, *pair_energy = source.map(_selection, outputs)

    energy.attrs["long_name"] = "mean Teager energy"
    variables = {"energy": energy, **_chosen(selected, partner)}
    coords = source.coords | source.recordings.by_channel
    if pair_energy:
        pair_energy[0].attrs["long_name"] = "mean cross-Teager energy"
        variables["pair_energy"], coords["other"] = pair_energy[0], channels
    coords = {name: values for name, values in coords.items() if name not in variables}
    return xr.Dataset(variables, coords, {"settings": json.dumps(source.settings)})


def _selection(feature: GaborFeature, bands: Bands) -> tuple[Any, ...]:
    found = feature.choose(bands, pairs=feature.uses_pairs)[0]
    results = found.energy, found.selected, found.partner
    return (*results, found.pair_energy) if feature.uses_pairs else results


def _labels(source: Source) -> list[Output]:
    """The outputs for the selected channels and for their partners."""
    return [Output({"subband": len(source.axis.values)}, source.recordings.channels.dtype)] * 2


def _chosen(selected: xr.Variable, partner: xr.Variable) -> dict[Any, xr.Variable]:
    selected.attrs["long_name"], partner.attrs["long_name"] = "selected channel", "partner channel"
    return {"selected": selected, "partner": partner}


@takes_subbands
def teager_gram(
    x: xr.DataArray,
    *,
    select: ChannelRule | PairRule | Named | Rule | None = "max",
    selection: Choice | None = None,
    pairs: Pairs = "ranked",
    align: bool = False,
    n_subbands: int = 40,
    scale: Scale = "linear",
    fmin: float = 10.0,
    fmax: float = NYQUIST,
    bandwidth: float | None = None,
    analysis_rate: int = SAMPLE_RATE,
    window: float = 0.020,
    hop: float = 0.010,
    preemphasis: float = 0.0,
    seed: int = 0,
    dtype: Dtype = "float32",
) -> xr.DataArray:
    """Log frame energies of the chosen channels, before the DCT: (subband, time).

    `x` is a recording, its `subbands`, or their `teager` energies. `select` is any rule of `tecc`
    or `ctecc`, and ``selected`` and ``partner`` come as coordinates. With ``select=None`` nothing
    is chosen, and the result has every channel's frames: (channel, subband, time).

    `pairs` and `align` are as in `ctecc`. `selection`, `n_subbands`, `scale`, `fmin`, `fmax`,
    `bandwidth`, `analysis_rate`, `window`, `hop`, `preemphasis`, `seed` and `dtype` are as in
    `tecc`.

    >>> picture = teager_gram(read("command.wav")).plot()
    >>> teager_gram(read("command.wav"), select=None).shape
    (4, 40, 399)
    """
    options = options_of(locals())
    if select is None:
        del options["select"]
    source = Source(x, TeagerGram(**options), selection)
    return gram_of(source, every_channel=select is None and selection is None)


def gram_of(source: Source, *, every_channel: bool = False) -> xr.DataArray:
    """The labelled log frame energies, of the chosen channels or of all."""
    times, channels, settings = source.times, source.recordings.channels, source.settings
    sizes, dtype = {"subband": len(source.axis.values), "time": len(times)}, source.feature.dtype
    coords = source.coords | {"time": ("time", times, TIME_ATTRS)}
    if every_channel:
        (gram,) = source.map(_all_frames, [Output({"channel": len(channels)} | sizes, dtype)])
        coords |= source.recordings.by_channel
        settings["select"] = None
    else:
        gram, *chosen = source.map(_chosen_frames, [Output(sizes, dtype), *_labels(source)])
        coords |= _chosen(*chosen)
    attrs = {"long_name": TeagerGram.long_name, "settings": json.dumps(settings)}
    return xr.DataArray(gram, coords=coords, attrs=attrs, name=TeagerGram.family)


def _all_frames(feature: GaborFeature, bands: Bands) -> tuple[Floats]:
    rows = np.indices((len(bands.recording.channels), len(bands.axis.values)))[0]
    return (feature.frames(bands, rows, rows),)


def _chosen_frames(feature: GaborFeature, bands: Bands) -> tuple[NDArray[Any], ...]:
    selection, p, q = feature.choose(bands)
    return feature.frames(bands, p, q), selection.selected, selection.partner


def cepstrum(
    gram: xr.DataArray,
    *,
    n_coefficients: int | None = None,
    deltas: int = 2,
    normalize: Normalization | None = None,
    dtype: Dtype | None = None,
) -> xr.DataArray:
    """The last stage of `tecc`: from log frame energies, (subband, time), to (coefficient, time).

    Other dims are kept, and so is the precision unless `dtype` is given. A subband that is masked
    throughout is left out, and a frame with any other masked value is NaN.

    `gram` is what `teager_gram` gives, edited or not. `n_coefficients`, `deltas` and `normalize`
    are as in `tecc`.

    >>> grams = teager_gram(read("command.wav"), select=None)
    >>> cepstrum(grams.max("channel")).shape  # The loudest channel in each frame.
    (120, 399)
    """
    options = options_of(locals())
    gram = with_subband_dim(gram)
    if not isinstance(gram, xr.DataArray) or not {"subband", "time"} <= set(gram.dims):
        found = gram.dims if isinstance(gram, xr.DataArray) else type(gram).__name__
        raise InputError(
            f"cepstrum takes a Teager-gram, with the dims subband and time; got {found}."
        )
    if "sample_rate" in gram.attrs:  # It was made from subbands by the user, or still is them.
        _check_own_gram(gram)
    options["dtype"] = dtype or ("float64" if gram.dtype == np.float64 else "float32")
    feature = Tecc(n_subbands=gram.sizes["subband"], **options)

    settings = json.loads(gram.attrs.get("settings", "{}"))
    if settings.get("family") == TeagerGram.family:
        paired = settings["select"] in PAIR_RULES or isinstance(settings["select"], list)
        settings["family"] = "ctecc" if paired else "tecc"
        if settings["select"] is None:  # The user has chosen since.
            settings["select"] = READY
    else:
        settings.pop("family", None)
    return cepstra_of(gram, feature, settings | {name: getattr(feature, name) for name in options})


def _check_own_gram(gram: xr.DataArray) -> None:
    step = np.diff(gram["time"][:2])
    if len(step) and np.allclose(step, 1 / gram.attrs["sample_rate"]):
        raise InputError("cepstrum takes log frame energies. Give subbands to teager_gram or tecc.")
    if gram.chunks is None and gram.median() > 0:  # Sound within full scale has negative logs.
        warn("cepstrum takes the log of frame energies, and these values are mostly positive.")


def cepstra_of(
    gram: xr.DataArray, feature: GaborCepstrum, settings: dict[str, Any]
) -> xr.DataArray:
    """A feature's DCT, deltas and normalisation of a labelled Teager-gram."""
    rows = feature.axis
    cepstra = xr.apply_ufunc(
        partial(_cepstra, feature),
        gram.variable if gram.chunks is None else gram.variable.chunk({"subband": -1, "time": -1}),
        input_core_dims=[["subband", "time"]],
        output_core_dims=[[rows.name, "time"]],
        output_dtypes=[np.dtype(feature.dtype)],
        dask_gufunc_kwargs={"output_sizes": {rows.name: len(rows.values)}},
        dask="parallelized",
        vectorize=True,
        keep_attrs=False,
    )
    coords: dict[Any, Any] = {
        name: values
        for name, values in gram.coords.variables.items()
        if "subband" not in values.dims
    }
    coords[rows.name] = rows.coordinate
    attrs = {"long_name": feature.long_name, "settings": json.dumps(settings)}
    return xr.DataArray(cepstra, coords=coords, attrs=attrs, name=feature.family)


def _cepstra(feature: GaborCepstrum, logs: Floats) -> Floats:
    """Masked frames are left out before the deltas and the normalisation, and come back as NaN."""
    if np.isinf(logs).any():
        raise InputError("The Teager-gram has infinite values. Mask them with .where.")
    cepstra = np.full((len(feature.axis.values), logs.shape[1]), np.nan, feature.dtype)
    if not len(logs := logs[~np.isnan(logs).all(axis=1)]):
        return cepstra
    if not (whole := ~np.isnan(logs).any(axis=0)).any():
        warn("Every frame has a masked subband. To mask with silence, use .where(mask, 0).")
        return cepstra
    # Fewer subbands have fewer coefficients, and the others are 0.
    static = np.zeros((len(feature.static_axis.values), whole.sum()), feature.dtype)
    count = min(len(static), len(logs))
    static[:count] = dct(logs[:, whole].astype(feature.dtype), count)
    cepstra[:, whole] = feature.finish(static)
    return cepstra
