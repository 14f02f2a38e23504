"""The named features, and features from their stored settings."""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass, field, fields
from typing import Any

from arraytecc.dsp.signal import SAMPLE_RATE
from arraytecc.errors import InputError, check_choice, check_options
from arraytecc.features import own
from arraytecc.features.base import Feature, Nyquist
from arraytecc.features.baselines.band_ratio import BandRatio
from arraytecc.features.baselines.cochlear import Cfccif
from arraytecc.features.baselines.constant_q import Cqcc, CqtGram
from arraytecc.features.baselines.group_delay import Lfmgdcc
from arraytecc.features.baselines.modes import Emdcc
from arraytecc.features.baselines.self_supervised import Ssl
from arraytecc.features.baselines.spectral import FilterbankGram, Lfcc, Mfcc, Stft
from arraytecc.features.given import GivenRows
from arraytecc.features.spatial.cepstra import TeccBeamformed, TeccSpatial
from arraytecc.features.spatial.samples import ArraySamples
from arraytecc.features.teager.pipeline import Ctecc, Secc, TeagerGram, Tecc


@dataclass(frozen=True)
class Entry:
    """A family, a line about it, and the options in which the name differs from its defaults."""

    family: type[Feature]
    description: str
    options: dict[str, Any] = field(default_factory=dict)


_ONE_MICROPHONE = {"select": 0, "preemphasis": 0.97, "normalize": "cmn"}
_ASVSPOOF_2021 = {
    "window": 0.030,
    "hop": 0.015,
    "pad": True,
    "n_fft": 1024,
    "n_subbands": 70,
    "compression": "log10",
    "n_coefficients": 19,
}

FEATURES = {
    "tecc-max": Entry(Tecc, "TECC of the highest-energy channel in each subband"),
    "tecc-min": Entry(Tecc, "TECC of the lowest-energy channel in each subband", {"select": "min"}),
    "tecc-random": Entry(Tecc, "TECC of one random channel", {"select": "random"}),
    "tecc": Entry(Tecc, "TECC of channel 0, with pre-emphasis and CMN", _ONE_MICROPHONE),
    "tecc-mel": Entry(Tecc, "tecc on the mel scale", _ONE_MICROPHONE | {"scale": "mel"}),
    "tecc-inverse-mel": Entry(
        Tecc, "tecc on the inverse mel scale", _ONE_MICROPHONE | {"scale": "inverse-mel"}
    ),
    "ctecc-mes": Entry(Ctecc, "CTECC for replay; equals tecc-max at these sizes"),
    "ctecc-cross-max": Entry(Ctecc, "CTECC of the two highest channels", {"select": "cross-max"}),
    "ctecc-mies": Entry(Ctecc, "CTECC for dysarthria: lowest channel or pair", {"select": "mies"}),
    "ctecc-cross-min": Entry(Ctecc, "CTECC of the two lowest channels", {"select": "cross-min"}),
    "tecc-beamformed": Entry(TeccBeamformed, "TECC of the channels after delay-and-sum"),
    "tecc-spatial": Entry(TeccSpatial, "tecc-max, and rows on the relations between microphones"),
    "secc": Entry(Secc, "Cepstra of squared energy, highest channel in each subband"),
    "subband-te": Entry(TeagerGram, "The Teager-gram of channel 0", {"select": 0}),
    "mfcc": Entry(Mfcc, "Mel-frequency cepstral coefficients"),
    "lfcc": Entry(Lfcc, "Linear-frequency cepstral coefficients"),
    "lfcc-2021": Entry(Lfcc, "LFCC of the ASVspoof 2021 physical-access baseline", _ASVSPOOF_2021),
    "cqcc": Entry(Cqcc, "Constant-Q cepstral coefficients, the ASVspoof 2017 baseline"),
    "emdcc": Entry(Emdcc, "Cepstra of the log energies of empirical modes"),
    "emdcc-power": Entry(Emdcc, "emdcc with a power law for the log", {"compression": "power"}),
    "lfmgdcc": Entry(Lfmgdcc, "Linear-frequency cepstra of the modified group delay"),
    "cfccif": Entry(Cfccif, "Cochlear filter cepstra with instantaneous frequency"),
    "band-ratio": Entry(BandRatio, "Ten ratios of long-term band powers, the BTAS 2016 baseline"),
    "ssl": Entry(Ssl, "A hidden layer of wav2vec 2.0, WavLM or HuBERT"),
    "cqt-gram": Entry(CqtGram, "Log power of the constant-Q transform"),
    "stft": Entry(Stft, "Log power spectrogram"),
    "melfb": Entry(FilterbankGram, "Log energies of mel-spaced triangles", {"scale": "mel"}),
    "linfb": Entry(FilterbankGram, "Log energies of linearly spaced triangles"),
}


def list_features() -> dict[str, str]:
    """Every name that `get_feature` knows, with a line of description."""
    offered = {name: f"Offered by {entry.module}" for name, entry in own.offered().items()}
    registered = {
        name: (function.__doc__ or "Registered").strip().partition("\n")[0]
        for name, (function, _) in own.known().items()
    }
    ours = {name: entry.description for name, entry in FEATURES.items()}
    return ours | offered | registered | ours


