"""One hidden layer of a self-supervised speech model."""

import math
import os
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from arraytecc.audio.recording import Recording
from arraytecc.dsp.alignment import arrival_times, delay_and_sum
from arraytecc.dsp.resampling import resample
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Signal
from arraytecc.errors import InputError, check_choice, check_integer
from arraytecc.features.base import Analysis, Axis, Feature
from arraytecc.features.baselines.one_channel import FramedFeature
from arraytecc.features.baselines.speech_models import find_model, input_settings, load_layer

# What is known of the default model, so that its settings need no network.
_DEFAULT_MODEL = "facebook/wav2vec2-base-960h"
_DEFAULT_REVISION = "22aad52d435eb6dbaf354bdad9b0da84ce7d6156"
_DEFAULT_CONFIG: dict[str, Any] = {
    "num_hidden_layers": 12,
    "hidden_size": 768,
    "conv_kernel": [10, 3, 3, 3, 3, 2, 2],
    "conv_stride": [5, 2, 2, 2, 2, 2, 2],
}
# Attention's cost grows with the square of the length, so a long recording goes in pieces.
_MOST_FRAMES = 750
_CONTEXT_FRAMES = 50  # Heard on each side of a piece, and then dropped.


@dataclass(frozen=True, kw_only=True)
class Ssl(FramedFeature):
    """The output of a `model` after `layer` transformer layers; 0 gives the input of the first.

    The model is a name on the Hugging Face hub, or a folder. It sets `revision`, `n_units`,
    `window`, `hop`, `model_rate` and `standardize`, which settings then keep. With `beam`, it hears
    the delay-and-sum beam. The last layer of a stable-layer-norm model is taken before the final
    norm, as its other layers are.
    """

    family = "ssl"
    long_name = "activation"
    any_rate = False

    model: str = _DEFAULT_MODEL
    layer: int = 0
    beam: bool = False
    revision: str | None = None
    n_units: int | None = None
    window: float = None  # type: ignore[assignment]
    hop: float = None  # type: ignore[assignment]
    deltas: int = 0
    model_rate: int = SAMPLE_RATE
    standardize: bool | None = None  # None leaves it to the model's preprocessor_config.json.

    def _static(self, signal: Signal) -> Floats:
        compute = load_layer(self.model, str(self.revision), self.layer, self.standardize)
        count, window, hop = self.frame_count(signal.length), self.framing.window, self.framing.hop
        static = np.empty((len(self.static_axis.values), count), signal.dtype)
        edges = np.linspace(0, count, math.ceil(count / _MOST_FRAMES) + 1).astype(int).tolist()
        for first, last in pairwise(edges):
            start = max(first - _CONTEXT_FRAMES, 0)
            stop = min((last + _CONTEXT_FRAMES) * hop + window, signal.length)
            values = compute(
                resample(signal.read(start * hop, stop)[0], SAMPLE_RATE, self.model_rate)
            )
            static[:, first:last] = values[:, first - start : last - start]
        return static

    def restrict(self, recording: Recording) -> Recording:
        return Feature.restrict(self, recording) if self.beam else super().restrict(recording)

    def _analyse(self, signal: Signal, recording: Recording) -> Analysis:
        if not self.beam:
            return super()._analyse(signal, recording)
        beam = delay_and_sum(signal, arrival_times(signal))
        return Analysis(self._static(beam))

    @property
    def static_axis(self) -> Axis:
        return Axis("unit", np.arange(self.n_units or 0))

    def __post_init__(self) -> None:
        check_choice("beam", self.beam, (False, True))
        check_integer("layer", self.layer, 0)
        if self.beam and self.select is not None:
            raise InputError("The beam adds the channels up, so it takes no select.")
        if not isinstance(self.model, str | os.PathLike) or not str(self.model):
            raise InputError(f"model must be a name or a folder; got {self.model!r}.")
        if None in (self.revision, self.n_units, self.window, self.hop):  # Else they were stored.
            self._take_sizes_from_model()
        super().__post_init__()

    def _take_sizes_from_model(self) -> None:
        folder = Path(self.model).expanduser()
        self._set("model", str(folder.resolve() if folder.is_dir() else self.model))
        if self.model == _DEFAULT_MODEL and self.revision in (None, _DEFAULT_REVISION):
            config, revision = _DEFAULT_CONFIG, _DEFAULT_REVISION
        else:
            config, revision = find_model(self.model, self.revision)
            rate, standardize = input_settings(self.model, revision)
            check_choice(f"The sample rate of {self.model}", rate, (8000, SAMPLE_RATE))
            self._set("model_rate", rate)
            if self.standardize is None:
                self._set("standardize", standardize)
        check_integer(f"layer, of {self.model},", self.layer, 0, config["num_hidden_layers"])
        window = hop = 1  # In samples: the field and the stride of the stack of convolutions.
        for kernel, stride in zip(config["conv_kernel"], config["conv_stride"], strict=True):
            window, hop = window + (kernel - 1) * hop, hop * stride
        sizes = {"window": window / self.model_rate, "hop": hop / self.model_rate}
        for option, value in (sizes | {"n_units": config["hidden_size"]}).items():
            if getattr(self, option) not in (None, value):
                raise InputError(f"{self.model} sets {option} to {value}; leave that option out.")
            self._set(option, value)
        self._set("revision", revision)
