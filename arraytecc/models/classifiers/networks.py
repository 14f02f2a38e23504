"""The options of the neural networks. PyTorch is imported only once one is asked for."""

import importlib
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Literal, get_args

import numpy as np

from arraytecc.dsp.signal import SAMPLE_RATE
from arraytecc.errors import InputError, check_choice, check_integer, check_number
from arraytecc.features.base import Feature
from arraytecc.features.spatial.samples import ArraySamples
from arraytecc.models.classifiers.archive import Arrays
from arraytecc.models.classifiers.base import Recipe, Scorer, Session
from arraytecc.models.classifiers.examples import Examples
from arraytecc.tables.columns import DETECTION

if TYPE_CHECKING:
    from arraytecc.models.classifiers.architectures import Shape

Task = Literal["replay", "severity"]
Optimizer = Literal["sgd", "adam", "adamw"]


@dataclass(frozen=True, kw_only=True)
class Network(Recipe):
    """`task` picks the papers' recipe; it is "replay" for genuine against replay.

    Each recording is repeated or cut to `frames`. Training ends after `epochs`, or after
    `patience` of them without a better loss on the development split.
    """

    architecture: ClassVar[str]

    task: Task | None = None
    frames: int | None = None
    optimizer: Optimizer | None = None
    width: int = 16
    epochs: int = 100
    patience: int = 10
    batch_size: int = 32
    learning_rate: float = 1e-3

    def __post_init__(self) -> None:
        try:
            importlib.import_module("torch")
        except ImportError as error:
            raise InputError(
                f"The {self.architecture} model needs PyTorch. Install the nn extra: "
                f"pip install '.[nn]' in a clone of arraytecc, or pip install torch."
            ) from error
        check_choice("task", self.task, (None, *get_args(Task)))
        check_choice("optimizer", self.optimizer, (None, *get_args(Optimizer)))
        if self.frames is not None:
            check_integer("frames", self.frames, 16, 3000)
        check_integer("width", self.width, 1, 128)
        check_integer("epochs", self.epochs, 1)
        check_integer("patience", self.patience, 1)
        check_integer("batch_size", self.batch_size, 2, 1024)
        check_number("learning_rate", self.learning_rate, 1e-8, 1)

    def for_classes(self, classes: tuple[str, ...]) -> "Network":
        task = self.task or ("replay" if classes == DETECTION else "severity")
        adam = task == "replay" and self.architecture == "lcnn"
        return replace(
            self,
            task=task,
            frames=self.frames or (400 if task == "replay" else 300),
            optimizer=self.optimizer or ("adam" if adam else "sgd"),
        )

    def check(self, train: Examples) -> None:
        counts = np.bincount(train.targets)
        if counts.min() < 2:
            raise InputError(
                f"A network needs 2 recordings of a class; {train.classes[counts.argmin()]} has 1."
            )

    def fit(self, train: Examples, dev: Examples, session: Session) -> Arrays:
        from arraytecc.models.classifiers.descent import Descent

        shape = self.shape(len(train.store.feature.axis.values), len(train.classes))
        return Descent(shape, self, train, dev, session).run()

    def rate_share(self, epoch: int) -> float:
        """The share of `learning_rate` in an epoch, counting from 0."""
        return 1.0

    @property
    def optimizer_options(self) -> dict[str, float]:
        """Where the optimizer departs from PyTorch's defaults."""
        return {}

    def scorer(self, arrays: Arrays) -> Scorer:
        from arraytecc.models.classifiers.architectures import NetworkScorer

        return NetworkScorer(self.shape(len(arrays["centre"]), len(arrays["output.bias"])), arrays)

    def shape(self, n_rows: int, n_classes: int) -> "Shape":
        """All that decides its layers."""
        from arraytecc.models.classifiers.architectures import Shape

        assert self.frames is not None
        replay = self.task == "replay"
        return Shape(self.architecture, replay, self.width, n_rows, self.frames, n_classes)


@dataclass(frozen=True, kw_only=True)
class Cnn(Network):
    """The thesis's four-block replay network, or its three-block severity network."""

    architecture = "cnn"


@dataclass(frozen=True, kw_only=True)
class Lcnn(Network):
    """Seven convolutions with Max-Feature-Map, and two dense layers."""

    architecture = "lcnn"


@dataclass(frozen=True, kw_only=True)
class Resnet(Network):
    """Twelve residual blocks, three of them downsampling."""

    architecture = "resnet"


@dataclass(frozen=True, kw_only=True)
class Beamformer(Network):
    """Complex weights for each microphone, bin and frame, then convolutions and two GRUs.

    It hears one second of every microphone's samples, whatever feature the store holds.
    """

    architecture = "beamformer"

    epochs: int = 50
    batch_size: int = 8
    learning_rate: float = 1e-4

    def for_classes(self, classes: tuple[str, ...]) -> "Network":
        return replace(self, task=self.task or "replay", optimizer=self.optimizer or "adam")

    def rate_share(self, epoch: int) -> float:
        return (1 + math.cos(math.pi * epoch / self.epochs)) / 2

    def feature_for(self, stored: Feature, channel_counts: set[int]) -> Feature:
        if isinstance(stored, ArraySamples):
            return stored
        count = len(stored.channels) if stored.channels else max(channel_counts)
        return ArraySamples(n_channels=count, channels=stored.channels, duration=stored.duration)

    def shape(self, n_rows: int, n_classes: int) -> "Shape":
        from arraytecc.models.classifiers.architectures import Shape

        return Shape(self.architecture, True, self.width, n_rows, SAMPLE_RATE, n_classes)


@dataclass(frozen=True, kw_only=True)
class Cldnn(Beamformer):
    """Gong's filter-and-sum beams, a convolution across them, and three LSTMs.

    It hears the first second of every microphone. `padding` is on each side of the beams, and
    `weight_decay` is AdamW's. `analysis_rate` is by default the store's; its authors used 44100.
    """

    architecture = "cldnn"

    optimizer: Optimizer | None = "adamw"
    epochs: int = 100
    patience: int = 100
    batch_size: int = 64
    padding: int = 4
    weight_decay: float = 1e-3
    analysis_rate: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("padding", self.padding, 0, 7)
        check_number("weight_decay", self.weight_decay, 0, 1)
        if self.analysis_rate is not None:
            vars(self)["analysis_rate"] = ArraySamples(
                analysis_rate=self.analysis_rate
            ).analysis_rate

    @property
    def optimizer_options(self) -> dict[str, float]:
        return {"weight_decay": self.weight_decay} if self.optimizer == "adamw" else {}

    def shape(self, n_rows: int, n_classes: int) -> "Shape":
        one_second = self.analysis_rate or SAMPLE_RATE  # Older models have none.
        return replace(super().shape(n_rows, n_classes), padding=self.padding, n_frames=one_second)

    def rate_share(self, epoch: int) -> float:
        """It climbs from a tenth for a fifth of the epochs, and halves after each later fifth."""
        fifths = 5 * epoch / self.epochs
        return 0.1 + 0.9 * fifths if fifths < 1 else 0.5 ** (math.floor(fifths) - 1)

    def feature_for(self, stored: Feature, channel_counts: set[int]) -> Feature:
        first_second = min(stored.duration or 1.0, 1.0)
        samples, rate = super().feature_for(stored, channel_counts), self.analysis_rate
        return replace(samples, duration=first_second, analysis_rate=rate or stored.analysis_rate)

    def for_feature(self, feature: Feature) -> "Network":
        return replace(self, analysis_rate=feature.analysis_rate)
