"""What every kind of classifier offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from rich.progress import Progress

from arraytecc.dsp.signal import Floats
from arraytecc.features.base import Feature
from arraytecc.models.classifiers.archive import Arrays, Checkpoints
from arraytecc.models.classifiers.examples import Examples
from arraytecc.models.observing import Need

if TYPE_CHECKING:
    from distributed import Client

    from arraytecc.models.measuring import Meter


class Scorer(Protocol):
    """A trained classifier."""

    def __call__(self, frames: Floats) -> Floats:
        """One recording's (frame, row) values to each class's log-likelihood, up to a constant."""


@dataclass(frozen=True)
class Session:
    """The means of one training run."""

    title: str
    seed: int
    checkpoints: Checkpoints
    bars: Progress
    client: "Client | None"
    accelerator: str


@dataclass(frozen=True, kw_only=True)
class Recipe(ABC):
    """A kind of classifier with its options. What it learns is a set of plain arrays."""

    @property
    def needs(self) -> Need:
        """What must be known of a take, besides its frames, before it may be accepted."""
        return Need.NOTHING

    def meter(self, plain: "Meter") -> "Meter":
        """What measures a take. A kind with `needs` extends the `plain` meter, to observe them."""
        return plain

    def for_classes(self, classes: tuple[str, ...]) -> "Recipe":
        """Fill in the options whose defaults depend on the task."""
        return self

    def feature_for(self, stored: Feature, channel_counts: set[int]) -> Feature:
        """The feature to learn from. If it is not the store's, it is computed from the audio."""
        return stored

    def for_feature(self, feature: Feature) -> "Recipe":
        """Fill in the options whose defaults depend on the feature that it learns from."""
        return self

    def check(self, train: Examples) -> None:  # noqa: B027
        """Refuse data that cannot train this classifier, before any work starts."""

    @abstractmethod
    def fit(self, train: Examples, dev: Examples, session: Session) -> Arrays:
        """Learn from `train`; `dev`, which may be empty, may only decide when to stop."""

    @abstractmethod
    def scorer(self, arrays: Arrays) -> Scorer:
        """Make the classifier that the arrays describe."""