def register_feature(name: str, function: own.Function, *, version: int | str = 1) -> None:
    """Make `function`, from a recording to a (row, time) array, a feature of this name.

    It then works wherever a feature is named, also on a cluster. Stores and models keep the name
    and `version` alone, so raise the version whenever the function's results change.

    The `name` is made of letters, digits, - and _.

    >>> register_feature("low-gram", lambda x: at.teager_gram(x, n_subbands=8, fmax=1000))
    >>> get_feature("low-gram")(at.read("command.wav")).shape
    (8, 399)
    """
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.+-]*", name):
        raise InputError(f"A feature's name is letters, digits, - and _; got {name!r}.")
    if name in FEATURES or name == "ctecc":
        raise InputError(f"{name!r} is one of arraytecc's own features; choose another name.")
    if not callable(function):
        raise InputError(f"function must take a recording; got {type(function).__name__}.")
    own.REGISTERED[name] = function, str(version)


def get_feature(name: str, **options: Any) -> Feature:
    """Return a named feature, with any options changed, as frozen settings to call.

    `name` is one of `list_features`, and `options` are as in `tecc`. Besides its own, every feature
    takes `channels`, the labels of the only channels to use, and `duration`, the seconds to use
    from the start of each recording. All but ``ssl`` and ``tecc-spatial`` take `analysis_rate`.

    >>> get_feature("ctecc-mies", n_subbands=80)(read("command.wav")).dims
    ('coefficient', 'time')
    """
    return feature_named(name, options)


def feature_named(name: str, options: dict[str, Any]) -> Feature:
    """`get_feature` for typed options, of which one might be called ``name``."""
    if name == "ctecc":  # The nearest name, tecc, is quite another feature.
        raise InputError("ctecc needs its rule in the name, as in ctecc-mes or ctecc-cross-max.")
    if not isinstance(name, str) or name not in FEATURES:
        check_choice("feature", name, list_features())
        check_options(name, options, (option.name for option in fields(Feature)))
        return own.OwnFeature(name=name, version=own.find_function(name)[1], **options)
    entry = FEATURES[name]
    check_options(name, options, (option.name for option in fields(entry.family)))
    named = dict(entry.options)
    if "n_fft" in named:  # It must grow with the window.
        rate = entry.family(analysis_rate=options.get("analysis_rate", SAMPLE_RATE)).analysis_rate
        named["n_fft"] = 1 << (named["n_fft"] * rate // SAMPLE_RATE - 1).bit_length()
    return entry.family(**named | options)


def as_feature(feature: str | Feature) -> Feature:
    """Accept a feature or its name."""
    if callable(feature) and not isinstance(feature, Feature):
        raise InputError("Name the function first: register_feature('mine', function).")
    return feature if isinstance(feature, Feature) else get_feature(feature)


def from_settings(settings: str) -> Feature:
    """Rebuild a feature from the JSON that stores, models and results carry, of any release."""
    options = json.loads(settings)
    families = {entry.family.family: entry.family for entry in FEATURES.values()}
    families |= {family.family: family for family in (own.OwnFeature, ArraySamples, GivenRows)}
    try:
        family = families[options.pop("family")]
        options = family.with_unwritten(options)
        if options.get("fmax") == options["analysis_rate"] / 2:
            options["fmax"] = Nyquist(options["fmax"])
        return family(**options)
    except (KeyError, TypeError):
        raise InputError(
            f"This release does not know the feature {settings}. Upgrade arraytecc."
        ) from None


def differences(ours: Feature, theirs: Feature, *, ignore: Collection[str] = ()) -> list[str]:
    """Describe each setting that differs as ``option: ours, not theirs``."""
    a, b = ours.options, theirs.options
    if ours.family != theirs.family:
        return [f"feature: {describe(ours)}, not {describe(theirs)}"]
    changed = [k for k in a if a[k] != b[k] and k not in {*ignore, "n_rows"}]
    return [f"{k}: {_shown(a[k])}, not {_shown(b[k])}" for k in changed]


def idle_versions(feature: Feature) -> list[str]:
    """The versions that make no difference to a feature's values."""
    return [name for name, matters in feature.versions.items() if not matters]


def describe(feature: Feature) -> str:
    """The nearest name, with the options that differ from it."""
    rate = feature.analysis_rate  # Other options have their defaults for it.
    names = [name for name, entry in FEATURES.items() if entry.family is type(feature)]
    kin = {name: get_feature(name, analysis_rate=rate) for name in names}
    if isinstance(feature, ArraySamples):
        return "the samples of every microphone"
    if isinstance(feature, GivenRows):
        return str(feature)
    if isinstance(feature, own.OwnFeature):
        bare = own.OwnFeature(name=feature.name, version=feature.version, n_rows=feature.n_rows)
        kin = {feature.name: bare}
    options = {k: v for k, v in feature.options.items() if k not in idle_versions(feature)}
    changes = {
        name: [f"{k}={_shown(v)}" for k, v in options.items() if v != getattr(named, k)]
        for name, named in kin.items()
    }
    name = min(changes, key=lambda candidate: len(changes[candidate]))
    shown = changes[name] + ([] if rate == SAMPLE_RATE else [f"analysis_rate={rate}"])
    return f"{name} ({', '.join(shown)})" if shown else name


def _shown(value: object) -> object:
    return list(value) if isinstance(value, tuple) else value
