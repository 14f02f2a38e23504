"""TECC, CTECC and SECC as plain functions. `GaborFeature._analyse` is their pipeline."""

import json

import xarray as xr

from arraytecc.audio.recording import Dtype
from arraytecc.dsp.cepstrum import Normalization
from arraytecc.dsp.filterbank import Scale
from arraytecc.dsp.selection import ChannelRule, PairRule, Pairs
from arraytecc.dsp.signal import SAMPLE_RATE
from arraytecc.errors import warn
from arraytecc.features.base import NYQUIST, options_of
from arraytecc.features.teager.own_rule import READY, Choice, Rule
from arraytecc.features.teager.pipeline import REPLAY_RULES, Ctecc, GaborCepstrum, Secc, Tecc
from arraytecc.features.teager.source import Source
from arraytecc.features.teager.stages import cepstra_of, gram_of
from arraytecc.features.teager.subbands import has_subbands, takes_subbands


@takes_subbands
def tecc(
    x: xr.DataArray,
    *,
    select: ChannelRule | int | Rule = "max",
    selection: Choice | None = None,
    n_subbands: int = 40,
    scale: Scale = "linear",
    fmin: float = 10.0,
    fmax: float = NYQUIST,
    bandwidth: float | None = None,
    analysis_rate: int = SAMPLE_RATE,
    window: float = 0.020,
    hop: float = 0.010,
    n_coefficients: int | None = None,
    preemphasis: float = 0.0,
    deltas: int = 2,
    normalize: Normalization | None = None,
    seed: int = 0,
    dtype: Dtype = "float32",
) -> xr.DataArray:
    """Teager energy cepstral coefficients of a (channel, time) recording: (coefficient, time).

    1. Resample to `analysis_rate`, from 8000 to 96000 Hz, and apply `preemphasis` (True is 0.97).
    2. Split into `n_subbands` Gabor bands, spaced on `scale` from `fmin` to `fmax` Hz, each as
       wide as its spacing unless `bandwidth` gives one width in Hz. `fmax` is by default half
       of the analysis rate.
    3. In each band keep one channel. `select` is "max" or "min" mean Teager energy, "random"
       (one channel for all bands), "random-subband", or a channel's label. A random draw
       depends on `seed` and the recording's name. `select` may also be your own function from
       the levels, (channel, subband), to a channel's label or a pair of them for each band.
       A `selection` that is already made, as by `select_channels`, takes the place of any rule.
    4. Average its Teager energy over frames of `window` seconds every `hop`, and take the log.
    5. Keep `n_coefficients` of the DCT (40, or all if there are fewer bands), append `deltas`
       orders of deltas, and `normalize` with "cmn" or "cmvn".

    `x` may also be the recording's `subbands`, or their `teager` energies, which skips the steps
    that they have been through. Other dims, such as ``recording``, are kept, and a dask-backed
    array stays lazy.

    `dtype` is the precision of the work and of the result, "float32" or "float64".

    >>> tecc(read("command.wav"), select="max").shape
    (120, 399)
    """
    return _computed(Tecc(**options_of(locals())), x, selection)


@takes_subbands
def ctecc(
    x: xr.DataArray,
    *,
    select: PairRule | tuple[int, int] | Rule = "mes",
    selection: Choice | None = None,
    pairs: Pairs = "ranked",
    align: bool = False,
    n_subbands: int | None = None,
    scale: Scale = "linear",
    fmin: float = 10.0,
    fmax: float = NYQUIST,
    bandwidth: float | None = None,
    analysis_rate: int = SAMPLE_RATE,
    window: float = 0.025,
    hop: float = 0.010,
    n_coefficients: int | None = None,
    preemphasis: float = 0.0,
    deltas: int = 2,
    normalize: Normalization | None = None,
    dtype: Dtype = "float32",
) -> xr.DataArray:
    """Cross-Teager energy cepstral coefficients: `tecc` with a pair of channels in each band.

    "cross-max" and "cross-min" use the cross-Teager energy of the two highest or lowest
    channels; ``pairs="all"`` searches every pair instead. "mes" and "mies" use whichever is
    highest or lowest of that pair and its two channels. A pair never exceeds both of its
    channels, so **"mes" equals** ``tecc(select="max")`` at equal sizes. Two labels, such as
    ``select=(0, 3)``, name one pair for every band. `x` is a recording or its `subbands`.

    "mes" and "cross-max" default to 160 subbands and 70 coefficients, the others to 40 and 40.
    `align` first shifts the channels by their `delays`, so that a pair is in phase.

    `selection`, `n_subbands`, `scale`, `fmin`, `fmax`, `bandwidth`, `analysis_rate`, `window`,
    `hop`, `n_coefficients`, `preemphasis`, `deltas`, `normalize` and `dtype` are as in `tecc`.
    Subbands keep their own number, so the usual 40 of them give 120 rows where a recording gives
    210.

    >>> ctecc(read("command.wav"), select="mies").shape
    (120, 398)
    """
    options = options_of(locals())
    if n_subbands is None and isinstance(selection, xr.Dataset | xr.DataArray):
        options["n_subbands"] = selection.sizes.get("subband")
    if selection is not None:
        options["select"] = READY
    feature = Ctecc(**options)
    rule = json.loads(getattr(selection, "attrs", {}).get("settings", "{}")).get("select")
    if rule in REPLAY_RULES and n_coefficients is None and not has_subbands(x):
        usual = Ctecc(select=rule, deltas=deltas)
        warn(
            f"This gives {len(feature.axis.values)} rows, where select={rule!r} gives "
            f"{len(usual.axis.values)}. The selection has {feature.n_subbands} subbands, and a "
            f"ready selection keeps {feature.n_coefficients} coefficients. For the rule's sizes, "
            f"give select_channels n_subbands={usual.n_subbands}, and ctecc "
            f"n_coefficients={usual.n_coefficients}."
        )
    return _computed(feature, x, selection)


@takes_subbands
def secc(
    x: xr.DataArray,
    *,
    select: ChannelRule | int | Rule = "max",
    selection: Choice | None = None,
    n_subbands: int = 40,
    scale: Scale = "linear",
    fmin: float = 10.0,
    fmax: float = NYQUIST,
    bandwidth: float | None = None,
    analysis_rate: int = SAMPLE_RATE,
    window: float = 0.020,
    hop: float = 0.010,
    n_coefficients: int | None = None,
    preemphasis: float = 0.0,
    deltas: int = 2,
    normalize: Normalization | None = None,
    seed: int = 0,
    dtype: Dtype = "float32",
) -> xr.DataArray:
    """Squared energy cepstral coefficients: `tecc` with ``y[n]²`` for the Teager operator.

    `x`, `select`, `selection`, `n_subbands`, `scale`, `fmin`, `fmax`, `bandwidth`, `analysis_rate`,
    `window`, `hop`, `n_coefficients`, `preemphasis`, `deltas`, `normalize`, `seed` and `dtype` are
    as in `tecc`.

    >>> secc(read("command.wav")).shape
    (120, 399)
    """
    return _computed(Secc(**options_of(locals())), x, selection)


def _computed(feature: GaborCepstrum, x: xr.DataArray, selection: Choice | None) -> xr.DataArray:
    """A recording goes through the stages in one pass, which never holds its Teager-gram."""
    if selection is None and not has_subbands(x):
        return feature(x)
    source = Source(x, feature, selection)
    if not (has_subbands(x) or source.choices):
        return source.feature(x)
    return cepstra_of(gram_of(source), feature, source.settings)
